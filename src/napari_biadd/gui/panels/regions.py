"""Where in the cell: the regions of a mask or of a drawing, their figures, and the maps."""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from napari.layers import Labels, Shapes
from qtpy.QtCore import QTimer
from qtpy.QtWidgets import QCheckBox, QMenu

from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions.masking import with_mask
from napari_biadd.data.errors import BiaddError
from napari_biadd.gui import dialogs, rich_tables
from napari_biadd.gui.corrections import Corrections
from napari_biadd.gui.layer_data import OWNER_KEY
from napari_biadd.gui.pages import reveal
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.region_layers import RegionLayers
from napari_biadd.gui.regions import region_from_layer
from napari_biadd.gui.session import Session
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.gui.widgets import Panel, button, column, label, row
from napari_biadd.io.masks import MASK_SUFFIXES
from napari_biadd.results import display, region_words

_MOST_ROWS = 60
"""The rest are in regions.csv."""
_PAUSE = 400
"""Milliseconds after a stroke, in which the next may follow."""
_HINT = (
    "Draw regions, or take them from a layer or a mask's file. Each gets its own occupancy, D and "
    "dwell times. What lies outside them is left out, unless it is compared."
)


class RegionsPage(Panel):
    def __init__(
        self,
        viewer: Any,
        session: Session,
        layers: TrackLayers,
        corrections: Corrections,
        split: Callable[[], None],
    ) -> None:
        super().__init__()
        self._viewer, self._session = viewer, session
        self._layers, self._corrections = layers, corrections
        self._shown = RegionLayers(viewer, session, layers)
        self._followed: Any = None
        self._tracks: object = None
        """Those for which a layer is followed."""
        self._later = QTimer(self, singleShot=True, interval=_PAUSE)
        self._later.timeout.connect(self._take_the_drawing)
        self.draw = button(
            "Draw", "Add a Shapes layer, and analyse each region that you draw", self._draw
        )
        self.choose = button("Use layer", "Take the regions of a Shapes or Labels layer")
        self.choose.setMenu(QMenu(self))
        self.choose.menu().aboutToShow.connect(self._list_layers)
        self.open = button(
            "Open mask…",
            "A label image, a stack with one for each frame, or ImageJ's ROIs",
            self._ask,
        )
        self.whole = button("Clear", "Analyse the whole field again", self._clear)
        self.names = SettingsForm(session, "regions")
        self.outside = QCheckBox("Outside too", toolTip="Compare with what lies outside: label 0")
        self.outside.clicked.connect(
            lambda on: session.set_settings(regions=session.settings.naming.with_outside(on).text)
        )
        self.maps = button(
            "Show maps",
            "Add layers of the density, the bound share and the mobile D",
            self._shown.add_maps,
        )
        self.cells = button(
            "Objects as cells", "Let each object of the masks count as a cell of a study", split
        )
        self.sentence, self.table = label(), rich_tables.view("Brackets hold 95% intervals")
        sources = row(self.draw, self.choose, self.open, self.whole)
        names = row((self.names.layout, 1), self.outside)
        self.setLayout(
            column(
                sources, names, self.sentence, self.table, row(self.maps, self.cells, None), None
            )
        )
        session.results_changed.connect(self.invalidate)
        session.settings_changed.connect(self.invalidate)
        session.recording_changed.connect(self._another_file)

    @property
    def is_waiting(self) -> bool:
        return bool(self._later.isActive())

    def redraw(self) -> None:
        overview, recording = self._session.overview, self._session.recording
        has_mask = bool(recording and recording.edits.region)
        self.whole.setEnabled(has_mask)
        self.cells.setEnabled(has_mask)
        self.maps.setEnabled(bool(recording and recording.result))
        self.outside.setChecked(self._session.settings.naming.has_outside)
        text, said = "", ""
        if overview and recording and len(table := display.regions(overview)):
            table = table[overview.regions.table["file"] == recording.name].head(_MOST_ROWS)
            left_out = ("File", "Points", "State", "Enter", "Leav", "p ")  # The dock is narrow.
            kept = [title for title in table if not title.startswith(left_out)]
            text = rich_tables.in_blocks(table[kept], table["State"])
            said = region_words.finding(overview.regions, recording.name)
        self.table.setText(text)
        self.sentence.setText(said if has_mask else _HINT)

    def open_mask(self, path: Path) -> None:
        """For the file on show."""
        session, index = self._session, self._session.index
        if not (before := session.recording):
            session.error.emit(BiaddError("Open some tracks first."))
            return

        def done(found: Recording) -> None:
            if (
                session.index != index
                or not (now := session.recording)
                or now.tracks is not before.tracks
            ):
                return
            self._follow(None)
            for doubt in set(found.tracks.warnings) - set(before.tracks.warnings):
                session.message.emit(doubt)
            if found.tracks.calibration != before.tracks.calibration or (
                found.tracks.pixel_centre != before.tracks.pixel_centre
            ):
                session.change(session.project.with_recording(index, tracks=found.tracks))
            self._corrections.set_region(found.edits.region)

        settings = session.settings
        reveal(self)
        session.files.start("Reading the mask", lambda _: with_mask(before, path, settings), done)

    def use_layer(self, layer: Any) -> None:
        """From now on, each change to it is analysed."""
        if isinstance(layer, Shapes):  # Filled, they would hide what they select.
            layer.face_color = layer.current_face_color = "transparent"
        else:
            layer.contour = layer.contour or 1
        self._follow(layer)
        self._take_the_drawing()

    def _ask(self) -> None:
        kinds = dialogs.pattern("Label images", MASK_SUFFIXES)
        for path in dialogs.files_to_open(self, "Open the mask", kinds)[:1]:
            self.open_mask(path)

    def _draw(self) -> None:
        if not self._session.recording:
            self._session.error.emit(BiaddError("Open some tracks first."))
            return
        style = {"name": "Regions", "face_color": "transparent", "edge_color": "white"}
        self._follow(self._viewer.add_shapes(ndim=2, **style, **self._layers.geometry(2)))
        self._followed.current_face_color, self._followed.mode = "transparent", "add_ellipse"

    def _clear(self) -> None:
        self._follow(None)
        self._corrections.set_region(None)

    def _another_file(self) -> None:
        tracks = self._session.recording and self._session.recording.tracks
        if tracks is not self._tracks:
            self._tracks = tracks
            self._follow(None)

    def _list_layers(self) -> None:
        menu = self.choose.menu()
        menu.clear()
        for layer in self._viewer.layers:
            if isinstance(layer, Labels | Shapes) and OWNER_KEY not in layer.metadata:
                menu.addAction(
                    layer.name.replace("&", "&&"), lambda layer=layer: self.use_layer(layer)
                )
        if menu.isEmpty():
            menu.addAction("No Shapes or Labels layer is open").setEnabled(False)

    def _follow(self, layer: Any) -> None:
        self._later.stop()
        for one, action in ((self._followed, "disconnect"), (layer, "connect")):
            for name in ("data", "paint") if one is not None else ():
                if hasattr(one.events, name):
                    getattr(getattr(one.events, name), action)(self._drawn_on)
        self._followed = layer

    def _drawn_on(self, event: Any) -> None:
        is_unfinished = str(getattr(event, "action", "")).lower().endswith("ing")
        if is_unfinished:
            self._later.stop()
        else:
            self._later.start()

    def _take_the_drawing(self) -> None:
        session, layer, placement = self._session, self._followed, self._layers.placement
        if not (recording := session.recording) or not placement:
            session.error.emit(BiaddError("Open some tracks first."))
        elif isinstance(layer, Shapes) and not layer.nshapes:
            self._corrections.set_region(None)
        else:
            over = (
                placement.coordinates,
                self._layers.geometry,
                session.project.alignment_of(recording),
            )
            region = region_from_layer(layer, recording.tracks, *over)
            if np.any(region.labels):
                self._corrections.set_region(region)
            else:
                text = f"No point lies inside {layer.name!r}. Draw the region around some tracks."
                session.error.emit(BiaddError(text))
