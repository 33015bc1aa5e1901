"""What becomes of tracks once they are read: they replace the project, or join its study."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.project import Project
from napari_biadd.analysis.regions.objects import cells_of
from napari_biadd.analysis.regrouping import with_files, without_file
from napari_biadd.analysis.timing import with_timing
from napari_biadd.data.settings import DECLARED, Settings, settings_in
from napari_biadd.data.words import counted, some
from napari_biadd.gui import dialogs
from napari_biadd.gui.jobs import reported
from napari_biadd.gui.saving import Saving
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView

Intent = Literal["ask", "add", "replace"]
"""What becomes of a study that is open when more tracks come."""


class Intake(QObject):
    asked = Signal(str, object)
    """A question, and by their titles the ways to go on. Nothing changes until one is taken."""
    changed = Signal()
    """The project has other files."""

    def __init__(
        self, dock: QWidget, viewer: Any, session: Session, video: VideoView, saving: Saving
    ) -> None:
        super().__init__(session)
        self._dock, self._viewer, self._session = dock, viewer, session
        self._video, self._saving = video, saving
        saving.project_opened.connect(self.changed)

    def settings_for_new_data(self) -> Settings:
        """The present ones, less those that described the present data."""
        stale = {s.name: s.default for s in DECLARED.values() if s.of_one_data_set}
        return replace(self._session.settings, **stale if self._session.recording else {})

    def take(
        self,
        read: Project,
        then: Callable[[], None],
        columns: dict[str, str] | None = None,
        found_with: Settings | None = None,
        intent: Intent = "ask",
    ) -> None:
        """`then` is called once they are in. `columns` and `found_with` say how they were got."""

        def add() -> None:
            with reported("Adding the files", self._session.error.emit):
                self._regroup(with_files(self._session.project, read))
                then()

        def open_instead() -> None:
            self._replace(read, columns or {}, found_with)
            then()

        study = self._session.project
        if intent == "add":
            add()
        elif intent == "ask" and study.is_study:
            names = some([recording.name for recording in read.recordings], 2)
            question = f"A study of {counted(study.n_files, 'file')} is open. Add {names} to it?"
            instead = partial(self._saving.after_asking, open_instead)
            self.asked.emit(question, {"Add to the study": add, "Open in its place": instead})
        else:
            self._saving.after_asking(open_instead)

    def remove(self, index: int) -> None:
        recording = self._session.project.recordings[index]
        question = f"{recording.name} has corrections, which will be lost. Take it out?"
        if recording.edits == Edits() or dialogs.choose(self._dock, question, "Remove"):
            self._regroup(without_file(self._session.project, index))

    def split_into_cells(self) -> None:
        """See `cells_of`."""
        project = self._session.project
        is_corrected = any(one.edits.segments or one.edits.excluded for one in project.recordings)
        question = "Your corrections of the tracks will be lost. Go on?"
        if not is_corrected or dialogs.choose(self._dock, question, "Go on"):
            with reported("Splitting into cells", self._session.error.emit):
                cells = [c for one in project.recordings for c in cells_of(one, project.settings)]
                project = project.with_inputs(*project.all_inputs)
                self._regroup(replace(project, recordings=tuple(cells), model=None))

    def retime(self, index: int, quantity: str, text: str) -> None:
        """See `with_timing`."""
        with reported("Setting the time", self._session.error.emit):
            self._regroup(with_timing(self._session.project, index, quantity, text))

    def ask_about_video(
        self, name: str, attach: Callable[[], None], **others: Callable[[], None]
    ) -> None:
        """For one that may well not be that of the tracks on show."""
        session, index = self._session, self._session.index

        def show() -> None:
            if session.index != index:
                session.show_recording(index)
            attach()

        tracks = session.project.recordings[index].name
        question = f"Is {name} the video of {tracks}? If not, open its tracks."
        self.asked.emit(question, {"Yes, show it": show, **others})

    def _regroup(self, study: Project) -> None:
        self._session.load(study, is_regrouped=True)
        self.changed.emit()
        self._session.edited.emit()

    def _replace(self, read: Project, columns: dict[str, str], found_with: Settings | None) -> None:
        recordings = list(read.recordings)
        session, video, first = self._session, self._video, recordings[0]
        if video.next_layer in self._viewer.layers and not first.video:
            video.use_layer(video.next_layer, attach=False)
        video.next_layer = None
        # A video that is open belongs to the new tracks, unless it came with the old ones.
        is_waiting = video.layer is not None and not video.paired
        if len(recordings) == 1 and not first.video and is_waiting:
            tracks = first.tracks.told("video", video.calibration)
            recordings[0] = replace(first, tracks=tracks, video=video.path)
        elif first.video != video.path or not first.video:
            video.clear()
        video.paired = bool(recordings[0].video)
        unused = {setting.name: setting.default for setting in settings_in("tracking")}
        settings = found_with or replace(self.settings_for_new_data(), **unused)
        applied = session.project.applied
        project = replace(read, recordings=tuple(recordings), settings=settings, applied=applied)
        session.load(project.with_inputs(*session.project.inputs) if applied else project)
        self._saving.opened(None, columns, False)
