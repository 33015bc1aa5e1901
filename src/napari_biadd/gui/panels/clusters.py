"""All segments by α and K, and the evidence for each k."""

from dataclasses import replace
from typing import Any

import numpy as np
import pyqtgraph as pg
from qtpy.QtCore import QTimer, Signal
from qtpy.QtWidgets import QCheckBox

from napari_biadd.data.arrays import Array
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, button, column, label, row
from napari_biadd.results.digest import scatter_dots
from napari_biadd.results.plots import scatter
from napari_biadd.results.plots.evidence import evidence
from napari_biadd.results.shown import Shown
from napari_biadd.results.tried import agreement

_EVIDENCE_WIDTH = 76


class _LassoBox(pg.ViewBox):
    lassoed = Signal(object)

    def __init__(self) -> None:
        super().__init__(enableMenu=False)
        self._corners: list[tuple[float, float]] = []
        self._outline = pg.PlotCurveItem(pen=pg.mkPen("#d55e00", width=2))
        self._outline.setZValue(20)
        self.addItem(self._outline, ignoreBounds=True)

    def mouseDragEvent(self, event: Any, axis: int | None = None) -> None:
        event.accept()
        if event.isStart():
            self._corners = [self._where(event.buttonDownScenePos())]
        self._corners.append(self._where(event.scenePos()))
        self._outline.setData(*np.transpose([*self._corners, self._corners[0]]))
        if event.isFinish():
            self._outline.setData([], [])
            self.lassoed.emit(np.array(self._corners))

    def _where(self, scene_position: Any) -> tuple[float, float]:
        point = self.mapSceneToView(scene_position)
        return point.x(), point.y()


class ClusterPanel(Panel):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session, box = session, _LassoBox()
        box.lassoed.connect(self._lassoed)
        self.view = PlotView(viewer, box, margins=True)
        self.view.canvas.setToolTip(
            "Each dot is a segment. Click one to see its track, or drag a loop to highlight some."
        )
        self.view.clicked.connect(self._clicked)
        self.selected = pg.ScatterPlotItem(size=12, brush=None)
        self.selected.setZValue(10)
        box.addItem(self.selected, ignoreBounds=True)
        self.histogram = QCheckBox("Histogram", toolTip="Show a 2D histogram, as in the paper")
        self.histogram.toggled.connect(self.invalidate)
        clear_tip = "Stop highlighting the segments inside the loop"
        self.clear = button("Clear", clear_tip, lambda: session.set_colouring(highlighted=None))
        self.as_D = QCheckBox("D", toolTip="Show D in µm²/s in place of K. It needs the scales.")
        self.as_D.toggled.connect(lambda on: session.set_colouring(as_D=on))
        self.footer = row(
            (self.view.legend, 1), self.clear, self.as_D, self.histogram, self.view.save
        )
        self.evidence = PlotView(viewer)
        self.evidence.setFixedWidth(_EVIDENCE_WIDTH)
        self.evidence.axes.hideAxis("left")
        self.evidence.legend.hide()
        self.evidence.save.hide()
        self.evidence.canvas.setToolTip(
            "How well each number of states fits. Click a bar to use it."
        )
        self.evidence.clicked.connect(self._choose_k)
        self.sentence = label()
        self.setLayout(column((row((self.view, 1), self.evidence), 1), self.footer, self.sentence))
        self.layout().setSpacing(2)
        session.frame_changed.connect(self._show_selection)
        # The track's own plot answers a correction first.
        self.later = QTimer(self, singleShot=True, interval=30)
        self.later.timeout.connect(self.invalidate)
        session.results_changed.connect(self.later.start)
        session.colouring_changed.connect(self.invalidate)
        session.selection_changed.connect(self._show_selection)

    def redraw(self) -> None:
        session, overview = self._session, self._session.overview
        self.clear.setVisible(session.colouring.highlighted is not None)
        if not overview or not overview.project.k:
            self.view.show_plot(None)
            self.evidence.show_plot(None)
            self.sentence.clear()
            self.selected.clear()
            return
        colouring, bars = session.colouring, evidence(overview)
        histogram = self.histogram.isChecked()
        self.view.show_plot(scatter.clusters(overview, histogram, colouring.hidden, colouring.as_D))
        self.as_D.setEnabled(self._shown.has_D)
        self.evidence.show_plot(replace(bars, x_label="Fit, by k", y_label=""))
        self.sentence.setText(self._about_the_methods() or bars.caption)
        self._show_selection()

    @property
    def _shown(self) -> Shown:
        assert self._session.project.model
        return Shown(self._session.project.model.calibration, self._session.colouring.as_D)

    def _about_the_methods(self) -> str:
        """Once both have run."""
        session = self._session
        assert session.overview and session.fitted
        own = session.overview.project
        if not (other := session.tried.by_the_other_method(session.fitted)):
            return ""
        return agreement(
            *sorted((own, other.project), key=lambda one: one.settings.method != "paper")
        )

    def _choose_k(self, x: float, _: float) -> None:
        if (
            self.evidence.plot
            and round(x) in self.evidence.plot.x_ticks
            and not self._session.project.applied
        ):
            self._session.set_settings(k=round(x))

    def _dots(self, rows: slice) -> tuple[Array, Array]:
        """The present recording's dots within these points, and each one's first point."""
        recording, model = self._session.recording, self._session.project.model
        if not recording or not recording.result or not model:
            return np.empty((0, 4)), np.empty(0, int)
        table = recording.result.within(rows)
        dots, places = scatter_dots(table, recording.result.calibration, model.calibration)
        dots[:, :2] = scatter.placed(dots, self._shown)
        return dots, table["start"].to_numpy()[places]

    def _show_selection(self) -> None:
        if (recording := self._session.recording) and self.isVisible():
            rows = recording.tracks.rows(self._session.track)
            dots, starts = self._dots(rows)
            dots = dots[(starts <= self._session.row) & (self._session.row < starts + dots[:, 2])]
            pen = pg.mkPen(self.view.foreground, width=2)
            self.selected.setData(x=dots[:, 0], y=dots[:, 1], pen=pen, brush=None)

    def _lassoed(self, corners: Array) -> None:
        from skimage.measure import points_in_poly

        if recording := self._session.recording:
            dots, starts = self._dots(slice(0, len(recording.tracks.points)))
            chosen = starts[points_in_poly(dots[:, :2], corners)]
            self._session.set_colouring(highlighted=chosen if len(chosen) else None)
            self._session.message.emit(f"{len(chosen):,} segments are highlighted.")

    def _clicked(self, x: float, y: float) -> None:
        session = self._session
        if not (overview := session.overview):
            return
        dots = np.vstack([one.dots for one in overview.digests])
        files = np.repeat(range(len(overview.digests)), [len(one.dots) for one in overview.digests])
        segments = np.concatenate([one.dot_rows for one in overview.digests])
        visible = np.flatnonzero(~np.isin(dots[:, 3], list(session.colouring.hidden)))
        if (dot := self.view.nearest(scatter.placed(dots[visible], self._shown), x, y)) is not None:
            index, segment = int(files[visible[dot]]), segments[visible[dot]]
            if index != session.index:
                session.show_recording(index)
            recording = session.project.recordings[index]
            assert recording.result
            start = int(recording.result.segments["start"].iloc[segment])
            session.select(int(recording.tracks.track[start]), start)
