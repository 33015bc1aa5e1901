"""From what a video's file claims about its scales to what can be believed."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from napari_biadd.data.units import Calibration
from napari_biadd.readers.defaults import ONE_SECOND

MOST_TIMES = 200
"""Frames whose time is looked up. Each takes a read from the disk."""
_SAME = 0.02
"""Relative. Two values this near differ by rounding."""
_LARGEST_PIXEL = 10.0
"""µm. A larger one, when given per inch or centimetre, is a printer's or a screen's."""


@dataclass
class Claims:
    """Lengths are in µm and times in s. None is not stated."""

    width: float | None = None
    height: float | None = None
    """Of a pixel."""
    depth: float | None = None
    """Between planes."""
    per_print_unit: bool = False
    """Whether the sizes came as pixels per inch or centimetre."""
    interval: float | None = None
    """The one that was asked for."""
    times: list[float] = field(default_factory=list)
    """At which the frames were taken."""
    exposure: float | None = None


def positive(value: float | None) -> float | None:
    return float(f"{value:.9g}") if value and 0 < value < inf else None


def believed(claims: Claims, notes: list[str]) -> Calibration:
    size, interval = _pixel_size(claims, notes), _interval(claims, notes)
    calibration = Calibration("px", size, interval, positive(claims.exposure))
    if calibration.exposure_time and interval and calibration.exposure is None:
        notes.append(
            f"The video's exposure of {claims.exposure:.4g} s is longer than its frame interval of "
            f"{interval:.4g} s, so one of them is wrong. Set them (--frame-interval, --exposure)."
        )
    return calibration


def _pixel_size(claims: Claims, notes: list[str]) -> float | None:
    size, height = positive(claims.width), positive(claims.height)
    fix = "Set the true one (--pixel-size)."
    if size and claims.per_print_unit and size > _LARGEST_PIXEL:
        notes.append(
            f"The video's scale of {25_400 / size:.4g} pixels per inch is probably a print "
            f"resolution, so the pixel size is taken as unknown. {fix}"
        )
        return None
    if size == 1:
        notes.append(f"The video's pixel size is exactly 1 µm, which may be a default. {fix}")
    if size and height and abs(height / size - 1) > _SAME:
        notes.append(
            f"The video's pixels are {size:.4g} by {height:.4g} µm. They are taken as square, so "
            "give tracks in µm rather than in pixels."
        )
    return size


def _interval(claims: Claims, notes: list[str]) -> float | None:
    """The recorded times come first: a camera that can't keep up runs slower than was asked."""
    asked, steps = positive(claims.interval), np.diff(claims.times)
    interval = asked
    # Cameras deliver frames in bursts, so only the mean step is the interval.
    if len(steps) and (steps >= 0).all() and (mean := positive(steps.mean())):
        usual = float(np.median(steps))
        odd = np.abs(steps - usual) > usual / 2
        even = steps[~odd].mean() if not odd.all() else 0
        paused = odd.mean() <= 0.5 and even and abs(even / mean - 1) > _SAME
        interval = float(f"{even if paused else mean:.6g}")
        if odd.any():
            notes.append(
                f"The video's frames are unevenly spaced, from {steps.min():.3g} to "
                f"{steps.max():.3g} s, first after frame {odd.argmax()}. They are taken as "
                f"{interval:.4g} s apart. To use the true times, add a time column to the tracks."
            )
        if asked and abs(asked / interval - 1) > _SAME:
            notes.append(
                f"The video's frames were recorded {interval:.4g} s apart (DeltaT), though its "
                f"TimeIncrement says {asked:.4g} s. The recorded times are used."
            )
    if interval == 1:
        notes.append(f"{ONE_SECOND} Check it, and set the true one (--frame-interval).")
    return interval
