"""From the signal to the places where a track may be cut."""

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.compiled import compiled
from napari_biadd.data.steps import Steps

FEWEST_POINTS = 5
"""The shortest segment of the paper's method."""
_PEAK_RADIUS = 3
"""Points on each side that a peak of S must top."""
REACH = 5
"""Frames. S peaks only roughly where the motion changes."""


def peaks(steps: Steps, signal: Array, min_steps: int) -> Array:
    """Rows of the local maxima of S that leave no segment too short; the weaker gives way.

    A peak never depends on weaker ones, so the candidates for any λ are the peaks above it.
    """
    spacing = max(min_steps, FEWEST_POINTS)
    highest = _highest_nearby(signal, np.minimum(steps.span, 1), _PEAK_RADIUS)
    maxima = np.flatnonzero((signal > 0) & (signal == highest))
    track = steps.track[maxima]
    before, after = maxima - steps.offsets[track], steps.offsets[track + 1] - maxima
    maxima = maxima[(before >= spacing) & (after >= max(min_steps + 1, FEWEST_POINTS))]
    strongest_first = maxima[np.argsort(-signal[maxima], kind="stable")]
    _thin(strongest_first, spacing, kept := np.zeros(len(signal), bool))
    return np.flatnonzero(kept)


def support(steps: Steps, signal: Array) -> Array:
    """The highest S within five frames of each point. A refined switch needs it above λ."""
    return _highest_nearby(signal, steps.span, REACH)


def threshold_below(level: float) -> float:
    """The highest λ that a signal of this level exceeds, in the slider's hundredths."""
    return max(0.0, float(np.ceil(level * 100) - 1) / 100)


def cut(steps: Steps, changepoints: Array) -> Array:
    """The edges of the segments: each one's first row, then the number of rows."""
    return np.union1d(steps.offsets, changepoints)


def _highest_nearby(values: Array, span: Array, reach: int) -> Array:
    """The highest value within `reach` of each point, in its own track. A `span` of 0 ends one."""
    highest, clock = values.copy(), np.cumsum(np.r_[0, np.where(span > 0, span, reach + 1)[:-1]])
    for apart in range(1, reach + 1):
        near = clock[apart:] - clock[:-apart] <= reach
        np.maximum(highest[:-apart], values[apart:], out=highest[:-apart], where=near)
        np.maximum(highest[apart:], values[:-apart], out=highest[apart:], where=near)
    return highest


@compiled()
def _thin(rows: Array, spacing: int, kept: Array) -> None:
    """Mark the rows that are kept in turn, each at least `spacing` from those before it."""
    for row in rows:
        free = True
        for other in range(row - spacing + 1, min(row + spacing, len(kept))):
            free = free and not kept[other]
        kept[row] = free
