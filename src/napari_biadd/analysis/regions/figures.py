"""One file's figures for each region and state. Lengths are in its unit, and times in frames."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.regions import shifts
from napari_biadd.analysis.regions.counts import Counter, shares_of_the_area
from napari_biadd.analysis.regions.region import Region
from napari_biadd.data.arrays import Floats, Ints, Progress, Singles, numbered
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.regions import OUTSIDE, Naming
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.posterior import Posterior, infer
from napari_biadd.inference.regions.fit import covariance_of, fit_regions, motion_and_dwell
from napari_biadd.inference.uncertainty import FEWEST_TRACKS
from napari_biadd.model.states import StateModel
from napari_biadd.model.terms import behaviour_of

FIGURES = ("occupancy", "D", "dwell_frames", "enrichment", "entering", "leaving")
FEWEST_STEPS = 50
"""Of a state in a region, for a D and a dwell time of its own."""
MOST_FITTED = 30
"""The largest regions. The rest get only what can be counted."""
_AT_ONCE = 5
"""Regions in one fit, beside all the others as one."""
_MOST_STEPS = 150_000
_LONGEST_RUN = 100
"""Steps. The fit's errors come from the scatter between runs, so there must be many."""


class Whole(NamedTuple):
    """What was found without regions."""

    model: StateModel
    kinetics: Kinetics
    """Its shares and its dwell times are the file's own."""
    steps: Steps
    """With the points outside every region left out."""
    posterior: Posterior


class _Fit(NamedTuple):
    chance: Singles
    """(rows, k): the probability of each state."""
    models: dict[int, StateModel]
    figures: dict[int, dict[str, Floats]]
    """By region. Each figure is (k, 3)."""


def region_figures(
    steps: Steps, whole: Whole, mask: Region, naming: Naming, seed: int, progress: Progress
) -> pd.DataFrame | None:
    """`steps` run on where they leave the regions. None if nothing moves in any region."""
    if not len(steps := touching(steps.for_fitting())):
        return None
    sample, track = steps.sample(_MOST_STEPS, _LONGEST_RUN, seed)
    region, k = np.where(sample.span > 0, sample.regions, OUTSIDE), whole.model.k
    numbers, sizes = np.unique(region[region != OUTSIDE], return_counts=True)
    largest = np.argsort(-sizes, kind="stable")[:MOST_FITTED]
    fitted = np.sort(numbers[largest[sizes[largest] >= FEWEST_STEPS]])
    fit = _fit(whole.model, sample, fitted, progress)

    for_a_step = [_molecules_for_a_step(whole, fit.models.get(n, whole.model)) for n in numbers]
    molecules = fit.chance * np.vstack([*for_a_step, np.zeros(k)])[numbered(region, numbers)]
    tracks, unit = np.unique(track, return_inverse=True)
    unit = unit[sample.track] if len(tracks) >= FEWEST_TRACKS else sample.track
    mask = mask.cropped()
    counter, pictures = Counter(sample, unit, fit.chance, molecules), naming.regions(mask.pictures)
    areas, unknown = shares_of_the_area(pictures, mask, numbers), np.full((k, 3), np.nan)
    rows = [
        counter.figures(n, a) | fit.figures.get(n, {}) for n, a in zip(numbers, areas, strict=True)
    ]
    found = {name: np.array([row.get(name, unknown) for row in rows]) for name in FIGURES}

    by_shifts = np.full((len(numbers), len(shifts.FIGURES), k), np.nan)
    if len(numbers) > 1 and len(fitted) and mask.places is not None:
        progress("Moving the mask", 0)
        tested = np.where(pictures == OUTSIDE, -1, numbered(pictures, fitted))
        by_shifts[np.searchsorted(numbers, fitted)] = shifts.shift_test(
            whole.steps, whole.posterior, tested, mask.places, len(fitted), seed
        )
    return _table(numbers, found, by_shifts, whole.kinetics)


def touching(steps: Steps) -> Steps:
    """The tracks that have a step in some region, and that move at all."""
    inside = np.bincount(steps.track, (steps.regions != OUTSIDE) & (steps.span > 0))
    return steps.of_tracks((inside > 0) & steps.moves)


def _fit(whole: StateModel, steps: Steps, regions: Ints, progress: Progress) -> _Fit:
    """A few regions at a time, on the tracks that touch them."""
    plain = infer(steps, whole, progress).states
    found = _Fit(plain * (steps.span > 0)[:, None], {}, {})
    for first in range(0, len(regions), _AT_ONCE):
        group = regions[first : first + _AT_ONCE]
        tracks = np.bincount(steps.track, np.isin(steps.regions, group)) > 0
        index = numbered(steps.regions[rows := np.flatnonzero(tracks[steps.track])], group)
        top = fit_regions(whole, steps.of_tracks(tracks), index, plain[rows], progress)
        chance, covariance = top.model.posterior(top.vector), covariance_of(top)
        for place, region in enumerate(group):
            found.chance[rows[index == place]] = own = chance[index == place]
            is_known = np.where(own.sum(axis=0) >= FEWEST_STEPS, 1, np.nan)[:, None]
            found.models[region] = top.model.in_region(top.vector, place)
            D, dwell = motion_and_dwell(top, covariance, place) * is_known
            found.figures[region] = {"D": D, "dwell_frames": dwell}
    return found


def _molecules_for_a_step(whole: Whole, own: StateModel) -> Floats:
    """(k,), up to a factor: the file's own correction for losses, carried to a region's K."""
    here, there = (
        m.components.mean(behaviour_of(m).switching.linked[:-1]) for m in (own, whole.model)
    )
    shares = whole.kinetics.occupancy[:, 0], whole.kinetics.occupancy_seen[:, 0]
    return np.asarray(shares[0] / np.maximum(shares[1], 1e-9) * there / here)


def _table(
    numbers: Ints, found: dict[str, Floats], by_shifts: Floats, whole: Kinetics
) -> pd.DataFrame:
    """`found` are (regions, k, 3). Those that are tested have the order of `shifts.FIGURES`."""
    k, p = len(whole.K), {}
    tested: tuple[tuple[str, Floats, Callable, Callable], ...] = (
        ("occupancy", whole.occupancy, _log_odds, scipy.special.expit),
        ("D", whole.K, np.log, np.exp),
        ("dwell_frames", whole.dwell, np.log, np.exp),
    )
    for place, (name, overall, there, back) in enumerate(tested):
        with np.errstate(divide="ignore", invalid="ignore"):
            own = there(found[name])
            p[f"p_{shifts.FIGURES[place]}"] = np.maximum(by_shifts[:, place], _wald_p(own)).ravel()
            found[name] = back(_no_tighter_than(own, there(overall)))
    if k == 1:
        found["occupancy"][:] = 1
    table = pd.DataFrame(
        {"region": np.repeat(numbers, k), "state": np.tile(range(k), len(numbers))}
    )
    for name, values in found.items():
        table[[name, f"{name}_low", f"{name}_high"]] = values.reshape(-1, 3)
    return table.assign(**p)


def _log_odds(shares: Floats) -> Floats:
    return np.asarray(scipy.special.logit(shares.clip(1e-9, 1 - 1e-9)))


def _wald_p(logs: Floats) -> Floats:
    """Of each region against the mean of the others, from intervals on a last axis.

    The shifts test whether anything differs. But under the model without regions, slower free
    molecules also pass for bound ones that move more and stay less long. The fit doesn't.
    """
    weight = np.nan_to_num((2 * 1.96 / np.ptp(logs, axis=-1)) ** 2, posinf=0)
    value = np.nan_to_num(logs[..., 0], posinf=0, neginf=0)
    others = weight.sum(axis=0) - weight
    mean = ((weight * value).sum(axis=0) - weight * value) / others
    z = np.abs(value - mean) / np.sqrt(1 / weight + 1 / others)
    return np.where(weight * others > 0, 2 * scipy.special.ndtr(-z), np.nan)


def _no_tighter_than(own: Floats, whole: Floats) -> Floats:
    """Intervals on a last axis. The whole file's also hold what the model leaves open."""
    reach = np.fmax(np.abs(own - own[..., :1]), np.abs(whole - whole[..., :1]))
    ends = np.where(np.isnan(own), np.nan, own[..., :1] + reach * [0, -1, 1])
    return np.concatenate([own[..., :1], ends[..., 1:]], axis=-1)
