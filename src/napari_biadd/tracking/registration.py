"""How far a cell has drifted between two pictures, and a picture moved by so much."""

import numpy as np
import scipy
import skimage

from napari_biadd.data.arrays import Array, Floats, Mask

_COARSEST = 4.0
"""Spot widths. Anything broader is lighting, which stays with the camera."""
_FINEST_SHIFT = 25
"""Parts of a pixel."""
_BRIGHTEST = 0.98
"""The quantile of the detail at which it is cut off, so that no bead decides."""


def shift_between(reference: Array, image: Array, width: float) -> Floats:
    """(rows, columns) by which the reference must move to lie over the image."""
    details = (_detail(one, width) for one in (image, reference))
    shift, _, _ = skimage.registration.phase_cross_correlation(
        *details, upsample_factor=_FINEST_SHIFT, normalization=None
    )
    return np.asarray(shift, float)


def moved(image: Array, shift: Floats, order: int = 3) -> Array:
    """With the edge's values where it has none."""
    if not shift.any():
        return image
    return np.asarray(scipy.ndimage.shift(image, shift, order=order, mode="nearest"))


def covered_after(shape: tuple[int, ...], shift: Floats) -> Mask:
    """The pixels over which a picture of that shape still lies."""
    if not shift.any():
        return np.broadcast_to(True, shape)
    rows, columns = (
        abs(np.arange(n) - by - (n - 1) / 2) <= n / 2 for n, by in zip(shape, shift, strict=True)
    )
    return np.asarray(np.outer(rows, columns))


def _detail(image: Array, width: float) -> Array:
    band = skimage.filters.difference_of_gaussians(image, width / 2, _COARSEST * width)
    limit = np.quantile(np.abs(band), _BRIGHTEST) + 1e-6
    # The correlation wraps around, and would join the opposite edges.
    return np.pad(band.clip(-limit, limit) + 1e-9, [(0, size // 4) for size in image.shape])
