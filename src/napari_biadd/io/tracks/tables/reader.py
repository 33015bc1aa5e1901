"""The one reader behind all table formats."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, owners
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import (
    LINK_PROBABILITY,
    PIXEL_CENTRE,
    REACH,
    TICK,
    Doubt,
    Notes,
    Tracks,
)
from napari_biadd.data.units import seconds_in
from napari_biadd.data.words import counted
from napari_biadd.io.failures import truncated
from napari_biadd.io.tracks.depth import with_z_scaled
from napari_biadd.io.tracks.linking import link, unused_name
from napari_biadd.io.tracks.spacing import by_localisations, with_usable_spacing
from napari_biadd.io.tracks.tables import formats
from napari_biadd.io.tracks.tables.calibration import Reading, calibrate, unit_text
from napari_biadd.io.tracks.tables.cells import Cells
from napari_biadd.io.tracks.tables.names import (
    MOVIE_NAMES,
    photon_columns,
    split_name,
    uncertainty_columns,
)
from napari_biadd.io.tracks.tables.numbers import (
    NotANumber,
    as_text,
    mostly_numbers,
    to_numbers,
    typed,
)
from napari_biadd.io.tracks.tables.roles import assign_roles, column_names
from napari_biadd.io.tracks.tables.timing import Timing, compare_with_frames, count_ticks

_FARTHEST = 1e15


def read_table(
    cells: Cells, chosen: Mapping[str, str], linked: bool = True, z_is_scaled: bool = False
) -> Tracks:
    """Unless `linked`, each row is a track of its own. `z_is_scaled` if the user has a factor."""
    if cells.table.empty:
        raise BiaddError(f"{cells.source} has no rows of data. Export the tracks again.")
    notes = list(cells.warnings)
    kind, roles = assign_roles(cells, chosen, notes, linked)
    id_columns = _id_columns(cells, roles)
    if cells.with_text_in and any(cells.table[p].dtype.kind in "if" for p in id_columns):
        cells = cells.with_text_in(id_columns)
    clock = "frame" if "frame" in roles else "time"
    comma = cells.table[roles["x"]].head(200).astype("str").str.contains(r",\d*(?:[eE].*)?$").any()
    table, blocks = _without_repeated_headers(cells, roles)
    if kind.name == formats.OWN.name or kind is formats.TRACKED:
        table = table.apply(_without_formula_guard)

    keys = [split_name(name)[0] for name in cells.layout.names]
    if "trackvisible" in keys:
        is_hidden = (
            as_text(table[keys.index("trackvisible")]).str.lower().isin(["0", "0.0", "false"])
        )
        _count(
            notes, cells, table.index[is_hidden], "of tracks that were filtered out in TrackMate"
        )
        table = table[~is_hidden]

    def numbers(role: str) -> Array:
        try:
            return to_numbers(table[roles[role]], whole=role == "frame", decimal_comma=comma)
        except NotANumber as bad:
            name = column_names(cells)[roles[role]]
            raise _at(
                cells, table, bad.row, f"{name!r} is {bad.value[:40]!r}, not a number"
            ) from None

    values: dict[str, Array] = {role: numbers(role) for role in ("x", "y", "z") if role in roles}
    values.setdefault("y", np.zeros(len(table)))
    placed = np.isfinite(values["x"]) & np.isfinite(values["y"])
    stops_short = cells.ends_mid_line and not placed[-1:].all() and np.isfinite(values["x"][-1])
    if stops_short and roles.get("y") == table.shape[1] - 1:
        raise truncated(cells.source, cells.place(table.index[-1]))
    depths = values["z"][placed & np.isfinite(values["z"])] if "z" in values else np.empty(0)
    if (depths != depths[:1]).any():
        placed &= np.isfinite(values["z"])
    else:
        values.pop("z", None)
    placed &= (np.abs(values["x"]) < _FARTHEST) & (np.abs(values["y"]) < _FARTHEST)
    placed &= np.abs(values.get("z", 0)) < _FARTHEST
    if not placed.all():
        filled = (table[~placed].apply(as_text).notna()).any(axis=1)
        _count(notes, cells, filled[filled].index, "without a position")
        table, values = table[placed], {role: column[placed] for role, column in values.items()}

    if linked:
        ids = typed(table[roles["track"]], comma, is_id=True)
    else:
        ids = pd.Series(np.arange(len(table)), table.index)
    tracked = (ids.notna() & (ids != (-1 if ids.dtype.kind in "if" else "-1"))).to_numpy(bool)
    if not tracked.all():
        _count(notes, cells, table.index[~tracked], "of untracked spots")
        table, values = table[tracked], {role: column[tracked] for role, column in values.items()}
        ids = typed(table[roles["track"]], comma, is_id=True)
    if table.empty:
        raise BiaddError(
            f"{cells.source}: no row has both a position and a track id. Link the spots into "
            "tracks first, or name the right columns with --columns."
        )

    used = {roles.get(role) for role in ("track", "frame", *values)}
    if linked and (groups := _groups_of_ids(cells, table, kind, comma)) is not None:
        ids = groups.astype("str") + "_" + ids.astype("str")
        used.remove(roles["track"])
        notes.append("Track numbers start again in each cluster, so track 7 of cluster 2 is 2_7.")
    frames, timing = _frames(cells, table, numbers(clock), ids if linked else 0 * ids, roles, clock)
    columns: dict[str, object] = {"traj_idx": ids, "frame": frames, **values}
    time_column = None
    movie_column = None
    for place, name in enumerate(column_names(cells)):
        if place not in used and not _is_filler(cells, table, place, roles):
            name = unused_name(name, columns)
            columns[name] = typed(table[place], comma, is_id=place in id_columns)
            movie_column = name if place == roles.get("movie") else movie_column
            time_column = name if place == roles.get("time") else time_column
    points = pd.DataFrame(columns, index=table.index, copy=False)
    _blank_stray_text(points, time_column, cells, comma, notes)
    blocks = None if blocks is None else blocks[table.index]
    points, offsets, movie_column = link(points, movie_column, blocks, notes)
    tick_column = TICK if not time_column and _counts_our_frames(points) else None
    if (
        clock == "frame"
        and time_column
        and (timing := _timing(points, time_column, offsets))
        and timing.uneven
    ):
        points[tick_column := unused_name("tick", points)] = timing.ticks
    calibration, z_factor = calibrate(Reading(cells, kind, roles, points, timing), notes)
    if z_is_scaled and (z_factor is None or kind.z_unit):  # The factor is for z as it stands.
        z_factor = 1.0
    if z_factor != 1 and "z" in values:
        points = _convert_z(points, z_factor, notes)

    def place_of(x: float, y: float) -> str:
        rows = table.index[(values["x"] == x) & (values["y"] == y)]
        return cells.place(rows[0]) if len(rows) == 1 else ""

    tracks = Tracks(
        points,
        offsets,
        kind.name,
        calibration,
        three_dimensional="z" in values and z_factor is not None,
        first_frame=int(frames.min() > 0) if kind.first_frame is None else kind.first_frame,
        pixel_centre=_pixel_centre(points, kind),
        movie_column=movie_column,
        tick_column=tick_column,
        place_of=place_of,
    ).noting(*notes)
    tracks = by_localisations(tracks) if timing and timing.uneven else tracks
    return tracks if timing and clock == "time" else with_usable_spacing(tracks)


def _counts_our_frames(points: pd.DataFrame) -> bool:
    """Whether our tracker used one frame in several, and its count still goes with the frames."""
    if not {TICK, REACH} <= set(points.columns) or points[TICK].dtype.kind != "i":
        return False
    frames, ticks = (np.diff(points[name].to_numpy(np.int64)) for name in ("frame", TICK))
    step = np.abs(frames).max(initial=0) // max(np.abs(ticks).max(initial=0), 1)
    return bool(step > 1 and (frames == step * ticks).all())


def _groups_of_ids(
    cells: Cells, table: pd.DataFrame, kind: formats.TableFormat, comma: bool
) -> pd.Series | None:
    """The column within which the track ids count, if the format has one and it varies."""
    keys = [split_name(name)[0] for name in cells.layout.names]
    if not kind.track_within or kind.track_within not in keys:
        return None
    groups = typed(table[keys.index(kind.track_within)], comma, is_id=True)
    return groups if groups.nunique() > 1 else None


def _blank_stray_text(
    points: pd.DataFrame, time_column: str | None, cells: Cells, comma: bool, notes: Notes
) -> None:
    """In the other columns that the analysis reads. One word would make all their numbers text."""
    names = list(points.columns)
    read = {
        time_column,
        LINK_PROBABILITY,
        REACH,
        *photon_columns(names),
        *uncertainty_columns(names),
    }
    for name in names:
        is_text = name in read and not pd.api.types.is_numeric_dtype(points[name])
        if is_text and (found := mostly_numbers(points[name], comma)):
            numbers, rows = found
            notes.append(
                f"{name!r} holds text in {counted(len(rows), 'row')}, first "
                f"{str(points[name][rows[0]])[:40]!r} at {cells.place(rows[0])}. That was taken "
                "as no value, and the other rows were used."
            )
            points[name] = numbers


def _pixel_centre(points: pd.DataFrame, kind: formats.TableFormat) -> float:
    """Tracks that we linked keep the positions of their table, and so state its convention."""
    stated = points[PIXEL_CENTRE].iloc[0] if PIXEL_CENTRE in points else None
    return float(stated) if stated in (0.5, 1) else kind.pixel_centre


def _timing(points: pd.DataFrame, time_column: str, offsets: Array) -> Timing | None:
    if points[time_column].dtype.kind not in "if":
        return None
    times = points[time_column].to_numpy(float, na_value=np.nan)
    return compare_with_frames(times, points["frame"].to_numpy(), owners(np.diff(offsets)))


def _id_columns(cells: Cells, roles: dict[str, int]) -> set[int]:
    """Those that name a track or a movie. As numbers, 1.1 and 1.10 would be one."""
    names = enumerate(column_names(cells))
    movies = {place for place, name in names if split_name(name)[0] in MOVIE_NAMES}
    return (movies - {*roles.values()}) | {roles[r] for r in ("track", "movie") if r in roles}


def _at(cells: Cells, table: pd.DataFrame, row: int, problem: str, fix: str = "") -> BiaddError:
    fix = fix or "Correct it, or name the right columns with --columns."
    return BiaddError(f"{cells.source}, {cells.place(table.index[row])}: {problem}. {fix}")


def _count(notes: Notes, cells: Cells, rows: pd.Index, what: str) -> None:
    if len(rows):
        count = f"{len(rows)} rows" if len(rows) > 1 else "1 row"
        notes.append(f"Left out {count} {what}, first at {cells.place(rows[0])}.")


def _without_repeated_headers(
    cells: Cells, roles: dict[str, int]
) -> tuple[pd.DataFrame, Array | None]:
    """Files pasted together repeat their header, which then marks where the next one starts."""
    table, layout, x = cells.table, cells.layout, cells.table[roles["x"]]
    if not layout.names or pd.api.types.is_numeric_dtype(x):
        return table, None
    again = (x == layout.names[roles["x"]]).to_numpy()
    if not again.any():
        return table, None
    worded = ~x.str.contains(r"\d").to_numpy()
    header = again.copy()
    for _ in range(3):  # TrackMate's header has up to four rows.
        header |= np.roll(header, 1) & worded
    return table[~header], np.cumsum(again)


def _without_formula_guard(cells: pd.Series) -> pd.Series:
    guarded = pd.api.types.is_string_dtype(cells) and cells.str.startswith("'").any()
    return cells.str.replace(r"^'([=+\-@\t\r])", r"\1", regex=True) if guarded else cells


def _frames(
    cells: Cells,
    table: pd.DataFrame,
    clock: Array,
    ids: pd.Series,
    roles: dict[str, int],
    role: str,
) -> tuple[Array, Timing | None]:
    """Frame numbers and, if they had to be made from times, how."""
    if not (known := np.abs(clock) < _FARTHEST).all():
        raise _at(cells, table, int(known.argmin()), f"the {role} is missing or far too large")
    if role == "frame" and table[roles[role]].dtype.kind == "i":
        return table[roles[role]].to_numpy(np.int64), None
    whole = np.abs(clock - np.round(clock)) < 1e-6
    if role == "frame" and not whole.all():
        name = column_names(cells)[roles[role]]
        fix = f"If this column holds times, use --columns time={name}."
        row = int(whole.argmin())
        raise _at(cells, table, row, f"frame {clock[row]:g} is not a whole number", fix)
    if role == "frame":
        return np.round(clock).astype(np.int64), None
    counts = whole.all() and np.diff(np.unique(clock)).min(initial=np.inf) in (1, np.inf)
    if counts and not seconds_in(unit_text(cells, roles[role])):
        return np.round(clock).astype(np.int64), None
    timing = count_ticks(clock, pd.factorize(ids)[0])
    return timing.ticks, timing


def _is_filler(cells: Cells, table: pd.DataFrame, place: int, roles: dict[str, int]) -> bool:
    """A nameless column that is empty or numbers the rows, or an index that repeats a column."""
    names = [*cells.layout.names, *[""] * cells.layout.width]
    name = names[place]
    if name and not name.startswith("Unnamed: "):
        twins = [p for p in roles.values() if p != place and names[p] == name]
        return bool(twins) and split_name(name)[0] != "" and table[place].equals(table[twins[0]])
    if cells.layout.names and not any(names[:place]):
        return True
    return table[place].dtype.kind not in "iu" and bool(as_text(table[place]).isna().all())


def _convert_z(points: pd.DataFrame, factor: float | None, notes: Notes) -> pd.DataFrame:
    if factor is None:
        text = (
            "z is in another unit than x and y, and without the pixel size it can't be converted, "
            "so it is ignored. To use z, give its true factor, as in --columns z_scale=1/130."
        )
        notes.append(Doubt(text))
        return points
    notes.append("z was converted to the unit of x and y.")
    return with_z_scaled(points, factor)
