"""From localisations to tracks, by one assignment over the whole movie."""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.tracking.candidates import Candidates, Localisations
from napari_biadd.tracking.motion import first_motion, fit_motion, link_probabilities, spot_density

_LEAST_PROBABILITY = 0.35
"""Of a link that is made. Below a half, so that one of two equal rivals is still followed."""
_STRETCHES, _FIRST_SPOTS, _FITTED_SPOTS = 4, 1500, 5000
"""The motion is fitted to so many spots, roughly and then well, from all along the movie."""
_ROOM_TO_GROW = 1.5
"""How much further than the rough fit's reach the final one may look."""
_FEWEST_FRAMES = 8
"""Of a stretch, however many spots that makes."""
_FIRST_REACH = 8.0
"""Median distances to the nearest spot of the next frame, or the spacing of the spots if that is
longer."""


class Linked(NamedTuple):
    track: Ints
    """(spots,): numbered from 0, in the order in which they begin."""
    probability: Floats
    """(spots,): that the link which leaves each is right. NaN at the end of a track."""
    reach: float
    """The longest step that could be linked over one frame. Over n frames it is √n times that."""


def link(
    spots: Localisations,
    reach: float | None,
    longest_gap: int,
    progress: Progress,
    area: float | None = None,
) -> Linked:
    """A `reach` of None is fitted. `area` is that of the field, if it is known."""
    progress("Learning how the spots move", 0)
    count, growth = len(spots.time), np.sqrt(np.arange(1, longest_gap + 2))
    unlinked = Linked(np.arange(count), np.full(count, np.nan), reach or 0.0)
    before = _distance_to_the_frame_before(spots, longest_gap) if count else np.empty(0)
    if not np.isfinite(before).any():
        return unlinked
    usual = float(np.median(before[np.isfinite(before)]))
    if np.median(spots.variance) > usual**2:  # No spot can scatter by less than its own error.
        spots = spots._replace(variance=np.zeros(count))
    density = spot_density(spots, before >= usual, area)
    spacing = float(np.median(density)) ** (-1 / spots.positions.shape[1])
    noise, dimensions = 2 * float(np.median(spots.variance)), spots.positions.shape[1]
    widest, rows = reach or max(_FIRST_REACH * usual, spacing), _stretches(spots.time, _FIRST_SPOTS)
    if not len((trial := Candidates.within(spots.take(rows), widest * growth)).tail):
        return unlinked
    motion = first_motion(trial, density[rows], len(growth))
    widest = min(widest, _ROOM_TO_GROW * motion.reach(noise, dimensions))
    rows = _stretches(spots.time, _FITTED_SPOTS)
    trial = Candidates.within(spots.take(rows), widest * growth)
    motion = fit_motion(trial, density[rows], motion, progress)
    progress("Linking the spots", 0)
    reach = reach or motion.reach(noise, dimensions)
    links = Candidates.within(spots, reach * growth)
    progress("Linking the spots", 0.3)
    chances = link_probabilities(links, density, motion)
    progress("Linking the spots", 0.8)
    made = _assignment(links, chances)
    probability = np.full(count, np.nan)
    probability[links.tail[made]] = np.minimum(chances[made], 1)
    joins = scipy.sparse.coo_array(
        (chances[made], (links.tail[made], links.head[made])), (count, count)
    )
    return Linked(
        scipy.sparse.csgraph.connected_components(joins, directed=False)[1].astype(np.int64),
        probability,
        reach,
    )


def _distance_to_the_frame_before(spots: Localisations, longest_gap: int) -> Floats:
    """To the nearest spot there. Infinite if that frame is empty.

    Where no two frames in a row have spots, it is the frame before the shortest gap.
    """
    gaps = np.diff(np.unique(spots.time))
    before = min(gaps.min(initial=longest_gap + 1), longest_gap + 1)
    apart = 2 * float(np.linalg.norm(np.ptp(spots.positions, axis=0))) + 1e-30
    places = np.column_stack([spots.positions, (spots.time - spots.time[0]) * apart])
    tree = scipy.spatial.KDTree(places, balanced_tree=False)
    earlier = places - np.eye(places.shape[1])[-1] * apart * before
    return np.asarray(tree.query(earlier, distance_upper_bound=0.75 * apart, workers=-1)[0])


def _stretches(time: Ints, spots: int) -> Ints:
    """The rows of whole frames, in a few stretches."""
    if len(time) <= spots:
        return np.arange(len(time))
    starts = np.arange(_STRETCHES) * len(time) // _STRETCHES
    first = time[starts]
    last = np.maximum(time[starts + spots // _STRETCHES - 1], first + _FEWEST_FRAMES)
    return np.flatnonzero(((time[:, None] >= first) & (time[:, None] <= last)).any(axis=1))


def _assignment(links: Candidates, chances: Floats) -> Ints:
    """The links that are made: the most that are right, in expectation, less those that are wrong.

    No spot has two links in or two out. Each may instead be matched with a blank of its own.
    """
    worth = np.flatnonzero(chances > _LEAST_PROBABILITY)
    tail, head = links.tail[worth], links.head[worth]
    contested = (np.bincount(tail)[tail] > 1) | (np.bincount(head)[head] > 1)
    if not contested.any():
        return worth
    rivals = worth[contested]
    row, column = (np.unique(end[contested], return_inverse=True)[1] for end in (tail, head))
    blank = np.arange(row.max() + 1)
    # Whole numbers, as the solver can cycle on ties between floats.
    costs = np.r_[2 - chances[rivals], np.full(len(blank), 2 - _LEAST_PROBABILITY)]
    places = np.r_[row, blank], np.r_[column, column.max() + 1 + blank]
    table = scipy.sparse.csr_matrix((np.round(costs * 1e4), places))
    partner = scipy.sparse.csgraph.min_weight_full_bipartite_matching(table)[1]
    return np.union1d(worth[~contested], rivals[partner[row] == column])
