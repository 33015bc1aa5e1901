"""Remove layers from napari, quickly and safely."""

from collections.abc import Iterable
from typing import Any

from qtpy.QtCore import QObject
from qtpy.QtWidgets import QOpenGLWidget, QWidget


def remove_layers(viewer: Any, layers: Iterable[Any]) -> None:
    """napari collects all garbage after a removal, or once after a batch of them."""
    if present := [layer for layer in layers if layer in viewer.layers]:
        with viewer.layers.batched_update():
            for layer in present:
                viewer.layers.remove(layer)


class RemovalGuard(QObject):
    """Make the canvas's OpenGL context the current one before any layer is removed.

    On a removal napari sends all waiting OpenGL commands to whichever context is current. After
    the dock alone has been repainted that is Qt's own, and the next drawing crashes.
    """

    def __init__(self, dock: QWidget, viewer: Any) -> None:
        super().__init__(dock)
        viewer.layers.events.removing.connect(self._make_current)

    def _make_current(self, _: object) -> None:
        window = self.parent()
        while window.parent():
            window = window.parent()
        for canvas in window.findChildren(QOpenGLWidget):
            if type(canvas).__module__.startswith("vispy"):
                canvas.makeCurrent()
