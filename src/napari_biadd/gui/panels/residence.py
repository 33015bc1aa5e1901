"""How long molecules stay bound: the times of each condition, and the survival that they fit."""

from typing import Any

from napari_biadd.data.settings import DECLARED
from napari_biadd.gui import rich_tables
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, column, combo, label, refill, row
from napari_biadd.results import display
from napari_biadd.results.advice import without_flags
from napari_biadd.results.plots.intervals import survival
from napari_biadd.results.residence_words import remarks_on

_NOTHING = (
    "Residence times need the frame interval, and a state that is bound. A study that was saved "
    "without them gets them at its next analysis."
)


class ResidencePage(Panel):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session, self._names = session, list[str]()
        self.condition = combo([], "The condition on show", lambda _: self.redraw())
        self.control = combo([], DECLARED["loss_control"].meaning, self._choose_control)
        self.control.setObjectName("loss_control")
        self.table = rich_tables.view("Brackets hold 95% intervals, with the cell as the unit")
        self.view, self.caption = PlotView(viewer), label()
        self.view.setMinimumHeight(170)
        choices = row((self.condition, 1), (self.control, 1))
        self.lighting = SettingsForm(
            session, "study", without=("pairing", "control", "loss_control")
        )
        self.setLayout(
            column(choices, self.lighting.layout, self.table, (self.view, 100), self.caption, None)
        )
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview = self._session.overview
        self._names = names = list(overview.residences.fits) if overview else []
        for widget in (self.condition, self.control):
            widget.setVisible(len(names) > 1)
        for shown in (self.table, self.view):
            shown.setVisible(bool(names))
        if not overview or not names:
            self.caption.setText(_NOTHING)
            return
        found = overview.residences
        refill(self.condition, [name or "No condition" for name in names])
        controls = ["No loss control", *(f"Losses from {name}" for name in names if name)]
        refill(self.control, controls, names.index(found.control) + 1 if found.control else 0)
        name = names[self.condition.currentIndex()]
        rows = display.residence(overview)[found.table["condition"] == name]
        self.table.setText(rich_tables.plain(rows.drop(columns="Condition", errors="ignore"), True))
        self.view.show_plot(plot := survival(overview, name))
        said = remarks_on(found, name)
        self.caption.setText(without_flags(" ".join(said.warnings + said.notes)) or plot.caption)

    def _choose_control(self, index: int) -> None:
        self._session.set_settings(loss_control=self._names[index - 1] if index else None)
