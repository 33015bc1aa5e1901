"""The light that isn't spots, in one frame.

Usually that is the cell's picture, which may fade or drift as a whole, and whatever is smooth
besides. A cell that changes its shape has no such picture, and is outlined anew in each frame.
"""

from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats
from napari_biadd.tracking._kernels import medians, splines
from napari_biadd.tracking.registration import moved, shift_between

SPACING = 8.0
"""Spot widths between the knots of the smooth part, which then takes little from the spots."""
ROUNDS = 3
"""Smoothing flattens hills. Each further round, on what is left over, gives most of that back."""
CLIPPED = 3.0
"""Standard deviations of a pixel."""
_WEAK_PATTERN = 0.1
"""Its mean square, over the noise's. Such a pattern may be a spot's ghost, which that very spot
would scale up. So only half of the fading that it shows is believed."""
_MEDIAN_RADIUS = 4.2
"""Spot widths. A spot then fills about a quarter of the disc."""
_MEDIAN_BLUR = 0.6
"""Spot widths. Beside an edge, a median lies in the tail of the noise, so that is cut first."""
_MISPLACED = 0.3
"""Pixels, by which a hard edge that moves can be misplaced."""
_MEDIAN_SAMPLES = 5.5
"""At most, along that radius. For wider spots, only some of the pixels are looked at."""


@dataclass(frozen=True, eq=False)
class CellPicture:
    width: float
    """Of a spot, in pixels."""
    picture: Array
    """(rows, columns): the usual background, in photons."""
    drifts: bool = False

    def over(self, image: Array) -> tuple["CellPicture", Floats]:
        """As it lies in that frame, and by how many (rows, columns) it was moved for that."""
        if not self.drifts:
            return self, np.zeros(2)
        shift = shift_between(self.picture, image, self.width)
        return CellPicture(self.width, moved(self.picture, shift)), shift

    @cached_property
    def _pattern(self) -> Array:
        """The picture's detail, whose sum of squares is the share of a fading that counts."""
        pattern = self.picture - smoothed(self.picture, SPACING * self.width)
        stiffness = _WEAK_PATTERN * np.maximum(self.picture, 1).sum()
        return np.asarray(pattern / np.sqrt(np.square(pattern).sum() + stiffness), np.float32)

    def under(self, image: Array, sign: float) -> Array:
        """A first estimate, before any spot is known. Their peaks are cut off."""
        # A bright bead would outweigh the whole cell, whose own changes are within its contrast.
        brighter = np.median(image[::5, ::5] - self.picture[::5, ::5])
        level, cut = self.picture + (brighter + sign * self._contrast), np.empty_like(image)
        splines.cut_peaks(image, level, sign * 2 * CLIPPED, cut)
        for _ in range(ROUNDS - 1):
            level += self.picture
            self._add_part(cut, level)
            splines.cut_peaks(image, level, sign * CLIPPED, cut)
        return self.fitted_to(cut)

    def refined(self, background: Array, residual: Array) -> Array:
        """With what it and the spots leave. A bright spot's misfit counts no more than noise."""
        limit = CLIPPED * np.sqrt(np.maximum(background, 1))
        return self.fitted_to(background + np.minimum(np.maximum(residual, -limit), limit))

    @cached_property
    def _contrast(self) -> Array:
        return np.asarray(np.ptp(self.picture))

    def fitted_to(self, image: Array) -> Array:
        """An image without spots."""
        total = self.picture.astype(np.float32)
        for _ in range(2):
            self._add_part(image, total)
        return total

    def _add_part(self, image: Array, total: Array) -> None:
        axes = (_axis(size, SPACING * self.width) for size in image.shape)
        splines.add_part(image, total, self._pattern, *axes)


@dataclass(frozen=True, eq=False)
class CellOutline:
    width: float
    """Of a spot, in pixels."""

    def over(self, image: Array) -> tuple["CellOutline", Floats]:
        return self, np.zeros(2)

    def under(self, image: Array, sign: float) -> Array:
        return outlined(image, self.width)

    def refined(self, background: Array, residual: Array) -> Array:
        return outlined(background + residual, self.width)


Background = CellPicture | CellOutline


def moves(background: Background) -> bool:
    return isinstance(background, CellOutline) or background.drifts


def edge_error(background: Array) -> Array:
    """(rows, columns): the height of the false spots that a slightly misplaced edge gives."""
    return np.asarray(_MISPLACED * scipy.ndimage.morphological_gradient(background, 3) / 2)


def smoothed(image: Array, spacing: float) -> Array:
    """Averaged onto cubic B-splines and spread out again: much like a Gaussian of 0.8 spacings."""
    total = np.zeros(image.shape, np.float32)
    axes = (_axis(size, spacing) for size in image.shape)
    splines.add_part(np.ascontiguousarray(image, np.float32), total, np.zeros_like(total), *axes)
    return total


def outlined(image: Array, width: float) -> Array:
    """Without noise and without spots of that width, but with its edges as sharp as they were.

    A running median keeps a straight edge, and moves a curved one inward. So the picture is sought
    whose own median is the image's, by van Cittert's iteration.
    """
    outline = wanted = _running_median(image, width)
    for _ in range(2):
        outline = outline + wanted - _running_median(outline, width)
    return outline


def _running_median(image: Array, width: float) -> Array:
    image = scipy.ndimage.gaussian_filter(image, _MEDIAN_BLUR * width)
    radius = _MEDIAN_RADIUS * width
    stride, reach = int(np.ceil(radius / _MEDIAN_SAMPLES - 0.25)), int(radius)
    steps = np.indices((2 * reach + 1,) * 2).reshape(2, -1).T - reach
    steps = steps[(np.hypot(*steps.T) <= radius) & (steps % stride == 0).all(axis=1)]
    padded, median = np.pad(image, reach, "symmetric"), np.empty(image.shape, np.float32)
    medians.running_median(padded.astype(np.float32), np.ascontiguousarray(steps + reach), median)
    return median


@lru_cache(maxsize=32)
def _axis(size: int, spacing: float) -> splines.Axis:
    intervals = max(1, round(size / max(spacing, 1.5)))  # Closer knots could miss every pixel.
    knots = np.arange(-3, intervals + 4) * size / intervals - 0.5
    basis = scipy.interpolate.BSpline.design_matrix(np.arange(size, dtype=float), knots, 3)
    return splines.Axis(
        first=basis.indices[::4].astype(np.int64),
        values=basis.data.reshape(size, 4).astype(np.float32),
        shares=(1 / basis.sum(axis=0)).astype(np.float32),
    )
