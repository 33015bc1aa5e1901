"""The simulated sample that comes with the package."""

from importlib.resources import files
from pathlib import Path

from napari_biadd.core.arrays import Progress


def _path(name: str) -> Path:
    return Path(str(files("napari_biadd_data") / "sample_data" / name))


def video_path() -> Path:
    return _path("molecules.tif")


def tracks_path() -> Path:
    return _path("molecules_traces.csv")


def export_demo(folder: Path, progress: Progress) -> None:
    """The demo without a window: the tables, the report and a picture."""
    from napari_biadd.io.atomic import check_writable
    from napari_biadd.output.export import export
    from napari_biadd.plots.colouring import Colouring
    from napari_biadd.plots.overlay import overlay_of, save_overlay
    from napari_biadd.study.engine import Engine
    from napari_biadd.study.project import Project
    from napari_biadd.study.sources import Source
    from napari_biadd.video.tiff import open_video

    check_writable(folder)
    recording = Source(tracks_path(), video=video_path()).load()
    project = Engine().analyse(Project((recording,)), progress)
    export(project, folder, progress)
    video = open_video(video_path()).channels[0]
    overlay = overlay_of(project, project.recordings[0], video, Colouring())
    save_overlay(overlay, folder / "overlay.png", len(video) // 2)
