"""Check a mask against the tracks before it throws any away, and put it right where they show how.

Pixels are (row, column). Each track weighs the same, as one bound molecule can give more points
than a whole cell.
"""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.analysis.regions.region import labels_at, window_around
from napari_biadd.data.arrays import Array, Floats

_CLEARLY_DENSER = 3.0
"""A factor, by which the tracks must prefer one reading of a mask."""
_OUTLINE = 5
"""Pixels. No square of this size fits into a drawn line."""
_FAR = 512
"""Pixels from the tracks, beyond which the mask doesn't matter."""
_CENTRES = (1.0, 0.5, -0.5, -1.0)
"""Pixels, by which programs differ on where the first pixel has its centre."""
_NOTABLE = 0.02
"""A share of the points."""
_FEWEST_TRACKS = 20
"""Fewer don't show where the cell is."""
_MOST_BINS = 256
"""Along a side of the grid on which shifts are tried."""


class Cloud(NamedTuple):
    pixels: Floats
    """(points, 2)"""
    weights: Floats
    """(points,). Those of each track sum to 1."""

    def share_in(self, picture: Array) -> float:
        return float(np.average(labels_at(picture, self.pixels) != 0, weights=self.weights))

    def density_in(self, picture: Array) -> float:
        return self.share_in(picture) / max(int(np.count_nonzero(picture)), 1)


def filled(picture: Array, cloud: Cloud) -> Array | None:
    """The areas, if the picture holds their outlines. A rim in which the tracks crowd is meant."""
    box = window_around(cloud.pixels, _FAR)
    lines = picture[box] != 0
    if not lines.any() or scipy.ndimage.minimum_filter(lines, _OUTLINE, mode="constant").any():
        return None
    areas = picture.copy()
    for label in np.unique(picture[box][lines]):
        areas[box][scipy.ndimage.binary_fill_holes(picture[box] == label) & ~lines] = label
    enclosed = areas != picture
    is_a_rim = cloud.density_in(picture) > _CLEARLY_DENSER * cloud.density_in(enclosed)
    return None if is_a_rim or enclosed.sum() < lines.sum() else areas


def inverted(picture: Array, cloud: Cloud) -> Array | None:
    """The opposite, if the one label is the background: it frames the image, and has few tracks."""
    border = np.r_[picture[0], picture[-1], picture[:, 0], picture[:, -1]]
    if picture.max() != 1 or border.mean() < 0.75 or picture.all():
        return None
    holes = picture == 0
    is_in_holes = cloud.density_in(holes) > _CLEARLY_DENSER * cloud.density_in(picture)
    return holes.astype(np.uint8) if is_in_holes and cloud.share_in(holes) > 0.5 else None


def pixel_centre(picture: Array, cloud: Cloud, has_a_size: bool) -> float:
    """How much higher the tracks count than the mask does: the offset, if any, that halves the
    points which lie beyond the image, or else those outside its regions.
    """
    whole = np.broadcast_to(True, picture.shape)
    for wanted in (whole, picture)[not has_a_size :]:
        lost = {
            offset: 1 - np.mean(labels_at(wanted, cloud.pixels - offset) != 0)
            for offset in (0.0, *_CENTRES)
        }
        best = min(lost, key=lost.__getitem__)
        if lost[best] < min(lost[0] / 2, lost[0] - _NOTABLE):
            return best
    return 0.0


def better_shift(picture: Array, cloud: Cloud) -> tuple[Array, float] | None:
    """A shift of the mask that plainly fits the tracks better, and the share that it then holds.

    A mask may be meant to hold only some of the tracks, but then they fill it. So the shift must
    both take in most of them, and leave less of the mask empty.
    """
    if cloud.weights.sum() < _FEWEST_TRACKS or (share := cloud.share_in(picture)) > 0.8:
        return None
    low = np.minimum(np.quantile(cloud.pixels, 0.001, axis=0), 0)
    high = np.maximum(np.quantile(cloud.pixels, 0.999, axis=0), picture.shape)
    size = int((high - low).max() // _MOST_BINS) + 1
    axes = [
        np.arange(np.floor(start), stop + size, size) for start, stop in zip(low, high, strict=True)
    ]
    inside = labels_at(picture, np.stack(np.meshgrid(*axes, indexing="ij"), -1)) != 0
    edges = [np.r_[axis, axis[-1] + size] - size / 2 for axis in axes]
    tracks = np.histogramdd(cloud.pixels, edges, weights=cloud.weights / cloud.weights.sum())[0]
    # Smoothed over the usual distance between tracks, a tenth of their usual density is not empty.
    spacing = max(np.sqrt(inside.sum() / cloud.weights.sum()), 1)
    is_visited = scipy.ndimage.gaussian_filter(tracks, spacing) * inside.sum() > 0.1
    held, visited = (
        scipy.signal.correlate(one, 1.0 * inside) for one in (tracks, 1.0 * is_visited)
    )
    visited, unshifted = visited / max(inside.sum(), 1), tuple(np.array(inside.shape) - 1)
    best = np.unravel_index((held + visited).argmax(), held.shape)
    # The three limits leave a wide margin to real nuclei, with and without tracks around them.
    if held[best] > max(0.75, share + 0.15) and visited[best] > visited[unshifted] + 0.1:
        return np.subtract(best, unshifted) * size, float(held[best])
    return None
