"""From a file's tracks to the steps that are fitted: without the drift, and with their marks."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.analysis.recording import crowding
from napari_biadd.analysis.recording.drift import Drift, find_drift
from napari_biadd.analysis.recording.links import Links
from napari_biadd.analysis.regions.region import Region
from napari_biadd.data.arrays import Floats, Ints, Mask, thinned
from napari_biadd.data.decisions import Decision
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import MARKS, Steps
from napari_biadd.data.tracks import LINK_PROBABILITY, REACH, Tracks
from napari_biadd.io.tracks.rounding import rounding_of
from napari_biadd.io.tracks.tables.names import photon_columns, uncertainty_columns

_COMMON_LENGTH = 0.3
"""Random loss makes the shortest tracks the commonest. So the filter on length is taken to lie at
the first length that is this common, relative to the commonest, and shorter ones to be strays."""
_CAPPED_SHARE = 0.02
"""If this share of the tracks has just the greatest duration, they were cut off there."""
_NOISE_RANGE = 25.0
"""The factor by which a spot's σ² may differ from the median. Beyond it, its fit failed."""
_PHOTON_POWER = 1.0
"""σ falls as 1/photons where background limits it, and as the root of that where it doesn't. The
steeper law is taken, since the fit decides how much of σ² follows it."""
_PAUSE = 4
"""Usual steps. Trackers close gaps up to this long."""
_LEAST_REACH_USED = 0.1
"""No tracker looks ten times further than the longest step."""
_FINE_GRID = 0.05
"""Of a usual step. Rounding then adds 0.04% to its variance."""
_MOST_STEPS = 20_000
"""In which a grid is sought."""


class Prepared(NamedTuple):
    steps: Steps
    drift: Drift | None
    decisions: tuple[Decision, ...] = ()


def prepare(tracks: Tracks, steps: Steps, settings: Settings, mask: Region | None) -> Prepared:
    """`steps` are the plain ones of the points that are analysed."""
    wanted, cell_angles = settings.wanted, mask.angles if mask else None
    if not steps.span.any():
        return Prepared(steps, None)
    links, marks, drift = Links(tracks, steps), np.zeros(len(steps), MARKS), None
    found = find_drift(links, forced=wanted.mode("drift") == "on")
    decisions = [found.decision]
    if found.drift:
        drift = replace(found.drift, applied=wanted.mode("drift") != "off")
        if drift.applied:
            still = drift.taken_out(tracks.positions, found.place)
            steps = Steps.from_points(steps.offsets, tracks.ticks, still)
            marks["drift_error"] = found.error / steps.typical_step**2
    if wanted.mode("links") != "off" and links.share_a_clock:
        marks["link_doubt"] = doubt = _link_doubt(tracks.points) * (steps.span > 0)
        decisions.append(crowding.swapping(links, doubt))
        if wanted.decide("links", decisions[-1].choice == crowding.SWAPPED):
            marks["crowded"] = crowding.crowded(links)
    marks["reach_used"] = _reach_used(tracks.points, links.steps)
    if wanted.mode("noise") != "off":
        marks["excess_noise"] = _relative_noise(tracks.points) - 1
    if wanted.mode("length") != "off":
        marks["owed"] = _owed(tracks, steps)
    if mask:
        marks["region"] = settings.naming.regions(mask.labels) + 1
    if cell_angles is not None:
        marks["outlined"] = np.isfinite(cell_angles)
        is_swapped = _has_y_first(steps, tracks)
        marks["cell_angle"] = np.nan_to_num(np.pi / 2 - cell_angles if is_swapped else cell_angles)
    marks["movie"], marks["paused"] = links.movie, _paused(links)
    marks["lost"] = _lost(links) & ~marks["crowded"]
    return Prepared(replace(steps, marks=marks, rounding=_rounding(links)), drift, tuple(decisions))


def _rounding(links: Links) -> tuple[float, float]:
    """See `Steps`. Of x and y, the finer grid counts, unless that axis is constant."""
    tracks, steps = links.tracks, thinned(links.delta, _MOST_STEPS)
    found = (
        rounding_of(thinned(tracks.positions[:, axis], _MOST_STEPS), own, tracks.calibration)
        for axis, own in enumerate(steps.T)
    )
    grids = [one.grid * (one.grid > _FINE_GRID * one.usual_step) for one in found]
    lateral = grids[:2] if links.steps.axes > 1 else [max(grids)]
    return min(lateral) ** 2 / 12, sum(grids[2:]) ** 2 / 12


def _has_y_first(steps: Steps, tracks: Tracks) -> bool:
    """`Steps` orders the lateral axes by their content."""
    with_x, with_y = steps.delta[:-1, 0] @ np.diff(tracks.positions[:, :2], axis=0)
    return bool(with_y > with_x)


def _paused(links: Links) -> Mask:
    """The long steps over frames most of which hold no spot at all.

    The model gives a step to one state, so a molecule that switched in the pause would be made to
    switch twice. Unlike a molecule's own gap, a pause says nothing about its state.
    """
    span, moments = links.steps.span, np.unique(links.moment)
    rows = np.flatnonzero(span > _PAUSE * np.median(span[span > 0]))
    place = np.searchsorted(moments, links.moment[[rows, rows + 1]])
    paused = np.zeros(len(span), bool)
    paused[rows] = 2 * (place[1] - place[0]) <= span[rows]
    return paused


def _lost(links: Links) -> Mask:
    """The last points of tracks that could have gone on: not those at the end of their movie."""
    tracks = links.tracks
    first, last = tracks.offsets[:-1], tracks.offsets[1:] - 1
    movie_end = pd.Series(tracks.ticks[last]).groupby(links.movie[last]).transform("max")
    open_ended = tracks.ticks[last] + links.longest_span <= movie_end.to_numpy()
    for size in (tracks.ticks[last] - tracks.ticks[first], tracks.lengths):
        if (longest := size == size.max()).mean() >= _CAPPED_SHARE:
            open_ended &= ~longest
    lost = np.zeros(len(links.steps), bool)
    lost[last] = open_ended & (links.steps.span[last - 1] > 0)
    return lost


def _owed(tracks: Tracks, steps: Steps) -> Ints:
    """For each point, the steps that its track still needed to pass the filter on length."""
    analysed = np.bincount(tracks.track, steps.span) > 0
    counts = np.bincount(tracks.lengths[analysed])
    fewest_points = int((counts >= _COMMON_LENGTH * counts.max()).argmax())
    needed = np.minimum(tracks.lengths, fewest_points)[tracks.track] - 1
    place = np.arange(len(steps)) - tracks.offsets[tracks.track]
    return np.clip(needed - place, 0, np.iinfo(np.int16).max) * analysed[tracks.track]


def _numbers(points: pd.DataFrame, name: str) -> Floats:
    """NaN where the file has none."""
    if name not in points or points[name].dtype.kind not in "if":
        return np.full(len(points), np.nan)
    return np.asarray(points[name].to_numpy(float, na_value=np.nan))


def _link_doubt(points: pd.DataFrame) -> Floats:
    doubt = 1 - _numbers(points, LINK_PROBABILITY)
    return np.where((doubt >= 0) & (doubt <= 1), doubt, 0)


def _reach_used(points: pd.DataFrame, steps: Steps) -> Floats:
    """All zeros if the reach is unknown, or doesn't fit these steps, as after a change of unit."""
    reach = _numbers(points, REACH)
    if not (reach > 0).all():
        return np.zeros(len(points))
    used = np.linalg.norm(steps.delta, axis=1) / reach / np.sqrt(np.maximum(steps.span, 1))
    return used if _LEAST_REACH_USED < used.max() < 1.01 else np.zeros(len(points))


def _relative_noise(points: pd.DataFrame) -> Floats:
    """Each spot's σ² by the file's uncertainty or photons, over the mean. No unit matters."""
    numeric = [name for name in points.columns if points[name].dtype.kind in "if"]
    if names := uncertainty_columns(numeric):
        sigma = points[names].to_numpy(float, na_value=np.nan)
    elif names := photon_columns(numeric)[:1]:
        photons = points[names].to_numpy(float, na_value=np.nan)
        sigma = np.where(photons > 0, photons, np.nan) ** -_PHOTON_POWER
    else:
        return np.ones(len(points))
    variance, known = np.square(sigma).mean(axis=1), (np.isfinite(sigma) & (sigma > 0)).all(axis=1)
    if not known.any() or np.ptp(variance[known]) == 0:
        return np.ones(len(points))
    usual = np.median(variance[known])
    variance = np.clip(np.where(known, variance, usual), usual / _NOISE_RANGE, usual * _NOISE_RANGE)
    return np.asarray(variance / variance.mean())
