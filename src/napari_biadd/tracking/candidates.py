"""The links that are possible: from each spot to its nearest in the next few frames."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.data.arrays import Floats, Ints, Mask, offsets_of
from napari_biadd.tracking._kernels.beliefs import Graph

GRADES = 5
_RIVALS = 5
"""In each frame. A molecule with more strangers nearer than itself can't be followed anyway."""
_AT_ONCE = 50_000
"""Spots, which bounds the memory of the search."""


class Localisations(NamedTuple):
    """In the order of time."""

    time: Ints
    """In frames."""
    positions: Floats
    """(spots, dimensions)"""
    variance: Floats
    """Of each coordinate's error. 0 where it is unknown, which makes it part of the motion."""
    brightness: Floats
    """The `normal_scores` of the photons."""
    grade: Ints
    """From 0, the faintest, to `GRADES` − 1. Each grade has its own share of false spots."""

    def take(self, rows: Ints) -> "Localisations":
        return Localisations(
            self.time[rows],
            self.positions[rows],
            self.variance[rows],
            self.brightness[rows],
            self.grade[rows],
        )


def normal_scores(values: Floats, known: Mask) -> Floats:
    """Ranks as a standard Gaussian's quantiles, whatever the values' own law. NaN where unknown."""
    known, scores = known & np.isfinite(values), np.full(len(values), np.nan)
    if known.sum() > 1 and np.ptp(values[known]):
        ranks = pd.Series(values[known]).rank().to_numpy()
        scores[known] = scipy.special.ndtri((ranks - 0.5) / len(ranks))
    return scores


@dataclass(frozen=True, eq=False)
class Candidates:
    spots: Localisations
    tail: Ints
    head: Ints
    """The spots that each link leaves and reaches, sorted by the first."""

    @classmethod
    def within(cls, spots: Localisations, reaches: Floats) -> "Candidates":
        """`reaches` are the longest steps over 1, 2, … frames."""
        # Time is one more axis, on which different frames are out of reach.
        places = np.column_stack(
            [spots.positions, (spots.time - spots.time[0]) * 2 * reaches.max()]
        )
        tree, pairs = scipy.spatial.KDTree(places, balanced_tree=False), []
        for start in range(0, len(places), _AT_ONCE):
            heads = []
            for span, reach in enumerate(reaches, start=1):
                later = places[start : start + _AT_ONCE].copy()
                later[:, -1] += span * 2 * reaches.max()
                heads.append(tree.query(later, _RIVALS, distance_upper_bound=reach, workers=-1)[1])
            tail, rank = np.nonzero((head := np.hstack(heads)) < len(places))
            pairs.append((start + tail, head[tail, rank]))
        return cls(spots, *map(np.concatenate, zip(*pairs, strict=True)))

    def only(self, kept: Mask) -> "Candidates":
        return Candidates(self.spots, self.tail[kept], self.head[kept])

    @cached_property
    def span(self) -> Ints:
        return self.spots.time[self.head] - self.spots.time[self.tail]

    @cached_property
    def square(self) -> Floats:
        """Of each step's length."""
        steps = self.spots.positions[self.head] - self.spots.positions[self.tail]
        return np.asarray(np.einsum("ld,ld->l", steps, steps))

    @cached_property
    def noise(self) -> Floats:
        return self.spots.variance[self.head] + self.spots.variance[self.tail]

    @cached_property
    def graph(self) -> Graph:
        counts = (
            np.bincount(end, minlength=len(self.spots.time)) for end in (self.tail, self.head)
        )
        leaving, arriving = map(offsets_of, counts)
        return Graph(leaving, arriving, np.argsort(self.head, kind="stable"))
