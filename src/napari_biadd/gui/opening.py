"""Open whatever the user gives: tracks, videos, folders, sample sheets, studies and layers."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer, Signal
from qtpy.QtWidgets import QWidget

from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.pooling import Model
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regrouping import with_files, without_file
from napari_biadd.data.arrays import Progress
from napari_biadd.data.errors import BiaddError, ColumnsUnclear, Preview
from napari_biadd.data.settings import DECLARED, Settings, settings_in
from napari_biadd.data.tracks import Tracks
from napari_biadd.data.words import counted, readable, some
from napari_biadd.gui import dialogs, layer_data
from napari_biadd.gui.jobs import reported
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.saving import Saving
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView
from napari_biadd.readers import TRACK_SUFFIXES
from napari_biadd.readers.video import VIDEO_SUFFIXES, is_video
from napari_biadd.run.sources import find_sources, inputs_of, with_video_calibration
from napari_biadd.storage import archive

_READING = "Reading"
Intent = Literal["ask", "add", "replace"]
"""What becomes of a study that is open when more tracks come."""


def _pattern(name: str, suffixes: Sequence[str]) -> str:
    return f"{name} ({' '.join(f'*{suffix}' for suffix in suffixes)})"


class Opening(QObject):
    videos_given = Signal(object, object)
    """Paths without tracks, and the videos in them. The user sees the spots before a long run."""
    asked = Signal(str, object)
    """A question, and by their titles the ways to go on. Nothing changes until one is taken."""
    regrouped = Signal()
    """Files were added to the study, or one was taken out."""

    def __init__(
        self, dock: QWidget, viewer: Any, session: Session, video: VideoView, saving: Saving
    ) -> None:
        super().__init__(session)
        self._dock, self._viewer, self._session = dock, viewer, session
        self._video, self._saving = video, saving
        self._arrivals = QTimer(self, singleShot=True, interval=0)
        self._arrivals.timeout.connect(self.adopt_layers)
        self._seen: list[int] = []
        self._read: tuple[Sequence[Path], dict[str, str]] = (), {}
        """The paths and the columns from which the present tracks came."""
        self._waiting_video: list[Path] = []
        """One that was asked about. It goes with the next tracks, unless the user has answered."""
        viewer.layers.events.inserted.connect(self._layer_inserted)

    def ask(self) -> None:
        suffixes = (*TRACK_SUFFIXES, *VIDEO_SUFFIXES, archive.SUFFIX)
        kinds = _pattern("Tracks, videos, studies", suffixes)
        self.open(dialogs.files_to_open(self._dock, "Open tracks and their video", kinds))

    def ask_more(self) -> None:
        kinds = _pattern("Tracks, videos, sample sheets", (*TRACK_SUFFIXES, *VIDEO_SUFFIXES))
        paths = dialogs.files_to_open(self._dock, "Add files to the study", kinds)
        if paths and self._session.recording:  # Videos are tracked as the study's own were.
            self.open_tracks(paths, {}, self._session.settings, intent="add")
        elif paths:
            self.open(paths)

    def remove(self, index: int) -> None:
        recording = self._session.project.recordings[index]
        question = f"{recording.name} has corrections, which will be lost. Take it out?"
        if recording.edits == Edits() or dialogs.choose(self._dock, question, "Remove"):
            self._regroup(without_file(self._session.project, index))

    def ask_folder(self) -> None:
        if folder := dialogs.folder(self._dock, "Open all the tracks in a folder"):
            self.open([folder])

    def ask_video(self) -> None:
        """For the tracks on show."""
        kinds = _pattern("Videos", VIDEO_SUFFIXES)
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
        studies = [path for path in paths if path.suffix.lower() == archive.SUFFIX]
        waiting, self._waiting_video = self._waiting_video, []
        if studies:
            self.open_study(studies[0])
        elif len(videos) < len(paths):
            self.open_tracks(
                [*paths, *(waiting if len(paths) == 1 and paths[0].is_file() else [])], {}
            )
        elif len(videos) > 1 or self._shows_found_tracks():
            self.videos_given.emit(videos, videos)
        elif self._has_other_video(videos[0]):
            self._waiting_video = videos
            self._ask_about_video(
                readable(videos[0].name),
                lambda: self._video.open(videos[0]),
                {"Find its tracks": lambda: self.videos_given.emit(videos, videos)},
            )
        else:
            self._video.open(videos[0])

    def _has_other_video(self, path: Path | None) -> bool:
        """Whether a video may well not be that of the tracks on show."""
        recording = self._session.recording
        if not recording or (path and recording.video == path):
            return False
        return self._session.project.is_study or bool(recording.video and recording.video.exists())

    def _ask_about_video(
        self, name: str, attach: Callable[[], None], others: dict[str, Callable[[], None]]
    ) -> None:
        def answered(action: Callable[[], None]) -> Callable[[], None]:
            def run() -> None:
                self._waiting_video = []
                action()

            return run

        assert self._session.recording
        ways = {"Yes, show it": attach, **others, "×": lambda: None}
        question = (
            f"Is {name} the video of {self._session.recording.name}? If not, open its tracks."
        )
        self.asked.emit(question, {title: answered(way) for title, way in ways.items()})

    def _shows_found_tracks(self) -> bool:
        """Then another video can't be theirs."""
        recording = self._session.recording
        found = recording and recording.tracks.tracking
        return bool(found and found.spot_width and self._video.layer is not None)

    def settings_for_new_data(self) -> Settings:
        """The present ones, less those that described the present data."""
        stale = {s.name: s.default for s in DECLARED.values() if s.of_one_data_set}
        return replace(self._session.settings, **stale if self._session.recording else {})

    def take(self, found: Project, settings: Settings) -> None:
        """Show tracks that were found in the video on show."""

        def then() -> None:
            self._video.paired = True

        self._video.paired, self._video.next_layer = False, None
        self._take_in(found, {}, then, settings)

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
        return self._read[0] or self._session.recording.inputs

    def open_study(self, path: Path, recovered: bool = False) -> None:
        def done(project: Project) -> None:
            def replace_project() -> None:
                self._video.clear()
                self._session.load(project)
                self._saving.opened(path, {}, recovered)

            self._saving.after_asking(replace_project)

        self._session.files.start(_READING, lambda _: archive.Archive(path).load(), done)

    def use_layer(self, layer: Any) -> None:
        if isinstance(layer, Image):
            self._video.use_layer(layer)
            return
        try:
            tracks = layer.metadata.get(layer_data.TRACKS_KEY) or layer_data.tracks_from_layer(
                layer
            )
        except BiaddError as error:
            self._session.error.emit(error)
            return

        def retire() -> None:
            if layer_data.TRACKS_KEY not in layer.metadata:
                layer.visible = False
            else:
                remove_layers(self._viewer, [layer])  # Our reader's, which our own replaces.

        name = tracks.name if tracks.path else layer.name
        self._take_in(Project((Recording(name, tracks),)), {}, retire)

    def adopt_layers(self) -> None:
        """Take up what File > Open or a drop on the canvas has added."""
        with reported("Opening the layer", self._session.error.emit):
            self._adopt_layers()

    def _adopt_layers(self) -> None:
        new = [layer for layer in self._viewer.layers if id(layer) not in self._seen]
        self._seen = [id(layer) for layer in self._viewer.layers]
        ours = [
            layer for layer in new if isinstance(layer.metadata.get(layer_data.TRACKS_KEY), Tracks)
        ]
        images = [x for x in new if isinstance(x, Image) and layer_data.OWNER_KEY not in x.metadata]
        if len(ours) > 1:
            self.open([layer.metadata[layer_data.TRACKS_KEY].path for layer in ours])
            remove_layers(self._viewer, ours)
            return
        is_given = images and images[0] is not self._video.layer
        if is_given and not ours and self._session.project.is_study:
            if layer_data.video_behind(images[0]) and images[0].source.path:  # Not our own.
                self._ask_about_video(images[0].name, lambda: self._video.use_layer(images[0]), {})
                self._video.next_layer = images[0]
        elif images and ours and self._session.project.is_study:
            self._video.next_layer = images[0]
        elif images and (self._video.layer is None or ours):
            self._video.use_layer(images[0], attach=not ours)
        elif images and layer_data.video_behind(images[0]) and images[0] is not self._video.layer:
            self._video.next_layer = images[0]
        if ours:
            self.use_layer(ours[0])

    def _layer_inserted(self, _: object) -> None:
        self._arrivals.start()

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
                self._read = (
                    (paths, columns) if found.n_files == self._session.project.n_files else ((), {})
                )

            self._take_in(found, columns, then, settings, intent)

        def failed(error: BiaddError) -> None:
            table = error.preview if isinstance(error, ColumnsUnclear) else None
            if table and len(table.names) < 4:
                table = None
            if error.unlinked:
                anew = self.settings_for_new_data()
                actions = {
                    "Link them": lambda: self.open_tracks(paths, columns, anew, True, intent)
                }
                if table:
                    actions["Choose columns…"] = lambda: self._pick(paths, table, intent).raise_()
                name = readable(next(p.name for p in paths if not is_video(p)))
                self.asked.emit(f"{name} has positions and frames, but no track ids.", actions)
            elif table:
                self._pick(paths, table, intent).rejected.connect(
                    lambda: self._session.error.emit(error)
                )
            else:
                self._session.error.emit(error)

        self._session.files.start(_READING, work, done, failed)

    def _take_in(
        self,
        read: Project,
        columns: dict[str, str],
        then: Callable[[], None],
        found_with: Settings | None = None,
        intent: Intent = "ask",
    ) -> None:
        def add() -> None:
            with reported("Adding the files", self._session.error.emit):
                self._regroup(with_files(self._session.project, read))
                then()

        def replace_study() -> None:
            self._replace(read, columns, then, found_with)

        study = self._session.project
        if intent == "add":
            add()
        elif intent == "ask" and study.is_study:
            names = some([recording.name for recording in read.recordings], 2)
            question = f"A study of {counted(study.n_files, 'file')} is open. Add {names} to it?"
            self.asked.emit(question, {"Add to the study": add, "Open in its place": replace_study})
        else:
            replace_study()

    def _regroup(self, study: Project) -> None:
        self._session.load(study, is_regrouped=True)
        self._read = (), {}
        self.regrouped.emit()
        self._session.edited.emit()

    def _replace(
        self,
        read: Project,
        columns: dict[str, str],
        then: Callable[[], None],
        found_with: Settings | None = None,
    ) -> None:
        def replace_project() -> None:
            recordings = list(read.recordings)
            session, video, first = self._session, self._video, recordings[0]
            if video.next_layer in self._viewer.layers and not first.video:
                video.use_layer(video.next_layer, attach=False)
            video.next_layer = None
            # A video that is open belongs to the new tracks, unless it came with the old ones.
            if (
                len(recordings) == 1
                and not first.video
                and video.layer is not None
                and not video.paired
            ):
                tracks = with_video_calibration(first.tracks, video.calibration)
                recordings[0] = replace(first, tracks=tracks, video=video.path)
            elif first.video != video.path or not first.video:
                video.clear()
            video.paired = bool(recordings[0].video)
            unused = {setting.name: setting.default for setting in settings_in("tracking")}
            settings = found_with or replace(self.settings_for_new_data(), **unused)
            applied = session.project.applied
            project = replace(
                read, recordings=tuple(recordings), settings=settings, applied=applied
            )
            session.load(project.with_inputs(*session.project.inputs) if applied else project)
            self._saving.opened(None, columns, False)
            self._read = (), {}
            then()

        self._saving.after_asking(replace_project)
