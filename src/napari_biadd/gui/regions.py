"""A region, from a Shapes or Labels layer."""

from collections.abc import Callable
from functools import cache
from typing import Any

import numpy as np
from napari.layers import Shapes
from skimage.measure import points_in_poly

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.regions.region import Region, laid_over
from napari_biadd.data.arrays import Array, Mask
from napari_biadd.data.tracks import Tracks
from napari_biadd.gui.geometry import into_layer

_LARGEST_MASK, _MOST_PICTURES = 4096, 20


def region_from_layer(
    layer: Any,
    tracks: Tracks,
    coordinates: Array,
    geometry: Callable[[int], dict],
    alignment: Alignment,
) -> Region:
    """`coordinates` are the points' in the video, and `geometry` takes those to the world."""
    ours = geometry(coordinates.shape[1])
    labels = _labels_at(layer, coordinates, ours)
    shape = np.clip(coordinates[:, -2:].max(axis=0) + 10, 1, _LARGEST_MASK).astype(int)
    pixels = np.indices(shape).reshape(2, -1).T
    # In 3D, its pictures are taken at the depth at which most of its points are.
    depth = np.median(coordinates[(labels != 0) | ~labels.any(), 1:-2], axis=0).round()

    @cache
    def picture_at(page: int) -> Array:
        lead = np.broadcast_to(np.r_[page, depth], (len(pixels), 1 + len(depth)))
        return _labels_at(layer, np.hstack([lead, pixels]), ours).reshape(shape)

    moves = not isinstance(layer, Shapes) and layer.ndim > 2
    return laid_over(picture_at, moves, tracks, alignment, labels, _MOST_PICTURES)


def mask_from_layer(layer: Any, shape: tuple[int, int], page: int, geometry: dict) -> Mask:
    """The pixels of one page that lie inside. `geometry` takes (page, row, column) to the world."""
    places = np.indices((1, *shape)).reshape(3, -1).T + np.array([page, 0, 0])
    return np.asarray(_labels_at(layer, places, geometry).reshape(shape) != 0)


def _labels_at(layer: Any, places: Array, geometry: dict) -> Array:
    own = into_layer(layer, places, geometry)
    return _in_shapes(layer, own[:, -2:]) if isinstance(layer, Shapes) else _in_labels(layer, own)


def _in_shapes(layer: Any, pixels: Array) -> Array:
    """Shapes count from 1, and hold in every frame, whichever they were drawn in."""
    labels = np.zeros(len(pixels), np.int32)
    for number, (corners, kind) in enumerate(
        zip(layer.data, layer.shape_type, strict=True), start=1
    ):
        corners = corners[:, -2:]
        if kind in ("line", "path"):
            continue
        if kind == "ellipse":
            angle = np.linspace(0, 2 * np.pi, 72, endpoint=False)[:, None]
            first, second = (corners[1] - corners[0]) / 2, (corners[3] - corners[0]) / 2
            corners = corners.mean(axis=0) + np.cos(angle) * first + np.sin(angle) * second
        near = np.flatnonzero(((pixels >= corners.min(0)) & (pixels <= corners.max(0))).all(axis=1))
        labels[near[points_in_poly(pixels[near], corners)]] = number
    return labels


def _in_labels(layer: Any, places: Array) -> Array:
    mask = np.asarray(layer.data[0] if layer.multiscale else layer.data)
    mask = mask.max(axis=tuple(range(mask.ndim - places.shape[1])))
    if mask.ndim > 2 and mask.any(axis=tuple(range(1, mask.ndim))).sum() == 1:
        mask, places = mask.max(axis=0), places[:, 1:]  # Painted in one frame, and meant for all.
    index = np.round(places.clip(-1, 2**30)).astype(np.int64)
    inside = ((index >= 0) & (index < mask.shape)).all(axis=1)
    labels = np.zeros(len(index), np.int32)
    labels[inside] = mask[tuple(index[inside].T)]
    return labels
