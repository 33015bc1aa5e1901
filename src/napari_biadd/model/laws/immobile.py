"""No motion: the localisation error explains every step."""

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.laws.law import Axes, Law
from napari_biadd.model.parameter import Values

_LOG_OF_NOTHING = -100.0


class Immobile(Law):
    noun = "noise alone"
    description = "immobile (K = 0)"
    motion = "immobile"

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        return Axes.isotropic(0 * log_K, 0 * log_K + _LOG_OF_NOTHING)

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        return {}

    def shape(self, lags: Ints, link: Floats, exposure: complex) -> Floats:
        return np.zeros((*link.shape, len(lags)))

    def retimed(self, values: Values, pace: float) -> Values:
        return {}
