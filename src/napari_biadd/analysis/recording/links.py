"""A file's tracks as points in time and space, which the steps alone don't tell."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Floats, Ints, rows_of
from napari_biadd.data.steps import LONGEST_SPAN, Steps
from napari_biadd.data.tracks import Tracks
from napari_biadd.io.tracks.spacing import is_brief

_LONGEST_CLOSED_GAP = 6
"""Frames. Few trackers bridge more, and each further one costs a search for neighbours."""
_ALL = 0.98
"""Of the tracks. A few may have lost their first point."""
_ONE_WAY = 0.3
"""The length of the mean of the tracks' directions, if three in ten are carried by a drift."""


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
    def share_a_clock(self) -> bool:
        """Whether equal frames of different tracks were recorded at one moment.

        MINFLUX follows one molecule at a time, at a pace of its own. And many programs count each
        track's time from its start, which shows in that tracks end all along, but none begins. If
        such tracks plainly go one way together, that is a drift by either clock.
        """
        tracks, span = self.tracks, self.steps.span
        is_uneven = 2 * len(self.direct) < (span > 0).sum() and is_brief(tracks.calibration)
        if tracks.calibration.is_steered or is_uneven:
            return False
        first, last = tracks.offsets[:-1], tracks.offsets[1:] - 1
        start_together = (tracks.ticks[first] == tracks.ticks.min()).mean() >= _ALL
        durations = tracks.ticks[last] - tracks.ticks[first]
        if not start_together or 2 * np.median(durations) > durations.max():
            return True
        moved = tracks.positions[last] - tracks.positions[first]
        directions = moved / (np.linalg.norm(moved, axis=1, keepdims=True) + 1e-300)
        return bool(np.linalg.norm(directions.mean(axis=0)) > _ONE_WAY)

    @cached_property
    def longest_span(self) -> int:
        """The most frames over which the tracker links, leaving out the odd exception."""
        spans = self.steps.span[self.steps.span > 0]
        return int(min(np.quantile(spans, 0.999), _LONGEST_CLOSED_GAP)) if len(spans) else 1
