"""Cut tracks into stretches of one mobility, by the lengths of their steps and with no states."""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Mask, owners, split_evenly
from napari_biadd.data.steps import Steps

LONGEST = 12
"""Steps. A longer stretch would more often hide a small change."""
_CLEAR_CHANGE = 5.0
"""In log likelihood. Chance gains this much somewhere in about one stretch of 50."""


class Stretches(NamedTuple):
    """Runs of steps over one frame each."""

    start: Ints
    length: Ints
    """In steps."""
    opens: Mask
    """Whether the molecule wasn't linked from the frame before."""
    closes: Mask
    """Whether it was missed in the frame after: it was lost, or a gap follows."""


def stretches_of(steps: Steps) -> Stretches:
    """A wrong link beside a slow molecule ends up as a stretch of its own."""
    is_direct = steps.span == 1
    edges = np.flatnonzero(np.diff(is_direct, prepend=False))
    firsts, stops = edges[::2], edges[1::2]
    squares = np.square(steps.delta[is_direct, :2]).sum(axis=1)
    counts = _cut_at_changes(squares + 1e-6 * steps.typical_step**2, stops - firsts)
    place, count, _ = split_evenly(np.cumsum(counts) - counts, counts, LONGEST)
    start = np.flatnonzero(is_direct)[place]
    is_missed = (steps.span > 1) | steps.all_marks["lost"]
    return Stretches(start, count, ~is_direct[start - 1], is_missed[start + count])


def _cut_at_changes(squares: Floats, counts: Ints) -> Ints:
    """The counts of the pieces of these runs, by binary segmentation.

    In two dimensions, n steps with a mean square m have a log likelihood of −n·(ln m + 1).
    """
    total, edges = np.r_[0, np.cumsum(squares)], np.r_[0, np.cumsum(counts)]
    row = np.arange(len(squares))

    def cost(first: Ints, stop: Ints) -> Floats:
        mean = (total[stop] - total[first]) / np.maximum(stop - first, 1)
        return np.asarray((stop - first) * np.log(np.maximum(mean, 1e-300)))

    while len(row):
        piece = np.searchsorted(edges, row, "right") - 1
        first, stop = edges[piece], edges[piece + 1]
        gain = cost(first, stop) - cost(first, row) - cost(row, stop)
        heads = np.flatnonzero(row == first)
        best = np.maximum.reduceat(gain, heads)[owners(np.diff(heads, append=len(row)))]
        is_cut = best > _CLEAR_CHANGE
        edges, row = np.union1d(edges, row[is_cut & (gain == best)]), row[is_cut]
    return np.diff(edges)
