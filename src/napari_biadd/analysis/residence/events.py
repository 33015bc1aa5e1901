"""One file's binding events: all that the fit of residence times needs of its tracks."""

from dataclasses import dataclass, fields
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.analysis.recording.links import Links
from napari_biadd.analysis.residence import breaks
from napari_biadd.data.arrays import Ints, Mask, run_offsets

STARTS = np.array([0, 1, 2, 4, 8, 16, 32, 64, 128])
"""Frames into the movie. An event's start is rounded down to one of these."""
LONGEST_GAP = 20
"""Frames. A longer step is a stray, and says nothing of the gaps that the tracker closes."""
_FEWEST_IN_A_VISIT = 4
"""Points. A free molecule takes two short steps in a row often enough to pass for bound."""
_FEW_FREE = 0.02
"""Of the steps. With no more outside the bound states, those are strays, and no departures."""
_STRAYS = 0.02
"""The share of the tracks that may be shorter than a filter on their length allows."""
_CAPPED_SHARE, _FEWEST_CAPPED = 0.02, 5
"""If so many tracks have just the greatest length, more than are one shorter, they were cut."""


class Rows(NamedTuple):
    """(rows,) each. A row stands for all the events that are alike in the first four."""

    start: Ints
    """Its place in `STARTS`. 0 if the molecule was already bound when it was first seen."""
    frames: Ints
    """From its first point to its last."""
    head: Ints
    """The frames up to the point that made it long enough to count."""
    watched: Ints
    """The frames after its last point in which the tracker could have linked it again."""
    number: Ints


@dataclass(frozen=True, eq=False)
class Events:
    state: int
    """The slowest of the bound states."""
    interval: float
    lit: float | None
    """Seconds, both: from frame to frame, and of light in each."""
    whole_tracks: bool
    """Whether each track is an event. Otherwise they are the visits to a bound state."""
    longest_removed: bool
    """Whether the user left out the tracks over some length."""
    fewest_points: int
    rows: Rows
    spans: Ints
    """The steps over 1, 2, … frames, up to the longest gap that was closed."""
    too_far: float
    too_far_variance: float
    """The steps that the tracker's reach cut, by `breaks.beyond_reach`."""
    restarts: float
    """The events that went on under another track's number, by `breaks.restarts`."""

    @property
    def count(self) -> int:
        return int(self.rows.number.sum())

    @cached_property
    def lost_per_frame(self) -> float:
        """From all causes together, as a rate."""
        rows = self.rows
        ended = rows.number @ (rows.watched > 0)
        return float(np.log1p((ended + 0.5) / (rows.number @ (rows.frames - rows.head) + 0.5)))

    @cached_property
    def content(self) -> tuple[object, ...]:
        """Equal for equal events, so that a fit can be remembered under it."""
        arrays = (array.tobytes() for array in (*self.rows, self.spans))
        values = (getattr(self, one.name) for one in fields(self))
        return *arrays, *(value for value in values if isinstance(value, float | int | None))

    def __hash__(self) -> int:
        return hash(self.content)

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Events) and self.content == other.content


def events_of(
    links: Links, is_bound: Mask, state: int, interval: float, lit: float | None, is_cut: bool
) -> Events | None:
    """`is_bound` is that of the step that leaves each point. `is_cut`: see `longest_removed`."""
    steps, ticks = links.steps, links.tracks.ticks
    is_step = steps.span > 0
    if not (is_bound & is_step).any():
        return None
    whole = bool((~is_bound[is_step]).mean() <= _FEW_FREE)
    in_event = is_step if whole else is_step & is_bound
    edges = run_offsets(in_event)
    first, last = edges[:-1][in_event[edges[:-1]]], edges[1:][in_event[edges[:-1]]]
    fewest = _fewest_points(links)
    if not whole:  # Tracks that were all cut to one length hide no visit's end.
        fewest = max(fewest * (fewest < steps.lengths.max()), _FEWEST_IN_A_VISIT)
    first, last = (rows[last - first + 1 >= fewest] for rows in (first, last))
    if not len(first):
        return None

    spans = steps.span[in_event]
    gap = int(spans[spans <= LONGEST_GAP].max(initial=1))
    in_movie = pd.Series(np.where(is_step | np.roll(is_step, 1), ticks, np.nan)).groupby(
        links.movie
    )
    opens, closes = (in_movie.transform(end).to_numpy() for end in ("min", "max"))
    # A visit may end in sight. A track may end where we cut it, or where its maker did.
    watched = np.minimum(closes[last] - ticks[last], gap) * _ends_by_itself(links)[last]
    watched = np.where(is_step[last], gap, watched).astype(np.int64)
    start = np.searchsorted(STARTS, ticks[first] - opens[first], "right") - 1
    if not whole:
        start = np.where(steps.offsets[steps.track[first]] == first, 0, len(STARTS) - 1)
    frames, head = (ticks[rows] - ticks[first] for rows in (last, first + fewest - 1))
    alike, number = np.unique([start, frames, head, watched], axis=1, return_counts=True)

    too_far, variance = breaks.beyond_reach(links) if whole else (0.0, 0.0)
    return Events(
        state=state,
        interval=interval,
        lit=lit,
        whole_tracks=whole,
        longest_removed=is_cut,
        fewest_points=fewest,
        rows=Rows(alike[0], alike[1], alike[2], alike[3], number),
        spans=np.bincount(np.minimum(spans, gap))[1:],
        too_far=too_far,
        too_far_variance=variance,
        restarts=breaks.restarts(links, first, last, gap, fewest) if whole else 0.0,
    )


def _fewest_points(links: Links) -> int:
    """Of the filter on length. Where most tracks outlast the movie, the commonest says nothing."""
    steps = links.steps
    lengths = steps.lengths[steps.lengths > 1]
    by_mode = max(int(steps.all_marks["owed"].max()) + 1, int(lengths.min()))
    return min(by_mode, int(np.quantile(lengths, _STRAYS)))


def _ends_by_itself(links: Links) -> Mask:
    """(points,): the last points of the file's tracks, unless those were cut at a fixed length."""
    tracks = links.tracks
    first, last = tracks.offsets[:-1], tracks.offsets[1:] - 1
    is_free = np.ones(len(last), bool)
    for size in (tracks.ticks[last] - tracks.ticks[first], tracks.lengths):
        longest = size == size.max()
        fewest = max(_CAPPED_SHARE * len(size), _FEWEST_CAPPED, (size == size.max() - 1).sum())
        is_free &= ~longest | (longest.sum() <= fewest)
    ends = np.zeros(len(links.steps), bool)
    ends[last] = is_free
    return ends
