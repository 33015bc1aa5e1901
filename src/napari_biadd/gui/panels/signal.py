"""The selected track: its signal, the λ line, the candidates and the frame cursor."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import Qt
from qtpy.QtGui import QCursor
from qtpy.QtWidgets import QCheckBox, QToolTip

from napari_biadd.analysis.inspection import TrackSignal, track_signal
from napari_biadd.data.arrays import Array
from napari_biadd.data.palette import ACCENT
from napari_biadd.gui.corrections import Corrections
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.gui.widgets import Panel, button, column, one_line, plain_tip, row
from napari_biadd.results import display
from napari_biadd.results.plots.signal import Fates, signal_plot

_TIP = (
    "S is high where the motion changes. Its peaks above λ are candidates: point at one to see why "
    "it was kept or merged. Drag the λ line, click to go to a frame, or scroll to zoom."
)
_MOST_HANDLES = 60


class SignalPanel(Panel):
    def __init__(
        self,
        viewer: Any,
        session: Session,
        layers: TrackLayers,
        corrections: Corrections,
        track_order: Callable[[], Array],
    ) -> None:
        super().__init__()
        self._session, self._corrections = session, corrections
        self._found: TrackSignal | None = None
        self.fates: Fates | None = None
        self._track_order, self._correcting = track_order, False
        self.handles: list[pg.InfiniteLine] = []
        self.view = view = PlotView(viewer)
        view.axes.setMouseEnabled(True, False)
        view.shows_x_label = False
        view.canvas.setToolTip(plain_tip(_TIP))
        view.pointed.connect(self._explain)
        view.clicked.connect(lambda x, _: self._found and layers.show_frame(round(x)))
        pen = pg.mkPen(ACCENT, width=2, style=Qt.PenStyle.DashLine)
        self.threshold = pg.InfiniteLine(0, 0, pen, True, (0, 1), pg.mkPen(ACCENT, width=4))
        pg.InfLineLabel(self.threshold, "λ", position=0.015, color=ACCENT, anchors=[(0, 1)] * 2)
        self.threshold.setCursor(Qt.CursorShape.SizeVerCursor)
        self.threshold.sigDragged.connect(
            lambda line: session.set_settings(lambda_=round(float(line.value()), 2))
        )
        self.cursor_line = pg.InfiniteLine(0, 90, pg.mkPen("#8c8c8c", style=Qt.PenStyle.DotLine))
        self.details = QCheckBox(
            "Details", toolTip="Also show each window's signal, and the probability of each state"
        )
        self.details.toggled.connect(self.invalidate)
        view.footer.insertWidget(1, self.details)
        for item in (self.cursor_line, self.threshold):
            item.setZValue(10)
            view.box.addItem(item, ignoreBounds=True)

        self.title = one_line()
        self.previous = button("◀", "Previous track (Page Up)", lambda: self.step_track(-1))
        self.next = button("▶", "Next track (Page Down)", lambda: self.step_track(1))
        back = button("‹●", "Previous changepoint (comma)", lambda: self.step_changepoint(-1))
        forward = button("●›", "Next changepoint (full stop)", lambda: self.step_changepoint(1))
        header = row(self.previous, self.next, (self.title, 1), back, forward)
        self.setLayout(column(header, (view, 1)))
        session.selection_changed.connect(self.invalidate)
        session.results_changed.connect(self.invalidate)
        session.settings_changed.connect(self._show_threshold)
        session.frame_changed.connect(self._show_frame)
        session.colouring_changed.connect(self._show_frame)
        viewer.events.theme.connect(self._retheme)

    def set_correcting(self, on: bool) -> None:
        self._correcting = on
        self._show_handles()

    def step_track(self, step: int) -> None:
        if self._session.recording:
            order = self._track_order()
            place = int(np.flatnonzero(order == self._session.track)[0])
            self._session.select(int(order[(place + step) % len(order)]))

    def step_changepoint(self, step: int) -> None:
        session, rows = self._session, self._corrections.changepoints()
        if session.recording:
            ahead = rows[(session.recording.tracks.frames[rows] - session.frame) * step > 0]
            if len(ahead):
                session.select(session.track, int(ahead[0 if step > 0 else -1]))

    def redraw(self) -> None:
        session, recording = self._session, self._session.recording
        self._found, plot = None, None
        if recording and session.signal_ready:
            project, track = session.project, session.track
            self._found = track_signal(recording.tracks, track, project.settings, recording.result)
            plot = signal_plot(project, recording, track, self._found, self.details.isChecked())
        self._show_threshold()
        self.view.show_plot(plot)
        self._show_handles()
        self._show_frame()

    def _retheme(self, _: object) -> None:
        self.invalidate()

    def _show_threshold(self) -> None:
        level = self._session.threshold
        if not self.threshold.moving:
            self.threshold.setValue(level)
        session, self.fates = self._session, None
        if self._found and session.recording:
            self.fates = Fates(
                session.project, session.recording, session.track, self._found, level
            )
        marks = self.fates.marks() if self.fates else None
        self.view.show_over(marks[:-1] if marks else (), only_saved=marks[-1:] if marks else ())

    def _explain(self, x: float, y: float) -> None:
        mark = self.view.nearest(self.fates.positions, x, y) if self.fates else None
        tip = plain_tip(self.fates.reason(mark) if self.fates and mark is not None else _TIP)
        if tip != self.view.canvas.toolTip():
            self.view.canvas.setToolTip(tip)
            QToolTip.showText(QCursor.pos(), "" if mark is None else tip, self.view.canvas)

    def _show_frame(self) -> None:
        session, recording = self._session, self._session.recording
        self.cursor_line.setValue(session.frame)
        if not recording:
            return
        text, tip = display.segment_header(
            session.project, recording, session.track, session.row, session.colouring.as_D
        )
        self.title.setText(text)
        self.title.setToolTip(plain_tip(tip))

    def _show_handles(self) -> None:
        for handle in self.handles:
            self.view.box.removeItem(handle)
        self.handles, recording = [], self._session.recording
        if not (self._correcting and recording and self._found):
            return
        rows = self._corrections.changepoints()
        for point in rows[np.argsort(np.abs(rows - self._session.row))[:_MOST_HANDLES]]:
            pens = {"pen": pg.mkPen(ACCENT), "hoverPen": pg.mkPen(ACCENT, width=4)}
            handle = pg.InfiniteLine(float(recording.tracks.frames[point]), movable=True, **pens)
            handle.setCursor(Qt.CursorShape.SizeHorCursor)
            handle.sigPositionChangeFinished.connect(
                lambda line, point=int(point): self._corrections.move(point, line.value())
            )
            self.view.box.addItem(handle, ignoreBounds=True)
            self.handles.append(handle)
