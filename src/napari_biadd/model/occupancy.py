"""From the steps that were recorded to the molecules that were there.

The molecules that are detected in any one frame are a fair sample. But a molecule gives a step
only if it is linked again, and that step counts only if its track is long enough. So

    molecules in a component ∝ (steps seen + steps of the tracks that were removed) / P(linked).

This needs no switching and no steady state, unlike an occupancy taken from the rates.
"""

import numpy as np

from napari_biadd.data.arrays import Floats, Mask
from napari_biadd.model.camera import level_factors
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.likelihood import Evaluation
from napari_biadd.model.parameter import Values
from napari_biadd.model.parameters import NOISE, RATES
from napari_biadd.model.states import StateModel
from napari_biadd.model.switching import Switching
from napari_biadd.model.terms import behaviour_of


def detections(model: StateModel, evaluation: Evaluation) -> Floats:
    """(rows, k): the detections in each state that each row of the evaluation stands for."""
    if not model.losses.has_ends:
        return evaluation.occupancy
    chain, fewest = behaviour_of(model).switching, model.losses.fewest_steps
    steps = evaluation.in_components
    if fewest > 1:
        steps = steps + np.outer(evaluation.filtered, _removed_steps(chain, fewest)[:-1])
    # A mixed step counts for its last state. In equilibrium, as many steps end there as start.
    linked = (1 - chain.ends - chain.to_wrong)[:-1] if chain.mixes else chain.linked.sum(axis=0)
    return model.components.total(steps / linked)


def recorded_noise(model: StateModel, evaluation: Evaluation) -> Floats:
    """The mean σ² of the spots in the tracks."""
    steps = evaluation.in_components.sum(axis=0).reshape(-1, model.camera.levels).sum(axis=0)
    factor = float(level_factors(model.values, len(steps)) @ steps / steps.sum())
    return np.asarray(model[NOISE] * factor + model.camera.rounding[: model.groups])


def typical_motion(model: StateModel) -> Values:
    """`ALPHA` and `LOG_K` of each state's molecules, where the model has those of its visits.

    Within a broad state, the fast molecules cross the focus often and briefly, so they open more
    than their share of the tracks. A visit counts here by the detections that it is expected to
    hold: 1 / (1 − P(it stays in the state and is linked again)).
    """
    if not model.losses.has_ends:
        return {ALPHA: model[ALPHA], LOG_K: model[LOG_K]}
    (axes, _, _, fates, chain), parts = behaviour_of(model), model.components
    seen = 1 / (1 - chain.stay[0, parts.state] * (1 - fates.lost))
    excess = seen / parts.mean(seen)[parts.state] - 1
    return {
        ALPHA: model[ALPHA] + parts.mean(excess * axes.link) * model.fits(ALPHA),
        LOG_K: model[LOG_K] + parts.mean(excess * axes.log_amplitude),
    }


def with_true_rates(model: StateModel) -> StateModel:
    """With the molecules' rates, where a model without mixed steps has those of the tracks.

    A fast molecule's gap is spent out of focus. Had it slowed down there, it would not have come
    back. So the frames of a gap expose it to a switch only as far as the new state has gaps too.
    """
    losses = model.losses
    if model.camera.mixed_steps or not (losses.defocus and losses.gap_span):
        return model
    fates = behaviour_of(model).fates
    direct, gap = (model.components.mean(chance)[:, None] for chance in fates.detected.T)
    comes_back = np.minimum(gap.T / np.maximum(gap, 1e-12), 1)
    exposed = direct + gap * (1 + (losses.gap_span - 1) * comes_back)
    more = np.log((direct + gap * losses.gap_span) / exposed) * ~model.forbidden
    return model.with_values({RATES: model[RATES] + more})


def typical_visit(model: StateModel, evaluation: Evaluation) -> Floats:
    """(k,): the steps of the visit in which a random step lies, as far as its track shows it."""
    ends: Floats = np.full(model.k, 1 / evaluation.typical_run)
    if model.losses.has_ends:
        ends = np.maximum(ends, model.components.mean(behaviour_of(model).fates.lost) / 2)
    return np.asarray(1 / (0.5 / model.dwell + ends))


def _removed_steps(chain: Switching, fewest: int) -> Floats:
    """(components⁺,): the steps of the tracks under `fewest` steps, per track that was kept."""
    *too_few, enough = chain.first_steps(fewest)
    # so_far[a, c]: the steps in component a, summed over the tracks that are now in component c.
    so_far: Floats = np.zeros((len(enough), len(enough)))
    removed = np.zeros(len(enough))
    for weights in too_few:
        so_far = chain.advance(so_far) + np.diag(weights)
        removed += so_far @ chain.ends
    return np.asarray(removed / enough.sum())


def leaving_variance(rates: Floats, fitted: Mask, covariance: Floats) -> Floats:
    """(k,): of ln of the rate at which each state is left, from that of ln of the `fitted` rates.

    It moves with ln of each rate out of the state, by that rate's share.
    """
    source, target = np.nonzero(fitted)
    shares = rates[source, target] / (rates.sum(axis=1)[source] + 1e-300)
    slopes = (source == np.arange(len(rates))[:, None]) * shares
    return np.asarray((slopes @ covariance * slopes).sum(axis=1))
