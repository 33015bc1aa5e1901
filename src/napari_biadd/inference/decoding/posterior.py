"""The probability of each state, and of each switch, at every point."""

from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from napari_biadd.data.arrays import (
    Floats,
    Ints,
    Progress,
    Singles,
    offsets_of,
    ranges,
    rows_of,
    run_offsets,
    split_evenly,
)
from napari_biadd.data.steps import Steps
from napari_biadd.model.batches import Batches
from napari_biadd.model.likelihood import smoothed
from napari_biadd.model.states import StateModel

_LONGEST_CORE = 600
"""Steps of a long track that are decoded as one piece."""
_CONTEXT = 200
"""Steps on each side of a piece. A test checks that the pieces then equal the whole."""
_STEPS_AT_ONCE = 100_000
"""Bounds the memory, and sets how often Cancel is heard."""


@dataclass(frozen=True, eq=False)
class Posterior:
    states: Singles
    """(rows, k): the probability of each state. NaN for a lone point."""
    switches: Singles
    """(rows, k, k): the probability that a row opens a segment, by the state left and entered."""

    @property
    def switching(self) -> Floats:
        """(rows,): the probability that a row opens a segment."""
        return np.asarray(np.einsum("nab->n", self.switches, dtype=np.float64))


def posterior(model: StateModel, batches: Batches) -> Posterior:
    """One row for each step, run after run.

    A wrong link says nothing of any molecule. It gets the state of the step before it or, where it
    opens a run, of the step after. A new molecule in another state then opens a segment.
    """
    states, switches = smoothed(model, batches)
    edges = offsets_of(batches.counts)
    if model.camera.mixed_steps:
        _share_out(model, states, switches, edges)
    if model.losses.wrong_links:
        row = np.arange(len(states))
        sound = np.einsum("nk->n", states)
        own, wrong = states / sound[:, None], (1 - sound).clip(0)
        beside = row - 1
        beside[edges[:-1]] = edges[:-1] + (batches.counts > 1)
        states = states + wrong[:, None] * rows_of(own, beside)
        wrong[edges[:-1]] = wrong[edges[1:] - 1] = 0  # Only inner ones have two sides.
        switches[2:] += np.einsum("na,nb->nab", wrong[1:-1, None] * own[:-2], own[2:])
    switches[:, range(model.k), range(model.k)] = 0
    return Posterior(states, switches)


def _share_out(model: StateModel, states: Singles, switches: Singles, edges: Ints) -> None:
    """Give a step that holds a switch to the state that it looks like, in place of its last.

    With v and V the variances of the two states' steps, they are equally likely at
    v* = v·V·ln(V/v)/(V − v). So the step looks like the first state if the second holds under
    (v* − v)/(V − v) of it, which is a half where they are alike. A switch that then falls before a
    run's first point, or after its last, opens no segment.
    """
    variance = model.half_msd(1)[0] + model.noise
    excess = variance / variance[:, None] - 1
    excess[np.abs(excess) < 1e-4] = 1e-4
    late = switches * (((1 + excess) * np.log1p(excess) / excess - 1) / excess).astype(np.float32)
    states += np.einsum("nab->na", late) - np.einsum("nab->nb", late)
    np.maximum(states, 0, out=states)
    switches -= late
    switches[1:] += late[:-1]
    switches[edges[:-1]] = 0


def infer(steps: Steps, model: StateModel, progress: Progress) -> Posterior:
    """Long tracks go in overlapping pieces, so that memory doesn't depend on their length."""
    states = np.full((len(steps), model.k), np.nan, np.float32)
    switches = np.zeros((len(steps), model.k, model.k), np.float32)
    scaled = steps.scaled(1 / model.scale)
    tracks = steps.order[steps.lengths[steps.order] > 1]
    first, last = steps.offsets[tracks], steps.offsets[tracks + 1] - 1
    starts, counts, run = split_evenly(first, last - first, _LONGEST_CORE)
    wide_starts = np.maximum(starts - _CONTEXT, first[run])
    wide_counts = np.minimum(starts + counts + _CONTEXT, last[run]) - wide_starts
    for part in in_parts(wide_counts):
        progress("Decoding the tracks", part.start / len(starts))
        found = posterior(model, Batches(scaled, wide_starts[part], wide_counts[part]))
        rows = ranges(wide_starts[part], wide_counts[part])
        inside = rows - np.repeat(starts[part], wide_counts[part])
        core = np.flatnonzero((inside >= 0) & (inside < np.repeat(counts[part], wide_counts[part])))
        states[rows[core]] = rows_of(found.states, core)
        switches[rows[core]] = rows_of(found.switches, core)
    states[last] = states[last - 1]
    return Posterior(states / np.einsum("nk->n", states)[:, None], switches)


def in_parts(counts: Ints) -> list[slice]:
    """Slices of the runs, each with a bounded number of steps."""
    edges = run_offsets(np.cumsum(counts) // _STEPS_AT_ONCE).tolist() if len(counts) else []
    return [slice(*pair) for pair in pairwise(edges)]
