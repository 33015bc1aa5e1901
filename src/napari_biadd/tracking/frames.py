"""One channel of a video, read a few frames at a time."""

import mmap
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import scipy

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.units import Acquisition
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.video.stack import Video, is_grey

_SMALLEST_SIDE = 8
"""Pixels: one spot, with some background around it."""
_FLAT_ONLY = "Tracks are found in 2D only"


@dataclass(frozen=True, eq=False)
class Frames:
    array: Any
    """(frames, rows, columns): anything that slices as NumPy's arrays do."""
    name: str
    calibration: Acquisition = field(default_factory=Acquisition)
    path: Path | None = None
    warnings: tuple[str, ...] = ()
    first: int = 0
    step: int = 1
    """The pages that are used. They are counted and read as if there were no others."""

    def __post_init__(self) -> None:
        shape = tuple(self.array.shape)
        if len(shape) > 3:
            raise BiaddError(
                f"{self.name} is a z stack, of {shape[-3]} planes. {_FLAT_ONLY}: give one plane "
                "or a projection, or open the tracks from a 3D tracker."
            )
        if len(shape) < 3 or shape[0] < 2:
            raise BiaddError(
                f"{self.name} is a single image. Tracks need a video, or its folder of frames."
            )
        if min(shape[1:]) < _SMALLEST_SIDE or np.dtype(self.array.dtype).kind not in "buif":
            raise BiaddError(
                f"{self.name} holds frames of {shape[1]} × {shape[2]} {self.array.dtype}. Give "
                f"brightness as (frames, rows, columns), at least {_SMALLEST_SIDE} pixels a side."
            )

    @classmethod
    def of_video(cls, video: Video, settings: Settings) -> "Frames":
        name, timed = video.path.name, video.calibration.frame_interval or settings.frame_interval
        array = chosen_channel(video.channels, settings.channel, name)
        # Many movies call their frames slices, so only a spacing without a clock shows a stack.
        if array.ndim == 3 and len(array) > 1 and video.slice_spacing and not timed:
            raise BiaddError(
                f"{name} is a z stack, with planes {video.slice_spacing:g} µm apart. {_FLAT_ONLY}. "
                "If its planes are really frames, give the frame interval (--frame-interval)."
            )
        return cls(array, name, video.calibration, video.path, video.warnings)

    @classmethod
    def of_array(cls, array: Any, settings: Settings, name: str = "The video") -> "Frames":
        """A last axis of three or four is colour."""
        return cls(chosen_channel(colours_of(array), settings.channel, name), name)

    def in_turn(self, turn: str | None) -> "Frames":
        """As the setting `frames` chooses them."""
        number, cycle = map(int, (turn or "1/1").split("/"))
        chosen = replace(self, first=number - 1, step=cycle)
        if len(chosen) < 2:
            raise BiaddError(
                f"{self.name} has {len(self)} frames, so {turn} of them make no video (--frames)."
            )
        return chosen

    def __len__(self) -> int:
        return len(range(self.first, self.array.shape[0], self.step))

    def read(self, start: int, stop: int) -> Array:
        """A copy, in the video's own type."""
        with damage_explained(self.path or Path(self.name), "a video"):
            part = self.array[
                self.first + start * self.step : self.first + stop * self.step : self.step
            ]
            if hasattr(part, "compute"):  # Dask's own threads would only contend with ours.
                part = part.compute(scheduler="synchronous")
            frames = np.array(part)
        mapping = getattr(self.array, "_mmap", None)
        if mapping is not None and self.array.mode == "r" and hasattr(mmap, "MADV_DONTNEED"):
            mapping.madvise(mmap.MADV_DONTNEED)  # Or the whole file would come to count as ours.
        return frames


def colours_of(array: Any) -> list[Any]:
    is_colour = len(array.shape) > 2 and array.shape[-1] in (3, 4)
    return [array[..., colour] for colour in range(3)] if is_colour else [array]


def chosen_channel(channels: list[Any], number: int | None, name: str) -> Any:
    if number is None and len(channels) > 1:
        # A grey movie may be stored in colour, in one colour alone, or with an even alpha.
        shown = [one for one in channels if _shows_something(one)] or channels
        if is_grey(shown):
            return shown[0]
        raise BiaddError(
            f"{name} has {len(channels)} channels or colours. Choose the one with the spots, from "
            f"1 to {len(channels)} (--channel)."
        )
    if (number or 1) > len(channels):
        raise BiaddError(f"{name} has no channel {number}, only {len(channels)} (--channel).")
    return channels[(number or 1) - 1]


def _shows_something(channel: Any) -> bool:
    return any(np.ptp(np.asarray(channel[page], float)) for page in (0, 1 % len(channel), -1))


def median_frame(frames: Array) -> Array:
    """Of (frames, rows, columns). Sorting so few values is several times faster than selecting."""
    ordered = np.sort(frames, axis=0)
    return np.asarray((ordered[len(frames) // 2] + ordered[(len(frames) - 1) // 2]) / 2)


def robust_spread(values: Array, axis: int | None = None) -> Array:
    """A standard deviation that outliers don't move."""
    deviations = np.abs(values - np.median(values, axis, keepdims=True))
    return np.asarray(np.median(deviations, axis) / scipy.special.ndtri(0.75))
