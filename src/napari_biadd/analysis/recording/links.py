"""A file's tracks as points in time and space, which the steps alone don't tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Floats, Ints, rows_of
from napari_biadd.data.steps import LONGEST_SPAN, Steps
from napari_biadd.data.tracks import Tracks

_LONGEST_CLOSED_GAP = 6
"""Frames. Few trackers bridge more, and each further one costs a search for neighbours."""


@dataclass(frozen=True, eq=False)
class Links:
    """The links that are analysed. Unlike in `steps`, the axes are in the file's order."""

    tracks: Tracks
    steps: Steps
    """Only their layout is used: which points are linked, and over how many frames."""

    @cached_property
    def movie(self) -> Ints:
        """(points,): numbered from 0, in the order of the file."""
        if not self.tracks.movie_column:
            return np.zeros(len(self.steps), np.int64)
        return np.asarray(
            pd.factorize(self.tracks.points[self.tracks.movie_column], use_na_sentinel=False)[0]
        )

    @cached_property
    def moment(self) -> Ints:
        """(points,): frames on one axis for all movies, with long empty stretches shortened."""
        frames = self.tracks.ticks
        distinct, place = np.unique(frames, return_inverse=True)
        most = 2 * _LONGEST_CLOSED_GAP if np.ptp(distinct) > 1000 * len(distinct) else LONGEST_SPAN
        time = np.r_[0, np.cumsum(np.minimum(np.diff(distinct), most))]
        return np.asarray(time[place] + self.movie * (time[-1] + 2 * _LONGEST_CLOSED_GAP))

    @cached_property
    def direct(self) -> Ints:
        """The rows from which a step over one frame leaves."""
        return np.flatnonzero(self.steps.span == 1)

    @cached_property
    def delta(self) -> Floats:
        """(direct steps, dimensions)"""
        return rows_of(np.diff(self.tracks.positions, axis=0), self.direct)

    @cached_property
    def longest_span(self) -> int:
        """The most frames over which the tracker links, leaving out the odd exception."""
        spans = self.steps.span[self.steps.span > 0]
        return int(min(np.quantile(spans, 0.999), _LONGEST_CLOSED_GAP)) if len(spans) else 1
