"""Plots as figures for a paper, with text that stays editable."""

import threading
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import IO, Any

import numpy as np

from napari_biadd.data.errors import BiaddError
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot

FORMATS = ("svg", "pdf", "png")
_STYLE: Any = {
    "font.size": 8,
    "text.parse_math": False,  # A $ in a user's name for a state is just a $.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "biadd",
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "legend.frameon": False,
}
_LOCK = threading.RLock()  # Matplotlib's settings are global.


@contextmanager
def paper_style() -> Iterator[None]:
    import matplotlib.style

    with _LOCK, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def save_figure(plot: Plot, path: Path) -> None:
    if (kind := path.suffix.lower()[1:]) not in FORMATS:
        raise BiaddError(f"{path.name}: end the name in .svg, .pdf or .png.")
    with path.open("wb") as file:
        write_figure(plot, file, kind)


def write_figure(plot: Plot, file: IO[bytes], kind: str) -> None:
    from matplotlib.figure import Figure

    with paper_style():
        figure = Figure((4.4, 3.8 if plot.top or plot.is_map else 3.0), layout="constrained")
        axes = _axes_with_margins(figure, plot) if plot.top else figure.subplots()
        handles = [(_draw(axes, mark), mark) for mark in plot.marks]
        axes.set(xlabel=plot.x_label, ylabel=plot.y_label, xlim=plot.x_range, ylim=plot.y_range)
        if plot.x_ticks:
            crowded = sum(max(map(len, text.split("\n"))) for text in plot.x_ticks.values()) > 45
            slant: dict[str, Any] = {"rotation": 40, "ha": "right"} if crowded else {}
            axes.set_xticks(list(plot.x_ticks), list(plot.x_ticks.values()), **slant)
        if plot.y_ticks:
            axes.set_yticks(list(plot.y_ticks), list(plot.y_ticks.values()))
        if plot.is_map:
            axes.set_aspect("equal")
            axes.invert_yaxis()
        if named := [(h, m.label) for h, m in handles if m.label and isinstance(m, Line | Dots)]:
            columns = 4 if max(len(label) for _, label in named) < 13 else 2
            legend = figure.legend(
                *zip(*named, strict=True), loc="outside upper center", ncols=columns
            )
            for handle in legend.legend_handles:
                if handle and hasattr(handle, "set_sizes"):
                    handle.set(sizes=[25], alpha=1)
        undated = {"Date": None} if kind == "svg" else None
        figure.savefig(file, format=kind, dpi=300, metadata=undated)


def _axes_with_margins(figure: Any, plot: Plot) -> Any:
    grid = figure.add_gridspec(2, 2, width_ratios=(6, 1), height_ratios=(1, 6))
    axes = figure.add_subplot(grid[1, 0])
    top, right = (
        figure.add_subplot(grid[0, 0], sharex=axes),
        figure.add_subplot(grid[1, 1], sharey=axes),
    )
    for margin, lines in ((top, plot.top), (right, plot.right)):
        margin.axis("off")
        for line in lines:
            _draw(margin, line)
    return axes


def _draw(axes: Any, mark: Mark) -> Any:
    if isinstance(mark, Line):
        colour = mark.colour or "black"
        if mark.filled:
            return axes.fill_between(mark.x, mark.y, color=colour, alpha=0.4, linewidth=0)
        style = {"linestyle": "--" if mark.dashed else "-", "solid_capstyle": "butt"}
        return axes.plot(
            mark.x, mark.y, c=colour, alpha=mark.opacity, lw=0.8 * mark.width, **style
        )[0]
    if isinstance(mark, Dots):
        colour = mark.colour or "black"
        return axes.scatter(
            mark.x,
            mark.y,
            np.square(mark.size) * (0.45 if mark.symbol == "circle" else 0.25),
            marker="o" if mark.symbol == "circle" else "D",
            facecolors="none" if mark.hollow else colour,
            edgecolors=colour if mark.hollow else "none",
            linewidths=0.7,
            alpha=mark.opacity,
            rasterized=len(mark.x) > 500,
            zorder=3 if len(mark.x) < 500 and np.ndim(mark.size) == 0 else 1,
        )
    image = axes.imshow(mark.values.T, origin="lower", extent=mark.extent, aspect="auto")
    axes.figure.colorbar(image, ax=axes, label=mark.label, location="bottom", aspect=40)
    return image
