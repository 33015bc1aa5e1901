"""One function for each command. Each returns the exit status."""

import os
import sys
from argparse import Namespace
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings


def info(arguments: Namespace) -> int:
    from napari_biadd.cli.info import show_info

    return show_info(arguments)


def run(arguments: Namespace) -> int:
    from napari_biadd.cli.run import run_analysis

    _compile_ahead(arguments)
    return run_analysis(arguments)


def track(arguments: Namespace) -> int:
    from napari_biadd.cli.track import run_tracker

    return run_tracker(arguments)


def train(arguments: Namespace) -> int:
    import numpy as np

    from napari_biadd.cli.progress import terminal_progress
    from napari_biadd.io.writing.files import check_ahead, replacing

    seed = Settings(seed=arguments.seed).seed
    check_ahead(arguments.out, overwrite=arguments.overwrite)
    try:
        from napari_biadd.paper.networks import training
    except ImportError as error:
        raise BiaddError(f"Training needs TensorFlow, which can't be loaded ({error}).") from error

    with terminal_progress() as progress:
        weights = training.train(
            samples=arguments.samples, width=arguments.width, seed=seed, progress=progress
        )
    with (
        replacing(arguments.out, overwrite=arguments.overwrite) as temporary,
        temporary.open("wb") as file,
    ):
        np.savez(file, **weights)  # type: ignore[arg-type]
    print(f"Wrote {arguments.out}. Use it with: biadd run --networks {arguments.out}")
    return 0


def gui(arguments: Namespace) -> int:
    from napari_biadd.run.sources import expanded

    files = expanded(arguments.files)
    if missing := [path for path in files if not path.exists()]:
        raise BiaddError(f"{missing[0]} doesn't exist. Check the name.")
    if problem := _window_problem():
        raise BiaddError(f"{problem} `biadd run` works without a window.")
    return _launch(files)


def demo(arguments: Namespace) -> int:
    from napari_biadd.data import sample

    if problem := _window_problem():
        from napari_biadd.cli.progress import terminal_progress
        from napari_biadd.run.demo import export_demo

        _compile_ahead(arguments)
        print(f"{problem} Writing the tables and a picture instead.", flush=True)
        with terminal_progress() as progress:
            export_demo(arguments.out, progress, arguments.overwrite)
        print(f"Wrote {arguments.out}: see overlay.png and report.html.")
        return 0
    return _launch([sample.video_path(), sample.tracks_path()])


def _compile_ahead(arguments: Namespace) -> None:
    from napari_biadd.run.compiling import compile_ahead

    if arguments.owns_process:
        compile_ahead(tracker=False)


def _launch(files: list[Path]) -> int:
    from napari_biadd.run.compiling import compile_ahead

    compile_ahead(tracker=True)  # Before napari, which takes about as long to start.
    from napari_biadd.gui.launch import launch

    launch(files)
    return 0


def _window_problem() -> str:
    """Why no window can open, or nothing. Qt aborts when it can't start, so a child tries first."""
    import subprocess

    on_linux = sys.platform.startswith("linux")
    if on_linux and not (os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY")):
        return "There is no display."
    if os.environ.get("QT_QPA_PLATFORM") in ("offscreen", "minimal"):
        return "There is no display: QT_QPA_PLATFORM turns it off."
    probe = "from qtpy.QtWidgets import QApplication; QApplication([])"
    trial = subprocess.run([sys.executable, "-c", probe], capture_output=True, text=True)
    if "QtBindingsNotFoundError" in trial.stderr:
        return 'Qt is not installed. Add it with: pip install "napari[pyqt6]".'
    if trial.returncode:
        return "There is no display that Qt can use. On Linux, see the README for its packages."
    return ""
