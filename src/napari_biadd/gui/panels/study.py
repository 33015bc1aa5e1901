"""The files of a study, and their conditions compared."""

from dataclasses import replace
from typing import Any

import pandas as pd
from qtpy.QtCore import QTimer

from napari_biadd.analysis.comparison import UNITS
from napari_biadd.analysis.timing import timing_of
from napari_biadd.data.quantities import EXPOSURE, FRAME_INTERVAL
from napari_biadd.data.settings import DECLARED
from napari_biadd.gui import rich_tables
from napari_biadd.gui.opening import Opening
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.plot_view import PlotView
from napari_biadd.gui.session import Session
from napari_biadd.gui.tables import TableView
from napari_biadd.gui.widgets import Panel, button, column, combo, label, refill, row
from napari_biadd.results import display
from napari_biadd.results.plots.conditions import of_the_conditions, panels_of

_MOST_BRACKETS = 3
_LABELS = ("Condition", "Replicate", "Cell")
_TIMES = {"Interval": FRAME_INTERVAL, "Exposure": EXPOSURE}


class FilesPage(Panel):
    def __init__(self, session: Session, opening: Opening) -> None:
        super().__init__()
        self._session, self._intake = session, opening.intake
        self.table = TableView(
            "Click a file to show it. Double-click any other value to type it, a time with its "
            "unit. Equal names in two conditions make a pair."
        )
        self.table.table.editable = (*_LABELS, *_TIMES)
        self._later = QTimer(self)
        self._later.setSingleShot(True)
        self._later.timeout.connect(self.invalidate)
        self.table.itemDelegate().closeEditor.connect(lambda *_: self._later.start())
        self.table.table.edited.connect(self._edited)
        self.table.row_picked.connect(session.show_recording)
        self.add = button("Add files…", "Add tracks, videos or a sample sheet", opening.ask_more)
        tip = "Take the selected file out of the study. It stays on the disk."
        self.remove = button("Remove", tip, lambda: opening.intake.remove(session.index))
        self.hint = label()
        self.setLayout(column((self.table, 1), row((self.hint, 1), self.add, self.remove)))
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        if self.table.state() == TableView.State.EditingState:
            return  # Results that arrive mustn't wipe what is being typed.
        recordings, settings = self._session.project.recordings, self._session.settings
        rows = [
            (r.name, r.condition, r.replicate, r.cell, *timing_of(r, settings)) for r in recordings
        ]
        self.table.show_table(pd.DataFrame(rows, columns=["File", *_LABELS, *_TIMES]), True)
        self.table.let_the_first_column_yield()
        self.table.pick(self._session.index)
        self.remove.setEnabled(len(recordings) > 1)
        is_study = len(recordings) > 1
        self.hint.setText(
            "Double-click to type." if is_study else "Add files to compare conditions."
        )

    def _edited(self, index: int, name: str, text: str) -> None:
        project = self._session.project
        if name in _LABELS:
            self._session.change(project.with_recording(index, **{name.lower(): text}))
            self._session.edited.emit()
        elif text != timing_of(project.recordings[index], project.settings)[name == "Exposure"]:
            self._intake.retime(index, _TIMES[name], text)


class ConditionsPage(Panel):
    """Their order, the control, and what counts as one observation."""

    def __init__(self, session: Session) -> None:
        super().__init__()
        self._session = session
        self.table = TableView("The conditions, in the order of the plots and the tables")
        self.table.row_picked.connect(self._picked)
        self._selected = ""
        self.up = button("▲", "Move the selected condition up", lambda: self._move(-1))
        self.down = button("▼", "Move it down", lambda: self._move(1))
        self.control = combo([], DECLARED["control"].meaning, self._choose_control)
        self.control.setObjectName("control")
        self.unit = combo(
            UNITS,
            "What counts as one observation. Auto prefers the replicate, if there are several.",
            lambda index: session.change(replace(session.project, compare_by=UNITS[index])),
        )
        self.pairing = SettingsForm(
            session, "study", without=("control", "loss_control", "lighting")
        )
        self.pairing.layout.insertRow(0, label("Control", wrap=False), self.control)
        self.pairing.layout.insertRow(1, label("Unit of the tests", wrap=False), self.unit)
        listing = row((self.table, 1), column(self.up, self.down, None))
        self.setLayout(column((listing, 1), self.pairing.layout))
        session.results_changed.connect(self.invalidate)

    @property
    def _names(self) -> list[str]:
        project = self._session.project
        return project.in_order(one.condition for one in project.recordings)

    def redraw(self) -> None:
        project, names = self._session.project, self._names
        rows = []
        for name in names:
            own = [one for one in project.recordings if one.condition == name]
            rows.append((name, len(own), len({one.replicate for one in own} - {""})))
        self.table.show_table(
            pd.DataFrame(rows, columns=["Condition", "Cells", "Replicates"]), True
        )
        self.table.let_the_first_column_yield()
        has_control = bool(self._session.overview and self._session.overview.control)
        refill(self.control, ["None: compare all pairs", *names], int(has_control))
        self.unit.setCurrentIndex(UNITS.index(project.compare_by))
        self._picked(names.index(self._selected) if self._selected in names else 0)

    def _picked(self, place: int) -> None:
        names, first = self._names, int(self.control.currentIndex() > 0)  # A control stays first.
        self._selected = names[place] if names else ""
        self.table.pick(place)
        self.up.setEnabled(place > first)
        self.down.setEnabled(first <= place < len(names) - 1)

    def _move(self, step: int) -> None:
        names = self._names
        names.insert(names.index(self._selected) + step, names.pop(names.index(self._selected)))
        self._session.change(replace(self._session.project, order=tuple(names)))
        self._session.edited.emit()

    def _choose_control(self, index: int) -> None:
        self._session.set_settings(control=self.control.itemText(index) if index else None)


class ComparePage(Panel):
    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__()
        self._session = session
        self.hint = label("Give two files or more their conditions, under Files.")
        self.measure = combo([], "What to compare between the conditions", lambda _: self.redraw())
        self.state = combo([], "Of which state, or which switch", lambda _: self.redraw())
        self.view = PlotView(viewer)
        self.view.setMinimumHeight(170)
        self.tests = rich_tables.view("The difference with its 95% interval, and its test")
        choices = row((self.measure, 1), (self.state, 1))
        self.setLayout(column(self.hint, choices, (self.view, 100), self.tests, None))
        session.results_changed.connect(self.invalidate)

    def redraw(self) -> None:
        overview = self._session.overview
        means = overview.conditions if overview and overview.is_study else pd.DataFrame()
        self.hint.setVisible(means.empty)
        for widget in (self.measure, self.state, self.view, self.tests):
            widget.setVisible(not means.empty)
        if not overview or means.empty:
            return
        measures, titles = list(means["measure"].unique()), display.titles(overview)
        refill(self.measure, [titles[name] for name in measures])
        measure = measures[self.measure.currentIndex()]
        # Under the plot, the table has room for more tests than the brackets have.
        panels = panels_of(overview, of_the_conditions(overview, measure), _MOST_BRACKETS)
        refill(self.state, [plot.heading for plot in panels])
        self.view.show_plot(panels[self.state.currentIndex()])
        tests = display.comparisons(overview)
        is_shown = (tests["Measure"] == titles[measure]) & (
            tests["State"] == self.state.currentText()
        )
        self.tests.setText(
            rich_tables.comparisons(tests[is_shown].drop(columns=["Measure", "State"]))
        )
