"""From what a video's file claims about its scales to what can be believed."""

from dataclasses import dataclass, field
from math import inf

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.units import Acquisition
from napari_biadd.io.defaults import ONE_SECOND

_MOST_TIMES = 200
"""Frames whose time is looked up at the start, and again all along. Each takes a read."""
_STRETCH = 16
"""Frames, over which the unevenness of their time stamps cancels."""
_OTHER_RATE = 0.25
"""Relative. A stretch that differs by more from the interval was filmed at another rate."""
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
    times: dict[int, float] = field(default_factory=dict)
    """At which the frames were taken, by their numbers. At least those of `telling_frames`."""
    exposure: float | None = None


def telling_frames(count: int) -> list[int]:
    """Those whose times show the interval, and whether it lasts."""
    spread = range(0, count, max(_STRETCH, count // _MOST_TIMES))
    return sorted({*range(min(count, _MOST_TIMES)), *spread})


def positive(value: float | None) -> float | None:
    return float(f"{value:.9g}") if value and 0 < value < inf else None


def believed(claims: Claims, notes: list[str]) -> Acquisition:
    size, interval = _pixel_size(claims, notes), _interval(claims, notes)
    calibration = Acquisition("px", size, interval, positive(claims.exposure))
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
        notes.append(
            "The video's pixel size is exactly 1 µm, which is the default where none was "
            f"recorded. It was taken as unknown. {fix}"
        )
        return None
    if size and height and abs(height / size - 1) > _SAME:
        notes.append(
            f"The video's pixels are {size:.4g} by {height:.4g} µm. They are taken as square, so "
            "give tracks in µm rather than in pixels."
        )
    return size


def _interval(claims: Claims, notes: list[str]) -> float | None:
    """The recorded times come first: a camera that can't keep up runs slower than was asked."""
    frames, times = np.array(sorted(claims.times.items()), float).reshape(-1, 2).T
    asked, steps = positive(claims.interval), np.diff(times)[np.diff(frames) == 1]
    if not (steps.any() and (steps >= 0).all()):
        if asked == 1:
            notes.append(ONE_SECOND)
        return None if asked == 1 else asked
    interval = float(f"{_usual_step(steps, claims.exposure or 0, notes):.6g}")
    in_a_burst = round(1 / np.mean(steps > interval / 2))
    spread = np.arange(0, frames[-1] + 1, max(_STRETCH * in_a_burst, frames[-1] // _MOST_TIMES))
    stretches = np.diff(np.interp(spread, frames, times)) / np.diff(spread)
    is_other = np.abs(stretches / interval - 1) > _OTHER_RATE
    if is_other.sum() >= max(3, len(stretches) / 10):  # Fewer are pauses.
        notes.append(
            f"The video's frame interval changes from {interval:.3g} to "
            f"{np.median(stretches[is_other]):.3g} s, after frame "
            f"{spread[is_other.argmax()]:,.0f}, "
            "so none was taken from it. Add a time column to the tracks, or analyse each part "
            "alone (--frames, --frame-interval)."
        )
        return None
    if asked and abs(asked / interval - 1) > _SAME:
        notes.append(
            f"The video's frames were recorded {interval:.4g} s apart (DeltaT), though its "
            f"TimeIncrement says {asked:.4g} s. The recorded times are used."
        )
    return interval


def _usual_step(steps: Floats, exposure: float, notes: list[str]) -> float:
    """From frame to frame, without the pauses and the frames that were dropped."""
    window = min(_STRETCH, max(len(steps) // 4, 1))
    smooth = float(np.median(np.convolve(steps, np.ones(window) / window, "valid")))
    is_brief = steps < max(smooth, exposure) / 2
    if 0.1 < is_brief.mean() < 1:
        # No camera took those so soon. Its frames were stamped in bursts, or by a coarse clock.
        first, last = np.flatnonzero(~is_brief)[[0, -1]]
        whole = steps[first + 1 : last + 1] if last > first else steps  # From burst to burst.
        return float(whole[whole < 3 * np.median(steps[~is_brief])].mean())
    usual = float(np.quantile(steps, 0.5, method="lower"))
    odd = np.abs(steps - usual) > usual / 2
    is_paused = abs(steps[~odd].mean() / steps.mean() - 1) > _SAME
    interval = float(steps[~odd].mean() if is_paused and usual else steps.mean())
    if odd.any():
        notes.append(
            f"The video's frames are unevenly spaced, from {steps.min():.3g} to "
            f"{steps.max():.3g} s, first after frame {odd.argmax()}. They are taken as "
            f"{interval:.4g} s apart. To use the true times, add a time column to the tracks."
        )
    return interval
