"""Read tracks: a file → cells → columns by role → points → tracks, which are then checked."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from os import PathLike
from pathlib import Path

import pandas as pd

from napari_biadd.data.errors import BiaddError, ColumnsUnclear
from napari_biadd.data.tracks import Tracks
from napari_biadd.io import text
from napari_biadd.io.defaults import without_defaults
from napari_biadd.io.kinds import kind_of
from napari_biadd.io.tracks.arrays.hdf5 import from_hdf5
from napari_biadd.io.tracks.arrays.matlab import from_matlab
from napari_biadd.io.tracks.arrays.npy import from_numpy
from napari_biadd.io.tracks.arrays.parquet import from_parquet
from napari_biadd.io.tracks.depth import settle_depth
from napari_biadd.io.tracks.listings.diatrack import from_diatrack
from napari_biadd.io.tracks.listings.icy import from_icy_table
from napari_biadd.io.tracks.listings.mtrackj import from_mtrackj
from napari_biadd.io.tracks.listings.rapidstorm import from_rapidstorm
from napari_biadd.io.tracks.packed import unpacked
from napari_biadd.io.tracks.screening import screened
from napari_biadd.io.tracks.spacing import with_usable_spacing
from napari_biadd.io.tracks.tables import layout
from napari_biadd.io.tracks.tables.cells import Cells, from_dataframe, from_text
from napari_biadd.io.tracks.tables.reader import read_table
from napari_biadd.io.tracks.tables.workbook import from_workbook
from napari_biadd.io.tracks.xml import read_xml

TEXT_SUFFIXES = (".csv", ".tsv", ".txt", ".xml", ".xlsx", ".trxyt", ".trc", ".dat", ".mdf")
ARRAY_SUFFIXES = (".mat", ".h5", ".hdf5", ".pmx", ".npy", ".npz", ".parquet")
PACKED_SUFFIXES = (".gz", ".bz2", ".xz", ".zip")
TRACK_SUFFIXES = (*TEXT_SUFFIXES, *ARRAY_SUFFIXES, *PACKED_SUFFIXES)
"""What is offered in a dialog or taken from a folder. A file that is named can have any name."""

_CELLS: dict[str, Callable[[Path], Cells]] = {
    "table": from_text,
    "workbook": from_workbook,
    "matlab": from_matlab,
    "hdf5": from_hdf5,
    "numpy": from_numpy,
    "parquet": from_parquet,
    "mtrackj": from_mtrackj,
    "icy": from_icy_table,
    "diatrack": from_diatrack,
    "rapidstorm": from_rapidstorm,
}


def looks_like_tracks(path: Path) -> bool:
    """A quick look, for declining other programs' files. Binary ones need a whole reading."""
    try:
        kind = kind_of(path)
        if kind not in ("table", "xml"):
            small = kind != "video" and path.stat().st_size < 2**24
            return bool(read_tracks(path)) if small else kind in ("matlab", "parquet", "workbook")
        with text.open_text(path) as stream:
            head = stream.read(2**16)
    except (OSError, BiaddError) as error:
        return isinstance(error, ColumnsUnclear) and path.suffix.lower() != ".npy"
    if kind == "xml":
        return "<track" in head.lower()
    lines = head.split("\n")
    delimiter = layout.find_delimiter(lines)
    rows = [layout.split(line, delimiter) for line in lines[:400]]
    found = layout.find_layout(rows)
    return found.width >= 4 and "axis-0" not in found.names and layout.holds_numbers(found, rows)


def read_tracks(
    source: str | PathLike[str] | pd.DataFrame, *, columns: Mapping[str, str] | None = None
) -> Tracks:
    """Read tracks from a file, whose format is told from its content, or from a DataFrame.

    Parameters
    ----------
    source
        A file in any format of docs/formats.md, or a DataFrame.
    columns
        Column names, or numbers from 1, for any of `track`, `frame`, `time`, `x`, `y`, `z` and
        `movie`. Needed only where the names leave doubt. `{"z": "none"}` ignores a column, and
        `{"z_scale": "1/130"}` brings z to the unit of x and y.

    Raises
    ------
    BiaddError
        With the file, the place and the fix. Rows that are left out are counted in `.warnings`.
    """
    return _read(source, columns, linked=True)


def read_localisations(
    source: str | PathLike[str] | pd.DataFrame,
    columns: Mapping[str, str] | None = None,
    pixel_size: float | None = None,
) -> Tracks:
    """As `read_tracks`, but a table needs no track ids: each of its rows is a track.

    The user's `pixel_size`, in µm, brings a z in nm to an x and a y in pixels.
    """
    return _read(source, columns, linked=False, pixel_size=pixel_size)


def _read(
    source: str | PathLike[str] | pd.DataFrame,
    columns: Mapping[str, str] | None,
    linked: bool,
    pixel_size: float | None = None,
) -> Tracks:
    chosen = dict(columns or {})
    z_scale = chosen.pop("z_scale", None)

    def interpret(cells: Cells) -> Tracks:
        stated = replace(
            cells, stated=replace(cells.stated, pixel_size=pixel_size or cells.stated.pixel_size)
        )
        return read_table(stated, chosen, linked, z_is_scaled=z_scale is not None)

    if isinstance(source, pd.DataFrame):
        tracks = interpret(from_dataframe(source))
    else:
        try:
            tracks = replace(_read_file(Path(source), interpret), path=Path(source).absolute())
        except OSError as error:
            raise BiaddError(
                f"{source}: can't be read ({error.strerror or error}). Check the name and your "
                "access."
            ) from error
    flat = str(chosen.get("z", "")).lower() == "none"
    tracks = replace(screened(tracks), place_of=None)
    return without_defaults(settle_depth(tracks, scale=z_scale, ignored=flat))


def _read_file(
    path: Path, interpret: Callable[[Cells], Tracks], may_be_packed: bool = True
) -> Tracks:
    kind = kind_of(path)
    if kind == "video":
        raise BiaddError(
            f"{path} is a video, not tracks. Give the tracks' file, or find them (biadd track)."
        )
    if kind == "xml":
        return with_usable_spacing(read_xml(path))
    if kind in _CELLS:
        return interpret(_CELLS[kind](path))
    if not may_be_packed:
        raise BiaddError(f"{path} is an archive inside an archive. Unpack it first.")
    with unpacked(path, (*TEXT_SUFFIXES, *ARRAY_SUFFIXES)) as inside:
        return _read_file(inside.path, interpret, may_be_packed=False).noting(*inside.notes)
