"""A label image, or a stack of them. Pages are read only when they are asked for."""

import re
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.readers.failures import damage_explained
from napari_biadd.readers.video import open_video

MASK_SUFFIXES = (".tif", ".tiff", ".png")
MASK_WORD = re.compile(r"(?:[-_. ]cp)?[-_. ]?masks?$|^masks?[-_. ]", re.I)
"""In the stem of a mask's name. Cellpose ends its own in _cp_masks."""
_SEGMENT_IT = "Segment it first, so that each region has one whole number and the rest has 0."
_ROUGHEST = 0.5
"""The share of labelled pixels that differ from the next one. In a photograph, nearly all do."""


def is_named_a_mask(path: Path) -> bool:
    return path.suffix.lower() in MASK_SUFFIXES and bool(MASK_WORD.search(path.stem))


@dataclass(frozen=True, eq=False)
class Mask:
    name: str
    """For messages."""
    pages: Any
    """(pages, rows, columns), perhaps lazy."""
    pixel_size: float | None = None
    path: Path | None = None

    @lru_cache(maxsize=1)  # noqa: B019 (one page is small, and a still mask is asked for twice)
    def page(self, number: int) -> Array:
        with damage_explained(self.path or Path(self.name), "a mask"):
            values = np.asarray(self.pages[number])
        where = self.name + f", image {number + 1}," * (len(self.pages) > 1)
        if (
            values.dtype.kind not in "biuf"
            or not (
                (values >= 0) & (values < 2**31 - 1) & (values == np.round(values.astype(float)))
            ).all()
        ):
            raise BiaddError(
                f"{where} holds negative or fractional values, so it is no mask. {_SEGMENT_IT}"
            )
        labels = values.astype(np.int32)
        inside = (labels[:, 1:] > 0) & (labels[:, :-1] > 0)
        if inside.sum() > 100 and (np.diff(labels)[inside] != 0).mean() > _ROUGHEST:
            raise BiaddError(
                f"{where} looks like a picture of the cell, and not like a mask. {_SEGMENT_IT}"
            )
        return labels


def read_mask(source: Path | Array) -> Mask:
    if not isinstance(source, Path):
        return _checked(Mask("The mask", np.asarray(source)))
    if source.suffix.lower() == ".png" and source.is_file():
        return _checked(Mask(source.name, _from_png(source), path=source.absolute()))
    if source.suffix.lower() not in MASK_SUFFIXES:
        raise BiaddError(f"{source} is no label image. Save the mask as a TIFF or a PNG.")
    video = open_video(source)
    first, *others = video.channels
    if any(not np.array_equal(first[0], other[0]) for other in others):
        raise _has_colours(source)
    return _checked(Mask(source.name, first, video.calibration.pixel_size, source.absolute()))


def _from_png(path: Path) -> Array:
    """The places in a palette are labels, which its colours would hide."""
    from PIL import Image

    with damage_explained(path, "a PNG picture"), Image.open(path) as image:
        values = np.asarray(image)
    colours = values.reshape(*values.shape[:2], -1)[..., : 3 if values.shape[2:] > (2,) else 1]
    if (colours != colours[..., :1]).any():
        raise _has_colours(path)
    return colours[..., 0]


def _has_colours(path: Path) -> BiaddError:
    return BiaddError(
        f"{path.name} has several colours or channels. Save the labels alone, as a grey image."
    )


def _checked(mask: Mask) -> Mask:
    if mask.pages.ndim not in (2, 3) or not mask.pages.size:
        raise BiaddError(
            f"{mask.name} has the shape {mask.pages.shape}. Give one image, or one for each frame. "
            "Project a mask in 3D along z first."
        )
    pages = mask.pages if mask.pages.ndim == 3 else mask.pages[None]
    return Mask(mask.name, pages, mask.pixel_size, mask.path)
