"""Draw a plot in the dock, in the viewer's theme."""

from collections.abc import Sequence
from dataclasses import replace
from html import escape
from typing import Any

import numpy as np
import pyqtgraph as pg
from napari.utils.theme import get_theme
from qtpy.QtCore import QPointF, Qt, Signal
from qtpy.QtGui import QColor, QPolygonF
from qtpy.QtWidgets import QGraphicsPolygonItem, QLabel, QSizePolicy, QWidget

from napari_biadd.data.arrays import Array
from napari_biadd.gui.widgets import button, column, plain_tip, row, swatches
from napari_biadd.results.plots.marks import Area, Dots, Heat, Line, Mark, Plot, Text

_MARGIN = 16
_PICK_RADIUS = 10
_SMOOTH_UP_TO = 1500  # Points in a line. Smoothing a longer one is slow.


class PlotView(QWidget):
    save_requested = Signal(object)
    clicked = Signal(float, float)
    pointed = Signal(float, float)

    def __init__(
        self, viewer: Any, view_box: pg.ViewBox | None = None, margins: bool = False
    ) -> None:
        super().__init__()
        self.plot: Plot | None = None
        self.shows_x_label = True
        """Where height is scarce, only the saved figure has it."""
        self._is_polar = False
        self.over: Sequence[Mark] = ()
        self._over_items: list[Any] = []
        self._only_saved: Sequence[Mark] = ()
        self._viewer, self._items = viewer, list[tuple[Any, Any]]()
        self.canvas = pg.GraphicsLayoutWidget()
        self.canvas.ci.setContentsMargins(0, 2, 6, 0)
        self.canvas.ci.setSpacing(0)
        self.canvas.setMinimumHeight(60)
        self.canvas.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        self.canvas.setStyleSheet("border: none; padding: 0")
        self.axes = self.canvas.addPlot(1, 0, viewBox=view_box, enableMenu=False)
        self.axes.hideButtons()
        self.axes.setMouseEnabled(False, False)
        self.box = self.axes.getViewBox()
        for side in ("left", "bottom"):
            self.axes.getAxis(side).enableAutoSIPrefix(False)
            self.axes.getAxis(side).setStyle(maxTickLevel=1, maxTextLevel=1)
        self._margins = self._add_margins() if margins else ()
        self.legend = QLabel()
        self.legend.setTextFormat(Qt.TextFormat.RichText)
        self.legend.setWordWrap(True)
        self.save = button("Save…", "Save this plot as SVG, PDF or PNG", self._request_save)
        self.footer = row((self.legend, 1), self.save)
        self.setLayout(column((self.canvas, 1), self.footer))
        self.canvas.scene().sigMouseClicked.connect(self._report_click)
        self.canvas.scene().sigMouseMoved.connect(self._report_move)
        self.box.sigResized.connect(self._show_axes)
        viewer.events.theme.connect(self._retheme)
        self._retheme()

    def show_plot(self, plot: Plot | None) -> None:
        rescale = not (plot and self.plot and plot.title == self.plot.title and self._zoomable)
        self.plot = plot
        for owner, item in self._items:
            owner.removeItem(item)
        self._items = []
        self.save.setEnabled(plot is not None)
        self.axes.setOpacity(plot is not None)  # Hiding them would lay the plot out again.
        if plot is None:
            self.legend.clear()
            return
        boxes = (self.box, *self._margins)
        groups: list[Sequence[Mark]] = [plot.marks, plot.top, plot.right]
        for box, marks in zip(boxes, groups, strict=False):
            for mark in marks:
                self._items.append((box, self.item_for(mark)))
                box.addItem(self._items[-1][1])
        self._show_axes()
        if plot.is_polar != self._is_polar:
            self._is_polar = plot.is_polar
            self.box.setAspectLocked(plot.is_polar)
            self.axes.showAxes((not plot.is_polar, False, False, not plot.is_polar))
        if rescale:
            self.box.enableAutoRange(x=not plot.x_range, y=not plot.y_range)
            if plot.x_range or plot.y_range:
                self.box.setRange(xRange=plot.x_range, yRange=plot.y_range, padding=0.01)
        if plot.caption:
            self.legend.setToolTip(plain_tip(plot.caption))
        self._show_legend()

    def show_over(self, marks: Sequence[Mark], only_saved: Sequence[Mark] = ()) -> None:
        """Marks that change more often than the plot. The owner draws `only_saved` itself."""
        for item in self._over_items:
            self.box.removeItem(item)
        self.over, self._only_saved = marks, only_saved
        self._over_items = [self.item_for(mark) for mark in marks]
        for item in self._over_items:
            item.setZValue(5)
            self.box.addItem(item, ignoreBounds=True)
        self._show_legend()

    def nearest(self, positions: Array, x: float, y: float) -> int | None:
        """Which of these (n, 2) the mouse is on, if any."""
        distance = np.hypot(*((positions - [x, y]) / self.box.viewPixelSize()).T)
        return int(distance.argmin()) if distance.min(initial=np.inf) <= _PICK_RADIUS else None

    def _show_legend(self) -> None:
        named = (mark for mark in (*self.over, *self.plot.marks) if mark.label) if self.plot else ()
        self.legend.setText(swatches(self._legend_entry(mark) for mark in named))

    def _show_axes(self) -> None:
        """Names are broken, and if need be shortened, to the room that each has."""
        if not (plot := self.plot):
            return
        metrics, axis = self.fontMetrics(), self.axes.getAxis("bottom")
        x_label = plot.x_label if self.shows_x_label else ""
        has_room = metrics.horizontalAdvance(plot.y_label) < self.canvas.height()
        y_label = plot.y_label if has_room else plot.y_label.partition(" (")[0]
        for side, text in (("bottom", escape(x_label)), ("left", escape(y_label))):
            if self.axes.getAxis(side).labelText != text:  # A new label lays the plot out again.
                self.axes.setLabel(side, text)
                self.axes.getAxis(side).resizeEvent()  # Nothing else centres it.
        room = int(self.box.width() / (len(plot.x_ticks) + 0.5)) - 6
        ticks = [
            (at, _fitted(text, room, metrics) if plot.names_its_ticks else text)
            for at, text in plot.x_ticks.items()
        ]
        lines = 1 + max((text.count("\n") for _, text in ticks), default=0) + bool(x_label)
        axis.setHeight(lines * metrics.height() + 3)
        axis.setTicks(_by_level(ticks))
        self.axes.getAxis("left").setTicks(_by_level(list(plot.y_ticks.items())))

    def item_for(self, mark: Mark) -> Any:
        if isinstance(mark, Heat):
            left, right, bottom, top = mark.extent
            levels = 0, np.nanmax(mark.values, initial=1e-9)
            image = pg.ImageItem(mark.values, axisOrder="col-major", levels=levels)
            image.setColorMap(pg.colormap.get("viridis"))
            image.setRect(left, bottom, right - left, top - bottom)
            return image
        colour = QColor(mark.colour or self.foreground)
        if isinstance(mark, Text):
            text = pg.TextItem(mark.text, colour, anchor=(mark.anchor[0], 1 - mark.anchor[1]))
            text.textItem.document().setDocumentMargin(0)
            text.setPos(mark.x, mark.y)
            return text
        colour.setAlphaF(mark.opacity)
        x, y = np.asarray(mark.x, float), np.asarray(mark.y, float)
        if isinstance(mark, Area):
            area = QGraphicsPolygonItem(QPolygonF(list(map(QPointF, x, y))))
            area.setPen(pg.mkPen(None))
            area.setBrush(colour)
            return area
        if isinstance(mark, Dots):
            pen, brush = (pg.mkPen(colour), None) if mark.hollow else (None, pg.mkBrush(colour))
            symbol = "o" if mark.symbol == "circle" else "d"
            return pg.ScatterPlotItem(x=x, y=y, size=mark.size, pen=pen, brush=brush, symbol=symbol)
        pen = pg.mkPen(colour, width=mark.width)
        pen.setCapStyle(Qt.PenCapStyle.FlatCap)
        pen.setStyle(Qt.PenStyle.DashLine if mark.dashed else Qt.PenStyle.SolidLine)
        colour.setAlphaF(0.4)
        fill = {"fillLevel": 0, "brush": colour} if mark.filled else {}
        smooth = len(x) < _SMOOTH_UP_TO
        return pg.PlotCurveItem(x, y, pen=pen, connect="finite", antialias=smooth, **fill)

    @property
    def _zoomable(self) -> bool:
        return bool(self.box.state["mouseEnabled"][0])

    def _legend_entry(self, mark: Mark) -> tuple[str, str, str]:
        if isinstance(mark, Heat):
            return "■", "#fde725", f"{np.nanmax(mark.values, initial=0):.2g}{mark.label}"
        dot = "○" if isinstance(mark, Dots) and mark.hollow else "●"
        dot = "◆" if isinstance(mark, Dots) and mark.symbol == "diamond" else dot
        line = "╌" if isinstance(mark, Line) and mark.dashed else "━"
        return dot if isinstance(mark, Dots) else line, mark.colour or self.foreground, mark.label

    def _add_margins(self) -> tuple[pg.ViewBox, pg.ViewBox]:
        top, right = (self.canvas.addViewBox(*at, enableMouse=False) for at in ((0, 0), (1, 1)))
        top.setFixedHeight(_MARGIN)
        right.setFixedWidth(_MARGIN)
        top.setXLink(self.box)
        right.setYLink(self.box)
        return top, right

    def _retheme(self, _: object = None) -> None:
        theme = get_theme(self._viewer.theme)
        self.foreground = theme.text.as_hex()
        self.canvas.setBackground(theme.background.as_hex())
        for side in ("left", "bottom"):
            self.axes.getAxis(side).setPen(self.foreground)
            self.axes.getAxis(side).setTextPen(self.foreground)
        self.show_plot(self.plot)

    def _report_click(self, event: Any) -> None:
        if self.box.sceneBoundingRect().contains(event.scenePos()):
            where = self.box.mapSceneToView(event.scenePos())
            self.clicked.emit(where.x(), where.y())

    def _report_move(self, position: Any) -> None:
        where = self.box.mapSceneToView(position)
        self.pointed.emit(where.x(), where.y())

    def _request_save(self) -> None:
        if self.plot:
            marks = [*self.plot.marks, *self.over, *self._only_saved]
            self.save_requested.emit(replace(self.plot, marks=marks))


def _by_level(ticks: list[tuple[float, str]]) -> list[list[tuple[float, str]]] | None:
    """The named ones, and the minor ones. None leaves them to pyqtgraph."""
    levels = [[tick for tick in ticks if bool(tick[1]) == named] for named in (True, False)]
    return levels if ticks else None


def _fitted(text: str, room: int, metrics: Any) -> str:
    """Each line of it on two at most."""
    if "\n" in text:
        return "\n".join(_fitted(line, room, metrics) for line in text.split("\n"))
    if metrics.horizontalAdvance(text) <= room:
        return text
    breaks = [place + 1 for place, letter in enumerate(text) if letter in " _-/"] or [
        len(text) // 2
    ]
    middle = min(breaks, key=lambda place: abs(place - len(text) / 2))
    halves = text[:middle].strip(), text[middle:].strip()
    return "\n".join(
        metrics.elidedText(half, Qt.TextElideMode.ElideMiddle, room) for half in halves
    )
