"""Which points are analysed: a region, and the filters."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
from napari.layers import Labels, Shapes
from qtpy.QtWidgets import QMenu

from napari_biadd.analysis.edits import Region
from napari_biadd.analysis.outlines import cell_angles
from napari_biadd.data.errors import BiaddError
from napari_biadd.gui import rich_tables
from napari_biadd.gui.corrections import Corrections
from napari_biadd.gui.layer_data import OWNER_KEY
from napari_biadd.gui.panels.forms import SettingsForm
from napari_biadd.gui.regions import region_from_layer
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.session import Session
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.gui.widgets import (
    Panel,
    button,
    column,
    heading,
    row,
)
from napari_biadd.results import display

_MOST_ROWS = 200
"""The rest are in regions.csv."""


class SelectionPage(Panel):
    def __init__(
        self, viewer: Any, session: Session, layers: TrackLayers, corrections: Corrections
    ) -> None:
        super().__init__()
        self._viewer, self._session = viewer, session
        self._layers, self._corrections = layers, corrections
        self._region: Region | None = None
        self._region_layer: Any = None
        self.filters = SettingsForm(session, "filters")
        self.choose = button(
            "Limit to a layer", "Analyse only what lies inside a Shapes or Labels layer"
        )
        self.choose.setMenu(QMenu(self))
        self.choose.menu().aboutToShow.connect(self._list_regions)
        self.whole = button(
            "Whole field", "Analyse all the points again", lambda: corrections.set_region(None)
        )
        self.regions = rich_tables.view("The share of time spent in each state, in each region")
        region = heading("Region"), row(self.choose, self.whole), self.regions
        self.setLayout(column(*region, heading("Filters"), self.filters.layout, None))
        session.results_changed.connect(self.invalidate)
        session.results_changed.connect(self._show_region)

    def redraw(self) -> None:
        overview, recording = self._session.overview, self._session.recording
        self.whole.setEnabled(bool(recording and recording.edits.region))
        table = display.regions(overview) if overview else pd.DataFrame()
        if recording and "File" in table:
            table = table[table.pop("File") == recording.name]
        self.regions.setText(rich_tables.plain(table.head(_MOST_ROWS)))
        self.regions.setVisible(not table.empty)

    def _list_regions(self) -> None:
        menu = self.choose.menu()
        menu.clear()
        for layer in self._viewer.layers:
            if isinstance(layer, Labels | Shapes):
                menu.addAction(
                    layer.name.replace("&", "&&"), lambda layer=layer: self.limit_to(layer)
                )
        if menu.isEmpty():
            menu.addAction("First draw a Shapes or Labels layer").setEnabled(False)

    def limit_to(self, layer: Any) -> None:
        placement = self._layers.placement
        try:
            if not placement:
                raise BiaddError("Open some tracks first.")
            region = region_from_layer(layer, placement.coordinates, self._layers.geometry)
        except BiaddError as error:
            self._session.error.emit(error)
            return
        if isinstance(layer, Shapes):  # Filled, they would hide what they select.
            layer.face_color = layer.current_face_color = "transparent"
        else:
            layer.contour = layer.contour or 1
        project, recording = self._session.project, self._session.recording
        assert recording
        positions, alignment = recording.tracks.positions, project.alignment_of(recording)
        angles = cell_angles(region.mask, positions, alignment)
        self._corrections.set_region(replace(region, angles=angles))

    def _show_region(self) -> None:
        """The region in use gets a layer of its own, since the user's may be redrawn or deleted."""
        recording = self._session.recording
        region = recording.edits.region if recording else None
        if region is self._region:
            return
        remove_layers(self._viewer, [self._region_layer])
        self._region, self._region_layer = region, None
        if region:
            options = {"name": "BI-ADD region", "metadata": {OWNER_KEY: None}}
            mask = np.asarray(region.mask)
            self._region_layer = self._viewer.add_labels(
                mask, **options, **self._layers.geometry(2)
            )
            self._region_layer.contour, self._region_layer.editable = 1, False
