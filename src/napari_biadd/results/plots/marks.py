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
    y_ticks: dict[float, str] = field(default_factory=dict)
    top: list[Line] = field(default_factory=list)
    right: list[Line] = field(default_factory=list)
    """Marginal histograms."""
    is_map: bool = False
    """Equal scales, and y downward as in a video."""


def bars(x: Array, values: Array, colour: str) -> Line:
    """An upright line at each x, for rows of (estimate, low, high)."""
    ends = np.column_stack([values[:, 1:], np.full(len(x), np.nan)])
    return Line(np.repeat(x, 3), ends.ravel(), colour)


def log_ticks(low: float, high: float) -> dict[float, str]:
    """For an axis that holds log₁₀ of its values, between these. The shorter, the finer."""
    steps = (1,) if high - low > 2.5 else (1, 2, 5) if high - low > 1 else (1, 1.5, 2, 3, 5, 7)
    decades = range(int(np.floor(low)), int(np.ceil(high)) + 1)
    values = (step * 10.0**decade for decade in decades for step in steps)
    return {at: f"{value:g}" for value in values if low <= (at := float(np.log10(value))) <= high}


def stairs(edges: Array, heights: Array) -> tuple[Array, Array]:
    """The x and y of a histogram's outline."""
    return np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]
