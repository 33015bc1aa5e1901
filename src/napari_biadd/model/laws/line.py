"""Fractional Brownian motion along a line, as on DNA or a microtubule, or in an axon.

Along the line g(t) = K·t^α, so the MSD is 2K·t^α. Each visit has a line of its own, in the plane of
the image. Across it, g is a small share of K, with an α of its own: a filament that bends gives
the α of the line, and a wobble about a straight one gives 0.
"""

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.model.laws.law import Axes
from napari_biadd.model.laws.power_law import ALPHA, PowerLaw
from napari_biadd.model.parameter import Normal, Parameter, Values

LOG_SIDEWAYS = Parameter(
    name="log_sideways_share",
    axes=("state",),
    natural=np.exp,
    default=-4.0,
    bounds=(-8.0, -1.6),
    prior=Normal(-4.0, 2.0),
    reach=1.0,
)
"""ln of that share. It also takes up the angle to the nearest of the directions. Beyond a fifth,
the motion fills the plane."""

SIDEWAYS_LINK = Parameter(
    name="sideways_alpha_shift",
    axes=("state",),
    natural=np.positive,
    default=0.0,
    bounds=(-4.0, 1.0),
    prior=Normal(0.0, 2.0),
    reach=1.0,
)
"""Added to logit(α/2) across the line."""


class Line(PowerLaw):
    noun = "a line"
    description = "fractional Brownian motion along a line, with MSD = 2K·t^α"
    parameters = ALPHA, LOG_SIDEWAYS, SIDEWAYS_LINK
    directions = 8  # A line lies within 11° of one, which on average hides 1.3% of its K.
    has_two_axes = True
    is_linear = True
    resembles = 0.35, 1.5  # Below, it may be the noise of an astigmatic spot, and above, a run.

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        return Axes.isotropic(values[ALPHA], log_K)._replace(
            across=values[SIDEWAYS_LINK], log_sideways=values[LOG_SIDEWAYS]
        )

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        usual = {p: np.full(link.shape, p.default) for p in (LOG_SIDEWAYS, SIDEWAYS_LINK)}
        return {**super().values_at(link, log_amplitude, dimensions), **usual}
