"""Nikon's ND2 and Zeiss's CZI, through libraries that are an extra, and Princeton's SPE."""

import importlib
import re
import threading
import weakref
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.units import seconds_in
from napari_biadd.io.failures import frames_missing
from napari_biadd.io.video.scales import Claims, telling_frames
from napari_biadd.io.video.stack import Stack, Video, lazy_stack, video_of

_ABSENT = (KeyError, ValueError, TypeError, IndexError, AttributeError, NotImplementedError)
_SPE_HEADER = 4100
"""Bytes."""


def library(path: Path, module: str) -> Any:
    """Each of these is installed under the name of its top module."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        package = module.partition(".")[0]
        raise BiaddError(
            f"{path} needs one more package. Install it with `pip install {package}`. Or "
            "convert the video to TIFF, or open it with another plugin and use its layer."
        ) from error


def _first_of(path: Path, count: int, what: str) -> list[str]:
    return [f"{path.name} holds {count} {what}. The first is shown."] if count > 1 else []


def open_nd2(path: Path) -> Video:
    file, lock = library(path, "nd2").ND2File(path), threading.Lock()
    sizes = dict(file.sizes)
    loops = {axis: size for axis, size in sizes.items() if axis not in "CYXS"}
    page = {axis: size for axis, size in sizes.items() if axis not in loops}

    def read_page(number: int) -> Array:
        with lock:
            return np.array(file.read_frame(number))  # A copy: the frame is a view of the file.

    weakref.finalize(read_page, file.close)
    outer, axes = tuple(loops.values()) or (1,), "".join(loops) or "T"
    stack = lazy_stack(read_page, outer, tuple(page.values()), file.dtype)
    if "P" in axes:
        stack = stack[(*[slice(None)] * axes.index("P"), 0)]
    notes, claims = _first_of(path, sizes.get("P", 1), "positions"), Claims()
    with suppress(*_ABSENT):
        volume = file.metadata.channels[0].volume
        sides = zip(volume.axesCalibration, volume.axesCalibrated, strict=True)
        claims.width, claims.height, claims.depth = (
            size if known else None for size, known in sides
        )
    with suppress(*_ABSENT):
        stride = int(np.prod(outer[axes.index("T") + 1 :]))
        frames = {t: file.frame_metadata(t * stride) for t in telling_frames(loops["T"])}
        claims.times = {t: one.channels[0].time.relativeTimeMs / 1000 for t, one in frames.items()}
    with suppress(*_ABSENT):
        value, unit = re.findall(r"Exposure: *([\d.,]+) *(\w+)", file.text_info["capturing"])[0]
        claims.exposure = float(value.replace(",", ".")) * (seconds_in(unit) or 0)
    return video_of(path, Stack(stack, axes.replace("P", "") + "".join(page)), claims, notes)


def open_czi(path: Path) -> Video:
    file, lock = library(path, "pylibCZIrw.czi").CziReader(str(path)), threading.Lock()
    box, scenes = file.total_bounding_box, file.scenes_bounding_rectangle
    starts, outer = [box[a][0] for a in "TCZ"], tuple(box[a][1] - box[a][0] for a in "TCZ")
    scene = min(scenes, default=None)

    def read_page(number: int) -> Array:
        place = np.add(starts, np.unravel_index(number, outer)).tolist()
        with lock:
            return np.asarray(file.read(plane=dict(zip("TCZ", place, strict=True)), scene=scene))

    weakref.finalize(read_page, file.close)
    first, notes = read_page(0), _first_of(path, len(scenes), "scenes")
    stack = Stack(lazy_stack(read_page, outer, first.shape, first.dtype), "TCZYXS")
    claims = _czi_claims(file)
    with suppress(*_ABSENT):
        claims.times = dict(enumerate(_czi_time_stamps(path)[: outer[0]])) or claims.times
    return video_of(path, stack, claims, notes)


def _czi_time_stamps(path: Path) -> list[float]:
    """In s. They are in an attachment, which Zeiss's library doesn't hand out.

    The places are those of Zeiss's "CZI File Format". Each segment has a header of 32 bytes.
    """
    content = np.memmap(path, np.uint8, "r")

    def at(place: int, kind: str, count: int = 1) -> list[Any]:
        return list(np.frombuffer(content, kind, count, place).tolist())

    (directory,) = at(32 + 72, "<i8")
    for number in range(at(directory + 32, "<i4")[0] if directory else 0):
        entry = directory + 32 + 256 + 128 * number
        if at(entry + 48, "S80") == [b"TimeStamps"]:
            data = at(entry + 12, "<i8")[0] + 32 + 256
            return at(data + 8, "<f8", at(data + 4, "<i4")[0])
    return []


def _czi_claims(file: Any) -> Claims:
    """CZI keeps lengths in metres, intervals in seconds, and exposures in nanoseconds."""

    def at(route: str) -> list[Any]:
        with suppress(*_ABSENT):
            found = file.metadata["ImageDocument"]["Metadata"]
            for name in route.split("/"):
                found = (found[0] if isinstance(found, list) else found)[name]
            return found if isinstance(found, list) else [found]
        return []

    claims, dimensions = Claims(), "Information/Image/Dimensions"
    with suppress(*_ABSENT):
        sides = {one["@Id"]: float(one["Value"]) * 1e6 for one in at("Scaling/Items/Distance")}
        claims.width, claims.height, claims.depth = map(sides.get, "XYZ")
    with suppress(*_ABSENT):
        claims.interval = float(at(f"{dimensions}/T/Positions/Interval/Increment")[0])
    with suppress(*_ABSENT):
        claims.times = dict(
            enumerate(map(float, at(f"{dimensions}/T/Positions/List/Offsets")[0].split()))
        )
    with suppress(*_ABSENT):
        claims.exposure = float(at(f"{dimensions}/Channels/Channel/ExposureTime")[0]) / 1e9
    return claims


def open_spe(path: Path) -> Video:
    """imageio reads its header. It would take a frame's time stamp for the next one's pixels."""
    import imageio.v3 as imageio

    with imageio.imopen(path, "r", plugin="SPE", check_filesize=False) as file:
        layout, facts = file.properties(index=...), file.metadata(sdt_control=False)
    (count, *shape), footer = layout.shape, bytes(facts.get("__xml", b"")).decode(errors="replace")
    size = int(np.prod(shape)) * layout.dtype.itemsize
    stated = re.search(r'<DataBlock(?=[^>]*type="Frame")[^>]*\bstride="(\d+)"', footer)
    stride = int(stated[1]) if stated else size
    held, notes = (path.stat().st_size - _SPE_HEADER - len(footer)) // stride, []
    if held < 1 or ("__xml" in facts and not stated):
        raise frames_missing(path)
    if held < count:  # The header has the frames that were planned.
        notes.append(f"{path.name} holds only {held:,} of the {count:,} frames that it declares.")
    record = np.dtype({"names": ["frame"], "formats": [(layout.dtype, shape)], "itemsize": stride})
    frames = np.memmap(path, record, "r", _SPE_HEADER, min(count, held))["frame"]
    milliseconds = re.search(r"<ExposureTime[^>]*>([\d.]+)<", footer)
    exposure = float(milliseconds[1]) / 1000 if milliseconds else facts.get("exposure_sec")
    claims = Claims(exposure=float(f"{exposure:.6g}") if exposure else None)
    return video_of(path, Stack(frames, "TYX"), claims, notes)
