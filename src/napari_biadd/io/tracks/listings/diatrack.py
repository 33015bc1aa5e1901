"""DiaTrack's column-wise text: three columns for each track, padded with zeros."""

from pathlib import Path

import numpy as np

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.tracks.listings.lines import malformed, numbered_lines, numbers
from napari_biadd.io.tracks.tables.cells import Cells, from_columns
from napari_biadd.io.tracks.tables.formats import TableFormat

_FORMAT = TableFormat("DiaTrack", first_frame=1, pixel_centre=1.0)


def from_diatrack(path: Path) -> Cells:
    """The first row has each track's first frame. Later rows are y, x, z, frame by frame."""
    lines = numbered_lines(path)
    if "rowwise" in next(lines)[1][:30].lower():
        raise BiaddError(f"{path} is DiaTrack's row-wise text. Export the tracks column-wise.")
    first_frames, rows = None, [np.empty((0, 5))]
    for number, line in lines:
        values = np.array(numbers(line.split(), path, number))
        if len(values) % 3 or (first_frames is not None and len(values) != first_frames.size * 3):
            raise malformed(path, number, f"{len(values)} values aren't three for each track")
        if first_frames is None:
            first_frames = values[::3]
            continue
        triples = values.reshape(-1, 3)
        track = np.flatnonzero(triples[:, :2].any(axis=1))
        frame = first_frames[track] + len(rows) - 1
        rows.append(np.column_stack([track + 1, frame, triples[track]]))
    columns = dict(zip(("track", "frame", "y", "x", "z"), np.vstack(rows).T, strict=True))
    return from_columns(path, columns, kind=_FORMAT)
