"""Excel workbooks."""

import zipfile
from collections.abc import Iterator
from itertools import islice
from pathlib import Path
from typing import Any

import pandas as pd

from napari_biadd.io import limits
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.tracks.tables.cells import Cells
from napari_biadd.io.tracks.tables.layout import find_layout
from napari_biadd.io.tracks.tables.names import matches


def from_workbook(path: Path) -> Cells:
    """The sheet that looks most like tracks."""
    from openpyxl import load_workbook

    with damage_explained(path, "an Excel workbook"), path.open("rb") as file:
        size = sum(entry.file_size for entry in zipfile.ZipFile(file).infolist())
        limits.Allowance(path).claim(size)
        sheets = load_workbook(file, read_only=True, data_only=True).worksheets
        for sheet in sheets:
            sheet.reset_dimensions()  # Some programs write a wrong size.
        layouts = [find_layout(list(islice(_sheet_rows(sheet), 400))) for sheet in sheets]
        merits = [(min(len(matches(one.names)), 4), one.width > 3) for one in layouts]
        best = merits.index(max(merits))
        layout = layouts[best]
        rows = list(islice(_sheet_rows(sheets[best]), layout.first_data, None))
    table = pd.DataFrame(rows, dtype="str").reindex(columns=range(layout.width)).fillna("")
    title, others = sheets[best].title, merits.count(merits[best]) - 1
    note = f"Only sheet {title!r} was read; {others} more look like tracks. Save each as a file."

    def place(row: int) -> str:
        return f"sheet {title!r}, row {layout.first_data + row + 1}"

    return Cells(str(path), layout, table.astype("str"), place, warnings=[note] if others else [])


def _sheet_rows(sheet: Any) -> Iterator[list[str]]:
    for row in sheet.iter_rows(values_only=True):
        yield ["" if cell is None else str(cell) for cell in row[: limits.MOST_COLUMNS]]
