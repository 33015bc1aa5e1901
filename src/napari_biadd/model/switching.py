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
"""Stands for a probability of 0 in a ratio."""


class Switching(NamedTuple):
    """Probabilities. The first of the spans is one frame.

    Where steps are mixed, a step's component is the one in which it ends.
    """

    parts: Components
    mixes: bool
    first: Floats
    """(components⁺,): at a track's first point."""
    stay: Floats
    """(spans, k): that a segment goes on after a step of each span."""
    renew: Floats
    """(spans, k, k): that a new segment begins, in each state. After a gap, even in the same."""
    recorded: Floats
    """(2, k, k): the chance that a step with such a switch is linked, directly or over a gap, over
    that chance for a pure step in its last state. It holds half of each, so the chance is taken
    to be the geometric mean of the two states' own."""
    onward: tuple[Floats, Floats]
    """(2, k) and (2, k, k): `stay`, and `renew` times `recorded`, directly and over a gap."""
    wander: Floats
    """(levels, levels): see `level_moves`."""
    wild: Floats
    """(): that the next point is wild, which `stay` and `renew` leave aside."""
    restart: Floats
    """(components,): after a wrong link."""
    linked: Floats
    """(2, components): that a step in this component is recorded, directly or over a gap."""
    to_wrong: Floats
    """(components⁺,): that a wrong link follows it."""
    ends: Floats
    """(components⁺,): that no step follows it."""

    def advance(self, weights: Floats) -> Floats:
        """From the weights of the components⁺ at one recorded step to those at the next."""
        true = self._recorded(weights[..., :-1], self.wander)
        true += weights[..., -1:] * self.restart * self.linked.sum(axis=-2)
        return np.concatenate([true, (weights * self.to_wrong).sum(axis=-1, keepdims=True)], -1)

    def first_steps(self, count: int) -> Iterator[Floats]:
        """The weights of the components⁺ at a track's first, second, … step."""
        true = self.first[..., :-1] * self.linked.sum(axis=-2)
        if self.mixes:  # The first step may hold a switch too.
            true = self._recorded(self.first[..., :-1], np.eye(self.wander.shape[-1]))
        weights = np.concatenate([true, self.first[..., -1:]], axis=-1)
        for step in range(count):
            weights = self.advance(weights) if step else weights
            yield weights

    def _recorded(self, weights: Floats, wander: Floats) -> Floats:
        """The weights of the components at the next recorded step of the same molecule."""
        backward = self.onward[1].swapaxes(-1, -2), wander.swapaxes(-1, -2)
        kept, renewed = _mixed(self, weights[..., None, :], weights[..., None, :], *backward)
        return np.asarray(((kept + renewed * self.within_level) * self.linked).sum(axis=-2))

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
    # A switch between steps takes its frames from the step before, which is taken to be direct.
    recorded, by_kind = np.ones((2, 1, 1)), [0, -1 if mixes else 0]
    if mixes and not model.losses.alike:
        detected = parts.mean(fates.detected.swapaxes(-1, -2)) + _RARELY
        recorded = np.sqrt(detected[..., None] / detected[..., None, :])
    onward = renew[..., by_kind, :, :] * recorded
    if mixes and model.losses.truncated:
        # A step is too long with a chance of about e^(−c/V), and a mixed one has the mean V.
        too_far = parts.mean(fates.too_far.swapaxes(-1, -2)) * (1 - 2 * _RARELY) + _RARELY
        size = -1 / np.log(too_far)
        within = -np.expm1(-2 / (size[..., None] + size[..., None, :]))
        onward = onward * within / (1 - too_far[..., None, :])
    first = np.concatenate([(1 - start) * new, start], axis=-1)
    chain = Switching(
        parts=parts,
        mixes=mixes,
        first=first,
        stay=stay[..., :-1, :],
        renew=renew[..., :-1, :, :],
        recorded=recorded,
        onward=(stay[..., by_kind, :], onward),
        wander=level_moves(values, model.camera.levels),
        wild=chance(values[WILD_POINT]) * model.camera.wild_points,
        restart=(1 - chance(values[STRAY_SPOT]))[..., None] * new,
        linked=fates.linked.swapaxes(-1, -2) / (1 if model.losses.has_ends else 2),
        to_wrong=0 * first,
        ends=0 * first,
    )
    if not model.losses.has_ends:
        return chain
    linked = chain.linked
    goes_on = np.sum(
        _mixed(chain, linked, linked * chain.within_level, chain.onward[1], chain.wander),
        axis=(0, -2),
    )
    restarts = (chain.restart * linked.sum(axis=-2)).sum(axis=-1, keepdims=True)
    gone = 1 - np.concatenate([goes_on, restarts], axis=-1)
    # `recorded` is a mean over levels. Where that makes a chance exceed 1, the model is impossible.
    gone = np.where(gone.real > 0, gone, np.nan)
    return chain._replace(to_wrong=wrong * gone, ends=(1 - wrong) * gone)


def _mixed(
    chain: Switching, kept: Floats, renewed: Floats, by_state: Floats, by_level: Floats
) -> tuple[Floats, Floats]:
    """(2, components) each, for a direct step and one over a gap: the chance of staying times the
    matrix `by_level` times each set of levels in `kept`, and the matrix `by_state` times the sums
    of `renewed` over each state, level by level.
    """
    levels, parts = by_level.shape[-1], chain.parts
    in_sets = (*kept.shape[:-1], -1, levels)
    wandered = (kept.reshape(in_sets) @ by_level.swapaxes(-1, -2)[..., None, :, :]).reshape(
        kept.shape
    )
    sums = np.add.reduceat(renewed.reshape(in_sets), parts.bounds[:-1] // levels, axis=-2)
    stayed = chain.onward[0][..., parts.state] * wandered
    return stayed, (by_state @ sums)[..., parts.state[::levels], :].reshape(stayed.shape)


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
