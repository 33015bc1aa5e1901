"""What the recording adds to a step's density: losses, wrong links and wild points.

A wild point lies far from its molecule, as when a fit fails or the tracker takes a false spot for
one frame. The step to it has Student's heavy tails. With the step back, it makes one ordinary step
over two frames.
"""

from math import lgamma
from math import log as scalar_log
from typing import NamedTuple

from napari_biadd.data.arrays import Ints, Singles
from napari_biadd.data.steps import LONGEST_SPAN
from napari_biadd.model._kernels.chain import BACK, MIXED, TOTAL, WILD
from napari_biadd.model._kernels.lanes import (
    Lanes,
    add_to,
    fill,
    if_greater,
    kernel,
    load,
    log,
    maximum,
    store,
)
from napari_biadd.model.batches import Layout

WILD_FREEDOM = 2.0
"""Student's ν. Its tail reaches from a failed fit out to the tracker's radius."""
WILD_SCALE = 2.0
"""In standard deviations of an ordinary step over two frames. Nearer points are plain noise."""
_WIDTH = WILD_FREEDOM * WILD_SCALE**2
IMPOSSIBLE = -1e30


class Flaws(NamedTuple):
    """See `Terms`."""

    log_span: Singles
    """That of the wrong link includes its whole density."""
    log_end: Singles
    bridge_precision: Singles
    """(components, 2): 1/variance of a step over two frames, in x and y, and in z. Empty if the
    model has no wild points."""
    bridge_constant: Singles
    """(components, 2): the logarithms of the factors before the densities of the two steps."""
    dimensions: int


class FlawCounts(NamedTuple):
    """One batch's derivatives of the log likelihood by the terms of these names."""

    log_span: Singles
    log_end: Singles
    log_bridge: Singles


def log_student_factor(dimensions: int) -> float:
    """Without the (2π)^(−n/2) that all the kernels' densities leave out."""
    shape = lgamma((WILD_FREEDOM + dimensions) / 2) - lgamma(WILD_FREEDOM / 2)
    return shape - dimensions / 2 * scalar_log(_WIDTH / 2)


@kernel
def _recorded(flaws: Flaws, c: int, span: Lanes, lost: Lanes) -> Lanes:
    return (
        if_greater(span, 1.0, flaws.log_span[c, 1], flaws.log_span[c, 0]) + lost * flaws.log_end[c]
    )


@kernel
def _squares(layout: Layout, slot: int, steps: int) -> tuple[Lanes, Lanes]:
    """Of the sum of the last steps up to this slot: in x and y, and in z."""
    x = y = z = fill(0.0)
    for earlier in range(slot + 1 - steps, slot + 1):
        x += load(layout.delta, (earlier, 0))
        y += load(layout.delta, (earlier, 1))
        z += load(layout.delta, (earlier, 2))
    return x * x + y * y, z * z


@kernel
def add_flaws(flaws: Flaws, layout: Layout, first: int, cells: Singles, highest: Singles) -> None:
    """Multiply each step's density by the chance that it was recorded, and that it was the last.

    Leaves each slot's highest log density in `highest`.
    """
    wrong, back, wild = cells.shape[1] - 1, layout.memory + BACK, layout.memory + WILD
    power = (WILD_FREEDOM + flaws.dimensions) / 2
    for t in range(len(cells)):
        span, lost = load(layout.span, (first + t,)), load(layout.lost, (first + t,))
        top = if_greater(span, LONGEST_SPAN, IMPOSSIBLE, _recorded(flaws, wrong, span, lost))
        store(cells, (t, wrong, 0), top)
        for c in range(wrong):
            term = _recorded(flaws, c, span, lost)
            store(cells, (t, c, layout.memory + MIXED), term)
            for age in range(min(t, layout.memory) + 1):
                density = load(cells, (t, c, age)) + term
                store(cells, (t, c, age), density)
                top = maximum(top, density)
        if t and len(flaws.bridge_precision):
            flat, deep = _squares(layout, first + t, 1)
            flat_sum, deep_sum = _squares(layout, first + t, 2)
            for c in range(wrong):
                term = _recorded(flaws, c, span, lost)
                lateral, axial = flaws.bridge_precision[c, 0], flaws.bridge_precision[c, 1]
                tail = power * log(1 + (flat * lateral + deep * axial) * (1 / _WIDTH))
                to_wild = term + flaws.bridge_constant[c, 0] - tail
                to_wild = if_greater(span, LONGEST_SPAN, IMPOSSIBLE, to_wild)
                way_back = term + flaws.bridge_constant[c, 1]
                way_back -= 0.5 * (flat_sum * lateral + deep_sum * axial)
                store(cells, (t, c, wild), to_wild)
                store(cells, (t, c, back), way_back)
                top = maximum(top, maximum(to_wild, way_back))
        store(highest, (first + t,), top)


@kernel
def count_flaws(
    flaws: Flaws,
    layout: Layout,
    first: int,
    bounds: Ints,
    cells: Singles,
    states: Singles,
    counts: FlawCounts,
) -> None:
    """From the posterior in `cells`. Also sums it by state into `states`, (steps, k)."""
    wrong, back, wild = cells.shape[1] - 1, layout.memory + BACK, layout.memory + WILD
    power, k = (WILD_FREEDOM + flaws.dimensions) / 2, len(bounds) - 1
    lateral_share = 0.5 * min(flaws.dimensions, 2)
    for t in range(len(cells)):
        over_gap = if_greater(load(layout.span, (first + t,)), 1.0, 1.0, 0.0)
        lost = load(layout.lost, (first + t,))
        flat, deep = _squares(layout, first + t, min(t + 1, 1))
        flat_sum, deep_sum = _squares(layout, first + t, min(t + 1, 2))
        for state in range(k + 1):
            occupied = fill(0.0)
            for c in range(bounds[state], bounds[state + 1] if state < k else wrong + 1):
                posterior = load(cells, (t, c, layout.memory + TOTAL if c < wrong else 0))
                if c < wrong and len(flaws.bridge_precision):
                    at_wild, at_back = load(cells, (t, c, wild)), load(cells, (t, c, back))
                    posterior += at_wild + at_back
                    lateral, axial = flaws.bridge_precision[c, 0], flaws.bridge_precision[c, 1]
                    pull = at_wild * power / (_WIDTH + flat * lateral + deep * axial)
                    by_lateral = (pull * flat + 0.5 * at_back * flat_sum) * lateral
                    by_axial = (pull * deep + 0.5 * at_back * deep_sum) * axial
                    add_to(
                        counts.log_bridge, (c, 0), by_lateral - lateral_share * (at_wild + at_back)
                    )
                    add_to(counts.log_bridge, (c, 1), by_axial - 0.5 * (at_wild + at_back))
                add_to(counts.log_span, (c, 0), posterior * (1 - over_gap))
                add_to(counts.log_span, (c, 1), posterior * over_gap)
                add_to(counts.log_end, (c,), posterior * lost)
                occupied += posterior
            if state < k:
                store(states, (t, state), occupied)
