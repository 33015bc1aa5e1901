"""What napari calls: the reader, the writer and the sample."""

import csv
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import pandas as pd

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.data import sample
from napari_biadd.data.errors import BiaddError, ColumnsUnclear, NotOurs
from napari_biadd.data.words import file_name, readable
from napari_biadd.gui import layer_data
from napari_biadd.io.sheet import is_sheet
from napari_biadd.io.tracks import looks_like_tracks, read_tracks
from napari_biadd.io.tracks.linking import unused_name
from napari_biadd.io.video import is_video, open_video
from napari_biadd.io.writing.files import replacing
from napari_biadd.io.writing.folders import staging, swap_in
from napari_biadd.io.writing.rule import check_replaceable, remember
from napari_biadd.results.csv import write_table

_NOTHING: list[Any] = [(None,)]


def get_reader(path: str | list[str]) -> Callable[[str | list[str]], list[Any]] | None:
    """Every TIFF, CSV and NPY is taken, as the user may have made us the reader of them all."""
    first = Path(path if isinstance(path, str) else path[0])
    if is_video(first) and not isinstance(path, str) and len(path) > 1:
        return _read_as_napari_does  # Images that are to be stacked.
    is_claimed = is_video(first) or first.suffix.lower() in (".biadd", ".csv", ".npy")
    return _read if is_claimed or looks_like_tracks(first) else None


def open_sample() -> list[Any]:
    return _read([str(sample.video_path()), str(sample.tracks_path())])


@contextmanager
def _shown_by_napari() -> Iterator[None]:
    """napari takes a writer's ValueError to mean that there is no writer, and hides its message."""
    try:
        yield
    except NotOurs as error:  # napari has no way to pass on an option.
        reason = str(error).partition(" Write elsewhere")[0]
        raise OSError(f"{reason} Save elsewhere, or delete what is in the way.") from error
    except BiaddError as error:
        raise OSError(str(error)) from error


@_shown_by_napari()
def write_layer(path: str, data: Any, attributes: dict[str, Any]) -> list[str]:
    target = Path(path if Path(path).suffix else f"{path}.csv")
    with replacing(target, _inputs(attributes)) as temporary:
        write_table(temporary, _table_of(data, attributes))
    return [str(target)]


@_shown_by_napari()
def write_layers(path: str, layers: list[tuple[Any, dict[str, Any], str]]) -> list[str]:
    """Save All Layers: a folder with a file for each. napari's own can't take Tracks or Vectors."""
    folder, written = Path(path), list[str]()
    with staging(folder) as stage:
        names: dict[str, object] = {}
        for data, attributes, layer_type in layers:
            name = unused_name(file_name(attributes["name"]), names)
            names[name] = layer_type
            written += _write_any(stage / name, data, attributes, layer_type)
        inputs = [source for _, attributes, _ in layers for source in _inputs(attributes)]
        successors = {folder / name: stage / name for name in written}
        check_replaceable(successors, inputs, successors=successors)
        swap_in(stage, written)
    for target in successors:
        remember(target)
    return list(map(str, successors))


def _table_of(data: Any, attributes: dict[str, Any]) -> pd.DataFrame:
    """Our Tracks layer is saved as points.csv is. Any other is saved as a plain table."""
    from napari_biadd.results.tables import points_table, segments_table

    session = _session(attributes)
    if not (session and (recording := session.recording)):
        return layer_data.tracks_table(data, attributes.get("features"))
    if not recording.result:
        return recording.tracks.points
    segments = segments_table(recording, session.project)
    return points_table(recording, session.project, segments)


def _write_any(stem: Path, data: Any, attributes: dict[str, Any], layer_type: str) -> list[str]:
    """The names of the files that the layer became."""
    import npe2

    target = Path(f"{stem}.{'tif' if layer_type in ('image', 'labels') else 'csv'}")
    if layer_type == "tracks":
        table = _table_of(data, attributes)
    elif layer_type == "vectors":
        table = layer_data.vectors_table(data)
    else:
        files = npe2.write(str(target), [(data, attributes, layer_type)], plugin_name="napari.")
        return [Path(file).name for file in files]
    write_table(target, table)
    return [target.name]


def _session(attributes: dict[str, Any]) -> Any:
    owner = attributes.get("metadata", {}).get(layer_data.OWNER_KEY)
    return owner() if owner else None


def _inputs(attributes: dict[str, Any]) -> list[Path]:
    """The files that a layer came from."""
    metadata, session = attributes.get("metadata", {}), _session(attributes)
    read = (metadata.get(key) for key in (layer_data.TRACKS_KEY, layer_data.VIDEO_KEY))
    own = [source.path for source in read if source is not None and source.path]
    return [*own, *session.project.all_inputs] if session else own


def _read(paths: str | list[str]) -> list[Any]:
    layers: list[Any] = []
    for path in map(Path, [paths] if isinstance(paths, str) else paths):
        if is_video(path):
            video = open_video(path)
            # A single picture has no time, and stays in view in every frame.
            is_picture = video.frames == 1 and path.suffix.lower() in (".tif", ".tiff")
            layers += (
                _read_as_napari_does(str(path)) if is_picture else layer_data.video_layers(video)
            )
        elif path.suffix.lower() == ".npy" and not looks_like_tracks(path):
            layers += _read_as_napari_does(str(path))
        elif path.suffix.lower() == ".biadd" or is_sheet(path):
            if not _show_dock(path):
                raise BiaddError(f"{path} opens in the BI-ADD dock, which needs a napari window.")
        else:
            layers += _napari_table(path) or _read_tracks(path)
    return layers or _NOTHING


def _read_as_napari_does(paths: str | list[str]) -> list[Any]:
    from napari_builtins.io import napari_get_reader

    return list(napari_get_reader(paths)(paths))


def _napari_table(path: Path) -> list[Any]:
    """The Points or Shapes layer that napari saved as this file, if it is one."""
    from napari_builtins.io import csv_to_layer_data

    if path.suffix.lower() != ".csv" or looks_like_tracks(path):
        return []
    with suppress(OSError, ValueError, csv.Error, StopIteration):  # Our reader says what is wrong.
        return [layer] if (layer := csv_to_layer_data(str(path))) else []
    return []


def _read_tracks(path: Path) -> list[Any]:
    try:
        tracks = read_tracks(path)
    except BiaddError as error:
        # The dock can ask for the columns, or link localisations.
        if (isinstance(error, ColumnsUnclear) or error.unlinked) and _show_dock(path):
            return []
        raise
    placement = layer_data.place(tracks, Alignment.usual(tracks, tracks.calibration), None)
    if not len(placement.vertices):
        raise BiaddError(f"{path}: all frames are negative. Open it with the dock's Open button.")
    _show_dock()
    data = placement.tracks_data(tracks)[placement.vertices != [-1, *placement.vertices[:-1]]]
    return [
        (data, {"name": readable(path.stem), "metadata": {layer_data.TRACKS_KEY: tracks}}, "tracks")
    ]


def _show_dock(*paths: Path) -> bool:
    """Open the dock once napari has added the layers, which it then takes up."""
    import napari

    viewer = napari.current_viewer()
    if viewer is None:
        return False
    from qtpy.QtCore import QTimer

    from napari_biadd.gui.launch import dock_of

    QTimer.singleShot(0, lambda: viewer is napari.current_viewer() and dock_of(viewer).open(paths))
    return True
