"""Tracks and videos as napari's layers take them, and back."""

from contextlib import suppress
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.data.arrays import Array, ranges
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import Tracks
from napari_biadd.data.units import Acquisition, micrometres_in, seconds_in
from napari_biadd.data.words import readable
from napari_biadd.io.tracks import read_tracks
from napari_biadd.io.video import is_video, open_video
from napari_biadd.io.video.stack import Video

LayerData = tuple[Any, dict[str, Any], str]
VIDEO_KEY, TRACKS_KEY, OWNER_KEY = "biadd_video", "biadd_tracks", "biadd_session"
_SMALLEST_PIXEL = 0.01
"""µm."""
_LAST_PAGE = 10_000_000
_MOST_DOUBLED = 400_000
_CHANNEL_COLOURS = ("green", "magenta", "cyan", "yellow", "red", "blue")


@dataclass(frozen=True, eq=False)
class Placement:
    """Where the tracks' points lie among the video's pixels."""

    coordinates: Array
    """(page, row, column) or (page, plane, row, column) of every point."""
    vertices: Array
    """For each vertex of the Tracks layer, its point."""
    painted_by: Array
    """For each vertex, the point whose colour it takes."""
    unplaced: int
    last_page: int

    def tracks_data(self, tracks: Tracks) -> Array:
        return np.column_stack([tracks.track[self.vertices], self.coordinates[self.vertices]])


def place(tracks: Tracks, alignment: Alignment, planes_per_unit: float | None) -> Placement:
    """With `planes_per_unit`, the points get a z axis."""
    pages, depth = tracks.frames - alignment.first_frame, []
    if planes_per_unit is not None:
        depth = [tracks.positions[:, -1] * planes_per_unit * tracks.three_dimensional]
    coordinates = np.column_stack([pages, *depth, alignment.pixels(tracks.positions)])
    # napari refuses times before 0, and a stray frame number would make its slider useless.
    rows = np.flatnonzero((pages >= 0) & (pages < max(_LAST_PAGE, 10 * np.median(pages))))
    vertices = painted_by = rows
    if 0 < len(rows) <= _MOST_DOUBLED:
        # A line blends the colours of its ends, so each step gets two ends of its own.
        follows = np.r_[False, np.diff(tracks.track[rows]) == 0]
        used = np.column_stack([follows, np.roll(follows, -1) | ~follows])
        vertices = np.column_stack([rows, rows])[used]
        painted_by = np.column_stack([np.roll(rows, 1), rows])[used]
    return Placement(
        coordinates, vertices, painted_by, len(pages) - len(rows), int(pages[rows].max(initial=0))
    )


def run_arrows(
    placement: Placement, first: Array, last: Array, in_time: bool
) -> tuple[Array, Array]:
    """A Vectors layer's data, from each run's first point to its last, and each arrow's first row.

    Over a video an arrow is repeated in each frame of its run. Otherwise all are always shown.
    """
    tails, heads = placement.coordinates[first], placement.coordinates[last]
    arrows, frames = np.stack([tails, heads - tails], axis=1), (heads - tails)[:, 0].astype(int) + 1
    if not in_time or frames.sum() > _MOST_DOUBLED:
        return arrows[..., -2:], first
    arrows = arrows.repeat(frames, axis=0)
    arrows[:, 0, 0], arrows[:, 1, :-2] = ranges(tails[:, 0].astype(int), frames), 0
    return arrows, first.repeat(frames)


def video_layers(video: Video) -> list[LayerData]:
    layers = []
    for number, channel in enumerate(video.channels):
        sample = np.asarray(channel[len(channel) // 2], float)
        low, high = np.quantile(
            np.nan_to_num(sample.ravel()[:: 1 + sample.size // 200_000]), [0.01, 1]
        )
        options = {"name": readable(video.path.stem), "rgb": False, "metadata": {VIDEO_KEY: video}}
        options["axis_labels"] = ("frame", *"zyx"[4 - channel.ndim :])
        options["contrast_limits"] = (low, max(high, low + 1e-6))
        if len(video.channels) > 1:
            colour = _CHANNEL_COLOURS[number % len(_CHANNEL_COLOURS)]
            name = f"{readable(video.path.stem)}, channel {number + 1}"
            options |= {"name": name, "colormap": colour, "blending": "additive"}
        layers.append((channel, options, "image"))
    return layers


def image_array(layer: Any) -> Any:
    """An Image layer's full-size pixels, with time first and without colour."""
    data = layer.data[0] if layer.multiscale else layer.data
    if layer.rgb or layer.ndim == 2:
        import dask.array as da

        data = da.asarray(data)
        data = data[..., :3].max(axis=-1) if layer.rgb else data
    return data[None] if layer.ndim == 2 else data


def channels_of(layer: Any) -> list[Any]:
    """An Image layer's colours, or the channels along an axis of that name, or just its pixels."""
    data = layer.data[0] if layer.multiscale else layer.data
    named = [str(name).lower() in ("c", "channel", "channels") for name in layer.axis_labels]
    if layer.rgb:
        channels = [_lazy(data)[..., colour] for colour in range(3)]
    elif layer.ndim > 3 and any(named):
        before = (slice(None),) * named.index(True)
        channels = [_lazy(data)[(*before, c)] for c in range(data.shape[len(before)])]
    else:
        channels = [data]
    # One plane is no z stack.
    return [_lazy(c)[:, 0] if len(c.shape) == 4 and c.shape[1] == 1 else c for c in channels]


def _lazy(data: Any) -> Any:
    import dask.array as da

    return data if isinstance(data, np.ndarray) else da.asarray(data)


def video_behind(layer: Any) -> Video | None:
    """The file of an Image layer, for its calibration, if we can read it and they agree in size."""
    if known := layer.metadata.get(VIDEO_KEY):
        return cast(Video, known)
    with suppress(BiaddError):
        if layer.source.path and is_video(path := Path(layer.source.path)):
            video, shape = open_video(path), image_array(layer).shape
            same = video.channels[0].shape[-2:] == shape[-2:] and video.frames in shape[:-2]
            return (
                video
                if same
                and (video.calibration.pixel_size or not layer_calibration(layer).pixel_size)
                else None
            )
    return None


def assumed_unit(layer: Any) -> str:
    """A note, for a layer to which a reader gave a scale but no unit. Readers then mean µm."""
    size = float(layer.scale[-1])
    if (
        layer.source.reader_plugin
        and str(layer.units[-1]) == "pixel"
        and _SMALLEST_PIXEL < size < 1
    ):
        return f"The layer has a scale of {size:.4g} but no unit, so µm is assumed. See Scales."
    return ""


def layer_calibration(layer: Any) -> Acquisition:
    size, seconds = micrometres_in(str(layer.units[-1])), seconds_in(str(layer.units[0]))
    size = 1.0 if assumed_unit(layer) else size
    pixel_size = abs(float(layer.scale[-1])) * size if size else None
    return Acquisition("px", pixel_size, float(layer.scale[0]) * seconds if seconds else None)


def tracks_table(data: Array, features: pd.DataFrame | None) -> pd.DataFrame:
    axes = ["z", "y", "x"][5 - data.shape[1] :]
    table = pd.DataFrame(data, columns=["traj_idx", "frame", *axes])
    table = table[["traj_idx", "frame", *axes[::-1]]]
    if features is None:
        return table
    return table.join(features.drop(columns=[*table, "track_id"], errors="ignore"))


def tracks_from_layer(layer: Any) -> Tracks:
    if not len(layer.data):
        raise BiaddError(f"The layer {layer.name!r} is empty. Choose one that holds tracks.")
    table = tracks_table(layer.data, layer.features)
    if "z" in table:
        table["z"] *= layer.scale[-3] / layer.scale[-1]
    keys = {"track": "traj_idx", "frame": "frame", "x": "x", "y": "y"}
    tracks = read_tracks(table, columns=keys | {"z": "z" if "z" in table else "none"})
    return replace(
        tracks, format="napari layer", first_frame=0, calibration=layer_calibration(layer)
    )


def vectors_table(data: Array) -> pd.DataFrame:
    """A Vectors layer's (vectors, 2, axes): each one's start, then its extent, along each axis."""
    names = [f"{part}-axis-{axis}" for part in ("start", "extent") for axis in range(data.shape[2])]
    return pd.DataFrame(data.reshape(-1, len(names)), columns=names)
