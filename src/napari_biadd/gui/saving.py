"""Everything that the dock writes, and the care that no correction is lost."""

import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QApplication, QWidget

from napari_biadd.analysis.project import Project
from napari_biadd.data.arrays import Progress
from napari_biadd.data.errors import BiaddError, NotOurs
from napari_biadd.data.settings import FIGURE_FORMATS
from napari_biadd.gui import dialogs
from napari_biadd.gui.recovery import Recovery
from napari_biadd.gui.session import Session
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.gui.video_view import VideoView
from napari_biadd.io.writing.files import check_ahead, replacing
from napari_biadd.results.plots.marks import Plot
from napari_biadd.results.plots.overlay import MOVIE_FORMATS, overlay_of, save_overlay
from napari_biadd.results.plots.static import save_figure
from napari_biadd.run.export import export
from napari_biadd.run.outputs import EarlierResults
from napari_biadd.run.repeat import command_line, needs_saving
from napari_biadd.storage.archive import save_project


class Saving(QObject):
    project_opened = Signal()
    refused = Signal(str, object)
    """Why a file that isn't ours was left as it is, and the action that replaces it after all."""
    put_aside = Signal(str)
    """Where an export has moved the earlier results that the user had edited."""

    def __init__(
        self, dock: QWidget, session: Session, video: VideoView, layers: TrackLayers
    ) -> None:
        super().__init__(session)
        self._dock, self._session, self._video, self._layers = dock, session, video, layers
        self.recovery = Recovery(session.error.emit)
        self.unsaved = False
        self._edits = 0
        self._path: Path | None = None
        self._columns: dict[str, str] = {}
        session.edited.connect(self._edited)

    def opened(self, path: Path | None, columns: dict[str, str], recovered: bool) -> None:
        self._path, self._columns, self.unsaved = None if recovered else path, columns, False
        self.recovery.discard()
        if recovered and path:
            self._edited()
            self.recovery.take_over(path)
        self.project_opened.emit()

    def after_asking(self, action: Callable[[], None]) -> None:
        """Run an action that replaces the project, once unsaved corrections are dealt with."""
        question = "Your changes aren't saved. Save them first?"
        answer = (
            dialogs.choose(self._dock, question, "Save", "Discard") if self.unsaved else "Discard"
        )
        if answer == "Save":
            self.save_study(action)
        elif answer == "Discard":
            action()

    def export(self) -> None:
        if not self._has_tracks() or not (
            folder := dialogs.folder(self._dock, "Export to a folder")
        ):
            return
        question = f"{folder.name} holds earlier results. Replace them?"

        kept: list[str] = []

        def write(project: Project, progress: Progress, overwrite: bool) -> None:
            export(project, folder, progress, overwrite=overwrite, tell=kept.append)

        if not EarlierResults(folder).names or dialogs.choose(self._dock, question, "Replace"):
            self._write(folder, write, lambda: self.put_aside.emit(*kept) if kept else None)

    def save_study(self, then: Callable[[], None] | None = None) -> None:
        if not self._has_tracks():
            return
        start = self._path.with_suffix("") if self._path else self._suggestion("study")
        if not (path := dialogs.file_to_save(self._dock, "Save the study", start, ("biadd",))):
            return
        edits = self._edits

        def saved() -> None:
            self._path = path
            if edits == self._edits:
                self.unsaved = False
                self.recovery.discard()
            if then:
                then()

        def write(project: Project, _: Progress, overwrite: bool) -> None:
            save_project(project, path, overwrite, by_hand=True)

        self._write(path, write, saved, overwrite=path == self._path)

    def copy_command(self) -> None:
        def copy(saved: Path | None) -> None:
            line = command_line(self._session.project, saved, self._columns)
            QApplication.clipboard().setText(line)
            self._session.message.emit(f"Copied: {line}")

        if not self._has_tracks():
            return
        question = "A command can repeat this only from a saved study. Save it now?"
        if not needs_saving(self._session.project) and not self._path:
            copy(None)
        elif dialogs.choose(self._dock, question, "Save"):
            self.save_study(lambda: copy(self._path))

    def save_plot(self, plot: Plot) -> None:
        if path := dialogs.file_to_save(
            self._dock, "Save the plot", self._suggestion(plot.title), FIGURE_FORMATS
        ):
            self._draw(path, lambda file, *_: save_figure(plot, file))

    def save_overlay(self, movie: bool) -> None:
        session, endings = self._session, MOVIE_FORMATS if movie else FIGURE_FORMATS[::-1]
        if not self._has_tracks():
            return
        if not (
            path := dialogs.file_to_save(
                self._dock, "Save the overlay", self._suggestion("overlay"), endings
            )
        ):
            return
        video, image, tracks = (
            self._video.array,
            self._video.layer,
            self._layers.layers.get("tracks"),
        )
        contrast = None if image is None else tuple(image.contrast_limits)
        tail = tracks.tail_length if tracks is not None and (movie or image is not None) else None
        index, frame, colouring = session.index, session.frame, session.colouring

        def draw(file: Path, project: Project, progress: Progress) -> None:
            recording = project.recordings[index]
            overlay = overlay_of(project, recording, video, colouring)
            page = frame - project.alignment_of(recording).first_frame
            save_overlay(replace(overlay, contrast=contrast, tail=tail), file, page, progress)

        self._draw(path, draw)

    def _draw(self, path: Path, draw: Callable[[Path, Project, Progress], None]) -> None:
        def write(project: Project, progress: Progress, overwrite: bool) -> None:
            check_ahead(path, project.all_inputs, overwrite)
            with replacing(path, project.all_inputs, overwrite) as temporary:
                draw(temporary, project, progress)

        self._write(path, write)

    def _write(
        self,
        path: Path,
        write: Callable[[Project, Progress, bool], object],
        then: Callable[[], None] | None = None,
        overwrite: bool = False,
    ) -> None:
        """Write in the background, once the results have caught up with the controls."""
        session = self._session

        def done(_: object) -> None:
            session.message.emit(f"Wrote {path}")
            if then:
                then()

        def failed(error: BiaddError) -> None:
            if isinstance(error, NotOurs):
                self.refused.emit(str(error), lambda: self._write(path, write, then, True))
            else:
                session.error.emit(error)

        def start() -> None:
            project = session.project
            session.files.start(
                f"Writing {path}",
                lambda progress: write(project, progress, overwrite),
                done,
                failed,
            )

        session.when_ready(start)

    def _has_tracks(self) -> bool:
        if not self._session.recording:
            self._session.message.emit("Open some tracks first.")
        return self._session.recording is not None

    def _suggestion(self, what: str) -> Path:
        recording = self._session.recording
        assert recording
        folder = recording.tracks.path.parent if recording.tracks.path else Path.home()
        return folder / re.sub(r"\W+", "_", f"{Path(recording.name).stem} {what}".lower())

    def _edited(self) -> None:
        self.unsaved, self._edits = True, self._edits + 1
        self.recovery.keep(self._session.project)
