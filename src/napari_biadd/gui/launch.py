"""Open napari with the dock."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import napari


def dock_of(viewer: Any) -> Any:
    """The viewer's dock, opened if need be."""
    frame, dock = viewer.window.add_plugin_dock_widget("napari-biadd", "BI-ADD")
    frame.show()
    return dock


def launch(paths: Sequence[Path]) -> None:
    viewer = napari.Viewer(title="napari: BI-ADD")
    dock_of(viewer).open(paths)
    napari.run()
