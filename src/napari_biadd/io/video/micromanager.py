"""Micro-Manager's stacks, by the index that each of their files holds of its own pages.

A movie goes on in a further file every 4 GB, and may have been stopped before its planned end.
"""

import re
import threading
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.words import counted, some
from napari_biadd.io.failures import frames_missing
from napari_biadd.io.video.scales import Claims
from napari_biadd.io.video.stack import Stack, lazy_stack
from napari_biadd.io.video.tiff_scales import claims_of, ome_image, recorded_times

_CHANNEL, _PLANE, _FRAME, _POSITION, _OFFSET = range(5)
"""The columns of the index."""
_PART = re.compile(r"(?P<movie>.*?)(_\d+)?(?P<ending>(\.ome)?\.tiff?)", re.I)


class _Part(NamedTuple):
    path: Path
    rows: Array
    """Of the index, for one position."""


def index_of(tiff: Any) -> Array:
    """Empty if there is none. A file that was never closed has blank rows for frames to come."""
    facts = tiff.is_micromanager and not tiff.is_ndtiff and tiff.micromanager_metadata
    index = np.reshape((facts or {}).get("IndexMap", ()), (-1, 5))
    return np.asarray(index[index[:, _OFFSET] > 0])


def read_acquisition(path: Path, tiff: Any, notes: list[str]) -> tuple[Stack, Claims]:
    index, first = index_of(tiff), tiff.pages.first
    position = int(index[:, _POSITION].min())
    if (count := len(np.unique(index[:, _POSITION]))) > 1:
        notes.append(f"{path.name} holds {count} positions. The first is shown.")
    parts = _parts(_Part(path, index[index[:, _POSITION] == position]), position)
    rows = np.concatenate([part.rows for part in parts]).astype(np.int64)
    owner = np.repeat(np.arange(len(parts)), [len(part.rows) for part in parts])
    places = rows[:, [_FRAME, _CHANNEL, _PLANE]]
    places -= places.min(axis=0)
    row_of = np.full(places.max(axis=0) + 1, -1)
    row_of[tuple(places.T)] = np.arange(len(rows))
    if len(row_of) > 1 and (row_of[-1] < 0).any() and (row_of[:-1] >= 0).all():
        row_of = row_of[:-1]  # It was stopped between the channels of one frame.
    pages = _Pages([parts[n].path for n in owner], rows[:, _OFFSET])
    for number, part in enumerate(parts):
        last = pages.page(int(np.argmax(rows[:, _OFFSET] * (owner == number))))
        if last.dataoffsets[-1] + last.databytecounts[-1] > part.path.stat().st_size:
            raise frames_missing(part.path)

    def read_page(number: int) -> Array:
        row = int(row_of.flat[number])
        return pages.pixels(row) if row >= 0 else np.zeros(first.shape, first.dtype)

    claims = claims_of(tiff, position)
    if not claims.times and (row_of[:, 0, 0] >= 0).all():
        claims.times = recorded_times(
            lambda frame: pages.page(int(row_of[frame, 0, 0])), len(row_of)
        )
    claims.times = {frame: time for frame, time in claims.times.items() if frame < len(row_of)}
    notes += _what_is_missing(path, tiff, position, row_of)
    array = lazy_stack(read_page, row_of.shape, first.shape, first.dtype)
    return Stack(array, "TCZ" + first.axes, tuple(part.path for part in parts)), claims


def _parts(own: _Part, position: int) -> list[_Part]:
    """In the order of time. Pos_1 may be another position's name, so the index decides."""
    import tifffile

    if not (name := _PART.fullmatch(own.path.name)):
        return [own]
    starts = map(re.escape, (name["movie"], own.path.name.removesuffix(name["ending"])))
    pattern = re.compile(f"({'|'.join(starts)})(_\\d+)?{re.escape(name['ending'])}")
    parts, taken = [own], set(map(tuple, own.rows[:, :_POSITION].tolist()))
    for path in sorted(own.path.parent.iterdir()):
        if path.name != own.path.name and pattern.fullmatch(path.name):
            with tifffile.TiffFile(path) as other:
                index = index_of(other)
            index = index[index[:, _POSITION] == position]
            places = set(map(tuple, index[:, :_POSITION].tolist()))
            if places and taken.isdisjoint(places):
                parts.append(_Part(path, index))
                taken |= places
    return sorted(parts, key=lambda part: part.rows[:, _FRAME].min())


def _what_is_missing(path: Path, tiff: Any, position: int, row_of: Array) -> list[str]:
    described, frames = ome_image(tiff, position), counted(len(row_of), "frame")
    named = dict.fromkeys(re.findall(r'FileName="([^"]+)"', described))
    gone = [name[:100] for name in named if not (path.parent / name).exists()]
    planned = int(tiff.micromanager_metadata.get("Summary", {}).get("Frames", 0))
    stated = re.search(r'SizeT="(\d+)"', described)
    expected, notes = int(stated[1]) if stated else planned, []
    if (row_of < 0).any():
        notes.append(f"{path.name} lacks {counted(int((row_of < 0).sum()), 'page')}, left blank.")
    if gone and (expected > len(row_of) or notes):
        notes.append(
            f"{path.name} is part of a movie whose file {some(gone, 3)} is missing, so only "
            f"{frames} of {expected:,} were read. Keep all its files in one folder, under their "
            "own names."
        )
    elif expected > len(row_of):
        notes.append(
            f"{path.name} has {frames} of the {expected:,} that were planned. Either it was "
            "stopped early, or a file that continues it is not in its folder."
        )
    return notes


class _Pages:
    """Reads the pages at those offsets of those files, which stay open while it lives."""

    def __init__(self, paths: list[Path], offsets: Array) -> None:
        self._paths, self._offsets, self._lock = paths, offsets, threading.RLock()
        self._open: dict[Path, Any] = {}

    def page(self, row: int) -> Any:
        import tifffile

        with self._lock:
            if (path := self._paths[row]) not in self._open:
                self._open[path] = tifffile.TiffFile(path)
            self._open[path].filehandle.seek(int(self._offsets[row]))
            return tifffile.TiffPage(self._open[path], index=row)

    def pixels(self, row: int) -> Array:
        with self._lock:
            return np.asarray(self.page(row).asarray())

    def __del__(self) -> None:
        for file in self._open.values():
            file.close()
