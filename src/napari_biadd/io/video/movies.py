"""AVI, MP4 and MOV, through PyAV, which is an extra."""

import threading
from collections import OrderedDict
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import frames_missing
from napari_biadd.io.video.scales import Claims
from napari_biadd.io.video.series import lossy
from napari_biadd.io.video.stack import Stack, Video, is_grey, lazy_stack, video_of
from napari_biadd.io.video.vendors import library

_LOSSLESS = ("rawvideo", "png", "tiff", "ffv1", "huffyuv", "ffvhuff", "utvideo", "qtrle")
_KEPT_PIXELS = 30_000_000
"""Of decoded frames. Most depend on earlier ones, so going back by one would mean decoding many."""
_NEAR = 32
"""Frames ahead, to which decoding on is quicker than seeking."""


def open_movie(path: Path) -> Video:
    decoder, notes = _Decoder(path), []
    first = decoder(0)
    array = lazy_stack(decoder, (len(decoder.stamps),), first.shape, first.dtype)
    if first.ndim == 3 and is_grey([array[..., colour] for colour in range(3)]):
        array = array[..., 1]
    if decoder.codec not in _LOSSLESS:
        notes.append(lossy(path, decoder.codec))
    steps = np.diff(decoder.stamps)
    if len(steps) and steps.max() > 1.5 * np.median(steps) > 0:
        notes.append(
            f"The frames of {path.name} are unevenly spaced, first after frame "
            f"{np.argmax(steps > 1.5 * np.median(steps))}, but are taken as even."
        )
    if decoder.rate:
        notes.append(
            f"{path.name} plays at {decoder.rate:.4g} frames a second, which need not be how it "
            "was recorded, so that was not used. Set the frame interval (--frame-interval)."
        )
    return video_of(path, Stack(array, "TYXS"[: array.ndim]), Claims(), notes)


class _Decoder:
    """Gives frames by their number. It holds the file open for as long as its arrays live."""

    def __init__(self, path: Path) -> None:
        self._av, self._path = library(path, "av"), path
        self._lock = threading.Lock()
        self._kept: OrderedDict[int, Any] = OrderedDict()
        stream = self._reopen()
        self.codec, self.rate = stream.codec_context.name, float(stream.average_rate or 0)
        packets = [
            (packet.pts, packet.is_discard, packet.is_corrupt)
            for packet in self._container.demux(stream)
            if packet.size
        ]
        stamps = [stamp for stamp, is_cut, _ in packets if not is_cut]
        # AVI counts a dropped frame, which has no packet but keeps its place in time.
        reached = (stamps[-1] or 0) + 1 if stamps and self._is_avi else 0
        if not stamps or packets[-1][2] or max(len(packets), reached) < stream.frames:
            raise frames_missing(path)
        # AVI has no time stamps, so frames that are stored out of order can only be counted.
        reordered = self._is_avi and stream.codec_context.has_b_frames
        self._can_seek = None not in stamps and len(set(stamps)) == len(stamps) and not reordered
        self.stamps = np.sort(stamps) if self._can_seek else np.arange(len(stamps))
        self._room = max(2, _KEPT_PIXELS // (stream.width * stream.height))
        self._frames, self._last = self._decoded_from(0), -1

    def __call__(self, number: int) -> Array:
        with self._lock:
            is_ahead = self._last < number and (number <= self._last + _NEAR or not self._can_seek)
            if number not in self._kept and not is_ahead:
                self._frames = self._decoded_from(number)
            while number not in self._kept:
                if not (found := next(self._frames, None)) or found[0] > number:
                    raise BiaddError(f"{self._path} is damaged at frame {number}. Copy it again.")
                self._last, self._kept[found[0]] = found
                if len(self._kept) > self._room:
                    self._kept.popitem(last=False)
            return _pixels(self._kept[number])

    def _reopen(self) -> Any:
        with self._path.open("rb") as file:
            self._is_avi = file.read(4) == b"RIFF"
        # With the format named, no file can pass for a playlist that points elsewhere.
        self._container = self._av.open(
            str(self._path.absolute()), format="avi" if self._is_avi else "mov"
        )
        if not self._container.streams.video:
            raise BiaddError(f"{self._path} holds no pictures. Give the video itself.")
        return self._container.streams.video[0]

    def _decoded_from(self, number: int) -> Iterator[tuple[int, Any]]:
        """Numbered frames, from that one or from one before it."""
        if not (self._can_seek and number):
            self._container.close()
            stream = self._reopen()
        else:
            stream = self._container.streams.video[0]
            # A key frame can be decoded some frames before it is shown.
            self._container.seek(int(self.stamps[max(number - _NEAR // 2, 0)]), stream=stream)
        for count, frame in enumerate(self._container.decode(stream)):
            yield int(np.searchsorted(self.stamps, frame.pts)) if self._can_seek else count, frame


def _pixels(frame: Any) -> Array:
    is_deep = max(part.bits for part in frame.format.components) > 8
    if frame.format.name.startswith("gray"):
        return np.asarray(frame.to_ndarray(format="gray16le" if is_deep else "gray"))
    return np.asarray(frame.to_ndarray(format="rgb48le" if is_deep else "rgb24"))
