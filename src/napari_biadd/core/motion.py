"""The class of a segment's motion."""

import numpy as np

from napari_biadd.core.arrays import Array

_DIRECTED = 1.9
_BROWNIAN_MARGIN = 0.1


def classify(alpha: Array, low: Array, high: Array, K: Array, confined: Array) -> Array:
    """Motion is Brownian unless α and its interval say otherwise. Unknown motion is empty."""
    near_one = (np.abs(alpha - 1) <= _BROWNIAN_MARGIN) | (low <= 1) & (high >= 1)
    return np.select(
        [np.isnan(alpha), K == 0, confined, alpha >= _DIRECTED, near_one, alpha < 1],
        ["", "immobile", "confined", "directed", "brownian", "subdiffusive"],
        "superdiffusive",
    )


def network_margin(n_points: Array) -> Array:
    """About twice the α network's standard error on noise-free fBm."""
    return np.asarray(1.5 / np.sqrt(n_points))
