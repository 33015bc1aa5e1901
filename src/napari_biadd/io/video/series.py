"""A folder of numbered pictures, which are the frames of one movie."""

import re
from collections import defaultdict
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.words import counted, some
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.video.scales import Claims
from napari_biadd.io.video.stack import Stack, Video, lazy_stack, video_of
from napari_biadd.io.video.tiff_scales import claims_of, recorded_times

FRAME_SUFFIXES = (".tif", ".tiff", ".png", ".bmp", ".jpg", ".jpeg")
SPOTS_ENDING = "_spots.png"
"""Of the picture that `biadd track` writes. Several of those are no movie."""
_NUMBER = re.compile(r"[0-9]+")
_AXES = {"C": r"(?<![a-z])(c|ch|channel|w)[-_ ]?$", "Z": r"(?<![a-z])(z|slice)[-_ ]?$"}
"""By the word before a number. Any other number that varies counts the frames."""
_MOST_MISSING = 0.1
"""Of the frames. Numbers that skip more are a clock's, and say nothing of lost frames."""


def frames_in(folder: Path) -> list[Path]:
    """Its numbered single pictures, in the order of their numbers. None if it has longer videos."""
    alike = defaultdict(list)
    for path in folder.glob("*"):
        is_aside = path.name.startswith(".") or path.name.endswith(SPOTS_ENDING)
        if path.suffix.lower() in FRAME_SUFFIXES and not is_aside:
            alike[_NUMBER.sub("#", path.name)].append(path)
    series = [sorted(files, key=_numbers) for files in alike.values() if len(files) > 1]
    if not all(_is_single(files[end]) for files in series for end in (0, -1)):
        return []
    # A few masks or snapshots may lie beside the frames.
    longest = max(map(len, series), default=0)
    return [path for files in sorted(series) if len(files) > longest / 4 for path in files]


def open_series(folder: Path) -> Video:
    if not (files := frames_in(folder)):
        raise BiaddError(
            f"{folder} is a folder, but not of one movie's numbered frames. Give one video, or "
            "all of them to `biadd run`."
        )
    notes: list[str] = []
    grid, first = _arranged(folder, files, notes), read_picture(files[0])

    def read_page(number: int) -> Array:
        if grid.flat[number] < 0:
            return np.zeros_like(first)
        pixels = read_picture(path := files[grid.flat[number]])
        if (pixels.shape, pixels.dtype) != (first.shape, first.dtype):
            raise BiaddError(
                f"{path} holds {pixels.shape} {pixels.dtype}, but {files[0].name} holds "
                f"{first.shape} {first.dtype}. Keep only one movie's frames in the folder."
            )
        return pixels

    read_page(grid.size - 1)
    if files[0].suffix.lower() in (".jpg", ".jpeg"):
        notes.append(lossy(folder, "JPEG"))
    claims = _claims([files[n] for n in grid[:, 0, 0] if n >= 0])
    claims.times = claims.times if (grid >= 0).all() else {}
    array = lazy_stack(read_page, grid.shape, first.shape, first.dtype)
    return video_of(folder, Stack(array, "TCZYXS"[: array.ndim], tuple(files)), claims, notes)


def open_picture(path: Path) -> Video:
    pixels = read_picture(path)
    return video_of(path, Stack(pixels, "YXS"[: pixels.ndim]), Claims(), [])


def lossy(path: Path, codec: str) -> str:
    return (
        f"{path.name} is compressed with loss ({codec}), which shifts spots and can make them "
        "seem to pause. Use the camera's own file if you have it."
    )


def read_picture(path: Path) -> Array:
    """(rows, columns), or with the colours last."""
    import imagecodecs
    import tifffile
    from PIL import Image

    with damage_explained(path, "a picture"):
        if _is_tiff(path):
            with tifffile.TiffFile(path) as tiff:
                if len(tiff.pages) > 1:
                    raise BiaddError(f"{path} holds several frames. Move it out of the folder.")
                pixels, axes = tiff.pages.first.asarray(), tiff.pages.first.axes
            return np.asarray(np.moveaxis(pixels, 0, -1) if axes == "SYX" else pixels)
        if path.suffix.lower() == ".png":  # Pillow would cut 16-bit colours to 8.
            return np.asarray(imagecodecs.png_decode(path.read_bytes()))
        with Image.open(path) as image:
            return np.asarray(image if image.mode == "L" else image.convert("RGB"))


def _is_tiff(path: Path) -> bool:
    return path.suffix.lower() in (".tif", ".tiff")


def _numbers(path: Path) -> list[int]:
    return [int(number) for number in _NUMBER.findall(path.name)]


def _is_single(path: Path) -> bool:
    """A file that can't be read is left to fail later, by its name."""
    import tifffile

    if not _is_tiff(path):
        return True
    try:
        with tifffile.TiffFile(path) as tiff:
            planes = (tiff.imagej_metadata or {}).get("images", 1)
            return not (tiff.pages.is_multipage or tiff.is_stk or planes > 1)
    except Exception:
        return False


def _arranged(folder: Path, files: list[Path], notes: list[str]) -> Array:
    """(frames, channels, planes): each one's place in `files`, or −1."""
    several = BiaddError(
        f"{folder} holds the frames of several movies, such as {files[0].name} and "
        f"{files[-1].name}. Give each its own folder."
    )
    if len({_NUMBER.sub("#", path.name) for path in files}) > 1:
        raise several
    numbers, words = np.array([_numbers(p) for p in files], object).T, _NUMBER.split(files[0].name)
    axes: dict[str, Array] = {}
    for word, values in zip(words, numbers, strict=False):
        if len(set(values)) > 1:
            axis = next((a for a, name in _AXES.items() if re.search(name, word, re.I)), "T")
            axes[axis] = values if len(set(values)) > len(set(axes.get(axis, ()))) else axes[axis]
    if "T" not in axes:  # Many programs call their frames slices.
        axes["T"] = axes.pop(max(axes)) if axes else numbers[0]
    unique = [np.unique(axes.get(a, 0 * axes["T"]), return_inverse=True) for a in "TCZ"]
    times, places = unique[0][0], np.array([place for _, place in unique])
    if len(set(map(tuple, places.T))) < len(files):
        raise several
    steps = np.diff(times)
    counts = (times - times[0]) // min(steps, default=1)
    if (
        not any(steps % min(steps, default=1))
        and counts[-1] + 1 <= (1 + _MOST_MISSING) * len(times) + 1
    ):
        places[0] = counts.astype(int)[places[0]]
    else:
        notes.append(f"The frames of {folder.name} are numbered unevenly, but are taken as even.")
    grid = np.full(places.max(axis=1) + 1, -1)
    grid[tuple(places)] = np.arange(len(files))
    if len(lacking := np.flatnonzero((grid < 0).any(axis=(1, 2)))):
        named = some([times[0] + n * min(steps, default=1) for n in lacking.tolist()])
        notes.append(f"{folder.name} lacks {counted(len(lacking), 'frame')}, left blank: {named}.")
    return grid


def _claims(frames: list[Path]) -> Claims:
    import tifffile

    if not _is_tiff(frames[0]):
        return Claims()

    def page_of(frame: int) -> Any:
        with tifffile.TiffFile(frames[frame]) as tiff:
            _ = [tag.value for tag in tiff.pages.first.tags]  # They are read only when asked for.
            return tiff.pages.first

    with tifffile.TiffFile(frames[0]) as tiff:
        claims = claims_of(tiff, 0)
    claims.times = claims.times if len(claims.times) > 1 else recorded_times(page_of, len(frames))
    return claims
