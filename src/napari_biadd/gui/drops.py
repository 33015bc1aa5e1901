"""Files that are dropped on the dock, or on the viewer while the dock is open."""

from collections.abc import Callable, Sequence
from pathlib import Path
from typing import Any

from qtpy.QtCore import QEvent, QObject, Qt
from qtpy.QtWidgets import QMainWindow, QWidget

from napari_biadd.io.tracks import TRACK_SUFFIXES, looks_like_tracks
from napari_biadd.io.video import is_video


def dropped_paths(event: Any) -> list[Path]:
    return [Path(url.toLocalFile()) for url in event.mimeData().urls() if url.isLocalFile()]


class ViewerDrops(QObject):
    """Takes tracks, with their video. napari picks a reader by the name alone, and so can't."""

    def __init__(self, dock: QWidget, open_: Callable[[Sequence[Path]], None]) -> None:
        super().__init__(dock)
        self._dock, self._open = dock, open_
        dock.installEventFilter(self)

    def _watch_the_viewer(self) -> None:
        """Its canvas takes drops, and so does the welcome screen that covers an empty one."""
        window = self._dock
        while window and not isinstance(window, QMainWindow):
            window = window.parentWidget()
        for widget in window.centralWidget().findChildren(QWidget) if window else ():
            if widget.acceptDrops():
                widget.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: Any) -> bool:
        if watched is self.parent():
            if event.type() == QEvent.Type.Show:
                self._watch_the_viewer()
            return False
        # With a key held, the user is asking napari for a stack, or for a choice of readers.
        if event.type() != QEvent.Type.Drop or event.modifiers() != Qt.KeyboardModifier.NoModifier:
            return False
        paths = dropped_paths(event)
        others = [path for path in paths if not is_video(path)]
        ours = (
            path.suffix.lower() in TRACK_SUFFIXES and looks_like_tracks(path) for path in others
        )
        if not (others and self._dock.isVisible() and all(ours)):
            return False
        self._open(paths)
        event.acceptProposedAction()
        return True
