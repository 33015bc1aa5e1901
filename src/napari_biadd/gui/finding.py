"""Find tracks from the dock: the choices so far, the spots of the frame on show, and the run."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from qtpy.QtCore import QObject, Signal

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import Mask, Progress
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings, settings_in
from napari_biadd.gui.geometry import geometry_of
from napari_biadd.gui.layer_data import OWNER_KEY
from napari_biadd.gui.new_layers import spots_layer
from napari_biadd.gui.opening import Opening
from napari_biadd.gui.regions import mask_from_layer
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView

_LOOKING, _PREVIEWING, _FINDING = "Looking at the video", "Finding the spots", "Finding the tracks"
_RING = 6.0
"""The diameter of the ring around a spot, in spot widths: clear of its light."""


class Shown(NamedTuple):
    """What the preview has found."""

    page: int
    spots: int
    by_chance: float
    """How many of them noise alone would give."""
    width: float
    are_dark: bool
    allowed_for: tuple[str, ...]


class Finding(QObject):
    """Its settings are a draft. They reach the project only with the tracks that they gave."""

    changed = Signal()
    settings_changed = Signal()

    def __init__(self, viewer: Any, session: Session, video: VideoView, opening: Opening) -> None:
        super().__init__(session)
        self._viewer, self._session, self._video, self._opening = viewer, session, video, opening
        self.active = False
        self.settings = Settings()
        self.region: Any = None
        """The Shapes or Labels layer inside which spots are kept."""
        self.videos: Sequence[Path] = ()
        """Those of a study. Empty for the one on show."""
        self.shown: Shown | None = None
        self.problem = ""
        self.layer: Any = None
        self._study: Sequence[Path] = ()
        self._frames: Any = None
        self._finder: Any = None
        viewer.dims.events.point.connect(self._preview)
        viewer.layers.events.removed.connect(self._removed)
        video.changed.connect(self._video_changed)
        opening.videos_given.connect(self._begin_with)

    def begin(self, **changes: Any) -> None:
        """With the video on show, and those settings changed."""
        if self._video.layer is None:
            self._session.error.emit(
                BiaddError("Open a video first, or choose it under Use layer.")
            )
        else:
            self._start((), (), **changes)

    def end(self) -> None:
        if self.active:
            self.active = False
            self._forget()
            self._session.files.cancel(_FINDING)
            self._watch(None)
            self._video.show_that_of_the_tracks()
            self.changed.emit()

    def set_settings(self, **changes: Any) -> None:
        try:
            self.settings = replace(self.settings, **changes)
        except BiaddError as error:
            self._session.error.emit(error)
        self.settings_changed.emit()
        if changes.keys() & {"channel", "frames", "spots", "spot_width"}:
            self._look()
        else:
            self._preview()

    def limit_to(self, layer: Any) -> None:
        """None is the whole field."""
        self._watch(layer)
        self._preview()
        self.changed.emit()

    @property
    def can_run(self) -> bool:
        return self._frames is not None

    def run(self) -> None:
        from napari_biadd.tracking.from_video import tracks_in

        draft = {one.name: getattr(self.settings, one.name) for one in settings_in("tracking")}
        settings = replace(self._base_settings(), **draft)
        if self.videos:
            self._opening.open_tracks(self._study, {}, settings)
            return
        frames, finder, region = self._frames, self._finder, self._mask()

        def work(progress: Progress) -> Project:
            tracks = tracks_in(frames, settings, progress, region, finder)
            return Project((Recording(frames.name, tracks, frames.path),))

        self._session.files.start(_FINDING, work, lambda new: self._opening.take(new, settings))

    def _video_changed(self) -> None:
        if self.active:
            self._start((), ())

    def _begin_with(self, given: Sequence[Path], videos: Sequence[Path]) -> None:
        study = videos if len(videos) > 1 or given[0] != videos[0] else ()
        self._video.open(videos[0], then=lambda: self._start(given, study))

    def _start(self, given: Sequence[Path], videos: Sequence[Path], **changes: Any) -> None:
        self.active, self._study, self.videos = True, given, videos
        self.settings = replace(self._base_settings(), **changes)
        self._watch(None)
        self.settings_changed.emit()
        self._look()

    def _base_settings(self) -> Settings:
        """A second try on one video keeps what the user said about it."""
        again = self._video.paired and not self.videos
        return self._session.settings if again else self._opening.intake.settings_for_new_data()

    def _forget(self) -> None:
        for job in (_LOOKING, _PREVIEWING):
            self._session.files.cancel(job)
        layer, self.layer = self.layer, None
        self._frames = self._finder = self.shown = None
        self.problem = ""
        remove_layers(self._viewer, [layer])

    def _look(self) -> None:
        if not self.active:
            return
        from napari_biadd.tracking.from_video import spot_finder

        def done(finder: Any) -> None:
            self._finder = finder
            self._preview()

        self._forget()
        try:
            frames = self._frames = self._video.frames(settings := self.settings)
            self._video.show_channel(settings.channel)
            self._session.files.start(
                _LOOKING, lambda progress: spot_finder(frames, settings, progress), done, self._fail
            )
        except BiaddError as error:
            self.problem = str(error)
        self.changed.emit()

    def _fail(self, error: BiaddError) -> None:
        self.problem = str(error)
        self.changed.emit()

    def _preview(self, _: object = None) -> None:
        if self._finder is None:
            return
        from napari_biadd.tracking.causes import allowed_for
        from napari_biadd.tracking.from_video import spots_in

        frames, finder, rate = self._frames, self._finder, self.settings.false_spots
        page, region = min(self._video.page, len(frames) - 1), self._mask()
        pixels = np.prod(frames.array.shape[1:]) if region is None else region.sum()

        def done(spots: Any) -> None:
            clear = spots.take(spots.clarity > 1)
            self._draw(np.column_stack([clear.y, clear.x]), _RING * finder.width)
            are_dark, by_chance = finder.rules.sign < 0, rate * 1e-6 * pixels
            self.shown = Shown(
                page, len(clear.x), by_chance, finder.width, are_dark, allowed_for(finder)
            )
            self.changed.emit()

        self._session.files.start(
            _PREVIEWING,
            lambda _: spots_in(frames.read(page, page + 1)[0], finder, rate, region),
            done,
            self._fail,
        )

    def _draw(self, places: Any, size: float) -> None:
        if self.layer is None:
            active = self._viewer.layers.selection.active  # The user may be drawing a region.
            geometry = geometry_of(self._video.layer, [-2, -1], 2)
            self.layer = self._viewer.add_layer(spots_layer(size, geometry))
            self.layer.metadata[OWNER_KEY] = None
            self._viewer.layers.selection.active = active
        self.layer.data = places
        self.layer.selected_data = set()

    def _mask(self) -> Mask | None:
        if self.region is None:
            return None
        geometry = geometry_of(self._video.layer, [0, -2, -1], 3)
        return mask_from_layer(
            self.region, self._frames.array.shape[1:], self._video.page, geometry
        )

    def _watch(self, layer: Any) -> None:
        for watched, method in ((self.region, "disconnect"), (layer, "connect")):
            if watched is not None:
                drawn = getattr(watched.events, "paint", watched.events.data)
                getattr(drawn, method)(self._preview)
        self.region = layer

    def _removed(self, event: Any) -> None:
        if event.value is self.layer:
            self.layer = None
        elif event.value is self.region:
            self.limit_to(None)
        elif self.active and self._video.layer is None:
            self._forget()
            self.problem = "The video was closed. Open one, or choose it under Use layer."
            self.changed.emit()
