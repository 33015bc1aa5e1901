"""From times to whole numbers of one interval, which is what the analysis counts in."""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, owners, run_offsets

UNEVEN = "The times are uneven"
_MOST_STEPS = 4000
"""That are searched for a cycle."""
_MOST_JITTER = 0.2
"""Intervals, as a root mean square. Times without any rhythm give 0.29."""
_NOTABLE_JITTER = 0.02
_BINS_IN_A_STEP = 5
"""Where times have no rhythm. Rounding then misstates a typical step's duration by about 6%."""
_MOST_CYCLES_IN_A_STEP = 16
_SHORT = 4
"""Intervals. Longer steps are gaps, in which the error of the interval builds up."""


class Timing(NamedTuple):
    ticks: Ints
    interval: float | None
    """In the unit of the times. None if no track has two different ones."""
    jitter: float = 0.0
    """The furthest that a step is from a whole number of intervals, where that is notable."""
    uneven: bool = False
    """Whether the interval is less than the usual step, or the steps differ for good."""
    binned: bool = False
    """Whether the times have no rhythm, so that the interval is our choice."""

    def words(self, unit: str) -> str:
        """What was done about the times, if anything was."""
        if self.uneven:
            how = "binned, to ticks of" if self.binned else "used as they are: whole cycles of"
            return (
                f"{UNEVEN}. They were {how} {self.interval:.4g} {unit}. Each point is "
                "kept, and figures per frame are per such tick."
            )
        if self.jitter:
            return (
                f"The times jitter: steps are up to {self.jitter:.2g} {unit} off the interval of "
                f"{self.interval:.4g} {unit}. The frames were taken as evenly spaced."
            )
        return ""


def count_ticks(times: Floats, track: Ints) -> Timing:
    """For rows in any order."""
    order = np.lexsort((times, track))
    within = np.diff(track[order]) == 0
    apart = np.where(within, np.diff(times[order]), 0)
    moves = apart > np.abs(times).max() * 1e-12
    steps = apart[moves]
    if not len(steps):
        return Timing(np.unique(times, return_inverse=True)[1].astype(np.int64), None)
    cycle = _frame_interval(steps) or _cycle(steps)
    interval = cycle or float(np.median(steps)) / _BINS_IN_A_STEP
    counts = np.maximum(np.round(apart / interval), moves)
    short = moves & (counts <= max(_SHORT, np.median(counts[moves]) * _SHORT))
    interval = apart[short].sum() / counts[short].sum()
    ticks, shared_interval = _on_one_clock(times, interval)
    if (np.diff(ticks[order]) == counts)[short].all() and abs(
        shared_interval / interval - 1
    ) < 0.05:
        interval = slope(ticks, times) or shared_interval
    else:  # Each track has a clock of its own.
        counts = np.maximum(np.round(apart / interval), moves)
        edges, elapsed = run_offsets(track[order]), np.r_[0, np.cumsum(counts)]
        start = np.round(times[order][edges[:-1]] / interval) - elapsed[edges[:-1]]
        ticks[order] = start[owners(np.diff(edges))] + elapsed
    uneven = not cycle or (counts[moves] == 1).mean() < 0.55
    jitter = _jitter(apart[short] - counts[short] * interval, interval, times)
    return Timing(ticks.astype(np.int64), float(f"{interval:.6g}"), jitter, uneven, not cycle)


def compare_with_frames(times: Floats, frames: Ints, track: Ints) -> Timing:
    """For rows sorted by track and frame. The ticks are the frames, unless those are uneven."""
    known = np.abs(times) < 1e15
    within = (np.diff(track) == 0) & known[1:] & known[:-1]
    steps, counts = np.diff(np.where(known, times, 0))[within], np.diff(frames)[within]
    if not len(steps) or not steps.sum() > 0 or (steps < 0).mean() > 0.01:
        return Timing(frames, None if len(steps) else slope(frames, times))
    interval, short = steps.sum() / counts.sum(), counts <= _SHORT
    off = (steps - counts * interval)[short]
    if (np.abs(off) > 0.45 * interval + _last_digit(times[known], interval)).any():
        if known.all() and (steps > 0).all():
            return count_ticks(times, track)._replace(uneven=True)
        return Timing(
            frames, float(f"{np.median(steps / counts):.6g}") or None, float(np.abs(off).max())
        )
    # The whole movie gives more digits than its steps, unless it paused between tracks.
    overall = slope(frames, times) or np.inf
    close = (
        abs(overall - interval)
        < 1e-4 * interval + 3 * np.abs(off).max(initial=0) / len(steps) ** 0.5
    )
    interval = overall if close else float(f"{interval:.6g}")
    return Timing(frames, interval, _jitter(off, interval, times[known]))


def slope(x: Floats | Ints, y: Floats) -> float | None:
    """The slope of y against x, if they lie on one rising line."""
    every = max(1, len(x) // 20_000)
    with np.errstate(all="ignore"):
        a, b = (values[::every] - values[::every].mean() for values in (x, y))
        if not a @ b > 0.999 * np.sqrt((a @ a) * (b @ b)):
            return None
        return float(f"{(a @ b) / (a @ a):.6g}")


def _frame_interval(steps: Floats) -> float | None:
    """The shortest common step, if all are whole numbers of it: a camera's frames, with gaps."""
    shortest = np.quantile(steps, 0.05, method="lower")
    interval = float(steps[steps < 1.6 * shortest].mean())
    counts = steps[steps < (_SHORT + 0.5) * interval] / interval
    off = counts - np.maximum(np.round(counts), 1)
    return (
        interval if np.sqrt(np.mean(off**2)) < _MOST_JITTER and np.abs(off).max() < 0.45 else None
    )


def _cycle(steps: Floats) -> float | None:
    """The longest period of which the steps are whole numbers, as with MINFLUX's cycles."""
    typical = float(np.median(steps))
    sample = steps[steps < _SHORT * typical]
    sample = sample[:: 1 + len(sample) // _MOST_STEPS]
    periods = typical / np.arange(0.8, _MOST_CYCLES_IN_A_STEP, 0.02)
    # 1 if all steps are whole periods, and 0 ± 1/√(2n) without a rhythm.
    coherence = np.cos(2 * np.pi * sample / periods[:, None]).mean(axis=1)
    is_peak = (coherence >= np.roll(coherence, 1)) & (coherence >= np.roll(coherence, -1))
    is_peak &= coherence > min(0.95, max(0.6, 4 / np.sqrt(len(sample))))
    is_peak &= periods < 1.5 * np.quantile(steps, 0.001)
    if not is_peak[1:-1].any():
        return None
    counts = np.maximum(np.round(sample / periods[1 + is_peak[1:-1].argmax()]), 1)
    return float(sample.sum() / counts.sum())


def _on_one_clock(times: Floats, interval: float) -> tuple[Floats, float]:
    """Times are often rounded, so ticks are counted from one to the next: no error builds up."""
    distinct, place = np.unique(times, return_inverse=True)
    apart = np.diff(distinct)
    for reach in (_SHORT, 40, 400):
        counts = np.round(apart / interval)
        near = counts <= reach
        interval = apart[near].sum() / counts[near].sum() if counts[near].any() else interval
    elapsed = np.r_[0, np.cumsum(np.round(apart / interval))]
    return (np.round(distinct[0] / interval) + elapsed)[place], interval


def _jitter(off: Floats, interval: float, times: Floats) -> float:
    worst = float(np.abs(off).max(initial=0))
    return worst if worst > _NOTABLE_JITTER * interval + _last_digit(times, interval) else 0.0


def _last_digit(times: Floats, interval: float) -> float:
    """How far rounding can move a step: to decimals, or to six significant digits."""
    sample = times[:: 1 + len(times) // _MOST_STEPS]
    digits = (10.0**-n for n in range(7) if np.allclose(sample, sample.round(n), 0, 1e-9))
    decimals = next(digits, 0.0)
    # Times that are all whole tenths may be exact, when the interval is a tenth.
    return 1.01 * max(
        decimals * (abs(decimals / interval - 1) > 0.05),
        1e-5 * np.abs(sample).max() * _has_six_digits(sample),
    )


def _has_six_digits(values: Floats) -> bool:
    return all(float(f"{value:.6g}") == value for value in values[-50:])
