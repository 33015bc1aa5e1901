"""BI-ADD's candidates beside the changes that were made: which were kept, and which merged."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array, Ints, Mask, Singles
from napari_biadd.data.tracks import Tracks
from napari_biadd.paper.candidates import REACH


@dataclass(frozen=True, eq=False)
class Candidates:
    """Of one file. None of it depends on λ."""

    rows: Ints
    """The peaks of S. Those above λ are the candidates."""
    heights: Singles
    change_chance: Singles
    """For each point, the model's probability of a change within two points. Empty with the
    paper's method."""
    unrestricted: int | None
    """The changes that the model makes at λ = 0. None with the paper's method."""

    def above(self, threshold: float) -> Ints:
        return np.asarray(self.rows[is_above(self.heights, threshold)])


def is_above(heights: Array, threshold: float) -> Mask:
    """In float32, in which the heights are stored, so that the marks and the counts agree."""
    return np.asarray(heights.astype(np.float32, copy=False) > np.float32(threshold))


class Tally(NamedTuple):
    kept: int = 0
    merged: int = 0
    added: int = 0
    """Changes without a candidate: the model's own, or the user's."""

    @property
    def candidates(self) -> int:
        return self.kept + self.merged


def changes_of(candidates: Ints, changes: Ints, tracks: Tracks) -> Ints:
    """For each candidate, the row of the change that it became, or −1 if it was merged.

    Both are ascending rows. A change belongs to its nearest candidate within `REACH` frames, since
    the model places it more finely than S does. Of two that claim one candidate, the nearer wins.
    """
    became = np.full(len(candidates), -1)
    if not len(candidates) or not len(changes):
        return became
    sides = (np.searchsorted(candidates, changes) - np.array([[1], [0]])).clip(
        0, len(candidates) - 1
    )
    distance = np.abs(tracks.ticks[candidates[sides]] - tracks.ticks[changes]).astype(float)
    distance[tracks.track[candidates[sides]] != tracks.track[changes]] = np.inf
    nearest, apart = sides[distance.argmin(axis=0), np.arange(len(changes))], distance.min(axis=0)
    claims = np.flatnonzero(apart <= REACH)
    claims = claims[np.argsort(apart[claims], kind="stable")]
    claimed, first = np.unique(nearest[claims], return_index=True)
    became[claimed] = changes[claims[first]]
    return became


def tally(candidates: Ints, changes: Ints, tracks: Tracks) -> Tally:
    kept = int((changes_of(candidates, changes, tracks) >= 0).sum())
    return Tally(kept, len(candidates) - kept, len(changes) - kept)
