"""Open a video, whose format is told from its content. Frames are read only when needed."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from itertools import chain, count, takewhile
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.video.movies import open_movie
from napari_biadd.io.video.series import FRAME_SUFFIXES, frames_in, open_picture, open_series
from napari_biadd.io.video.stack import Video, by_pages
from napari_biadd.io.video.tiff import open_tiff
from napari_biadd.io.video.vendors import open_czi, open_nd2, open_spe

_CAMERA_SUFFIXES = (".tif", ".tiff", ".btf", ".tf8", ".stk", ".nd2", ".czi", ".spe")
VIDEO_SUFFIXES = (*_CAMERA_SUFFIXES, ".avi", ".mp4", ".m4v", ".mov")
_DRAWN = ("_traces", "_locvideo")
"""What FreeTrace adds to the name of a video, for the copies into which it draws its results."""
_READERS = {
    rb"II[*+]\0|MM\0[*+]": ("a TIFF video", open_tiff),
    rb"\xda\xce\xbe\x0a|\0\0\0\x0cjP": ("an ND2 video", open_nd2),
    rb"ZISRAW": ("a CZI video", open_czi),
    rb"RIFF....AVI |\0...(ftyp|moov|wide|free)|....mdat": ("a movie", open_movie),
    rb"\x89PNG|\xff\xd8\xff": ("a picture", open_picture),
}
VIDEO_MAGIC = b"(?s:" + b"|".join(_READERS) + b")"
"""A pattern for the first bytes of a video's file."""


def is_video(path: Path) -> bool:
    """Of a file, by its name."""
    return path.suffix.lower() in VIDEO_SUFFIXES


def is_from_a_camera(path: Path) -> bool:
    """A movie for a player, or a folder of frames, is often only a copy of such a file."""
    return path.suffix.lower() in _CAMERA_SUFFIXES


def open_video(path: Path) -> Video:
    """A file, or a folder of single frames."""
    try:
        if path.is_dir():
            with damage_explained(path, "a folder of frames"):
                return open_series(path)
        with path.open("rb") as file:
            start = file.read(12)
    except OSError as error:
        raise BiaddError(
            f"{path}: can't be read ({error.strerror or error}). Check the name and your access."
        ) from error
    found = [reader for magic, reader in _READERS.items() if re.match(magic, start, re.DOTALL)]
    if path.suffix.lower() == ".spe":  # It begins with no mark of its own.
        found.append(("an SPE video", open_spe))
    for kind, reader in found:
        with damage_explained(path, kind):
            return _joined([reader(part) for part in _metamorph_parts(path)])
    raise BiaddError(
        f"{path} is not a TIFF, ND2, CZI, SPE, AVI, MP4 or MOV video. Convert it to TIFF, or open "
        "it with its napari plugin and choose its layer."
    )


def files_of(path: Path) -> list[Path]:
    """The path itself, and the files over which its movie is spread."""
    if path.is_dir() or _may_have_parts(path):
        with suppress(BiaddError):  # It will fail aloud when it is read.
            return [path, *open_video(path).files]
    return [path]


def _may_have_parts(path: Path) -> bool:
    return is_video(path) and bool(
        re.search(r"\.ome\.|_MMStack|_NDTiffStack", path.name, re.I) or _metamorph_parts(path)[1:]
    )


def _metamorph_parts(path: Path) -> list[Path]:
    """A stream that outgrows cell.tif goes on in cell-file002.tif, and so on."""
    stem = re.sub(r"-file\d{3}$", "", path.stem)
    later = (path.with_stem(f"{stem}-file{number:03}") for number in count(2))
    parts = list(takewhile(Path.is_file, chain([path.with_stem(stem)], later)))
    return parts if path in parts else [path]


def _joined(parts: list[Video]) -> Video:
    """One after the other, with the scales of the first."""
    if len(parts) == 1:
        return parts[0]
    import dask.array as da

    channels = zip(*(part.channels for part in parts), strict=True)
    return replace(
        parts[0],
        channels=[da.concatenate([by_pages(one) for one in pieces]) for pieces in channels],
        files=tuple(part.path for part in parts),
    )


def first_part(path: Path) -> Path:
    """The file in which this one's movie begins: itself, unless the movie has several."""
    return files_of(path)[:2][-1] if _may_have_parts(path) else path


def whole_movies(files: Sequence[Path], fewest_frames: int) -> list[Path]:
    """The videos among the files, each once: by its first part, or by its folder of frames.

    A folder counts if it has so many frames, and all are among the files.
    """
    drawn = {
        path.with_name(path.stem + ending) for path in files if is_video(path) for ending in _DRAWN
    }
    files = [path for path in files if not (is_video(path) and path.with_suffix("") in drawn)]
    given, folder_of = set(files), dict[Path, Path]()
    for folder in {path.parent for path in files if path.suffix.lower() in FRAME_SUFFIXES}:
        if len(frames := frames_in(folder)) >= fewest_frames and given.issuperset(frames):
            folder_of |= dict.fromkeys(frames, folder)
    movies = (folder_of.get(p) or first_part(p) for p in files if p in folder_of or is_video(p))
    return list(dict.fromkeys(movies))
