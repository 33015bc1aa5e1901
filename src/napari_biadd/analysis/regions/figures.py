"""One file's figures for each region and state. Lengths are in its unit, and times in frames."""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.regions import shifts
from napari_biadd.analysis.regions.region import Region
from napari_biadd.data.arrays import Floats, Ints, Progress, Singles, ranges
from napari_biadd.data.kinetics import Kinetics, bounds, dwell_times, ratio_over_tracks
from napari_biadd.data.regions import OUTSIDE, Naming
from napari_biadd.data.steps import Steps
from napari_biadd.hmm.decoding.posterior import Posterior, infer
from napari_biadd.hmm.laws.law import LOG_K
from napari_biadd.hmm.model.occupancy import true_rates, typical_motion
from napari_biadd.hmm.model.parameters import RATES
from napari_biadd.hmm.model.states import StateModel
from napari_biadd.hmm.model.switching import transitions_of
from napari_biadd.hmm.model.terms import behaviour_of
from napari_biadd.hmm.regions.fit import Point, covariance_of, fit_regions

FIGURES = ("occupancy", "D", "dwell_frames", "enrichment", "entering", "leaving")
FEWEST_STEPS = 50
"""Of a state in a region, for a D and a dwell time of its own."""
MOST_FITTED = 30
"""The largest regions. The rest get only what can be counted."""
_AT_ONCE = 5
"""Regions in one fit, beside all the others as one."""
_MOST_STEPS = 150_000
_LONGEST_RUN = 100
"""Steps. The runs are the units of the intervals, so there must be many."""


class Whole(NamedTuple):
    """What was found without regions."""

    model: StateModel
    kinetics: Kinetics
    """Its shares and its dwell times are the file's own."""
    steps: Steps
    """With the points outside every region left out."""
    posterior: Posterior


def region_figures(
    steps: Steps, whole: Whole, mask: Region, naming: Naming, seed: int, progress: Progress
) -> pd.DataFrame:
    """`steps` run on where they leave the regions, and their marks hold each point's."""
    sample, _ = touching(steps.for_fitting()).sample(_MOST_STEPS, _LONGEST_RUN, seed)
    region, is_step = sample.regions, sample.span > 0
    numbers, sizes = np.unique(region[is_step & (region != OUTSIDE)], return_counts=True)
    largest = np.argsort(-sizes, kind="stable")[:MOST_FITTED]
    fitted = np.sort(numbers[largest[sizes[largest] >= FEWEST_STEPS]])
    k, plain = whole.model.k, infer(sample, whole.model, progress).states
    chance, found = plain.copy(), np.full((len(numbers), len(FIGURES), k, 3), np.nan)
    molecules = np.tile(_molecules_for_a_step(whole, whole.model), (len(numbers), 1))
    for group in np.array_split(fitted, -(-len(fitted) // _AT_ONCE)) if len(fitted) else ():
        tracks = np.unique(sample.track[np.isin(region, group)])
        rows = ranges(sample.offsets[tracks], sample.lengths[tracks])
        own = sample.excerpt(sample.offsets[tracks], sample.lengths[tracks] - 1)
        index = _numbered(region[rows], group)
        top = fit_regions(whole.model, own, index, plain[rows], progress)
        chance[rows[index < len(group)]] = top.model.posterior(top.vector)[index < len(group)]
        covariance = covariance_of(top)
        for place, at in enumerate(np.searchsorted(numbers, group)):
            molecules[at] = _molecules_for_a_step(whole, top.model.in_region(top.vector, place))
            enough = chance[is_step & (region == numbers[at])].sum(axis=0) >= FEWEST_STEPS
            found[at, 1:3][:, enough] = _fitted(top, covariance, place)[:, enough]

    pictures = naming.regions(mask.pictures)
    counter = _Counter(sample, chance * is_step[:, None], molecules, numbers)
    for at, area in enumerate(_shares_of_the_area(pictures, mask, numbers)):
        found[at, [0, 3, 4, 5]] = counter.figures(at, area)
    p = np.full((len(numbers), len(shifts.FIGURES), k), np.nan)
    if len(numbers) > 1 and len(fitted) and mask.places is not None:
        progress("Moving the mask", 0)
        tested = np.where(pictures == OUTSIDE, -1, _numbered(pictures, fitted))
        p[np.searchsorted(numbers, fitted)] = shifts.shift_test(
            whole.steps, whole.posterior, tested, mask.places, len(fitted), seed
        )
    with np.errstate(divide="ignore", invalid="ignore"):
        overall = np.array([whole.kinetics.occupancy, whole.kinetics.K, whole.kinetics.dwell])
        logs, of_all = _unbounded(found[:, :3]), _unbounded(overall)
        p, logs = np.maximum(p, _wald_p(logs)), _no_tighter_than(logs, of_all)
    found[:, 1:3] = np.exp(logs[:, 1:])
    found[:, 0] = scipy.special.expit(logs[:, 0]) if k > 1 else 1
    table = pd.DataFrame(
        {"region": np.repeat(numbers, k), "state": np.tile(range(k), len(numbers))}
    )
    for place, name in enumerate(FIGURES):
        table[[name, f"{name}_low", f"{name}_high"]] = found[:, place].reshape(-1, 3)
    return table.assign(**{f"p_{name}": p[:, at].ravel() for at, name in enumerate(shifts.FIGURES)})


def touching(steps: Steps) -> Steps:
    """The tracks that have a step in some region, and that move at all."""
    counts = (steps.regions != OUTSIDE) & (steps.span > 0), steps.delta.any(axis=1)
    kept = np.all([np.bincount(steps.track, each) > 0 for each in counts], axis=0)
    return steps.excerpt(steps.offsets[:-1][kept], steps.lengths[kept] - 1)


def _numbered(region: Ints, chosen: Ints) -> Ints:
    """Each one's place among the ascending `chosen`. All the others come after those."""
    return np.where(np.isin(region, chosen), np.searchsorted(chosen, region), len(chosen))


def _molecules_for_a_step(whole: Whole, own: StateModel) -> Floats:
    """(k,), up to a factor: the file's own correction for losses, carried to a region's K."""
    here, there = (
        m.components.mean(behaviour_of(m).switching.linked[:-1]) for m in (own, whole.model)
    )
    shares = whole.kinetics.occupancy[:, 0], whole.kinetics.occupancy_seen[:, 0]
    return np.asarray(shares[0] / np.maximum(shares[1], 1e-9) * there / here)


def _fitted(top: Point, covariance: Floats, region: int) -> Floats:
    """(2, k, 3): a region's D and dwell times."""
    model, own = top.model, top.model.in_region(top.vector, region)
    found, errors = np.full((2, 2, own.k), np.nan)
    if LOG_K in model.places:
        moves, place = model.free[LOG_K], model.places[LOG_K][region]
        found[0, moves] = np.exp(typical_motion(own)[LOG_K][moves]) * own.scale**2
        errors[0, moves] = np.sqrt(np.diag(covariance)[place])
    if RATES in model.places:
        rates, place = true_rates(own) * model.free[RATES], model.places[RATES][region]
        source, target = np.nonzero(model.free[RATES])
        shares = rates[source, target] / rates.sum(axis=1)[source]
        slopes = (source == np.arange(own.k)[:, None]) * shares
        errors[1] = np.sqrt((slopes @ covariance[np.ix_(place, place)] * slopes).sum(axis=1))
        times = dwell_times(transitions_of(rates)[..., None], own.camera.mixed_steps)[:, 0]
        found[1] = np.where(rates.any(axis=1), times, np.nan)
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.asarray(np.exp(bounds(np.log(found), errors, top.runs)))


def _unbounded(figures: Floats) -> Floats:
    """(…, 3, k, 3): the occupancy as log odds, and D and the dwell time as logarithms."""
    logs = np.log(figures)
    logs[..., 0, :, :] = scipy.special.logit(figures[..., 0, :, :].clip(1e-9, 1 - 1e-9))
    return np.asarray(logs)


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


class _Counter:
    """What is a ratio of sums over steps, with the track as the unit."""

    def __init__(self, steps: Steps, chance: Singles, molecules: Floats, numbers: Ints) -> None:
        """`chance` is each step's of each state, and `molecules` what one stands for, by region."""
        self._steps, self._chance, self._numbers = steps, chance, numbers
        self._region, self._next = steps.regions, np.roll(steps.regions, -1)
        place = np.searchsorted(numbers, self._region).clip(max=len(numbers) - 1)
        self._molecules = chance * molecules[place] * (self._region == numbers[place])[:, None]
        self._time = chance * steps.durations[:, None]
        everywhere = np.arange(len(steps))
        self._all_molecules, self._all_time = (
            self._by_track(each, everywhere) for each in (self._molecules, self._time)
        )

    def figures(self, place: int, area: float) -> Floats:
        """(4, k, 3): occupancy, enrichment, and the rates of entering and leaving."""
        is_here, is_next = (each == self._numbers[place] for each in (self._region, self._next))
        rows = np.flatnonzero(is_here)
        here, time = (self._by_track(each, rows) for each in (self._molecules, self._time))
        entries, exits = (
            self._by_track(self._chance, np.flatnonzero(crosses))
            for crosses in (is_next & ~is_here, is_here & ~is_next)
        )
        share = ratio_over_tracks(here, here * 0 + here.sum(axis=1, keepdims=True))
        others = (here, self._all_molecules), (entries, self._all_time - time), (exits, time)
        with np.errstate(divide="ignore", invalid="ignore"):
            part, *rates = (_on_a_log_scale(ratio_over_tracks(*pair)) for pair in others)
            return np.array([self._occupancy(share, rows), part / area, *rates])

    def _occupancy(self, share: Floats, rows: Ints) -> Floats:
        """Probabilities lean toward the mean, and so scatter less than the share is in doubt. For
        the weights of a mixture, the error is larger by p·(1 − p) over their variance.
        """
        if len(share) == 1:
            return np.ones((1, 3))
        chance = self._chance[rows[self._steps.span[rows] > 0]]
        mean, p = chance.mean(axis=0), share[:, :1].clip(1e-9, 1 - 1e-9)
        widening = np.clip(mean * (1 - mean) / chance.var(axis=0), 1, 10)[:, None]
        logits = scipy.special.logit(p) + (share - share[:, :1]) * widening / (p * (1 - p))
        logits[:, 0] = scipy.special.logit(p[:, 0])
        return np.asarray(scipy.special.expit(logits))

    def _by_track(self, values: Floats, rows: Ints) -> Floats:
        track, size = self._steps.track[rows], len(self._steps.lengths)
        return np.column_stack([np.bincount(track, column, size) for column in values[rows].T])


def _on_a_log_scale(ratio: Floats) -> Floats:
    """The same errors, with an interval that stays above 0."""
    factor = np.exp((ratio / ratio[:, :1] - 1).clip(-20, 20))
    return np.column_stack([ratio[:, 0], ratio[:, :1] * factor[:, 1:]])


def _shares_of_the_area(pictures: Ints, mask: Region, numbers: Ints) -> Floats:
    """Within the hull of the points, since a mask may reach where nothing was lit."""
    from skimage.morphology import convex_hull_image

    seen, weights = np.ones(pictures.shape[1:], bool), np.ones(len(pictures), np.int64)
    if mask.places is not None:
        places, seen[:] = mask.places[mask.is_on_the_mask()], False
        seen[places[:, 1], places[:, 2]] = True
        seen, weights = convex_hull_image(seen), np.bincount(places[:, 0], minlength=len(pictures))
    counts = [
        np.bincount(_numbered(one[seen], numbers), minlength=len(numbers) + 1) for one in pictures
    ]
    areas = (weights @ counts)[:-1]
    return np.where(areas > 0, areas, np.nan) / max(areas.sum(), 1)
