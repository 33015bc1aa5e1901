"""Describe how well a model's states can be told apart."""

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Mask
from napari_biadd.inference.fit import Fit
from napari_biadd.model.camera import NOISE_RANGE
from napari_biadd.model.states import StateModel

TYPICAL_LAG = 8
"""Frames. States are compared over a stretch as long as a typical track."""
ABOVE_NOISE = 3.0
"""In σ². With less, a spread of the motion, or a wall, is only more of the noise's own spread."""
DOUBTFUL_ALPHA = 0.35
"""Noise looks like α = 0, and short tracks can put it this high."""
_LEAST_SHARE = 0.01
_LEAST_DIVERGENCE = 0.03
"""Nats a step: that of two Brownian states whose K differ by a factor of 1.3."""
_LEAST_IN_A_VISIT = 1.0
"""Nats, or odds of 3 to 1. States that flicker faster are one whose steps have heavy tails."""


def objection(fit: Fit) -> str:
    """What speaks against the states being distinct, or nothing."""
    if fit.model.k > 1 and fit.steps_by_state.min() < _LEAST_SHARE * fit.evaluation.steps:
        return "a state is almost empty"
    return overlap(fit.model)


def overlap(model: StateModel, leniency: float = 1.0) -> str:
    """Why two states are one in all but name, or nothing. `leniency` divides the limits."""
    nearest = leniency * np.where(model.off_diagonal, divergences(model), np.inf).min(axis=1)
    if ((nearest < _LEAST_DIVERGENCE) | (nearest * model.dwell < _LEAST_IN_A_VISIT)).any():
        return "two states are alike"
    # An uneven noise can fake twice as much motion as an even one.
    is_within = leniency * motion_over_noise(model) < min(model.camera.levels, 2)
    return "two states are both within the noise" if is_within.sum() > 1 else ""


def may_be_noise(model: StateModel) -> Mask:
    """(k,): the states that could be the dim spots of a bound one: they go nowhere, or hardly."""
    return np.asarray((motion_over_noise(model) < ABOVE_NOISE) | (model.alpha < DOUBTFUL_ALPHA))


def motion_over_noise(model: StateModel) -> Floats:
    """(k,): half the MSD over a typical track, in σ², less a first step that could be noise."""
    first, later = model.half_msd(1, TYPICAL_LAG) / model.noise
    return np.asarray(later - np.minimum(first, NOISE_RANGE))


def divergences(model: StateModel) -> Floats:
    """(k, k): nats that one step gives for telling two states apart.

    It is the mean of the two Kullback–Leibler divergences, for x and y together. With covariances
    A and B of n steps, that is [tr(A⁻¹B) + tr(B⁻¹A)]/2n − 1.
    """
    lags = np.arange(TYPICAL_LAG + 2)
    half_msd = model.half_msd(*lags).T + model.noise * (lags > 0)
    covariances = np.array([scipy.linalg.toeplitz(np.diff(np.r_[g[1], g], 2)) for g in half_msd])
    traces = np.einsum("aij,bji->ab", np.linalg.inv(covariances), covariances)
    return np.asarray((traces + traces.T) / (2 * covariances.shape[1]) - 1)
