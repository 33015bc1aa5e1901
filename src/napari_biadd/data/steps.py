"""Tracks as every stage sees them: steps, free of ids, origin and the order of the axes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_biadd.data.arrays import (
    Array,
    Mask,
    TrackRows,
    offsets_of,
    ranges,
    rows_of,
    run_offsets,
    split_evenly,
    squared_lengths,
)

LONGEST_SPAN = 1000
"""A step over more frames than this says nothing about the motion."""

MARKS = np.dtype(
    [
        # Whether the track was lost after this point, rather than cut short by us or by the movie.
        ("lost", bool),
        # Whether another spot lay so near that the link from this point can't be trusted.
        ("crowded", bool),
        # Whether the camera paused after this point, for long enough that any state may have come.
        ("paused", bool),
        # By our own tracker: the chance that the link from this point is wrong, and its length as a
        # share of the longest that could have been linked.
        ("link_doubt", np.float32),
        ("reach_used", np.float32),
        # The steps that had to follow this point, for the track to pass a filter on its length.
        ("owed", np.int16),
        # The variance of this point's localisation error, over the mean of its file, less 1.
        ("excess_noise", np.float32),
        # The variance of the error in the drift's velocity, in squared typical steps.
        ("drift_error", np.float32),
        # Whether the point lies in an outlined rod, and its angle to the first axis.
        ("outlined", bool),
        ("cell_angle", np.float32),
        # Points with the same number lie in one field of view.
        ("movie", np.int32),
        # One more than the number of the mask's region in which the point lies.
        ("region", np.int32),
    ]
)
"""What is known of how each point was recorded. All zeros is an ideal recording."""


@dataclass(frozen=True, eq=False)
class Steps(TrackRows):
    """One row per point, holding the step that leaves it. A track's last row holds zeros."""

    offsets: Array
    """The first row of each track, then the number of rows."""
    delta: Array
    """Displacements, (rows, dimensions). The third axis, if any, is z."""
    span: Array
    """Frames that each step takes: more than 1 over a gap."""
    marks: Array | None = None
    """Rows of `MARKS`, or None for all zeros."""
    places: Array | None = None
    """(rows, 2): x and y, in the file's order. Only the evidence for walls rests on them."""
    rounding: tuple[float, float] = (0.0, 0.0)
    """The variance of the error of rounding a position to its grid: in x and y, and in z."""

    @classmethod
    def from_points(cls, offsets: Array, frames: Array, positions: Array) -> "Steps":
        """Take the steps of points that are sorted by track and frame."""
        delta = np.diff(positions, axis=0, append=positions[-1:]).astype(np.float64)
        span = np.diff(frames, append=frames[-1:]).astype(np.int64)
        delta[offsets[1:] - 1] = 0
        span[offsets[1:] - 1] = 0
        # A fixed order of the lateral axes makes even the rounding blind to swapping them.
        lateral = np.square(delta[:, :2]).sum(axis=0)
        if lateral[1] > lateral[0]:
            delta[:, :2] = delta[:, 1::-1].copy()
        return cls(offsets, np.ascontiguousarray(delta), span, None, positions[:, :2])

    @classmethod
    def join(cls, parts: "list[Steps]") -> "Steps":
        """Pool the tracks of several sets."""
        marks = np.concatenate([part.all_marks for part in parts])
        movies = [part.all_marks["movie"].max(initial=0) + 1 for part in parts]
        marks["movie"] += np.repeat(offsets_of(np.array(movies))[:-1], list(map(len, parts)))
        rounding = np.average([p.rounding for p in parts], 0, [len(p) + 1e-9 for p in parts])
        places = [part.places for part in parts if part.places is not None]
        return cls(
            offsets_of(np.concatenate([part.lengths for part in parts])),
            np.concatenate([part.delta for part in parts]),
            np.concatenate([part.span for part in parts]),
            marks,
            np.concatenate(places) if len(places) == len(parts) else None,
            tuple(rounding.tolist()),
        )

    def __len__(self) -> int:
        return len(self.span)

    @property
    def dimensions(self) -> int:
        return int(self.delta.shape[1])

    @cached_property
    def axes(self) -> int:
        """Along which anything moves: the dimensions, or 1 if y is constant, as in a kymograph."""
        is_flat = self.delta[:, 0].any() and not self.delta[:, 1:].any()
        return 1 if is_flat and self.dimensions == 2 else self.dimensions

    @property
    def lateral_axes(self) -> int:
        return min(self.axes, 2)

    @property
    def all_marks(self) -> Array:
        return np.broadcast_to(np.zeros(1, MARKS), len(self)) if self.marks is None else self.marks

    @property
    def regions(self) -> Array:
        """Each point's, or −1 outside them all."""
        return np.asarray(self.all_marks["region"] - 1)

    @property
    def squares(self) -> Array:
        """Each step's squared length."""
        return squared_lengths(self.delta)

    @property
    def correlation(self) -> float:
        """Of neighbouring steps. Noise alone gives −0.5, and Brownian motion without blur 0."""
        return float((self.delta[1:] * self.delta[:-1]).sum() / (self.squares.sum() or 1))

    @cached_property
    def moves(self) -> Mask:
        """(tracks,): one that never moves at all would pass for a noiseless microscope."""
        return np.asarray(np.bincount(self.track, self.squares) > 0)

    @cached_property
    def order(self) -> Array:
        """The tracks in an order set by their content alone, shortest first."""
        weight = 1 + np.sqrt(np.arange(len(self)) - self.offsets[self.track])
        size = np.bincount(self.track, self.squares * weight)
        return np.lexsort((np.bincount(self.track, self.span * weight), size, self.lengths))

    @cached_property
    def rank(self) -> Array:
        """Each track's place in `order`."""
        return np.argsort(self.order)

    @cached_property
    def typical_step(self) -> float:
        """The median length of the steps that move, per frame, or 1 if nothing moves."""
        squares = self.squares / np.maximum(self.span, 1)
        return float(np.sqrt(np.median(squares[squares > 0]))) if squares.any() else 1.0

    @property
    def durations(self) -> Array:
        """The frames that each step counts for. A stray frame number counts as one."""
        return np.where(self.span > LONGEST_SPAN, 1.0, self.span)

    def step_counts(self, starts: Array, stops: Array) -> Array:
        """Steps that leave the rows from each start up to its stop, within one track."""
        return stops - starts - (self.span[stops - 1] == 0)

    def along_cells(self, rows: Array) -> Array:
        """These rows' steps, turned so that the first axis runs along each outlined cell."""
        delta, angle = rows_of(self.delta, rows), self.all_marks["cell_angle"][rows]
        if angle.any():
            turned = (delta[:, 0] + 1j * delta[:, 1]) * np.exp(-1j * angle)
            delta[:, 0], delta[:, 1] = turned.real, turned.imag
        return delta

    def scaled(self, factor: float) -> "Steps":
        places = None if self.places is None else self.places * factor
        rounding = self.rounding[0] * factor**2, self.rounding[1] * factor**2
        return replace(self, delta=self.delta * factor, places=places, rounding=rounding)

    def excerpt(self, starts: Array, counts: Array) -> "Steps":
        """Each run of `count` steps as a track of its own."""
        rows = ranges(starts, counts + 1)
        offsets = offsets_of(counts + 1)
        delta, span = rows_of(self.delta, rows), self.span[rows]
        delta[offsets[1:] - 1] = 0
        span[offsets[1:] - 1] = 0
        marks, places = (
            None if one is None else rows_of(one, rows) for one in (self.marks, self.places)
        )
        return Steps(offsets, delta, span, marks, places, self.rounding)

    def of_tracks(self, chosen: Mask) -> "Steps":
        return self.excerpt(self.offsets[:-1][chosen], self.lengths[chosen] - 1)

    def every(self, frames: int, phase: int) -> "Steps":
        """As a camera would have seen them that takes only every so many of these images."""
        clock = np.cumsum(self.span) - self.span
        clock -= clock[self.offsets[self.track]]
        rows = np.flatnonzero(clock % frames == phase)
        rows = rows[np.bincount(self.track[rows])[self.track[rows]] > 1]
        if not len(rows):
            return self.excerpt(rows, rows)
        offsets, marks = run_offsets(self.track[rows]), rows_of(self.all_marks, rows)
        ends = self.offsets[self.track[rows[offsets[1:] - 1]] + 1] - 1
        marks["lost"][offsets[1:] - 1] = self.all_marks["lost"][ends]
        marks["owed"] //= frames
        positions = rows_of(np.cumsum(self.delta, axis=0) - self.delta, rows)
        delta = np.diff(positions, axis=0, append=positions[-1:])
        span = np.diff(clock[rows], append=0) // frames
        delta[offsets[1:] - 1], span[offsets[1:] - 1] = 0, 0
        return Steps(offsets, delta, span, marks, None, self.rounding)

    def without_doubtful_links(self) -> "Steps":
        """The same rows, with the tracks cut at crowded links and at pauses."""
        cuts = np.flatnonzero(self.all_marks["crowded"] | self.all_marks["paused"])
        if not len(cuts):
            return self
        delta, span = self.delta.copy(), self.span.copy()
        delta[cuts], span[cuts] = 0, 0
        return replace(self, offsets=np.union1d(self.offsets, cuts + 1), delta=delta, span=span)

    def for_fitting(self) -> "Steps":
        """Likewise, but pieces without a step are then left out."""
        if (cut := self.without_doubtful_links()) is self:
            return self
        return cut.of_tracks(cut.lengths > 1)

    def sample(self, budget: int, longest: int, seed: int) -> tuple["Steps", Array]:
        """About `budget` steps, evenly over track lengths, in pieces of at most `longest`.

        Also returns the rank of the track that each piece came from.
        """
        tracks = self.order[self.lengths[self.order] > 1]
        starts, counts, run = split_evenly(self.offsets[tracks], self.lengths[tracks] - 1, longest)
        share = min(1.0, budget / max(counts.sum(), 1))
        ticks = np.random.default_rng(seed).random() + share * np.arange(len(starts) + 1)
        chosen = np.diff(np.floor(ticks)) > 0 if share < 1 else np.ones(len(starts), bool)
        return self.excerpt(starts[chosen], counts[chosen]), run[chosen]
