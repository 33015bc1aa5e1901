"""The bound share and the mobile D from place to place: as maps, and by the distance to an edge.

Both weigh each step by the probability of its state under the fit to the whole cell. Lengths are in
the unit of the tracks, and times in frames.
"""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions.region import Region, window_around
from napari_biadd.analysis.residence.bound import bound_states
from napari_biadd.data.arrays import Floats, Ints, Singles
from napari_biadd.data.kinetics import ratio_over_tracks
from napari_biadd.data.regions import Naming

FEWEST_STEPS = 30
"""Behind a value. They give a D to 18%."""
_USUAL_STEPS = 100
"""Behind a typical place of a map, which sets how much it is smoothed."""
_MOST_BINS = 1024
_FARTHEST_CORNER = 2048
"""Pixels. A map starts at the video's corner, unless the tracks lie further off."""


class Ratio(NamedTuple):
    """(steps,) each. Its value anywhere is the sum of the one over that of the other."""

    top: Floats
    bottom: Floats
    steps: Floats
    """How much each counts as evidence."""


class Maps(NamedTuple):
    images: dict[str, Singles]
    """density, in localisations for each pixel, and perhaps bound_share and mobile_D. By row and
    column, with NaN where they rest on too few steps."""
    corner: Floats
    """The row and the column of the first bin's centre, in the video's pixels."""
    size: int
    width: float
    """Of a bin, and of the smoothing as a standard deviation, likewise."""


def ratios_of(recording: Recording) -> tuple[Ints, dict[str, Ratio]]:
    """The rows of the steps over one frame that have a state, and what they show.

    The bound share is corrected for losses as the occupancy is. D is from the mean squared step,
    without the noise and the blur.
    """
    tracks, result = recording.tracks, recording.result
    assert result
    state, k, found = result.per_point("state"), result.states.k, {}
    is_step = (np.diff(tracks.ticks) == 1) & (np.diff(tracks.track) == 0)
    rows = np.flatnonzero(is_step & (state[:-1] >= 0) & (state[1:] >= 0))
    if not (own := result.kinetics):
        return rows, {}
    refined, bound = result.states.refined, bound_states(result.states, result.calibration)
    chance = result.probabilities[rows] if refined else np.eye(k)[state[rows]]
    if 0 < bound.sum() < k:
        molecules = chance * own.occupancy[:, 0] / np.maximum(own.occupancy_seen[:, 0], 1e-9)
        share = molecules[:, bound].sum(axis=1), molecules.sum(axis=1)
        found["bound_share"] = Ratio(*share, np.ones(len(rows)))
    if not bound.all():
        half_msd = np.square(tracks.positions[rows + 1] - tracks.positions[rows])[:, :2].sum(1)
        half_msd /= 2 * (refined.model.lateral_axes if refined else 2)
        mobile, unblurred = chance[:, ~bound], np.ones(k)
        if model := result.own_model or (refined and refined.model):
            half_msd -= model.noise * model.scale**2
            unblurred = model.K / np.maximum(model.half_msd(1)[0] * model.scale**2, 1e-300)
        weight = mobile.sum(axis=1)
        found["mobile_D"] = Ratio(mobile @ unblurred[~bound] * half_msd, weight, weight)
    return rows, found


def maps_of(recording: Recording, alignment: Alignment) -> Maps:
    assert recording.result
    pixels, (rows, ratios) = alignment.pixels(recording.tracks.positions), ratios_of(recording)
    points = np.flatnonzero(recording.result.per_point("excluded") == "")
    points = points if len(points) else np.arange(len(pixels))
    low, high = np.quantile(pixels[points], [1e-4, 1 - 1e-4], axis=0) + np.array([[-1], [1]])
    area = np.prod(high - low)
    if low.min() >= -2 and high.max() < _FARTHEST_CORNER:
        mask = recording.edits.region
        low, high = (
            np.zeros(2),
            np.array(mask.mask.shape[-2:]) - 1 if mask and mask.source else high,
        )
    size = int((high - low).max() // _MOST_BINS) + 1
    corner, shape = np.floor(low) + (size - 1) / 2, (high - np.floor(low)).astype(int) // size + 1
    # A Gaussian of height 1 and deviation w takes in the steps of an area of 2π·w².
    width = max(float(np.sqrt(_USUAL_STEPS * area / max(len(rows), 1) / (2 * np.pi))), size)
    width = min(width, max(shape.max() * size / 8, size))
    edges = [
        start + size * (np.arange(count + 1) - 0.5)
        for start, count in zip(corner, shape, strict=True)
    ]

    def smoothed(at: Ints, weights: Floats | None = None, mode: str = "constant") -> Floats:
        counts = np.histogramdd(pixels[at], edges, weights=weights)[0]
        return np.asarray(
            scipy.ndimage.gaussian_filter(counts, width / size, mode=mode, truncate=3)
        )

    def where_known(values: Floats, steps: Floats) -> Singles:
        is_known = steps * 2 * np.pi * (width / size) ** 2 >= FEWEST_STEPS
        return np.where(is_known, values, np.nan).astype(np.float32)

    images = {"density": (smoothed(points, mode="reflect") / size**2).astype(np.float32)}
    for name, ratio in ratios.items():
        top, bottom, steps = (smoothed(rows, part) for part in ratio)
        images[name] = where_known(top / np.maximum(bottom, 1e-300), steps)
    return Maps(images, corner, size, width)


def profiles_of(
    recording: Recording, naming: Naming, regions: list[int], edges: Floats, D_factor: float
) -> dict[int, dict[str, Floats]]:
    """By region, (bins, 3) for each ratio, with the track as the unit. `edges` are distances in
    pixels, and D is multiplied by `D_factor`.
    """
    mask, (rows, ratios) = recording.edits.region, ratios_of(recording)
    assert mask
    track, bins = recording.tracks.track[rows], len(edges) + 1
    found: dict[int, dict[str, Floats]] = {region: {} for region in regions}
    for region, own in found.items():
        cell = track * bins + np.searchsorted(
            edges, _distances(mask, naming, region, rows, np.abs(edges).max())
        )
        for name, ratio in ratios.items():
            top, bottom, steps = (
                np.bincount(cell, part, len(recording.tracks) * bins).reshape(-1, bins)
                for part in ratio
            )
            is_known = steps.sum(axis=0)[:, None] >= FEWEST_STEPS
            own[name] = np.where(is_known, ratio_over_tracks(top, bottom), np.nan)[1:-1]
            own[name] *= D_factor if name == "mobile_D" else 1
    return found


def _distances(mask: Region, naming: Naming, region: int, rows: Ints, reach: float) -> Floats:
    """From each point's pixel to the region's edge, and negative inside.

    Beyond `reach` pixels, it is only known to be further. It is infinite without an edge.
    """
    found = np.full(len(rows), np.inf)
    if mask.places is None:
        return found
    places, is_on_it = mask.places[rows], mask.is_on_the_mask()[rows]
    for number, picture in enumerate(mask.pictures):
        if not (own := is_on_it & (places[:, 0] == number)).any():
            continue
        box = window_around(places[own, 1:], reach + 2)
        inside, at = (
            naming.regions(picture[box]) == region,
            places[own, 1:] - [s.start for s in box],
        )
        found[own] = -np.inf if inside.all() and (picture != picture[box][0, 0]).any() else np.inf
        if inside.any() and not inside.all():
            depth, height = (scipy.ndimage.distance_transform_edt(one) for one in (inside, ~inside))
            found[own] = np.where(inside, 0.5 - depth, height - 0.5)[tuple(at.T)]
    return found
