"""Small tables as rich text, which wraps to the dock's width where a grid would be cut off."""

from html import escape

import pandas as pd
from qtpy.QtCore import Qt
from qtpy.QtWidgets import QLabel

from napari_biadd.gui.widgets import label

_STATES_ACROSS = 3
_TABLE = '<table width="100%" cellpadding="2" style="border-collapse: collapse">{}</table>'
_CELL = '<td style="border-bottom: 1px solid rgba(128, 128, 128, 0.3)">{}</td>'


def view(tip: str) -> QLabel:
    widget = label(tip=tip)
    widget.setTextFormat(Qt.TextFormat.RichText)
    widget.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
    return widget


def by_state(table: pd.DataFrame, colours: list[str]) -> str:
    """From `display.states`. States go across, a few at a time, as a dock is tall and narrow."""
    blocks = []
    for first in range(0, len(table), _STATES_ACROSS):
        part = table.iloc[first : first + _STATES_ACROSS]
        heads = zip(part["State"], colours[first:], strict=False)
        names = [f'<span style="color:{escape(c)}">●</span> <b>{escape(n)}</b>' for n, c in heads]
        wide = len(part) == 1
        rows = [
            [escape(title), *(_cell(v, wide) for v in part[title])] for title in part.columns[1:]
        ]
        blocks.append(_rows(["", *names], rows))
    return "<br>".join(blocks)


def plain(table: pd.DataFrame, wide: bool = False) -> str:
    """Intervals go beside their values if there is the width, and else under them."""
    rows = [[_cell(value, wide) for value in row] for row in table.to_numpy()]
    return _rows([f"<b>{escape(name)}</b>" for name in table.columns], rows) if rows else ""


def in_blocks(table: pd.DataFrame, headings: pd.Series) -> str:
    """The rows under their headings, in one grid."""
    rows = []
    for heading, part in table.groupby(headings, sort=False):
        rows.append([f"<i>{escape(str(heading))}</i>", *[""] * (table.shape[1] - 1)])
        rows += [[_cell(value, False) for value in row] for row in part.to_numpy()]
    return _rows([f"<b>{escape(name)}</b>" for name in table.columns], rows)


def comparisons(table: pd.DataFrame) -> str:
    """From `display.comparisons`. What rows share goes above them, to leave room for figures."""
    shared = ["Conditions", table.columns[-1]]
    return "<br>".join(
        escape(f"{conditions} ({shared[1].lower()}: {units})") + plain(part.drop(columns=shared))
        for (conditions, units), part in table.groupby(shared, sort=False)
    )


def _cell(text: object, wide: bool) -> str:
    value, bracket, interval = escape(str(text)).partition(" [")
    interval = f"[{interval}".replace(" ", "&nbsp;")
    return f"{value}{' ' if wide else '<br>'}<small>{interval}</small>" if bracket else value


def _rows(head: list[str], body: list[list[str]]) -> str:
    lines = (f"<tr>{''.join(map(_CELL.format, row))}</tr>" for row in (head, *body))
    return _TABLE.format("".join(lines))
