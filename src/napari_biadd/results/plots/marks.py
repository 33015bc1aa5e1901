"""What a plot is made of. A colour of None is the theme's foreground."""

from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from napari_biadd.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Line:
    """NaN breaks it."""

    x: Array
    y: Array
    colour: str | None = None
    opacity: float = 1.0
    width: float = 1.0
    dashed: bool = False
    filled: bool = False
    label: str = ""


@dataclass(frozen=True, eq=False)
class Dots:
    x: Array
    y: Array
    colour: str | None = None
    opacity: float = 1.0
    size: Array | int = 6
    """Diameters in whole pixels, which draw many times faster."""
    hollow: bool = False
    symbol: Literal["circle", "diamond"] = "circle"
    label: str = ""


@dataclass(frozen=True, eq=False)
class Heat:
    values: Array
    """Indexed by x, then y. NaN is blank."""
    extent: tuple[float, float, float, float]
    label: str = ""


Mark = Line | Dots | Heat


@dataclass(frozen=True, eq=False)
class Plot:
    title: str
    x_label: str
    y_label: str
    marks: list[Mark]
    caption: str = ""
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    x_ticks: dict[float, str] = field(default_factory=dict)
    top: list[Line] = field(default_factory=list)
    right: list[Line] = field(default_factory=list)
    """Marginal histograms."""
    is_map: bool = False
    """Equal scales, and y downward as in a video."""


def stairs(edges: Array, heights: Array) -> tuple[Array, Array]:
    """The x and y of a histogram's outline."""
    return np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]
