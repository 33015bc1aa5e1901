"""The pages of the less usual settings that are forms and little else."""

from functools import partial
from typing import get_args

from qtpy.QtWidgets import QGridLayout, QWidget

from napari_biadd.data.corrections import PURPOSES, TITLES, Mode
from napari_biadd.gui import rich_tables
from napari_biadd.gui.opening import Opening
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.panels.kinds import KindsPanel
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, button, column, combo, heading, label, row
from napari_biadd.results import display

_MODES = get_args(Mode)


class MicroscopePage(Panel):
    """What the user knows of it, and each correction's switch and outcome."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.known = SettingsForm(session, "microscope", without=("exposure",))
        tip = "Auto applies it where the data show it"
        self.modes = {name: combo(_MODES, tip, partial(self._set, name)) for name in TITLES}
        self.outcomes = {name: label() for name in TITLES}
        grid = QGridLayout()
        grid.setColumnStretch(2, 1)
        for line, (name, title) in enumerate(TITLES.items()):
            cells = label(title, PURPOSES[name], wrap=False), self.modes[name], self.outcomes[name]
            for place, cell in enumerate(cells):
                grid.addWidget(cell, line, place)
        self.set_ups = rich_tables.view(
            "Files that share a camera. Lit is the exposure, as a share of the frame. Slow movies "
            "give only residence times. The corrections below are those of the first row."
        )
        self.setLayout(column(self.known.layout, self.set_ups, heading("Corrections"), grid, None))
        session.results_changed.connect(self.invalidate)
        session.settings_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview, wanted = self._session.overview, self._session.project.settings.wanted
        for name, box in self.modes.items():
            box.setCurrentIndex(_MODES.index(wanted.mode(name)))
            self.outcomes[name].clear()
        self.set_ups.setText(rich_tables.plain(display.set_ups(overview)) if overview else "")
        self.set_ups.setVisible(bool(self.set_ups.text()))
        if overview:
            rows = display.corrections(overview).itertuples()
            for outcome, found in zip(self.outcomes.values(), rows, strict=True):
                outcome.setText(f"{'✓' if found.Applied == 'yes' else '–'} {found.Value}")

    def _set(self, name: str, index: int) -> None:
        wanted = self._session.project.settings.wanted.with_mode(name, _MODES[index])
        self._session.set_settings(corrections=wanted.text)


class ModelPage(Panel):
    def __init__(self, session: Session, opening: Opening) -> None:
        super().__init__()
        self._session = session
        self.kinds, self.form = KindsPanel(session), SettingsForm(session, "model")
        self.origin = label()
        apply_tip = "Use the states of an earlier analysis: its model.json, or its saved study"
        self.apply = button("Apply a saved model…", apply_tip, opening.ask_model)
        self.refit = button(
            "Fit anew", "Find the states from these tracks", lambda: opening.apply_model(None)
        )
        saved = row((self.origin, 1), self.apply, self.refit)
        self.setLayout(column(self.kinds, heading("Segments"), self.form.layout, saved, None))
        session.settings_changed.connect(self.invalidate)

    def redraw(self) -> None:
        applied = self._session.project.applied is not None
        self.origin.setText("The states are a saved model's." if applied else "")
        self.refit.setEnabled(applied)


class FiltersPage(QWidget):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self.form = SettingsForm(session, "filters")
        self.setLayout(column(self.form.layout, None))
