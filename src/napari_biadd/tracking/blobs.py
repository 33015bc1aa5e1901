"""Whether a video's spots are bright or dark, and roughly how wide: by which blobs link.

A blob's difference of Gaussians peaks at its own scale (Lindeberg, Int. J. Comput. Vis. 30, 79,
1998). It may be a particle if it is round, and either comes and goes or stands out from its
surroundings. Noise and spikes give such blobs too, but they are not there in the next frame.
"""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats, Ints, Mask
from napari_biadd.tracking.surroundings import NO_RIM, TOWERS, judged

_WIDTHS = 0.8 * np.sqrt(2) ** np.arange(8)
"""Pixels. What is sharper than the first is a fault of one pixel, and no image of anything."""
_USUAL_WIDTH = 1.3
"""Pixels: a diffraction-limited spot on a camera that samples it well."""
_CLEAR = 5.0
"""The z from which a peak is surely no noise."""
_BRIGHTEST = 12.0
"""No blob counts with a higher z, so that a few bright lumps don't outvote many molecules."""
_STEP = 3.0
"""Widths, within which a blob of the next frame continues one."""
_UNLINKED = 0.1
"""What a blob is worth without a link. Fast molecules have none, and must still beat nothing."""
_CHANGING = 2.5
"""The factor within which a blob's change and its whole height agree, if it came with this frame.
A slow particle changes only at its flanks, and the ghost that it leaves has no height at all."""


class _Blobs(NamedTuple):
    """(blobs,) each."""

    frame: Ints
    row: Ints
    column: Ints
    scale: Ints
    """An index into `_WIDTHS`."""
    z: Floats


def sign_and_width(
    pairs: Array, usual: Array, dispersion: float, wanted: str
) -> tuple[float, float]:
    """`pairs` are frames in photons, each followed by the next. `usual` is the median frame."""
    pattern = usual - usual.mean()
    fading = np.einsum("tij,ij->t", pairs, pattern) / (np.square(pattern).sum() + 1e-30)
    scales = _WIDTHS[0] * np.sqrt(2) ** np.arange(-2, len(_WIDTHS) + 2)
    scales = scales[: max(5, (scales < min(usual.shape) / 3).sum())]
    whole, fixed = _scale_space(pairs, scales), _scale_space(pattern[None], scales)
    changes = whole - fading[:, None, None].astype(np.float32) * fixed
    signs = {"auto": (1.0, -1.0), "bright": (1.0,), "dark": (-1.0,)}[wanted]
    best = (0.0, signs[0], _USUAL_WIDTH)
    for sign in signs:
        blobs = _particles(sign * whole, sign * changes, dispersion * whole[2])
        worth = np.minimum(blobs.z, _BRIGHTEST) ** 2 * (_UNLINKED + _links(blobs, usual.shape))
        support = np.bincount(blobs.scale, worth, len(_WIDTHS)).clip(0)
        # A width between two of those tried gives blobs at both.
        with_neighbours = np.convolve(support, [0.5, 1, 0.5], "same")
        if (top := with_neighbours.max()) > best[0]:
            near = np.abs(np.arange(len(_WIDTHS)) - with_neighbours.argmax()) <= 1
            best = (top, sign, np.exp(np.average(np.log(_WIDTHS[near]), weights=support[near])))
    return best[1], float(best[2])


def _scale_space(images: Array, scales: Floats) -> Array:
    """(scales, frames, rows, columns). Each blur adds to the one before."""
    blurred = [images]
    for more in np.sqrt(np.diff(scales**2, prepend=0)):
        start, by = (images, scales[len(blurred) - 1]) if more < 1 else (blurred[-1], more)
        blurred.append(scipy.ndimage.gaussian_filter(start, by, truncate=3, axes=(1, 2)))
    return np.array(blurred[1:])


def _particles(whole: Array, changes: Array, light: Array) -> _Blobs:
    """The bright blobs of both scale spaces that may be particles. `light` sets the noise."""
    found = []
    for space in (whole, changes):
        bands = space[:-2] - space[2:]
        for scale, width in enumerate(_WIDTHS[: len(bands) - 2]):
            band = bands[scale + 1]
            # The noise of such a band is √(0.9/4π)/width of a pixel's.
            z = band * width / np.sqrt(np.maximum(light, 1) * 0.9 / (4 * np.pi))
            places = _summits(bands[scale : scale + 3], z > _CLEAR)
            peaks = judged(whole[scale + 1], places, width)
            if space is whole:
                kept = peaks.prominence > TOWERS
            else:
                height = whole[scale + 1][places] - whole[scale + 3][places]
                change = band[places]
                kept = (height < _CHANGING * change) & (change < _CHANGING * height)
                kept &= peaks.prominence > NO_RIM
            found.append([part[kept] for part in (*places, np.full(len(kept), scale), z[places])])
    return _Blobs(*map(np.concatenate, zip(*found, strict=True)))


def _summits(bands: Array, eligible: Mask) -> tuple[Array, ...]:
    """Where the middle one of three bands is higher than all around it, in place and in scale."""
    frame, row, column = np.nonzero(eligible & (bands[1] >= bands[0]) & (bands[1] >= bands[2]))
    last_row, last_column = np.subtract(eligible.shape[1:], 1)
    for down, across in np.ndindex(3, 3):
        beside = (row + down - 1).clip(0, last_row), (column + across - 1).clip(0, last_column)
        higher = bands[1, frame, row, column] >= bands[:, frame, *beside].max(axis=0)
        frame, row, column = frame[higher], row[higher], column[higher]
    return frame, row, column


def _links(blobs: _Blobs, shape: tuple[int, ...]) -> Floats:
    """1 for a blob with a partner in the other frame of its pair, less the chance of that.

    The chance is judged by turning that frame upside down.
    """
    if not len(blobs.z):
        return np.empty(0)
    reach = _STEP * _WIDTHS[blobs.scale]

    def places(frame: Ints, row: Ints, column: Ints) -> Floats:
        return np.column_stack([frame * 2 * reach.max(), row, column])

    links = np.zeros(len(reach))
    turned = (shape[0] - 1 - blobs.row, shape[1] - 1 - blobs.column)
    for scale in np.unique(blobs.scale):
        alike, own = np.abs(blobs.scale - scale) <= 1, blobs.scale == scale
        tree = scipy.spatial.KDTree(places(*blobs[:3])[alike])
        for worth, place in ((1, blobs[1:3]), (-1, turned)):
            links[own] += worth * (tree.query(places(blobs.frame ^ 1, *place)[own])[0] < reach[own])
    return links
