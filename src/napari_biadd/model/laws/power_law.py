"""Fractional Brownian motion: g(t) = K·t^α. The link is logit(α/2)."""

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.laws.law import LOG_K, Axes, Law, within
from napari_biadd.model.parameter import Parameter, Values, chance, uniform_in_expit

_BRIEFEST = 0.04
"""Frames. Under this exposure e, the blur's e^α turns smoothly into a line. For α < 1 its slope
would be infinite at 0, where no fit could then arrive."""


def alpha_of(link: Floats) -> Floats:
    """α = 2·expit(link), kept 0.002 away from 0 and 2, where the covariances are singular."""
    return np.asarray(2 * chance(within(link, 7)))


def link_of(alpha: Floats | float) -> Floats:
    """The unbounded scale on which α is fitted, and on which its spread is normal."""
    return np.asarray(scipy.special.logit(np.clip(alpha, 0.02, 1.98) / 2))


ALPHA = Parameter(
    name="alpha_link",
    axes=("state",),
    natural=alpha_of,
    default=0.0,
    bounds=(-6.0, 6.0),  # α from 0.005 to 1.995.
    prior=uniform_in_expit,
    reach=1.0,
)
"""The mean of logit(α/2) over a state's segments. The other kinds keep α = 1."""


class PowerLaw(Law):
    noun = "a power law"
    description = "fractional Brownian motion"
    parameters: tuple[Parameter, ...] = (ALPHA,)
    form = ALPHA, 1.0
    trial_links = link_of(np.linspace(0.1, 1.9, 37))

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        return Axes.isotropic(values[ALPHA], log_K)

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        return {ALPHA: link, LOG_K: log_amplitude}

    def shape(self, lags: Ints, link: Floats, exposure: complex) -> Floats:
        return fractional_shape(lags, alpha_of(link), exposure)

    def retimed(self, values: Values, pace: float) -> Values:
        return {LOG_K: values[LOG_K] + alpha_of(values[ALPHA]) * np.log(pace)}


def fractional_shape(lags: Ints, alpha: Floats, exposure: complex) -> Floats:
    """|t|^α as a camera sees it, shaped (*alpha.shape, len(lags)). Times are in frames.

    Averaging both positions over an exposure e gives, with β = α + 2,

        shape(t) = [(t + e)^β + (t − e)^β − 2·t^β − 2·e^β] / [e²·(α + 1)·β],

    which is t − e/3 for Brownian motion.
    """
    t, alpha = np.maximum(lags, 1.0), alpha[..., None]
    shape = t**alpha
    if exposure:
        beta, ratio = alpha + 2, exposure / t
        factor = 1 + alpha * (alpha - 1) * ratio**2 / 12  # Where the exact form loses its digits.
        if (near := ratio.real > 0.02).any():
            r = ratio[near]
            factor[..., near] = ((1 + r) ** beta + (1 - r) ** beta - 2) / (
                r**2 * (alpha + 1) * beta
            )
        lit = exposure if exposure.real > _BRIEFEST else (_BRIEFEST + exposure**2 / _BRIEFEST) / 2
        blurred = shape * factor - 2 * exposure * lit ** (alpha - 1) / ((alpha + 1) * beta)
        return np.asarray(blurred * (lags > 0))
    return np.asarray(shape * (lags > 0))
