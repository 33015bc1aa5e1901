"""The picture of the cell that all frames share, with no particle in it, however still."""

from typing import NamedTuple

import numpy as np
import scipy
import skimage

from napari_biadd.data.arrays import Array, Mask
from napari_biadd.tracking._kernels.patch import DARKEST
from napari_biadd.tracking.background import (
    CLIPPED,
    ROUNDS,
    SPACING,
    edge_error,
    outlined,
    smoothed,
)
from napari_biadd.tracking.frames import median_frame
from napari_biadd.tracking.surroundings import BLUR, DIRECTIONS, TOWERS, judged

_STILL_Z = 2.0
"""In one frame, from which a still spot is kept out of the picture: far under the threshold, as a
dim molecule that wanders a little leaves no more."""
_DIM_Z = 6.0
"""Below it, a spot is missed in many frames."""
_FOOTPRINT = 3.2
"""Widths, within which a still spot is cut out."""
_SHARPNESS = 1.48
"""Doubling the blur takes so many times more off a spot's height than doubling it again. That
ratio falls about as 1/width, and the broader a peak is, the more it must tower to be a spot."""
_WIDELY = 16.0
"""Spot widths. That takes in some fifty grains."""
_TEXTURE_Z, _OVER_A_TEXTURE = 0.8, 9.0
"""In one frame, from which there is a texture: the noise of five frames' mean has 0.6. And the
standard deviations of it that a spot needs, where its highest grains have up to 8."""
_FINE_SPACING = 2.0
"""Spot widths. The mean of many frames can follow a cell's hills this closely."""
_HILL = 3.0
"""Spot widths: the side of a square of pixels whose mean is as noisy as the hills are."""
_SEEN = 2.0
"""Frames in which a pixel must be free of spots for its own value to count."""
_REAL_DETAIL = 2.5
"""The power of the finer details, over that of their noise, from which they begin to be kept."""


class StillSpots(NamedTuple):
    covered: Mask
    """(rows, columns)"""
    grains: Mask
    """Likewise, for those that only just stand out from a texture."""


def first_picture(images: Array, sign: float, width: float) -> tuple[Array, StillSpots]:
    """From (frames, rows, columns) in photons, before any spot has been fitted."""
    # A pixel's dimmer frames, so that a molecule must stay for most of the video to show.
    frames = len(images)
    usual = sign * np.sort(sign * images, axis=0)[frames // 8 : frames // 2 + 1].mean(axis=0)
    still = _still_spots(usual, sign, width)
    usual = _filled(usual, still.covered)
    ground = outlined(usual, width)
    variance = np.maximum(usual, 1) * np.pi / 2 / frames  # About that of a median.
    return ground + _beyond_noise((usual - ground) * ~still.covered, variance, width), still


def better_picture(
    picture: Array, residuals: Array, weights: Array, still: Mask, sign: float, width: float
) -> Array:
    """The `residuals` are what each frame has beyond its background and its spots.

    They are (frames, rows, columns), as are the `weights`, which fall from 1 to 0 under spots.
    """
    details = residuals - [smoothed(frame, SPACING * width) for frame in residuals]
    # A spot that was missed in a few frames must not leave its ghost in all.
    usual, limit = median_frame(details), CLIPPED * np.sqrt(np.maximum(picture, 1))
    details = np.clip(details, usual - limit, usual + limit)
    # Where a molecule stays, the few frames in which it was missed must not speak for all.
    weights = weights * median_frame(weights)
    total = weights.sum(axis=0)
    mean = picture + (details * weights).sum(axis=0) / total
    # A dim molecule that never moves was missed in most frames, and shows again.
    hidden = (still & (total < _SEEN)) | _still_spots(mean, sign, width, _DIM_Z).covered
    mean, total = _filled(mean, hidden), np.where(hidden, 0, total) + 0.01
    hills, fine = outlined(mean, width), _FINE_SPACING * width
    for _ in range(ROUNDS):
        hills += smoothed((mean - hills) * total, fine) / smoothed(total, fine)
    variance = np.maximum(picture, 1) / (total + len(details) / 4)
    plain = smoothed(hills, SPACING * width)
    hills = plain + _beyond_noise(hills - plain, variance / (_HILL * width) ** 2, 2 * fine)
    return hills + _beyond_noise((mean - hills) * ~hidden, variance, width)


def _still_spots(picture: Array, sign: float, width: float, most: float = np.inf) -> StillSpots:
    """`most` is their highest z, in one frame."""
    ground = outlined(picture, width)
    blurred = scipy.ndimage.gaussian_filter(sign * (picture - ground), BLUR * width)
    # A spot of height h has a z of h·width·√(π/ground), and is ⅔ as high once blurred.
    z = 1.5 * blurred * width * np.sqrt(np.pi / np.maximum(ground, DARKEST))
    is_top = blurred == scipy.ndimage.maximum_filter(blurred, 3)
    peaks = np.nonzero(is_top & (z > _STILL_Z) & (z < most))
    covered, grains = np.zeros((2, *picture.shape), bool)
    if not len(peaks[0]):
        return StillSpots(covered, grains)
    prominence = judged(blurred[None], (0 * peaks[0], *peaks), width).prominence
    fine, middle, coarse = (
        scipy.ndimage.gaussian_filter(sign * picture, BLUR * width * factor)[peaks]
        for factor in (1, 2, 4)
    )
    breadth = _SHARPNESS * (middle - coarse) / np.maximum(fine - middle, 1e-9)
    # A dim molecule that wanders a little leaves a broad peak too, with as little light in all.
    # But so does a running median along a rim.
    is_dim = (z[peaks] * breadth**2 < 2 * _DIM_Z) & (3 * edge_error(ground) < blurred)[peaks]
    breadth = np.where(is_dim, 1, np.maximum(breadth, 1))
    is_spot = (prominence > TOWERS / 2 * breadth**2) & (fine > middle)
    # Among many grains, some have calm surroundings by chance. So a texture is also measured over a
    # wider area, by its dark side, since other spots only add light.
    texture = np.sqrt(2 * smoothed(np.minimum(blurred, 0) ** 2, _WIDELY * width).clip(0))[peaks]
    is_plain = texture * z[peaks] < _TEXTURE_Z * blurred[peaks]
    is_spot &= is_plain | (blurred[peaks] > _OVER_A_TEXTURE * texture)
    peaks = peaks[0][is_spot], peaks[1][is_spot]
    for centre in zip(*peaks, strict=True):
        # Airy's rings fade as the cube of the distance.
        radius = width * max(_FOOTPRINT, np.cbrt(z[centre]))
        covered[skimage.draw.disk(centre, radius, shape=picture.shape)] = True
    # Even without the other spots, a grain's surroundings vary by more than one frame's noise.
    alone = np.where(covered, 0, blurred)
    alone[peaks] = blurred[peaks]
    prominence = judged(alone[None], (0 * peaks[0], *peaks), width).prominence
    for centre in np.transpose(peaks)[prominence < np.minimum(2 * TOWERS, z[peaks])]:
        grains[skimage.draw.disk(tuple(centre), 2 * width, shape=picture.shape)] = True
    return StillSpots(covered, grains)


def _filled(picture: Array, holes: Mask) -> Array:
    """From the nearest pixel outside. A hole that an edge runs through is filled along that."""
    if holes.all() or not holes.any():
        return picture if not holes.any() else np.full_like(picture, np.median(picture))
    depth, nearest = scipy.ndimage.distance_transform_edt(holes, return_indices=True)
    filled, labels = picture[tuple(nearest)], scipy.ndimage.label(holes)[0]
    for label, box in enumerate(scipy.ndimage.find_objects(labels), start=1):
        values = filled[box][own := labels[box] == label]
        if np.ptp(values) > CLIPPED * np.sqrt(max(values.mean(), 1)):
            pixels = np.argwhere(own).T + np.array([[side.start] for side in box])
            filled[tuple(pixels)] = _along_the_edge(filled, holes, pixels, 2 * depth[box].max() + 2)
    return np.asarray(filled)


def _along_the_edge(picture: Array, holes: Mask, pixels: Array, reach: float) -> Array:
    """For (2, pixels) in a hole: between the ends of chords, in the direction where those agree."""
    distances = np.arange(1.0, 2 * reach)
    rays = pixels[:, None, :, None] + DIRECTIONS[:, :, None, None] * distances
    is_in = scipy.ndimage.map_coordinates(holes, rays, order=0, mode="nearest")
    length = distances[is_in.argmin(axis=-1)] + 0.5  # (directions, pixels)
    ends = pixels[:, None] + DIRECTIONS[..., None] * length
    values = scipy.ndimage.map_coordinates(picture, ends, order=1, mode="nearest")
    (ahead, behind), (near, far) = np.split(values, 2), np.split(length, 2)
    best = np.square(ahead - behind).sum(axis=1).argmin()
    return np.asarray((ahead * far + behind * near)[best] / (near + far)[best])


def _beyond_noise(detail: Array, variance: Array, width: float) -> Array:
    """Wiener's filter: details are kept where they are stronger than the noise would make them."""
    power = scipy.ndimage.gaussian_filter(detail**2 / variance, width)
    return np.asarray(detail * np.clip(1 - (_REAL_DETAIL / (power + 1e-9)) ** 2, 0, 1), np.float32)
