"""One pass over all batches: the steps' densities, forward, backward, then the derivatives."""

import math
import threading
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Singles
from napari_biadd.model._kernels import lattice
from napari_biadd.model._kernels.chain import (
    EXTRA_CELLS,
    Chain,
    Expectations,
    Scratch,
    filter_forward,
    smooth_backward,
)
from napari_biadd.model._kernels.flaws import FlawCounts, Flaws, add_flaws, count_flaws
from napari_biadd.model._kernels.lanes import LANES, outer_kernel
from napari_biadd.model._kernels.lattice import AGES, PLANES, Covariances
from napari_biadd.model._kernels.mixing import MixingCounts
from napari_biadd.model.batches import Batches, Layout, aligned, aligned_together

_scratch = threading.local()


class Sweep(NamedTuple):
    """What a pass finds. Every array has a last axis of lanes."""

    evidence: Singles
    """(slots,): each step's log likelihood, given the steps before it."""
    events: Expectations
    flaws: FlawCounts
    cases: MixingCounts
    """These three have a first axis of bins, in which the batches are summed in turn."""
    changes: Singles
    """(bins, components, groups, variants): see `lattice.expected_scores`."""
    states: Singles
    """(slots, k): posterior probabilities, if they were asked for."""
    switches: Singles
    """(slots, k, k): the probability of each switch on the way to a step's state, likewise."""


class _Workspace(NamedTuple):
    """One thread's memory, since kernels can't allocate."""

    filters: Singles
    cells: Singles
    scratch: Scratch
    states: Singles
    switches: Singles


def sweep(
    batches: Batches,
    covariances: Covariances,
    chain: Chain,
    flaws: Flaws,
    *,
    bins: int,
    keep_steps: bool,
) -> Sweep:
    k, kept = len(chain.bounds) - 1, batches.slots if keep_steps else 0
    (components, groups, variants), levels = covariances.noise.shape, len(chain.wander)

    def sums(*shapes: tuple[int, ...]) -> list[Singles]:
        return aligned_together(*((bins, *shape) for shape in shapes))

    events = sums(*(np.shape(getattr(chain, name)) or (1,) for name in Expectations._fields))
    counts = sums((components + 1, 2), (components + 1,), flaws.bridge_precision.shape)
    *cases, changes = sums(
        *(table.shape for table in chain.mixing[1:-1]), (components, groups, variants)
    )
    evidence, states, switches = aligned_together((batches.slots,), (kept, k), (kept, k, k))
    found = Sweep(
        evidence,
        Expectations(*events),
        FlawCounts(*counts),
        MixingCounts(*cases),
        changes,
        states,
        switches,
    )

    def work(batch_indices: Ints) -> None:
        *scratch, filters, own_states, own_switches = aligned_together(
            *Scratch.shapes(k, components, levels, len(chain.mixing.other)),
            (variants, PLANES, AGES),
            (batches.longest, k),
            (batches.longest, k, k),
        )
        space = _Workspace(
            filters=filters,
            cells=_cells(batches.longest, components + 1, batches.layout.memory + 1 + EXTRA_CELLS),
            scratch=Scratch(*scratch),
            states=states if keep_steps else own_states,
            switches=switches if keep_steps else own_switches,
        )
        sweep_batches(
            batch_indices, batches.layout, covariances, chain, flaws, space, found, keep_steps
        )

    batches.in_parallel(work, bins)
    return found


def run_totals(batches: Batches, covariances: Covariances) -> Floats:
    """(runs, candidates): the log density of each whole run under each candidate."""
    totals = aligned(len(batches), len(covariances.tables))

    def work(batch_indices: Ints) -> None:
        lattice.run_totals(
            batch_indices, batches.layout, covariances, aligned(PLANES, AGES), totals
        )

    batches.in_parallel(work, len(batches))
    return batches.per_run(totals)


def _cells(*shape: int) -> Singles:
    """This thread's large workspace. Fresh memory for each sweep would double its cost."""
    rows = math.prod(shape)
    if len(getattr(_scratch, "cells", ())) < rows:
        _scratch.cells = aligned(rows)
    return np.asarray(_scratch.cells[:rows].reshape(*shape, LANES))


@outer_kernel
def sweep_batches(
    batch_indices: Ints,
    layout: Layout,
    covariances: Covariances,
    chain: Chain,
    flaws: Flaws,
    space: _Workspace,
    found: Sweep,
    keep_steps: bool,
) -> None:
    work, all_events, all_counts = space.scratch, found.events, found.flaws
    for index in range(len(batch_indices)):
        batch = batch_indices[index]
        first, stop = layout.offsets[batch], layout.offsets[batch + 1]
        cells, at = space.cells[: stop - first], first if keep_steps else 0
        states, switches = space.states[at:], space.switches[at:]
        lattice.log_densities(space.filters[0], covariances, layout, first, len(cells), cells)
        own = batch % len(found.changes)
        events = Expectations(
            all_events.first[own],
            all_events.stay[own],
            all_events.renew[own],
            all_events.wander[own],
            all_events.to_wrong[own],
            all_events.restart[own],
            all_events.wild[own],
        )
        counts = FlawCounts(
            all_counts.log_span[own], all_counts.log_end[own], all_counts.log_bridge[own]
        )
        of_cases = MixingCounts(
            found.cases.log_case_weights[own],
            found.cases.case_gain[own],
            found.cases.log_case_variance[own],
            found.cases.damping[own],
        )
        add_flaws(flaws, layout, first, cells, found.evidence)
        filter_forward(chain, layout, first, cells, work, found.evidence)
        smooth_backward(chain, layout, first, cells, work, switches, events, of_cases)
        count_flaws(flaws, layout, first, chain.bounds, cells, states, counts)
        if covariances.tables.shape[2] > 1:
            lattice.expected_scores(
                space.filters, covariances, layout, first, len(cells), cells, found.changes[own]
            )
