"""Forward filtering and backward smoothing over the cells (component, age of the segment).

A component is one (α, K) that a segment of a state can draw, at one level of noise. The level
wanders within a segment, and is kept at a switch. Beyond its ages, a component has two more cells:
the step to a wild point, and the step back. A wrong link has one cell, in a last component.

Molecules switch either between steps or within them. A step that holds a switch counts for the
component in which it ends. It has two sequels: the next step is predicted from it, as from age 0,
or it starts afresh, as after the step back from a wild point. So the mixed step is added to those
two cells, and two further ones note its share in them.
"""

from typing import NamedTuple

from napari_biadd.data.arrays import Ints, Singles
from napari_biadd.model._kernels import mixing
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
    where_equal,
)
from napari_biadd.model._kernels.mixing import Mixing, MixingCounts
from napari_biadd.model.batches import Layout

TOTAL, BACK, WILD, MIXED, EXTRA_CELLS = 1, 2, 3, 4, 5
"""The places, beyond the oldest age, of a component's sum over ages, of its two cells for a wild
point, and of the first of the two shares of mixed steps."""
_LEAST, _LOG_LEAST = 1e-18, -41.0
"""No probability falls below this, so that no product of two is a slow subnormal float32."""

_LOG_MOST = 30.0
"""By which a mixed step's log density may exceed every pure one's, without an overflow."""
_SOUND, _INFLOW, _RATIO = 0, 1, 3
"""The planes of `Scratch.by_level`. The last two have a plane for each sequel."""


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
    mixing: Mixing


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
    """(5, k, levels): `sound` summed over each state's components, the probability of switching
    into each state, and backward the posterior of that switch over its probability."""
    levels: Singles
    """(2, levels)"""
    passes: Singles
    """(2, k, k): `renew`, times the step's density for each sequel if it holds the switch."""
    by_density: Singles
    """(2, k, k): see `mixing.count_cases`."""
    cases: Singles

    @staticmethod
    def shapes(k: int, components: int, levels: int, cases: int) -> list[tuple[int, ...]]:
        of_the_chain = (k,), (k, k), (components,), (components + 1,), (5, k, levels), (2, levels)
        return [*of_the_chain, (2, k, k), (2, k, k), (mixing.PLANES, cases)]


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
def _mixes(chain: Chain) -> bool:
    """Whether a step can hold a switch."""
    return len(chain.mixing.other) > 0


@kernel
def _switching_slot(chain: Chain, first: int, t: int, steps: int) -> int:
    """The step over whose frames a molecule can switch, on its way to the state of step t."""
    return first + (min(t, steps - 1) if _mixes(chain) else max(t - 1, 0))


@kernel
def _predict(
    chain: Chain, layout: Layout, first: int, cells: Singles, t: int, work: Scratch
) -> Lanes:
    """Fill `work` for step t, from the filtered cells of the step before.

    Returns the logarithm of the factor by which the densities in `work.passes` were divided.
    """
    bounds, memory, k, levels = chain.bounds, layout.memory, len(work.stay), len(chain.wander)
    wrong, mixes = bounds[k], _mixes(chain)
    slot, scale = _switching_slot(chain, first, t, len(cells)), fill(0.0)
    _choose_spans(chain, layout, slot, work)
    if mixes:
        scale = mixing.mixed_densities(chain.mixing, layout, slot, t > 0, work.cases, work.passes)
    astray = load(cells, (t - 1, wrong, 0)) if t else fill(0.0)
    to_wrong = astray * chain.to_wrong[wrong] if t else fill(chain.first[wrong])
    for a in range(k):
        stay = load(work.stay, (a,)) if t or mixes else fill(1.0)
        for level in range(levels):
            store(work.by_level, (_SOUND, a, level), fill(0.0))
        for c in range(bounds[a], bounds[a + 1]):
            sound = afresh = fill(chain.first[c])
            if t:
                afresh = load(cells, (t - 1, c, memory + BACK))
                sound = load(cells, (t - 1, c, memory + TOTAL)) + afresh
                to_wrong += (sound + load(cells, (t - 1, c, memory + WILD))) * chain.to_wrong[c]
            store(work.sound, (c,), sound)
            add_to(work.by_level, (_SOUND, a, chain.level[c]), sound)
            store(
                work.entry, (c,), maximum(afresh * stay + astray * chain.restart[c], fill(_LEAST))
            )
        for sequel in range(1 + mixes):
            for b in range(k):
                density = load(work.passes, (sequel, a, b)) if mixes else fill(1.0 * (t > 0))
                passing = maximum(density * load(work.renew, (a, b)), fill(_LEAST))
                store(work.passes, (sequel, a, b), passing)
    store(work.entry, (wrong,), maximum(to_wrong, fill(_LEAST)))
    for b in range(k):
        for sequel in range(1 + mixes):
            for level in range(levels):
                inflow = fill(_LEAST)
                for a in range(k):
                    sound = load(work.by_level, (_SOUND, a, level))
                    inflow += sound * load(work.passes, (sequel, a, b))
                store(work.by_level, (_INFLOW + sequel, b, level), inflow)
        for c in range(bounds[b], bounds[b] if mixes else bounds[b + 1]):
            inflow = load(work.by_level, (_INFLOW, b, chain.level[c]))
            add_to(work.entry, (c,), inflow * chain.weights[c])
    return scale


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
def _add_mixed(
    chain: Chain, cells: Singles, t: int, b: int, c: int, memory: int, scale: Lanes, work: Scratch
) -> Lanes:
    """Add the mixed steps that end in component c, of state b, and return their joint density."""
    exponent = maximum(load(cells, (t, c, memory + MIXED)) + scale, fill(_LOG_LEAST))
    factor, total = exp(if_greater(exponent, _LOG_MOST, _LOG_MOST, exponent)), fill(0.0)
    for sequel in range(2):
        inflow = load(work.by_level, (_INFLOW + sequel, b, chain.level[c])) * chain.weights[c]
        joint, host = maximum(inflow, fill(_LEAST)) * factor, (memory + BACK) * sequel
        both = load(cells, (t, c, host)) + joint
        store(cells, (t, c, host), both)
        store(cells, (t, c, memory + MIXED + sequel), joint / both)
        total += joint
    return total


@kernel
def filter_forward(
    chain: Chain, layout: Layout, first: int, cells: Singles, work: Scratch, evidence: Singles
) -> None:
    """Turn the log densities in `cells`, (steps, components + 1, cells), into probabilities.

    With p the step's density in each cell, and c′ the same motion as c at any level of noise,

        new(c, 0)   ∝ p · weight(c) · Σ over states a of old(a, at c's level) · renew(a, c),
        new(c, age) ∝ p · stay(c) · Σ over c′ of old(c′, age − 1) · wander(c′, c).

    Where the step holds the switch, p in the first line is the density of a mixed step from a.

    `evidence` holds each step's highest log density, and is left with its log likelihood.
    """
    bounds, memory, k, levels = chain.bounds, layout.memory, len(work.stay), len(chain.wander)
    wrong, back, wild = bounds[k], memory + BACK, memory + WILD
    mixes = _mixes(chain)
    for t in range(len(cells)):
        order, top, total = min(t, memory), load(evidence, (first + t,)), fill(0.0)
        scale = _predict(chain, layout, first, cells, t, work) - top
        for c in range(wrong + 1):
            total += _weigh(cells, t, c, 0, load(work.entry, (c,)), top)
        for c in range(wrong):
            if t and chain.wild:
                total += _weigh(cells, t, c, back, load(cells, (t - 1, c, wild)), top)
                total += _weigh(cells, t, c, wild, load(work.sound, (c,)) * chain.wild, top)
            else:
                store(cells, (t, c, back), fill(0.0))
                store(cells, (t, c, wild), fill(0.0))
        for state in range(k):
            stay = load(work.stay, (state,))
            for c in range(bounds[state], bounds[state + 1]):
                if mixes:
                    total += _add_mixed(chain, cells, t, state, c, memory, scale, work)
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
        share = 1 / total
        for c in range(wrong):
            summed = fill(0.0)
            for age in range(order + 1):
                summed += _scale(cells, t, c, age, share)
            store(cells, (t, c, memory + TOTAL), summed)
            _scale(cells, t, c, back, share)
            store(cells, (t, c, wild), load(cells, (t, c, wild)) * share)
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
def _entry_ratios(chain: Chain, cells: Singles, t: int, memory: int, work: Scratch) -> None:
    """Divide the posterior of each way into step t by its predicted probability.

    The mixed steps are taken out of the cells that held them, and stay in the components' totals.
    """
    bounds, k, levels = chain.bounds, len(work.stay), len(chain.wander)
    mixes, exists = _mixes(chain), t < len(cells)
    for b in range(k):
        for level in range(levels):
            store(work.by_level, (_RATIO, b, level), fill(0.0))
            store(work.by_level, (_RATIO + 1, b, level), fill(0.0))
        for c in range(bounds[b], bounds[b + 1]):
            for sequel in range(2 if mixes and exists else 0):
                host = (memory + BACK) * sequel
                both = load(cells, (t, c, host))
                mixed = both * load(cells, (t, c, memory + MIXED + sequel))
                store(cells, (t, c, host), maximum(both - mixed, fill(_LEAST)))
                add_to(cells, (t, c, memory + TOTAL), mixed * sequel)
                inflow = load(work.by_level, (_INFLOW + sequel, b, chain.level[c]))
                add_to(work.by_level, (_RATIO + sequel, b, chain.level[c]), mixed / inflow)
            ratio = load(cells, (t, c, 0)) / load(work.entry, (c,)) if exists else fill(0.0)
            store(work.entry, (c,), ratio)
            if not mixes:
                add_to(work.by_level, (_RATIO, b, chain.level[c]), ratio * chain.weights[c])
    later = load(cells, (t, bounds[k], 0)) if exists else fill(0.0)
    store(work.entry, (bounds[k],), later / load(work.entry, (bounds[k],)))


@kernel
def _by_switching(chain: Chain, state: int, level: int, work: Scratch) -> Lanes:
    """Σ P(switch)·posterior/predicted, over the switches out of this state at this level."""
    total = fill(0.0)
    for sequel in range(1 + _mixes(chain)):
        for b in range(len(work.stay)):
            ratio = load(work.by_level, (_RATIO + sequel, b, level))
            total += load(work.passes, (sequel, state, b)) * ratio
    return total


@kernel
def _smooth_state(
    chain: Chain,
    cells: Singles,
    t: int,
    state: int,
    memory: int,
    is_last: Lanes,
    work: Scratch,
    sums: Expectations,
) -> Lanes:
    """Smooth one state's cells at step t. Returns the posterior of its going on to the next."""
    levels, wrong = len(chain.wander), chain.bounds[len(work.stay)]
    total, back, wild = memory + TOTAL, memory + BACK, memory + WILD
    by_wrong, stayed = load(work.entry, (wrong,)), fill(0.0)
    for c in range(chain.bounds[state], chain.bounds[state + 1]):
        entry, sound = load(work.entry, (c,)), load(work.sound, (c,))
        at_wild, ending = load(cells, (t, c, wild)), chain.to_wrong[c] * by_wrong
        add_to(sums.to_wrong, (c,), (sound + at_wild) * ending)
        ending = maximum(ending + is_last, fill(_LEAST))
        if chain.wild:
            at_wild *= ending
            if t + 1 < len(cells):
                at_wild += load(cells, (t + 1, c, back))
                ending += load(cells, (t + 1, c, wild)) / sound
            store(cells, (t, c, wild), maximum(at_wild, fill(_LEAST)))
            add_to(sums.wild, (0,), at_wild)
        ending += _by_switching(chain, state, chain.level[c], work)
        # What a component's posterior has beyond this share is that of going on.
        stayed -= sound * ending
        stayed += _scale(cells, t, c, back, ending + load(work.stay, (state,)) * entry)
        store(work.sound, (c,), ending)
        if levels == 1:
            store(cells, (t, c, total), _smooth_ages(cells, t, c, memory, ending))
        elif chain.level[c] == levels - 1:
            _smooth_levels(chain, cells, t, c + 1 - levels, memory, work, sums.wander)
    for c in range(chain.bounds[state], chain.bounds[state + 1]):
        stayed += load(cells, (t, c, total))
    return stayed


@kernel
def smooth_backward(
    chain: Chain,
    layout: Layout,
    first: int,
    cells: Singles,
    work: Scratch,
    flows: Singles,
    sums: Expectations,
    of_cases: MixingCounts,
) -> None:
    """Turn the filtered probabilities in `cells` into posterior ones, and count the events.

    Each way onward gives a cell its share in the posterior of the cell that it leads to:

        posterior(cell) = filtered(cell) · Σ P(cell → next) · posterior(next)/predicted(next).

    Each round treats the ways into step t, and smooths the step before it. flows[t, a, b] becomes
    the probability of a switch from a to b, just before step t or within it.
    """
    bounds, memory, k = chain.bounds, layout.memory, len(work.stay)
    wrong, mixes = bounds[k], _mixes(chain)
    for t in range(len(cells), -1, -1):
        slot, exists = _switching_slot(chain, first, t, len(cells)), t < len(cells)
        is_last = if_greater(load(layout.span, (first + max(t - 1, 0),)), 0.0, 1.0, 0.0)
        if exists:
            is_last = if_greater(load(layout.span, (first + t,)), 0.0, 0.0, is_last)
        _predict(chain, layout, first, cells, t, work)
        _entry_ratios(chain, cells, t, memory, work)
        for state in range(k):
            stayed = fill(0.0)
            if t:
                stayed = _smooth_state(chain, cells, t - 1, state, memory, is_last, work, sums)
            for c in range(bounds[state], bounds[state] if t else bounds[state + 1]):
                switched = _by_switching(chain, state, chain.level[c], work) * chain.first[c]
                add_to(sums.first, (c,), load(cells, (0, c, 0)) + switched)
                stayed += load(cells, (0, c, 0)) if mixes else fill(0.0)
            if exists:
                _count_switches(chain, layout, slot, state, stayed, work, flows[t], sums)
        if mixes and exists:
            mixing.count_cases(
                chain.mixing, layout, slot, t > 0, work.cases, work.by_density, of_cases
            )
        if t:
            astray = load(cells, (t - 1, wrong, 0))
            onward = chain.to_wrong[wrong] * load(work.entry, (wrong,))
            add_to(sums.to_wrong, (wrong,), astray * onward)
            for c in range(wrong):
                restarted = chain.restart[c] * load(work.entry, (c,))
                add_to(sums.restart, (c,), astray * restarted)
                onward += restarted
            _scale(cells, t - 1, wrong, 0, onward + is_last)
    add_to(sums.first, (wrong,), load(cells, (0, wrong, 0)))


@kernel
def _count_switches(
    chain: Chain,
    layout: Layout,
    slot: int,
    state: int,
    stayed: Lanes,
    work: Scratch,
    flows: Singles,
    sums: Expectations,
) -> None:
    """Put the posterior of the switches out of a state into `flows`, and count them by span."""
    k, place = len(work.stay), load(layout.span_place, (slot,))
    for b in range(k):
        flow = fill(0.0)
        for sequel in range(1 + _mixes(chain)):
            pairs = fill(0.0)
            for level in range(len(chain.wander)):
                ratio = load(work.by_level, (_RATIO + sequel, b, level))
                pairs += load(work.by_level, (_SOUND, state, level)) * ratio
            store(work.by_density, (sequel, state, b), pairs * load(work.renew, (state, b)))
            flow += pairs * load(work.passes, (sequel, state, b))
        store(flows, (state, b), flow)
    for index in range(layout.span_places[slot]):
        own = where_equal(place, index, fill(1.0))
        add_to(sums.stay, (index, state), own * stayed)
        for b in range(k):
            add_to(sums.renew, (index, state, b), own * load(flows, (state, b)))
