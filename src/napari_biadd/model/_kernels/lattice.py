"""Predict each step from 0, 1, … 16 earlier steps at once, with a lattice filter.

Schur's recursion gives the reflection coefficients for any pattern of gaps, in O(16²) a step.
Away from gaps they don't change, and a step costs O(16).

With f the error in predicting a step from its n predecessors, and b the error in predicting the
oldest of those from the n steps after it, one more predecessor gives

    f(n + 1) = f(n) − forward gain · b(n) of the step before,
    b(n + 1) = b(n) of the step before − backward gain · f(n).

Axes go in groups of one or two that share their covariances, such as x and y, or z, or the long
axis of a rod.
"""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Singles
from napari_biadd.data.steps import LONGEST_SPAN
from napari_biadd.model._kernels.lanes import (
    Lanes,
    add_to,
    fill,
    gather,
    if_greater,
    kernel,
    load,
    log,
    maximum,
    outer_kernel,
    store,
)
from napari_biadd.model.batches import MEMORY, Layout

AGES = MEMORY + 1
# The planes of a filter's workspace. Each has one row for each number of predecessors.
ERROR_X, ERROR_Y, VARIANCE, PRECISION, LOG_VARIANCE = range(5)
_BACK_X, _BACK_Y, _FORWARD_GAIN, _BACKWARD_GAIN, _CROSS = range(5, 10)
_HISTORY = 10  # Two sets, old and new, of the backward errors' variances and covariances.
PLANES = _HISTORY + 2 * AGES

_LEAST_SHARE = 1e-5
"""Of a step's variance that stays unpredicted. Below this, float32 gives only its rounding."""

_FROM_X, _FROM_Y, _FROM_Z, _WITH_Y, _COUNT, _MEAN_X, _MEAN_Y = range(7)
"""A group's row of `Covariances.axes`: its first axis as a sum of x, y and z; 1 if y is its
second axis; its number of axes; and their mean steps per frame. A group without axes is skipped."""
LATERAL, AXIAL, NO_AXES = (1, 0, 0, 1, 2, 0, 0), (0, 0, 1, 0, 1, 0, 0), (0,) * 7
ONLY_X = (1, 0, 0, 0, 1, 0, 0)
MEANS = slice(_MEAN_X, None)

_FIRST_SIDE = np.int64(0)
"""A plain 0 is a type of its own to numba, for which it would compile `advance` again."""


class Covariances(NamedTuple):
    """Of the steps under each component, and under its variants for finite differences."""

    tables: Singles
    """(components, groups, variants, kinds of pair), where all spots have the mean noise."""
    noise: Singles
    """(components, groups, variants): the σ² that `Layout.excess_noise` is multiplied by."""
    axes: Singles
    """(components, groups, variants, 7)"""


def single_axis(angle: Floats) -> Floats:
    """Rows of `Covariances.axes`, for the directions at these angles to x."""
    zero = np.zeros(len(angle))
    return np.column_stack([np.cos(angle), np.sin(angle), zero, zero, zero + 1, zero, zero])


@kernel
def _update_gains(
    work: Singles, table: Singles, noise: float, layout: Layout, slot: int, order: int, side: int
) -> None:
    """Schur's recursion: the gains and error variances for 0 to `order` predecessors.

    `side` says which of the two sets of history is that of the step before.
    """
    old, new = _HISTORY + side * AGES, _HISTORY + (1 - side) * AGES
    for lag in range(order + 1):
        covariance = gather(table, layout.pairs, (layout.pair_row[slot], lag))
        if lag < 2 and len(layout.excess_noise):
            covariance += noise * load(layout.excess_noise, (slot, lag))
        store(work, (_CROSS, lag), covariance)
        store(work, (new, lag), covariance)
    variance = load(work, (_CROSS, 0))
    floor = variance * _LEAST_SHARE
    precision = 1 / variance
    store(work, (VARIANCE, 0), variance)
    store(work, (PRECISION, 0), precision)
    for age in range(1, order + 1):
        shared, back_variance = load(work, (_CROSS, age)), load(work, (old + age - 1, age - 1))
        forward, backward = shared / back_variance, shared * precision
        variance = maximum(variance - forward * shared, floor)
        precision = 1 / variance
        store(work, (VARIANCE, age), variance)
        store(work, (PRECISION, age), precision)
        store(work, (_FORWARD_GAIN, age), forward)
        store(work, (_BACKWARD_GAIN, age), backward)
        store(work, (new + age, age), maximum(back_variance - backward * shared, floor * 1e-3))
        for lag in range(age + 1, order + 1):
            ahead, behind = load(work, (_CROSS, lag)), load(work, (old + age - 1, lag - 1))
            store(work, (_CROSS, lag), ahead - forward * behind)
            store(work, (new + age, lag), behind - backward * ahead)


@kernel
def advance(
    work: Singles,
    table: Singles,
    noise: float,
    layout: Layout,
    slot: int,
    order: int,
    axes: Singles,
    side: int,
) -> int:
    """Take one step of a pair of axes, leaving its prediction errors and variances in `work`.

    Returns the `side` to pass with the next step.
    """
    delta = layout.delta
    if layout.pair_row[slot] >= 0:
        _update_gains(work, table, noise, layout, slot, order, side)
        side = 1 - side
    x, y, z = load(delta, (slot, 0)), load(delta, (slot, 1)), load(delta, (slot, 2))
    x, y = x * axes[_FROM_X] + y * axes[_FROM_Y] + z * axes[_FROM_Z], y * axes[_WITH_Y]
    frames = load(layout.span, (slot,))
    frames = if_greater(frames, LONGEST_SPAN, 0.0, frames)
    x, y = x - frames * axes[_MEAN_X], y - frames * axes[_MEAN_Y]
    back_x, back_y = x, y
    for age in range(order + 1):
        old_x, old_y = load(work, (_BACK_X, age)), load(work, (_BACK_Y, age))
        store(work, (_BACK_X, age), back_x)
        store(work, (_BACK_Y, age), back_y)
        store(work, (ERROR_X, age), x)
        store(work, (ERROR_Y, age), y)
        if age < order:
            forward = load(work, (_FORWARD_GAIN, age + 1))
            backward = load(work, (_BACKWARD_GAIN, age + 1))
            back_x, back_y = old_x - backward * x, old_y - backward * y
            x, y = x - forward * old_x, y - forward * old_y
    return side


@kernel
def log_densities(
    work: Singles, covariances: Covariances, layout: Layout, first: int, length: int, out: Singles
) -> None:
    """Fill out[t, component, age] with the log density of step t, given `age` predecessors.

    That is −(|error|²/variance + axes·ln variance)/2, without the constant in 2π.
    """
    tables = covariances.tables
    for component in range(tables.shape[0]):
        for group in range(tables.shape[1]):
            table, noise = tables[component, group, 0], covariances.noise[component, group, 0]
            side, axes = _FIRST_SIDE, covariances.axes[component, group, 0]
            for t in range(length if axes[_COUNT] else 0):
                order = min(t, layout.memory)
                side = advance(work, table, noise, layout, first + t, order, axes, side)
                if layout.pair_row[first + t] >= 0:
                    for age in range(order + 1):
                        size = log(load(work, (VARIANCE, age))) * axes[_COUNT]
                        store(work, (LOG_VARIANCE, age), size)
                for age in range(order + 1):
                    x, y = load(work, (ERROR_X, age)), load(work, (ERROR_Y, age))
                    cost = (x * x + y * y) * load(work, (PRECISION, age))
                    cost += load(work, (LOG_VARIANCE, age))
                    before = load(out, (t, component, age)) if group else fill(0.0)
                    store(out, (t, component, age), before - 0.5 * cost)


@kernel
def expected_scores(
    work: Singles,
    covariances: Covariances,
    layout: Layout,
    first: int,
    length: int,
    weights: Singles,
    out: Singles,
) -> None:
    """Weighted sums of the change in log density, into out[component, group, variant].

    Variant 0 is the derivative by the log of the whole covariance. The others are the first-order
    changes on going to those tables and means: with error e and variance v,

        Δ ln density = [(|e|²/v − axes)·Δv/2 − e·Δe] / v.
    """
    base, tables = work[0], covariances.tables
    for component in range(tables.shape[0]):
        for group in range(tables.shape[1]):
            table, noise = tables[component, group], covariances.noise[component, group]
            side, axes = _FIRST_SIDE, covariances.axes[component, group]
            by_scale = by_second = by_third = fill(0.0)
            for t in range(length if axes[0, _COUNT] else 0):
                order, slot, after = min(t, layout.memory), first + t, side
                for v in range(len(work)):
                    after = advance(work[v], table[v], noise[v], layout, slot, order, axes[v], side)
                side = after
                count = if_greater(load(layout.span, (slot,)), LONGEST_SPAN, 0.0, axes[0, _COUNT])
                for age in range(order + 1):
                    x, y = load(base, (ERROR_X, age)), load(base, (ERROR_Y, age))
                    variance, precision = load(base, (VARIANCE, age)), load(base, (PRECISION, age))
                    excess = ((x * x + y * y) * precision - count) * 0.5
                    weight = load(weights, (t, component, age))
                    by_scale += weight * excess
                    weight *= precision
                    by_second += weight * _change(work[1], age, x, y, variance, excess)
                    by_third += weight * _change(work[2], age, x, y, variance, excess)
                    for v in range(3, len(work)):
                        change = _change(work[v], age, x, y, variance, excess)
                        add_to(out, (component, group, v), weight * change)
            add_to(out, (component, group, 0), by_scale)
            add_to(out, (component, group, 1), by_second)
            add_to(out, (component, group, 2), by_third)


@kernel
def _change(other: Singles, age: int, x: Lanes, y: Lanes, variance: Lanes, excess: Lanes) -> Lanes:
    """The square bracket above, on going to the filter `other`."""
    return (
        excess * (load(other, (VARIANCE, age)) - variance)
        - x * (load(other, (ERROR_X, age)) - x)
        - y * (load(other, (ERROR_Y, age)) - y)
    )


@outer_kernel
def run_totals(
    batch_indices: Ints, layout: Layout, covariances: Covariances, work: Singles, totals: Singles
) -> None:
    """Fill totals[batch, candidate] with the log density of whole runs, free of switches."""
    tables = covariances.tables
    for index in range(len(batch_indices)):
        batch = batch_indices[index]
        first, stop = layout.offsets[batch], layout.offsets[batch + 1]
        for candidate in range(tables.shape[0]):
            cost = fill(0.0)
            for group in range(tables.shape[1]):
                table, noise = tables[candidate, group, 0], covariances.noise[candidate, group, 0]
                side, axes = _FIRST_SIDE, covariances.axes[candidate, group, 0]
                for slot in range(first, stop):
                    age = min(slot - first, layout.memory)
                    side = advance(work, table, noise, layout, slot, age, axes, side)
                    x, y = load(work, (ERROR_X, age)), load(work, (ERROR_Y, age))
                    term = (x * x + y * y) * load(work, (PRECISION, age))
                    term += log(load(work, (VARIANCE, age))) * axes[_COUNT]
                    cost += if_greater(load(layout.span, (slot,)), 0.0, term, 0.0)
            store(totals, (batch, candidate), cost * -0.5)
