"""The states' figures, and the checks of the fit."""

from typing import Any

from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.widgets import Panel, TableView, column, combo, label
from napari_biadd.output import display
from napari_biadd.plots import catalogue

_CHECKS = {
    "Check the fit: MSD of each state": catalogue.msd,
    "Check the fit: step lengths": catalogue.step_lengths,
    "Evidence for each k": catalogue.evidence,
}


class KineticsPanel(Panel):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session = session
        self.states = TableView("Brackets hold 95% intervals, with the track as the unit")
        self.transitions = TableView("How likely a molecule is to switch, with 95% intervals")
        self.noise = label(tip="The standard deviation of the error in each coordinate")
        self.check = combo(_CHECKS, "Compare the data with the model", lambda _: self.redraw())
        self.view = PlotView(viewer)
        self.view.canvas.setMinimumHeight(150)
        self.setLayout(
            column(self.states, self.transitions, self.noise, self.check, (self.view, 1))
        )
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview = self._session.overview
        shown = bool(overview and overview.project.k)
        for widget in (self.states, self.transitions, self.check, self.view):
            widget.setVisible(shown)
        if not overview or not shown:
            self.noise.setText("There are no states to show yet.")
            return
        # States go across, as a narrow dock has more height than width.
        table = display.states(overview).set_index("State").T
        self.states.show_table(table.drop("Segments").reset_index(names=" "), fit_rows=8)
        self.transitions.show_table(display.transitions(overview), fit_rows=3)
        self.noise.setText(display.noise(overview))
        self.view.show_plot(_CHECKS[self.check.currentText()](overview))
