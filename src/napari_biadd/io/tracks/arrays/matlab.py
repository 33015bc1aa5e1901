"""Find the tracks among the variables of a MATLAB file, by their shape rather than their name."""

import subprocess
import sys
import warnings
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from math import prod
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import Doubt, Notes
from napari_biadd.data.units import Acquisition
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.limits import Allowance
from napari_biadd.io.tracks.arrays import mat_v73
from napari_biadd.io.tracks.arrays.mat_values import Struct, Value
from napari_biadd.io.tracks.arrays.named import from_named, is_a_table
from napari_biadd.io.tracks.arrays.utrack import from_utrack, is_utrack
from napari_biadd.io.tracks.tables.cells import Cells, from_columns, from_matrix
from napari_biadd.io.tracks.tables.formats import TableFormat
from napari_biadd.io.tracks.tables.guessing import guess_columns
from napari_biadd.io.tracks.tables.names import matches

Variables = dict[str, Value]
Reading = Callable[[], Cells]
_SPOT_ON = TableFormat("Spot-On MAT", unit="µm", seconds=True, first_frame=1, pixel_centre=1.0)
_VBSPT = TableFormat("vbSPT", unit=None, first_frame=1)
_MSDANALYZER = TableFormat("msdanalyzer", unit=None, likely_unit="µm", first_frame=None)
_HEADER, _COMPRESSED = 128, 15
"""The bytes before a file's first variable, and the type code of a compressed one."""
_TRIAL = [
    sys.executable,
    "-c",
    "import scipy.io, sys; scipy.io.loadmat(sys.argv[1], appendmat=False)",
]
_FAR_BEYOND = 10.0
"""Fields of view."""
_LONGEST_STEP = 8.0
"""A median step beyond this is neither pixels nor µm, so it is nanometres."""


def from_matlab(path: Path) -> Cells:
    with path.open("rb") as file:
        is_hdf5 = file.read(10) == b"MATLAB 7.3"
    with damage_explained(path, "a MATLAB file"):
        variables = mat_v73.variables(path) if is_hdf5 else _older_variables(path)
        if not (found := next(filter(None, _readings(path, variables)), None)):
            raise BiaddError(
                f"{path} holds no tracks with ids. Its variables are {_listed(variables)}. Save "
                "u-track's tracksFinal, Spot-On's trackedPar, a cell with one matrix for each "
                "track, or a matrix of x, y, frame and id. For a MATLAB table, use writetable."
            )
        name, *others = found
        cells = found[name]()
    if others:
        text = f"Only the variable {name} was read. {_listed(others)} could be tracks too."
        cells.warnings.append(Doubt(f"{text} Save each as a file."))
    return cells


def _older_variables(path: Path) -> Variables:
    """Of versions 5 to 7. Objects, such as MATLAB's tables, are None."""
    from scipy.io import loadmat, whosmat

    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        allowance = Allowance(path)
        for _, shape, _ in whosmat(file):
            allowance.claim(8 * prod(shape))
        file.seek(_HEADER)
        # SciPy can crash on a damaged file. Compressed ones have checksums; others get a trial.
        if (
            _COMPRESSED not in file.read(4)
            and subprocess.run([*_TRIAL, path], capture_output=True).returncode
        ):
            raise ValueError("an array doesn't hold what it declares")
        loaded = loadmat(file, chars_as_strings=False)
    return {name: _plain(value) for name, value in loaded.items() if name[:2] != "__"}


def _plain(value: Any) -> Value:
    if type(value) is not np.ndarray:
        return None
    if value.dtype.names:
        return Struct(
            {name: [_plain(one) for one in value[name].ravel("F")] for name in value.dtype.names}
        )
    if value.dtype == object:
        return [_plain(one) for one in value.ravel("F")]
    return value if value.dtype.kind in "biuf" else None


def _readings(path: Path, variables: Variables) -> Iterator[dict[str, Reading]]:
    """For each layout, from the least mistakable down, the variables that have it."""
    members = {
        f"{name}.{field}": values[0]
        for name, value in variables.items()
        if isinstance(value, Struct)
        for field, values in value.items()
        if len(values) == 1
    }
    everything = variables | members
    structs = {name: value for name, value in everything.items() if isinstance(value, Struct)}
    yield {n: partial(from_utrack, path, v) for n, v in structs.items() if is_utrack(v)}
    yield {
        n: partial(_spot_on, path, v, everything)
        for n, v in structs.items()
        if {"xy", "Frame"} <= set(v)
    }
    if _has_ids(
        flat := _vectors(variables | {"loc": everything.get("itr.loc", variables.get("loc"))})
    ):
        yield {"columns": partial(from_named, path, flat)}
    tables = {
        n: _vectors({f: one[0] for f, one in v.items() if len(one) == 1})
        for n, v in structs.items()
    }
    yield {n: partial(from_named, path, table) for n, table in tables.items() if _has_ids(table)}
    cells = {
        n: v
        for n, v in everything.items()
        if _is_cell_of_tracks(v) and not (n == "V" and "X" in variables)
    }
    yield {n: partial(_cell_of_tracks, path, v, everything) for n, v in cells.items()}
    yield {n: partial(from_utrack, path, v) for n, v in everything.items() if is_utrack(v)}
    matrices = {n: v for n, v in everything.items() if isinstance(v, np.ndarray) and v.ndim == 2}
    tall = {
        n: from_matrix(path, v)
        for n, v in matrices.items()
        if 4 <= v.shape[1] <= min(len(v) - 1, 30)
    }
    yield {
        n: partial(from_matrix, path, matrices[n])
        for n, table in tall.items()
        if guess_columns(table)
    }
    # The user can still name the columns of a file's only matrix.
    yield {n: partial(from_matrix, path, matrices[n]) for n in tall if len(variables) == 1}


def _listed(names: Variables | list[str]) -> str:
    return ", ".join(name[:40] for name in list(names)[:12]) + (", …" if len(names) > 12 else "")


def _vectors(values: Variables) -> dict[str, Array]:
    arrays = {name: value for name, value in values.items() if isinstance(value, np.ndarray)}
    return {
        n: a.ravel() if a.ndim == 2 and 1 in a.shape and n != "loc" else a
        for n, a in arrays.items()
        if a.size > 1
    }


def _has_ids(table: dict[str, Array]) -> bool:
    return is_a_table(table) and "track" in matches(list(table))


def _number(values: Variables, *names: str) -> float | None:
    for value in map(values.get, names):
        if isinstance(value, np.ndarray) and value.size == 1 and 0 < value.item() < np.inf:
            return float(value.item())
    return None


def _stacked(matrices: list[Value]) -> tuple[Array, Array]:
    """Their rows, and the matrix of each, from 1. Small whole numbers come in narrow types."""
    arrays = [np.asarray(matrix, float) for matrix in matrices]
    counts = [len(array) if array.size else 0 for array in arrays]
    rows = np.vstack([array for array in arrays if array.size] or [np.empty((0, 2))])
    return rows, np.repeat(np.arange(1, len(arrays) + 1), counts)


def _spot_on(path: Path, tracks: Struct, others: Variables) -> Cells:
    positions, track = _stacked(tracks["xy"])
    columns = {"track": track, **dict(zip("xyz", positions.T, strict=False))}
    for field, name in (("Frame", "frame"), ("TimeStamp", "t")):
        if field in tracks:
            values, their_track = _stacked(
                [np.asarray(one).reshape(-1, 1) for one in tracks[field]]
            )
            if not np.array_equal(their_track, track):
                raise ValueError(f"a track's {field} and xy differ in length")
            columns[name] = values[:, 0]
    interval = None if "t" in columns else _number(others, "settings.Delay")
    size = _number(others, "settings.px2micron", "settings.PixelSize")
    # SLIMfast writes µm or nm, and doesn't say which. Only nm reach far beyond its field of view.
    width = max(_number(others, f"settings.{side}") or 0 for side in ("Width", "Height"))
    is_in_nm = size and width and np.nanmedian(positions[:, :2]) > _FAR_BEYOND * width * size
    kind = replace(_SPOT_ON, unit="nm") if is_in_nm else _SPOT_ON
    return from_columns(path, columns, kind=kind, stated=Acquisition("µm", size, interval))


def _is_cell_of_tracks(value: Value) -> bool:
    if not isinstance(value, list) or not all(isinstance(one, np.ndarray) for one in value):
        return False
    shapes = [one.shape for one in value if isinstance(one, np.ndarray) and one.size]
    widths = {shape[1:] for shape in shapes}
    return (
        len(widths) == 1
        and (2,) <= min(widths) <= (12,)
        and len(min(widths)) == 1
        and max(shapes)[0] > 1
    )


def _cell_of_tracks(path: Path, matrices: Value, others: Variables) -> Cells:
    """vbSPT's has a row for each frame, and msdanalyzer's starts each row with the time."""
    assert isinstance(matrices, list)
    rows, track = _stacked(matrices)
    steps = np.diff(rows, axis=0)[np.diff(track) == 0]
    names = _guessed_names(rows, steps)
    columns = {"track": track, **dict(zip(names, rows.T, strict=True))}
    notes: Notes = []
    if len(names) > 2:
        text = f"The file doesn't name its columns, so their order is a guess: {', '.join(names)}."
        solid = Doubt(f"{text} For 2D, use --columns z=none.", {"Ignore z": {"z": "none"}})
        notes.append(solid if "z" in names else Doubt(text))
    if "t" in names:
        return from_columns(path, columns, kind=_MSDANALYZER, warnings=notes)
    columns["frame"] = np.arange(len(track)) - np.searchsorted(track, track) + 1
    notes.append("The file has no frame numbers, so each track starts at frame 1, without gaps.")
    if isinstance(spreads := others.get("V"), list) and _is_cell_of_tracks(spreads):
        variances, their_track = _stacked(spreads)  # uSPT's, with the shapes of the positions.
        if np.array_equal(their_track, track):
            columns["uncertainty"] = np.sqrt(np.abs(variances[:, :2]).mean(axis=1))
    in_nanometres = np.nanmedian(np.abs(steps[:, :2])) > _LONGEST_STEP
    kind = replace(_VBSPT, likely_unit="nm" if in_nanometres else "px")
    stated = Acquisition(frame_interval=_number(others, "timestep"))
    return from_columns(path, columns, kind=kind, stated=stated, warnings=notes)


def _guessed_names(rows: Array, steps: Array) -> list[str]:
    """A column that rises in every step is the time. The first two others are x and y."""
    width = rows.shape[1]
    rising = np.flatnonzero((steps > 0).all(axis=0) & (len(steps) > 9) & (width > 2))
    roles = {int(place): "t" for place in rising[:1]}
    x, y, *rest = (place for place in range(width) if place not in roles)
    roles |= {x: "x", y: "y"}
    # A third is z only if it moves as x does. In vbSPT's examples, the state follows the axes.
    if rest and (rows[:, rest[0]] % 1).any():
        lateral, axial = (np.nanmean(np.abs(steps[:, axes])) for axes in ([x, y], rest[0]))
        roles |= {rest[0]: "z"} if lateral / 3 < axial < 3 * lateral else {}
    return [roles.get(place, f"column {place + 1}") for place in range(width)]
