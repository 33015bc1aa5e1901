"""Brownian motion inside a rod-shaped cell: walls that are further apart along one axis."""

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.model.laws.confined import LOG_RADIUS, Confined
from napari_biadd.model.laws.law import Axes
from napari_biadd.model.parameter import Normal, Parameter, Values

LOG_ELONGATION = Parameter(
    name="log_elongation",
    axes=("state",),
    natural=np.exp,
    default=1.2,
    bounds=(0.0, 4.0),
    prior=Normal(1.2, 1.0),  # A bacterium is some three times as long as it is wide.
    reach=0.5,
)
"""ln of the spread of positions along a rod, over that across it."""


class Rod(Confined):
    noun = "a rod's walls"
    description = "Brownian motion inside a reflecting rod"
    parameters = LOG_RADIUS, LOG_ELONGATION
    form = None
    directions = 8  # A rod lies within 11° of one, which mixes 4% of its length into its width.
    has_two_axes = True

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        across = -2 * values[LOG_ELONGATION]
        return Axes.isotropic(2 * values[LOG_RADIUS] - log_K - across, log_K)._replace(
            across=across
        )

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        usual = np.full(link.shape, LOG_ELONGATION.default)
        return {**super().values_at(link, log_amplitude, dimensions), LOG_ELONGATION: usual}

    def log_extents(self, values: Values, leaving: Floats) -> dict[str, Floats]:
        """A cylinder of radius r spreads its molecules over r²/4 across, as a disc does, and over
        L²/12 along its length L. The `radius` is that of the disc with the mean of the two.
        """
        radius, stretch = values[LOG_RADIUS], values[LOG_ELONGATION]
        return {
            "radius": radius + np.log((1 + np.exp(2 * stretch)) / 2) / 2,
            "width": radius + np.log(2),
            "length": radius + stretch + np.log(3) / 2,
        }
