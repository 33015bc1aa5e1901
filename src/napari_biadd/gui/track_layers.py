"""Our layers in the viewer, and clicks on them."""

import weakref
from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Points, Tracks, Vectors
from napari.utils.colormaps import Colormap
from qtpy.QtCore import QObject, QTimer

from napari_biadd.analysis.segmentation import calibration_of
from napari_biadd.core.arrays import Array
from napari_biadd.gui.layer_data import OWNER_KEY, Placement, place
from napari_biadd.gui.session import Session
from napari_biadd.gui.video_view import VideoView
from napari_biadd.io.csv import as_text
from napari_biadd.palette import UNKNOWN_COLOUR
from napari_biadd.plots.colouring import rgba

_TAIL = 60
_PICK_RADIUS = 12  # Pixels of the screen.
_DELAY = 40  # ms. The plots are drawn first, and a burst of changes costs one redraw.


class TrackLayers(QObject):
    def __init__(self, viewer: Any, session: Session, video: VideoView) -> None:
        super().__init__(session)
        self._viewer, self._session, self._video = viewer, session, video
        self.layers: dict[str, Any] = {}
        self.placement: Placement | None = None
        self._placed_for: Any = None
        self._due: set[str] = set()
        self._wanted_row: int | None = None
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
        return bool(self._due)

    def restore(self) -> None:
        """Bring back layers that the user deleted."""
        self._placed_for = None
        self._request("place")

    def detach(self) -> None:
        self._viewer.dims.events.point.disconnect(self._frame_moved)
        if self._clicked in self._viewer.mouse_drag_callbacks:
            self._viewer.mouse_drag_callbacks.remove(self._clicked)

    def geometry(self, ndim: int) -> dict[str, Any]:
        """The video layer's scale and offset, for a layer of this many axes."""
        video = self._video.layer
        if video is None:
            return {}
        count = min(ndim, video.ndim)
        return {
            "scale": np.r_[np.ones(ndim - count), video.scale[-count:]],
            "translate": np.r_[np.zeros(ndim - count), video.translate[-count:]],
            "units": ("pixel",) * (ndim - count) + tuple(video.units[-count:]),
        }

    def show_frame(self, frame: int) -> None:
        session = self._session
        session.set_frame(frame)
        if session.recording and self.placement:
            page = frame - session.project.alignment_of(session.recording).first_frame
            scale, offset = self._transform()
            self._viewer.dims.set_point(self._time_axis, page * scale[0] + offset[0])

    @property
    def _time_axis(self) -> int:
        assert self.placement
        return int(max(self._viewer.dims.ndim - self.placement.coordinates.shape[1], 0))

    def _transform(self) -> tuple[Array, Array]:
        assert self.placement
        ndim = self.placement.coordinates.shape[1]
        geometry = self.geometry(ndim)
        return geometry.get("scale", np.ones(ndim)), geometry.get("translate", np.zeros(ndim))

    def _request(self, what: str) -> None:
        self._due.add(what)
        self._timer.start()

    def _update(self) -> None:
        due, self._due = self._due, set()
        if not self._session.recording:
            return
        if "place" in due:
            self._place()
        if due & {"place", "colours"}:
            self._paint()
        if due & {"place", "colours", "selection"}:
            self._mark_selection()
        if self._wanted_row is not None:
            row, self._wanted_row = self._wanted_row, None
            self._centre_on(row)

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
        session, viewer, video = self._session, self._viewer, self._video.layer
        recording = session.recording
        assert recording
        tracks, alignment = recording.tracks, session.project.alignment_of(recording)
        planes = self._planes_per_unit()
        geometry = self.geometry(3 if planes is None else 4)
        key = id(tracks.points), alignment, planes, repr(geometry)
        if key == self._placed_for:
            return
        self._placed_for, self.placement = key, None
        old, self.layers = self.layers, {}
        for layer in old.values():
            viewer.layers.remove(layer)
        self.placement = placement = place(tracks, alignment, planes)
        if placement.unplaced:
            session.message.emit(
                f"{placement.unplaced:,} points lie before the video's first image or far beyond "
                "the rest. They are analysed, but not drawn."
            )
        if not len(placement.vertices):
            return
        ndim, last = (
            placement.coordinates.shape[1],
            placement.coordinates[placement.vertices, 0].max(),
        )
        whole = int(last) + 1
        self.layers = {
            "tracks": Tracks(
                placement.tracks_data(tracks),
                features={"state": np.full(len(placement.vertices), 0.5)},
                colormaps_dict={"state": Colormap(rgba([UNKNOWN_COLOUR] * 2))},
                color_by="state",
                name="BI-ADD tracks",
                blending="translucent_no_depth",
                tail_length=_TAIL if video is not None else 3 * whole,
                head_length=0 if video is not None else 3 * whole,
                metadata={OWNER_KEY: weakref.ref(session)},
                **geometry,
            ),
            "path": Vectors(
                None,
                ndim=2,
                name="BI-ADD selected track",
                vector_style="line",
                opacity=1,
                **self.geometry(2),
            ),
            "changepoints": Points(
                None, ndim=ndim, name="BI-ADD changepoints", symbol="diamond", **geometry
            ),
            "ring": Points(None, ndim=ndim, name="BI-ADD selected spot", **geometry),
        }
        for layer in self.layers.values():
            layer.editable = False
            viewer.add_layer(layer)
        viewer.layers.selection.active = self.layers["tracks"]
        viewer.reset_view()
        # Start in the middle of the selected track, but never beyond the video's end.
        pages = placement.coordinates[tracks.rows(session.track), 0]
        end = len(self._video.array) - 1 if video is not None else last
        self.show_frame(int(np.clip(np.median(pages), 0, end)) + alignment.first_frame)

    def _paint(self) -> None:
        session, placement, layer = self._session, self.placement, self.layers.get("tracks")
        recording, project = session.recording, session.project
        assert recording and placement
        self._colours = session.colouring.of_points(project, recording)
        result, tracks = recording.result, recording.tracks
        if layer is not None:
            if result:
                # The feature holds bin centres, so that napari's own recolouring agrees with ours.
                palette = rgba([UNKNOWN_COLOUR, *project.colours])
                bins = np.linspace(0, 1, len(palette) + 1)
                layer.colormaps_dict["state"] = Colormap(
                    palette, controls=bins, interpolation="zero"
                )
                state = result.per_point("state")[placement.painted_by]
                layer.features["state"] = (state + 1.5) / len(palette)
            layer.track_colors = self._colours.take(placement.painted_by, axis=0)
        if (points := self.layers.get("changepoints")) is not None and result:
            cuts = result.segments.query("changepoint")
            cuts = cuts[self._colours[cuts["start"], 3] == 1]
            rows = cuts["start"].to_numpy()
            ids = tracks.points["traj_idx"].take(rows).reset_index(drop=True)
            features = {"traj_idx": ids if ids.dtype.kind in "iu" else ids.astype(str).map(as_text)}
            features |= {"frame": tracks.frames[rows]}
            features |= {name: cuts[name].to_numpy() for name in ("state", "confidence", "manual")}
            self._set_points(points, rows, 3.0, self._colours[rows], "white")
            points.features = pd.DataFrame(features)

    def _mark_selection(self) -> None:
        session, placement = self._session, self.placement
        assert session.recording and placement
        rows = session.recording.tracks.rows(session.track)
        if (path := self.layers.get("path")) is not None:
            corners = placement.coordinates[rows, -2:]
            path.data = np.stack([corners[:-1], np.diff(corners, axis=0)], axis=1)
            if len(corners) > 1:
                path.edge_width = 2.5 / self._viewer.scene.camera.zoom / self._transform()[0][-1]
                path.edge_color = self._colours[rows][:-1]
        if (ring := self.layers.get("ring")) is not None:
            shown = np.arange(rows.start, rows.stop)
            self._set_points(ring, shown, 9.0, "transparent", "white")

    def _set_points(self, layer: Any, rows: Array, size: float, face: Any, border: str) -> None:
        assert self.placement
        coordinates = self.placement.coordinates[rows]
        coordinates[:, 0] = coordinates[:, 0].clip(0, self._viewer.dims.nsteps[self._time_axis] - 1)
        layer.data = coordinates
        if len(rows):
            layer.size, layer.face_color, layer.border_color = size, face, border
            layer.shown = coordinates[:, 0] == self.placement.coordinates[rows, 0]
        layer.selected_data = set()

    def _go_to_row(self, row: int) -> None:
        assert self._session.recording
        self._session.set_frame(int(self._session.recording.tracks.frames[row]))
        self._wanted_row = row
        self._request("centre")

    def _centre_on(self, row: int) -> None:
        assert self._session.recording and self.placement
        scale, offset = self._transform()
        world = self.placement.coordinates[row] * scale + offset
        if len(world) == 4 and self._session.recording.tracks.three_dimensional:
            self._viewer.dims.set_point(self._time_axis + 1, world[1])
        self.show_frame(int(self._session.recording.tracks.frames[row]))
        self._viewer.scene.camera.center = tuple(world[-self._viewer.dims.ndisplay :])

    def _frame_moved(self, _: object = None) -> None:
        session, point = self._session, self._viewer.dims.point
        if session.recording and self.placement and self.layers and self._time_axis < len(point):
            scale, offset = self._transform()
            page = round((point[self._time_axis] - offset[0]) / scale[0])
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
        if self._due & {"place"} or not (self.placement and self._session.recording):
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
