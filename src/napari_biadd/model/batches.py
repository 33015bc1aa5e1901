"""Runs of steps, laid out sixteen abreast for the kernels."""

import ctypes
import math
from collections.abc import Callable
from itertools import accumulate
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import (
    Floats,
    Ints,
    Singles,
    offsets_of,
    owners,
    ranges,
    rows_of,
)
from napari_biadd.data.compiled import compiled
from napari_biadd.data.steps import LONGEST_SPAN, Steps
from napari_biadd.data.threads import THREADS, WORKERS
from napari_biadd.model._kernels.lanes import LANES

MEMORY = 16
"""The most earlier steps of its segment from which a step is predicted."""
_EXACT_SPANS = 8
"""For the switching, longer gaps are rounded to a power of √2, so that few matrices are needed."""
_BASE = LONGEST_SPAN + 1
"""A pair of steps is keyed by three digits in this base: frames apart, later span, earlier span."""
# The keys of a step that says nothing. It gets variance 1, and no covariance with any other.
_BLANK_VARIANCE = -1
_BLANK_COVARIANCE = -2
_CACHE_LINE = 64
"""Bytes, of which a float32 has 4."""


class Layout(NamedTuple):
    """The steps as the kernels read them. The last axis of lanes is left out of the shapes."""

    offsets: Ints
    """(batches + 1,), without lanes: each batch's first slot, then the number of slots."""
    delta: Singles
    """(slots, 3): displacements along x, y and z. In an outlined cell, x is its long axis."""
    span: Singles
    """(slots,): the frames that each step takes. 0 where a lane's run has ended."""
    span_place: Singles
    """(slots,): the place of that span in `Batches.spans`."""
    span_places: Ints
    """(slots,), without lanes: one more than the highest of those places."""
    pair_row: Ints
    """(slots,), without lanes: the row of `pairs`, or −1 where the last predictor still holds."""
    pairs: Ints
    """(rows, memory + 1): for a step and its nth predecessor, the place in a covariance table."""
    memory: int
    lost: Singles
    """(slots,): 1 for the step after which a track was lost."""
    excess_noise: Singles
    """(slots, 2): what the spots' own noise adds to a step's variance, and to its covariance with
    the step before, in units of the mean σ². It has no slots if all spots are alike."""


class Labels(NamedTuple):
    """What selects a step's parameters, numbered from 0. Each array has an entry for every row."""

    of_motion: Ints
    of_switching: Ints
    number: int


def aligned(*shape: int) -> Singles:
    """Float32 zeros with a last axis of lanes, each row on a cache line of its own."""
    size = math.prod(shape) * LANES
    raw = np.zeros(size + _CACHE_LINE // 4, np.float32)
    skip = -ctypes.addressof(ctypes.c_char.from_buffer(raw.data)) % _CACHE_LINE // 4
    return raw[skip : skip + size].reshape(*shape, LANES)


def aligned_together(*shapes: tuple[int, ...]) -> list[Singles]:
    """Several of those in one piece. Each allocation hands the GIL to the other threads."""
    rows = [math.prod(shape) for shape in shapes]
    whole, ends = aligned(sum(rows)), accumulate(rows)
    places = zip(ends, rows, shapes, strict=True)
    return [whole[end - count : end].reshape(*shape, LANES) for end, count, shape in places]


class Batches:
    """A batch is sixteen runs of similar length. A slot is one step of each run in a batch."""

    def __init__(
        self,
        steps: Steps,
        starts: Ints,
        counts: Ints,
        memory: int = MEMORY,
        labels: Labels | None = None,
    ) -> None:
        """A run is `count` steps from the row `start`, all within one track.

        With `labels`, a pair of steps is also told apart by the labels of their first points, and
        each span has a place for each label of a switch.
        """
        order = np.argsort(-counts, kind="stable")
        place = np.argsort(order)
        self.batch, self.lane = place // LANES, place % LANES
        self.counts, self.dimensions = counts, steps.dimensions
        offsets = offsets_of(counts[order][::LANES])
        self.longest = int(counts.max())
        rows = ranges(starts, counts)
        self.step_slot = ranges(offsets[self.batch], counts)
        self.step_lane = self.lane[owners(counts)]
        cell = self.step_slot * LANES + self.step_lane

        self.slots = int(offsets[-1])
        span, delta = aligned(self.slots), aligned(self.slots, 3)
        frames, moved = steps.span[rows], steps.along_cells(rows)
        moved[frames > LONGEST_SPAN] = 0
        span.ravel()[cell] = np.minimum(frames, _BASE)
        for axis, values in enumerate(moved.T):
            delta.ravel()[cell + (2 * self.step_slot + axis) * LANES] = values
        marks, lost = steps.all_marks, aligned(self.slots)
        lost[offsets[self.batch] + counts - 1, self.lane] = marks["lost"][starts + counts]
        self.outlined = bool(marks["outlined"][rows].any())
        """Whether any steps were turned to face along their cells."""
        self.owed: Ints = marks["owed"][starts].astype(np.int64)
        excess_noise = self._excess_noise(steps, rows, offsets)
        pair_row, keys = _pair_keys(span, offsets, memory, bool(len(excess_noise) or labels))
        span_place = self._place_spans(span)
        if labels:
            keys = self._with_labels(keys, span_place, rows, labels)
        codes, kinds = pd.factorize(keys.ravel())
        pairs = codes.astype(np.int32).reshape(keys.shape)
        if labels:
            kinds, both = np.divmod(kinds, labels.number**2)
            self.pair_labels: Ints = np.array(np.divmod(both, labels.number))
            """(2, kinds of pair)"""
        places = span_place.max(axis=1).astype(np.int64) + 1
        self.layout = Layout(
            offsets, delta, span, span_place, places, pair_row, pairs, memory, lost, excess_noise
        )
        self._find_lags(kinds)

    def _with_labels(self, keys: Ints, span_place: Singles, rows: Ints, labels: Labels) -> Ints:
        """Two more digits for the keys, which have a row for every slot, and one for the places."""
        own, count = np.zeros((self.slots, LANES), np.int64), labels.number
        own[self.step_slot, self.step_lane] = labels.of_motion[rows]
        span_place *= count
        span_place[self.step_slot, self.step_lane] += labels.of_switching[rows]
        earlier = own[np.maximum(np.arange(self.slots)[:, None] - np.arange(keys.shape[1]), 0)]
        return np.asarray((keys * count + own[:, None]) * count + earlier)

    def _place_spans(self, span: Singles) -> Singles:
        frames, place = np.maximum(span, 1).astype(np.int64), aligned(self.slots)
        is_long = frames > _EXACT_SPANS
        frames[is_long] = np.round(2 ** (np.round(2 * np.log2(frames[is_long])) / 2))
        self.spans: Ints = np.union1d(1, np.flatnonzero(np.bincount(frames.ravel())))
        """The frames over which the chain must switch, in ascending order."""
        place[:] = np.searchsorted(self.spans, frames)
        return place

    def _excess_noise(self, steps: Steps, rows: Ints, offsets: Ints) -> Singles:
        """A step has the noise of both its points, and shares the first with the step before."""
        of_points = steps.all_marks["excess_noise"]
        if not of_points.any():
            return aligned(0, 2)
        first, second = of_points[rows], of_points[rows + 1]
        informative, excess = steps.span <= LONGEST_SPAN, aligned(self.slots, 2)
        excess[self.step_slot, 0, self.step_lane] = (first + second) * informative[rows]
        shared = informative[rows] & informative[rows - 1]
        excess[self.step_slot, 1, self.step_lane] = -first * shared
        # A lane goes on after its run with steps of 0, whose covariances must be possible too.
        last = np.cumsum(self.counts) - 1
        idle = self.counts < np.diff(offsets)[self.batch]
        slot, lane = self.step_slot[last[idle]] + 1, self.lane[idle]
        excess[slot, 0, lane] = second[last[idle]]
        excess[slot, 1, lane] = -second[last[idle]] * informative[rows[last[idle]]]
        return excess

    def _find_lags(self, kinds: Ints) -> None:
        """Note the four lags at which g makes up the covariance of each kind of pair of steps."""
        self._blank = np.flatnonzero(kinds < 0)
        self._blank_values = kinds[self._blank] == _BLANK_VARIANCE
        kinds = np.maximum(kinds, 0)
        earlier, later, apart = kinds % _BASE, kinds // _BASE % _BASE, kinds // _BASE**2
        lags = np.abs([apart - earlier, apart + later, apart + later - earlier, apart])
        self.lags, inverse = np.unique(lags, return_inverse=True)
        self._lag_places = inverse.reshape(lags.shape)

    def __len__(self) -> int:
        return len(self.layout.offsets) - 1

    def covariances(self, half_msd: Floats) -> Singles:
        """From g at `lags`, on the last axis, to the covariance of each kind of pair of steps."""
        return self._with_blanks(self._of_the_pairs(half_msd))

    def covariances_by_label(self, *parts: tuple[Floats, Floats]) -> Singles:
        """Likewise for a sum of parts, each with factors on a last axis of labels."""
        first, second = self.pair_labels
        terms = (
            self._of_the_pairs(half_msd) * np.sqrt(factors[..., first] * factors[..., second])
            for half_msd, factors in parts
        )
        return self._with_blanks(sum(terms, np.zeros(())))

    def _of_the_pairs(self, half_msd: Floats) -> Floats:
        a, b, c, d = (half_msd[..., places] for places in self._lag_places)
        return np.asarray(a + b - c - d)

    def _with_blanks(self, covariances: Floats) -> Singles:
        table = np.ascontiguousarray(covariances, np.float32)
        table[..., self._blank] = self._blank_values
        return table

    def per_run(self, values: Singles) -> Floats:
        """From (batches, ..., lanes) to (runs, ...)."""
        return values[self.batch, ..., self.lane].astype(np.float64)

    def per_step(self, values: Singles) -> Singles:
        """From (slots, ..., lanes) to (steps, ...), run after run."""
        by_lane = np.moveaxis(values, -1, 1).reshape(-1, *values.shape[1:-1])
        return rows_of(by_lane, self.step_slot * LANES + self.step_lane)

    def in_parallel(self, work: Callable[[Ints], None], bins: int) -> None:
        """Call `work` with each thread's batch indices. No result depends on their number.

        Batches are summed into so many bins in turn, and each bin belongs to one thread.
        """
        thread = np.arange(len(self)) % bins % WORKERS
        shares = [np.flatnonzero(thread == i) for i in range(min(WORKERS, bins))]
        others = [THREADS.submit(work, batch_indices) for batch_indices in shares[1:]]
        work(shares[0])
        for other in others:
            other.result()


def _pair_keys(span: Singles, offsets: Ints, memory: int, every_slot: bool) -> tuple[Ints, Ints]:
    """Describe each step with each of its predecessors, where that differs from the slot before.

    Returns each slot's row of keys, or −1 where the last predictor still holds, and the keys.
    """
    slot = np.arange(len(span))
    gap = span.max(axis=1) > 1
    changes = np.r_[False, gap[:-1]]  # After a gap, and as a batch starts.
    changes[offsets[:-1]] = True
    needed = every_slot | gap | (slot - np.maximum.accumulate(slot * changes) <= memory)
    row_of = np.where(needed, np.cumsum(needed) - 1, -1)
    keys = np.full((needed.sum(), memory + 1, LANES), _BLANK_COVARIANCE, np.int64)
    _fill_keys(span, offsets, memory, row_of, keys)
    return row_of, keys


@compiled()
def _fill_keys(span: Singles, offsets: Ints, memory: int, row_of: Ints, keys: Ints) -> None:
    for batch in range(len(offsets) - 1):
        for slot in range(offsets[batch], offsets[batch + 1]):
            if row_of[slot] < 0:
                continue
            for lane in range(LANES):
                later, apart = max(int(span[slot, lane]), 1), 0
                if later > LONGEST_SPAN:
                    keys[row_of[slot], 0, lane] = _BLANK_VARIANCE
                    continue
                for lag in range(min(slot - offsets[batch], memory) + 1):
                    earlier = max(int(span[slot - lag, lane]), 1)
                    if earlier > LONGEST_SPAN:
                        break
                    apart += earlier if lag else 0
                    keys[row_of[slot], lag, lane] = (apart * _BASE + later) * _BASE + earlier


def whole_tracks(steps: Steps, memory: int = MEMORY) -> Batches:
    """One run for each track. Every track must have a step."""
    return Batches(steps, steps.offsets[:-1], steps.lengths - 1, memory)
