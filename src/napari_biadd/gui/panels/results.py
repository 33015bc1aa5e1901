"""What there is to read: the table of states, the fits that were tried, and the plots."""

from typing import Any

import pandas as pd
from qtpy.QtWidgets import QApplication

from napari_biadd.data.arrays import Progress
from napari_biadd.gui import rich_tables
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.tables import TableView
from napari_biadd.gui.tried_fits import Tried
from napari_biadd.gui.widgets import Panel, button, column, combo, label, refill, row
from napari_biadd.results import display, tried
from napari_biadd.results.plots.catalogue import CATALOGUE
from napari_biadd.results.plots.marks import Figure, Plot

PLOTS = [title for title, entry in CATALOGUE.items() if entry.page == "Plots"]
_NO_STATES = "There are no states to show yet."
_NO_PLOT = "These tracks, or this method, give no such plot."
_DRAWING = "Drawing the plot"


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
    """One panel of a figure at a time. The curves take a while, so they are made when asked for."""

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session, self._panels = session, list[Plot]()
        self.choice = combo(PLOTS, "Which plot to show", lambda _: self.redraw())
        self.panel = combo([], "Which of its panels", lambda _: self._show_panel())
        self.view, self.caption = PlotView(viewer), label()
        self.view.setMinimumHeight(170)
        choices = row((self.choice, 3), (self.panel, 2))
        self.setLayout(column(choices, (self.view, 1), self.caption))
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview, entry = self._session.overview, CATALOGUE[self.choice.currentText()]
        if not overview or not overview.project.k:
            self._session.files.cancel(_DRAWING)
            self._take([], _NO_STATES)
            return

        def work(progress: Progress) -> list[Figure]:
            return list(entry.make(overview)) if overview.curves(progress).groups else []

        self._take([], "", keep_choice=True)
        self._session.files.start(_DRAWING, work, lambda figures: self._take(figures, _NO_PLOT))

    def _take(self, figures: list[Figure], otherwise: str, keep_choice: bool = False) -> None:
        self._panels = [plot for figure in figures for plot in figure.panels]
        if not keep_choice:
            names = [
                f"{plot.y_label}: {plot.heading}" if len(figures) > 1 else plot.heading
                for plot in self._panels
            ]
            refill(self.panel, names)
            self.panel.setVisible(len(names) > 1)
        self.caption.setText(otherwise)
        self._show_panel()

    def _show_panel(self) -> None:
        plot = self._panels[self.panel.currentIndex()] if self._panels else None
        self.view.show_plot(plot)
        if plot:
            self.caption.setText(plot.caption)
