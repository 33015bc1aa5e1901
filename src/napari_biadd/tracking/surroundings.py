"""Whether a peak looks like the image of a point, against its own surroundings.

A point falls off in every direction, where a rim, a seam or a filament goes on in two. And it
towers over the ups and downs around it, where a grain of the cell is just one of many.
"""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array, Floats, Mask

BLUR = np.sqrt(0.5)
"""Widths, by which an image is blurred before it is judged. More would merge neighbours."""
_RADII = np.array([3.0, 4.5, 6.0, 8.0])
"""Widths. At the first, a spot has 5% of its height left."""
_ANGLES = np.arange(24) * 2 * np.pi / 24
DIRECTIONS = np.array([np.sin(_ANGLES), np.cos(_ANGLES)])
"""(2, directions): unit steps in row and column. The second half lies opposite the first."""
_RIDGE = 0.4
"""The share of its height that a point may keep on two opposite sides. Two equal neighbours, five
widths away, give 0.3. Where two filaments cross, it is 0.5."""
TOWERS = 12.0
"""Standard deviations of the surroundings. The highest grains of a mottled cell reach about 10."""
NO_RIM = 2.0
"""Likewise. A piece of a rim, with half of its surroundings dark, has about 1."""


class Peaks(NamedTuple):
    """(peaks,) each."""

    height: Floats
    """Over the nearest ring."""
    is_round: Mask
    prominence: Floats
    """Its height, in standard deviations of the surroundings. 0 if it isn't round."""


def judged(blurred: Array, places: tuple[Array, ...], width: float, sign: float = 1.0) -> Peaks:
    """The peaks at those indices of (frames, rows, columns). A `sign` of −1 is for dark ones."""
    offsets = width * _RADII[:, None] * DIRECTIONS[:, None]
    frame, *centre = (np.asarray(index)[:, None, None] for index in places)
    rows, columns = (np.rint(at + by).astype(int) for at, by in zip(centre, offsets, strict=True))
    inside_rows, inside_columns = (
        rows.clip(0, blurred.shape[1] - 1),
        columns.clip(0, blurred.shape[2] - 1),
    )
    rings = sign * blurred[frame, inside_rows, inside_columns]
    # Beyond the frame's edge, whatever lies opposite is taken to go on.
    inside = (rows == inside_rows) & (columns == inside_columns)
    rings = np.where(inside, rings, np.roll(rings, len(_ANGLES) // 2, axis=-1))
    one_side, other_side = np.split(rings, 2, axis=-1)
    level = np.quantile((one_side + other_side)[:, 0] / 2, 0.25, axis=-1)
    height = sign * blurred[places] - level
    ridge = np.minimum(one_side, other_side)[:, 0].max(axis=-1) - level
    # Other spots only add light, so the dark side alone is measured. A particle's own rings are
    # the same all round, and don't count.
    dips = np.maximum(np.median(rings, axis=-1, keepdims=True) - rings, 0)
    clutter = np.sqrt(2 * np.square(dips).mean(axis=(1, 2)))
    margin = np.minimum(places[1:], np.subtract(blurred.shape[1:], 1)[:, None] - places[1:])
    is_round = (ridge < _RIDGE * height) & (height > 0) & (margin.min(axis=0) >= width)
    return Peaks(height, is_round, is_round * height / np.maximum(clutter, 1e-3 * height + 1e-30))
