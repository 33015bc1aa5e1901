"""The user's corrections to the selected track, with undo and redo."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.analysis.edits import Edits, StateRef
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions.region import Region
from napari_biadd.analysis.segments import changes_in
from napari_biadd.analysis.states import States
from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.gui.session import Session


class Corrections:
    def __init__(self, session: Session) -> None:
        self._session = session
        self.past: list[tuple[int, int, Edits]] = []
        self.future: list[tuple[int, int, Edits]] = []

    def forget(self) -> None:
        self.past, self.future = [], []

    def changepoints(self) -> Array:
        """Rows of the selected track."""
        recording = self._session.recording
        if not recording or not recording.result:
            return np.empty(0, int)
        return changes_in(recording.result.within(recording.tracks.rows(self._session.track)))

    def add(self) -> None:
        self._make(
            lambda r, table: r.edits.add_changepoint(table, self._session.row, self._last(r))
        )

    def remove(self) -> None:
        self._make(lambda r, table: r.edits.remove_changepoint(table, self._nearest(), _states(r)))

    def move(self, row: int, frame: float) -> None:
        def moved(recording: Recording, table: pd.DataFrame) -> Edits:
            rows = recording.tracks.rows(self._session.track)
            to = rows.start + int(np.abs(recording.tracks.frames[rows] - frame).argmin())
            return recording.edits.move_changepoint(
                table, row, to, self._last(recording), _states(recording)
            )

        self._make(moved)

    def set_state(self, state: int) -> None:
        def chosen(recording: Recording, table: pd.DataFrame) -> Edits:
            reference = StateRef.of(_states(recording), state)
            return recording.edits.set_state(table, self._session.row, reference)

        self._make(chosen)

    def toggle_track(self) -> None:
        self._make(lambda r, _: r.edits.toggle_track(self._session.track))

    def reset_track(self) -> None:
        self._make(lambda r, _: r.edits.reset_rows(r.tracks.rows(self._session.track)))

    def set_region(self, region: Region | None) -> None:
        if recording := self._session.recording:
            self._commit(replace(recording.edits, region=region))

    def undo(self) -> None:
        self._travel(self.past, self.future)

    def redo(self) -> None:
        self._travel(self.future, self.past)

    def _travel(
        self, source: list[tuple[int, int, Edits]], target: list[tuple[int, int, Edits]]
    ) -> None:
        if source:
            session, (index, track, edits) = self._session, source.pop()
            target.append((index, track, session.project.recordings[index].edits))
            if index != session.index:
                session.show_recording(index)
            session.select(track)
            session.set_edits(edits, index)

    def _make(self, change: Callable[[Recording, pd.DataFrame], Edits]) -> None:
        recording = self._session.recording
        try:
            if not recording or not recording.result:
                raise BiaddError("There is no result to correct yet.")
            self._commit(change(recording, recording.result.segments))
        except BiaddError as error:
            self._session.error.emit(error)

    def _commit(self, edits: Edits) -> None:
        session = self._session
        if session.recording and edits != session.recording.edits:
            self.past.append((session.index, session.track, session.recording.edits))
            self.future.clear()
            session.set_edits(edits)

    def _nearest(self) -> int:
        if not len(rows := self.changepoints()):
            raise BiaddError("This track has no changepoint.")
        return int(rows[np.abs(rows - self._session.row).argmin()])

    def _last(self, recording: Recording) -> int:
        return recording.tracks.rows(self._session.track).stop - 1


def _states(recording: Recording) -> States:
    assert recording.result
    return recording.result.states
