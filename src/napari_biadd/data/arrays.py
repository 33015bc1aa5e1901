"""Array types, and helpers for ragged data kept as flat arrays with offsets."""

from collections.abc import Callable
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]
"""Where the type of the elements varies, or doesn't matter."""
Floats = NDArray[np.floating[Any]]
Singles = NDArray[np.float32]
"""What the vector kernels and the networks work in."""
Ints = NDArray[np.integer[Any]]
Mask = NDArray[np.bool_]
Progress = Callable[[str, float], None]
"""Told the stage and its finished share. It may raise `Cancelled`."""


def silent(stage: str, share: float) -> None:
    """The progress callback of a caller who isn't watching."""


def offsets_of(counts: Array) -> Array:
    """Where each run starts, followed by the total."""
    return np.concatenate([[0], np.cumsum(counts)]).astype(np.int64)


def run_offsets(labels: Array) -> Array:
    """The offsets of the runs of equal labels."""
    changes = np.flatnonzero(labels[1:] != labels[:-1]) + 1
    return np.concatenate([[0], changes, [len(labels)]]).astype(np.int64)


def numbered_alike(values: Array, factor: float) -> Ints:
    """From 0, by size. Values within this factor of the least of them get one number."""
    leaders = np.array(values, float)
    for value in np.unique(leaders):
        if value in leaders:
            leaders[(leaders > value) & (leaders <= value * factor)] = value
    return np.unique(leaders, return_inverse=True)[1]


def numbered(values: Ints, chosen: Ints) -> Ints:
    """Each one's place among the ascending `chosen`. All the others come after those."""
    return np.where(np.isin(values, chosen), np.searchsorted(chosen, values), len(chosen))


def rows_of(values: Array, rows: Ints) -> Array:
    """`values[rows]`, which takes ten to thirty times as long where the rows are short."""
    return values.take(rows, axis=0)


def squared_lengths(vectors: Floats) -> Floats:
    """Of each row. A sum over a short axis takes three times as long."""
    return np.asarray(np.einsum("ij,ij->i", vectors, vectors))


def owners(counts: Array) -> Array:
    """For each element, the number of its run."""
    return np.repeat(np.arange(len(counts)), counts)


def ranges(starts: Array, counts: Array) -> Array:
    """`arange(start, start + count)` for each pair, joined."""
    return np.repeat(starts - offsets_of(counts)[:-1], counts) + np.arange(counts.sum())


def split_evenly(starts: Array, counts: Array, longest: int) -> tuple[Array, Array, Array]:
    """Cut runs into near-equal pieces. Returns each piece's start, count and run."""
    pieces = np.maximum(-(-counts // longest), 1)
    run = owners(pieces)
    place = ranges(np.zeros_like(pieces), pieces)
    first = counts[run] * place // pieces[run]
    last = counts[run] * (place + 1) // pieces[run]
    return starts[run] + first, last - first, run


class TrackRows:
    """Rows that `offsets` divides into tracks."""

    offsets: Array

    @cached_property
    def lengths(self) -> Array:
        """Points in each track."""
        return np.diff(self.offsets)

    @cached_property
    def track(self) -> Array:
        """For each row, the number of its track, from 0."""
        return owners(self.lengths)


def thinned(values: Array, most: int) -> Array:
    """At most `most` rows, evenly spaced."""
    if len(values) <= most:
        return values
    return np.asarray(values[((np.arange(most) + 0.5) * len(values) / most).astype(int)])
