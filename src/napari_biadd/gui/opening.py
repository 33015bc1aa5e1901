"""Read whatever files the user gives: tracks, videos, folders, sample sheets and studies."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path

from qtpy.QtCore import QObject, Signal
from qtpy.QtWidgets import QWidget

from napari_biadd.analysis.model import Model
from napari_biadd.analysis.project import Project
from napari_biadd.data.arrays import Progress
from napari_biadd.data.errors import BiaddError, ColumnsUnclear, Preview
from napari_biadd.data.settings import Settings
from napari_biadd.data.words import readable
from napari_biadd.gui import dialogs
from napari_biadd.gui.intake import Intake, Intent
from napari_biadd.gui.saving import Saving
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView
from napari_biadd.io.masks import is_named_a_mask
from napari_biadd.io.tracks import TRACK_SUFFIXES
from napari_biadd.io.video import VIDEO_SUFFIXES, is_video
from napari_biadd.run.sources import find_sources, inputs_of
from napari_biadd.storage import archive

_READING = "Reading"


class Opening(QObject):
    videos_given = Signal(object, object)
    """Paths without tracks, and the videos in them. The user sees the spots before a long run."""
    mask_given = Signal(object)
    """Alone, for the tracks on show."""

    def __init__(
        self, dock: QWidget, session: Session, video: VideoView, saving: Saving, intake: Intake
    ) -> None:
        super().__init__(session)
        self._dock, self._session, self._video = dock, session, video
        self._saving, self.intake = saving, intake
        self._read: tuple[Sequence[Path], dict[str, str]] = (), {}
        """The paths and the columns from which the present tracks came, if all came at once."""
        self._waiting_video: list[Path] = []
        """One that was asked about. It goes with the next tracks, unless the user has answered."""
        intake.changed.connect(self._forget)

    def ask(self) -> None:
        suffixes = (*TRACK_SUFFIXES, *VIDEO_SUFFIXES, archive.SUFFIX)
        kinds = dialogs.pattern("Tracks, videos, studies", suffixes)
        self.open(dialogs.files_to_open(self._dock, "Open tracks and their video", kinds))

    def ask_more(self) -> None:
        kinds = dialogs.pattern("Tracks, videos, sample sheets", (*TRACK_SUFFIXES, *VIDEO_SUFFIXES))
        paths = dialogs.files_to_open(self._dock, "Add files to the study", kinds)
        if paths and self._session.recording:  # Videos are tracked as the study's own were.
            self.open_tracks(paths, {}, self._session.settings, intent="add")
        elif paths:
            self.open(paths)

    def ask_folder(self) -> None:
        if folder := dialogs.folder(self._dock, "Open all the tracks in a folder"):
            self.open([folder])

    def ask_video(self) -> None:
        """For the tracks on show."""
        kinds = dialogs.pattern("Videos", VIDEO_SUFFIXES)
        for path in dialogs.files_to_open(self._dock, "Open the video", kinds)[:1]:
            self._video.open(path)

    def ask_model(self) -> None:
        for path in dialogs.files_to_open(self._dock, "Apply a model", "Models (*.json *.biadd)")[
            :1
        ]:
            self.open_model(path)

    def open_model(self, path: Path) -> None:
        def done(model: Model) -> None:
            self.apply_model(model, path)

        self._session.files.start(_READING, lambda _: archive.load_model(path), done)

    def apply_model(self, model: Model | None, *source: Path) -> None:
        self._session.change(replace(self._session.project, applied=model).with_inputs(*source))
        self._session.settings_changed.emit()

    def open(self, paths: Sequence[Path]) -> None:
        if not paths:
            return
        videos = [path for path in paths if is_video(path)]
        studies = [path for path in paths if archive.is_study(path)]
        waiting, self._waiting_video = self._waiting_video, []
        if studies:
            self.open_study(studies[0])
        elif len(paths) == 1 and is_named_a_mask(paths[0]) and self._session.recording:
            self.mask_given.emit(paths[0])
        elif len(videos) < len(paths):
            is_one_file = len(paths) == 1 and paths[0].is_file()
            self.open_tracks([*paths, *waiting] if is_one_file else paths, {})
        elif len(videos) > 1 or self._shows_found_tracks():
            self.videos_given.emit(videos, videos)
        elif self._has_other_video(videos[0]):
            self._ask_about_video(videos[0])
        else:
            self._video.open(videos[0])

    def _has_other_video(self, path: Path) -> bool:
        """Whether a video may well not be that of the tracks on show."""
        recording = self._session.recording
        if not recording or recording.video == path:
            return False
        return self._session.project.is_study or bool(recording.video and recording.video.exists())

    def _ask_about_video(self, path: Path) -> None:
        def answered(action: Callable[[], None]) -> Callable[[], None]:
            def run() -> None:
                self._waiting_video = []
                action()

            return run

        self._waiting_video = [path]
        others = {
            "Find its tracks": lambda: self.videos_given.emit([path], [path]),
            "×": lambda: None,
        }
        self.intake.ask_about_video(
            readable(path.name),
            answered(lambda: self._video.open(path)),
            **{title: answered(action) for title, action in others.items()},
        )

    def _forget(self) -> None:
        self._read, self._waiting_video = ((), {}), []

    def _shows_found_tracks(self) -> bool:
        """Then another video can't be theirs."""
        recording = self._session.recording
        found = recording and recording.tracks.tracking
        return bool(found and found.spot_width and self._video.layer is not None)

    def take(self, found: Project, settings: Settings) -> None:
        """Show tracks that were found in the video on show."""

        def then() -> None:
            self._video.paired = True

        self._video.paired, self._video.next_layer = False, None
        self.intake.take(found, then, found_with=settings)

    @property
    def can_read_again(self) -> bool:
        recording = self._session.recording
        is_as_read = bool(self._read[0]) or not self._session.project.is_study
        return bool(
            recording and recording.tracks.path and not recording.tracks.tracking and is_as_read
        )

    def read_again(self, columns: dict[str, str]) -> None:
        self.open_tracks(self._sources(), self._read[1] | columns, intent="replace")

    def check_columns(self, table: Preview) -> None:
        self._pick(self._sources(), table, "replace")

    def _sources(self) -> Sequence[Path]:
        """What was opened, or else the file behind a layer."""
        assert self._session.recording
        recording = self._session.recording
        return self._read[0] or [path for path in (recording.tracks.path, recording.video) if path]

    def open_study(self, path: Path, recovered: bool = False) -> None:
        def done(project: Project) -> None:
            def replace_project() -> None:
                self._video.clear()
                self._session.load(project)
                self._saving.opened(path, {}, recovered)

            self._saving.after_asking(replace_project)

        self._session.files.start(_READING, lambda _: archive.Archive(path).load(), done)

    def _pick(self, paths: Sequence[Path], table: Preview, intent: Intent) -> dialogs.ColumnPicker:
        name = next(path.name for path in paths if not is_video(path))
        picker = dialogs.ColumnPicker(self._dock, name, table)
        picker.accepted.connect(lambda: self.open_tracks(paths, picker.columns, intent=intent))
        picker.open()
        return picker

    def open_tracks(
        self,
        paths: Sequence[Path],
        columns: dict[str, str],
        settings: Settings | None = None,
        link: bool = False,
        intent: Intent = "ask",
    ) -> None:
        """With `settings`, videos are tracked. With `link` too, tables are linked anew."""

        def work(progress: Progress) -> Project | list[Path]:
            sources, remarks = find_sources(paths, columns)
            if not settings and (videos := [one.path for one in sources if one.is_video]):
                return videos
            recordings, errors = [], []
            for done, source in enumerate(sources):
                place = f"File {done + 1} of {len(sources)}. " * (len(sources) > 1)

                def report(stage: str, share: float, place: str = place) -> None:
                    progress(place + stage, share)

                progress("Reading the tracks", done / len(sources))
                try:
                    recordings.append(replace(source, link=link).load(settings, report))
                except BiaddError as error:
                    errors.append(error)
            if not recordings:
                raise errors[0]
            failures = tuple(map(str, errors))
            read = Project(tuple(recordings), failures=failures, remarks=remarks)
            return read.with_inputs(*inputs_of(sources))

        def done(found: Project | list[Path]) -> None:
            if isinstance(found, list):
                self.videos_given.emit(paths, found)
                return

            def then() -> None:
                if found.n_files == self._session.project.n_files:
                    self._read = paths, columns

            self.intake.take(found, then, columns, settings, intent)

        def failed(error: BiaddError) -> None:
            table = error.preview if isinstance(error, ColumnsUnclear) else None
            if table and len(table.names) < 4:
                table = None
            if error.unlinked:
                anew = self.intake.settings_for_new_data()
                actions = {
                    "Link them": lambda: self.open_tracks(paths, columns, anew, True, intent)
                }
                if table:
                    actions["Choose columns…"] = lambda: self._pick(paths, table, intent).raise_()
                name = readable(next(p.name for p in paths if not is_video(p)))
                self.intake.asked.emit(
                    f"{name} has positions and frames, but no track ids.", actions
                )
            elif table:
                self._pick(paths, table, intent).rejected.connect(
                    lambda: self._session.error.emit(error)
                )
            else:
                self._session.error.emit(error)

        self._session.files.start(_READING, work, done, failed)
