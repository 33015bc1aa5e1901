"""Open a TIFF of any size at once: pages are read only when they are shown."""

import json
import logging
import re
import struct
import threading
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import frames_missing
from napari_biadd.io.video.micromanager import index_of, read_acquisition
from napari_biadd.io.video.stack import Stack, Video, by_pages, lazy_stack, video_of
from napari_biadd.io.video.tiff_scales import claims_of, recorded_times

# What tifffile would print about a damaged file is said in our own errors.
logging.getLogger("tifffile").addHandler(logging.NullHandler())


def open_tiff(path: Path) -> Video:
    import tifffile

    notes: list[str] = []
    with tifffile.TiffFile(path) as tiff:
        if "<!ENTITY" in tiff.pages.first.description:
            raise BiaddError(
                f"{path} declares XML entities, which are never expanded. Save it again."
            )
        if len(index_of(tiff)):
            stack, claims = read_acquisition(path, tiff, notes)
        else:
            stack, image = _stack(path, tiff, notes)
            claims = claims_of(tiff, image)
            if tiff.is_ndtiff and stack.axes == "TYX":  # Each of its files has a stretch of it.
                claims.times = recorded_times(lambda n: tiff.pages[n].aspage(), len(tiff.pages))
    return video_of(path, stack, claims, notes)


class _Pages:
    """Reads pages by number. It holds the file open for as long as its arrays live."""

    def __init__(self, path: Path, series: int | None) -> None:
        self._path, self._series, self._lock = path, series, threading.Lock()
        self._tiff: Any = None
        self._handles: set[Any] = set()

    def __call__(self, number: int) -> Array:
        import tifffile

        with self._lock:
            self._tiff = self._tiff or tifffile.TiffFile(self._path)
            if self._series is not None:  # tifffile closes the other files of a movie.
                handle = self._tiff.series[self._series].pages[number].parent.filehandle
                handle.open()
                self._handles.add(handle)
            return np.asarray(self._tiff.asarray(key=number, series=self._series))

    def __del__(self) -> None:
        for file in filter(None, (*self._handles, self._tiff)):
            file.close()


def _stack(path: Path, tiff: Any, notes: list[str]) -> tuple[Stack, int]:
    """Also gives which of the file's series it is."""
    page = tiff.pages.first
    described = page.shaped_description and prod(_described_shape(page)) == page.size
    if described and tiff.pages.is_multipage:
        # One series to a page. Asking for the series would parse them all.
        count = len(tiff.pages)
        _check_whole(path, [tiff.pages[count - 1]])
        _check_chain(path, tiff)
        array = lazy_stack(_Pages(path, None), (count,), page.shape, page.dtype)
        return Stack(array, "T" + page.axes), 0
    # Each file of an acquisition describes all its positions, of which it holds one.
    own = [n for n, series in enumerate(tiff.series) if _first_own_page(series, tiff) is not None]
    if len(own) > 1:
        notes.append(f"{path.name} holds {len(own)} series. The first is shown.")
    if not own:
        raise frames_missing(path)
    series = tiff.series[own[0]]
    if (
        len(tiff.series) == 1
        and not series.is_multifile
        and series.size < (tiff.imagej_metadata or {}).get("images", 0) * page.size
    ):
        _check_companions(path, tiff)
        raise frames_missing(path)
    # A series that is described and lies in one piece is checked by its size instead.
    if (
        series.dataoffset is None
        or series.size == page.size
        or series.kind in ("generic", "uniform")
    ):
        _check_chain(path, tiff)
    if series.dataoffset is not None and not series.is_multifile:
        return Stack(_mapped(path, tiff, series), series.axes), own[0]
    page = series.keyframe
    inner = _page_axes(series.shape, page.size)
    outer, axes = series.shape[:inner], series.axes[:inner]
    array = lazy_stack(_Pages(path, own[0]), outer, page.shape, page.dtype)
    numbers = range(prod(outer))
    pages = [
        series.pages[n] for n in (numbers if series.is_multifile or tiff.is_ome else numbers[-1:])
    ]
    if any(page is None for page in pages):
        _check_companions(path, tiff)
    _check_whole(path, pages)
    files = dict.fromkeys(path.with_name(one.parent.filename) for one in pages)
    return Stack(array, axes + page.axes, tuple(files) if series.is_multifile else ()), own[0]


def _first_own_page(series: Any, tiff: Any) -> int | None:
    """The first page of the series that lies in the file that was opened."""
    if not tiff.is_ome:
        return 0
    here = (page is not None and page.parent.filename == tiff.filename for page in series.pages)
    return next((number for number, is_here in enumerate(here) if is_here), None)


def _check_companions(path: Path, tiff: Any) -> None:
    for name in dict.fromkeys(re.findall(r'FileName="([^"]+)"', tiff.ome_metadata or "")):
        if not (path.parent / name).exists():
            raise BiaddError(
                f"{path} is part of a movie whose file {name[:100]} is missing. Keep all its files "
                "in one folder, under their own names."
            )


def _check_whole(path: Path, pages: list[Any]) -> None:
    """A movie may go on in other files, so each page is checked against its own."""
    for page in pages:
        if page is None:
            raise frames_missing(path)
        handle = page.parent.filehandle
        if page.dataoffsets[-1] + page.databytecounts[-1] > handle.size:
            raise frames_missing(Path(handle.path))


def _check_chain(path: Path, tiff: Any) -> None:
    """Each page points to the next, and the last to 0. In a cut file it points past the end."""
    handle, form = tiff.filehandle, tiff.tiff
    handle.seek(tiff.pages.next_page_offset)
    pointer = handle.read(form.offsetsize)
    if len(pointer) < form.offsetsize or struct.unpack(form.offsetformat, pointer)[0] > handle.size:
        raise frames_missing(path)


def _mapped(path: Path, tiff: Any, series: Any) -> Any:
    if series.dataoffset + series.nbytes > path.stat().st_size:
        raise frames_missing(path)
    dtype = series.dtype.newbyteorder(tiff.byteorder)
    mapped = np.memmap(path, dtype, "r", series.dataoffset, series.shape)
    if dtype.isnative:
        return mapped
    return by_pages(mapped).astype(dtype.newbyteorder("="))


def _described_shape(page: Any) -> list[int]:
    try:
        return list(json.loads(page.shaped_description)["shape"])
    except (ValueError, KeyError):
        return [0]


def _page_axes(shape: tuple[int, ...], page_size: int) -> int:
    """The number of axes that count pages."""
    return next(n for n in range(len(shape) + 1) if prod(shape[n:]) <= page_size)
