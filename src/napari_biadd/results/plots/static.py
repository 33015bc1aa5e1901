"""Plots as figures for a paper, with text that stays editable."""

import io
import threading
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import FIGURE_FORMATS
from napari_biadd.data.words import printable
from napari_biadd.results.plots import page
from napari_biadd.results.plots.marks import Area, Dots, Heat, Line, Mark, Plot, Text
from napari_biadd.results.plots.scales import even_ticks

_STYLE: Any = {
    "font.size": page.FONT_SIZE,
    "font.sans-serif": ["Arial", "Helvetica", "DejaVu Sans"],
    "text.parse_math": False,  # A $ in a user's name for a state is just a $.
    "text.usetex": False,
    "svg.fonttype": "none",
    "svg.hashsalt": "biadd",
    "pdf.fonttype": 42,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "axes.linewidth": 0.6,
    **{
        f"{axis}tick.major.{name}": size
        for axis in "xy"
        for name, size in (("size", 3), ("pad", 2), ("width", 0.6))
    },
}
_UNDATED: dict[str, Any] = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}
_MOST_VECTOR_DOTS = 500
_LOCK = threading.RLock()  # Matplotlib's settings are global.


@contextmanager
def paper_style() -> Iterator[None]:
    import matplotlib.style

    with _LOCK, matplotlib.style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing from font")
        yield


def save_figure(plot: Plot, path: Path) -> None:
    if (kind := path.suffix.lower()[1:]) not in FIGURE_FORMATS:
        raise BiaddError(f"{path.name}: end the name in .svg, .pdf or .png.")
    path.write_bytes(pictures([plot], [kind])[kind])


def pictures(panels: list[Plot], kinds: Iterable[str]) -> dict[str, bytes]:
    found = {}
    with paper_style():
        figure = drawn(panels)
        for kind in kinds:
            file = io.BytesIO()
            resolution = 600 if kind == "png" else 300
            figure.savefig(file, format=kind, dpi=resolution, metadata=_UNDATED.get(kind))
            found[kind] = well_formed(file.getvalue(), kind)
    return found


def well_formed(picture: bytes, kind: str) -> bytes:
    """Matplotlib copies a control character in a user's name into an SVG, which can't hold it."""
    return printable(picture.decode()).encode() if kind == "svg" else picture


def drawn(panels: list[Plot]) -> Any:
    """Matplotlib's figure. Call it under `paper_style`."""
    from matplotlib.figure import Figure

    laid = page.page_of(panels)
    figure = Figure((laid.width / 72, laid.height / 72))

    def axes_at(box: page.Box, x: Any, y: Any, visible: bool = False) -> Any:
        place = box.left, laid.height - box.top - box.height, box.width, box.height
        axes = figure.add_axes(tuple(np.divide(place, [laid.width, laid.height] * 2)))
        axes.set_xlim(x)
        axes.set_ylim(y)
        if not visible:
            axes.set_axis_off()
        return axes

    for plot, box, upright_ticks in laid.panels:
        axes = axes_at(box, plot.x_range, plot.y_range, visible=not plot.is_polar)
        _set_ticks(axes, plot, upright_ticks)
        if plot.is_map or plot.is_polar:
            axes.set_aspect("equal")
        if plot.is_map:
            axes.invert_yaxis()
        right = box.left + box.width + page.MARGINAL * bool(plot.right)
        for mark in plot.marks:
            artist = _draw(axes, mark)
            if isinstance(mark, Heat):
                bar = axes_at(box._replace(left=right + page.GAP, width=page.GAP), None, None, True)
                scale = figure.colorbar(artist, bar, label=mark.label)
                ticks = even_ticks(*artist.get_clim())
                scale.set_ticks(list(ticks), labels=list(ticks.values()))
        if plot.top:
            top = box._replace(top=box.top - page.MARGINAL, height=page.MARGINAL)
            side = box._replace(left=box.left + box.width, width=page.MARGINAL)
            most = 0, 1.05 * max(max(line.y.max() for line in plot.top), 1)
            _draw_all(axes_at(top, plot.x_range, most), plot.top)
            most = 0, 1.05 * max(max(line.x.max() for line in plot.right), 1)
            _draw_all(axes_at(side, most, plot.y_range), plot.right)
    whole = axes_at(page.Box(0, 0, laid.width, laid.height), (0, laid.width), (laid.height, 0))
    _draw_all(whole, [*laid.texts, *(_sample(*entry) for entry in laid.legend)])
    _draw(whole, laid.y_label).set(rotation=90, multialignment="center")
    return figure


def _set_ticks(axes: Any, plot: Plot, upright: bool) -> None:
    """The minor ones are marks of one line, as each of Matplotlib's takes a millisecond."""
    for axis, ticks in ((axes.xaxis, plot.x_ticks), (axes.yaxis, plot.y_ticks)):
        is_x, named = axis is axes.xaxis, {at: text for at, text in ticks.items() if text}
        turned = {"rotation": 90, "multialignment": "right"} if upright and is_x else {}
        axis.set_ticks(list(named), list(named.values()), **turned)
        if minor := [at for at in ticks if at not in named]:
            places = (minor, np.zeros(len(minor)))[:: 1 if is_x else -1]
            edge = axes.get_xaxis_transform() if is_x else axes.get_yaxis_transform()
            style = {"marker": 3 if is_x else 0, "ms": 1.5, "mew": 0.5, "ls": "", "clip_on": False}
            axes.plot(*places, c="black", transform=edge, **style)


def _sample(x: float, y: float, mark: Mark) -> Mark:
    """For the legend."""
    ends = x + np.array([0, page.SWATCH])
    if isinstance(mark, Dots):
        size = 9 if mark.symbol == "diamond" else 6
        return replace(mark, x=ends[:1] + page.SWATCH / 2, y=np.array([y]), size=size, opacity=1)
    if isinstance(mark, Line) and not mark.filled:
        return replace(mark, x=ends, y=np.full(2, y), opacity=1)
    assert isinstance(mark, Line | Area)
    opacity = 0.4 if isinstance(mark, Line) else mark.opacity
    return Area(np.repeat(ends, 2), y + np.array([-3, 3, 3, -3]), mark.colour, opacity)


def _draw_all(axes: Any, marks: Iterable[Mark]) -> None:
    for mark in marks:
        _draw(axes, mark)


def _draw(axes: Any, mark: Mark) -> Any:
    if isinstance(mark, Heat):
        return axes.imshow(
            mark.values.T, origin="lower", extent=mark.extent, vmin=0, aspect=axes.get_aspect()
        )
    colour = mark.colour or "black"
    if isinstance(mark, Text):
        across = ("left", "center", "right")[round(2 * mark.anchor[0])]
        up = ("bottom", "center", "top")[round(2 * mark.anchor[1])]
        # No XML holds control characters.
        text = "".join(c if c >= " " or c == "\n" else " " for c in mark.text)
        return axes.text(mark.x, mark.y, text, color=colour, ha=across, va=up)
    if isinstance(mark, Area):
        return len(mark.x) and axes.fill(mark.x, mark.y, c=colour, alpha=mark.opacity, lw=0)
    if isinstance(mark, Line):
        if mark.filled:
            return axes.fill_between(mark.x, mark.y, color=colour, alpha=0.4, linewidth=0)
        style = {"linestyle": "--" if mark.dashed else "-", "solid_capstyle": "butt"}
        return axes.plot(mark.x, mark.y, c=colour, alpha=mark.opacity, lw=0.7 * mark.width, **style)
    return axes.scatter(
        mark.x,
        mark.y,
        np.square(mark.size) * (0.36 if mark.symbol == "circle" else 0.2),
        marker="o" if mark.symbol == "circle" else "D",
        facecolors="none" if mark.hollow else colour,
        edgecolors=colour if mark.hollow else "none",
        linewidths=0.7,
        alpha=mark.opacity,
        rasterized=len(mark.x) > _MOST_VECTOR_DOTS,
        zorder=3 if len(mark.x) < _MOST_VECTOR_DOTS and np.ndim(mark.size) == 0 else 1,
    )
