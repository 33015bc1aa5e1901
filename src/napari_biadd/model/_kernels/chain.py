"""Forward filtering and backward smoothing over the cells (component, age of the segment).

A component is one (α, K) that a segment of a state can draw, at one level of noise. The level
wanders within a segment, and is kept at a switch. Beyond its ages, a component has two more cells:
the step to a wild point, and the step back. A wrong link has one cell, in a last component.
"""

from typing import NamedTuple

from napari_biadd.data.arrays import Ints, Singles
from napari_biadd.model._kernels.lanes import (
    Lanes,
    add_to,
    exp,
    fill,
    if_greater,
    kernel,
    load,
    log,
    maximum,
    store,
)
from napari_biadd.model.batches import Layout

TOTAL, BACK, WILD, EXTRA_CELLS = 1, 2, 3, 3
"""The places, beyond the oldest age, of a component's sum over ages and its last two cells."""
_LEAST, _LOG_LEAST = 1e-18, -41.0
"""No probability falls below this, so that no product of two is a slow subnormal float32."""


class Chain(NamedTuple):
    """The hidden Markov chain, without lanes. See `Switching`."""

    bounds: Ints
    """(k + 1,): each state's first component, then their number. The levels count fastest."""
    level: Ints
    """(components,)"""
    weights: Singles
    """(components,): within its state and its level."""
    first: Singles
    stay: Singles
    renew: Singles
    wander: Singles
    to_wrong: Singles
    restart: Singles
    wild: float


class Expectations(NamedTuple):
    """One batch's posterior counts of the events in `Chain`."""

    first: Singles
    stay: Singles
    renew: Singles
    wander: Singles
    to_wrong: Singles
    restart: Singles
    wild: Singles


class Scratch(NamedTuple):
    """Values of one step."""

    stay: Singles
    renew: Singles
    """Each lane's own, for the span of its step."""
    sound: Singles
    """(components,): the probability of a step that ends on a true point."""
    entry: Singles
    """(components + 1,): that of age 0 at the next step. Backward, the posterior over that."""
    by_level: Singles
    """(2, k, levels): `sound`, and backward also `entry`, summed over each state's components."""
    levels: Singles
    """(2, levels)"""

    @staticmethod
    def shapes(k: int, components: int, levels: int) -> list[tuple[int, ...]]:
        return [(k,), (k, k), (components,), (components + 1,), (2, k, levels), (2, levels)]


@kernel
def _choose_spans(chain: Chain, layout: Layout, slot: int, work: Scratch) -> None:
    place = load(layout.span_place, (slot,))
    for index in range(layout.span_places[slot]):
        for a in range(len(work.stay)):
            other = load(work.stay, (a,))
            store(work.stay, (a,), if_greater(place, index - 0.5, chain.stay[index, a], other))
            for b in range(len(work.stay)):
                own, other = chain.renew[index, a, b], load(work.renew, (a, b))
                store(work.renew, (a, b), if_greater(place, index - 0.5, own, other))


@kernel
def _predict_entries(chain: Chain, cells: Singles, t: int, memory: int, work: Scratch) -> None:
    """Fill `sound`, `by_level` and `entry` from the filtered cells of step t."""
    bounds, k, levels = chain.bounds, len(work.stay), len(chain.wander)
    wrong, back, wild = bounds[k], memory + BACK, memory + WILD
    astray = load(cells, (t, wrong, 0))
    to_wrong = astray * chain.to_wrong[wrong]
    for a in range(k):
        for level in range(levels):
            store(work.by_level, (0, a, level), fill(0.0))
        for c in range(bounds[a], bounds[a + 1]):
            sound = load(cells, (t, c, memory + TOTAL)) + load(cells, (t, c, back))
            store(work.sound, (c,), sound)
            add_to(work.by_level, (0, a, chain.level[c]), sound)
            to_wrong += (sound + load(cells, (t, c, wild))) * chain.to_wrong[c]
    store(work.entry, (wrong,), maximum(to_wrong, fill(_LEAST)))
    for b in range(k):
        for c in range(bounds[b], bounds[b + 1]):
            inflow = fill(0.0)
            for a in range(k):
                inflow += load(work.by_level, (0, a, chain.level[c])) * load(work.renew, (a, b))
            entry = inflow * chain.weights[c] + astray * chain.restart[c]
            entry += load(cells, (t, c, back)) * load(work.stay, (b,))
            store(work.entry, (c,), maximum(entry, fill(_LEAST)))


@kernel
def _aged(cells: Singles, t: int, c: int, age: int, memory: int) -> Lanes:
    """The probability at step t of what has this age one step later. The oldest stay as old."""
    younger = load(cells, (t, c, age - 1))
    return younger + load(cells, (t, c, age)) if age == memory and t >= memory else younger


@kernel
def _gather_levels(cells: Singles, t: int, base: int, age: int, memory: int, work: Scratch) -> None:
    """Put `_aged` of the levels from the component `base` into row 0 of `work.levels`."""
    for level in range(work.levels.shape[1]):
        store(work.levels, (0, level), _aged(cells, t, base + level, age, memory))


@kernel
def _wandered(chain: Chain, work: Scratch, level: int) -> Lanes:
    """The probability of this level one step after those in the first row of `work.levels`."""
    total = fill(0.0)
    for source in range(len(chain.wander)):
        total += load(work.levels, (0, source)) * chain.wander[source, level]
    return total


@kernel
def _weigh(cells: Singles, t: int, c: int, cell: int, prior: Lanes, top: Lanes) -> Lanes:
    """Replace a cell's log density by its prior times its density, over exp(`top`)."""
    density = exp(maximum(load(cells, (t, c, cell)) - top, fill(_LOG_LEAST)))
    joint = maximum(prior, fill(_LEAST)) * density
    store(cells, (t, c, cell), joint)
    return joint


@kernel
def _scale(cells: Singles, t: int, c: int, cell: int, factor: Lanes) -> Lanes:
    value = maximum(load(cells, (t, c, cell)) * factor, fill(_LEAST))
    store(cells, (t, c, cell), value)
    return value


@kernel
def filter_forward(
    chain: Chain, layout: Layout, first: int, cells: Singles, work: Scratch, evidence: Singles
) -> None:
    """Turn the log densities in `cells`, (steps, components + 1, cells), into probabilities.

    With p the step's density in each cell, and c′ the same motion as c at any level of noise,

        new(c, 0)   ∝ p · weight(c) · Σ over states a of old(a, at c's level) · renew(a, c),
        new(c, age) ∝ p · stay(c) · Σ over c′ of old(c′, age − 1) · wander(c′, c).

    `evidence` holds each step's highest log density, and is left with its log likelihood.
    """
    bounds, memory, k, levels = chain.bounds, layout.memory, len(work.stay), len(chain.wander)
    wrong, back, wild = bounds[k], memory + BACK, memory + WILD
    for t in range(len(cells)):
        order, top, total = min(t, memory), load(evidence, (first + t,)), fill(0.0)
        if t:
            _choose_spans(chain, layout, first + t - 1, work)
            _predict_entries(chain, cells, t - 1, memory, work)
        for c in range(wrong + 1):
            prior = load(work.entry, (c,)) if t else fill(chain.first[c])
            total += _weigh(cells, t, c, 0, prior, top)
        for c in range(wrong if t and chain.wild else 0):
            total += _weigh(cells, t, c, back, load(cells, (t - 1, c, wild)), top)
            total += _weigh(cells, t, c, wild, load(work.sound, (c,)) * chain.wild, top)
        for state in range(k):
            stay = load(work.stay, (state,))
            for c in range(bounds[state], bounds[state + 1]):
                if levels == 1:
                    for age in range(1, order + 1):
                        total += _weigh(
                            cells, t, c, age, stay * _aged(cells, t - 1, c, age, memory), top
                        )
                elif chain.level[c] == 0:
                    for age in range(1, order + 1):
                        _gather_levels(cells, t - 1, c, age, memory, work)
                        for level in range(levels):
                            prior = stay * _wandered(chain, work, level)
                            total += _weigh(cells, t, c + level, age, prior, top)
        share, has_wild = 1 / total, t and chain.wild
        for c in range(wrong):
            summed = fill(0.0)
            for age in range(order + 1):
                summed += _scale(cells, t, c, age, share)
            store(cells, (t, c, memory + TOTAL), summed)
            for cell in (back, wild):
                store(
                    cells, (t, c, cell), _scale(cells, t, c, cell, share) if has_wild else fill(0.0)
                )
        _scale(cells, t, wrong, 0, share)
        present = load(layout.span, (first + t,))
        store(evidence, (first + t,), if_greater(present, 0.0, top + log(total), 0.0))


@kernel
def _smooth_ages(cells: Singles, t: int, c: int, memory: int, ending: Lanes) -> Lanes:
    """The posterior of a component's ages at step t, under an even noise. Returns their sum."""
    total = onward = fill(0.0)
    for age in range(min(t, memory) + 1):
        if t + 1 < len(cells) and age < memory:  # The two oldest ages have one successor.
            onward = load(cells, (t + 1, c, age + 1)) / _aged(cells, t, c, age + 1, memory)
        total += _scale(cells, t, c, age, ending + onward)
    return total


@kernel
def _smooth_levels(
    chain: Chain, cells: Singles, t: int, base: int, memory: int, work: Scratch, counts: Singles
) -> None:
    """Likewise for the levels from the component `base`, whose `ending` is in `work.sound`."""
    levels = len(chain.wander)
    for level in range(levels):
        store(work.levels, (0, level), fill(0.0))
        store(cells, (t, base + level, memory + TOTAL), fill(0.0))
    for age in range(min(t, memory) + 1):
        if t + 1 < len(cells) and age < memory:
            _gather_levels(cells, t, base, age + 1, memory, work)
            for level in range(levels):
                later = load(cells, (t + 1, base + level, age + 1))
                store(work.levels, (1, level), later / _wandered(chain, work, level))
            for level in range(levels):
                before, onward = load(work.levels, (0, level)), fill(0.0)
                for target in range(levels):
                    share = load(work.levels, (1, target)) * chain.wander[level, target]
                    add_to(counts, (level, target), before * maximum(share, fill(_LEAST)))
                    onward += share
                store(work.levels, (0, level), onward)
        for c in range(base, base + levels):
            factor = load(work.sound, (c,)) + load(work.levels, (0, c - base))
            add_to(cells, (t, c, memory + TOTAL), _scale(cells, t, c, age, factor))


@kernel
def _entry_ratios(chain: Chain, cells: Singles, t: int, work: Scratch) -> None:
    """Turn `entry` into the posterior of age 0 at step t + 1 over it, and sum that by level."""
    bounds, k, levels = chain.bounds, len(work.stay), len(chain.wander)
    for c in range(bounds[k] + 1):
        later = load(cells, (t + 1, c, 0)) if t + 1 < len(cells) else fill(0.0)
        store(work.entry, (c,), later / load(work.entry, (c,)))
    for b in range(k):
        for level in range(levels):
            store(work.by_level, (1, b, level), fill(0.0))
        for c in range(bounds[b], bounds[b + 1]):
            add_to(work.by_level, (1, b, chain.level[c]), load(work.entry, (c,)) * chain.weights[c])


@kernel
def smooth_backward(
    chain: Chain,
    layout: Layout,
    first: int,
    cells: Singles,
    work: Scratch,
    flows: Singles,
    sums: Expectations,
) -> None:
    """Turn the filtered probabilities in `cells` into posterior ones, and count the events.

    Each way onward gives a cell its share in the posterior of the cell that it leads to:

        posterior(cell) = filtered(cell) · Σ P(cell → next) · posterior(next)/predicted(next).

    flows[t, a, b] becomes the probability of a renewal from a to b just before step t.
    """
    bounds, memory, k, levels = chain.bounds, layout.memory, len(work.stay), len(chain.wander)
    wrong, total, back, wild = bounds[k], memory + TOTAL, memory + BACK, memory + WILD
    for t in range(len(cells) - 1, -1, -1):
        slot, goes_on = first + t, t + 1 < len(cells)
        is_last = if_greater(load(layout.span, (slot,)), 0.0, 1.0, 0.0)
        if goes_on:
            is_last = if_greater(load(layout.span, (slot + 1,)), 0.0, 0.0, is_last)
        _choose_spans(chain, layout, slot, work)
        _predict_entries(chain, cells, t, memory, work)
        _entry_ratios(chain, cells, t, work)
        astray, by_wrong = load(cells, (t, wrong, 0)), load(work.entry, (wrong,))
        restarted = fill(0.0)
        for state in range(k):
            stayed = fill(0.0)
            for c in range(bounds[state], bounds[state + 1]):
                entry, sound = load(work.entry, (c,)), load(work.sound, (c,))
                at_wild, ending = load(cells, (t, c, wild)), chain.to_wrong[c] * by_wrong
                add_to(sums.restart, (c,), astray * chain.restart[c] * entry)
                add_to(sums.to_wrong, (c,), (sound + at_wild) * ending)
                restarted += chain.restart[c] * entry
                ending = maximum(ending + is_last, fill(_LEAST))
                if chain.wild:
                    at_wild *= ending
                    if goes_on:
                        at_wild += load(cells, (t + 1, c, back))
                        ending += load(cells, (t + 1, c, wild)) / sound
                    store(cells, (t, c, wild), maximum(at_wild, fill(_LEAST)))
                    add_to(sums.wild, (0,), at_wild)
                for b in range(k):
                    ratio = load(work.by_level, (1, b, chain.level[c]))
                    ending += load(work.renew, (state, b)) * ratio
                # What a component's posterior has beyond this share is that of going on.
                stayed -= sound * ending
                if chain.wild:
                    stayed += _scale(cells, t, c, back, ending + load(work.stay, (state,)) * entry)
                store(work.sound, (c,), ending)
                if levels == 1:
                    store(cells, (t, c, total), _smooth_ages(cells, t, c, memory, ending))
                elif chain.level[c] == levels - 1:
                    _smooth_levels(chain, cells, t, c + 1 - levels, memory, work, sums.wander)
            for c in range(bounds[state], bounds[state + 1]):
                stayed += load(cells, (t, c, total))
            _count_by_span(layout, slot, state, stayed, work, sums)
            for b in range(k if goes_on else 0):
                store(flows, (t + 1, state, b), load(work.renew, (state, b)))
        again = chain.to_wrong[wrong] * by_wrong
        add_to(sums.to_wrong, (wrong,), astray * again)
        store(cells, (t, wrong, 0), maximum(astray * (restarted + again + is_last), fill(_LEAST)))
    for c in range(wrong + 1):
        store(sums.first, (c,), load(cells, (0, c, 0)))


@kernel
def _count_by_span(
    layout: Layout, slot: int, state: int, stayed: Lanes, work: Scratch, sums: Expectations
) -> None:
    """Turn a state's row of `work.renew` into its posterior, and count it by each lane's span."""
    k, place = len(work.stay), load(layout.span_place, (slot,))
    for b in range(k):
        flow = fill(0.0)
        for level in range(len(sums.wander)):
            flow += load(work.by_level, (0, state, level)) * load(work.by_level, (1, b, level))
        store(work.renew, (state, b), flow * load(work.renew, (state, b)))
    for index in range(layout.span_places[slot]):
        own = if_greater(place, index - 0.5, if_greater(place, index + 0.5, 0.0, 1.0), 0.0)
        add_to(sums.stay, (index, state), own * stayed)
        for b in range(k):
            add_to(sums.renew, (index, state, b), own * load(work.renew, (state, b)))
