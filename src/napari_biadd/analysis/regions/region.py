"""A mask, laid over a file's tracks."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.outlines import cell_angles
from napari_biadd.data.arrays import Array, run_offsets
from napari_biadd.data.tracks import Tracks

MOST_PICTURES = 100
"""That are kept of a mask that moves. Each point still has the label of its own frame."""
_MOST_PIXELS = 50_000_000
_LONGEST_CELL = 500
"""Pixels, for a rod-shaped one."""


@dataclass(frozen=True, eq=False)
class Region:
    mask: Array
    """Labels on the video's pixels: (rows, columns), or (pictures, rows, columns) if it moves."""
    labels: Array
    """The label under each point."""
    angles: Array | None = None
    """See `outlines.cell_angles`."""
    places: Array | None = None
    """(points, 3): each one's picture, row and column. None in a study saved without them."""
    pages: tuple[int, ...] = (0,)
    """The video's first page that each picture stands for."""
    source: Path | None = None
    renumbered: tuple[tuple[int, int], ...] = ()
    """See `Mask`."""

    @property
    def pictures(self) -> Array:
        return self.mask.reshape(-1, *self.mask.shape[-2:])

    def picture_at(self, page: int) -> Array:
        return np.asarray(self.pictures[np.searchsorted(self.pages[1:], page, "right")])

    def leaving(self, tracks: Tracks) -> float:
        """The share of the steps from a label that end on label 0."""
        is_from_one = (self.labels[:-1] != 0) & (np.diff(tracks.track) == 0)
        return float((self.labels[1:][is_from_one] == 0).sum() / max(is_from_one.sum(), 1))

    def realigned(self, tracks: Tracks, alignment: Alignment) -> "Region":
        """The mask stays on the video, and the tracks move under it."""
        moved = laid_over(self.picture_at, len(self.pages) > 1, tracks, alignment)
        return replace(moved, source=self.source, renumbered=self.renumbered)

    def cropped(self) -> "Region":
        """To the part on which there are points."""
        if self.places is None or not (is_on_it := self.is_on_the_mask()).any():
            return self
        rows, columns = window_around(self.places[is_on_it, 1:], 0)
        places = self.places - [0, rows.start, columns.start]
        return replace(self, mask=self.mask[..., rows, columns], places=places)

    def is_on_the_mask(self) -> Array:
        """For each point."""
        assert self.places is not None
        return np.asarray(((self.places >= 0) & (self.places < self.pictures.shape)).all(axis=1))


def laid_over(
    picture_at: Callable[[int], Array],
    moves: bool,
    tracks: Tracks,
    alignment: Alignment,
    labels: Array | None = None,
    most: int = MOST_PICTURES,
) -> Region:
    """`picture_at` gives the labels of a page. Those of the points are read off, unless given."""
    pixels = np.round(alignment.pixels(tracks.positions).clip(-1, 2**30)).astype(np.int32)
    page = (tracks.frames - alignment.first_frame) * moves
    if labels is None:
        labels, order = np.zeros(len(page), np.int32), np.argsort(page, kind="stable")
        for rows in np.split(order, run_offsets(page[order])[1:-1]):
            labels[rows] = labels_at(picture_at(int(page[rows[0]])), pixels[rows])
    used = np.unique(page)
    most = min(most, max(_MOST_PIXELS // picture_at(int(used[0])).size, 1))
    stretches = np.array_split(used, min(len(used), most))
    pictures = np.array([picture_at(int(pages[len(pages) // 2])) for pages in stretches])
    pictures = pictures.astype(np.min_scalar_type(pictures.max()))
    if (pictures == pictures[0]).all():
        pictures, stretches = pictures[:1], stretches[:1]
    firsts = (0, *(int(pages[0]) for pages in stretches[1:]))
    which = np.searchsorted(firsts[1:], page, "right").astype(np.int32)
    angles = np.full(len(page), np.nan)
    for number, picture in enumerate(pictures):
        box = window_around(own := pixels[which == number], _LONGEST_CELL)
        if picture[box].size:
            corner = [side.start for side in box]
            angles[which == number] = cell_angles(picture[box], own - corner, alignment.swap)
    mask = pictures if len(pictures) > 1 else pictures[0]
    return Region(mask, labels, angles, np.column_stack([which, pixels]), firsts)


def labels_at(picture: Array, pixels: Array) -> Array:
    """Under pixels of the shape (..., 2), and 0 beyond its edges."""
    index = np.round(pixels.clip(-1, 2**30)).astype(np.int32)
    is_inside = np.asarray(((index >= 0) & (index < picture.shape)).all(axis=-1))
    row, column = np.moveaxis(index * is_inside[..., None], -1, 0)
    return np.asarray(picture[row, column] * is_inside)


def window_around(pixels: Array, margin: float) -> tuple[slice, ...]:
    """The part of a picture near these pixels. Work within it needs little memory."""
    low, high = (
        np.clip(end, 0, 2**30)
        for end in (pixels.min(axis=0) - margin, pixels.max(axis=0) + margin + 1)
    )
    return tuple(slice(int(start), int(stop)) for start, stop in zip(low, high, strict=True))
