"""The less usual settings."""

from napari_biadd.gui.opening import Opening
from napari_biadd.gui.panels.forms import Field, SettingsForm
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, button, column, heading, label, row

_MODEL = (
    Field(
        "noise",
        "Localisation noise",
        "fitted",
        "The error of each coordinate (one standard deviation), in the tracks' unit.\n"
        "Fix it if you have measured it, as on fixed cells.",
    ),
    Field(
        "exposure",
        "Exposure (frames)",
        "0",
        "The share of each frame during which the molecule is lit, from 0 to 1.\n"
        "1 is continuous light; 0 is a brief flash, with no motion blur.",
    ),
    Field(
        "min_length",
        "Shortest segment (steps)",
        "2",
        "Visits to a state with fewer steps than this aren't reported",
    ),
    Field(
        "windows",
        "Windows (points)",
        "20-40",
        "The stretches that the signal S compares. Use smaller ones for fast switching.",
    ),
    Field("seed", "Seed", "0", "The same seed gives the same result"),
)
_FILTERS = (
    Field(
        "min_points", "Shortest track (points)", "no limit", "Leave out tracks with fewer points"
    ),
    Field("max_points", "Longest track (points)", "no limit", "Leave out tracks with more points"),
    Field(
        "first_frame",
        "First frame",
        "no limit",
        "Leave out earlier frames, as numbered in the tracks",
    ),
    Field(
        "last_frame", "Last frame", "no limit", "Leave out later frames, as numbered in the tracks"
    ),
)


class SettingsPanel(Panel):
    def __init__(self, session: Session, opening: Opening) -> None:
        super().__init__()
        self._session = session
        self.model, self.filters = SettingsForm(session, *_MODEL), SettingsForm(session, *_FILTERS)
        self.origin = label()
        apply_tip = "Use the states of an earlier analysis: its model.json, or its saved study"
        self.apply = button("Apply a saved model…", apply_tip, opening.ask_model)
        self.refit = button(
            "Fit anew", "Find the states from these tracks", lambda: opening.apply_model(None)
        )
        self.setLayout(
            column(
                heading("Model"),
                self.model.layout,
                heading("Filters"),
                self.filters.layout,
                heading("States"),
                self.origin,
                row(self.apply, self.refit),
                None,
            )
        )
        session.settings_changed.connect(self.invalidate)

    def redraw(self) -> None:
        applied = self._session.project.applied is not None
        self.origin.setText(
            "They come from a saved model." if applied else "They are fitted to these tracks."
        )
        self.refit.setEnabled(applied)
