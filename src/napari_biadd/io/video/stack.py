"""A video as every format's reader gives it."""

from collections.abc import Callable
from dataclasses import dataclass
from math import prod
from pathlib import Path
from typing import Any, NamedTuple
from uuid import uuid4

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.units import Acquisition
from napari_biadd.io.video.scales import Claims, believed, positive

_TINT = 0.03
"""Of a picture's range. Compression leaves the colours of a grey one this far apart."""


@dataclass(frozen=True, eq=False)
class Video:
    path: Path
    channels: list[Any]
    """Lazy arrays of (t, y, x) or (t, z, y, x)."""
    calibration: Acquisition
    slice_spacing: float | None = None
    """µm between the planes of a stack."""
    warnings: tuple[str, ...] = ()
    files: tuple[Path, ...] = ()
    """All that hold its frames, in their order."""

    @property
    def frames(self) -> int:
        return len(self.channels[0])


class Stack(NamedTuple):
    array: Any
    axes: str
    files: tuple[Path, ...] = ()
    """Where it lies in several."""


def video_of(path: Path, stack: Stack, claims: Claims, notes: list[str]) -> Video:
    channels, calibration = split_channels(stack.array, stack.axes), believed(claims, notes)
    files = tuple(file.absolute() for file in stack.files or (path,))
    return Video(
        path.absolute(), channels, calibration, positive(claims.depth), tuple(notes), files
    )


def is_grey(channels: list[Any]) -> bool:
    """Whether they all show the same, in the first, the middle and the last frame."""
    for page in (0, len(channels[0]) // 2, -1):
        planes = np.array([channel[page] for channel in channels], float)
        if not np.quantile(np.ptp(planes, axis=0), 0.9999) <= _TINT * np.ptp(planes):
            return False
    return True


def lazy_stack(
    read_page: Callable[[int], Array], outer: tuple[int, ...], page: tuple[int, ...], dtype: Any
) -> Any:
    """An array of (*outer, *page), whose pages are read by number when they are shown."""
    import dask.array as da

    stack = da.arange(prod(outer), chunks=1).map_blocks(
        lambda number: np.reshape(read_page(int(number.item())), (1, *page)),
        name=f"biadd-pages-{uuid4().hex}",
        chunks=(1, *page),
        new_axis=range(1, len(page) + 1),
        meta=np.empty((0,) * (len(page) + 1), dtype),
    )
    return stack if len(outer) == 1 else stack.reshape(*outer, *page)


def by_pages(array: Any) -> Any:
    """As a lazy array. Dask itself would copy a memory map whole."""
    return lazy_stack(
        lambda page: np.asarray(array[page]), array.shape[:1], array.shape[1:], array.dtype
    )


def split_channels(stack: Any, axes: str) -> list[Any]:
    """Split off the channels. Of the other axes time is first, whatever its label."""
    keep = [size > 1 or axis in "YX" for size, axis in zip(stack.shape, axes, strict=True)]
    stack = stack[tuple(slice(None) if kept else 0 for kept in keep)]
    axes = "".join(axis for axis, kept in zip(axes, keep, strict=True) if kept)
    outer = [place for place, axis in enumerate(axes) if axis not in "YX"]
    colour = [p for p in outer if axes[p] in "CS" and stack.shape[p] <= 8]
    rest = sorted((p for p in outer if p not in colour), key=lambda p: (axes[p] != "T", p))
    if len(rest) == 2 and axes[rest[1]] != "Z" and stack.shape[rest[1]] <= 4:
        colour.append(rest.pop())  # A short axis without a label is channels.
    colour, rest = colour + rest[2:], rest[:2]
    stack = stack.transpose([*colour, *rest, axes.index("Y"), axes.index("X")])
    channels = [stack[index] for index in np.ndindex(stack.shape[: len(colour)])]
    return channels if rest else [channel[None] for channel in channels]
