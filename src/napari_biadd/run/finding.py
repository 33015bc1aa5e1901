"""Find the tracks of a video or of a table of localisations."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import pandas as pd

from napari_biadd.data.arrays import Mask, Progress
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks
from napari_biadd.io.kinds import kind_of
from napari_biadd.io.tracks import read_localisations
from napari_biadd.io.video import frames_in, is_video, open_video


def holds_video(path: Path) -> bool:
    return is_video(path) or bool(frames_in(path)) or (path.is_file() and kind_of(path) == "video")


def find_tracks(
    source: Path | pd.DataFrame | Any,
    settings: Settings,
    progress: Progress,
    region: Mask | None = None,
    columns: Mapping[str, str] | None = None,
) -> Tracks:
    """Of a file, a DataFrame of localisations, or an array of (frames, rows, columns)."""
    from napari_biadd.tracking.frames import Frames
    from napari_biadd.tracking.from_table import link_table
    from napari_biadd.tracking.from_video import tracks_in

    if isinstance(source, Path) and (source.is_dir() or holds_video(source)):
        frames = Frames.of_video(open_video(source.absolute()), settings)
    elif isinstance(source, Path | pd.DataFrame):
        if region is not None:
            raise BiaddError("A region needs a video. For a table, leave out the rows instead.")
        spots = read_localisations(source, columns, settings.pixel_size)
        return link_table(spots, settings, progress)
    elif hasattr(source, "shape") and hasattr(source, "dtype"):
        frames = Frames.of_array(source, settings)
    else:
        raise BiaddError(f"Give a path, an array or a DataFrame, not a {type(source).__name__}.")
    return tracks_in(frames, settings, progress, region)


def draw_spots(target: Path, tracks: Tracks, settings: Settings) -> None:
    """A picture of tracks that were found, with these settings, in the video at their path."""
    from napari_biadd.results.spots_picture import typical_frame, write_spots_picture
    from napari_biadd.tracking.frames import Frames

    assert tracks.path and tracks.tracking and tracks.tracking.spot_width
    frames, page = Frames.of_video(open_video(tracks.path), settings), typical_frame(tracks.points)
    if page >= len(frames):
        raise BiaddError(f"{tracks.path} has changed since its tracks were found.")
    pixels = frames.read(page, page + 1)[0]
    target.parent.mkdir(exist_ok=True)
    write_spots_picture(target, pixels, page, tracks.points, tracks.tracking.spot_width)
