"""Which file is shown, and always what is assumed about its units."""

from collections.abc import Callable
from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import (
    QComboBox,
    QSizePolicy,
    QStyle,
    QStyleOptionComboBox,
    QStylePainter,
    QWidget,
)

from napari_biadd.data.tracks import calibration_of
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import button, one_line, plain_tip, row

_ARROW_AND_MARGINS = 46


class _Names(QComboBox):
    """Long names differ at their ends, so those are what it shows."""

    def paintEvent(self, _: Any) -> None:
        painter, option = QStylePainter(self), QStyleOptionComboBox()
        self.initStyleOption(option)
        room = self.width() - _ARROW_AND_MARGINS
        option.currentText = self.fontMetrics().elidedText(
            option.currentText, Qt.TextElideMode.ElideLeft, room
        )
        painter.drawComplexControl(QStyle.ComplexControl.CC_ComboBox, option)
        painter.drawControl(QStyle.ControlElement.CE_ComboBoxLabel, option)


class FileBar(QWidget):
    def __init__(self, session: Session, edit_scales: Callable[[], None]) -> None:
        super().__init__()
        self._session = session
        tip = "The file on show. All share λ, k and the colours."
        self.files = _Names(toolTip=tip)
        self.files.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Fixed)
        self.files.activated.connect(session.show_recording)
        self.files.view().setMinimumWidth(380)
        self.previous = button("◀", "Previous file", lambda: self._step(-1))
        self.next = button("▶", "Next file", lambda: self._step(1))
        self.units = one_line()
        self.edit = button("Scales…", "Pixel size, frame interval and exposure", edit_scales)
        self.setLayout(row(self.previous, (self.files, 1), self.next, (self.units, 1), self.edit))
        for changed in (
            session.recording_changed,
            session.settings_changed,
            session.results_changed,
        ):
            changed.connect(self._show)
        self._show()

    def _step(self, step: int) -> None:
        session = self._session
        session.show_recording((session.index + step) % len(session.project.recordings))

    def _show(self) -> None:
        session, recording = self._session, self._session.recording
        names = [one.name for one in session.project.recordings]
        for widget in (self.files, self.previous, self.next):
            widget.setVisible(len(names) > 1)
        if names != [self.files.itemText(place) for place in range(self.files.count())]:
            self.files.clear()
            self.files.addItems(names)
        self.files.setCurrentIndex(session.index)
        self.edit.setVisible(recording is not None)
        if recording:
            units = calibration_of(recording.tracks, session.project.settings)
            self.units.setText(units.briefly() + f" · {recording.name}" * (len(names) == 1))
            tip = f"{recording.name} ({recording.tracks.format})\n{units.describe()}"
            self.units.setToolTip(plain_tip(tip))
