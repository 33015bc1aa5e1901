"""Brownian motion on top of straight runs, each in its own direction.

A run's velocity is a share h of the speed v along one of a few directions, plus a Gaussian part.
In n dimensions that part adds (1 − h²)·(v·t)²/2n to g(t). The link is ln of its ratio to K·t, at
one frame.

Where speeds differ widely, h is 0 and there are no directions. The state then has a spread of K,
and each run's v² is in proportion to its K.
"""

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.laws.law import LOG_K, Axes, Law, within
from napari_biadd.model.laws.power_law import fractional_shape
from napari_biadd.model.parameter import Normal, Parameter, Values, chance
from napari_biadd.model.quadrature import DIRECTIONS

_FIRST_HEADING = 0.85

LOG_SPEED = Parameter(
    name="log_speed",
    axes=("state",),
    natural=np.exp,
    default=-1.0,
    bounds=(-8.0, 8.0),
    prior=Normal(-1.0, 4.0),
    reach=0.5,
)
"""ln of the root mean square speed of a state's runs."""

HEADING = Parameter(
    name="run_heading",
    axes=("state",),
    natural=np.positive,
    default=0.0,
    bounds=(0.05, 0.985),  # Any nearer to 1, a run could fall between the directions.
    prior=Normal(0.7, 1.0),
    reach=0.15,
    free=lambda model: model.nodes[:, DIRECTIONS] > 1,
)
"""h. Near 1, all runs have one speed. Near 0, their velocities are Gaussian."""


class Directed(Law):
    noun = "a motor"
    description = "Brownian motion on top of straight runs, each in its own direction"
    motion = "directed"
    parameters = LOG_SPEED, HEADING
    directions = 12  # Between them, the Gaussian part need only be a tenth of the speed.
    resembles = 1.05, 2.0
    trial_links = np.log(np.geomspace(0.001, 30, 40))

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        speed, heading = values[LOG_SPEED] + (log_K - values[LOG_K]) / 2, values[HEADING]
        link = 2 * speed + np.log((1 - heading**2) / (2 * dimensions)) - log_K
        gaussian = Axes.isotropic(link, log_K + np.log(1 + np.exp(link)))
        return gaussian._replace(velocity=np.exp(speed) * heading)

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        log_K = log_amplitude - np.log1p(np.exp(link))
        speed = (link + log_K + np.log(2 * dimensions / (1 - _FIRST_HEADING**2))) / 2
        return {LOG_K: log_K, LOG_SPEED: speed, HEADING: np.full(link.shape, _FIRST_HEADING)}

    def shape(self, lags: Ints, link: Floats, exposure: complex) -> Floats:
        return running_shape(lags, chance(within(link, 12)), exposure)

    def retimed(self, values: Values, pace: float) -> Values:
        return {parameter: values[parameter] + np.log(pace) for parameter in (LOG_K, LOG_SPEED)}

    def log_extents(self, values: Values, leaving: Floats) -> dict[str, Floats]:
        speed = values[LOG_SPEED]
        return {"speed": speed, "run_length": speed - np.log(np.maximum(leaving, 1e-12))}


def running_shape(lags: Ints, share: Floats, exposure: complex) -> Floats:
    """(1 − s)·t + s·t², for diffusion on top of a run. Blur leaves a straight run as it is."""
    diffusing = fractional_shape(lags, np.ones(()), exposure)
    return np.asarray((1 - share[..., None]) * diffusing + share[..., None] * lags**2.0)
