"""Tracks that end though their molecule is still bound and lit."""

import numpy as np
import scipy

from napari_biadd.analysis.recording.links import Links
from napari_biadd.data.arrays import Floats, Ints

_OUTER = 0.6
"""Of the longest step. The tail is carried on from the steps beyond this."""
_LEAST_DECAY, _MOST_DECAY = 0.5, 30.0
"""Of the density of r² over that range, in e-folds. A flatter one has no tail to measure."""
_TAIL_ERROR = 0.25
"""Relative. Molecules differ in how far they wander, so no tail is quite Gaussian."""
_SAME_PLACE = 2.5
"""Root mean square steps. All but 0.2% of Gaussian steps are shorter."""
_SOON = 3
"""Frames beyond the longest gap that was closed. Later returns are rare beside new arrivals."""


def beyond_reach(links: Links) -> tuple[float, float]:
    """The steps that were too long for the tracker, and the variance of that number.

    A bound molecule wanders further between slower frames, so this loss would pass for leaving.
    """
    span = links.steps.span
    squares = np.square(np.diff(links.tracks.positions, axis=0)).sum(axis=1)
    tails = [_tail(squares[own[:-1]]) for own in (span == 1, span > 1) if own.any()]
    lost, variance = np.sum(tails, axis=0)
    return float(lost), float(variance)


def _tail(squares: Floats) -> tuple[float, float]:
    """A Gaussian step's r² is exponential. With x its place in the outer range, from 0 to 1, and
    λ the decay over that range, mean(x) = 1/λ − 1/(e^λ − 1), and n/(e^λ − 1) steps lie beyond.

    Without a rim, that is about one step.
    """
    if not (longest := squares.max()):
        return 0.0, 0.0
    x = (squares[squares > _OUTER**2 * longest] / longest - _OUTER**2) / (1 - _OUTER**2)
    decays = np.geomspace(_MOST_DECAY, _LEAST_DECAY, 400)
    decay = np.interp(x.mean(), 1 / decays - 1 / np.expm1(decays), decays)
    beyond = len(x) / np.expm1(decay)
    variance_of_x = 1 / decay**2 - np.exp(decay) / np.expm1(decay) ** 2
    relative = (1 + 1 / (variance_of_x * np.expm1(-decay) ** 2)) / len(x)
    return float(beyond), float(beyond**2 * (min(relative, 1) + _TAIL_ERROR**2))


def restarts(links: Links, first: Ints, last: Ints, gap: int, fewest_points: int) -> float:
    """How often a molecule was missed for longer than the tracker waits, and then found again.

    It is the tracks that begin where one has just ended, less those in a ring of the same area.
    `first` and `last` are the rows of each track's ends.
    """
    if not len(links.direct):
        return 0.0
    radius = _SAME_PLACE * np.sqrt(np.square(links.delta[:, :2]).sum(axis=1).mean()) or 1.0
    place, clock = links.tracks.positions[:, :2] / (np.sqrt(2) * radius), links.tracks.ticks
    # In these units, all pairs that count lie within 1 of each other along every axis.
    ends, starts = (
        scipy.spatial.KDTree(
            np.column_stack(
                [place[rows], (clock[rows] + wait) / (_SOON / 2), 3 * links.movie[rows]]
            )
        )
        for rows, wait in ((last, gap + (_SOON + 1) / 2), (first, 0))
    )
    pairs = ends.sparse_distance_matrix(starts, 1, p=np.inf, output_type="ndarray")
    squares = np.square(place[last[pairs["i"]]] - place[first[pairs["j"]]]).sum(axis=1)
    excess = 2 * (squares < 1 / 2).sum() - (squares < 1).sum()
    # A piece that is too short to count isn't among the starts.
    beyond_head = (last - first + 1 - fewest_points).sum()
    goes_on = (beyond_head + 1) / (beyond_head + len(first) + 1)
    return float(max(excess, 0) / max(goes_on ** (fewest_points - 1), 0.2))
