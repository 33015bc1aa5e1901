"""What a table says, or suggests, about its units."""

from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise

import numpy as np
import pandas as pd

from napari_biadd.data.tracks import SCALE_COLUMNS, Doubt, Notes
from napari_biadd.data.units import (
    LENGTH_UNITS,
    Acquisition,
    known_unit,
    micrometres_in,
    seconds_in,
)
from napari_biadd.io.tracks.tables import formats
from napari_biadd.io.tracks.tables.cells import Cells
from napari_biadd.io.tracks.tables.guessing import TRXYT
from napari_biadd.io.tracks.tables.names import split_name
from napari_biadd.io.tracks.tables.roles import column_names
from napari_biadd.io.tracks.tables.timing import Timing, slope

_WIDEST_FIELD = 1e-3
"""Positions that are all smaller than this can only be metres."""


def unit_text(cells: Cells, place: int) -> str:
    """The unit in a column's name, or in a row under it."""
    names, units = cells.layout.names, cells.layout.units
    in_name = split_name(names[place])[1] if place < len(names) else ""
    return in_name or (units[place] if place < len(units) else "")


@dataclass(frozen=True, eq=False)
class Reading:
    """A table whose columns have their roles."""

    cells: Cells
    kind: formats.TableFormat
    roles: dict[str, int]
    points: pd.DataFrame
    timing: Timing | None
    """None without a column of times, or if that holds frame numbers."""


def calibrate(reading: Reading, notes: Notes) -> tuple[Acquisition, float | None]:
    """The calibration, and the factor that brings z to the unit of x, if there is one."""
    cells, kind, roles, points = reading.cells, reading.kind, reading.roles, reading.points
    by_key = {split_name(name): points[name] for name in points.columns}
    unit = known_unit(unit_text(cells, roles["x"]))
    if unit is None and ("unit", "") in by_key:
        unit = known_unit(str(by_key["unit", ""].iloc[0]))
    pixel_size = cells.stated.pixel_size or _title_value(cells, "pixelsize")
    for (key, other), column in by_key.items():
        # x beside a copy of it in another unit, as in our own points.csv, gives the pixel size.
        if key == "x" and known_unit(other) and (ratio := _slope(points["x"], column)):
            if size := micrometres_in(other):
                physical = (
                    u
                    for u in LENGTH_UNITS
                    if np.isclose(micrometres_in(u) or 0, ratio * size, 1e-6, 0)
                )
                unit = unit or next(physical, "px")
                pixel_size = float(f"{ratio * size:.6g}") if unit == "px" else pixel_size
            elif size := micrometres_in(unit):
                pixel_size = size / ratio
    if not unit and kind.unit and (stated := unit_text(cells, roles["x"]).strip(" ()[]")):
        notes.append(
            f"The unit of x, {stated[:20]!r}, is not known, so {kind.unit} is assumed. If that is "
            "wrong, set the unit (--length-unit)."
        )
    unit = unit or kind.unit
    if unit is None:
        unit = kind.likely_unit
        radius = by_key.get(
            ("radius", ""), by_key.get(("r", "")) if "TrackMate" in kind.name else None
        )
        if radius is not None and radius.dtype.kind == "f" and radius.median() < 1:
            unit = "µm"  # No spot is found with a radius under one pixel.
        if kind is TRXYT and reading.timing is None:
            unit = "px"
        if 0 < np.abs(points[["x", "y"]].head(10_000).to_numpy()).max() < _WIDEST_FIELD:
            unit = "m"
        notes.append(
            f"The file doesn't state its unit of length, so {unit} is assumed. If that is wrong, "
            "set the unit (--length-unit)."
        )
    interval = _frame_interval(reading, notes)
    if not (interval and reading.timing and reading.timing.uneven):
        interval = cells.stated.frame_interval or _title_value(cells, "frameduration") or interval
    ours = _our_scales(points, notes)
    calibration = Acquisition(
        unit, pixel_size or ours.pixel_size, interval or ours.frame_interval, ours.exposure_time
    )
    z_unit = known_unit(unit_text(cells, roles["z"])) or kind.z_unit if "z" in roles else None
    if z_unit in (None, unit):
        return calibration, 1.0
    z_size = replace(calibration, length_unit=str(z_unit)).micrometres
    return (
        calibration,
        z_size / calibration.micrometres if z_size and calibration.micrometres else None,
    )


def _our_scales(points: pd.DataFrame, notes: Notes) -> Acquisition:
    """From the columns that our tracker adds."""
    found = {}
    for scale, name in SCALE_COLUMNS.items():
        if name in points and points[name].dtype.kind in "if":
            values = points[name].unique()
            if len(values) > 1:
                notes.append(f"{name!r} differs between the rows, so it was not used.")
            elif len(values) and 0 < values[0] < np.inf:
                found[scale] = float(values[0])
    pixel_size, frame_interval, exposure_time = map(found.get, SCALE_COLUMNS)
    return Acquisition("px", pixel_size, frame_interval, exposure_time)


def _frame_interval(reading: Reading, notes: Notes) -> float | None:
    """In seconds."""
    if not (timing := reading.timing) or not (step := timing.interval):
        is_idle = {"frame", "time"} <= set(reading.roles) and reading.points["frame"].nunique() > 1
        if is_idle and not reading.cells.stated.frame_interval:
            name = column_names(reading.cells)[reading.roles["time"]]
            notes.append(
                f"{name!r} holds no times that rise with the frames, so it gives no frame "
                "interval. Set that yourself (--frame-interval)."
            )
        return None
    stated = unit_text(reading.cells, reading.roles["time"])
    seconds = seconds_in(stated) or (1.0 if reading.kind.seconds else None)
    if "frame" not in reading.roles and not seconds:
        seconds = 1.0 if step % 1 and not stated else None
        meaning = "taken as seconds" if seconds else "in an unknown unit"
        notes.append(f"Frames were counted from the times, {step:g} apart and {meaning}.")
    if reading.kind.name == formats.MINFLUX.name:  # It has no frames: a longer step is no gap.
        timing = timing._replace(uneven=True)
    if words := timing.words(stated.strip(" ()[]") or ("s" if seconds else "units")):
        notes.append(Doubt(words) if timing.uneven else words)
    return float(f"{step * seconds:.9g}") if seconds else None


def _slope(x: pd.Series, y: pd.Series) -> float | None:
    if y.dtype.kind not in "if":
        return None
    return slope(*(column.to_numpy(float, na_value=np.nan) for column in (x, y)))


def _title_value(cells: Cells, key: str) -> float | None:
    """A value from two rows above the header, of names and of values, as PALMTracer writes."""
    titles = [row for row in cells.layout.titles if any(row)]
    for names, values in pairwise(titles):
        for name, value in zip(names, values, strict=False):
            with suppress(ValueError):
                if split_name(name)[0] == key and (number := float(value.replace(",", "."))) > 0:
                    return number
    return None
