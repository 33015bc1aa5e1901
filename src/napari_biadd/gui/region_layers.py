"""The layers that show the regions in use, and the maps."""

from typing import Any

import numpy as np

from napari_biadd.analysis.regions.region import Region
from napari_biadd.gui.layer_data import OWNER_KEY
from napari_biadd.gui.removal import remove_layers
from napari_biadd.gui.session import Session
from napari_biadd.gui.track_layers import TrackLayers
from napari_biadd.io.video.stack import lazy_stack
from napari_biadd.results.maps import ShownMaps, shown_maps

_COLOURS = {"density": "magma", "mobile_D": "cividis", "bound_share": "viridis"}


class RegionLayers:
    def __init__(self, viewer: Any, session: Session, layers: TrackLayers) -> None:
        self._viewer, self._session, self._layers = viewer, session, layers
        self._region: Region | None = None
        self._outline: Any = None
        self._maps: list[Any] = []
        session.results_changed.connect(self._show_region)
        session.results_changed.connect(self._remove_maps)

    def add_maps(self) -> None:
        project, recording = self._session.project, self._session.recording
        assert recording

        def done(shown: ShownMaps) -> None:
            maps, geometry = shown.maps, self._layers.geometry(2)
            scale = geometry.get("scale", np.ones(2))
            geometry |= {"translate": geometry.get("translate", 0) + maps.corner * scale}
            geometry |= {"scale": maps.size * scale, "metadata": {OWNER_KEY: None}}
            self._remove_maps()
            # One would hide the other, so only the most telling is switched on, and comes last.
            for name in sorted(maps.images, key=list(_COLOURS).index):
                image = maps.images[name]
                top = np.nanquantile(np.r_[image.ravel(), 0], 0.995)
                style = {"colormap": _COLOURS[name], "contrast_limits": (0, top or 1)}
                style |= {"name": f"Map: {shown.titles[name]}"}
                self._maps.append(self._viewer.add_image(image, visible=False, **style, **geometry))
                self._maps[-1].colorbar.visible = True
            self._maps[-1].visible, layers = True, self._viewer.layers
            if self._outline is not None and self._outline in layers:
                layers.move(layers.index(self._outline), len(layers))

        self._session.files.start(
            "Drawing the maps", lambda _: shown_maps(project, recording), done
        )

    def _remove_maps(self) -> None:
        """They would be out of date."""
        remove_layers(self._viewer, self._maps)
        self._maps = []

    def _show_region(self) -> None:
        """The region in use gets a layer of its own, since the user's may be redrawn or deleted."""
        recording = self._session.recording
        region = recording.edits.region if recording else None
        if region is self._region:
            return
        selected = self._viewer.layers.selection.active
        remove_layers(self._viewer, [self._outline])
        self._region, self._outline = region, None
        if region and recording:
            mask = region.mask
            if mask.ndim == 3:
                pages = (
                    recording.tracks.frames.max()
                    - self._session.project.alignment_of(recording).first_frame
                    + 1
                )
                mask = lazy_stack(region.picture_at, (int(pages),), mask.shape[1:], mask.dtype)
            options = {"name": "BI-ADD region", "metadata": {OWNER_KEY: None}}
            self._outline = self._viewer.add_labels(
                mask, **options, **self._layers.geometry(mask.ndim)
            )
            self._outline.contour, self._outline.editable = 1, False
            if (
                selected is not None and selected in self._viewer.layers
            ):  # It may be being drawn on.
                self._viewer.layers.selection.active = selected
