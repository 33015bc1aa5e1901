"""Small building blocks. Users' text is always shown as text."""

from collections.abc import Callable, Iterable
from html import escape
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QFormLayout,
    QFrame,
    QHBoxLayout,
    QLabel,
    QLayout,
    QPushButton,
    QScrollArea,
    QSizePolicy,
    QVBoxLayout,
    QWidget,
)
from superqt import QElidingLabel


def label(text: str = "", tip: str = "", wrap: bool = True) -> QLabel:
    widget = QLabel(text)
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setWordWrap(wrap)
    widget.setToolTip(tip)
    return widget


def one_line() -> QElidingLabel:
    widget = QElidingLabel()
    widget.setTextFormat(Qt.TextFormat.PlainText)
    widget.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)
    return widget


def heading(text: str) -> QLabel:
    widget = label(text, wrap=False)
    widget.setStyleSheet("font-weight: bold")
    return widget


def plain_tip(text: str) -> str:
    return "<p>" + escape(text).replace("\n", "<br>") + "</p>" if text else ""


def swatches(entries: Iterable[tuple[str, str, str]]) -> str:
    """A legend in rich text, from (symbol, colour, meaning)."""
    return " &nbsp;".join(
        f'<span style="color:{escape(colour)}">{symbol}</span>&nbsp;'
        + escape(meaning).replace(" ", "&nbsp;", 1)
        for symbol, colour, meaning in entries
    )


def button(text: str, tip: str, action: Callable[[], object] | None = None) -> QPushButton:
    widget = QPushButton(text)
    widget.setToolTip(tip)
    if action:
        widget.clicked.connect(lambda: action())
    return widget


def combo(items: Iterable[str], tip: str, chosen: Callable[[int], object]) -> QComboBox:
    """`chosen` is called for the user's choices only."""
    widget = QComboBox()
    widget.addItems(list(items))
    widget.setToolTip(tip)
    widget.setSizeAdjustPolicy(QComboBox.SizeAdjustPolicy.AdjustToMinimumContentsLengthWithIcon)
    widget.setMinimumContentsLength(4)
    widget.activated.connect(chosen)
    return widget


def refill(widget: QComboBox, items: list[str], chosen: int | None = None) -> None:
    """Unless another is `chosen`, the present item stays so, if it is still there."""
    present = widget.currentText()
    widget.clear()
    widget.addItems(items)
    widget.setCurrentIndex(max(widget.findText(present), 0) if chosen is None else chosen)


def framed(widget: QFrame) -> None:
    """As something that waits for the user."""
    widget.setObjectName("banner")
    widget.setStyleSheet("#banner { border: 1px solid #e69f00; border-radius: 3px; }")


def form(widgets: Iterable[Any]) -> QFormLayout:
    """magicgui widgets in a column, with their labels lined up."""
    layout = _fill(QFormLayout(), ())
    for widget in widgets:
        layout.addRow(label(widget.label, widget.tooltip, wrap=False), widget.native)
    return layout


def _fill(layout: Any, items: tuple[Any, ...]) -> Any:
    """An item is a widget, a layout, a (widget, stretch) pair, or None for a spring."""
    layout.setContentsMargins(0, 0, 0, 0)
    layout.setSpacing(4)
    for item in items:
        item, stretch = item if isinstance(item, tuple) else (item, 0)
        if item is None:
            layout.addStretch(1)
        elif isinstance(item, QLayout):
            layout.addLayout(item, stretch)
        else:
            layout.addWidget(item, stretch)
    return layout


def row(*items: Any) -> QHBoxLayout:
    return _fill(QHBoxLayout(), items)


def column(*items: Any) -> QVBoxLayout:
    return _fill(QVBoxLayout(), items)


def scrolling(widget: QWidget) -> QScrollArea:
    area = QScrollArea()
    area.setWidget(widget)
    area.setWidgetResizable(True)
    area.setFrameShape(QFrame.Shape.NoFrame)
    return area


class Panel(QWidget):
    """Redraws on `invalidate`, or when it next comes into view."""

    _stale = True

    def invalidate(self) -> None:
        self._stale = not self.isVisible()
        if not self._stale:
            self.redraw()

    def showEvent(self, event: Any) -> None:
        super().showEvent(event)
        if self._stale:
            self._stale = False
            self.redraw()

    def redraw(self) -> None:
        raise NotImplementedError
