"""Icy's table: for each track a row `track #,n`, a header, and its points."""

import re
from array import array
from pathlib import Path

import numpy as np

from napari_biadd.io.tracks.listings.lines import malformed, numbered_lines, numbers
from napari_biadd.io.tracks.tables.cells import Cells, from_columns
from napari_biadd.io.tracks.tables.formats import TableFormat
from napari_biadd.io.tracks.tables.layout import split

_FORMAT = TableFormat("Icy table")
_OPENING = re.compile(r'[\s,;"]*track #"? *([\t,;])', re.IGNORECASE)
_COLUMNS = ("t", "x", "y", "z", "virtual")


def virtual_note(count: int) -> str:
    return f"Left out {count:,} points that Icy interpolated. They count as gaps."


def from_icy_table(path: Path) -> Cells:
    """Lines above the first track are a title. A cell that is empty has no value."""
    values, delimiter, track = array("d"), ",", np.nan
    places: dict[str, int] = {}
    for number, line in numbered_lines(path):
        if opening := _OPENING.match(line):
            delimiter = opening[1]
            (track,) = numbers(split(line[opening.end() :], delimiter)[:1] or [""], path, number)
            continue
        cells = [cell.strip().lower() for cell in split(line, delimiter)]
        if (np.isnan(track) and not places) or not any(cells):
            continue
        if {"t", "x", "y"} <= set(cells):
            own = {name: cells.index(name) for name in _COLUMNS if name in cells}
            if places and list(own) != list(places):
                raise malformed(path, number, "this header differs from the first")
            places = own
        elif places and len(cells) > max(places.values()):
            values.extend(
                [track, *numbers((cells[p] or "nan" for p in places.values()), path, number)]
            )
        else:
            raise malformed(path, number, "expected a track's number, its header, or a point")
    table = np.frombuffer(values).reshape(-1, 1 + len(places))
    columns = dict(zip(["track", "frame", *list(places)[1:]], table.T, strict=False))
    real = columns.pop("virtual", np.zeros(len(table))) != 1
    notes = [] if real.all() else [virtual_note((~real).sum())]
    kept = {name: column[real] for name, column in columns.items()}
    return from_columns(path, kept, kind=_FORMAT, warnings=notes)
