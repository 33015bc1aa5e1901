"""Displacements over several frames, in x and y."""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Singles, rows_of, squared_lengths
from napari_biadd.data.steps import Steps

LAGS = np.arange(1, 11)
"""Frames. Few tracks last longer."""
_FOREIGN = 0.05
"""A step with less probability than this of its segment's state belongs to another."""


class Jumps(NamedTuple):
    """All those over one lag, also where they overlap."""

    start: Ints
    end: Ints
    """Rows of the steps."""
    vector: Floats
    """(jumps, 2)"""
    length: Floats
    track: Ints

    def states(self, path: Ints) -> Ints:
        """From the state of each row. −1 where a jump spans a switch."""
        visit = np.cumsum(np.diff(path, prepend=0) != 0)
        return np.where(visit[self.start] == visit[self.end - 1], path[self.start], -1)


def jumps_of(steps: Steps, lags: Ints = LAGS) -> list[Jumps]:
    """For each of these ascending lags."""
    position = np.cumsum(steps.delta[:, :2], axis=0) - steps.delta[:, :2]
    # One clock for all tracks, on which the next track starts out of reach.
    ticks = np.where(steps.span > 0, np.minimum(steps.span, lags[-1] + 1), lags[-1] + 1)
    clock, found = np.cumsum(ticks) - ticks, []
    row_at = np.full(clock[-1] + lags[-1] + 1, -1)
    row_at[clock] = np.arange(len(steps))
    for lag in lags:
        later = row_at[clock + lag]
        start = np.flatnonzero(later >= 0)
        end = later[start]
        vector = rows_of(position, end) - rows_of(position, start)
        length = np.sqrt(squared_lengths(vector))
        found.append(Jumps(start, end, vector, length, steps.track[start]))
    return found


def without_foreign_steps(path: Ints, probabilities: Singles) -> Ints:
    """With −1 for those. A handful of long steps would otherwise set a slow state's MSD."""
    if not probabilities.shape[1]:
        return path
    return np.where(probabilities[np.arange(len(path)), path] < _FOREIGN, -1, path)
