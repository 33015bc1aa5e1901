"""Check a fit in absolute terms: the data beside tracks that were simulated from it.

The BIC only ranks models, and the best of them may still be wrong. The simulated tracks pass
through the same losses and the same decoder as the data, so that like is compared with like.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.curves.jumps import LAGS, Jumps, jumps_of, without_foreign_steps
from napari_biadd.analysis.dwell import DwellCheck, check_dwell
from napari_biadd.analysis.survival import Mean, track_survival
from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.kinds import Kind
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.path import decode
from napari_biadd.inference.decoding.posterior import Posterior, infer
from napari_biadd.inference.selection.moves import LONGEST_RUN, lacks_a_state
from napari_biadd.model.replica import replicate
from napari_biadd.model.states import StateModel

MSD_PLOT, JUMP_PLOT, LENGTH_PLOT = "MSD of each state", "Jumps over 1 to 5 frames", "Track lengths"
_JUMP_LAGS = 5
_SHARES = np.r_[0.01, 0.025, np.arange(5, 96, 5) / 100, 0.975, 0.99]
"""The quantiles of the jump lengths that are compared."""
_STEPS = 40_000
"""Of each side. They give an MSD to about 2%."""
_OF_A_FILE = 15_000
"""Fewer serve for each file of a study, as several files speak for a condition."""
_FEWEST_TRACKS = 8
"""Fewer give no standard error."""
FEWEST_TO_JUDGE = 20
"""Tracks. With fewer, a state that holds a tenth of the molecules is missed once in eight times."""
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
    failures: tuple[Misfit, ...]
    """What doesn't agree, if the reported figures move with it."""
    harmless: tuple[Misfit, ...] = ()
    """What doesn't agree, if they don't."""
    dwell: DwellCheck | None = None
    """None for one state, and in a study that was saved without it."""
    too_few_jumps: bool = False
    """Or too few tracks, for a misfit to show."""

    def beside(self, other: "FitCheck") -> "FitCheck":
        """With what another camera's tracks say of the same states."""
        dwell = self.dwell.beside(other.dwell) if self.dwell and other.dwell else self.dwell
        return replace(self, failures=self.failures + other.failures, dwell=dwell)

    def with_no_excuse(self) -> "FitCheck":
        return replace(self, failures=self.failures + self.harmless, harmless=())


def check_fit(
    model: StateModel,
    figures: Kinetics,
    recorded: Steps,
    seed: int,
    progress: Progress,
    *,
    of_dwell: bool = True,
    budget: int = _STEPS,
) -> FitCheck:
    """`figures` are those that are reported, with their intervals."""
    data, _ = recorded.for_fitting().sample(budget, LONGEST_RUN, seed)
    progress("Checking the fit", 0)
    sides = [data, replicate(model, data, budget, seed)]
    posteriors = [infer(steps, model, progress) for steps in sides]
    paths = [
        decode(steps, posterior, np.ones(len(steps), bool), min_steps=2)
        for steps, posterior in zip(sides, posteriors, strict=True)
    ]
    jumps = [jumps_of(steps) for steps in sides]
    squares = [_msd(*side) for side in zip(jumps, paths, posteriors, strict=True)]
    limits = np.array([_quantiles(at) for at in jumps[0][:_JUMP_LAGS]])
    if cell := 12 * model.camera.rounding[0] * model.scale**2:  # Between the lengths on the grid.
        limits = np.sqrt((np.round(limits**2 / cell) + 0.5) * cell)
    found = [_msd_misfit(*squares), _jump_misfit(jumps[0], jumps[1], limits)]
    if model.losses.has_ends:
        found.append(_length_misfit(*(track_survival(s, data.lengths.max() - 1) for s in sides)))
    misfits = tuple(filter(None, found))
    dwell = check_dwell(model, sides, paths, progress) if of_dwell and model.k > 1 else None
    is_scant = bool(np.isnan(limits).all() or (recorded.lengths > 1).sum() < FEWEST_TO_JUDGE)
    check = FitCheck((), misfits, dwell, too_few_jumps=is_scant)
    figures_move = (
        any(misfit.is_gross for misfit in misfits)
        or _motion_moves(model, figures, *squares)
        or _shares_move(figures, sides, posteriors)
    )
    return check.with_no_excuse() if figures_move else check


def check_one_file(
    model: StateModel, figures: Kinetics, recorded: Steps, seed: int, progress: Progress
) -> FitCheck:
    """For a file whose states were found on other tracks, or on more. It may hold a further one."""
    check = check_fit(model, figures, recorded, seed, progress, of_dwell=False, budget=_OF_A_FILE)
    if check.too_few_jumps or not lacks_a_state(model, recorded, progress):
        return check
    return replace(
        check, failures=(Misfit("one more state would fit clearly better"), *check.failures)
    )


def _motion_moves(model: StateModel, figures: Kinetics, data: Mean, simulated: Mean) -> bool:
    """Whether a state's MSD grows by more, or by less, than the intervals of its α and K allow.

    Noise adds the same at every lag, so the growth from the first, 2nK·(t^α − 1), is free of it.
    For walls and motors no such range is at hand, and a tenth of the growth is allowed.
    """
    alpha = np.where(model.immobile[:, None], 1.0, figures.alpha)
    axes = np.where(model.is_linear, 1, model.lateral_axes)
    growth, least, most = np.moveaxis(
        2 * axes[:, None, None] * figures.K[..., None] * (LAGS ** alpha[..., None] - 1), 1, 0
    )
    seen, expected = (side.value - side.value[:, :1] for side in (data, simulated))
    is_law = np.isin(model.kinds, (Kind.POWER_LAW, Kind.LINE, Kind.IMMOBILE))[:, None]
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


def _mean(values: Floats, track: Ints) -> tuple[float, float]:
    """With its standard error, for which the track is the unit."""
    if np.count_nonzero(np.diff(track)) + 1 < _FEWEST_TRACKS:
        return (float(values.mean()) if len(values) > LONGEST_RUN else np.nan), np.nan
    mean = values.mean()
    return float(mean), float(np.linalg.norm(np.bincount(track, values - mean)) / len(values))


def _shares_within(jumps: Jumps, limits: Floats) -> Mean:
    """As `_mean`, of the jumps that are no longer than each of these ascending limits."""
    tracks, track = np.unique(jumps.track, return_inverse=True)
    if len(tracks) < _FEWEST_TRACKS or np.isnan(limits).any():
        return Mean(*np.full((2, len(limits)), np.nan))
    cell = track * (len(limits) + 1) + np.searchsorted(limits, jumps.length)
    counts = np.bincount(cell, minlength=len(tracks) * (len(limits) + 1))
    counts = counts.reshape(len(tracks), -1).cumsum(axis=1)
    share = counts[:, :-1].sum(axis=0) / len(track)
    return Mean(share, np.linalg.norm(counts[:, :-1] - counts[:, -1:] * share, axis=0) / len(track))


def _msd(jumps: list[Jumps], path: Ints, posterior: Posterior) -> Mean:
    """(k, `LAGS`), within the decoded segments of each state."""
    path = without_foreign_steps(path, posterior.states)
    found = np.empty((posterior.states.shape[1], len(jumps), 2))
    for lag, at in enumerate(jumps):
        states = at.states(path)
        for state, row in enumerate(found):
            row[lag] = _mean(at.length[states == state] ** 2, at.track[states == state])
    return Mean(found[..., 0], found[..., 1])


def _quantiles(jumps: Jumps) -> Floats:
    if len(jumps.length) < len(_SHARES):
        return np.full(len(_SHARES), np.nan)
    return np.asarray(np.quantile(jumps.length, _SHARES))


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


def _jump_misfit(data: list[Jumps], model: list[Jumps], limits: Floats) -> Misfit | None:
    """`limits` are the data's quantiles."""

    def shorter(side: list[Jumps]) -> Mean:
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
