"""Find and fit the spots of one frame."""

from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats, Mask
from napari_biadd.tracking._kernels import filters, psf, search
from napari_biadd.tracking.background import Background, edge_error, moves
from napari_biadd.tracking.camera import Camera
from napari_biadd.tracking.defects import Defects
from napari_biadd.tracking.registration import covered_after
from napari_biadd.tracking.rings import Rings

GRAIN_CAP = 9.0
"""Three standard deviations, squared."""
_FLOORS = (1.2, 0.8, 0.8)
"""For each round, the share of the threshold's z from which a peak is tried. A fit gains on the
filter, which knows neither the exact place nor the shape, but the first background is rough."""
_FAINT_FALSE_SPOTS = 600.0
"""In a million pixels, among the faint spots that the linker may use. Within a step of a track's
end there is then one in every ten or twenty frames, which it can allow for."""
_SHAPE_ALLOWANCE = 1.0
"""Of the deviance. Fitting a spot's shape explains about this much more of mere noise."""
_SHARPEST = 1.2
"""A peak's own pixel over its filtered sum. For a spot that is 1/(√π·width)."""
_NARROWEST = 0.9
"""Pixels. A narrower spot can't be told from a single bright pixel."""


class Spots(NamedTuple):
    """(spots,) each. Pixel centres are integers, and x is the column."""

    x: Floats
    y: Floats
    photons: Floats
    uncertainty: Floats
    """The standard error of x and of y."""
    saturated: Array
    clarity: Floats
    """Its evidence over the threshold. Those under 1 are kept only where a track needs them."""

    @classmethod
    def none(cls) -> "Spots":
        return cls(*np.empty((4, 0)), saturated=np.empty(0, bool), clarity=np.empty(0))  # type: ignore[misc]

    def take(self, rows: Array) -> "Spots":
        return Spots(*(column[rows] for column in self))


class FittedFrame(NamedTuple):
    table: Floats
    """Rows of the columns that `psf` and `search` name."""
    image: Array
    model: Array
    background: Array
    """(rows, columns), in photons."""
    scores: Array
    """The matched filter of what the last round began with, in standard errors."""
    shift: Floats
    """(rows, columns) by which the cell has drifted."""


@dataclass(frozen=True, eq=False)
class SpotFinder:
    defects: Defects
    camera: Camera
    rings: Rings | None
    background: Background
    rules: psf.Rules
    """Its threshold is set for each call."""
    graininess: float
    """That of a typical frame, as some videos scale each frame, and its noise with it. Or 0."""
    grains: Mask
    """(rows, columns): where a still spot may as well be a grain of the cell."""
    is_dim: bool = False
    """Whether many spots lie near the threshold, so that more lie below it."""
    unexplained: float = 0.0
    """The share of the pixels that are far darker than background and spots would have them."""

    @cached_property
    def width(self) -> float:
        return float(np.exp(self.rules.log_width))

    def find(self, frame: Array, false_spots: float) -> Spots:
        """`false_spots` is how many noise alone may give in a million pixels."""
        threshold = threshold_for(false_spots, self.width)
        lowest = threshold_for(max(false_spots, _FAINT_FALSE_SPOTS * self.is_dim), self.width)
        counts, blind = self.defects.mend(frame)
        image = self.camera.photons(counts)
        fitted = self.fit(image if self.rings is None else self.rings.taken_from(image), lowest)
        table, (height, width) = fitted.table, frame.shape
        x, y = table[:, psf.X], table[:, psf.Y]
        inside = (np.abs(x - (width - 1) / 2) < width / 2) & (
            np.abs(y - (height - 1) / 2) < height / 2
        )
        table = table[inside & (table[:, search.VARIANCE] < (2 * self.width) ** 2)]
        rows, columns = table[:, [psf.Y, psf.X]].round().astype(int).T
        # What has drifted into view has no picture to be told from.
        known = covered_after(frame.shape, fitted.shift)
        real = (known if blind is None else known & ~blind)[rows, columns]
        table, rows, columns = table[real], rows[real], columns[real]
        full = frame >= self.camera.ceiling
        # One full pixel is what scaling a frame to its brightest gives.
        saturated = full[rows, columns] & (np.count_nonzero(full) > 1)
        photons, error = np.exp(table[:, psf.LOG_PHOTONS]), np.sqrt(table[:, search.VARIANCE])
        return Spots(
            table[:, psf.X],
            table[:, psf.Y],
            photons,
            error,
            saturated,
            table[:, search.EVIDENCE] / threshold,
        )

    def fit(self, photons: Array, threshold: float) -> FittedFrame:
        """`photons` is a mended frame without rings."""
        image = photons.copy()  # Spikes are wiped from it.
        grain = filters.graininess(image, GRAIN_CAP) / self.graininess if self.graininess else 1.0
        dispersion = self.rules.dispersion * max(grain, 1 / GRAIN_CAP)
        rules = self.rules._replace(threshold=float(threshold), dispersion=float(dispersion))
        field, scratch = search.new_field(image.shape, self.width), psf.new_scratch()
        cell, shift = self.background.over(image)
        background = cell.under(image, rules.sign)
        model, scores = background.copy(), np.empty_like(image)
        padded = np.zeros(np.add(image.shape, len(self._taps) - 1), np.float32)
        for number, floor in enumerate(_FLOORS, start=1):
            filters.matched_filter(image, model, self._taps, padded, scores)
            peaks = self._peaks(image, model, scores, floor * np.sqrt(threshold * dispersion))
            search.add_spots(image, model, peaks, field, rules, scratch)
            if number < len(_FLOORS):
                before, background = background, cell.refined(background, image - model)
                model += background - before
            if number in (1, len(_FLOORS)):  # In between, it would change next to nothing.
                search.revise_spots(image, model, field, rules, scratch, False)
        search.revise_spots(image, model, field, rules, scratch, True)
        table = field.table[: field.used[0]]
        table = table[(table[:, search.KEPT] > 0) & np.isfinite(table).all(axis=1)]
        scores /= np.sqrt(dispersion)
        if shift.any():
            scores *= covered_after(image.shape, shift)
        table = table[~self._remains(table, background)]
        return FittedFrame(table, image, model, background, scores, shift)

    def _remains(self, table: Floats, background: Array) -> Mask:
        """The spots that are only what a particle's rings or a moving outline have left over."""
        places, photons = table[:, [psf.Y, psf.X]], np.exp(table[:, psf.LOG_PHOTONS])
        remains = self.rings.remains(places, photons) if self.rings else np.zeros(len(table), bool)
        if moves(self.background):
            doubt = edge_error(background)
            at_spots = scipy.ndimage.map_coordinates(doubt, places.T, order=1, mode="nearest")
            remains |= photons / (2 * np.pi * self.width**2) < at_spots
        return remains

    @cached_property
    def _taps(self) -> Array:
        reach = int(np.ceil(2.5 * self.width))
        profile = np.exp(-((np.arange(-reach, reach + 1) / self.width) ** 2) / 2)
        return np.asarray(profile / np.linalg.norm(profile), np.float32)

    def _peaks(self, image: Array, model: Array, scores: Array, floor: float) -> Floats:
        """Rows of (x, y, photons), the strongest first. Single bright pixels are wiped out."""
        found = np.empty((image.size // 8, 3))
        sharpest = _SHARPEST if self.width > _NARROWEST else np.inf
        count = filters.local_peaks(image, model, scores, self.rules.sign, floor, sharpest, found)
        found[:count, 2] *= np.sqrt(4 * np.pi) * self.width
        return found[np.argsort(-found[:count, 2], kind="stable")]


@lru_cache(maxsize=16)
def threshold_for(false_spots: float, width: float) -> float:
    """The fall in deviance, z², that noise exceeds so many times in a million pixels.

    White noise, filtered with a Gaussian of that width, has z·exp(−z²/2)/((2π)^1.5·2·width²) peaks
    over z in each pixel (Adler, The Geometry of Random Fields, 1981). Lambert's W solves for z².
    """
    rate = min(false_spots * 1e-6 * (2 * np.pi) ** 1.5 * 2 * width**2, 0.3)
    return float(-scipy.special.lambertw(-(rate**2), -1).real) + _SHAPE_ALLOWANCE
