"""The columns of a table without a header, from their numbers."""

from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Floats
from napari_biadd.io.tracks.tables.cells import Cells
from napari_biadd.io.tracks.tables.formats import TableFormat
from napari_biadd.io.tracks.tables.numbers import NotANumber, as_text, to_numbers

TRXYT = TableFormat("trxyt", unit=None, likely_unit="µm", seconds=True, first_frame=None)
_TRAMWAY = TableFormat("TRamWAy", unit=None, likely_unit="µm", seconds=True, first_frame=None)
_TRC = TableFormat("PALMTracer trc", first_frame=1)
_NAPARI = TableFormat("napari array")
_EVALSPT = TableFormat("evalSPT", first_frame=1)
_CROCKER_GRIER = TableFormat("Crocker–Grier matrix", first_frame=None)

SAMPLE = 5000
"""Rows."""
_WIDEST = 30
"""Columns. A wider matrix is something else."""
_LIKE_A_POSITION = 5.0
"""The factor within which a column's steps must lie of those of x and y, to pass for z."""


class Guess(NamedTuple):
    kind: TableFormat
    roles: dict[str, int]
    sure: bool = False
    """Whether the file's name vouches for the order."""


def guess_columns(cells: Cells) -> Guess | None:
    if cells.layout.width > _WIDEST:
        return None
    sample = cells.table.head(SAMPLE)
    filled = sample.apply(
        lambda column: as_text(column).notna() if column.dtype == "str" else column.notna()
    )
    width = int(np.flatnonzero(filled.any()).max(initial=-1)) + 1  # Rows may end in a separator.
    columns = [_as_numbers(sample[place][filled.any(axis=1)]) for place in range(width)]
    if width < 4:
        return None
    with np.errstate(all="ignore"):
        for guess in _candidates(columns, cells):
            values = {r.replace("time", "frame"): columns[at] for r, at in guess.roles.items()}
            # With no names to go by, make sure that tracks and frames aren't the other way round.
            if _step(values, "frame", "track", "xy") >= _step(values, "track", "frame", "xy"):
                lateral = _step(values, "track", "frame", "xy") / np.sqrt(2)
                ratio = (
                    np.divide(_step(values, "track", "frame", "z"), lateral) if "z" in values else 1
                )
                if "z" not in values or not ratio or abs(np.log(ratio)) < np.log(_LIKE_A_POSITION):
                    return guess
    return None


def _candidates(columns: list[Floats], cells: Cells) -> list[Guess]:
    """The orders that agree with which columns hold whole numbers, likeliest first."""
    shape = "".join("w" if (np.nan_to_num(values) % 1 == 0).all() else "f" for values in columns)
    width, suffix, found = len(columns), Path(cells.source).suffix.lower(), []

    def offer(kind: TableFormat, order: str, sure: bool = False) -> None:
        roles = {role: place for place, role in enumerate(order.split()) if role != "-"}
        found.append(Guess(kind, roles, sure))

    if shape.startswith("wff") and width <= 5:
        offer(TRXYT, "track x y time", suffix == ".trxyt")
    elif shape.startswith("wwff"):
        numbers_rows = len(columns[0]) > 2 and (np.diff(columns[0]) > 0).all()
        from_one = np.nanmin(columns[1], initial=1) > 0  # PALMTracer has no frame 0.
        if numbers_rows and width == 5:
            offer(_TRAMWAY, "- track x y time")
        if shape == "wwfff" and suffix != ".trc":
            offer(_NAPARI, "track frame z y x")
        if suffix == ".trc" or from_one:
            offer(_TRC, "track frame x y", suffix == ".trc")
        elif width == 4:
            offer(_NAPARI, "track frame y x")
    elif shape == "wwwff":
        offer(_NAPARI, "track frame z y x")
    elif shape.startswith("ffww"):
        offer(_CROCKER_GRIER if cells.is_matrix else _EVALSPT, "x y frame track")
    if shape.startswith("ff") and shape.endswith("ww") and width > 4:
        if width == 5 and shape[2] == "f":
            offer(_CROCKER_GRIER, "x y z frame track")
        offer(_CROCKER_GRIER, "x y" + " -" * (width - 4) + " frame track")
    return found


def _as_numbers(cells: pd.Series) -> Floats:
    try:
        return to_numbers(cells)
    except NotANumber:
        return np.asarray(pd.factorize(cells)[0], float)  # Ids may be text.


def _step(values: dict[str, Floats], within: str, along: str, axes: str) -> float:
    """The median step along these axes, if `within` were the track and `along` the time."""
    table = pd.DataFrame(values).sort_values([within, along])
    steps = table.groupby(within)[list(axes)].diff().dropna().to_numpy()
    return float(np.median(np.linalg.norm(steps, axis=1))) if len(steps) else np.inf
