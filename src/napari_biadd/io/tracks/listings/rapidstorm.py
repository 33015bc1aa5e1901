"""rapidSTORM's text. Its first line is XML that names the columns.

If that nests a second list of fields, each line is a track: a summary, a count, then its points.
"""

import re
from array import array
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_biadd.io.tracks.listings.lines import malformed, numbered_lines, numbers
from napari_biadd.io.tracks.tables.cells import Cells, from_columns
from napari_biadd.io.tracks.tables.formats import TableFormat

_FORMAT = TableFormat("rapidSTORM", unit="nm")
_NAMES = {"ImageNumber-0-0": "frame"}
_NAMES |= {f"Position-{n}-0": axis for n, axis in enumerate("xyz")}
_NAMES |= {f"Position-{n}-0-uncertainty": f"uncertainty_{axis}" for n, axis in enumerate("xyz")}


def from_rapidstorm(path: Path) -> Cells:
    lines = numbered_lines(path)
    lists = next(lines)[1].split("<localizations")[1:]
    outer, *inner = (
        [_NAMES.get(n, n) for n in re.findall(r'identifier="([^"]*)"', part)] for part in lists
    )
    names = inner[0] if inner else outer
    if len(inner) > 1 or len(set(names)) < len(names) or not {"frame", "x", "y"} <= set(names):
        raise malformed(path, 1, "its fields don't name a frame, x and y")
    values, counts = array("d"), []
    for number, line in lines:
        row = numbers(line.split(), path, number)
        count, points = (
            (row[len(outer) : len(outer) + 1], row[len(outer) + 1 :]) if inner else ([1.0], row)
        )
        if not count or len(points) != count[0] * len(names):
            raise malformed(path, number, f"its {len(row)} values don't match the header")
        values.extend(points)
        counts.append(int(count[0]))
    columns = dict(zip(names, np.frombuffer(values).reshape(-1, len(names)).T, strict=True))
    if inner:
        columns["track"] = np.repeat(np.arange(len(counts)), counts)
    return from_columns(path, columns, kind=replace(_FORMAT, linked=bool(inner)))
