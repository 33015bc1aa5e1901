"""Find a sample sheet's header and rows, in text or on any tab of a workbook."""

import csv
import re
import zipfile
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple

from napari_biadd.data.errors import BiaddError
from napari_biadd.data.words import counted, some
from napari_biadd.io import limits, text
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.kinds import kind_of
from napari_biadd.io.sheet.columns import PATH, REMARK, VIDEO, column_of
from napari_biadd.io.tracks.tables.names import matches

FILE_NAME = re.compile(r"\S\.[A-Za-z]\w{1,6}$")
_MOST_BYTES = 2**26
_MOST_TITLE_ROWS = 40
_INVISIBLE = re.compile("[\u200b\u200e\u200f\u202a-\u202e\u2060\ufeff\u00ad\x1a]")


class Row(NamedTuple):
    place: str
    cells: list[str]


@dataclass(frozen=True)
class Grid:
    titles: list[str]
    rows: list[Row]
    decimal_comma: bool = False
    """Whether its delimiter is that of countries which write decimal commas."""
    warnings: tuple[str, ...] = ()


class _Header(NamedTuple):
    fields: int
    """How many of its columns say something about the files."""
    row: int


def grid_of(path: Path, by_name: bool) -> Grid | None:
    """None if the file is no sheet. Reading it as tracks will then say what is wrong.

    Only where the user gave it `by_name` does a list of files with unknown columns count. In a
    folder, that is more likely some program's log.
    """
    try:
        kind = kind_of(path) if path.stat().st_size <= _MOST_BYTES else None
        heads = {"table": _text_heads, "workbook": _tab_heads}[kind or ""](path)
    except Exception:
        return None
    if any({"x", "y"} <= set(matches(row)) for head in heads.values() for row in head):
        return None
    found = {way: header for way, head in heads.items() if (header := _header(head, by_name))}
    if not found:
        return None
    if kind == "workbook":
        tab, *others = found
        return _from_tab(path, tab, found[tab].row, others)
    delimiter = max(found, key=lambda way: (found[way].fields, len(heads[way][found[way].row])))
    with text.open_text(path) as stream:
        titles, *rows = islice(_records(stream, delimiter, path), found[delimiter].row, None)
    return Grid(titles.cells, rows, decimal_comma=delimiter == ";")


def _header(head: list[list[str]], by_name: bool) -> _Header | None:
    """The row with the most known titles, among those that have one for the files."""
    found = []
    for index, row in enumerate(head):
        fields = [column.field if (column := column_of(title)) else "" for title in row]
        known = set(fields) - {"", REMARK}
        if not (named := [at for at, field in enumerate(fields) if field in (PATH, VIDEO)]):
            continue
        below = (other[at] for other in head[index + 1 :] for at in named if at < len(other))
        is_all_known = sum(map(bool, fields)) == sum(map(bool, row))
        is_list = by_name or (is_all_known and (PATH in known or len(known) > 1))
        if (PATH in known and len(known) > 1) or (is_list and any(map(FILE_NAME.search, below))):
            found.append(_Header(len(known), index))
    return max(found, key=lambda header: header.fields, default=None)


def _text_heads(path: Path) -> dict[str, list[list[str]]]:
    """The first rows, as each delimiter would split them."""
    with text.open_text(path) as stream:
        lines = stream.read(text.HEAD // 4).splitlines(keepends=True)[: 2 * _MOST_TITLE_ROWS]
    readers = {d: csv.reader(lines, delimiter=d, skipinitialspace=True) for d in ",;\t|"}
    return {
        d: [_tidy(row) for row in islice(rows, _MOST_TITLE_ROWS)] for d, rows in readers.items()
    }


def _records(lines: Iterable[str], delimiter: str, path: Path) -> Iterator[Row]:
    """A quoted cell may go on over several lines."""
    reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
    try:
        for cells in reader:
            swallowed = [part for cell in cells for part in cell.split("\n")[1:]]
            if any(FILE_NAME.search(c) for part in swallowed for c in part.split(delimiter)[:-1]):
                raise csv.Error("a quote isn't closed, and takes in the rows below")
            yield Row(f"line {line}", _tidy(cells))
            line = reader.line_num + 1
    except csv.Error as error:
        raise BiaddError(f"{path}, line {line}: {error}. Check the quotes there.") from error


def _tab_heads(path: Path) -> dict[str, list[list[str]]]:
    """The first rows of each tab, by its title. Hidden tabs come last."""
    from openpyxl import load_workbook

    with path.open("rb") as file:
        limits.Allowance(path).claim(sum(one.file_size for one in zipfile.ZipFile(file).infolist()))
        tabs = load_workbook(file, read_only=True, data_only=True).worksheets
        for tab in tabs:
            tab.reset_dimensions()  # Some programs write a wrong size.
        return {
            tab.title: [_tidy(row) for row in islice(tab.values, _MOST_TITLE_ROWS)]
            for tab in sorted(tabs, key=lambda tab: tab.sheet_state != "visible")
        }


def _from_tab(path: Path, title: str, header: int, other_sheets: list[str]) -> Grid:
    from openpyxl import load_workbook

    with damage_explained(path, "an Excel workbook"), path.open("rb") as file:
        tab, as_typed = (load_workbook(file, data_only=shown)[title] for shown in (True, False))
    values = [list(row) for row in tab.values]
    for row in as_typed.iter_rows():
        for cell in row:
            # Excel stores each formula's result. Other programs may not, and it isn't empty then.
            is_missing = cell.data_type == "f" and tab[cell.coordinate].data_type == "n"
            if is_missing and tab[cell.coordinate].value is None:
                values[cell.row - 1][cell.column - 1] = "#FORMULA!"
    for merged in tab.merged_cells.ranges:  # One condition beside several files.
        top, column = merged.min_row - 1, merged.min_col - 1
        for row in values[top + 1 : merged.max_row] if top > header else ():
            row[column] = values[top][column]
    rows = [Row(f"tab {title!r}, row {n}", _tidy(row)) for n, row in enumerate(values, start=1)]
    warnings = []
    if other_sheets:
        warnings.append(
            f"Of {path.name}, only the tab {title!r} was read, though "
            f"{some(list(map(repr, other_sheets)))} could be a sample sheet too. Put all the "
            "files on one tab."
        )
    if hidden := sum(one.hidden for n, one in tab.row_dimensions.items() if n > header + 1):
        warnings.append(
            f"{path.name} has {counted(hidden, 'hidden row')}, read like the others. To leave a "
            "file out, delete its row."
        )
    return Grid(rows[header].cells, rows[header + 1 :], warnings=tuple(warnings))


def _tidy(cells: Iterable[Any]) -> list[str]:
    """Without what can't be seen, nor the marks of code that chats and wikis put around names."""
    texts = ("" if cell is None else str(cell) for cell in islice(cells, limits.MOST_COLUMNS))
    return [re.sub(r"^`([^`]+)`$", r"\1", _INVISIBLE.sub("", one).strip()) for one in texts]
