"""A label image, a stack of them, or ImageJ's ROIs, as labels on the video's pixels."""

import re
from dataclasses import dataclass, field
from functools import cached_property, lru_cache
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.video import open_video

NO_MASK = Path("none")
MASK_SUFFIXES = (".roi", ".zip", ".tif", ".tiff", ".png")
"""Of two masks for one file, the one with the later ending is taken."""
MASK_WORD = re.compile(
    r"(?:[-_. ]cp)?[-_. ]?masks?$|^masks?[-_. ]|(?:^|[-_. ])(?:labels|seg|rois?|roiset"
    r"|(?:simple[ _])?segmentation|object[ _](?:identities|predictions))$",
    re.I,
)
"""In the stem of a mask's name. They are the endings of Cellpose, ilastik and Fiji."""
MOST_PIXELS = 10_000**2
_SEGMENT_IT = "Segment it first, so that each region has one whole number and the rest has 0."
_WHITE = (255, 65535)
_FEWEST_GREYS = 6
"""Fewer values are classes, such as nucleus and condensate, and each may come in many pieces."""
_SOFT_EDGE = 6
"""Pixels. Enlarging a mask by interpolation smears its edge over no more."""


def is_named_a_mask(path: Path) -> bool:
    ending = path.suffix.lower()
    word = MASK_WORD.search(path.stem)
    # A picture called cell_roi is a cropped video, and an archive of any other name holds tracks.
    is_of_its_kind = word and ("roi" in word[0].lower()) == (ending == ".zip")
    return ending == ".roi" or (ending in MASK_SUFFIXES and bool(is_of_its_kind))


def has_a_size(path: Path | None) -> bool:
    """Whether the edges of this mask are those of the video. ROIs don't record them."""
    return not path or path.suffix.lower() not in (".roi", ".zip")


@dataclass(frozen=True, eq=False)
class Mask:
    name: str
    """For messages."""
    pages: Any
    """(pages, rows, columns), perhaps lazy. They are read one at a time."""
    pixel_size: float | None = None
    path: Path | None = None
    notes: dict[str, None] = field(default_factory=dict)
    """What was done to the pages that have been read."""

    @property
    def moves(self) -> bool:
        """A stack that was painted in one frame is meant for all."""
        return len(self._numbers) > 1

    @property
    def renumbered(self) -> tuple[tuple[int, int], ...]:
        """Each label that some page gives to an object, with the other label that it is read as."""
        pairs = (pair for both in self._numbers.values() for pair in both.T.tolist())
        return tuple(sorted({(own, used) for own, used in pairs if own != used}))

    def page(self, number: int) -> Array:
        """Each object keeps its label from page to page."""
        if not self.moves:
            return self._labels(next(iter(self._numbers), 0))
        labels = self._labels(number)
        old, new = self._numbers.get(number, np.zeros((2, 1), np.int32))
        return np.asarray(new[np.searchsorted(old, labels)])

    @cached_property
    def _numbers(self) -> dict[int, Array]:
        """By each page that isn't empty: its own labels, above those that they stand for."""
        if len(self.pages) == 1:
            return {}
        numbers: dict[int, Array] = {}
        before, highest = None, 0
        for number in range(len(self.pages)):
            if (labels := self._labels(number)).any():
                old, place = np.unique(labels, return_inverse=True)
                new = old if before is None else _followed(old, place, before, highest)
                numbers[number], before = np.array([old, new], np.int32), new[place]
                highest = max(highest, int(new.max()))
                if (new != old).any():
                    self.notes[
                        f"The labels of {self.name} change from frame to frame. Each object was "
                        "followed by its overlap, and keeps its first one."
                    ] = None
        return numbers

    @lru_cache(maxsize=1)  # noqa: B019 (a still mask is asked for again and again)
    def _labels(self, number: int) -> Array:
        with damage_explained(self.path or Path(self.name), "a mask"):
            values = np.asarray(self.pages[number])
        where = self.name + f", image {number + 1}," * (len(self.pages) > 1)
        if values.dtype.kind == "f":  # Fiji can set the background to NaN.
            values = np.nan_to_num(values, nan=0, posinf=-1, neginf=-1)
        is_whole = values.dtype.kind in "biu" or (
            values.dtype.kind == "f" and not (values % 1).any()
        )
        if not (is_whole and 0 <= values.min() <= values.max() < 2**31 - 1):
            raise BiaddError(
                f"{where} holds negative or fractional values, so it is no mask. {_SEGMENT_IT}"
            )
        labels = values.astype(np.min_scalar_type(top := int(values.max())))
        is_between = (labels > 0) & (labels < top)
        if not is_between.any():
            return labels // top if top in _WHITE else labels
        if _is_a_soft_edge(labels, is_between):
            self.notes[f"{self.name} has a soft edge, which was cut at half its height."] = None
            return (labels > top / 2).astype(np.uint8)
        if _is_a_picture(labels):
            raise BiaddError(
                f"{where} looks like a picture of the cell, and not like a mask. {_SEGMENT_IT}"
            )
        return labels


def _followed(labels: Array, place: Array, before: Array, highest: int) -> Array:
    """For each of `labels`, the label in the picture `before` that it overlaps best, one to one.

    `place` is the picture, as indices into `labels`. A new object keeps its label if that is free.
    """
    earlier, was = np.unique(before, return_inverse=True)
    pairs, shared = np.unique(place * len(earlier) + was, return_counts=True)
    now, then = np.divmod(pairs, len(earlier))
    union = np.bincount(place.ravel())[now] + np.bincount(was.ravel())[then] - shared
    new, taken = np.zeros(len(labels), np.int32), {0}
    for pair in np.argsort(-shared / union, kind="stable"):
        if labels[now[pair]] and not new[now[pair]] and earlier[then[pair]] not in taken:
            new[now[pair]] = earlier[then[pair]]
            taken.add(int(earlier[then[pair]]))
    is_new, unused = (new == 0) & (labels > 0), max(highest, int(labels.max())) + 1
    fresh = np.where(np.isin(labels, list(taken)), unused + np.arange(len(labels)), labels)
    return np.where(is_new, fresh, new)


def _is_a_soft_edge(labels: Array, is_between: Array) -> bool:
    """Whether its middling values are a ramp between 0 and the top, rather than objects."""
    if len(np.unique(labels[is_between])) < 3:
        return False
    size, top = 2 * _SOFT_EDGE + 1, labels.max()
    is_near = scipy.ndimage.maximum_filter(labels, size) == top
    is_near &= scipy.ndimage.minimum_filter(labels, size) == 0
    return bool(is_near[is_between].mean() > 0.9 and top > len(np.unique(labels[is_between])) + 1)


def _is_a_picture(labels: Array) -> bool:
    """Each object of a mask is in one piece, but each grey of a picture is in many."""
    from skimage.measure import label

    every = 1 + max(labels.shape) // 2048  # Enough to see it, in little memory.
    greys = len(np.unique(labels[::every, ::every]))
    return bool(greys >= _FEWEST_GREYS and label(labels[::every, ::every]).max() > 2 * greys)


def read_mask(source: Path | Array) -> Mask:
    if not isinstance(source, Path):
        return Mask("The mask", _as_pages("The mask", np.asarray(source)))
    name, ending, path = source.name, source.suffix.lower(), source.absolute()
    if ending not in MASK_SUFFIXES:
        raise BiaddError(f"{source} is no mask. Save it as a TIFF, a PNG or ImageJ's ROIs.")
    if not has_a_size(source) and source.is_file():
        return Mask(name, _from_rois(source)[None], path=path)
    if ending == ".png" and source.is_file():
        return Mask(name, _as_pages(name, _grey(source, _from_png(source))), path=path)
    video = open_video(source)
    _as_pages(name, video.channels[0])
    return Mask(name, _grey(source, video.channels), video.calibration.pixel_size, path)


def _from_png(path: Path) -> list[Array]:
    """Its channels. The places in a palette are labels, which its colours would hide."""
    from PIL import Image

    with damage_explained(path, "a PNG picture"), Image.open(path) as image:
        _check_size(path.name, image.size)
        values, has_alpha = np.atleast_3d(np.asarray(image)), image.mode.endswith("A")
    channels = list(np.moveaxis(values, -1, 0))
    return channels[:1] * 2 + channels if has_alpha and len(channels) == 2 else channels


def _grey(path: Path, channels: list[Any]) -> Any:
    """A fourth channel is the opacity. What is transparent lies outside."""
    first, *others = channels
    opacity = others.pop() if len(channels) == 4 else None
    if any(not np.array_equal(first, other) for other in others):
        raise BiaddError(
            f"{path.name} has several colours or channels. Save the labels alone, as a grey image."
        )
    if opacity is None or opacity.min() == opacity.max():
        return first
    is_opaque = opacity > opacity.max() / 2
    return first * is_opaque if np.any(first * is_opaque) else is_opaque


def _from_rois(path: Path) -> Array:
    """They count from 1, as in the ROI Manager. A smaller one lies over a larger one."""
    import roifile
    from skimage.draw import polygon2mask

    with damage_explained(path, "ImageJ's ROIs"):
        rois = roifile.roiread(path)
        rois = rois if isinstance(rois, list) else [rois]
        # ImageJ's pixels have their centres at 0.5.
        outlines = [[xy[:, ::-1] - 0.5 for xy in roi.coordinates(multi=True)] for roi in rois]
    areas = ("POLYGON", "RECT", "OVAL", "FREEHAND", "TRACED")
    if not rois or any(roi.roitype.name not in areas for roi in rois):
        raise BiaddError(f"{path.name} holds lines or points. Keep only ROIs that enclose an area.")
    shape = np.max([part.max(axis=0) for parts in outlines for part in parts], axis=0).clip(0) + 2
    _check_size(path.name, shape)
    labels, pieces = np.zeros(shape.astype(int), np.min_scalar_type(len(rois))), []
    for number, parts in enumerate(outlines, start=1):
        low = np.vstack(parts).min(axis=0).clip(0).astype(int)
        box = np.vstack(parts).max(axis=0).clip(0).astype(int) + 2 - low
        # A composite ROI has its holes where two of its outlines overlap.
        inside = np.logical_xor.reduce([polygon2mask(box, part - low) for part in parts])
        pieces.append((number, tuple((np.argwhere(inside) + low).T)))
    for number, pixels in sorted(pieces, key=lambda piece: -len(piece[1][0])):
        labels[pixels] = number
    if any(len(at[0]) > 2 * (labels[at] == number).sum() for number, at in pieces) and (
        len({roi.position or roi.t_position for roi in rois} - {0}) > 2
    ):
        raise BiaddError(
            f"{path.name} outlines one place in several frames. Save those as a stack of masks."
        )
    return labels


def _check_size(name: str, shape: Any) -> None:
    if float(shape[-2]) * float(shape[-1]) > MOST_PIXELS:
        raise BiaddError(
            f"{name} is over the limit of {MOST_PIXELS:,} pixels. Crop it to the video."
        )


def _as_pages(name: str, pages: Any) -> Any:
    if pages.ndim not in (2, 3) or not pages.size:
        raise BiaddError(
            f"{name} has the shape {pages.shape}. Give one image, or one for each frame. "
            "Project a mask in 3D along z first."
        )
    _check_size(name, pages.shape)
    return pages if pages.ndim == 3 else pages[None]
