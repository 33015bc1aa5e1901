"""Whether the frames follow each other: a spot should be nearer one of the next than of another."""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints

_MOST_SPOTS = 4000
_FEWEST_FRAMES = 10
"""In fewer, no frame is far enough from another to stand for a shuffled one."""
_SURE = 1.5
"""Kolmogorov and Smirnov's statistic that chance exceeds once in a hundred times, exp(−2·1.5²)."""
_STILL = 0.25
"""The share of the spots that must stay in place, beyond chance, for their order not to matter."""
_CYCLES = (2, 3, 4)
"""Frames, after which the lasers take their turns again."""
_FEWEST_CYCLES = 5
_UNEQUAL, _CLEARLY = 0.15, 5.0
"""By which share, and by how many standard errors, the light differs in one turn of the cycle. The
mains' flicker gives a few percent."""
_OTHER_MOLECULES = 0.2
"""The share of the spots that are nearer one a cycle later than one of the next frame."""


class Order(NamedTuple):
    beats_shuffling: bool
    cycle: int
    """Frames, after which the excitation repeats. 1 if it doesn't alternate."""


def order_of(
    time: Ints, positions: Floats, light: Floats, frames: int, area: float, still: float
) -> Order:
    """Of spots in so many frames of that area. `still` is how far a still one may scatter."""
    apart = 2 * float(np.linalg.norm(np.ptp(positions, axis=0)) + np.sqrt(area * frames))
    tree = scipy.spatial.KDTree(np.column_stack([positions, time * apart]), balanced_tree=False)
    asked = slice(None, None, 1 + len(time) // _MOST_SPOTS)

    def distances(later: int, places: Floats = positions) -> Floats:
        """To the nearest spot so many frames on, where the last frame leads to the first."""
        target = np.column_stack([places[asked], (time[asked] + later) % frames * apart])
        return np.asarray(tree.query(target, distance_upper_bound=0.75 * apart)[0])

    following = distances(1)
    lit = np.bincount(time, light, frames).astype(float)
    for cycle in (c for c in _CYCLES if frames >= c * _FEWEST_CYCLES):
        if _takes_turns(lit, cycle) or _is_nearer(distances(cycle), following, _OTHER_MOLECULES):
            return Order(True, cycle)
    # Half the spacing away there is the same density, and another molecule.
    strangers = distances(1, positions + max(np.sqrt(area * frames / len(time)) / 3, 3 * still))
    stay = (following < still).mean() - (strangers < still).mean()
    shuffled = distances(frames // 2) if frames >= _FEWEST_FRAMES else strangers
    return Order(bool(stay > _STILL) or _is_nearer(following, shuffled, 0), 1)


def _is_nearer(these: Floats, those: Floats, least: float) -> bool:
    """Whether, within some distance, there lies a share more of these than of those."""
    these, those = np.sort(these), np.sort(those)
    within = np.flatnonzero(np.isfinite(these))
    more = (within + 1 - np.searchsorted(those, these[within], "right")).max(initial=0) / len(these)
    return bool(more > max(least, min(_SURE * np.sqrt(2 / len(these)), 0.4)))


def _takes_turns(light: Floats, cycle: int) -> bool:
    turns = light[: len(light) // cycle * cycle].reshape(-1, cycle)
    turns = turns[turns.sum(axis=1) > 0]
    if len(turns) < _FEWEST_CYCLES:
        return False
    excess = turns / turns.mean(axis=1, keepdims=True) - 1
    error = excess.std(axis=0, ddof=1) / np.sqrt(len(turns))
    return bool((np.abs(excess.mean(axis=0)) > np.maximum(_UNEQUAL, _CLEARLY * error)).any())
