"""Describe how well a model's states can be told apart."""

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Mask
from napari_biadd.data.kinds import Kind
from napari_biadd.inference.fit import Fit
from napari_biadd.model.batches import MEMORY
from napari_biadd.model.camera import NOISE_RANGE
from napari_biadd.model.occupancy import typical_visit
from napari_biadd.model.states import StateModel

TYPICAL_LAG = 8
"""Frames. States are compared over a stretch as long as a typical track."""
ABOVE_NOISE = 3.0
"""In σ². With less, a spread of the motion, or a wall, is only more of the noise's own spread."""
DOUBTFUL_ALPHA = 0.35
"""Noise looks like α = 0, and short tracks can put it this high."""
PERSISTENT_ALPHA, _LONGEST_LAG = 1.5, 64
"""Above this α, motion is nearer to a run than to diffusion. A run outgrows any noise, so it is
judged over its whole visit, up to so many frames."""
_LEAST_SHARE = 0.01
_LEAST_DIVERGENCE = 0.03
"""Nats a step: that of two Brownian states whose K differ by a factor of 1.3."""
_OF_A_LINE = 0.3
"""Nats a step, by which the thickest line still differs from motion in the plane."""
_LEAST_IN_A_VISIT = 1.0
"""Nats, or odds of 3 to 1. States that flicker faster are one whose steps have heavy tails."""


def objection(fit: Fit) -> str:
    """What speaks against the states being distinct, or nothing."""
    if fit.model.k > 1 and fit.steps_by_state.min() < _LEAST_SHARE * fit.evaluation.steps:
        return "a state is almost empty"
    return overlap_of(fit)


def overlap_of(fit: Fit) -> str:
    """Long tracks show more of a visit than `TYPICAL_LAG`, up to what the model remembers."""
    return overlap(fit.model, seen=np.minimum(typical_visit(fit.model, fit.evaluation), MEMORY))


def overlap(model: StateModel, leniency: float = 1.0, seen: Floats | float = 0.0) -> str:
    """Why two states are one in all but name, or nothing. `leniency` divides the limits.

    `seen` are the frames for which each state is followed, if that is known.
    """
    nearest = leniency * np.where(model.off_diagonal, divergences(model), np.inf).min(axis=1)
    if ((nearest < _LEAST_DIVERGENCE) | (nearest * model.dwell < _LEAST_IN_A_VISIT)).any():
        return "two states are alike"
    # An uneven noise can fake twice as much motion as an even one.
    is_within = leniency * motion_over_noise(model, seen) < min(model.camera.levels, 2)
    return "two states are both within the noise" if is_within.sum() > 1 else ""


def may_be_noise(model: StateModel) -> Mask:
    """(k,): the states that could be the dim spots of a bound one: they go nowhere, or hardly."""
    return np.asarray((motion_over_noise(model) < ABOVE_NOISE) | (model.alpha < DOUBTFUL_ALPHA))


def motion_over_noise(model: StateModel, seen: Floats | float = 0.0) -> Floats:
    """(k,): half the MSD over a typical track, in σ², less a first step that could be noise."""
    motion = model.half_msd(1, *np.maximum(_horizons(model), seen).astype(np.int64)) / model.noise
    return np.asarray(motion[1:].diagonal() - np.minimum(motion[0], NOISE_RANGE))


def _horizons(model: StateModel) -> Ints:
    """(k,): the frames over which each state is judged."""
    persists = (model.alpha > PERSISTENT_ALPHA) | (model.kinds == Kind.DIRECTED)
    return np.clip(model.dwell * persists, TYPICAL_LAG, _LONGEST_LAG).astype(np.int64)


def divergences(model: StateModel) -> Floats:
    """(k, k): nats that one step gives for telling two states apart.

    It is the mean of the two Kullback–Leibler divergences, for x and y together. With covariances
    A and B of n steps, that is [tr(A⁻¹B) + tr(B⁻¹A)]/2n − 1.
    """
    horizons, found = _horizons(model), np.zeros((model.k, model.k))
    for horizon in np.unique(horizons):  # A pair is compared over the longer of its two.
        lags = np.arange(horizon + 2)
        half_msd = model.half_msd(*lags).T + model.noise * (lags > 0)
        covariances = np.array(
            [scipy.linalg.toeplitz(np.diff(np.r_[g[1], g], 2)) for g in half_msd]
        )
        traces = np.einsum("aij,bji->ab", np.linalg.inv(covariances), covariances)
        own = np.maximum.outer(horizons, horizons) == horizon
        found[own] = ((traces + traces.T) / (2 * (horizon + 1)) - 1)[own]
    # Two laws may have one MSD, and differ in the directions of their steps.
    return np.where(model.is_linear[:, None] != model.is_linear, found + _OF_A_LINE, found)
