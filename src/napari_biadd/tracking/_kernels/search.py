"""Decide how many spots there are: add, split or drop one, and keep what explains the image better.

`model` always holds the expected image: the background and every spot that is kept.
"""

from math import atan2, cos, exp, hypot, log, log1p, sin, sqrt
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.compiled import compiled
from napari_biadd.tracking._kernels import kernel
from napari_biadd.tracking._kernels.patch import LARGEST_GROUP, SIZE
from napari_biadd.tracking._kernels.psf import (
    LOG_PHOTONS,
    LOG_WIDTH,
    SHEAR,
    STRETCH,
    TAILS,
    Rules,
    Scratch,
    X,
    Y,
    copy_spots,
    draw,
    fit,
    oddness,
    position_variance,
)

VARIANCE, EVIDENCE, KEPT = SIZE, SIZE + 1, SIZE + 2
"""Further columns of the table of spots. The evidence is the highest threshold that it meets."""
_OVERLAP = 3.5
"""Widths. Spots this near are fitted together."""
_CELL = 6.0
"""Widths. A spot's neighbours are sought in its own cell of a grid, and in the eight around it."""
_MISFIT = 0.004
"""The share of their evidence that bright spots can leave over by not being Gaussian."""
_FAINTEST_NEIGHBOUR, _HALO = 0.25, 2.2
"""A spot with less than this share of a neighbour's light is taken for its halo or its Airy ring.
The share fades as a Gaussian of so many widths."""


class Field(NamedTuple):
    """The spots of one frame."""

    table: Array
    """(room, columns). The rows in use are those that `cells` leads to."""
    used: Array
    """(1,): how many rows that is."""
    cells: Array
    """A coarse grid of the frame, with the last spot that was found in each cell, or −1."""
    previous: Array
    """For each spot, the one before it in its cell."""
    members: Array
    group: Array
    trial: Array
    """The rows of the spots in hand, their parameters, and a rival set of parameters."""
    cell_size: float


def new_field(shape: tuple[int, ...], width: float) -> Field:
    room, size = int(shape[0] * shape[1] / (3 * width) ** 2) + 8, _CELL * width
    return Field(
        table=np.zeros((room, KEPT + 1)),
        used=np.zeros(1, np.int64),
        cells=np.full((int(shape[0] / size) + 1, int(shape[1] / size) + 1), -1),
        previous=np.full(room, -1),
        members=np.zeros(LARGEST_GROUP, np.int64),
        group=np.zeros((LARGEST_GROUP, SIZE)),
        trial=np.zeros((LARGEST_GROUP, SIZE)),
        cell_size=size,
    )


@kernel
def _cell(field: Field, x: float, y: float) -> tuple[int, int]:
    rows, columns = field.cells.shape
    row, column = int(y / field.cell_size), int(x / field.cell_size)
    return min(max(row, 0), rows - 1), min(max(column, 0), columns - 1)


@kernel
def _gather(field: Field, x: float, y: float, rules: Rules) -> tuple[int, float]:
    """Put the nearest spots in `members`. Returns their number, and the photons of a halo here."""
    table, members, width = field.table, field.members, exp(rules.log_width)
    (row, column), count, halo = _cell(field, x, y), 0, 0.0
    for i in range(max(row - 1, 0), min(row + 2, field.cells.shape[0])):
        for j in range(max(column - 1, 0), min(column + 2, field.cells.shape[1])):
            other = field.cells[i, j]
            while other >= 0:
                away = hypot(table[other, X] - x, table[other, Y] - y)
                if table[other, KEPT]:
                    halo = max(
                        halo, exp(table[other, LOG_PHOTONS] - (away / width / _HALO) ** 2 / 2)
                    )
                if table[other, KEPT] and away < _OVERLAP * max(
                    width, exp(table[other, LOG_WIDTH])
                ):
                    place = count
                    while place and away < hypot(
                        table[members[place - 1], X] - x, table[members[place - 1], Y] - y
                    ):
                        members[place], place = members[place - 1], place - 1
                    members[place], count = other, min(count + 1, LARGEST_GROUP - 1)
                other = field.previous[other]
    return count, _FAINTEST_NEIGHBOUR * halo


@kernel
def _lift(model: Array, field: Field, count: int, rules: Rules, scratch: Scratch) -> None:
    """Take the members out of the model, and into `group`."""
    for one in range(count):
        for place in range(SIZE):
            field.group[one, place] = field.table[field.members[one], place]
        draw(model, field.group[one], -rules.sign, scratch)


@kernel
def _lay_down(
    model: Array, field: Field, spots: Array, count: int, rules: Rules, scratch: Scratch
) -> None:
    for one in range(count):
        for place in range(SIZE):
            field.table[field.members[one], place] = spots[one, place]
        draw(model, spots[one], rules.sign, scratch)


@kernel
def _enrol(field: Field, count: int) -> None:
    """Give a row to the spot that follows `count` others in `trial`."""
    new, cell = field.used[0], _cell(field, field.trial[count, X], field.trial[count, Y])
    field.previous[new], field.cells[cell] = field.cells[cell], new
    field.members[count], field.table[new, KEPT] = new, 1
    field.used[0] += 1


@kernel
def _start(spot: Array, x: float, y: float, log_photons: float, rules: Rules) -> None:
    spot[X], spot[Y], spot[LOG_PHOTONS] = x, y, log_photons
    spot[LOG_WIDTH], spot[STRETCH], spot[SHEAR] = rules.log_width, rules.stretch, rules.shear


@kernel
def _photon_cost(spots: Array, count: int, rules: Rules) -> float:
    """−2·ln of the prior of their photons. Two molecules in one place are twice as bright."""
    cost = 0.0
    for one in range(count):
        distance = (spots[one, LOG_PHOTONS] - rules.log_photons) / rules.photon_spread
        cost += (TAILS + 1) * log1p(distance**2 / TAILS)
    return cost


@kernel
def _surplus(
    one: int, more: Array, with_it: float, fewer: Array, without: float, count: int, rules: Rules
) -> float:
    """How far spot `one` of `count` + 1, which have that score, earns its place against `count`."""
    width, nearest = exp(rules.log_width), np.inf
    for other in range(count + 1):
        if other != one:
            away = hypot(more[one, X] - more[other, X], more[one, Y] - more[other, Y]) / width
            share = exp(more[one, LOG_PHOTONS] - more[other, LOG_PHOTONS])
            if share < _FAINTEST_NEIGHBOUR * exp(-((away / _HALO) ** 2) / 2):
                return -np.inf
            nearest = min(nearest, away)
    gain = without - with_it + _MISFIT * without
    if nearest > _OVERLAP:
        return gain - rules.threshold
    gain += _photon_cost(fewer, count, rules) - _photon_cost(more, count + 1, rules)
    return gain - rules.overlap_cost


@compiled(error_model="numpy", _nrt=False)
def add_spots(
    image: Array, model: Array, peaks: Array, field: Field, rules: Rules, scratch: Scratch
) -> None:
    """Try a spot at each of the peaks, which are rows of (x, y, photons)."""
    for peak in range(len(peaks)):
        x, y, photons = peaks[peak, 0], peaks[peak, 1], peaks[peak, 2]
        count, halo = _gather(field, x, y, rules)
        if field.used[0] == len(field.table) or (photons < halo / 2 and not count):
            continue
        _lift(model, field, count, rules, scratch)
        without = fit(image, model, field.group, count, rules, scratch)
        copy_spots(field.group, field.trial, count)
        _start(field.trial[count], x, y, log(photons), rules)
        with_it = fit(image, model, field.trial, count + 1, rules, scratch)
        if _surplus(count, field.trial, with_it, field.group, without, count, rules) > 0:
            _enrol(field, count)
            _lay_down(model, field, field.trial, count + 1, rules, scratch)
        else:
            _lay_down(model, field, field.group, count, rules, scratch)


@kernel
def _halve(field: Field, count: int, rules: Rules) -> None:
    """As `trial`: the group, with its first spot cut in two along its long axis."""
    spot = field.group[0]
    angle, length = atan2(spot[SHEAR], spot[STRETCH]) / 2, hypot(spot[SHEAR], spot[STRETCH])
    along = exp(2 * spot[LOG_WIDTH]) * (sqrt(1 + length**2) + length)
    shift = sqrt(max(along - exp(2 * rules.log_width), 0.1))
    copy_spots(field.group, field.trial, count)
    for one, side in ((0, shift), (count, -shift)):
        x, y = spot[X] + side * cos(angle), spot[Y] + side * sin(angle)
        _start(field.trial[one], x, y, spot[LOG_PHOTONS] - log(2), rules)


@compiled(error_model="numpy", _nrt=False)
def revise_spots(
    image: Array, model: Array, field: Field, rules: Rules, scratch: Scratch, last: bool
) -> None:
    """Refit each spot with its neighbours, and split it if it is two.

    The `last` time, drop those that aren't needed instead, and note the others' precision.
    """
    table, group, trial = field.table, field.group, field.trial
    for row in range(field.used[0]):
        if not table[row, KEPT]:
            continue
        count, halo = _gather(field, table[row, X], table[row, Y], rules)
        if not count or field.members[0] != row:  # It has wandered far from where it was found.
            field.members[0], count = row, 1
        _lift(model, field, count, rules, scratch)
        score = fit(image, model, group, count, rules, scratch)
        if last:
            table[row, VARIANCE] = position_variance(image, model, group, count, rules, scratch)
            copy_spots(group[1:], trial, count - 1)
            without = fit(image, model, trial, count - 1, rules, scratch)
            surplus = _surplus(0, group, score, trial, without, count - 1, rules)
            table[row, EVIDENCE] = rules.threshold + surplus
            is_spot = exp(group[0, LOG_PHOTONS]) > halo
            is_spot &= group[0, LOG_WIDTH] < rules.log_width + rules.broadest
            if not (is_spot and surplus > 0):
                table[row, KEPT] = 0
                for one in range(1, count):
                    field.members[one - 1] = field.members[one]
                _lay_down(model, field, trial, count - 1, rules, scratch)
                continue
        elif field.used[0] < len(table) and group[0, LOG_PHOTONS] > rules.log_photons:
            at_stake = (TAILS + 3) * log1p(oddness(group[0], rules) / TAILS)
            if at_stake + _photon_cost(group, 1, rules) > rules.overlap_cost / 2:
                _halve(field, count, rules)
                halved = fit(image, model, trial, count + 1, rules, scratch)
                fainter = count * (trial[count, LOG_PHOTONS] < trial[0, LOG_PHOTONS])
                if _surplus(fainter, trial, halved, group, score, count, rules) > 0:
                    _enrol(field, count)
                    _lay_down(model, field, trial, count + 1, rules, scratch)
                    continue
        _lay_down(model, field, group, count, rules, scratch)
