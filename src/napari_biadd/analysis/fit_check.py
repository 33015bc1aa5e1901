"""Check a fit in absolute terms: the data beside tracks that were simulated from it.

The BIC only ranks models, and the best of them may still be wrong. The simulated tracks pass
through the same losses and the same decoder as the data, so that like is compared with like.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.checks import LAGS
from napari_biadd.analysis.dwell import DwellCheck, check_dwell
from napari_biadd.analysis.survival import Mean, survival
from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.kinds import Kind
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.steps import Steps
from napari_biadd.hmm.decoding.path import decode
from napari_biadd.hmm.decoding.posterior import Posterior, infer
from napari_biadd.hmm.model.replica import replicate
from napari_biadd.hmm.model.states import StateModel
from napari_biadd.hmm.selection.search import LONGEST_RUN

MSD_PLOT, JUMP_PLOT, LENGTH_PLOT = "MSD of each state", "Jumps over 1 to 5 frames", "Track lengths"
JUMP_LAGS = LAGS[:5]
SHARES = np.r_[0.01, 0.025, np.arange(5, 96, 5) / 100, 0.975, 0.99]
"""The quantiles of the jump lengths that are compared."""
_STEPS = 40_000
"""Of each side. They give an MSD to about 2%."""
_FEWEST_TRACKS = 8
"""Fewer give no standard error."""
_FOREIGN = 0.05
"""A step with less probability than this of its segment's state belongs to another."""
_BEYOND_CHANCE = 3.0
"""Standard errors, over tracks. Some hundred related figures are compared."""

# A misfit is where the model is off by more than chance, and by enough to see.
_MSD_FACTOR = 1.3
"""Between the lags 1 and 10, this is 0.11 in α: the margin of the class "brownian"."""
_JUMP_SHARE = 0.05
"""Of the jumps, on the wrong side of some length: a state of that size may be missing."""
_TRACK_SHARE = 0.1
"""Of the tracks, on the wrong side of some length."""
_GROSS = 3.0
"""Times those limits, on the shares. Such a misfit is a failure whatever the figures do."""


class Misfit(NamedTuple):
    text: str
    plot: str = JUMP_PLOT
    """The title of the one that shows it."""
    is_gross: bool = False


@dataclass(frozen=True, eq=False)
class FitCheck:
    """The first axis of each array is (data, model). NaN stands for too few tracks."""

    msd: Floats
    """(2, k, `LAGS`): in x and y, within the decoded segments of each state."""
    jumps: Floats
    """(2, `JUMP_LAGS`, `SHARES`): quantiles of the jump lengths in x and y."""
    survival: Floats
    """(2, n): the share of the tracks with at least 1, 2, … n steps. Empty without losses."""
    failures: tuple[Misfit, ...]
    """What doesn't agree, if the reported figures move with it."""
    harmless: tuple[Misfit, ...] = ()
    """What doesn't agree, if they don't."""
    dwell: DwellCheck | None = None
    """None for one state, and in a study that was saved without it."""

    def rescaled(self, factor: float) -> "FitCheck":
        return replace(self, msd=self.msd * factor**2, jumps=self.jumps * factor)

    def beside(self, other: "FitCheck") -> "FitCheck":
        """With what another camera's tracks say of the same states. The curves stay these."""
        dwell = self.dwell.beside(other.dwell) if self.dwell and other.dwell else self.dwell
        return replace(self, failures=self.failures + other.failures, dwell=dwell)

    def with_no_excuse(self) -> "FitCheck":
        return replace(self, failures=self.failures + self.harmless, harmless=())


class _Jumps(NamedTuple):
    """All displacements over one lag."""

    length: Floats
    track: Ints
    state: Ints
    """−1 where the jump spans a switch."""


def check_fit(
    model: StateModel,
    figures: Kinetics,
    recorded: Steps,
    seed: int,
    progress: Progress,
    *,
    of_dwell: bool = True,
) -> FitCheck:
    """`figures` are those that are reported, with their intervals."""
    data, _ = recorded.for_fitting().sample(_STEPS, LONGEST_RUN, seed)
    progress("Checking the fit", 0)
    sides = [data, replicate(model, data, _STEPS, seed)]
    posteriors = [infer(steps, model, progress) for steps in sides]
    paths = [
        decode(steps, posterior, np.ones(len(steps), bool), min_steps=2)
        for steps, posterior in zip(sides, posteriors, strict=True)
    ]
    jumps = [_jumps(*side) for side in zip(sides, posteriors, paths, strict=True)]
    msd = np.array([[[_msd(at, s) for at in side] for s in range(model.k)] for side in jumps])
    quantiles = np.array([[_quantiles(at) for at in side[: len(JUMP_LAGS)]] for side in jumps])
    lasting = np.empty((2, 2, 0))
    if model.losses.has_ends:
        lasting = np.array([_track_survival(steps, data.lengths.max() - 1) for steps in sides])
    squares = [Mean(*np.moveaxis(side, -1, 0)) for side in msd]
    found = (
        _msd_misfit(*squares),
        _jump_misfit(jumps[0], jumps[1], quantiles[0]),
        _length_misfit(*(Mean(*side) for side in lasting)),
    )
    misfits = tuple(filter(None, found))
    dwell = check_dwell(model, sides, paths, progress) if of_dwell and model.k > 1 else None
    check = FitCheck(msd[..., 0], quantiles, lasting[:, 0], (), misfits, dwell)
    figures_move = (
        any(misfit.is_gross for misfit in misfits)
        or _motion_moves(model, figures, *squares)
        or _shares_move(figures, sides, posteriors)
    )
    return check.with_no_excuse() if figures_move else check


def _motion_moves(model: StateModel, figures: Kinetics, data: Mean, simulated: Mean) -> bool:
    """Whether a state's MSD grows by more, or by less, than the intervals of its α and K allow.

    Noise adds the same at every lag, so the growth from the first, 4K·(t^α − 1), is free of it.
    For walls and motors no such range is at hand, and a tenth of the growth is allowed.
    """
    alpha = np.where(model.immobile[:, None], 1.0, figures.alpha)
    growth, least, most = np.moveaxis(
        4 * figures.K[..., None] * (LAGS ** alpha[..., None] - 1), 1, 0
    )
    seen, expected = (side.value - side.value[:, :1] for side in (data, simulated))
    is_law = np.isin(model.kinds, (Kind.POWER_LAW, Kind.IMMOBILE))[:, None]
    allowed = np.where(seen > expected, most - growth, growth - least)
    allowed = np.where(is_law, allowed, np.abs(expected) / 10)
    chance = _BEYOND_CHANCE * np.hypot(data.error, simulated.error)
    return bool((np.abs(seen - expected) > np.hypot(allowed, chance)).any())


def _shares_move(figures: Kinetics, sides: list[Steps], posteriors: list[Posterior]) -> bool:
    """Whether the decoder gives a state another share of the data than of the simulated steps."""
    shares = np.array(
        [
            [
                _mean(chance[steps.span > 0], steps.track[steps.span > 0])
                for chance in found.states.T
            ]
            for steps, found in zip(sides, posteriors, strict=True)
        ]
    )
    allowed = np.ptp(figures.occupancy_seen, axis=1) / 2
    chance = _BEYOND_CHANCE * shares[1, :, 1]  # The data's own is in the interval.
    return bool(
        (np.abs(shares[0, :, 0] - shares[1, :, 0]) > np.hypot(allowed, chance) + 1e-6).any()
    )


def _jumps(steps: Steps, posterior: Posterior, path: Ints) -> list[_Jumps]:
    """For each of `LAGS`."""
    # A handful of long steps inside a slow state's segments would otherwise set its MSD.
    path = np.where(posterior.states[np.arange(len(steps)), path] < _FOREIGN, -1, path)
    segment = np.cumsum(np.diff(path, prepend=0) != 0)
    position = np.cumsum(steps.delta[:, :2], axis=0) - steps.delta[:, :2]
    # One clock for all tracks, on which the next track starts out of reach.
    ticks = np.where(steps.span > 0, np.minimum(steps.span, LAGS[-1] + 1), LAGS[-1] + 1)
    clock, found = np.cumsum(ticks) - ticks, []
    for lag in LAGS:
        end = np.searchsorted(clock, clock + lag).clip(max=len(steps) - 1)
        start = np.flatnonzero(clock[end] == clock + lag)
        end = end[start]
        state = np.where(segment[start] == segment[end - 1], path[start], -1)
        length = np.linalg.norm(position[end] - position[start], axis=1)
        found.append(_Jumps(length, steps.track[start], state))
    return found


def _mean(values: Floats, track: Ints) -> tuple[float, float]:
    """With its standard error, for which the track is the unit."""
    if np.count_nonzero(np.diff(track)) + 1 < _FEWEST_TRACKS:
        return (float(values.mean()) if len(values) > LONGEST_RUN else np.nan), np.nan
    mean = values.mean()
    return float(mean), float(np.linalg.norm(np.bincount(track, values - mean)) / len(values))


def _shares_within(jumps: _Jumps, limits: Floats) -> Mean:
    """As `_mean`, of the jumps that are no longer than each of these ascending limits."""
    tracks, track = np.unique(jumps.track, return_inverse=True)
    if len(tracks) < _FEWEST_TRACKS or np.isnan(limits).any():
        return Mean(*np.full((2, len(limits)), np.nan))
    cell = track * (len(limits) + 1) + np.searchsorted(limits, jumps.length)
    counts = np.bincount(cell, minlength=len(tracks) * (len(limits) + 1))
    counts = counts.reshape(len(tracks), -1).cumsum(axis=1)
    share = counts[:, :-1].sum(axis=0) / len(track)
    return Mean(share, np.linalg.norm(counts[:, :-1] - counts[:, -1:] * share, axis=0) / len(track))


def _msd(jumps: _Jumps, state: int) -> tuple[float, float]:
    own = jumps.state == state
    return _mean(jumps.length[own] ** 2, jumps.track[own])


def _quantiles(jumps: _Jumps) -> Floats:
    if len(jumps.length) < len(SHARES):
        return np.full(len(SHARES), np.nan)
    return np.asarray(np.quantile(jumps.length, SHARES))


def _track_survival(steps: Steps, longest: int) -> Mean:
    return survival(steps.lengths - 1, steps.all_marks["lost"][steps.offsets[1:] - 1], longest)


def _worst(difference: Floats, error: Floats, allowed: float) -> tuple[int, ...] | None:
    """The index of the largest difference that matters and that chance can't explain."""
    size = np.abs(difference)
    fails = (size > allowed) & (size > allowed / 2 + _BEYOND_CHANCE * error)
    if not fails.any():
        return None
    return tuple(map(int, np.unravel_index(np.where(fails, size, 0).argmax(), size.shape)))


def _msd_misfit(data: Mean, model: Mean) -> Misfit | None:
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = model.value / data.value
        error = np.hypot(data.error / data.value, model.error / model.value)
        worst = _worst(np.log(ratio), error, np.log(_MSD_FACTOR))
    if worst is None:
        return None
    state, lag = worst
    text = f"its MSD in state {state} is {ratio[worst]:.2g} times the data's {_over(lag)}"
    return Misfit(text, MSD_PLOT)


def _jump_misfit(data: list[_Jumps], model: list[_Jumps], limits: Floats) -> Misfit | None:
    """`limits` are the data's quantiles."""

    def shorter(side: list[_Jumps]) -> Mean:
        shares = [_shares_within(at, row) for at, row in zip(side, limits, strict=False)]
        return Mean(*np.swapaxes(shares, 0, 1))

    ours, theirs = shorter(data), shorter(model)
    worst = _worst(theirs.value - ours.value, np.hypot(ours.error, theirs.error), _JUMP_SHARE)
    if worst is None:
        return None
    way = "short" if theirs.value[worst] > ours.value[worst] else "long"
    share = abs(theirs.value[worst] - ours.value[worst])
    text = f"{share:.0%} of its jumps {_over(worst[0])} are too {way}"
    return Misfit(text, JUMP_PLOT, share > _GROSS * _JUMP_SHARE)


def _length_misfit(data: Mean, model: Mean) -> Misfit | None:
    worst = _worst(model.value - data.value, np.hypot(data.error, model.error), _TRACK_SHARE)
    if worst is None:
        return None
    text = (
        f"{model.value[worst]:.0%} of its tracks reach {worst[0] + 2} points, against "
        f"{data.value[worst]:.0%} of the data's"
    )
    is_gross = abs(model.value[worst] - data.value[worst]) > _GROSS * _TRACK_SHARE
    return Misfit(text, LENGTH_PLOT, is_gross)


def _over(index: int) -> str:
    return f"over {LAGS[index]} frames" if index else "over one frame"
