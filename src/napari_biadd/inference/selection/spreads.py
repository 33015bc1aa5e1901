"""Find the states whose segments differ in α or in K. Such a state is broad, or is two."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Mask
from napari_biadd.inference.fit import Fit, assess
from napari_biadd.inference.selection.criterion import (
    DECISIVE,
    Fitter,
    price,
    score,
    score_with_free_spreads,
)
from napari_biadd.inference.selection.distinct import ABOVE_NOISE, DOUBTFUL_ALPHA, motion_over_noise
from napari_biadd.model.batches import Batches
from napari_biadd.model.camera import NOISE_RANGE
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.occupancy import typical_visit
from napari_biadd.model.parameters import (
    EXPOSURE,
    K_SKEW,
    K_SPREAD,
    LEAST_VARIANCE,
    NOISE,
    NOISE_SPREAD,
    SPREADS,
)
from napari_biadd.model.states import StateModel

_HINT = 4.0
"""The square of a z of 2."""
_FIRST_SKEW = 0.3
"""About that of a K which is normal, rather than log-normal, and as broad as it is large."""
_BROAD_VARIANCE = 0.2
"""From this variance of ln K up, a spread is broad enough to show a skew."""
_ONE_STEP_ERRORS = (1.6, 1.0)
"""The standard errors of logit(α/2) and of ln K, from one step in 2D."""
_MOST_NODES = (9, 15)
"""For each of those."""
_WORK = 4_000_000
"""Steps times components, beyond which the nodes are thinned to keep a fit to seconds."""


def expected_gains(model: StateModel, batches: Batches) -> Floats:
    """(k, spreads): the fall in −2·ln likelihood, for each step, that each spread promises.

    It is the square of a score test's z, so it takes one evaluation. A spread that the state has
    already gets the square of its variance in standard errors, which is what it would lose.
    """
    nodes, spreads = model.nodes.copy(), np.s_[:, : len(SPREADS)]
    nodes[spreads] = np.maximum(nodes[spreads], 1 + _may_vary(model))
    probe, gains = replace(model, nodes=nodes), np.zeros((len(SPREADS), model.k))
    if not (is_spread := probe.entries_of(*SPREADS)).any():
        return gains.T
    fit = assess(probe, batches)
    covariance = np.linalg.inv(fit.information())
    # The other parameters are at their best already, or else on a bound that holds them.
    precision = np.linalg.inv(covariance[np.ix_(is_spread, is_spread)]).diagonal()
    z = (
        fit.vector[is_spread] - LEAST_VARIANCE + fit.gradient[is_spread] / precision
    ) * precision**0.5
    gains[np.array([probe.has_spread(spread) for spread in SPREADS])] = z * np.abs(z)
    return gains.T / fit.evaluation.steps


def with_possible_spreads(model: StateModel) -> StateModel:
    """Without that of a state within an uneven noise, where it could take in mobile molecules.

    A merge can bring one, which no test of that state alone would have granted.
    """
    nodes = model.nodes.copy()
    if model.camera.levels > 1 and model.half_msd(1).max() > NOISE_RANGE * model.noise:
        nodes[motion_over_noise(model) <= ABOVE_NOISE, : len(SPREADS)] = 1
    return model.with_nodes(nodes)


def _may_vary(model: StateModel) -> Mask:
    """(k, spreads)"""
    may_vary = np.array([[law.form is not None] * 2 for law in model.laws])
    if model.camera.levels > 1:  # Each spread multiplies the work that the levels make.
        may_vary &= np.outer(motion_over_noise(model) > ABOVE_NOISE, [False, True])
    may_vary[_goes_nowhere(model) | model.is_linear, 0] = False  # A line's directions do too.
    return may_vary


def _goes_nowhere(model: StateModel) -> Mask:
    """(k,): near α = 0 a spread of α can only reach up, where it takes in the mobile molecules."""
    return np.asarray(model.fits(ALPHA) & (model.alpha < DOUBTFUL_ALPHA))


def with_best_spreads(fit: Fit, fitter: Fitter, to_beat: float = np.inf) -> Fit:
    """The fit with the spreads that lower its BIC decisively, whatever its score then is.

    A second pass checks the first, with nodes that suit the widths that were found. `to_beat` is
    the score of another model. The work ends once this one has no hope against it.
    """
    narrow = best = fit
    for _ in range(2):
        model, steps = fit.model, fit.steps_by_state
        gains = expected_gains(model, fitter.batches) * steps.sum()
        nodes = model.nodes.copy()
        # A few steps with heavy tails make the score test timid, so its best hint gets a fit too.
        least = np.clip(gains.max(), _HINT, np.log(steps.sum()) + DECISIVE)
        nodes[:, : len(SPREADS)] = np.where(gains >= least, 3, 1)
        start = with_fine_nodes(model.with_nodes(nodes), fit, steps.sum())
        if (start.nodes == model.nodes).all():
            break
        if (model.nodes == 1).all():
            # Too few narrow states bend the noise to cover what they lack. More of them know it.
            alike = (one for one in fitter.known.values() if one.model.camera == model.camera)
            finest = min(alike, key=lambda one: one.bic, default=fit).model
            start = start.with_values({p: finest[p] for p in (NOISE, NOISE_SPREAD, EXPOSURE)})
        aim = min(best.bic, to_beat - price(start, steps))
        # In long tracks a climb misjudges how far the spreads will take it. So one whose first
        # guess has come half the way already is not given up.
        is_near = assess(start, fitter.batches).bic < (narrow.bic + aim) / 2
        fit = fitter(start, 15, np.inf if is_near else aim)
        if (is_void := _goes_nowhere(fit.model) & (fit.model.nodes[:, 0] > 1)).any():
            del fitter.known[fit.model.structure]
            nodes = fit.model.nodes.copy()
            nodes[is_void, 0] = 1
            fit = fitter(fit.model.with_nodes(nodes), 15, aim)
        best = min(best, fit, key=score_with_free_spreads)
        if score(fit) > to_beat and not (fit.converged or is_near):
            break
    return best


def with_fine_nodes(model: StateModel, like: Fit, work_per_node: float) -> StateModel:
    """With enough nodes that a typical segment's likelihood can't fall between them.

    `like` is a fit of the same states. A broad spread of K also gets a skew, unless the noise is
    uneven: a longer tail would then reach into the noise.
    """
    K, visit = np.exp(model[LOG_K]), typical_visit(like.model, like.evaluation)
    peak_width = np.outer((K + model.noise) / K / np.sqrt(visit), _ONE_STEP_ERRORS)
    variances = np.column_stack([model[spread] for spread in SPREADS])
    # The nodes span some ±2.2 deviations, so this spaces them by two widths of that peak.
    wanted: Ints = np.round(2.2 * np.sqrt(1 + variances / peak_width**2) + 0.5)
    leans = model.has_spread(K_SPREAD) & (model[K_SPREAD] > _BROAD_VARIANCE)
    leans &= model.camera.levels == 1
    wanted[leans, 1] = np.maximum(wanted[leans, 1], 5)
    nodes = model.nodes.copy()
    spreads = nodes[:, : len(SPREADS)]
    spreads[:] = np.where(spreads > 1, np.clip(wanted, 3, _MOST_NODES), 1)
    spreads[model.is_linear] = spreads[model.is_linear].clip(max=3)  # It has its directions too.
    work_per_node *= model.camera.levels
    while nodes.prod(axis=1).sum() * work_per_node > _WORK and spreads.max() > 5:
        spreads[spreads == spreads.max()] -= 1
    skew = np.where(model[K_SKEW] > 0, model[K_SKEW], _FIRST_SKEW) * leans
    return replace(model, nodes=nodes).with_values({K_SKEW: skew})
