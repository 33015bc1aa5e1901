"""Whether a video's spots are bright or dark, and roughly how wide: by which blobs link.

A blob's difference of Gaussians peaks at its own scale (Lindeberg, Int. J. Comput. Vis. 30, 79,
1998). It may be a particle if it is round, and either comes and goes or stands out from its
surroundings. Noise and spikes give such blobs too, but they are not there in the next frame.
"""

from typing import NamedTuple

import numpy as np
import scipy
import skimage

from napari_biadd.data.arrays import Array, Floats, Ints
from napari_biadd.data.threads import CORES
from napari_biadd.tracking.surroundings import NO_RIM, TOWERS, judged

_WIDTHS = 0.8 * np.sqrt(2) ** np.arange(8)
"""Pixels. What is sharper than the first is a fault of one pixel, and no image of anything."""
_USUAL_WIDTH = 1.3
"""Pixels: a diffraction-limited spot on a camera that samples it well."""
_WINDOW = 600
"""Pixels a side. All the scales of a larger one would take too much memory."""
_CLEAR = 5.0
"""The z from which a peak is surely no noise."""
_BRIGHTEST = 12.0
"""No blob counts with a higher z, so that a few bright lumps don't outvote many molecules."""
_STEP = 3.0
"""Widths, within which a blob of the next frame continues one."""
_UNLINKED = 0.1
"""What a blob is worth without a link. Fast molecules have none, and must still beat nothing."""
_IF_DARK = 0.6
"""What a dark blob is worth beside a bright one, as most videos are of fluorescence."""
_LEAST_SUPPORT = 4 * _CLEAR**2
"""Two pairs of linked blobs. With less, the spots are dim, and taken to be of the usual kind."""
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
    window = _liveliest(pairs[0])
    pairs, usual = pairs[:, *window], usual[window]
    pattern = usual - usual.mean()
    fading = np.einsum("tij,ij->t", pairs, pattern) / (np.square(pattern).sum() + 1e-30)
    scales = _WIDTHS[0] * np.sqrt(2) ** np.arange(-2, len(_WIDTHS) + 2)
    scales = scales[: max(5, (scales < min(usual.shape) / 3).sum())]
    space = _scale_space(np.concatenate([pairs, pattern[None]]), scales)
    bands = space[:-2] - space[2:]
    whole = bands[:, :-1]
    changes = whole - fading[:, None, None].astype(np.float32) * bands[:, -1:]
    # The noise of a band is √(0.9/4π)/width of a pixel's.
    noise = np.sqrt(np.maximum(dispersion * space[2, :-1], 1) * np.float32(0.9 / (4 * np.pi)))
    signs = {"auto": (1.0, -1.0), "bright": (1.0,), "dark": (-1.0,)}[wanted]
    best = (_LEAST_SUPPORT, signs[0], _USUAL_WIDTH)
    for sign in signs:
        blobs = _particles(space[:, :-1], whole, changes, noise, sign)
        worth = np.minimum(blobs.z, _BRIGHTEST) ** 2 * (1 if sign == signs[0] else _IF_DARK)
        alone, linked = (
            np.bincount(blobs.scale, worth * share, len(_WIDTHS))
            for share in (_UNLINKED, _links(blobs, usual.shape))
        )
        support = alone + linked.clip(0)
        # A width between two of those tried gives blobs at both.
        with_neighbours = np.convolve(support, [0.5, 1, 0.5], "same")
        if (top := with_neighbours.max()) > best[0]:
            near = np.abs(np.arange(len(_WIDTHS)) - with_neighbours.argmax()) <= 1
            best = (top, sign, np.exp(np.average(np.log(_WIDTHS[near]), weights=support[near])))
    return best[1], float(best[2])


def _liveliest(image: Array) -> tuple[slice, ...]:
    """The window in which the frame is least smooth at the scale of a spot."""
    if max(image.shape) <= _WINDOW:
        return slice(None), slice(None)
    detail = np.abs(skimage.filters.difference_of_gaussians(np.sqrt(image), _USUAL_WIDTH))
    clear = (detail > np.quantile(detail[::4, ::4], 0.999)).astype(np.float32)
    centre = np.unravel_index(
        scipy.ndimage.uniform_filter(clear, _WINDOW, mode="constant").argmax(), image.shape
    )
    starts = np.clip(
        np.subtract(centre, _WINDOW // 2), 0, np.subtract(image.shape, _WINDOW).clip(0)
    )
    return tuple(slice(start, start + _WINDOW) for start in starts)


def _scale_space(images: Array, scales: Floats) -> Array:
    """(scales, frames, rows, columns): blurred by each, with the frames' edges mirrored."""
    rows, columns = (np.pi * np.arange(size, dtype=np.float32) / size for size in images.shape[1:])
    waves, square = scipy.fft.dctn(images, axes=(1, 2)), rows[:, None] ** 2 + columns**2
    damping = np.exp(-square * np.square(scales[:, None, None], dtype=np.float32) / 2)
    return np.asarray(scipy.fft.idctn(waves * damping[:, None], axes=(2, 3), workers=CORES))


def _particles(blurred: Array, whole: Array, changes: Array, noise: Array, sign: float) -> _Blobs:
    """The blobs that may be particles, in the bands of the frames and in those of their changes."""
    found = []
    for bands in (whole, changes):
        for scale, width in enumerate(_WIDTHS[: len(bands) - 2]):
            places = _summits(bands[scale : scale + 3], noise * np.float32(_CLEAR / width), sign)
            prominence = judged(blurred[scale + 1], places, width, sign).prominence
            height, own = (sign * part[scale + 1][places] for part in (whole, bands))
            if bands is whole:
                kept = prominence > TOWERS
            else:
                kept = (
                    (prominence > NO_RIM) & (height < _CHANGING * own) & (own < _CHANGING * height)
                )
            z = own * width / noise[places]
            found.append([part[kept] for part in (*places, np.full(len(kept), scale), z)])
    return _Blobs(*map(np.concatenate, zip(*found, strict=True)))


def _summits(bands: Array, floor: Array, sign: float) -> tuple[Array, ...]:
    """Where the middle one of three bands beats the floor and all around it, in place and scale."""
    middle, above = bands[1], np.greater if sign > 0 else np.less
    eligible = above(middle, sign * floor) & above(middle, bands[0]) & above(middle, bands[2])
    frame, row, column = np.unravel_index(np.flatnonzero(eligible), eligible.shape)
    last_row, last_column = np.subtract(eligible.shape[1:], 1)
    for down, across in np.ndindex(3, 3):
        beside = (row + down - 1).clip(0, last_row), (column + across - 1).clip(0, last_column)
        kept = ~above(bands[:, frame, *beside], middle[frame, row, column]).any(axis=0)
        frame, row, column = frame[kept], row[kept], column[kept]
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
