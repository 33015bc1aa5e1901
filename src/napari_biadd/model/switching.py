"""The hidden chain from one step to the next, whatever the steps' sizes.

The arrays over components⁺ have one more entry, for a wrong link. The formulas take leading axes
and complex numbers.
"""

from collections.abc import Iterator
from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.camera import level_moves
from napari_biadd.model.losses import Fates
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

_SHORT_TIME = 0.03
"""In mean visits. Over so short a time, four terms give the exponential to 1e-8."""
_ROUNDING = 1e-14
_RARELY = 1e-6
"""Stands for a probability of 0 in a ratio or under a logarithm."""


class Switching(NamedTuple):
    """Probabilities. The first of the spans is one frame.

    Where steps are mixed, a step's component is the one in which it ends.
    """

    parts: Components
    first: Floats
    """(components⁺,): at a track's first point."""
    opening: Floats
    """(components⁺,): at its first step, within which it may have switched."""
    stay: Floats
    """(spans, k): that a segment goes on after a step of each span."""
    renew: Floats
    """(spans, k, k): that a new segment begins, in each state. After a gap, even in the same."""
    recorded: Floats
    """(2, k, k): the chance that a step with such a switch is linked, directly or over a gap, over
    that chance for a pure step in its last state. It holds half of each, so the chance is taken
    to be the geometric mean of the two states' own."""
    onward: tuple[Floats, Floats]
    """(k,) and (k, k): `stay` and `renew` to the next recorded step, whatever its span."""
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
        kept, renewed = _moved(self, weights[..., :-1], self.wander)
        true = kept + renewed + weights[..., -1:] * self.restart
        wrong = (weights * self.to_wrong).sum(axis=-1, keepdims=True)
        return np.asarray(np.concatenate([true, wrong], axis=-1) * self.linked)

    def first_steps(self, count: int) -> Iterator[Floats]:
        """The weights of the components⁺ at a track's first, second, … step."""
        weights: Floats = self.opening * self.linked
        for step in range(count):
            weights = self.advance(weights) if step else weights
            yield weights

    @property
    def within_level(self) -> Floats:
        return self.parts.within_level(self.wander.shape[-1])


def switching_of(model: "StateModel", values: Values, fates: Fates, spans: Ints) -> Switching:
    """The chain over steps of these spans.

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
    rates, mixes = np.exp(values[RATES]) * model.off_diagonal, model.camera.mixed_steps
    frames = np.r_[spans, max(model.losses.gap_span, 1)] * model.camera.interval
    stay, renew = over_frames(rates, frames, mixes)
    linked = 1 - fates.lost * model.losses.has_ends
    recorded, onward = np.ones((2, 1, 1)), (stay[..., 0, :], renew[..., 0, :, :])
    if mixes and model.losses.has_ends:
        by_span = parts.mean(fates.linked.swapaxes(-1, -2)) + _RARELY
        recorded = np.sqrt(by_span[..., None] / by_span[..., None, :])
        share = by_span / by_span.sum(axis=-2, keepdims=True)
        onward = (
            (stay[..., [0, -1], :] * share).sum(axis=-2),
            (renew[..., [0, -1], :, :] * recorded * share[..., None, :]).sum(axis=-3),
        )
    first = np.concatenate([(1 - start) * new, start], axis=-1)
    chain = Switching(
        parts=parts,
        first=first,
        opening=first,
        stay=stay[..., :-1, :],
        renew=renew[..., :-1, :, :],
        recorded=recorded,
        onward=onward,
        wander=level_moves(values, model.camera.levels),
        wild=chance(values[WILD_POINT]) * model.camera.wild_points,
        restart=(1 - chance(values[STRAY_SPOT]))[..., None] * new,
        linked=np.concatenate([linked, 1 + 0 * start], axis=-1),
        to_wrong=0 * first,
        ends=0 * first,
    )
    if mixes:
        kept, renewed = _moved(chain, first[..., :-1], np.eye(model.camera.levels))
        chain = chain._replace(opening=np.concatenate([kept + renewed, start], axis=-1))
    if not model.losses.has_ends:
        return chain
    goes_on = sum(_mixed(chain, linked, linked * chain.within_level, onward[1], chain.wander))
    restarts = (chain.restart * linked).sum(axis=-1, keepdims=True)
    gone = 1 - np.concatenate([goes_on, restarts], axis=-1)
    gone = np.where(gone.real > _RARELY, gone, _RARELY)
    return chain._replace(to_wrong=wrong * gone, ends=(1 - wrong) * gone)


def _moved(chain: Switching, weights: Floats, wander: Floats) -> tuple[Floats, Floats]:
    """The weights of the components one step later: of segments that go on, and of new ones."""
    backward = chain.onward[1].swapaxes(-1, -2), wander.swapaxes(-1, -2)
    kept, renewed = _mixed(chain, weights, weights, *backward)
    return kept, renewed * chain.within_level


def _mixed(
    chain: Switching, kept: Floats, renewed: Floats, by_state: Floats, by_level: Floats
) -> tuple[Floats, Floats]:
    """Over one step: the chance of staying times the matrix `by_level` times each set of levels in
    `kept`, and the matrix `by_state` times the sums of `renewed` over each state, level by level.
    """
    levels, parts = by_level.shape[-1], chain.parts
    in_sets = (*kept.shape[:-1], -1, levels)
    wandered = (kept.reshape(in_sets) @ by_level.swapaxes(-1, -2)).reshape(kept.shape)
    sums = np.add.reduceat(renewed.reshape(in_sets), parts.bounds[:-1] // levels, axis=-2)
    switched = (by_state @ sums)[..., parts.state[::levels], :].reshape(kept.shape)
    return chain.onward[0][..., parts.state] * wandered, switched


def transitions_of(rates: Floats, at_any_time: bool) -> Floats:
    """(k, k): from rates per frame to the probability of each state one frame later.

    For molecules that switch `at_any_time`, it is the exponential of the generator Q. The others
    switch once in a frame at most.
    """
    total, identity = rates.sum(axis=-1, keepdims=True) + 1e-100, np.eye(rates.shape[-1])
    if not at_any_time:
        return np.asarray(np.exp(-total) * identity - np.expm1(-total) * rates / total)
    # SciPy's exponential treats a stack of matrices one by one, and spoils the complex step.
    halvings = max(int(np.log2(total.real.max() / _SHORT_TIME)) + 1, 0)
    generator = (rates - total * identity) / 2**halvings
    series = identity + generator / 4
    for order in (3, 2, 1):
        series = identity + generator @ series / order
    return np.asarray(np.linalg.matrix_power(series, 2**halvings))


def over_frames(rates: Floats, frames: Ints, at_any_time: bool) -> tuple[Floats, Floats]:
    """`Switching.stay` and `renew` over each of these numbers of frames.

    With T the transitions and λ the rate of leaving, a segment lasts d frames with probability
    e^(−λ·d). The rest of T^d includes the molecules that left and came back.
    """
    transitions = transitions_of(rates, at_any_time)
    stay = np.exp(-rates.sum(axis=-1)[..., None, :] * frames[:, None])
    powers = {d: np.linalg.matrix_power(transitions, d) for d in set(frames.tolist())}
    renew = np.stack([powers[d] for d in frames.tolist()], axis=-3)
    renew = renew - stay[..., None] * np.eye(rates.shape[-1])
    return stay, np.where(renew.real > _ROUNDING, renew, 0)
