"""The error of a fitted mixture: between events, between cells, and from what was taken as known.

A cell whose events have the gradient g moves the values by H⁻¹·g. The fit has already leaned
toward that cell, by its share of the information, and Bell and McCaffrey's correction (Surv.
Methodol. 28, 169, 2002) undoes that.
"""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.analysis.residence.likelihood import Mixture
from napari_biadd.data.arrays import Floats, Ints

FEWEST_CELLS = 3
"""Two cells leave one degree of freedom, and an interval that says nothing."""
_LIGHT_ERROR = 0.05
"""Of β, between intervals. No two movies are lit, or in focus, quite alike."""
_MOST_LEVERAGE = 0.98
"""What one cell alone decides can't show how cells differ."""


class Errors(NamedTuple):
    """Of some quantities, on their last axis."""

    standard: Floats
    """As if all cells were alike."""
    half_width: Floats
    """Of the 95% interval."""
    by_cell: Floats
    """(cells, quantities): deviations whose scatter is that between the cells."""


def errors_of(fitted: Mixture, slopes: Floats, cell: Ints, loss_variance: Floats) -> Errors:
    """`slopes` are those of the quantities by the fitted entries. `cell` numbers each file's, and
    `loss_variance` is that of any β that was given, for each light.
    """
    movies, number = fitted.movies, fitted.movies.rows.number
    whiten = np.linalg.inv(np.linalg.cholesky(fitted.information()))
    scores, slopes = fitted.judged.scores[:, fitted.free] @ whiten.T, whiten @ slopes

    # How far each quantity moves for a loss per frame in one file that the model doesn't have.
    overlap = np.add.reduceat(
        scores * (number * fitted.judged.scores[:, -1])[:, None], movies.offsets[:-1]
    )
    response, losses = overlap @ slopes, fitted.values.losses[movies.light]
    of_reach = [one.too_far_variance / one.spans.sum() ** 2 for one in movies.events]
    set_up = movies.light * (movies.timing.max() + 1) + movies.timing
    allowed = (
        of_reach @ response**2
        + loss_variance @ _sums(response, movies.light) ** 2
        + np.square(_sums(response * _LIGHT_ERROR * losses[:, None], set_up)).sum(axis=0)
    )

    moves, expected = [], []
    for own in (cell[movies.file] == one for one in range(cell.max() + 1)):
        leverage = scores[own].T * number[own] @ scores[own]
        shares, axes = np.linalg.eigh(leverage)
        undo = axes / np.sqrt(1 - np.minimum(shares, _MOST_LEVERAGE)) @ axes.T
        moves.append(number[own] @ scores[own] @ undo @ slopes)
        expected.append(np.einsum("eq,ef,fq->q", slopes, leverage, slopes) + 1e-100)
    cells, centred = len(moves), np.array(moves) - np.mean(moves, axis=0)
    within = np.square(slopes).sum(axis=0)
    square = scipy.special.ndtri(0.975) ** 2 * (within + allowed)
    if cells >= FEWEST_CELLS:
        # The cells at the longest interval may decide a time nearly alone.
        weighing = np.sum(expected, axis=0) ** 2 / np.square(expected).sum(axis=0)
        t = scipy.special.stdtrit(np.clip(weighing, FEWEST_CELLS - 1, cells - 1), 0.975)
        between = t**2 * np.square(centred).sum(axis=0)
        square = np.maximum(square, between + scipy.special.ndtri(0.975) ** 2 * allowed)
    return Errors(
        np.sqrt(within + allowed), np.sqrt(square), centred * np.sqrt(cells * (cells - 1))
    )


def _sums(values: Floats, group: Ints) -> Floats:
    return np.asarray((group == np.arange(group.max() + 1)[:, None]) @ values)
