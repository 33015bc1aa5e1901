"""The ranges and the ticks of axes."""

from collections.abc import Iterable
from dataclasses import replace
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.results.plots.marks import Heat, Mark, Plot

Range = tuple[float, float]
_MARGIN = 0.05
_UNDER = -30.0
"""Stands for log₁₀ 0."""


def range_of(values: Iterable[Array | float]) -> Range:
    """That of the finite ones, with a margin."""
    known = np.concatenate([[], *map(np.ravel, values)])
    known = known[np.isfinite(known)]
    low, high = (float(known.min()), float(known.max())) if len(known) else (0.0, 1.0)
    margin = _MARGIN * max(high - low, 1e-6 * abs(high)) or 0.5
    return low - margin, high + margin


def ranges_of(plot: Plot) -> tuple[Range, Range]:
    """Its own, or else those of its marks."""
    x, y = zip(((), ()), *map(_places, plot.marks), strict=True)
    return plot.x_range or range_of(x), plot.y_range or range_of(y)


def _places(mark: Mark) -> tuple[Array | float, Array | float]:
    if isinstance(mark, Heat):
        return np.array(mark.extent[:2]), np.array(mark.extent[2:])
    return mark.x, mark.y


def even_ticks(low: float, high: float, most: int = 5) -> dict[float, str]:
    """At multiples of 1, 2 or 5."""
    decade = 10 ** np.floor(np.log10((high - low) / most))
    step = next(s * decade for s in (1, 2, 5, 10) if (high - low) / (s * decade) <= most)
    places = np.arange(np.ceil(low / step - 1e-9), np.floor(high / step + 1e-9) + 1) * step
    return {float(at): _number(at) for at in places}


def on_log_axes(plot: Plot, x: bool = False, y: bool = False) -> Plot:
    """The same plot, with log₁₀ in its marks and the values themselves on its ticks.

    What lies at 0 or under it runs out of the plot.
    """
    if x:
        marks, ends = _logarithmic(plot.marks, "x", plot.x_range)
        plot = replace(plot, marks=marks, x_range=ends, x_ticks=_log_ticks(*ends))
    if y:
        marks, ends = _logarithmic(plot.marks, "y", plot.y_range)
        plot = replace(plot, marks=marks, y_range=ends, y_ticks=_log_ticks(*ends))
    return plot


def _logarithmic(marks: list[Any], axis: str, ends: Range | None) -> tuple[list[Mark], Range]:
    logs = [_log(getattr(mark, axis)) for mark in marks]
    low, high = _log(np.array(ends)) if ends else range_of(one[one > _UNDER] for one in logs)
    return [replace(m, **{axis: one}) for m, one in zip(marks, logs, strict=True)], (low, high)


def _log(values: Array) -> Array:
    return np.asarray(np.log10(np.maximum(values, 10**_UNDER)))


def _log_ticks(low: float, high: float) -> dict[float, str]:
    """The shorter the axis, the more of them are named."""
    if high - low < 0.5:
        return {float(np.log10(at)): text for at, text in even_ticks(10**low, 10**high).items()}
    named = (1,) if high - low > 2.2 else (1, 2, 5)
    return {
        at: _number(step * 10.0**decade) if step in named else ""
        for decade in range(int(np.floor(low)), int(np.ceil(high)) + 1)
        for step in range(1, 10 if high - low < 8 else 2)
        if low <= (at := float(np.log10(step) + decade)) <= high
    }


def _number(value: float) -> str:
    rounded = float(f"{value:.9g}") + 0.0
    is_plain = 1e-4 <= abs(rounded) < 1e7
    text = np.format_float_positional(rounded, trim="-") if is_plain else f"{rounded:g}"
    return text.replace("-", "−")
