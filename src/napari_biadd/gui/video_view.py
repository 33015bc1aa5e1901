"""The video under the tracks: our own lazy layers, or any Image layer."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from qtpy.QtCore import QObject, Signal

from napari_biadd.analysis.overlay_check import Verdict, check_overlay
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.units import Acquisition
from napari_biadd.gui import layer_data
from napari_biadd.gui.geometry import geometry_of
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.session import Session
from napari_biadd.io.video import open_video
from napari_biadd.io.video.stack import Video, split_channels

if TYPE_CHECKING:
    from napari_biadd.tracking.frames import Frames

_OPENING, _CHECKING = "Opening the video", "Checking the overlay"


class VideoView(QObject):
    changed = Signal()
    judged = Signal(object)
    missing = Signal(object)

    def __init__(self, viewer: Any, session: Session) -> None:
        super().__init__(session)
        self._viewer, self._session = viewer, session
        self.layer: Any = None
        self.paired = False
        """Whether the video came with the present tracks, and so won't serve the next ones."""
        self.next_layer: Any = None
        """A video that was opened beside the present one, and waits for its tracks."""
        self._video: Video | None = None
        self._own: list[Any] = []
        session.recording_changed.connect(self.show_that_of_the_tracks)
        viewer.layers.events.removed.connect(self._removed)

    @property
    def path(self) -> Path | None:
        return self._video.path if self._video else None

    @property
    def array(self) -> Any:
        return None if self.layer is None else layer_data.image_array(self.layer)

    @property
    def calibration(self) -> Acquisition:
        if self._video:
            return self._video.calibration
        return Acquisition() if self.layer is None else layer_data.layer_calibration(self.layer)

    @property
    def slice_spacing(self) -> float | None:
        """µm between planes."""
        if self._video or self.layer is None or not self.calibration.pixel_size:
            return self._video.slice_spacing if self._video else None
        return float(self.layer.scale[-3] / self.layer.scale[-1] * self.calibration.pixel_size)

    @property
    def name(self) -> str:
        return self.path.name if self.path else self.layer.name if self.layer else "a video"

    @property
    def page(self) -> int:
        """The frame on show, from 0."""
        return max(0, round(self.layer.world_to_data(self._viewer.dims.point)[0]))

    @property
    def channels(self) -> list[Any]:
        """The pixels of each channel or colour, with time first."""
        layers = self._own or [self.layer] * (self.layer is not None)
        if self._video and len(layers) == 1 and layers[0].ndim > 3:  # Its file names the axes.
            return list(self._video.channels)
        return [channel for layer in layers for channel in layer_data.channels_of(layer)]

    def frames(self, settings: Settings) -> "Frames":
        """The channel that the settings choose, for the tracker."""
        from napari_biadd.tracking.frames import Frames, chosen_channel

        channels, video = self.channels, self._video
        if not channels:
            raise BiaddError("Open a video first, or choose it under Use layer.")
        if video and len(video.channels) == len(channels):
            return Frames.of_video(replace(video, channels=channels), settings)
        pixels = chosen_channel(channels, settings.channel, self.name)
        return Frames(pixels, self.name, self.calibration)

    def show_channel(self, number: int | None) -> None:
        if number and len(self._own) > 1:
            for place, layer in enumerate(self._own, start=1):
                layer.visible = place == number

    def open(self, path: Path, then: Callable[[], None] | None = None) -> None:
        """With `then`, it is not taken for the video of the present tracks."""

        def work(_: object) -> tuple[Video, list[layer_data.LayerData]]:
            video = open_video(path)
            return video, layer_data.video_layers(video)

        self._session.files.start(
            _OPENING, work, lambda found: self._show(found[0], found[1], then)
        )

    def use_layer(self, layer: Any, attach: bool = True) -> None:
        """Without `attach`, the layer waits for tracks that are about to be loaded."""
        if layer is self.layer:
            return
        if layer not in self._own:
            self.clear()
        self._video, layer.visible = layer_data.video_behind(layer), True
        if ours := layer.metadata.get(layer_data.VIDEO_KEY):  # As from the sample.
            self._own = [
                x for x in self._viewer.layers if x.metadata.get(layer_data.VIDEO_KEY) is ours
            ]
        if layer.ndim > 4:  # Tracks can have four axes at most, so show each channel on its own.
            axes = ("Q" * layer.ndim + "TCZYX")[-layer.ndim :]
            channels = split_channels(self._lazy(layer), axes)
            kept = [0, *range(1 - channels[0].ndim, 0)]
            geometry = geometry_of(layer, kept, len(kept))
            self._own = [
                self._viewer.add_image(c, name=f"{layer.name} view", rgb=False, **geometry)
                for c in channels
            ]
            layer.visible, layer = False, self._own[0]
        self.layer, self.paired = layer, False
        if not self._video and (note := layer_data.assumed_unit(layer)):
            self._session.message.emit(note)
        if attach:
            self._attach(layer)

    def clear(self) -> None:
        if self.layer is not None and self.layer not in self._own:
            self.layer.visible = False  # It is the user's, but would hide the next one.
        own, self._own, self.layer, self._video = self._own, [], None, None
        remove_layers(self._viewer, own)

    def check(self) -> None:
        session, video = self._session, self.array
        session.files.cancel(_CHECKING)
        self.judged.emit(Verdict())
        if session.recording and video is not None:
            facts = session.recording.tracks, session.project.alignment_of(session.recording)
            size = self.calibration.pixel_size
            session.files.start(
                _CHECKING, partial(check_overlay, video, *facts, size), self.judged.emit
            )

    @staticmethod
    def _lazy(layer: Any) -> Any:
        import dask.array as da

        return da.asarray(layer_data.image_array(layer))

    def _show(
        self, video: Video, layers: list[layer_data.LayerData], then: Callable[[], None] | None
    ) -> None:
        self.clear()
        self._video = video
        self._own = [self._viewer.add_image(data, **options) for data, options, _ in layers]
        for place, layer in enumerate(self._own):
            self._viewer.layers.move(self._viewer.layers.index(layer), place)
        if video.warnings:
            self._session.message.emit(" ".join(video.warnings))
        if then:
            self.layer, self.paired = self._own[0], False
            then()
        else:
            self._attach(self._own[0])

    def _attach(self, layer: Any) -> None:
        self.layer, session = layer, self._session
        recording = session.recording
        known = bool(recording and self.path and recording.video == self.path)
        self.paired = known
        if recording and not known:
            tracks = recording.tracks.told("video", self.calibration)
            # Equal tracks keep their identity, and with it their results.
            tracks = (
                recording.tracks if tracks.calibration == recording.tracks.calibration else tracks
            )
            project = session.project.with_recording(session.index, video=self.path, tracks=tracks)
            session.change(project)
        self.changed.emit()
        self.check()

    def show_that_of_the_tracks(self) -> None:
        recording = self._session.recording
        wanted = recording.video if recording else None
        if recording and wanted != self.path:
            self._session.files.cancel(_OPENING)
            self.clear()
            if wanted and wanted.exists():
                self.open(wanted)
            elif wanted:
                self.missing.emit(wanted)
        self.check()

    def _removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer, self._video = None, None
            self._session.files.cancel(_CHECKING)
