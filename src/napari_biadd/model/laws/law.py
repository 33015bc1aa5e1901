"""What every kind of motion provides.

Along one axis, half the mean squared displacement over t frames is

    g(t) = amplitude · shape(t; link) + σ²,    g(0) = 0.

The steps a→b and c→d then have covariance g(b−c) + g(a−d) − g(b−d) − g(a−c), which covers noise,
gaps and blur. `axes` and `shape` are differentiated by a complex step, so they must be analytic.
"""

from typing import NamedTuple, Protocol

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.parameter import Normal, Parameter, Values

LOG_K = Parameter(
    name="log_K",
    axes=("state",),
    natural=np.exp,
    default=-1.0,
    bounds=(-16.0, 16.0),  # As much as float32 can hold beside a typical step.
    prior=Normal(-1.0, 6.0),
    reach=1.5,
    free=lambda model: ~model.immobile,
)
"""The median of ln K over a state's segments."""


class Axes(NamedTuple):
    """The motion of some components, on the scales on which it is differentiated."""

    link: Floats
    """The one number that sets the shape, on a scale without bounds."""
    log_amplitude: Floats
    across: Floats
    """Added to the link along z, and at right angles to the component's direction."""
    log_sideways: Floats
    """Added to ln of the amplitude along those same axes."""
    velocity: Floats
    """The mean step along the component's direction."""

    @classmethod
    def isotropic(cls, link: Floats, log_amplitude: Floats) -> "Axes":
        return cls(link, log_amplitude, 0 * link, 0 * link, 0 * link)


class Plateau(NamedTuple):
    height: Floats
    """The level at which g(t) − σ² ends."""
    relaxation: Floats
    """Frames in which it gets 63% of the way there."""


class Law(Protocol):
    """A kind of motion. The defaults are those of a plain, isotropic one."""

    noun: str
    """As in "clearly better than round walls"."""
    description: str
    """For the methods paragraph."""
    motion: str = ""
    """The class of all its segments. Without one, they are classed by their α."""
    parameters: tuple[Parameter, ...] = ()
    """Besides `LOG_K`."""
    form: tuple[Parameter, float] | None = None
    """The parameter that may differ between segments, and its change for each unit of the link."""
    directions: int = 1
    """Over which a segment's own is averaged."""
    has_two_axes: bool = False
    """Whether `Axes.across` is used. Its directions then span half a turn, and not a whole one."""
    is_linear: bool = False
    """Whether nearly all its motion is along its direction."""
    resembles: tuple[float, float] = (0.0, 0.0)
    """The range of α that a power law takes when it is fitted to this motion."""
    trial_links: Floats = np.zeros(1)
    """From which a fit may start."""

    def axes(self, values: Values, log_K: Floats, dimensions: int) -> Axes:
        """`values` holds `parameters` and the state's `LOG_K`, for each component."""

    def values_at(self, link: Floats, log_amplitude: Floats, dimensions: int) -> Values:
        """The reverse of `axes`, with `LOG_K`, and with usual values for what that leaves open."""

    def shape(self, lags: Ints, link: Floats, exposure: complex) -> Floats:
        """(*link.shape, len(lags)), as a camera with this exposure sees it. Times are in frames."""

    def retimed(self, values: Values, pace: float) -> Values:
        """Those of `values` that change for frames `pace` times as long. It holds `LOG_K`."""
        return {LOG_K: values[LOG_K] + np.log(pace)}

    def log_extents(self, values: Values, leaving: Floats) -> dict[str, Floats]:
        """ln of its figures among `EXTENTS`. `leaving` is the chance per frame of a switch."""
        return {}

    def plateau(self, values: Values) -> Plateau | None:
        """Across its narrowest axis, if it has walls."""
        return None


def within(link: Floats, widest: float) -> Floats:
    """Clipped to ±`widest`, beyond which the covariances are singular. Takes complex numbers."""
    return np.where(np.abs(link.real) < widest, link, widest * np.sign(link.real))
