"""Fit a few overlapping spots together, by maximum likelihood under Poisson noise.

A spot is an elliptical Gaussian, as motion and astigmatism stretch it. At a distance (dx, dy),

    light = N/(2π·s²) · exp(−q/2),   q = [(c − a)·dx² − 2b·dx·dy + (c + a)·dy²]/s²,

with c = √(1 + a² + b²), so that s is the geometric mean of its two widths whatever a and b are.
The steps are Fisher's scoring with Levenberg's damping (Smith et al., Nat. Methods 7, 373, 2010).
"""

from math import exp, log, log1p, pi, sqrt
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.tracking._kernels import kernel, patch, vectorised
from napari_biadd.tracking._kernels.patch import EDGE, LARGEST_GROUP, ROOM, SIZE

X, Y, LOG_PHOTONS, LOG_WIDTH, STRETCH, SHEAR = range(6)
TAILS = 4.0
"""The degrees of freedom of the priors, which are Student's: a few spots are far from typical."""
_ROUNDS = 25
_CONVERGED = 0.02
"""Of the deviance: the estimates then lie within a seventh of a standard error of the best."""
_ROUNDING = 1e-5
"""Of the deviance, which is summed in float32."""
_NARROWEST, _WIDEST, _LONGEST = -0.7, 1.2, 1.5
"""Bounds on ln s, from the typical one, and on a and b."""
_SHARPEST = log(0.6)
"""Pixels of 200 nm, the largest in use, make the diffraction limit this wide."""


class Rules(NamedTuple):
    """What spots are like in this video, and what it takes to be one. Floats, all of them."""

    log_width: float
    width_spread: float
    stretch: float
    shear: float
    elongation_spread: float
    log_photons: float
    photon_spread: float
    broadest: float
    """ln s, over the typical. Anything broader is part of the background."""
    sign: float
    """−1 for dark spots."""
    ceiling: float
    """The value of a saturated pixel."""
    dispersion: float
    """The variance of the noise at the scale of a spot, over Poisson's."""
    threshold: float
    """The fall in deviance that a new spot must bring."""
    overlap_cost: float
    """Likewise for one that overlaps another: −2·ln of the chance of that."""


class Scratch(NamedTuple):
    """Room for one fit, so that none is allocated in the loops."""

    information: Array
    gradient: Array
    lines: Array
    forms: Array
    best: Array


def new_scratch() -> Scratch:
    size = SIZE * LARGEST_GROUP
    return Scratch(
        information=np.zeros((size, size)),
        gradient=np.zeros(size),
        lines=patch.new_lines(),
        forms=np.zeros((LARGEST_GROUP, 7), np.float32),
        best=np.zeros((LARGEST_GROUP, SIZE)),
    )


@kernel
def _outline(
    spot: Array, sign: float, form: Array, shape: tuple[int, int]
) -> tuple[int, int, int, int]:
    """Its rows and columns. `form` gets q's three coefficients, the peak, 1/2s², a/c and b/c."""
    a, b, inverse = spot[STRETCH], spot[SHEAR], exp(-2 * spot[LOG_WIDTH])
    c = sqrt(1 + a * a + b * b)
    form[0], form[1], form[2] = (c - a) * inverse, -b * inverse, (c + a) * inverse
    form[3] = sign * exp(spot[LOG_PHOTONS]) * inverse / (2 * pi)
    form[4], form[5], form[6] = inverse / 2, a / c, b / c
    across, down = sqrt(EDGE * (c + a) / inverse), sqrt(EDGE * (c - a) / inverse)
    top, bottom = max(int(spot[Y] - down + 1), 0), min(int(spot[Y] + down + 1), shape[0])
    return top, bottom, max(int(spot[X] - across + 1), 0), min(int(spot[X] + across + 1), shape[1])


@vectorised
def draw(model: Array, spot: Array, sign: float, scratch: Scratch) -> None:
    form = scratch.forms[0]
    top, bottom, left, right = _outline(spot, sign, form, model.shape)
    xx, xy, yy, peak, x = form[0], form[1], form[2], form[3], np.float32(spot[X] - left)
    for row in range(top, bottom):
        line, dy = model[row, left:], np.float32(row - spot[Y])
        for column in range(right - left):
            dx = np.float32(column) - x
            line[column] += peak * patch.bell((xx * dx + (xy + xy) * dy) * dx + yy * dy * dy)


@kernel
def oddness(spot: Array, rules: Rules) -> float:
    """The squared distance of its shape from the typical one, in spreads."""
    elongation = (spot[STRETCH] - rules.stretch) ** 2 + (spot[SHEAR] - rules.shear) ** 2
    width = (spot[LOG_WIDTH] - rules.log_width) / rules.width_spread
    return width**2 + elongation / rules.elongation_spread**2


@kernel
def _score(
    image: Array, model: Array, spots: Array, count: int, rules: Rules, scratch: Scratch
) -> float:
    """How far the spots change the deviance, with their shapes' prior. Fills in its derivatives."""
    information, gradient, lines = scratch.information, scratch.gradient, scratch.lines
    forms, size, scale = scratch.forms, SIZE * count, 1 / rules.dispersion
    top, bottom, left, right = image.shape[0], 0, image.shape[1], 0
    for one in range(count):
        box = _outline(spots[one], rules.sign, forms[one], image.shape)
        top, bottom = min(top, box[0]), max(bottom, box[1])
        left, right = min(left, box[2]), max(right, box[3])
    for i in range(size):
        gradient[i] = 0
        for j in range(size):
            information[i, j] = 0
    deviance, right = 0.0, min(right, left + ROOM)  # Only a runaway fit is wider.
    rows = ROOM // max(right - left, 1)
    for first in range(top, bottom if right > left else top, rows):
        pixels = patch.load(lines, image, model, first, min(first + rows, bottom), left, right)
        for one in range(count):
            patch.shine(lines, pixels, one, spots[one, X] - left, spots[one, Y] - first, forms[one])
        deviance += scale * patch.weigh(lines, pixels, np.float32(rules.ceiling))
        for one in range(count):
            patch.add_products(lines, pixels, patch.RESIDUAL, one, scale, gradient)
            for i in range(SIZE * one, size):  # The lower triangle.
                line = patch.SLOPES + i * ROOM
                patch.add_products(lines, pixels, line, one, scale, information[i])
    for one in range(count):
        distance = oddness(spots[one], rules)
        deviance += (TAILS + 3) * log1p(distance / TAILS)
        for place, usual, spread in (
            (LOG_WIDTH, rules.log_width, rules.width_spread),
            (STRETCH, rules.stretch, rules.elongation_spread),
            (SHEAR, rules.shear, rules.elongation_spread),
        ):
            precision, at = (TAILS + 3) / (TAILS + distance) / spread**2, SIZE * one + place
            gradient[at] -= precision * (spots[one, place] - usual)
            information[at, at] += precision
    return deviance


@vectorised
def _factorise(matrix: Array, size: int, damping: float) -> None:
    """Cholesky's, in place in the lower triangle. Calling LAPACK costs more at this size."""
    for i in range(size):
        matrix[i, i] = matrix[i, i] * (1 + damping) + 1e-3
        for j in range(i + 1):
            total = matrix[i, j]
            for k in range(j):
                total -= matrix[i, k] * matrix[j, k]
            matrix[i, j] = sqrt(max(total, 1e-6)) if i == j else total / matrix[j, j]


@vectorised
def _forward(factor: Array, vector: Array, size: int) -> float:
    """Solve with the factor, in place. Returns vector·information⁻¹·vector."""
    square = 0.0
    for i in range(size):
        for k in range(i):
            vector[i] -= factor[i, k] * vector[k]
        vector[i] /= factor[i, i]
        square += vector[i] ** 2
    return square


@kernel
def copy_spots(source: Array, target: Array, count: int) -> None:
    for one in range(count):
        for place in range(SIZE):
            target[one, place] = source[one, place]


@kernel
def fit(
    image: Array, model: Array, spots: Array, count: int, rules: Rules, scratch: Scratch
) -> float:
    """Move the first `count` spots to the optimum, on top of `model`. Returns their `_score`."""
    factor, step, size = scratch.information, scratch.gradient, SIZE * count
    lowest, damping, width = np.inf, 1e-3, exp(rules.log_width)
    for _ in range(_ROUNDS):
        deviance = _score(image, model, spots, count, rules, scratch)
        if deviance > lowest + _ROUNDING * abs(deviance):
            copy_spots(scratch.best, spots, count)
            damping = max(10 * damping, 0.3)
            continue
        damping = max(damping / 2 if deviance < lowest else damping, 1e-3)
        lowest = deviance
        copy_spots(spots, scratch.best, count)
        _factorise(factor, size, damping)
        if _forward(factor, step, size) < _CONVERGED:
            break
        for i in range(size - 1, -1, -1):
            for k in range(i + 1, size):
                step[i] -= factor[k, i] * step[k]
            step[i] /= factor[i, i]
        shrink = 1.0  # No step moves a spot by over its width, or its logarithms by over 0.7.
        for i in range(size):
            shrink = max(shrink, abs(step[i]) / (width if i % SIZE <= Y else 0.7))
        for one in range(count):
            spot = spots[one]
            for place in range(SIZE):
                spot[place] += step[SIZE * one + place] / shrink
            relative = min(max(spot[LOG_WIDTH] - rules.log_width, _NARROWEST), _WIDEST)
            spot[LOG_WIDTH] = max(rules.log_width + relative, _SHARPEST)
            for place in (STRETCH, SHEAR):
                spot[place] = min(max(spot[place], -_LONGEST), _LONGEST)
    copy_spots(scratch.best, spots, count)
    return lowest


@kernel
def position_variance(
    image: Array, model: Array, spots: Array, count: int, rules: Rules, scratch: Scratch
) -> float:
    """Of the first spot's x and y, averaged: the Cramér–Rao bound, with its neighbours unknown."""
    _score(image, model, spots, count, rules, scratch)
    _factorise(scratch.information, SIZE * count, 0.0)
    total = 0.0
    for axis in (X, Y):
        for i in range(SIZE * count):
            scratch.gradient[i] = i == axis
        total += _forward(scratch.information, scratch.gradient, SIZE * count)
    return total / 2
