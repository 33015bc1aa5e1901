"""What a plot is made of. A colour of None is the theme's foreground."""

from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np
import pandas as pd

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


@dataclass(frozen=True, eq=False)
class Area:
    """A pale polygon, for an interval."""

    x: Array
    y: Array
    colour: str | None = None
    opacity: float = 0.2
    label: str = ""


@dataclass(frozen=True, eq=False)
class Text:
    x: float
    y: float
    text: str
    anchor: tuple[float, float] = (0.5, 0.5)
    """Where in the text that point lies, from its left and from its bottom: 0, 0.5 or 1."""
    colour: str | None = None
    label: str = ""


Mark = Line | Dots | Heat | Area | Text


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
    """One without a text is a minor one."""
    names_its_ticks: bool = False
    """Whether those of x are names, a unit apart, of which none may be left out."""
    top: list[Line] = field(default_factory=list)
    right: list[Line] = field(default_factory=list)
    """Marginal histograms."""
    is_map: bool = False
    """Equal scales, and y downward as in a video."""
    is_polar: bool = False
    """Equal scales, and no axes: its marks draw their own."""
    heading: str = ""
    """What sets it apart from the other panels of its figure."""
    least_width: float = 0.0
    added_height: float = 0.0
    """On paper: in points, and as a share of the usual."""


@dataclass(frozen=True, eq=False)
class Figure:
    """Panels with one title, caption and legend, and the numbers that they show."""

    name: str
    """Of its files."""
    panels: list[Plot]
    numbers: pd.DataFrame


def line_through(points: Array, colour: str | None = None, **style: Any) -> Line:
    """For (2, n): x and y."""
    return Line(points[0], points[1], colour, **style)


def bars(x: Array, values: Array, colour: str | None) -> Line:
    """An upright line at each x, for rows of (estimate, low, high)."""
    ends = np.column_stack([values[:, 1:], np.full(len(x), np.nan)])
    return Line(np.repeat(x, 3), ends.ravel(), colour)


def band(x: Array, low: Array, high: Array, colour: str | None) -> Area:
    """Between two curves, where both are known."""
    known = np.isfinite(low + high)
    return Area(np.r_[x[known], x[known][::-1]], np.r_[low[known], high[known][::-1]], colour)


def stairs(edges: Array, heights: Array) -> tuple[Array, Array]:
    """The x and y of a histogram's outline."""
    return np.repeat(edges, 2), np.r_[0, np.repeat(heights, 2), 0]
