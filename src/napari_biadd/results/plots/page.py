"""Where a figure's panels and texts go on paper, so that none overprints another. In points.

Matplotlib's own layout would draw everything three times, and would leave long names as they are.
"""

from dataclasses import dataclass, replace
from functools import cache
from itertools import pairwise
from typing import NamedTuple

from napari_biadd.results.plots.marks import Heat, Mark, Plot, Text
from napari_biadd.results.plots.scales import even_ticks, ranges_of

FONT_SIZE, LINE = 7.0, 9.5
ONE_COLUMN, TWO_COLUMNS = 85 * 72 / 25.4, 174 * 72 / 25.4
"""Of a journal's page."""
TICK, SWATCH, GAP = 5.0, 14.0, 6.0
"""From an axis to its numbers; a sample in the legend; and between any two things."""
MARGINAL, COLOUR_BAR = 16.0, 42.0
"""What histograms at the edges, and a bar of colours, take from a panel."""
_NARROWEST, _LOWEST, _HIGHEST, _MOST_COLUMNS = 70.0, 90.0, 130.0, 4
_LONGEST_UPRIGHT = 90.0
_MOST_LINES = 3


class Box(NamedTuple):
    left: float
    top: float
    """From the top of the page."""
    width: float
    height: float


class Panel(NamedTuple):
    plot: Plot
    """With its ranges, and with ticks that have room."""
    box: Box
    upright_ticks: bool


@dataclass(frozen=True)
class Page:
    width: float
    height: float
    panels: list[Panel]
    legend: list[tuple[float, float, Mark]]
    """Where each sample starts."""
    texts: list[Text]
    y_label: Text
    """It reads upward."""


def page_of(plots: list[Plot]) -> Page:
    """Call it under `paper_style`, which sets the font."""
    plots, first = [_with_y_ticks(plot) for plot in plots], plots[0]
    numbers = max((width_of(t) + TICK for p in plots for t in p.y_ticks.values()), default=0)
    has_heat = any(isinstance(mark, Heat) for mark in first.marks)
    beside = numbers + 2 * GAP + MARGINAL * bool(first.top) + COLOUR_BAR * has_heat
    y_label = wrapped(first.y_label, _LOWEST + 2 * LINE)
    left = _height(y_label) + GAP
    width, columns = _columns(plots, left, beside)
    inner = (width - left) / columns - beside

    legend, texts, top = _legend(plots, width)
    panels, start = list[Panel](), top
    for row in (plots[at : at + columns] for at in range(0, len(plots), columns)):
        headings = [wrapped(plot.heading, inner + GAP) for plot in row]
        top += max(map(_height, headings)) + GAP + MARGINAL * bool(first.top)
        height, under = max(_panel_height(plot, inner) for plot in row), 0.0
        for column, (plot, heading) in enumerate(zip(row, headings, strict=True)):
            box = Box(left + column * (inner + beside) + numbers, top, inner, height)
            ticks, upright = _x_ticks(plot, inner)
            y_ticks = _thinned(plot.y_ticks, plot.y_range, height, across=False)
            panels.append(Panel(replace(plot, x_ticks=ticks, y_ticks=y_ticks), box, upright))
            texts.append(Text(box.left + inner / 2, top - GAP / 2, heading, (0.5, 0)))
            size = width_of if upright else _height
            under = max([under, *(size(text) + TICK for text in ticks.values())])
        top += height + under
    left, right = panels[0].box.left, panels[columns - 1].box.left + inner
    x_label = wrapped(first.x_label, right - left + 2 * GAP)
    texts.append(Text((left + right) / 2, top + GAP / 3, x_label, (0.5, 1)))
    middle = (panels[0].box.top + panels[-1].box.top + panels[-1].box.height) / 2
    bottom = max(top + _height(x_label), start + width_of(y_label)) + GAP
    return Page(width, bottom, panels, legend, texts, Text(GAP / 2, middle, y_label, (0, 0.5)))


def _columns(plots: list[Plot], left: float, beside: float) -> tuple[float, int]:
    """The width of the page, and the panels in a row."""
    least = max(_NARROWEST, *(plot.least_width for plot in plots)) + beside
    if left + len(plots) * least <= ONE_COLUMN:
        return ONE_COLUMN, len(plots)
    most = min(max(int((TWO_COLUMNS - left) // least), 1), _MOST_COLUMNS)
    rows = -(-len(plots) // most)
    return max(TWO_COLUMNS, left + least), -(-len(plots) // rows)


def _panel_height(plot: Plot, width: float) -> float:
    if plot.is_map or plot.is_polar:
        x, y = (high - low for low, high in ranges_of(plot))
        return min(max(width * y / x, _LOWEST / 2), _HIGHEST if plot.is_polar else 1.5 * width)
    return min(max(0.8 * width, _LOWEST), _HIGHEST) * (1 + plot.added_height)


def _with_y_ticks(plot: Plot) -> Plot:
    x_range, y_range = ranges_of(plot)
    ticks = {} if plot.is_polar else plot.y_ticks or even_ticks(*y_range, 6)
    return replace(plot, x_range=x_range, y_range=y_range, y_ticks=ticks)


def _x_ticks(plot: Plot, width: float) -> tuple[dict[float, str], bool]:
    """Numbers are thinned. Names are wrapped, or else turned upright."""
    assert plot.x_range
    ticks = {} if plot.is_polar else plot.x_ticks or even_ticks(*plot.x_range, 6)
    if not plot.names_its_ticks:
        return _thinned(ticks, plot.x_range, width, across=True), False
    room = width / (plot.x_range[1] - plot.x_range[0]) - 2
    fitting = {at: wrapped(text, room, _MOST_LINES + 2) for at, text in ticks.items()}
    if all(fitting[at].split() == text.split() for at, text in ticks.items()):
        return fitting, False
    lines = max(int(room // LINE), 1)
    return {at: wrapped(text, _LONGEST_UPRIGHT, lines) for at, text in ticks.items()}, True


def _thinned(
    ticks: dict[float, str], ends: tuple[float, float] | None, length: float, across: bool
) -> dict[float, str]:
    """Only every so many keep their texts."""
    assert ends
    named, scale = [at for at in sorted(ticks) if ticks[at]], length / (ends[1] - ends[0])
    size = {at: width_of(ticks[at]) + GAP / 2 if across else LINE for at in named}
    for every in range(1, len(named) + 1):
        kept = named[::every]
        if all((b - a) * scale >= (size[a] + size[b]) / 2 for a, b in pairwise(kept)):
            return {at: text * (at in kept) for at, text in ticks.items()}
    return ticks


def _legend(
    plots: list[Plot], width: float
) -> tuple[list[tuple[float, float, Mark]], list[Text], float]:
    """Its samples and its texts, in centred rows, and its height."""
    named: dict[str, Mark] = {
        m.label: m for p in plots for m in p.marks if m.label and not isinstance(m, Heat)
    }
    rows: list[list[tuple[str, Mark, float]]] = []
    for label, mark in named.items():
        text = wrapped(label, width - SWATCH - 3 * GAP, 1)
        size = SWATCH + width_of(text) + 2 * GAP
        if not rows or sum(entry[2] for entry in rows[-1]) + size > width:
            rows.append([])
        rows[-1].append((text, mark, size))
    samples, texts = list[tuple[float, float, Mark]](), []
    for number, row in enumerate(rows):
        x, y = (width - sum(entry[2] for entry in row) + GAP) / 2, (number + 0.75) * LINE
        for text, mark, size in row:
            samples.append((x, y, mark))
            texts.append(Text(x + SWATCH + GAP / 2, y, text, (0, 0.5)))
            x += size
    return samples, texts, (len(rows) + 0.25) * LINE


def wrapped(text: str, room: float, most: int = _MOST_LINES) -> str:
    """On `most` lines at most. What is still too long loses its middle, as names end unalike."""
    lines: list[str] = []
    for paragraph in text.split("\n"):
        for place, word in enumerate(paragraph.split()):
            if lines and (
                len(lines) == most or (place and width_of(f"{lines[-1]} {word}") <= room)
            ):
                lines[-1] += f" {word}"
            else:
                lines.append(word)
    return "\n".join(_shortened(line, room) for line in lines)


def _shortened(line: str, room: float) -> str:
    keep, short = min(len(line), int(room)) // 2, line
    while width_of(short) > room and keep > 1:
        keep -= 1
        short = f"{line[:keep]}…{line[-keep:]}"
    return short


@cache
def width_of(text: str) -> float:
    from matplotlib.font_manager import FontProperties
    from matplotlib.textpath import text_to_path

    font = FontProperties(size=FONT_SIZE)
    sizes = (text_to_path.get_text_width_height_descent(t, font, False) for t in text.split("\n"))
    return float(max(size[0] for size in sizes))


def _height(text: str) -> float:
    return LINE * len(text.splitlines())
