"""The one owner of what the dock shows: the project, the selection and the colouring."""

from collections.abc import Callable, Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.inspection import track_signal
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regions.masking import following
from napari_biadd.data.arrays import Progress
from napari_biadd.data.compiled import announcing_compilation
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.gui.jobs import Jobs
from napari_biadd.gui.look_ahead import LookAhead
from napari_biadd.gui.tried_fits import FitKey, Tried, TriedFits, fit_key, ready_to_show
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.colouring import Colouring

_ANALYSING = "Analysing"


class Session(QObject):
    """`project` holds what the user asked for, with the latest results that have arrived."""

    recording_changed = Signal()
    """Other tracks are shown, or the same ones in another place."""
    settings_changed = Signal()
    results_changed = Signal()
    selection_changed = Signal()
    row_chosen = Signal(int)
    """The viewer should show this point."""
    frame_changed = Signal()
    colouring_changed = Signal()
    edited = Signal()
    """The user changed something that only a saved study keeps."""
    message = Signal(str)
    error = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.project = Project()
        self.overview: Overview | None = None
        self.colouring = Colouring()
        self.index = self.track = self.frame = 0
        self.signal_ready = False
        """Whether the kernels of the signal are compiled, so that plotting it is instant."""
        self.analysis, self.files = Jobs(self), Jobs(self)
        self.files.failed.connect(self.error)
        self.analysis.failed.connect(self.error)
        self._engine = Engine()
        self._shown: Project | None = None
        self.fitted: FitKey | None = None
        """That of the results on show."""
        self._waiting: list[Callable[[], None]] = []
        self.tried = TriedFits()
        self._ahead = LookAhead(self.analysis, self._engine, self.tried)

    @property
    def recording(self) -> Recording | None:
        return self.project.recordings[self.index] if self.project.recordings else None

    @property
    def settings(self) -> Settings:
        return self.project.settings

    @property
    def busy(self) -> bool:
        return self.analysis.busy or self.files.busy

    @property
    def stale(self) -> bool:
        """Whether the results, if there are any, are not those that the controls ask for."""
        return bool(self.recording) and fit_key(self.project) != self.fitted

    @property
    def threshold(self) -> float:
        """λ as a number."""
        chosen, model = self.project.settings.lambda_, self.project.model
        automatic = model.states.threshold if model else Settings().lambda_
        return float(automatic if chosen == "auto" else chosen)

    @property
    def row(self) -> int:
        """The selected track's point nearest to the viewer's frame."""
        assert self.recording
        tracks = self.recording.tracks
        rows = tracks.rows(self.track)
        return rows.start + int(np.abs(tracks.frames[rows] - self.frame).argmin())

    def load(self, project: Project, is_regrouped: bool = False) -> None:
        """Show another project. Its results, if it has any, are shown as they are.

        One that `is_regrouped` is this one with more or fewer files, whose steps are at hand.
        """
        self.analysis.cancel()
        self.project, self.overview = project, None
        self._engine = self._engine if is_regrouped else Engine()
        self._shown, self.fitted, self._waiting = None, None, []
        self.colouring, self.tried = self._plain_colouring(), TriedFits()
        self._ahead = LookAhead(self.analysis, self._engine, self.tried)
        self.show_recording(min(self.index, len(project.recordings) - 1) if is_regrouped else 0)
        self.settings_changed.emit()
        engine = self._engine

        def warm_up(progress: Progress) -> None:
            with announcing_compilation(progress):
                track_signal(project.recordings[0].tracks, 0, project.settings, None)

        self.analysis.start("Preparing", warm_up, self._signal_is_ready, self._failed)
        if project.model and all(recording.result for recording in project.recordings):
            self._shown, self.fitted = project, fit_key(project)
            self._update()
            self.analysis.start(
                "Getting ready for corrections",
                lambda _: engine.prepare(project),
                id,
                self.error.emit,
            )
        else:
            self._update()

    def show_recording(self, index: int) -> None:
        self.index = index
        assert self.recording
        self.track = int(self.recording.tracks.lengths.argmax())
        self.colouring = replace(self.colouring, highlighted=None)
        self.recording_changed.emit()
        self.results_changed.emit()
        self.selection_changed.emit()

    def select(self, track: int, row: int | None = None) -> None:
        """Select a track, and bring the viewer to the given point or to the nearest in time."""
        if self.recording:
            changed, self.track = track != self.track, track
            if changed:
                self.selection_changed.emit()
            self.row_chosen.emit(self.row if row is None else row)

    def set_frame(self, frame: int) -> None:
        self.frame = frame
        self.frame_changed.emit()

    def set_colouring(self, **changes: Any) -> None:
        self.colouring = replace(self.colouring, **changes)
        self.colouring_changed.emit()

    def set_settings(self, **changes: Any) -> None:
        try:
            self.change(replace(self.project, settings=replace(self.project.settings, **changes)))
        except BiaddError as error:
            self.error.emit(error)
        self.settings_changed.emit()

    def return_to(self, tried: Tried) -> None:
        settings = replace(tried.key.settings, **self.settings.after_the_fit)
        self.change(replace(self.project, settings=settings, applied=tried.key.applied))
        self.settings_changed.emit()

    def set_edits(self, edits: Edits, index: int | None = None) -> None:
        self.change(
            self.project.with_recording(self.index if index is None else index, edits=edits)
        )
        self.edited.emit()

    def change(self, project: Project) -> None:
        """Take a changed project, and bring its results up to date."""
        before, self.project = self.project, following(project, self.project)
        if self.recording:
            old = before.recordings[self.index]
            if before.alignment_of(old) != self.project.alignment_of(self.recording):
                self.recording_changed.emit()
            self._update()

    def when_ready(self, action: Callable[[], None]) -> None:
        """Run the action once the results match the controls."""
        if not self.recording:
            self.error.emit(BiaddError("Open some tracks first."))
            return
        self._waiting.append(action)
        self._update()

    def resume(self) -> None:
        """Start again the analysis that was cancelled, or that failed."""
        self._update()

    def cancel(self) -> None:
        self.files.cancel()
        if self.analysis.busy:
            self.analysis.cancel()
            self._fall_back()
        self.message.emit("Cancelled.")

    def _update(self) -> None:
        """First the quick part, corrections and names, then a new analysis if one is due."""
        project, engine, shown = self.project, self._engine, self._shown
        behind = any(r.result and r.result.corrected != r.edits for r in project.recordings)
        if (
            shown
            and self.fitted
            and (behind or not self.overview or _labels(shown) != _labels(project))
        ):
            settings = replace(shown.settings, **project.settings.after_the_fit)
            quick = replace(project, settings=settings, applied=shown.applied)
            self._start(lambda _: engine.correct(quick), self.fitted)
        elif self.stale and (known := self._ahead.result_for(fit_key(project))):
            self.analysis.cancel(_ANALYSING)
            self._adopt(known, fit_key(project))
        elif self.stale:
            self._start(lambda progress: engine.analyse(project, progress), fit_key(project))
        else:
            self.analysis.cancel(_ANALYSING)
            while self._waiting:
                self._waiting.pop(0)()
            if shown and project is self.project:
                self._ahead.start(project)

    def _start(self, compute: Callable[[Progress], Project], key: FitKey) -> None:
        def work(progress: Progress) -> Overview:
            return ready_to_show(compute(progress))

        self.analysis.start(_ANALYSING, work, lambda found: self._adopt(found, key), self._failed)

    def _adopt(self, overview: Overview, key: FitKey) -> None:
        fresh, project = overview.project, self.project
        for index, recording in enumerate(fresh.recordings):
            project = project.with_recording(index, result=recording.result)
        if fresh.k != project.k:
            self.colouring = self._plain_colouring()
        self.project = replace(project, model=fresh.model)
        self.overview, self._shown, self.fitted = overview, fresh, key
        self.tried.keep(key, overview)
        self.signal_ready = True
        self.results_changed.emit()
        self._update()

    def _plain_colouring(self) -> Colouring:
        """With no state hidden and no segment highlighted, as those are about to change."""
        return replace(self.colouring, hidden=frozenset(), highlighted=None)

    def _signal_is_ready(self, _: None) -> None:
        self.signal_ready = True
        self.selection_changed.emit()

    def _failed(self, error: BiaddError) -> None:
        self._fall_back()
        self.error.emit(error)

    def _fall_back(self) -> None:
        """Put the controls back to the results on show, so that the two never disagree."""
        self._waiting = []
        if not (shown := self._shown):
            return
        before = self.project
        project = replace(before, settings=shown.settings, applied=shown.applied)
        for index, (now, then) in enumerate(zip(before.recordings, shown.recordings, strict=True)):
            edits = replace(then.edits, segments=now.edits.segments)
            project = project.with_recording(index, edits=edits)
        self.project = replace(project, compare_by=shown.compare_by)
        self.settings_changed.emit()
        if before.settings != project.settings:
            self.recording_changed.emit()


def _labels(project: Project) -> Hashable:
    groups = [(one.condition, one.replicate, one.cell) for one in project.recordings]
    compared = project.compare_by, project.order, *project.settings.after_the_fit.values()
    return project.styles, *compared, *groups
