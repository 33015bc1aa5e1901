"""Which files of a study share a camera and a tracker."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from napari_biadd.data.arrays import Floats, Mask, numbered_alike
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.steps import Steps
from napari_biadd.data.units import SAME_EXPOSURE, SAME_INTERVAL, Acquisition, duration
from napari_biadd.inference.selection import corrections
from napari_biadd.inference.set_ups.optics import OwnOptics

_SAME_RADIUS = 1.2
"""A factor. The longest steps of files from one tracker lie nearer together."""
_SAME_OPTICS = {"noise": 1.35, "focal depth": 1.8}
"""Factors, in the order of `OwnOptics`. Real cells from one microscope differed by up to 1.25
and 1.55."""
_BEYOND_CHANCE = 4.0
"""Standard errors. The split is the best of many."""
_OTHER_INTERVAL, _SAME_STEPS, _FEWEST_STEPS = 5.0, 0.25, 200
"""A factor; a difference of logarithms, as between two cells; and the steps that give it to 0.1."""
_MOSTLY_NOISE = -0.25
"""The correlation of neighbouring steps, if half their variance is noise."""

PARTED = "parted by"

Group = tuple[int, ...]
"""Places among the samples."""


@dataclass(frozen=True, eq=False)
class Sample:
    """Of one file."""

    name: str
    steps: Steps
    calibration: Acquisition


def check_intervals(samples: Sequence[Sample], conditions: Sequence[str]) -> None:
    """Refuse a file whose steps are those of the rest of its condition, under another interval.

    Even chromatin's steps grow by half over five times the interval. Those that are mostly noise
    don't, and so are not judged.
    """
    for condition in dict.fromkeys(conditions):
        own = [one for one, its in zip(samples, conditions, strict=True) if its == condition]
        intervals = [one.calibration.frame_interval or 0 for one in own]
        if max(intervals) <= _OTHER_INTERVAL * min(intervals) / 2:
            continue
        usual = max(intervals, key=intervals.count)
        rest = [one.steps for one, its in zip(own, intervals, strict=True) if its == usual]
        typical = _typical_steps(Steps.join(rest))
        for one, interval in zip(own, intervals, strict=True):
            if not 0 < _OTHER_INTERVAL * min(interval, usual) <= max(interval, usual):
                continue
            if np.abs(np.log(_typical_steps(one.steps) / typical)).max() < _SAME_STEPS:
                raise BiaddError(
                    f"{one.name} is said to have a frame interval of {duration(interval)}, but "
                    f"its steps are just as long as those of the files at {duration(usual)}. One "
                    "of the two seems mistyped. Correct it, or give that file a condition of its "
                    "own."
                )


def _typical_steps(steps: Steps) -> Floats:
    """Some quantiles of their lengths. NaN if they are few, or mostly noise."""
    lengths = np.sqrt(steps.squares[steps.span == 1])
    if len(lengths) < _FEWEST_STEPS or steps.correlation < _MOSTLY_NOISE:
        return np.full(1, np.nan)
    return np.asarray(np.quantile(lengths, (0.3, 0.6, 0.9)) + 1e-300)


def by_settings(samples: Sequence[Sample], exposures: Sequence[float | None]) -> list[Group]:
    """By what is known before any fit. The steps are in one unit, and `exposures` in frames."""
    intervals = [sample.calibration.frame_interval for sample in samples]
    groups = _alike(samples, tuple(range(len(samples))), intervals, SAME_INTERVAL)
    # A flash is no factor away from anything, and a hundredth of a frame blurs as little.
    lit = [None if share is None else max(share, 0.01) for share in exposures]
    groups = [part for group in groups for part in _alike(samples, group, lit, SAME_EXPOSURE)]
    return [part for group in groups for part in _by_tracker(samples, group)]


def in_order(samples: Sequence[Sample], groups: Sequence[Group]) -> list[Group]:
    """The shortest interval first, and of each interval the largest group."""
    intervals = [sample.calibration.frame_interval for sample in samples]
    timed = _alike(samples, tuple(range(len(samples))), intervals, SAME_INTERVAL)
    rank = {place: number for number, group in enumerate(timed) for place in group}
    return sorted(groups, key=lambda group: (rank[group[0]], -size_of(samples, group)))


def size_of(samples: Sequence[Sample], group: Group) -> int:
    return sum(int((samples[place].steps.span > 0).sum()) for place in group)


def _alike(
    samples: Sequence[Sample], group: Group, values: Sequence[float | None], factor: float
) -> list[Group]:
    """By ascending value. Files without one, or without a step, join the largest part."""
    known = {at: value for at in group if (value := values[at]) and size_of(samples, (at,))}
    numbers = numbered_alike(np.array([*known.values()]), factor)
    parts = [np.array([*known])[numbers == number].tolist() for number in np.unique(numbers)]
    if not parts:
        return [group]
    largest = max(parts, key=lambda part: size_of(samples, tuple(part)))
    largest += [place for place in group if place not in known]
    return [tuple(sorted(part)) for part in parts]


def _by_tracker(samples: Sequence[Sample], group: Group) -> list[Group]:
    """A shorter radius cuts off more steps, and a harsh filter on length hides all losses."""
    if len(group) == 1:
        return [group]
    steps = {place: samples[place].steps for place in group}
    longest = max(map(corrections.longest_step, steps.values()))
    radii: list[float | None] = [None] * len(samples)
    filters = radii.copy()
    for place, own in steps.items():
        radii[place] = min(corrections.search_radius(own), longest)
        filters[place] = (
            2 if own.all_marks["owed"].max(initial=0) > corrections.LONGEST_FILTER else 1
        )
    parts = _alike(samples, group, radii, _SAME_RADIUS)
    return [piece for part in parts for piece in _alike(samples, part, filters, 1)]


def by_optics(group: Group, optics: Sequence[OwnOptics]) -> tuple[list[Group], list[Decision]]:
    """Split where the files' own noise or focal depth say so, each part at most once more."""
    values, variances = np.swapaxes(optics, 0, 1)
    parts, decisions = [np.arange(len(group))], []
    for column, (name, factor) in [*enumerate(_SAME_OPTICS.items())] * 2:
        for part in list(parts):
            is_high, ratio, z = _best_split(values[part, column], variances[part, column])
            if ratio > factor and z > _BEYOND_CHANCE:
                parts = [*(one for one in parts if one is not part), part[is_high], part[~is_high]]
                decisions.append(decision("set-ups", f"{PARTED} {name}", ratio=ratio, z=z))
    return [tuple(group[at] for at in part.tolist()) for part in parts], decisions


def _best_split(values: Floats, variances: Floats) -> tuple[Mask, float, float]:
    """The upper of the two parts whose weighted means of logs differ most surely, their ratio, and
    that difference in standard errors."""
    order = np.argsort(values)
    weights, best = 1 / variances[order], (np.zeros(len(values), bool), 1.0, 0.0)
    for cut in range(1, len(values)):
        low, high = weights[:cut].sum(), weights[cut:].sum()
        if low and high:
            ordered = values[order] * weights
            difference = ordered[cut:].sum() / high - ordered[:cut].sum() / low
            if (z := difference / np.sqrt(1 / low + 1 / high)) > best[2]:
                best = np.argsort(order) >= cut, float(np.exp(difference)), float(z)
    return best
