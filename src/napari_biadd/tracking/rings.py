"""What a particle's image has beyond a Gaussian: Airy's rings, a bright field's, or a flat top.

It is learnt as one radial profile, and taken out of each frame before the spots are fitted. Being
the same all round, it moves no position.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats, Mask
from napari_biadd.tracking._kernels import filters
from napari_biadd.tracking.frames import robust_spread
from napari_biadd.tracking.surroundings import BLUR, DIRECTIONS, NO_RIM, judged

_REACH, _SAMPLES = 10, 4
"""The profile's length in spot widths, and its values in each width."""
_RADII = np.arange(_REACH * _SAMPLES + 1) / _SAMPLES
"""In spot widths."""
_MOST_SPOTS, _FEWEST_SPOTS = 40, 3
_CORE = 2
"""Widths. A misfit further in makes no false spot."""
_ALL_ROUND = 1.5
"""How far a ring must exceed its own ups and downs, in their standard deviations."""
_TIERS = (np.inf, 0.6, 0.2)
"""Of the brightest particles' height. The rings of the upper tier go first, and with them the peaks
where they cross. Those of particles below the last are left in the frame."""
_ALIKE = 0.8
"""The correlation with the profile from which a peak is a particle, and no gap between rings."""
_LEFT_OVER = 0.5
"""The share of the strongest ring that may remain, as no two particles' rings are just alike."""


class _Summits(NamedTuple):
    places: Floats
    """(2, summits): rows and columns, the highest first."""
    heights: Floats


@dataclass(frozen=True, eq=False)
class Rings:
    sign: float
    unit: float
    """Pixels: the rough width, in which `_RADII` count."""
    shape: Floats
    """(radii,): the whole profile, about 1 at its centre, whatever the sign."""
    width: float
    """Pixels, of the Gaussian that fits it best."""
    excess: Floats
    """(radii,): what that Gaussian leaves."""
    summit: float
    """The height of the brightest particles, as `_summits` measures it."""

    @property
    def contrast(self) -> float:
        """The strongest ring's height, over the spot's. Airy's is 0.02."""
        return float(np.abs(self.excess[_CORE * _SAMPLES :]).max())

    def taken_from(self, image: Array) -> Array:
        image = self.sign * image
        places, heights = _summits(image, self.unit)
        for high, low in pairwise(_TIERS):
            chosen = places[:, (heights > low * self.summit) & (heights <= high * self.summit)]
            profiles = _profiles(_circles(image, chosen, self.unit))
            power, overlap = self.shape**2 @ _RADII, profiles @ (self.shape * _RADII)
            is_alike = overlap > _ALIKE * np.sqrt(power * (profiles**2 @ _RADII))
            spots = np.column_stack([chosen[1], chosen[0], -overlap / power])[is_alike]
            filters.add_profiles(image, spots.copy(), self.excess, self.unit / _SAMPLES)
        return np.maximum(self.sign * image, 0)

    def remains(self, places: Floats, photons: Floats) -> Mask:
        """Which of these spots, at (spots, 2), are only what is left of another's rings."""
        extent = (_RADII[np.abs(self.excess) >= self.contrast / 5].max() + 1) * self.unit
        pairs = scipy.spatial.KDTree(places).query_pairs(extent, output_type="ndarray")
        rival = np.zeros(len(photons))
        np.maximum.at(rival, pairs.ravel(), photons[pairs[:, ::-1].ravel()])
        return np.asarray(photons < _LEFT_OVER * min(self.contrast, 0.5) * rival)


def rings_of(images: Array, sign: float, width: float) -> Rings | None:
    """From a few frames in photons. None if no ring stands out."""
    circles, summits, wanted = [], [], 1 + _MOST_SPOTS // len(images)
    for image in sign * images:
        places, heights = (part[..., :_MOST_SPOTS] for part in _summits(image, width))
        blurred, at = scipy.ndimage.gaussian_filter(image, BLUR * width), places.round().astype(int)
        points = np.flatnonzero(judged(blurred[None], (0 * at[0], *at), width).prominence > NO_RIM)[
            :wanted
        ]
        bright = points[heights[points] > heights[points[:1]] / 2]
        circles.append(_circles(image, places[:, bright], width))
        summits.append(heights[bright])
    values = np.concatenate(circles)
    profiles = _profiles(values)
    height = profiles[:, :_SAMPLES].mean(axis=1)
    if (usable := height > 0).sum() < _FEWEST_SPOTS:
        return None
    scatter = robust_spread(values, axis=-1)
    shape, scatter = (np.median(p[usable] / height[usable, None], 0) for p in (profiles, scatter))
    own_width, gaussian = _best_gaussian(shape)
    excess = (shape - gaussian) * np.minimum(_REACH - _RADII, 1)
    if not (np.abs(excess) > _ALL_ROUND * scatter)[_CORE * _SAMPLES :].any():
        return None
    summit = float(np.median(np.concatenate(summits)))
    return Rings(sign, width, shape, own_width * width, excess, summit)


def _summits(image: Array, width: float) -> _Summits:
    """The peaks of a difference of Gaussians, each at the top of the parabola through it."""
    blurred = scipy.ndimage.gaussian_filter(image, BLUR * width)
    band = np.pad(blurred - scipy.ndimage.gaussian_filter(blurred, width), 1, "reflect")
    is_top = (band == scipy.ndimage.maximum_filter(band, 2 * round(width) + 1)) & (band > 0)
    row, column = np.argwhere(is_top[1:-1, 1:-1]).T + 1
    order = np.argsort(-band[row, column], kind="stable")
    row, column = row[order], column[order]
    top = band[row, column].astype(float)
    before = np.array([band[row - 1, column], band[row, column - 1]])
    after = np.array([band[row + 1, column], band[row, column + 1]])
    shift = (after - before) / (2 * (2 * top - before - after) + 1e-30)
    return _Summits(np.array([row, column]) - 1 + shift, top)


def _circles(image: Array, places: Floats, width: float) -> Floats:
    """(places, radii, directions)"""
    around = places[:, :, None, None] + width * _RADII[:, None] * DIRECTIONS[:, None, None]
    return np.asarray(scipy.ndimage.map_coordinates(image, around, float, order=3, mode="mirror"))


def _profiles(circles: Floats) -> Floats:
    """(places, radii), over the outermost. A neighbour lies in too few directions to move them."""
    level = np.median(circles, axis=-1)
    return np.asarray(level - level[:, -_SAMPLES:].mean(axis=1, keepdims=True))


def _best_gaussian(shape: Floats) -> tuple[float, Floats]:
    """Its width and its values, by least squares over the plane."""
    widths = np.geomspace(0.5, 2, 100)
    bells = np.exp(-((_RADII / widths[:, None]) ** 2) / 2)
    overlap, power = (bells * shape) @ _RADII, bells**2 @ _RADII
    best = np.argmax(overlap / np.sqrt(power))
    return float(widths[best]), overlap[best] / power[best] * bells[best]
