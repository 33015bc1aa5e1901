"""Give a state's segments a spread of α or of K where the data ask for one."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.decisions import decision
from napari_biadd.inference.fit import assess, information
from napari_biadd.inference.selection.criterion import UNEVEN_MARGIN, Candidate, Fitter
from napari_biadd.inference.selection.distinct import ABOVE_NOISE, motion_over_noise
from napari_biadd.inference.starts import FIRST_SKEW
from napari_biadd.model.camera import NOISE_LIKE_ALPHA
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.parameters import K_SKEW, K_SPREAD, LEAST_VARIANCE, NOISE, SPREADS
from napari_biadd.model.states import StateModel

_SIGNIFICANCE = 2.5
"""Standard errors. One state in 160 gets a spread that it doesn't have."""
_BROAD_VARIANCE = 0.2
"""A spread above this gets five nodes rather than three and, if it is that of K, a skew."""


def with_spreads(candidate: Candidate, fit: Fitter, to_beat: float = np.inf) -> Candidate:
    """A second pass checks the first.

    Where the noise is uneven, a spread must also earn the margin. Its slow tail can gain by taking
    in the dimmest bound molecules, and would then lower the state's median.
    """
    fitted, columns = candidate.fitted, np.s_[:, : len(SPREADS)]
    for _ in range(2):
        model, nodes = fitted.model, fitted.model.nodes.copy()
        may_vary = np.array([[law.form is not None] * 2 for law in model.laws])
        if model.camera.levels > 1:  # Each spread multiplies the work that the levels make.
            may_vary &= np.outer(motion_over_noise(model) > ABOVE_NOISE, [False, True])
        # Near α = 0 a spread has nowhere to go but up, where it takes in mobile molecules.
        may_vary[model.fits(ALPHA) & (model.alpha < NOISE_LIKE_ALPHA), 0] = False
        nodes[columns] = np.where(may_vary, np.maximum(nodes[columns], 3), 1)
        scores = _scores(replace(model, nodes=nodes.copy()), fit)
        is_broad = np.column_stack([model[spread] for spread in SPREADS]) > _BROAD_VARIANCE
        nodes[columns] = np.where(scores > _SIGNIFICANCE, np.where(is_broad, 5, 3), 1)
        if (nodes == model.nodes).all():
            break
        leans = nodes[:, SPREADS.index(K_SPREAD)] > 3
        leans &= model.camera.levels == 1  # A longer tail would reach into the noise.
        skew = np.where(model[K_SKEW] > 0, model[K_SKEW], FIRST_SKEW) * leans
        fitted = fit(model.with_nodes(nodes).with_values({K_SKEW: skew}), 15, to_beat)
    gain, margin = candidate.fitted.bic - fitted.bic, UNEVEN_MARGIN * fitted.evaluation.steps
    if fitted is not candidate.fitted and fitted.model.camera.levels > 1 and gain < margin:
        why = decision("spread", "none", gain=gain, margin=margin)
        return candidate.then(candidate.fitted, why, rival=fitted)
    decisions = []
    for state, z in enumerate(scores):
        if np.isfinite(z).any():
            choice = " and ".join(np.array(["in α", "in K"])[z > _SIGNIFICANCE]) or "none"
            decisions.append(decision("spread", str(choice), state, z_alpha=z[0], z_K=z[1]))
    return candidate.then(fitted, *decisions)


def _scores(probe: StateModel, fit: Fitter) -> Floats:
    """(k, spreads): each variance after one Newton step, in standard errors. NaN where untested."""
    scores = np.full((len(SPREADS), probe.k), np.nan)
    if not (is_spread := probe.entries_of(*SPREADS)).any():
        return scores.T
    point = assess(probe, fit.batches)
    curvature, found = information(probe, point.evaluation), []
    at_bound = probe.entries_of(NOISE) & (probe.vector <= 0)
    at_bound |= is_spread & (probe.vector <= LEAST_VARIANCE)
    for place in np.flatnonzero(is_spread):
        moving = np.r_[place, np.setdiff1d(np.flatnonzero(~at_bound), place)]
        covariances = np.linalg.inv(curvature[np.ix_(moving, moving)])[0]
        estimate = probe.vector[place] + covariances @ point.gradient[moving]
        found.append(estimate / np.sqrt(covariances[0]))
    scores[np.array([probe.has_spread(spread) for spread in SPREADS])] = found
    return scores.T
