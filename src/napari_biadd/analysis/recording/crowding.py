"""Find the links that a tracker may have swapped between neighbouring molecules.

A swap leaves two steps of ordinary length, so nothing in the steps gives it away, and it looks like
two switches. But it can happen only where another spot is near. That is known before the step is
taken, so leaving those links out of the fit favours no state.
"""

import numpy as np
import scipy

from napari_biadd.analysis.recording.links import Links
from napari_biadd.data.arrays import Floats, Ints, Mask, squared_lengths
from napari_biadd.data.decisions import Decision, decision

SWAPPED = "links were swapped"
_REACH = 0.99
"""The quantile of the step lengths within which another spot is a rival."""
MOST_CROWDED = 0.4
"""The share of the links that may be set aside. Beyond it, only the nearest rivals count."""
_FEWEST_SWAPS = 10
"""Fewer change no rate, and can't be told from chance."""
_LINKS_SEARCHED = (20_000, 100_000)
"""For evidence: at first, and if those show fewer swaps than `_PLENTY`."""
_PLENTY = 200
_HARMLESS_SHARE = 0.005
"""Of the links: far fewer than the switches of any state whose dwell time can be measured."""


def swapping(links: Links, doubt: Floats) -> Decision:
    """Whether a tracker chose these links by distance, and had to choose often.

    Where molecules pass each other, swapping their true links would sometimes make them shorter.
    A tracker has made those swaps already, so it leaves none. With both steps reversed, the same
    pairs show how many there would have been.

    Our own tracker gives each link's chance of being wrong, as `doubt`. That decides only whether
    there are swaps. Setting aside the doubtful links themselves would favour the slow state, since
    a long step is the more doubtful for being long.
    """
    if doubt.sum() >= max(_FEWEST_SWAPS, _HARMLESS_SHARE * len(links.direct)):
        return decision("crowding", SWAPPED, wrong_links_expected=doubt.sum())
    for most in _LINKS_SEARCHED:
        left, expected = _swaps(links, most)
        if expected >= _PLENTY or len(links.direct) < most:
            break
    has_swaps = expected >= 2 * _FEWEST_SWAPS and left < expected / 2  # Most pairs count twice.
    choice = SWAPPED if has_swaps else "no swaps"
    return decision("crowding", choice, swaps_left=left, swaps_by_chance=expected)


def _swaps(links: Links, most: int) -> tuple[int, int]:
    """Those that are left to be made, and those that there would have been, in some frames."""
    moments = links.moment[links.direct]
    chosen = moments % (1 + len(moments) // most) == 0
    rows, delta = links.direct[chosen], links.delta[chosen]
    if len(rows) < 2 or not delta.any():
        return 0, 0
    positions, reach = links.tracks.positions[rows], 2 * _rivals_reach(links)
    places = _in_space_and_time(positions, links.moment[rows], reach)
    _, nearest = scipy.spatial.KDTree(places).query(places, [2], distance_upper_bound=reach)
    ours = np.flatnonzero(nearest[:, 0] < len(rows))
    theirs = nearest[ours, 0]
    apart = positions[ours] - positions[theirs]
    # A swap changes the sum of the squared lengths by 2·apart·(apart + the steps' difference).
    closing, square = (
        (apart * (delta[ours] - delta[theirs])).sum(axis=1),
        np.square(apart).sum(axis=1),
    )
    return int((square + closing < 0).sum()), int((square - closing < 0).sum())


def crowded(links: Links) -> Mask:
    """(points,): whether another track has a spot within reach, now or before a gap could close."""
    if not links.delta.any():
        return np.zeros(len(links.steps), bool)
    positions, track, reach = links.tracks.positions, links.tracks.track, _rivals_reach(links)
    tree = scipy.spatial.KDTree(_in_space_and_time(positions, links.moment, reach))
    nearest = np.full(len(positions), np.inf)
    for ahead in range(links.longest_span + 1):
        places = _in_space_and_time(positions, links.moment + ahead, reach)
        distance, row = tree.query(places, 2, distance_upper_bound=reach)  # One may be its own.
        distance[np.r_[track, -1][row] == track[:, None]] = np.inf
        nearest = np.minimum(nearest, distance.min(axis=1))
    limit = np.quantile(np.minimum(nearest[links.steps.span > 0], reach), MOST_CROWDED)
    return np.asarray(nearest < limit)


def _rivals_reach(links: Links) -> float:
    lengths = np.sqrt(squared_lengths(links.delta))
    return float(np.quantile(lengths[lengths > 0], _REACH))


def _in_space_and_time(positions: Floats, moment: Ints, reach: float) -> Floats:
    """With time as one more axis, on which different frames are out of reach."""
    return np.column_stack([positions, moment * 2.0 * reach])
