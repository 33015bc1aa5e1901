"""The demo without a window."""

from pathlib import Path

from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project
from napari_biadd.data.arrays import Progress
from napari_biadd.data.sample import tracks_path, video_path
from napari_biadd.io.video import open_video
from napari_biadd.io.writing.files import replacing
from napari_biadd.io.writing.folders import claimed
from napari_biadd.io.writing.rule import check_replaceable
from napari_biadd.results.plots.colouring import Colouring
from napari_biadd.results.plots.overlay import overlay_of, save_overlay
from napari_biadd.run.export import check_folder, export
from napari_biadd.run.sources import Source


def export_demo(folder: Path, progress: Progress, overwrite: bool = False) -> None:
    """The tables, the report and a picture."""
    picture = folder / "overlay.png"
    with claimed(folder):
        check_replaceable([picture], overwrite=overwrite)
        check_folder(folder, overwrite=overwrite)
        recording = Source(tracks_path(), video=video_path()).load()
        project = Engine().analyse(Project((recording,)), progress)
        export(project, folder, progress, overwrite=overwrite)
        video = open_video(video_path()).channels[0]
        overlay = overlay_of(project, project.recordings[0], video, Colouring())
        with replacing(picture, overwrite=overwrite) as temporary:
            save_overlay(overlay, temporary, len(video) // 2)
