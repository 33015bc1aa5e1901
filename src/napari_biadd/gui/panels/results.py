"""What there is to read: the table of states, the fits that were tried, and the plots."""

from collections.abc import Callable
from typing import Any

import pandas as pd
from qtpy.QtWidgets import QApplication

from napari_biadd.analysis import dwell, fit_check
from napari_biadd.analysis.cameras import AGREEMENT_PLOT
from napari_biadd.gui import rich_tables
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.tables import TableView
from napari_biadd.gui.tried_fits import Tried
from napari_biadd.gui.widgets import Panel, button, column, combo, label, row
from napari_biadd.results import display, tried
from napari_biadd.results.corrections import DRIFT_PLOT
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots import checks, intervals, kinetics
from napari_biadd.results.plots.evidence import evidence
from napari_biadd.results.plots.marks import Plot

PLOTS: dict[str, Callable[[Overview], Plot | None]] = {
    fit_check.MSD_PLOT: checks.msd,
    "Step lengths": checks.step_lengths,
    fit_check.JUMP_PLOT: checks.jumps,
    fit_check.LENGTH_PLOT: checks.track_lengths,
    dwell.PLOT: kinetics.dwell,
    AGREEMENT_PLOT: intervals.agreement_of_intervals,
    DRIFT_PLOT: checks.drift,
    "Evidence for each k": evidence,
}
_NO_STATES = "There are no states to show yet."


class TablePage(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self.caption = session, label()
        self.states = rich_tables.view("Brackets hold 95% intervals, with the track as the unit")
        self.transitions = rich_tables.view(
            "How likely a molecule is to switch, with 95% intervals"
        )
        self.setLayout(column(self.states, self.transitions, self.caption, None))
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        if not (overview := self._session.overview) or not overview.project.k:
            self.caption.setText(_NO_STATES)
            self.states.clear()
            self.transitions.clear()
            return
        states = display.states(overview)
        if display.MEASURES["dwell_s"] in states:  # A laptop has the height for one of the two.
            states = states.drop(columns=display.MEASURES["dwell_frames"])
        self.states.setText(rich_tables.by_state(states, overview.project.colours))
        self.transitions.setText(rich_tables.plain(display.transitions(overview), wide=True))
        self.caption.setText(
            f"Brackets hold 95% intervals. {display.applied_corrections(overview)} "
            f"{display.noise(overview)}"
        )


class TriedPage(Panel):
    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session, self._rows = session, list[Tried]()
        self.table = TableView("Click a fit to go back to it")
        self.table.row_picked.connect(lambda place: session.return_to(self._rows[place]))
        self.copy = button("Copy", "Copy this table, for a spreadsheet", self._copy)
        self.caption = label(
            "Change k or a setting, and each fit gets a row. A conclusion should hold in all that "
            f"don't fail. Bound is the share of the states with under {tried.BOUND_BELOW:.0%} of "
            "the fastest one's D. Mobile D is the mean over the others."
        )
        self.setLayout(column((self.table, 1), row((self.caption, 1), self.copy)))
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        shown = self._session.fitted
        self._rows = self._session.tried.beside(shown) if shown else []
        self.table.show_table(self._as_table(), fit_columns=True)
        for place, one in enumerate(self._rows):
            if one.key == shown:
                self.table.pick(place)

    def _as_table(self) -> pd.DataFrame:
        return tried.table_of(
            [(o.key.settings, bool(o.key.applied), o.figures) for o in self._rows]
        )

    def _copy(self) -> None:
        QApplication.clipboard().setText(self._as_table().to_csv(sep="\t", index=False))
        self._session.message.emit("Copied the table of fits.")


class PlotsPage(Panel):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session = session
        self.choice = combo(PLOTS, "Which plot to show", lambda _: self.redraw())
        self.view, self.caption = PlotView(viewer), label()
        self.view.setMinimumHeight(170)
        self.setLayout(column(self.choice, (self.view, 1), self.caption))
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview = self._session.overview
        has_states = overview and overview.project.k
        plot = PLOTS[self.choice.currentText()](overview) if overview and has_states else None
        self.view.show_plot(plot)
        otherwise = "These tracks, or this method, give no such plot." if has_states else _NO_STATES
        self.caption.setText(plot.caption if plot else otherwise)
