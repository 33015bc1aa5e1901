"""MTrackJ's .mdf: clusters, which hold tracks, which hold lines of `Point n x y z t c`."""

from array import array
from pathlib import Path

import numpy as np

from napari_biadd.io.failures import truncated
from napari_biadd.io.tracks.listings.lines import malformed, numbered_lines, numbers
from napari_biadd.io.tracks.tables.cells import Cells, from_columns
from napari_biadd.io.tracks.tables.formats import TableFormat

_FORMAT = TableFormat("MTrackJ", first_frame=1, track_within="cid")
_COLUMNS = ("CID", "TID", "PID", "x", "y", "z", "frame", "c")


def from_mtrackj(path: Path) -> Cells:
    values, cluster, ended = array("d"), [1.0], False
    track: list[float] = []
    for number, line in numbered_lines(path):
        word, *rest = line.split()
        ended = [word, *rest[:2]] == ["End", "of", "MTrackJ"]
        if word == "Cluster" and rest:
            cluster, track = numbers(rest[:1], path, number), []
        elif word == "Track" and rest:
            track = numbers(rest[:1], path, number)
        elif word == "Point":
            if not track or len(rest) < 6:
                raise malformed(path, number, "a point needs a track above it, and six numbers")
            values.extend(cluster + track + numbers(rest[:6], path, number))
        elif len(rest) == 6 and rest[0].isdecimal() and word not in ("Displaying", "Offset"):
            raise malformed(path, number, f"{word[:40]!r} should be 'Point'")
    if not ended:
        raise truncated(path, "its tracks, before 'End of MTrackJ Data File'")
    table = np.frombuffer(values).reshape(-1, len(_COLUMNS))
    return from_columns(path, dict(zip(_COLUMNS, table.T, strict=True)), kind=_FORMAT)
