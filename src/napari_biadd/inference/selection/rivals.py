"""Widen the intervals of the occupancy and of D to what other models say that fit about as well."""

from collections.abc import Iterable
from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.distinct import TYPICAL_LAG
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.occupancy import detections
from napari_biadd.model.states import StateModel


def covering(kinetics: Kinetics, model: StateModel, chosen: Fit, rivals: Iterable[Fit]) -> Kinetics:
    """A rival was fitted to a sample, so what counts is how it differs there from `chosen`."""
    occupancy, K = kinetics.occupancy.copy(), kinetics.K.copy()
    our_share, our_K = _as_states_of(model, chosen)
    for rival in rivals:
        their_share, their_K = _as_states_of(model, rival)
        _reach(occupancy, (occupancy[:, 0] + their_share - our_share).clip(0, 1))
        with np.errstate(divide="ignore", invalid="ignore"):
            _reach(K, np.where(our_K > 0, K[:, 0] * their_K / our_K, their_K))
    return replace(kinetics, occupancy=occupancy, K=K)


def _reach(intervals: Floats, values: Floats) -> None:
    intervals[:, 1], intervals[:, 2] = (
        np.fmin(intervals[:, 1], values),
        np.fmax(intervals[:, 2], values),
    )


def _as_states_of(model: StateModel, other: Fit) -> tuple[Floats, Floats]:
    """The occupancy and K of the model's states, each from the other's states that are nearest.

    The K of several is their geometric mean, or 0 if most are immobile. That of none is NaN.
    """
    theirs, shares = other.model, detections(other.model, other.evaluation).sum(axis=0)
    ours, others = (np.log(m.half_msd(1, TYPICAL_LAG) + model.noise).T for m in (model, theirs))
    nearest = np.square(others[:, None] - ours).sum(axis=2).argmin(axis=1)

    def total(values: Floats) -> Floats:
        return np.bincount(nearest, values * shares / shares.sum(), model.k).astype(float)

    share, moving = total(np.ones(theirs.k)), total(1.0 * ~theirs.immobile)
    mean = np.exp(total(theirs[LOG_K] * ~theirs.immobile) / (moving + 1e-300)) * theirs.scale**2
    return share, np.where(share > 0, mean * (moving > share / 2), np.nan)
