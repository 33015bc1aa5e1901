"""u-track's tracks: eight numbers for each frame, in a struct or in one wide matrix."""

from pathlib import Path

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.io.tracks.arrays.mat_values import Struct, Value
from napari_biadd.io.tracks.tables.cells import Cells, from_columns
from napari_biadd.io.tracks.tables.formats import TableFormat

_FORMAT = TableFormat("u-track", first_frame=1, pixel_centre=1.0)
_COLUMNS = ("x", "y", "z", "amplitude", "x_error", "y_error", "z_error", "amplitude_error")
_WIDTH = len(_COLUMNS)


def is_utrack(value: Value) -> bool:
    if isinstance(value, Struct):
        return {"tracksCoordAmpCG", "seqOfEvents"} <= set(value)
    if not isinstance(value, np.ndarray) or value.ndim != 2 or value.dtype.kind != "f":
        return False
    if not value.size or value.shape[1] % _WIDTH or value.shape[1] < 2 * _WIDTH:
        return False
    # What sets it apart from any other matrix: x and y go missing together, z is 0 or the
    # positions outweigh their errors, and no error is negative.
    points = value[:200].reshape(-1, _WIDTH)
    seen = ~np.isnan(points[:, 0])
    errors = np.nan_to_num(points[seen, 4:6])
    return bool(
        seen.any()
        and (seen == ~np.isnan(points[:, 1])).all()
        and (errors >= 0).all()
        and 10 * np.median(errors) < np.median(np.abs(points[seen, :2]))
    )


def from_utrack(path: Path, value: Value) -> Cells:
    """Each row of a compound track, which splits or merges, becomes a track of its own."""
    if isinstance(value, Struct):
        pairs = zip(value["tracksCoordAmpCG"], value["seqOfEvents"], strict=True)
        compounds = [(np.asarray(rows, float), np.asarray(events, float)) for rows, events in pairs]
        parts = [
            _points(rows, events[:, 0].min()) if rows.size else np.empty((0, 2 + _WIDTH))
            for rows, events in compounds
        ]
        track = np.repeat(np.arange(1, len(parts) + 1), [len(part) for part in parts])
        points, branching = np.vstack(parts), np.array([len(rows) > 1 for rows, _ in compounds])
    else:
        points, branching = _points(np.asarray(value, float), 1), np.zeros(0, bool)
        track = points[:, 0].astype(np.int64)
    columns = {"track": track, **dict(zip(("frame", *_COLUMNS), points[:, 1:].T, strict=True))}
    notes = []
    if branching.any():
        segment = np.char.add("_", points[:, 0].astype(np.int64).astype(str))
        names = np.char.add(track.astype(str), np.where(branching[track - 1], segment, ""))
        columns |= {"track": names, "source_track": track}
        notes.append(
            f"{branching.sum():,} tracks split or merge, and are analysed by u-track's segments. "
            "Track 7 becomes 7_1, 7_2, …"
        )
    return from_columns(path, columns, kind=_FORMAT, warnings=notes)


def _points(rows: Array, first_frame: float) -> Array:
    """(points, 10): the row from 1, the frame, and the eight numbers. NaN is a gap."""
    row, place = np.nonzero(~np.isnan(rows[:, ::_WIDTH]))
    numbers = rows[row[:, None], _WIDTH * place[:, None] + np.arange(_WIDTH)]
    return np.column_stack([row + 1, first_frame + place, numbers])
