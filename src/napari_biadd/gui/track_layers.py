"""Our layers in the viewer, and clicks on them."""

import time
import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QObject, QTimer

from napari_biadd.analysis.runs import run_rows
from napari_biadd.data.arrays import Array
from napari_biadd.data.palette import UNKNOWN_COLOUR
from napari_biadd.data.tracks import calibration_of
from napari_biadd.gui.geometry import geometry_of, matrix_of, transformed
from napari_biadd.gui.jobs import Jobs, reported
from napari_biadd.gui.layer_data import OWNER_KEY, Placement, place, run_arrows
from napari_biadd.gui.new_layers import marker_layers, runs_layer, tracks_layer
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView
from napari_biadd.results.csv import as_text
from napari_biadd.results.plots.colouring import rgba

_PICK_RADIUS = 12  # Pixels of the screen.
_STEPS = ("place", "colours", "changepoints", "their values", "runs", "selection", "centre")
_AFTER = {
    "place": _STEPS[:-1],
    "colours": _STEPS[1:-1],
    "selection": ["selection"],
    "centre": ["centre"],
}
_SECONDS_PER_TURN = 0.015
_DELAY = 40  # ms. The plots are drawn first, and a burst of changes costs one redraw.


class TrackLayers(QObject):
    def __init__(self, viewer: Any, session: Session, video: VideoView) -> None:
        super().__init__(session)
        self._viewer, self._session, self._video = viewer, session, video
        self.layers: dict[str, Any] = {}
        self.placement: Placement | None = None
        self._placed_for: Any = None
        self._due: set[str] = set()
        self._wanted: tuple[Array | None, int] = None, 0
        self._colours = np.empty((0, 4))
        self._builder = Jobs(self)
        self._builder.failed.connect(session.error)
        self._timer = QTimer(self, singleShot=True, interval=_DELAY)
        self._timer.timeout.connect(self._update)
        session.recording_changed.connect(lambda: self._request("place"))
        video.changed.connect(lambda: self._request("place"))
        session.results_changed.connect(lambda: self._request("colours"))
        session.colouring_changed.connect(lambda: self._request("colours"))
        session.selection_changed.connect(lambda: self._request("selection"))
        session.row_chosen.connect(self._go_to_row)
        viewer.dims.events.point.connect(self._frame_moved)
        viewer.layers.events.removed.connect(self._removed)
        viewer.mouse_drag_callbacks.append(self._clicked)

    @property
    def pending(self) -> bool:
        return bool(self._due and self._session.recording) or self._builder.busy

    def restore(self) -> None:
        """Bring back layers that the user deleted."""
        self._placed_for = None
        self._request("place")

    def detach(self) -> None:
        self._viewer.dims.events.point.disconnect(self._frame_moved)
        if self._clicked in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._clicked)

    def geometry(self, ndim: int) -> dict[str, Any]:
        """The video layer's place in the world, for a layer of this many axes."""
        video = self._video.layer
        if video is None:
            return {}
        return geometry_of(video, list(range(-min(ndim, video.ndim), 0)), ndim)

    def show_frame(self, frame: int) -> None:
        session = self._session
        session.set_frame(frame)
        if session.recording and self.placement and self.layers:
            page = frame - session.project.alignment_of(session.recording).first_frame
            scale, *_, offset = self._to_world()[0]
            self._viewer.dims.set_point(self._time_axis, page * scale + offset)

    @property
    def _time_axis(self) -> int:
        assert self.placement
        return int(max(self._viewer.dims.ndim - self.placement.coordinates.shape[1], 0))

    def _to_world(self) -> Array:
        assert self.placement
        ndim = self.placement.coordinates.shape[1]
        return matrix_of(self.geometry(ndim), ndim)

    def _request(self, what: str) -> None:
        self._due |= set(_AFTER[what])
        self._timer.start(_DELAY)

    def _update(self) -> None:
        """With much data, the steps are spread over turns of the event loop."""
        if not self._session.recording or self._builder.busy:
            return
        steps = (
            self._place,
            self._paint,
            self._mark_changepoints,
            self._describe_changepoints,
            self._mark_runs,
            self._mark_selection,
            self._centre,
        )
        deadline = time.monotonic() + _SECONDS_PER_TURN
        for name, step in zip(_STEPS, steps, strict=True):
            if name in self._due:
                self._due.remove(name)
                if self.placement or name == "place":
                    with reported("Drawing the tracks", self._session.error.emit):
                        step()
                if self._builder.busy or time.monotonic() > deadline:
                    self._timer.start(0)
                    break

    def _planes_per_unit(self) -> float | None:
        recording, video = self._session.recording, self._video.layer
        assert recording
        units = calibration_of(recording.tracks, self._session.project.settings)
        if video is None:
            return units.pixels if recording.tracks.three_dimensional else None
        if video.ndim < 4:
            return None
        spacing = self._video.slice_spacing
        return units.micrometres / spacing if spacing and units.micrometres else 1.0

    def _place(self) -> None:
        session, has_video = self._session, self._video.layer is not None
        assert session.recording
        tracks, alignment = (
            session.recording.tracks,
            session.project.alignment_of(session.recording),
        )
        planes = self._planes_per_unit()
        geometry = self.geometry(3 if planes is None else 4)
        key = tracks.offsets, (alignment, planes, has_video, repr(geometry))
        if self._placed_for and key[0] is self._placed_for[0] and key[1] == self._placed_for[1]:
            return
        self._placed_for, self.placement = key, None
        old, self.layers = self.layers, {}
        remove_layers(self._viewer, old.values())
        options = geometry | {"metadata": {OWNER_KEY: weakref.ref(session)}}

        def build(_: object) -> tuple[Placement, Any]:
            placement = place(tracks, alignment, planes)
            return placement, tracks_layer(tracks, placement, has_video, options)

        self._builder.start("Drawing the tracks", build, lambda built: self._add(*built))

    def _add(self, placement: Placement, layer: Any) -> None:
        session, viewer = self._session, self._viewer
        self._timer.start(0)
        if "place" in self._due:  # The tracks or the video changed meanwhile.
            self._placed_for = None
            return
        assert session.recording
        self.placement = placement
        self._request("colours")
        if placement.unplaced:
            session.message.emit(
                f"{placement.unplaced:,} points lie before the video's first image or far beyond "
                "the rest. They are analysed, but not drawn."
            )
        if layer is None:
            return
        self.layers = {"tracks": layer, **marker_layers(layer.ndim, self.geometry)}
        for one in self.layers.values():
            one.editable = False
            viewer.add_layer(one)
        viewer.layers.selection.active = layer
        viewer.reset_view()
        self._start_within_video(placement)

    def _start_within_video(self, placement: Placement) -> None:
        """Go to the middle of the selected track, or of a long one that the video shows."""
        session = self._session
        assert session.recording
        tracks, pages = session.recording.tracks, placement.coordinates[:, 0]
        end = placement.last_page if self._video.layer is None else len(self._video.array) - 1
        shown = (pages >= 0) & (pages <= end)
        if shown.any() and not shown[tracks.rows(session.track)].any():
            session.track = int(np.add.reduceat(shown, tracks.offsets[:-1], dtype=int).argmax())
            session.selection_changed.emit()
        rows = tracks.rows(session.track)
        if len(frames := tracks.frames[rows][shown[rows]]):
            self.show_frame(int(frames[len(frames) // 2]))

    def _paint(self) -> None:
        session, placement, layer = self._session, self.placement, self.layers.get("tracks")
        recording, project = session.recording, session.project
        assert recording and placement
        self._colours = session.colouring.of_points(project, recording)
        if layer is None:
            return
        if recording.result:
            # The feature holds bin centres, so that napari's own recolouring agrees with ours.
            palette = rgba([UNKNOWN_COLOUR, *project.colours])
            palette = palette.repeat(2 if len(palette) == 1 else 1, axis=0)
            bins = np.linspace(0, 1, len(palette) + 1)
            layer.colormaps_dict["state"] = Colormap(palette, controls=bins, interpolation="zero")
            state = recording.result.per_point("state")[placement.painted_by]
            layer.features["state"] = (state + 1.5) / len(palette)
        layer.track_colors = self._colours.take(placement.painted_by, axis=0)

    def _cuts(self) -> pd.DataFrame | None:
        """The segments whose changepoints are drawn. None without results, or without the layer."""
        recording = self._session.recording
        if "changepoints" not in self.layers or not recording or not recording.result:
            return None
        table = recording.result.segments[["start", "state", "confidence", "manual"]]
        rows, is_cut = table["start"].to_numpy(), recording.result.segments["changepoint"]
        return table[is_cut & (self._colours[rows, 3] == 1) & self._drawn(rows)]

    def _mark_changepoints(self) -> None:
        if (cuts := self._cuts()) is not None:
            self._set_points(self.layers["changepoints"], cuts["start"].to_numpy())

    def _describe_changepoints(self) -> None:
        if (cuts := self._cuts()) is None or not self._session.recording:
            return
        tracks, layer = self._session.recording.tracks, self.layers["changepoints"]
        rows = cuts["start"].to_numpy()
        ids = tracks.points["traj_idx"].take(rows).reset_index(drop=True)
        features = {"traj_idx": ids if ids.dtype.kind in "iu" else ids.astype(str).map(as_text)}
        features |= {"frame": tracks.frames[rows]}
        features |= {name: cuts[name].to_numpy() for name in ("state", "confidence", "manual")}
        self._set_points(layer, rows)  # In case the user has moved any since.
        if len(rows):
            layer.face_color = self._colours[rows]
        layer.features = pd.DataFrame(features)

    def _mark_runs(self) -> None:
        """Arrows, in a layer that exists only while some state is directed."""
        recording, placement, layer = (
            self._session.recording,
            self.placement,
            self.layers.get("runs"),
        )
        assert recording and placement
        if not recording.result or "tracks" not in self.layers:
            return
        first, last = run_rows(recording.result.segments)
        shown = (self._colours[first, 3] == 1) & self._drawn(first) & self._drawn(last)
        if not shown.any():
            remove_layers(self._viewer, [layer] if layer else [])
            return
        arrows, rows = run_arrows(
            placement, first[shown], last[shown], self._video.layer is not None
        )
        if layer is None or layer.ndim != arrows.shape[2]:
            remove_layers(self._viewer, [layer] if layer else [])
            self.layers["runs"] = layer = runs_layer(arrows.shape[2], self.geometry)
            active = self._viewer.layers.selection.active
            self._viewer.add_layer(layer)
            self._viewer.layers.selection.active = active
        layer.data = arrows
        layer.edge_color = self._colours[rows]

    def _mark_selection(self) -> None:
        session, placement = self._session, self.placement
        assert session.recording and placement
        rows = session.recording.tracks.rows(session.track)
        if (path := self.layers.get("path")) is not None:
            corners = placement.coordinates[rows, -2:]
            path.data = np.stack([corners[:-1], np.diff(corners, axis=0)], axis=1)
            if len(corners) > 1:
                path.edge_color = self._colours[rows][:-1]
        if (ring := self.layers.get("ring")) is not None:
            points = np.arange(rows.start, rows.stop)
            self._set_points(ring, points[self._drawn(points)])

    def _drawn(self, rows: Array) -> Array:
        assert self.placement
        pages = self.placement.coordinates[rows, 0]
        return np.asarray((pages >= 0) & (pages <= self.placement.last_page))

    def _set_points(self, layer: Any, rows: Array) -> None:
        assert self.placement
        if not np.array_equal(layer.data, self.placement.coordinates[rows]):
            layer.data = self.placement.coordinates[rows]

    def _go_to_row(self, row: int) -> None:
        assert self._session.recording
        self._session.set_frame(int(self._session.recording.tracks.frames[row]))
        self._wanted = self._session.recording.tracks.offsets, row
        self._request("centre")

    def _centre(self) -> None:
        recording, (offsets, row) = self._session.recording, self._wanted
        assert recording and self.placement
        if offsets is not recording.tracks.offsets:
            return
        world = transformed(self._to_world(), self.placement.coordinates[row])
        if len(world) == 4 and recording.tracks.three_dimensional and self.layers:
            self._viewer.dims.set_point(self._time_axis + 1, world[1])
        self.show_frame(int(recording.tracks.frames[row]))
        self._viewer.scene.camera.center = tuple(world[-self._viewer.dims.ndisplay :])

    def _frame_moved(self, _: object = None) -> None:
        session, point = self._session, self._viewer.dims.point
        if session.recording and self.placement and self.layers and self._time_axis < len(point):
            scale, offset = self._to_world()[0, [0, -1]]
            page = round((point[self._time_axis] - offset) / scale)
            session.set_frame(page + session.project.alignment_of(session.recording).first_frame)

    def _removed(self, event: Any) -> None:
        self.layers = {
            role: layer for role, layer in self.layers.items() if layer is not event.value
        }

    def _clicked(self, viewer: Any, event: Any) -> Iterator[None]:
        """A click, unlike a drag, selects the nearest visible point's track."""
        start, position = np.array(event.pos), event.position
        yield
        while event.type == "mouse_move":
            yield
        layer, active = self.layers.get("tracks"), viewer.layers.selection.active
        drawing = active is not None and active.mode != "pan_zoom"
        moved = np.abs(np.array(event.pos) - start).max() > 3
        if layer is None or not layer.visible or drawing or moved or viewer.dims.ndisplay == 3:
            return
        if self.pending or not (self.placement and self._session.recording):
            return
        page, *_, y, x = layer.world_to_data(position)
        coordinates, tracks = self.placement.coordinates, self._session.recording.tracks
        age = page - coordinates[:, 0]
        shown = (age <= layer.tail_length) & (age >= -layer.head_length - 0.5)
        shown[tracks.rows(self._session.track)] = True
        rows = np.flatnonzero(shown & (self._colours[:, 3] > 0))
        distance = np.hypot(coordinates[rows, -2] - y, coordinates[rows, -1] - x)
        distance *= viewer.scene.camera.zoom * layer.scale[-1]
        if (near := distance <= _PICK_RADIUS).any():
            # A spot in this very frame goes before the tails that cross it.
            row = int(rows[near][(distance + 4 * (np.abs(age[rows]) > 0.5))[near].argmin()])
            self._session.select(int(tracks.track[row]), row)
