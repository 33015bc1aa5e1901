"""Any table as named columns of cells, not yet interpreted."""

import csv
import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
from pyarrow import csv as arrow_csv

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import Notes
from napari_biadd.data.units import Acquisition
from napari_biadd.io import limits, text
from napari_biadd.io.failures import truncated
from napari_biadd.io.tracks.tables.formats import TableFormat
from napari_biadd.io.tracks.tables.layout import SPACES, Layout, find_delimiter, find_layout, split
from napari_biadd.io.tracks.tables.names import matches


@dataclass(frozen=True, eq=False)
class Cells:
    source: str
    layout: Layout
    table: pd.DataFrame
    """Columns are numbered from 0. The index counts the rows of data, and survives filtering."""
    place: Callable[[int], str]
    """Where the user finds a row."""
    ends_mid_line: bool = False
    warnings: Notes = field(default_factory=list)
    with_text_in: "Callable[[set[int]], Cells] | None" = None
    """Reads the file again, leaving these columns as written, where it was parsed in haste."""
    kind: TableFormat | None = None
    """The format, where a reader knows it by more than the names of the columns."""
    stated: Acquisition = field(default_factory=Acquisition)
    """The pixel size and the frame interval, where the file gives them outside the table."""
    is_matrix: bool = False
    """Whether it is a bare array of numbers, which was never text."""


def from_dataframe(frame: pd.DataFrame, source: object = "The DataFrame", **facts: Any) -> Cells:
    """`facts` are further fields of `Cells`."""
    levels = [name for name in frame.index.names if name and name not in frame.columns]
    frame = (frame.reset_index(levels) if levels else frame).reset_index(drop=True)
    names = [str(name) for name in frame.columns]
    table = frame.set_axis(range(len(names)), axis=1)
    return Cells(str(source), Layout(names, [], 0, len(names), []), table, "row {}".format, **facts)


def from_columns(path: Path, columns: Mapping[str, Any], **facts: Any) -> Cells:
    """Equally long arrays, by name. Their rows are counted from 1."""
    limits.check_table(path, max(map(len, columns.values()), default=0), len(columns))
    native = {name: _native(np.asarray(values)) for name, values in columns.items()}
    cells = from_dataframe(pd.DataFrame(native, copy=False), path, **facts)
    return replace(cells, place=lambda row: f"point {row + 1}")


def from_matrix(path: Path, matrix: Array, **facts: Any) -> Cells:
    """A table of numbers without a header."""
    limits.check_table(path, *matrix.shape)
    layout, table = Layout([], [], 0, matrix.shape[1], []), pd.DataFrame(_native(matrix))
    return Cells(str(path), layout, table, lambda row: f"row {row + 1}", is_matrix=True, **facts)


def _native(values: Array) -> Array:
    """In a type that pandas takes, and in which a difference can't wrap around."""
    kind, size = values.dtype.kind, values.dtype.itemsize
    if kind == "S":
        return np.char.decode(values, "utf-8", "replace")
    if kind == "i" or (kind == "u" and values.max(initial=0) < 2**63):
        return values.astype(np.int64, copy=False)
    with np.errstate(all="ignore"):  # Damaged bytes can spell a signalling NaN.
        return values.astype(
            np.float64 if kind == "f" and size != 4 else values.dtype.newbyteorder("="), copy=False
        )


def from_text(path: Path, text_columns: Collection[int] = ()) -> Cells:
    """Columns of plain numbers are parsed at once, but for `text_columns` and likely ids."""
    with text.open_text(path) as stream:
        head = stream.read(text.HEAD)
    lines = head.split("\n")[: -1 if len(head) == text.HEAD else None]
    if not lines:
        raise BiaddError(f"{path}, line 1 is over {text.HEAD:,} characters long. Is it a table?")
    delimiter = find_delimiter(lines[:1000])
    rows = [split(line, delimiter) for line in lines[:400]]
    layout = find_layout(rows)
    limits.check_table(path, 0, layout.width)
    limits.check_lines(path, layout.first_data)
    with path.open("rb") as file:
        file.seek(max(0, path.stat().st_size - 2**14))
        tail = file.read().replace(b"\0", b"").decode("latin-1")
    ends_mid_line = not tail.rstrip(" \t").endswith(("\r", "\n", "\x1a"))

    def place(row: int) -> str:
        return f"line {next(islice(_rows(path, layout, delimiter), row, None))[0]}"

    table = None
    if layout.width and not any(f'{delimiter} "' in line for line in lines[:400]):
        ids = {*text_columns, *matches(layout.names).get("track", ())}
        likely = _likely_types(rows[layout.first_data :], layout.width)
        for kinds in ({place: kind for place, kind in likely.items() if int(place) not in ids}, {}):
            table = _regular_table(path, layout, delimiter, kinds) if table is None else table
    if table is None:
        table = _irregular_table(path, layout, delimiter, ends_mid_line)
    limits.check_table(path, len(table))
    notes: Notes = []
    if ends_mid_line and _last_value_is_short(tail, delimiter):
        notes.append(
            "The file may be truncated: it ends in mid-line, on a value shorter than those above."
        )
    return Cells(str(path), layout, table, place, ends_mid_line, notes, partial(from_text, path))


def _last_value_is_short(tail: str, delimiter: str) -> bool:
    *others, last = (line.rpartition(delimiter)[2].strip() for line in tail.splitlines()[-30:])
    decimals = [re.fullmatch(r"-?\d+[.,](\d+)", value) for value in others[1:]]
    lengths = [len(found[1]) for found in decimals if found]
    own = len(re.sub(r"^-?\d*[.,]?", "", last))
    return 10 <= len(lengths) == len(decimals) and own < min(lengths) / 2


def _likely_types(rows: list[list[str]], width: int) -> dict[str, pa.DataType]:
    """The columns that begin as plain numbers, which are parsed fastest at once."""
    kinds = {}
    for place, column in enumerate(zip(*(row for row in rows if len(row) == width), strict=True)):
        joined = " ".join(column) + " "
        if re.fullmatch(r"(?:-?(?:0|[1-9]\d{0,14}) )+", joined):
            kinds[str(place)] = pa.int64()
        # Ids such as 1.1 and 1.10 must stay text, so numbers with few decimals wait as text.
        elif re.fullmatch(r"(?:-?\d+\.\d+(?:[eE][-+]?\d+)? )+", joined) and (
            re.search(r"\.\d{3}", joined) or not re.search(r"\.0?[1-9]", joined)
        ):
            kinds[str(place)] = pa.float64()
    return kinds


def _regular_table(
    path: Path, layout: Layout, delimiter: str, kinds: dict[str, pa.DataType]
) -> pd.DataFrame | None:
    """The fast way, for the usual file in which all rows are equally long."""
    names = [str(place) for place in range(layout.width)]
    encoding = text.encoding_of(path)
    encoding = "utf8" if encoding.startswith("utf-8") else encoding
    types = dict.fromkeys(names, pa.large_string()) | kinds
    try:
        with path.open("rb") as file:
            table = arrow_csv.read_csv(
                file,
                arrow_csv.ReadOptions(
                    column_names=names, skip_rows=layout.first_data, encoding=encoding
                ),
                arrow_csv.ParseOptions(delimiter=delimiter),
                arrow_csv.ConvertOptions(column_types=types, null_values=[]),
            )
    except (pa.ArrowInvalid, UnicodeError):
        return None
    cells = table.to_pandas(split_blocks=True).set_axis(range(layout.width), axis=1)
    # An unclosed quote swallows the lines after it; the careful way says so.
    swallowed = len(cells) and any("\n" in str(cell) for cell in cells.iloc[-1])
    return None if swallowed or (delimiter == SPACES and (cells == "").any(axis=None)) else cells


def _rows(path: Path, layout: Layout, delimiter: str) -> Iterator[tuple[int, list[str]]]:
    """The rows of data that aren't empty, each with the line on which it starts."""
    with text.open_text(path) as stream:
        lines: Iterator[str] = islice(stream, layout.first_data, None)
        if delimiter == SPACES:
            lines = (line.strip().replace("\t", " ") for line in lines)
        reader, line = csv.reader(lines, delimiter=delimiter, skipinitialspace=True), 1
        try:
            for row in reader:
                if row and row[-1].count("\n") > 1 and row[-1].endswith("\n"):
                    raise csv.Error("a quote is never closed")
                if row:
                    yield layout.first_data + line, row
                line = reader.line_num + 1
        except csv.Error as error:
            raise BiaddError(
                f"{path}, line {layout.first_data + line}: {error}. Check the quotes there."
            ) from error


def _irregular_table(path: Path, layout: Layout, delimiter: str, open_end: bool) -> pd.DataFrame:
    width, parts, rows = layout.width, [], []
    last_line = last_width = widest = 0
    for last_line, row in _rows(path, layout, delimiter):
        last_width, widest = len(row), max(widest, len(row))
        if row[0].startswith("#") and not re.match(r"#\S+$", row[0]):
            row, last_width = [delimiter.join(row)], width
        if len(row) > width and any(cell.strip() for cell in row[width:]):
            raise BiaddError(
                f"{path}, line {last_line} has {len(row)} values, but the table has {width} "
                "columns. Tracks have one row per point. Look for a stray separator, or for "
                "decimal commas without quotes."
            )
        rows.append(row[:width] + [""] * (width - len(row)))
        if len(rows) == 100_000:  # Python's own strings are several times larger.
            parts.append(pd.DataFrame(rows, dtype="str"))
            rows = []
    if open_end and last_width < min(widest, width) and rows and _is_number(rows[-1][0]):
        raise truncated(path, f"line {last_line}")
    parts.append(pd.DataFrame(rows, columns=range(width), dtype="str"))
    return pd.concat(parts, ignore_index=True)


def _is_number(cell: str) -> bool:
    return bool(re.search(r"\d", cell)) or not cell.strip()
