"""The density of a step during which the molecule changes its state.

Such a step is a mixture of Gaussians, called cases here: one for each state in which it can start,
each other state, and each of a few shares of the time between the two. `model/mixed_steps.py` gives
the cases. Each is predicted from the step before it, as the two share a point and so its noise and
blur. With δ the step and δ′ the one before, a case has the mean

    g·δ′,    g = gain / (1 + damping·|δ′|²).

The damping belongs to the starting state. It weakens the prediction where δ′ is too long for that
state, and so was probably a mixed step itself.
"""

from typing import NamedTuple

from napari_biadd.data.arrays import Ints, Singles
from napari_biadd.data.steps import LONGEST_SPAN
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
from napari_biadd.model.batches import Layout

_PRECISION, _EXCESS, _AXIAL_EXCESS, _SLOPE, _DENSITY, PLANES = range(6)
"""The rows of the workspace, each with an entry for every case, and their number."""
_LOG_LEAST = -25.0
"""Of a case's density beside the highest. Smaller ones would give slow subnormal products."""


class Mixing(NamedTuple):
    """The cases, sorted by the state in which they start. See `MixedSteps`."""

    other: Ints
    """(cases,): it is empty if molecules switch only between steps."""
    weights: Singles
    gain: Singles
    variance: Singles
    damping: Singles
    lateral_axes: int


class MixingCounts(NamedTuple):
    """The derivatives of the log likelihood by the terms of these names."""

    log_case_weights: Singles
    case_gain: Singles
    log_case_variance: Singles
    damping: Singles


@kernel
def _products(layout: Layout, slot: int, has_earlier: bool) -> tuple[Lanes, Lanes, Lanes]:
    """|δ|², δ·δ′ and |δ′|² in x and y. Before a run's first step, δ′ is 0."""
    x, y = load(layout.delta, (slot, 0)), load(layout.delta, (slot, 1))
    last_x = last_y = fill(0.0)
    if has_earlier:
        counts = if_greater(load(layout.span, (slot,)), LONGEST_SPAN, 0.0, 1.0)
        last_x = load(layout.delta, (slot - 1, 0)) * counts
        last_y = load(layout.delta, (slot - 1, 1)) * counts
    return x * x + y * y, x * last_x + y * last_y, last_x * last_x + last_y * last_y


@kernel
def _variance(mixing: Mixing, layout: Layout, slot: int, case: int, group: int) -> Lanes:
    """The variance for each lane's span. A step that says nothing has 1, as in every state."""
    place, variance = load(layout.span_place, (slot,)), fill(mixing.variance[0, case, group])
    for index in range(1, layout.span_places[slot]):
        variance = if_greater(place, index - 0.5, mixing.variance[index, case, group], variance)
    return if_greater(load(layout.span, (slot,)), LONGEST_SPAN, 1.0, variance)


@kernel
def mixed_densities(
    mixing: Mixing, layout: Layout, slot: int, has_earlier: bool, work: Singles, out: Singles
) -> Lanes:
    """Fill out[sequel, a, b] with the density of a mixed step from state a to state b.

    The densities are divided by the exponential of the number that is returned.
    """
    k, cases = len(mixing.damping), len(mixing.other)
    square, product, earlier = _products(layout, slot, has_earlier)
    z, top = load(layout.delta, (slot, 2)), fill(-1e30)
    for a in range(k):
        damped = 1 / (1 + mixing.damping[a] * earlier)
        for case in range(a * cases // k, (a + 1) * cases // k):
            gain, precision = (
                damped * mixing.gain[case],
                1 / _variance(mixing, layout, slot, case, 0),
            )
            slope = product - gain * earlier
            cost = 0.5 * precision * (square - gain * (product + slope))
            store(work, (_PRECISION, case), precision)
            store(work, (_EXCESS, case), cost - 0.5 * mixing.lateral_axes)
            store(work, (_SLOPE, case), slope * precision * damped)
            if mixing.lateral_axes == 1:  # The factor before the density is then the root.
                cost += 0.5 * log(precision)
            if mixing.variance.shape[2] > 1:
                variance = _variance(mixing, layout, slot, case, 1)
                store(work, (_AXIAL_EXCESS, case), 0.5 * (z * z / variance - 1))
                cost += 0.5 * (z * z / variance + log(variance))
            store(work, (_DENSITY, case), 0 - cost)
            top = maximum(top, 0 - cost)
    for a in range(k):
        for b in range(k):
            store(out, (0, a, b), fill(0.0))
            store(out, (1, a, b), fill(0.0))
        for case in range(a * cases // k, (a + 1) * cases // k):
            density = exp(maximum(load(work, (_DENSITY, case)) - top, fill(_LOG_LEAST)))
            density *= load(work, (_PRECISION, case))
            store(work, (_DENSITY, case), density)
            for sequel in range(2):
                add_to(
                    out, (sequel, a, mixing.other[case]), density * mixing.weights[case, 0, sequel]
                )
                add_to(out, (sequel, a, a), density * mixing.weights[case, 1, sequel])
    return top


@kernel
def count_cases(
    mixing: Mixing,
    layout: Layout,
    slot: int,
    has_earlier: bool,
    work: Singles,
    by_density: Singles,
    counts: MixingCounts,
) -> None:
    """`by_density` is the derivative of the log likelihood by what `mixed_densities` gave."""
    k, cases = len(mixing.damping), len(mixing.other)
    earlier, place = _products(layout, slot, has_earlier)[2], load(layout.span_place, (slot,))
    informative = if_greater(load(layout.span, (slot,)), LONGEST_SPAN, 0.0, 1.0)
    for a in range(k):
        by_gains = fill(0.0)
        for case in range(a * cases // k, (a + 1) * cases // k):
            density, posterior = load(work, (_DENSITY, case)), fill(0.0)
            for outcome in range(2):
                end = a if outcome else mixing.other[case]
                for sequel in range(2):
                    share = load(by_density, (sequel, a, end)) * density
                    share *= mixing.weights[case, outcome, sequel]
                    add_to(counts.log_case_weights, (case, outcome, sequel), share)
                    posterior += share
            by_gain = posterior * load(work, (_SLOPE, case))
            add_to(counts.case_gain, (case,), by_gain)
            by_gains += by_gain * mixing.gain[case]
            for group in range(mixing.variance.shape[2]):
                change = posterior * informative * load(work, (_EXCESS + group, case))
                for index in range(layout.span_places[slot]):
                    own = where_equal(place, index, change)
                    add_to(counts.log_case_variance, (index, case, group), own)
        add_to(counts.damping, (a,), 0 - by_gains * earlier / (1 + mixing.damping[a] * earlier))
