"""What a fitted parameter is.

Packing into a vector, gradients, priors, bounds, intervals and storage all follow from these rows.
So a new parameter is one row, in a law or in `model/parameters.py`, and its place in a formula.

Lengths are in typical steps (`StateModel.scale`), and times in frames.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Literal, NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Mask

if TYPE_CHECKING:
    from napari_biadd.model.states import StateModel


class PriorTerms(NamedTuple):
    """A prior's log density, and its first and negated second derivative, value by value."""

    density: Floats
    slope: Floats
    precision: Floats


@dataclass(frozen=True)
class Normal:
    """A prior so wide that it only keeps finite what the data leave open."""

    centre: float
    deviation: float

    def __call__(self, value: Floats) -> PriorTerms:
        precision, distance = np.full(value.shape, self.deviation**-2.0), value - self.centre
        return PriorTerms(-precision * distance**2 / 2, -precision * distance, precision)


def uniform_in_expit(value: Floats) -> PriorTerms:
    """The prior under which expit(value) is uniform between 0 and 1."""
    share = scipy.special.expit(value)
    return PriorTerms(np.log(4 * share * (1 - share)), 1 - 2 * share, 2 * share * (1 - share))


@dataclass(frozen=True, eq=False, repr=False)
class Parameter:
    """One fitted array. `default`, `bounds`, `prior` and `reach` are on the fitted scale."""

    name: str
    """Its key in stored models, so it never changes."""
    axes: tuple[Literal["state", "noise"], ...]
    """Its shape. A noise axis has one entry for x and y and, in 3D, one for z."""
    natural: Callable[[Floats], Floats]
    """The inverse link: from the fitted scale to the one that is reported."""
    default: float
    """Its value in a model that doesn't mention it."""
    bounds: tuple[float, float]
    prior: Callable[[Floats], PriorTerms]
    reach: "float | Callable[[StateModel], float]"
    """The most that one step of the optimiser may move it."""
    free: "Callable[[StateModel], Mask | bool]" = lambda model: True
    """Which of its entries a model fits. A law's are fitted only in the states that follow it."""

    def __post_init__(self) -> None:
        _BY_NAME[self.name] = self

    def __repr__(self) -> str:
        return self.name

    def __reduce__(self) -> tuple[Callable[[str], "Parameter"], tuple[str]]:
        """A model that is sent to a worker finds the same rows there."""
        return named, (self.name,)


_BY_NAME: dict[str, Parameter] = {}


def named(name: str) -> Parameter:
    """Raises KeyError."""
    return _BY_NAME[name]


Values = Mapping[Parameter, Floats]
"""On the fitted scale. Leading axes, if there are any, hold several models."""


def chance(log_odds: Floats) -> Floats:
    """expit, for complex numbers too."""
    return np.asarray(1 / (1 + np.exp(-log_odds)))
