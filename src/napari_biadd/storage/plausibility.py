"""Refuse a stored model whose values no fit could give. The kernels and the tables trust them."""

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.inference.final import RefinedFit
from napari_biadd.model.parameter import Parameter
from napari_biadd.model.parameters import PARAMETERS, RATES
from napari_biadd.model.states import NO_RATE, StateModel
from napari_biadd.paper.mixture import Mixture

_ROUNDING = 1e-4
_BEYOND_BOUNDS = 40.0
"""On a logarithmic scale, a value that the user held may lie this far outside the fitted range."""


def check_model(model: StateModel) -> None:
    """Raises ValueError, as the others here do."""
    for parameter in PARAMETERS:
        _within(parameter.name, model[parameter], *_possible(parameter), may_be_unknown=False)


def check_fit(fit: RefinedFit) -> None:
    _within("mean_variance", fit.mean_variance, 0, np.inf)
    _within("mean_correlation", fit.mean_correlation, -1 - _ROUNDING, 1 + _ROUNDING)
    if len(fit.kinetics.alpha) != fit.model.k:
        raise ValueError("its states don't agree in number")


def check_kinetics(kinetics: Kinetics) -> None:
    for name in ("K", "dwell", "noise"):
        _within(name, getattr(kinetics, name), 0, np.inf)
    for name, sizes in kinetics.extents.items():
        _within(name, sizes, 0, np.inf)
    for name in ("occupancy", "occupancy_seen", "transitions"):
        _within(name, getattr(kinetics, name), -_ROUNDING, 1 + _ROUNDING)
    _within("alpha", kinetics.alpha[:, 0], -_ROUNDING, 2 + _ROUNDING)


def check_mixture(mixture: Mixture) -> None:
    _within("weights", mixture.weights, 0, 1 + _ROUNDING, may_be_unknown=False)
    _within("the sum of weights", mixture.weights.sum(keepdims=True), 0.99, 1.01)
    _within("means", mixture.means, -_BEYOND_BOUNDS, _BEYOND_BOUNDS, may_be_unknown=False)
    _within("covariances", mixture.covariances, -1e6, 1e6, may_be_unknown=False)
    if (np.linalg.eigvalsh(mixture.covariances) <= 0).any():
        raise ValueError("its covariances hold a variance that isn't positive")


def _possible(parameter: Parameter) -> tuple[float, float]:
    """A parameter that is fitted as it is reported stays within its bounds, or at its default."""
    low, high = parameter.bounds
    if parameter is RATES:
        return NO_RATE, high + _ROUNDING
    if parameter.name.endswith("_variance"):  # Earlier releases had other bounds.
        return 0.0, 10 * high
    if parameter.natural is np.positive:
        return min(low, parameter.default) - _ROUNDING, high + _ROUNDING
    return low - _BEYOND_BOUNDS, high + _BEYOND_BOUNDS


def _within(
    name: str, values: Floats, low: float, high: float, may_be_unknown: bool = True
) -> None:
    is_wrong = (values < low) | (values > high) | (np.isnan(values) & (not may_be_unknown))
    if is_wrong.any():
        raise ValueError(f"{name} is {values[is_wrong].flat[0]:g}, which is impossible")
