"""Occupancy and rates along the movie, with a cursor at the viewer's frame."""

from typing import Any

import pyqtgraph as pg
from qtpy.QtCore import Signal

from napari_biadd.data.palette import ACCENT
from napari_biadd.gui import rich_tables
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, button, column, combo, label, row
from napari_biadd.results import display
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots import kinetics


class CoursePage(Panel):
    frame_picked = Signal(int)

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session = session
        self.figure = combo(kinetics.FIGURES, "What to follow in time", lambda _: self.redraw())
        self.event_form = SettingsForm(session, "time")
        self.mark = button(
            "Mark here",
            "Make the frame on show the event, and compare before it with after",
            lambda: session.set_settings(event=session.frame),
        )
        self.view, self.caption = PlotView(viewer), label()
        self.view.setMinimumHeight(185)
        self.view.canvas.setToolTip("Click to go to that frame")
        self.view.clicked.connect(self._go_to)
        self.cursor_line = pg.InfiniteLine(pen=pg.mkPen(ACCENT))
        self.view.box.addItem(self.cursor_line, ignoreBounds=True)
        self.table = rich_tables.view("Before the event and after it, with 95% intervals")
        controls = row((self.figure, 1), (self.event_form.layout, 1), self.mark)
        self.setLayout(column(controls, self.caption, (self.view, 1), self.table))
        session.results_changed.connect(self.invalidate)
        session.frame_changed.connect(self._move_cursor)

    def redraw(self) -> None:
        session, overview, plot, rows = self._session, self._session.overview, None, ""
        if overview:
            plot = kinetics.time_course(overview, session.index, self.figure.currentText())
            if len(table := display.before_after(overview)):
                assert session.recording
                own = table[table["File"] == session.recording.name] if "File" in table else table
                own = own[overview.before_after["measure"] != "probability"]
                rows = rich_tables.plain(own.drop(columns="File", errors="ignore"))
        self.view.show_plot(plot)
        needs = "A time course needs two states or more, and a movie that shows them all."
        self.caption.setText(plot.caption if plot else needs)
        self.table.setText(rows)
        self.table.setVisible(bool(rows))
        self._move_cursor()

    def _move_cursor(self) -> None:
        if overview := self._session.overview:
            self.cursor_line.setValue(self._session.frame * self._scale(overview))

    def _go_to(self, x: float, _: float) -> None:
        if (overview := self._session.overview) and self.view.plot:
            self.frame_picked.emit(round(x / self._scale(overview)))

    def _scale(self, overview: Overview) -> float:
        return kinetics.time_scale(overview, self._session.index)
