"""The sortable table of tracks, and the buttons that correct one."""

import numpy as np
from qtpy.QtWidgets import QMenu

from napari_biadd.data.arrays import Array
from napari_biadd.gui.corrections import Corrections
from napari_biadd.gui.session import Session
from napari_biadd.gui.tables import TableView
from napari_biadd.gui.widgets import Panel, button, column, row
from napari_biadd.results import display


class TracksPanel(Panel):
    def __init__(self, session: Session, corrections: Corrections) -> None:
        super().__init__()
        self._session, self._corrections = session, corrections
        self.table = TableView(
            "Click a heading to sort. Confidence is that of the track's least certain changepoint.",
            sortable=True,
        )
        self.table.row_picked.connect(session.select)
        add_tip = "Add a changepoint at the present frame. To move one, drag its line in the plot."
        self.add = button("Split", add_tip, corrections.add)
        self.remove = button(
            "Join", "Remove the changepoint nearest to the present frame", corrections.remove
        )
        self.state = button("State  ", "Choose the state of the segment at the present frame")
        self.state.setMenu(QMenu(self))
        self.exclude = button(
            "Exclude", "Leave this track out, or take it back", corrections.toggle_track
        )
        self.reset = button("Reset", "Remove this track's corrections", corrections.reset_track)
        self.undo = button("Undo", "Undo the last correction (Ctrl+Z)", corrections.undo)
        self.redo = button("Redo", "Redo it (Ctrl+Shift+Z)", corrections.redo)
        edits = self.add, self.remove, self.state, self.exclude, self.reset, self.undo, self.redo
        for widget in edits:
            widget.setMinimumWidth(12 + self.fontMetrics().horizontalAdvance(widget.text()))
        self.setLayout(column(row(*edits), (self.table, 1)))
        session.results_changed.connect(self.invalidate)
        session.selection_changed.connect(self._show_selection)
        session.edited.connect(self._show_selection)

    def order(self) -> Array:
        """The tracks as the table sorts them."""
        assert self._session.recording
        order, count = self.table.table.order, len(self._session.recording.tracks)
        return order if len(order) == count else np.arange(count)

    def redraw(self) -> None:
        if recording := self._session.recording:
            self.table.show_table(display.tracks(recording))
        menu = self.state.menu()
        menu.clear()
        for state, name in enumerate(self._session.project.labels):
            menu.addAction(name.replace("&", "&&"), lambda s=state: self._corrections.set_state(s))
        self._show_selection()

    def _show_selection(self) -> None:
        session, recording = self._session, self._session.recording
        self.table.pick(session.track)
        excluded = recording and session.track in recording.edits.excluded
        self.exclude.setText("Include" if excluded else "Exclude")
        self.undo.setEnabled(bool(self._corrections.past))
        self.redo.setEnabled(bool(self._corrections.future))
