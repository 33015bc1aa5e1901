"""Colours and names of the states, maps, and pictures of the overlay."""

from typing import Any

from qtpy.QtCore import Qt
from qtpy.QtWidgets import QCheckBox, QLabel, QLineEdit, QWidget

from napari_biadd.data.palette import UNKNOWN_COLOUR
from napari_biadd.data.settings import MOST_STATES
from napari_biadd.gui import dialogs
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.panels.overlay import OverlayPanel
from napari_biadd.gui.saving import Saving
from napari_biadd.gui.session import Session
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.gui.widgets import Panel, button, column, combo, heading, label, row, swatches
from napari_biadd.results.plots import maps as plots
from napari_biadd.results.plots.colouring import MODES


class StateRow(QWidget):
    def __init__(self, session: Session, state: int) -> None:
        super().__init__()
        self._session, self._state = session, state
        self.shown = QCheckBox(checked=True, toolTip="Show or hide this state's segments")
        self.shown.clicked.connect(
            lambda: session.set_colouring(hidden=session.colouring.hidden ^ {state})
        )
        self.colour = button("", "Choose this state's colour", self._recolour)
        self.colour.setFixedSize(30, 20)
        self.name = QLineEdit(placeholderText=f"State {state}", maxLength=60)
        self.name.setToolTip(
            "Name this state, such as Bound or Free. The name reaches the exports."
        )
        self.name.editingFinished.connect(lambda: self._restyle(None))
        self.setLayout(row(self.shown, self.colour, (self.name, 1)))
        if state < 0:
            self.name.setPlaceholderText("Too short to tell, or excluded")
            self.name.setEnabled(False)
            self.colour.setEnabled(False)

    def redraw(self) -> None:
        project, state = self._session.project, self._state
        self.setVisible(state < project.k)
        if state < project.k:
            self.shown.setChecked(state not in self._session.colouring.hidden)
            self.colour.setStyleSheet(f"background: {[*project.colours, UNKNOWN_COLOUR][state]}")
            if not self.name.isModified():
                self.name.setText([*project.names, ""][state])

    def _recolour(self) -> None:
        if colour := dialogs.colour(self, self._session.project.colours[self._state]):
            self._restyle(colour)

    def _restyle(self, colour: str | None) -> None:
        project, state, name = self._session.project, self._state, self.name.text().strip()
        self.name.setModified(False)
        if state < project.k and (colour or name != project.names[state]):
            self._session.change(project.with_style(state, name, colour or project.colours[state]))
            self._session.edited.emit()


class ViewPanel(Panel):
    def __init__(self, session: Session, layers: TrackLayers, saving: Saving) -> None:
        super().__init__()
        self._session, self._saving = session, saving
        self.mode = combo(
            MODES,
            "What the tracks' colour shows. Confidence is the probability of the segment's state.",
            lambda index: session.set_colouring(mode=MODES[index]),
        )
        self.legend = QLabel(textFormat=Qt.TextFormat.RichText, wordWrap=True)
        self.rows = [StateRow(session, state) for state in (*range(MOST_STATES), -1)]
        self.state_map = button(
            "Save states…", "Save a map of the states", lambda: self._save(plots.state_map)
        )
        self.switch_map = button(
            "Save switches…", "Save a map of the switches", lambda: self._save(plots.switch_map)
        )
        self.picture = button(
            "Save picture…",
            "This frame with its tracks and a scale bar",
            lambda: saving.save_overlay(False),
        )
        self.movie = button(
            "Save movie…",
            "The video with its tracks and a scale bar",
            lambda: saving.save_overlay(True),
        )
        self.restore = button(
            "Restore layers", "Bring back the layers that you deleted", layers.restore
        )
        self.export = SettingsForm(session, "export")
        self.overlay = OverlayPanel(session)
        self.setLayout(
            column(
                row(label("Colour by", wrap=False), (self.mode, 1)),
                self.legend,
                heading("States"),
                *self.rows,
                heading("Maps"),
                row(self.state_map, self.switch_map),
                heading("Pictures"),
                row(self.picture, self.movie, self.restore),
                self.export.layout,
                self.overlay,
                None,
            )
        )
        session.results_changed.connect(self.invalidate)
        session.colouring_changed.connect(self.invalidate)

    def redraw(self) -> None:
        session, recording = self._session, self._session.recording
        for state_row in self.rows:
            state_row.redraw()
        meanings = session.colouring.legend(session.project, recording) if recording else {}
        self.legend.setText(swatches(("■", colour, text) for text, colour in meanings.items()))
        for widget in (self.state_map, self.switch_map):
            widget.setEnabled(bool(recording and recording.result))

    def _save(self, make: Any) -> None:
        self._saving.save_plot(make(self._session.project, self._session.recording))
