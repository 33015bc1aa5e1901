"""Take up layers: those that File > Open or a drop has added, and those that the user chooses."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from napari.layers import Image
from qtpy.QtCore import QObject, QTimer

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import Tracks
from napari_biadd.gui import layer_data
from napari_biadd.gui.intake import Intake
from napari_biadd.gui.jobs import reported
from napari_biadd.gui.layer_data import OWNER_KEY, TRACKS_KEY
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView


class Arrivals(QObject):
    def __init__(
        self,
        viewer: Any,
        session: Session,
        video: VideoView,
        intake: Intake,
        open_files: Callable[[Sequence[Path]], None],
    ) -> None:
        super().__init__(session)
        self._viewer, self._session, self._video = viewer, session, video
        self._intake, self._open_files = intake, open_files
        self._seen: list[int] = []
        self._soon = QTimer(self, singleShot=True, interval=0)  # Layers that come together.
        self._soon.timeout.connect(self._adopt)
        viewer.layers.events.inserted.connect(self._layer_inserted)
        self._soon.start()

    def use_layer(self, layer: Any) -> None:
        if isinstance(layer, Image):
            self._video.use_layer(layer)
            return
        try:
            tracks = layer.metadata.get(TRACKS_KEY) or layer_data.tracks_from_layer(layer)
        except BiaddError as error:
            self._session.error.emit(error)
            return

        def retire() -> None:
            if TRACKS_KEY not in layer.metadata:
                layer.visible = False
            else:
                remove_layers(self._viewer, [layer])  # Our reader's, which our own replaces.

        name = tracks.name if tracks.path else layer.name
        self._intake.take(Project((Recording(name, tracks),)), retire)

    def _layer_inserted(self, _: object) -> None:
        self._soon.start()

    def _adopt(self) -> None:
        new = [layer for layer in self._viewer.layers if id(layer) not in self._seen]
        self._seen = [id(layer) for layer in self._viewer.layers]
        ours = [layer for layer in new if isinstance(layer.metadata.get(TRACKS_KEY), Tracks)]
        images = [x for x in new if isinstance(x, Image) and OWNER_KEY not in x.metadata]
        with reported("Opening the layer", self._session.error.emit):
            if len(ours) > 1:
                self._open_files([layer.metadata[TRACKS_KEY].path for layer in ours])
                remove_layers(self._viewer, ours)
                return
            if images and images[0] is not self._video.layer:
                self._adopt_image(images[0], has_tracks=bool(ours))
            if ours:
                self.use_layer(ours[0])

    def _adopt_image(self, image: Any, has_tracks: bool) -> None:
        video, is_study = self._video, self._session.project.is_study
        if not is_study and (video.layer is None or has_tracks):
            video.use_layer(image, attach=not has_tracks)
        elif layer_data.video_behind(image):
            video.next_layer = image
            if is_study and not has_tracks:
                self._intake.ask_about_video(image.name, lambda: video.use_layer(image))
