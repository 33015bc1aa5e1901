"""The hidden chain from one step to the next, whatever the steps' sizes.

The arrays over components⁺ have one more entry, for a wrong link. The formulas take leading axes
and complex numbers.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.camera import level_moves
from napari_biadd.model.parameter import Values, chance
from napari_biadd.model.parameters import (
    INITIAL,
    NOISE_TILT,
    RATES,
    STRAY_SPOT,
    WILD_POINT,
    WRONG_LINK,
    WRONG_START,
)
from napari_biadd.model.quadrature import Components

if TYPE_CHECKING:
    from napari_biadd.model.states import StateModel


class Switching(NamedTuple):
    """Probabilities. The first of the spans is one frame."""

    parts: Components
    first: Floats
    """(components⁺,): at a track's first step."""
    stay: Floats
    """(spans, k): that a segment goes on after a step of each span."""
    renew: Floats
    """(spans, k, k): that a new segment begins, in each state. After a gap, even in the same."""
    wander: Floats
    """(levels, levels): see `level_moves`."""
    wild: Floats
    """(): that the next point is wild, which `stay` and `renew` leave aside."""
    restart: Floats
    """(components,): after a wrong link."""
    linked: Floats
    """(components⁺,): that a step in this component is recorded. See `Fates`."""
    to_wrong: Floats
    """(components⁺,): that a wrong link follows it."""
    ends: Floats
    """(components⁺,): that no step follows it."""

    def advance(self, weights: Floats) -> Floats:
        """From the weights of the components⁺ at one recorded step to those at the next."""
        backward = self.renew[..., 0, :, :].swapaxes(-1, -2), self.wander.swapaxes(-1, -2)
        kept, renewed = _mixed(self, weights[..., :-1], weights[..., :-1], *backward)
        true = kept + renewed * self.within_level + weights[..., -1:] * self.restart
        wrong = (weights * self.to_wrong).sum(axis=-1, keepdims=True)
        return np.asarray(np.concatenate([true, wrong], axis=-1) * self.linked)

    def first_steps(self, count: int) -> Iterator[Floats]:
        """The weights of the components⁺ at a track's first, second, … step."""
        weights: Floats = self.first * self.linked
        for step in range(count):
            weights = self.advance(weights) if step else weights
            yield weights

    @property
    def within_level(self) -> Floats:
        return self.parts.within_level(self.wander.shape[-1])


def switching_of(model: "StateModel", values: Values, lost: Floats, spans: Ints) -> Switching:
    """`lost` is the chance of that for each component.

    A wrong link opens a track, or takes the place of its end. It leads to a new molecule, or to a
    stray spot, where the track is lost again.
    """
    parts, has_wrong_links = model.components, model.losses.wrong_links
    wrong, start = (
        chance(values[p])[..., None] * has_wrong_links for p in (WRONG_LINK, WRONG_START)
    )
    initial = np.exp(values[INITIAL])
    new = (initial / initial.sum(axis=-1, keepdims=True))[..., parts.state] * parts.weight
    tilt = np.exp(values[NOISE_TILT][..., None] * parts.dimness)
    new = new * tilt / tilt.mean(axis=-1, keepdims=True)
    per_frame = transitions_of(np.exp(values[RATES]) * model.off_diagonal)
    stay, renew = over_frames(per_frame, spans * model.camera.interval)
    linked = np.concatenate([1 - lost, 1 + 0 * start], axis=-1)
    chain = Switching(
        parts=parts,
        first=np.concatenate([(1 - start) * new, start], axis=-1),
        stay=stay,
        renew=renew,
        wander=level_moves(values, model.camera.levels),
        wild=chance(values[WILD_POINT]) * model.camera.wild_points,
        restart=(1 - chance(values[STRAY_SPOT]))[..., None] * new,
        linked=linked,
        to_wrong=0 * linked,
        ends=0 * linked,
    )
    if not model.losses.has_ends:
        return chain
    weighted = lost * chain.within_level
    after_true = sum(_mixed(chain, lost, weighted, renew[..., 0, :, :], chain.wander))
    after_wrong = 1 - (chain.restart * (1 - lost)).sum(axis=-1, keepdims=True)
    gone = np.concatenate([after_true, after_wrong], axis=-1)
    return chain._replace(to_wrong=wrong * gone, ends=(1 - wrong) * gone)


def _mixed(
    chain: Switching, kept: Floats, renewed: Floats, by_state: Floats, by_level: Floats
) -> tuple[Floats, Floats]:
    """Over one frame: `stay` times the matrix `by_level` times each set of levels in `kept`, and
    the matrix `by_state` times the sums of `renewed` over each state, level by level.
    """
    levels, parts = by_level.shape[-1], chain.parts
    in_sets = (*kept.shape[:-1], -1, levels)
    wandered = (kept.reshape(in_sets) @ by_level.swapaxes(-1, -2)).reshape(kept.shape)
    sums = np.add.reduceat(renewed.reshape(in_sets), parts.bounds[:-1] // levels, axis=-2)
    switched = (by_state @ sums)[..., parts.state[::levels], :].reshape(kept.shape)
    return chain.stay[..., 0, parts.state] * wandered, switched


def transitions_of(rates: Floats) -> Floats:
    """(k, k): from rates per frame to the probability of each state one frame later."""
    total = rates.sum(axis=-1, keepdims=True) + 1e-100
    return np.asarray(np.exp(-total) * np.eye(rates.shape[-1]) - np.expm1(-total) * rates / total)


def over_frames(transitions: Floats, frames: Ints) -> tuple[Floats, Floats]:
    """`Switching.stay` and `renew` over each of these numbers of frames.

    With T the transitions and S their diagonal, a segment lasts d frames with probability S^d. The
    rest, T^d − S^d, includes the molecules that left and came back unseen. It is the upper right
    block of [[S, T − S], [0, T]]^d, where no digits are lost to a subtraction.
    """
    k = transitions.shape[-1]
    same = transitions * np.eye(k)
    if frames.max() == 1:
        return same.sum(axis=-1)[..., None, :], (transitions - same)[..., None, :, :]
    block = np.block([[same, transitions - same], [0 * same, transitions]])
    powers = np.stack([np.linalg.matrix_power(block, d) for d in frames.tolist()], axis=-3)
    return powers[..., range(k), range(k)], powers[..., :k, k:]
