"""Brownian motion inside a round compartment of radius R. The link is ln τ, with τ = R²/K."""

from functools import cache

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.laws.law import LOG_K, Axes, Law, Plateau, within
from napari_biadd.model.parameter import Normal, Parameter, Values

_MODES = 16
"""Of a disc. The last of them fades in a 2,500th of the time to cross it."""

LOG_RADIUS = Parameter(
    name="log_radius",
    axes=("state",),
    natural=np.exp,
    default=1.0,
    bounds=(-6.0, 8.0),
    prior=Normal(1.0, 4.0),
    reach=0.5,
)
"""ln of the radius of a round compartment, or of a rod's cross-section."""


class Confined(Law):
    noun = "round walls"
    description = "Brownian motion inside a reflecting disc"
    motion = "confined"
    parameters: tuple[Parameter, ...] = (LOG_RADIUS,)
    form: tuple[Parameter, float] | None = LOG_RADIUS, 0.5
    resembles = 0.0, 0.96
    trial_links = np.log(np.geomspace(0.5, 3000, 40))

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        return Axes.isotropic(2 * values[LOG_RADIUS] - log_K, log_K)

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        return {LOG_RADIUS: (link + log_amplitude) / 2, LOG_K: log_amplitude}

    def shape(self, lags: Ints, link: Floats, exposure: complex) -> Floats:
        return walled_shape(lags, np.exp(within(link, 12)), exposure)

    def log_extents(self, values: Values, leaving: Floats) -> dict[str, Floats]:
        return {"radius": values[LOG_RADIUS]}

    def plateau(self, values: Values) -> Plateau:
        square, slowest_mode = np.exp(2 * values[LOG_RADIUS]), _disc_modes()[1][0]
        return Plateau(square / 4, slowest_mode * square / np.exp(values[LOG_K]))


def well_shape(lags: Ints, relaxation: Floats, exposure: complex) -> Floats:
    """Brownian motion in a harmonic well, (*relaxation.shape, len(lags)). Times are in frames.

    Without blur, shape(t) = τ·(1 − e^(−t/τ)): like t at first, then level. With blur, 1 becomes
    the mean correlation within one exposure, and e^(−t/τ) that between two.
    """
    time = relaxation[..., None]
    if not exposure:
        return np.asarray(-time * np.expm1(-lags / time))
    # From nearer to 0, the slope by the exposure would be lost in rounding.
    x = (exposure + max(1e-4 - exposure.real, 0)) / time
    # The series serves where the exact form loses its digits.
    within = np.where(x.real < 1e-3, 1 - x / 3 + x**2 / 12, 2 * (x + np.expm1(-x)) / x**2)
    between = np.exp(x - np.maximum(lags, 1.0) / time) * (np.expm1(-x) / x) ** 2
    return np.asarray(time * (within - between) * (lags > 0))


def walled_shape(lags: Ints, crossing: Floats, exposure: complex) -> Floats:
    """Brownian motion inside a reflecting disc, (*crossing.shape, len(lags)), with τ = R²/K.

    Its modes are harmonic wells (Kusumi et al., Biophys. J. 65, 2021, 1993). With J₁′(aₙ) = 0,

        shape(t) = Σ 2/(aₙ² − 1) · (τ/aₙ²)·(1 − exp(−aₙ²·t/τ)),

    which starts as t and ends at τ/4, so that the MSD in x and y ends at R². An interval or a
    sphere with the same plateau differs from it by under 1.5%.
    """
    shares, times = _disc_modes()
    return np.asarray(shares @ well_shape(lags, crossing[..., None] * times, exposure))


@cache
def _disc_modes() -> tuple[Floats, Floats]:
    """Shares of the first slope, and relaxation times over τ. The last stands for all the rest."""
    times = scipy.special.jnp_zeros(1, _MODES) ** -2.0
    shares = 2 / (1 / times - 1)
    rest = 1 - shares.sum()
    return np.r_[shares, rest], np.r_[times, (1 / 4 - shares @ times) / rest]
