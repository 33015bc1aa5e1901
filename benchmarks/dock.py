"""How fast the dock answers. Needs a display: xvfb-run -a python benchmarks/dock.py."""

import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import napari
import numpy as np
from qtpy.QtWidgets import QApplication

_LOOKING = 8
"""Seconds that the user spends on the first result."""


class Stopwatch:
    """Runs the event loop, and notes its longest turn, less the time inside napari."""

    def __init__(self, viewer: Any, dock: Any) -> None:
        self.dock, self.longest, self._inside, self._depth = dock, 0.0, 0.0, 0
        canvas = viewer.window._qt_viewer.canvas._scene_canvas
        for owner, name in (
            (type(canvas), "on_draw"),
            (type(viewer), "add_layer"),
            (type(viewer), "_update_layers"),
            (type(viewer.window._qt_viewer.canvas), "_clean_and_update_scenegraph"),
        ):
            setattr(owner, name, self._excused(getattr(owner, name)))

    def _excused(self, method: Callable[..., Any]) -> Callable[..., Any]:
        def timed(*arguments: Any, **options: Any) -> Any:
            start, self._depth = time.perf_counter(), self._depth + 1
            try:
                return method(*arguments, **options)
            finally:
                self._depth -= 1
                self._inside += (time.perf_counter() - start) * (self._depth == 0)

        timed.__name__ = method.__name__
        return timed

    def until(self, done: Callable[[], object]) -> None:
        while not done():
            start, self._inside = time.perf_counter(), 0.0
            QApplication.processEvents()
            time.sleep(0.001)
            self.longest = max(self.longest, time.perf_counter() - start - self._inside)

    def settle(self) -> None:
        self.until(lambda: not self.dock.session.busy and not self.dock.layers.pending)
        end = time.perf_counter() + 0.1
        self.until(lambda: time.perf_counter() > end)

    def time(
        self, action: Callable[[int], object], done: Callable[[], object], repeats: int
    ) -> float:
        """The median time from the action until it is done and the dock is repainted, in ms."""
        times = []
        for repeat in range(repeats):
            start = time.perf_counter()
            action(repeat)
            self.until(done)
            self.dock.repaint()
            times.append(time.perf_counter() - start)
            self.settle()
        return 1000 * float(np.median(times))


def main(folder: Path) -> None:
    viewer = napari.Viewer()
    QApplication.processEvents()
    start = time.perf_counter()
    _, dock = viewer.window.add_plugin_dock_widget("napari-biadd", "BI-ADD")
    QApplication.processEvents()
    rows = {"Opening the dock": 1000 * (time.perf_counter() - start)}

    from common import NOISY, TRACK_COLUMNS, show

    from napari_biadd import simulate

    watch, session = Stopwatch(viewer, dock), dock.session

    def load(n_tracks: int, length: int) -> None:
        points = simulate(**NOISY, n_tracks=n_tracks, length=length)[TRACK_COLUMNS]
        points[["x", "y"]] += np.random.default_rng(0).uniform(0, 500, (n_tracks, 2))[
            points["traj_idx"]
        ]
        points.to_csv(folder / "tracks.csv", index=False)
        dock.open([folder / "tracks.csv"])
        watch.settle()

    def recoloured() -> bool:
        return not session.busy and "colours" not in dock.layers._due

    load(1000, 200)
    rows["Longest stall in the first analysis"] = 1000 * watch.longest
    slider = dock.controls.slider

    def looked(seconds: float) -> None:
        end = time.perf_counter() + seconds
        watch.until(lambda: time.perf_counter() > end)

    def split(repeat: int) -> None:
        session.frame = 11 + 3 * repeat
        dock.corrections.add()

    watch.longest = 0
    looked(_LOOKING)
    rows["Longest stall while looking"] = 1000 * watch.longest
    rows[f"The next k, after {_LOOKING} s"] = watch.time(
        lambda _: session.set_settings(k=3), recoloured, 1
    )
    session.set_settings(k="auto")
    watch.settle()
    watch.longest, canvas = 0, viewer.window._qt_viewer.canvas.native
    canvas.update()
    looked(1)
    rows["Stall from repainting napari's canvas alone"] = 1000 * watch.longest
    rows["A correction"] = watch.time(split, lambda: not session.analysis.busy, 5)
    dock.corrections.reset_track()
    watch.settle()
    dock.saving.unsaved = False
    rows["Dragging λ: the plot"] = watch.time(lambda n: slider.setValue(20 + n), lambda: True, 9)
    for method in ("refined", "paper"):
        # Another seed, so that no fit is at hand.
        session.set_settings(method=method, k=2, lambda_=0.15, seed=1)
        watch.settle()
        rows[f"New λ, {method}: all recoloured"] = watch.time(
            lambda n: slider.setValue(10 + 8 * n), recoloured, 3
        )
        rows[f"New k at once, {method}: all recoloured"] = watch.time(
            lambda n: session.set_settings(k=(3, 1, 4)[n]), recoloured, 3
        )
        rows[f"A k that was tried, {method}"] = watch.time(
            lambda n: session.set_settings(k=(3, 1, 2)[n]), lambda: not session.busy, 3
        )

    session.set_settings(method="refined", k="auto", lambda_=0.15)
    watch.settle()
    watch.longest = 0
    load(10_000, int(sys.argv[1]) if len(sys.argv) > 1 else 200)
    rows["10,000 tracks: longest stall in loading"], watch.longest = 1000 * watch.longest, 0
    rows["10,000 tracks: selecting"] = watch.time(
        lambda n: session.select(7 * n + 1), lambda: True, 7
    )

    for place, tab in enumerate(("States", "Tracks")):
        dock.tabs.bar.setCurrentIndex(place)
        session.select(len(tab) + ord(tab[0]))
        watch.settle()
        rows[f"10,000 tracks: a correction, {tab} tab"] = watch.time(
            split, lambda: not session.analysis.busy, 5
        )
    rows["10,000 tracks: longest stall in working"] = 1000 * watch.longest
    dock.saving.recovery.discard()
    show("The dock", {"ms": rows})
    viewer.close()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch))
