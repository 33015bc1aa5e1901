"""Find a table's delimiter, header and first row of data, from its first lines."""

import csv
import re
from dataclasses import dataclass
from statistics import mean, median, mode

from napari_biadd.io.tracks.tables.names import matches

SPACES = " "
_NUMBER = re.compile(r"\s*'?[-+−]?(\d[\d.,]*|[.,]\d+)([eE][-+]?\d+)?\s*")
_MOST_TITLE_ROWS = 200


@dataclass(frozen=True)
class Layout:
    names: list[str]
    """Empty if the table has no header."""
    units: list[str]
    first_data: int
    width: int
    titles: list[list[str]]


def split(line: str, delimiter: str) -> list[str]:
    line = line.strip().replace("\t", " ") if delimiter == SPACES else line
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    except csv.Error:
        return [line]
    if len(cells) == 1 and cells[0] != line and line.startswith('"') and delimiter != SPACES:
        # A spreadsheet that took a whole header for one cell has quoted it.
        inner = split(cells[0], delimiter)
        return inner if len(matches(inner)) > 2 else cells
    return cells


def _numbers(cells: list[str]) -> int:
    return sum(bool(_NUMBER.fullmatch(cell)) for cell in cells)


def find_delimiter(lines: list[str]) -> str:
    """The one that sets the most numbers free. Spaces come last: they occur in text too."""
    filled = [line for line in lines if re.search(r"\w", line)]
    sample = filled[:: max(1, len(filled) // 60)] or [""]
    freed = {d: mean(_numbers(split(line, d)) for line in sample) for d in ",\t;| "}
    worded = [line for line in filled[:30] if re.search("[xyXY]", line)] or [""]
    named = {d: max(len(matches(split(line, d))) for line in worded) for d in freed}
    best = max(",\t;|", key=lambda d: (named[d] >= 3, freed[d], named[d]))
    spaces_do_better = freed[SPACES] > freed[best] and freed[best] < 2
    named_by_spaces = named[SPACES] > 2 and freed[SPACES] > freed[best]
    return SPACES if named[best] < 3 and (spaces_do_better or named_by_spaces) else best


def holds_numbers(layout: Layout, rows: list[list[str]]) -> bool:
    """Whether most rows of data have a time, an x and a y's worth of numbers. Prose doesn't."""
    counts = [_numbers(row) for row in rows[layout.first_data :] if any(row)]
    named = {"x", "y"} <= set(matches(layout.names))
    return bool(counts) and (named or median(counts) >= 3)


def find_layout(rows: list[list[str]]) -> Layout:
    top = rows[:_MOST_TITLE_ROWS]
    roles = [len(matches(row)) if _numbers(row) < len(row) / 2 else 0 for row in top]
    data = [row for row in rows if _numbers(row) >= 2]
    width = mode(len(row) for row in data) if data else max(map(len, rows), default=0)
    if max(roles, default=0) >= 2:
        header = next(i for i, count in enumerate(roles) if count >= min(max(roles), 4))
    else:
        usual = mode(_numbers(row) for row in data) if data else 1
        starts = (i for i, r in enumerate(top) if len(r) >= width and _numbers(r) >= usual - 1)
        first = next((i for i in starts if _numbers(top[i]) >= 2), len(top))
        worded = [i for i in range(first) if sum(map(bool, top[i])) >= max(2, width / 2)]
        if not worded:
            return Layout([], [], first, width, top[:first])
        header = worded[-1]
    names, first = [name.strip() for name in rows[header]], header + 1
    if header and len(rows[header - 1]) == len(names):
        # Names on two levels, as in Mastodon's "Spot position" above X and Y.
        joined = [
            f"{above} {name}".strip() for above, name in zip(rows[header - 1], names, strict=True)
        ]
        names = joined if len(matches(joined)) > len(matches(names)) else names
    units: list[str] = []
    # Rows of words under the header are more names, units, or rules.
    while first < min(len(rows), header + 12) and not _numbers(rows[first]):
        units = rows[first] if any(re.search(r"\w", cell) for cell in rows[first]) else units
        first += 1
    if first == header + 12:
        first, units = header + 1, []
    if names[0].startswith(("#", "%")) and not names[0].strip("#%") and len(names) == width + 1:
        names = names[1:]
    if width == len(names) + 1 and data and all(row[-1].strip() for row in data):
        names = ["", *names]  # R leaves out the name of its column of row names.
    return Layout(names, units, first, max(width, len(names)), rows[:header])
