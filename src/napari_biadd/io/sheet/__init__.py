"""The sample sheet: a table with a row for each file. What isn't understood is refused or named."""

import os
import re
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import pandas as pd

from napari_biadd.data.decisions import Remarks
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.quantities import EXPOSURE, FRAME_INTERVAL, USUAL_UNITS, Unit, unit_of
from napari_biadd.data.units import LONGEST_EXPOSURE, duration, reads_as_seconds
from napari_biadd.data.words import counted, some
from napari_biadd.io.masks import NO_MASK
from napari_biadd.io.sheet.columns import MASK, PATH, REMARK, VIDEO, Column, column_of
from napari_biadd.io.sheet.grid import FILE_NAME, Grid, Row, grid_of
from napari_biadd.io.tracks.tables.numbers import NotANumber, to_numbers

_NO_VALUE = ("NA", "N/A", "n/a", "NaN", "nan", "<NA>", "NULL", "null")
"""As R and pandas write an empty cell. "none" and "-" are names that a condition may have."""
_DASHES = ("-", "--", "–", "—", "?", "None", "none")
_FAILED_FORMULA = re.compile(r"#(N/A|[A-Z/0]+[!?])|Err:\d+")
_DITTO = re.compile(r"[\"“”″〃]+|''|ditto|same as above", re.I)
_TOTAL = re.compile(r"((grand|sub) ?)?(totals?|sum|mean|average|median|count|n)\b[^/\\]*", re.I)
_RULE = re.compile(r"(```|~~~)\w*|[-=:+_ ]*")
"""A fence or a line, around a table from a chat or a wiki."""
_SURE_DECIMAL_MARK = re.compile(r"(?:^0(?=[.,])|\d(?=[.,](?!\d{3}\b)))([.,])\d")
_LONGEST_PLAIN_INTERVAL = 5.0
"""Seconds. A bare number from here up is more often the milliseconds of a fast movie."""
_FASTEST_CAMERA = 0.5
"""Milliseconds. A column with a smaller number is in seconds, however large its others are."""


class Sheet(NamedTuple):
    files: list[dict[str, Any]]
    """By the fields of `Source`. Paths start at the sheet's folder, and sizes are in µm and s."""
    remarks: Remarks


def is_sheet(path: Path) -> bool:
    """Whether it is one that a folder's files would be taken from."""
    try:
        return grid_of(path, by_name=False) is not None
    except BiaddError:
        return True


def read_sheet(path: Path) -> Sheet | None:
    """None if the file is no sheet."""
    grid = grid_of(path, by_name=True)
    return _Reader(path, grid).read() if grid else None


@dataclass
class _Used:
    """The column that gives a field."""

    place: int
    title: str
    meaning: Column


class _Quantity(NamedTuple):
    value: float
    """In µm, in s, or in frames."""
    is_share: bool
    is_bare: bool


class _Reader:
    def __init__(self, path: Path, grid: Grid) -> None:
        self._path, self._grid = path, grid
        self._warnings, self._notes = list(grid.warnings), list[str]()
        self._rows = [
            row
            for row in grid.rows
            if row.cells != grid.titles and not all(map(_RULE.fullmatch, row.cells))
        ]
        self._used = self._choose_columns()
        self._bare_intervals: list[float] = []
        self._bare_exposures: dict[float, float | None] = {}
        """With the frame interval of each one's first row."""

    def read(self) -> Sheet:
        self._take_row_of_units()
        files: dict[str, tuple[Row, dict[str, Any]]] = {}
        entries = []
        for row in self._rows_of_files():
            entry: dict[str, Any] = {
                field: self._value(row, field) for field in self._used if self._cell(row, field)
            }
            if EXPOSURE in entry:
                entry |= self._exposure(row, entry.pop(EXPOSURE), entry.get(FRAME_INTERVAL))
            first, said = files.setdefault(os.path.realpath(entry[PATH]), (row, entry))
            if said | {PATH: None} != entry | {PATH: None}:
                problem = f"{entry[PATH].name} is described otherwise in {first.place}"
                raise self._error(row, problem, "Keep one row for each file.")
            entries.append(entry)
        if not entries:
            raise BiaddError(
                f"{self._path} is a sample sheet without files. Add one row for each file."
            )
        longest = max(self._bare_intervals, default=0)
        if longest >= _LONGEST_PLAIN_INTERVAL and min(self._bare_intervals) > _FASTEST_CAMERA:
            raise BiaddError(
                f"{self._path} gives no unit for {self._used[FRAME_INTERVAL].title!r}, and "
                f"{longest:g} could be seconds or milliseconds. Add the unit to the title: (s) or "
                "(ms)."
            )
        return Sheet(entries, Remarks(tuple(self._warnings), tuple(self._notes)))

    def _choose_columns(self) -> dict[str, _Used]:
        """For each field, the best named column that isn't empty. The rest are reported."""
        titles = [" ".join(title.split()) for title in self._grid.titles]
        filled = {at for row in self._rows for at, cell in enumerate(row.cells) if cell}
        columns = [_Used(at, t, found) for at, t in enumerate(titles) if (found := column_of(t))]
        used: dict[str, _Used] = {}
        for column in sorted(columns, key=lambda one: (one.place not in filled, one.meaning.rank)):
            used.setdefault(column.meaning.field, column)
        used.pop(REMARK, None)
        if PATH not in used:
            used[PATH] = used.pop(VIDEO)
        idle = sorted(filled - {column.place for column in used.values()})
        remarks = {column.place for column in columns if column.meaning.field == REMARK}
        names = {
            at: repr(titles[at]) if titles[at] else f"number {at + 1} (no title)"
            for at in idle
            if at < len(titles)
        }
        # A first column without a title numbers the rows.
        harmless = [
            names.pop(at) for at in list(names) if at in remarks or not any(titles[: at + 1])
        ]
        if harmless:
            self._notes.append(f"Columns of {self._path.name} not used: {some(harmless, 50)}.")
        if names:
            self._warnings.append(
                f"Columns of {self._path.name} that were not used: {some([*names.values()], 50)}. "
                f"Used were {some([repr(one.title) for one in used.values()], 50)}. To use one, "
                "name it condition, replicate, cell, video, mask, pixel_size, frame_interval "
                "or exposure."
            )
        return used

    def _take_row_of_units(self) -> None:
        """One under the titles, which names no file."""
        if not self._rows or self._cell(row := self._rows[0], PATH) not in ("", *_DASHES):
            return
        units = {field: self._cell(row, field) for field in USUAL_UNITS if field in self._used}
        if any(unit_of(unit, field) for field, unit in units.items()):
            for field, unit in units.items():
                meaning = self._used[field].meaning
                self._used[field].meaning = meaning._replace(unit=meaning.unit or unit)
            del self._rows[0]

    def _rows_of_files(self) -> Iterator[Row]:
        """Without totals and remarks. A misspelt name stays, so that it fails aloud."""
        passed = []
        for row in self._rows:
            name, filled = self._cell(row, PATH), [cell for cell in row.cells if cell]
            exists = bool(name) and os.path.lexists(self._located(name))
            is_comment = filled[0].startswith(("#", "//")) and filled[0] == row.cells[0]
            is_comment &= not (_FAILED_FORMULA.fullmatch(filled[0]) or filled[0][1:].isdigit())
            is_remark = len(filled) == 1 < sum(map(bool, self._grid.titles)) and (
                " " in filled[0] or not name
            )
            is_aside = not FILE_NAME.search(name) and (_TOTAL.fullmatch(filled[0]) or is_remark)
            if not exists and (is_comment or is_aside):
                passed.append(f"{row.place} ({filled[0][:40]!r})")
            elif not name:
                raise self._error(row, "it names no file", "Fill it in, or delete the row.")
            elif any(row.cells[(width := len(self._grid.titles)) :]):
                problem = f"it has more values than the {width} columns that have titles"
                fix = "Give each column a title, and look for a comma in a name or a number."
                raise self._error(row, problem, fix)
            else:
                yield row
        if passed:
            self._warnings.append(
                f"Passed over {counted(len(passed), 'row')} of {self._path.name} without a file: "
                f"{some(passed)}."
            )

    def _cell(self, row: Row, field: str) -> str:
        """Empty also where it says that there is no value."""
        place = self._used[field].place
        cell = row.cells[place] if place < len(row.cells) else ""
        is_dash = cell in _DASHES and field in (VIDEO, MASK, *USUAL_UNITS)
        if field == MASK and cell.lower() in ("none", "no", "no mask"):
            return NO_MASK.name
        return "" if cell in _NO_VALUE or is_dash else cell

    def _value(self, row: Row, field: str) -> Path | str | float | _Quantity:
        cell, title = self._cell(row, field), self._used[field].title
        if cell == "#FORMULA!":
            problem = f"{title!r} is a formula whose result wasn't saved"
            raise self._error(row, problem, "Open the sheet in Excel and save it.")
        if _FAILED_FORMULA.fullmatch(cell) or _DITTO.fullmatch(cell):
            raise self._error(row, f"{title!r} is {cell}", "Type its value, or empty the cell.")
        if field == MASK and cell == NO_MASK.name:
            return NO_MASK
        if field in (PATH, VIDEO, MASK):
            return self._located(cell)
        if field not in USUAL_UNITS:
            return " ".join(cell.split())
        quantity = self._quantity(row, field)
        return quantity if field == EXPOSURE else quantity.value

    def _exposure(self, row: Row, lit: _Quantity, interval: float | None) -> dict[str, float]:
        said = f"{self._used[EXPOSURE].title!r} is {self._cell(row, EXPOSURE)[:40]!r}"
        if lit.is_share and lit.value >= LONGEST_EXPOSURE:
            fix = (
                "Give a fraction of the frame from 0 to 1, or a time with its unit, such as 10 ms."
            )
            raise self._error(row, f"{said}, which is more than the whole frame", fix)
        if lit.is_share and lit.is_bare:
            # One flash at several intervals is common, and one share of them all is not.
            first = self._bare_exposures.setdefault(lit.value, interval)
            is_one_time = (
                first and interval and first != interval and 0 < lit.value < min(first, interval, 1)
            )
            if is_one_time or reads_as_seconds(lit.value, interval):
                problem = f"{said}, which is a share of the frame, but looks like seconds"
                raise self._error(row, problem, "Add the unit to the title: (s) or (fraction).")
        if lit.is_share or not lit.value:
            return {"exposure_share": min(lit.value, 1.0)}
        if interval and lit.value >= LONGEST_EXPOSURE * interval:
            fix = "Correct one of them, or rename the column if it isn't the camera's exposure."
            problem = f"{said}, which is longer than the frame interval of {duration(interval)}"
            raise self._error(row, problem, fix)
        return {"exposure_time": lit.value}

    def _located(self, name: str) -> Path:
        name = name.strip('"').replace("\\", "/")  # As Windows copies a path.
        return self._path.parent / os.path.expanduser(name.replace("\0", ""))  # noqa: PTH111

    def _quantity(self, row: Row, field: str) -> _Quantity:
        """The unit may stand in the title, in the cell, or in both."""
        cell, used = self._cell(row, field), self._used[field]
        parts = re.fullmatch(r"([^a-zµμ%]*(?:e[-+−]?\d+)?)\s*(.*)", cell, re.I | re.S)
        assert parts
        digits, stated = parts[1].strip(), [text for text in (parts[2], used.meaning.unit) if text]
        try:
            number = float(to_numbers(pd.Series([digits]))[0])
        except NotANumber:
            number = -1
        said = f"{used.title!r} is {cell[:40]!r}"
        if not (0 < number < float("inf") or (field == EXPOSURE and number == 0)):
            raise self._error(row, said, "Give a positive number.")
        if re.fullmatch(r"[1-9]\d{0,2}[.,]\d{3}", digits) and self._decimal_mark not in digits:
            either = f"{re.sub('[.,]', '', digits)} or {number:g}"
            raise self._error(row, f"{said}, which could be {either}", "Write it as one of those.")
        units = [unit_of(text, field) for text in stated]
        if None in units:
            problem = f"{said}, in {stated[units.index(None)][:40]!r}, which is no known unit"
            raise self._error(row, problem, f"Give it in {USUAL_UNITS[field]}.")
        if len(set(units)) > 1:
            raise self._error(row, f"{said}, in another unit than its title's", "Remove one.")
        unit = next(iter(units), None) or Unit(1.0, used.meaning.is_rate, used.meaning.is_share)
        if field == FRAME_INTERVAL and not stated:
            self._bare_intervals.append(unit.convert(number))
        return _Quantity(unit.convert(number), unit.is_share, not stated)

    @cached_property
    def _decimal_mark(self) -> str:
        """By the numbers in which it can't separate thousands, or else by the delimiter."""
        fields = [field for field in USUAL_UNITS if field in self._used]
        numbers = [self._cell(row, field) for row in self._rows for field in fields]
        marks = [mark for text in numbers for mark in _SURE_DECIMAL_MARK.findall(text)]
        return str(marks[0]) if marks else "," if self._grid.decimal_comma else "."

    def _error(self, row: Row, problem: str, fix: str) -> BiaddError:
        return BiaddError(f"{self._path}, {row.place}: {problem}. {fix}")
