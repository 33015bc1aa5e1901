"""Decide which column holds what."""

from collections.abc import Mapping

import pandas as pd

from napari_biadd.data.errors import BiaddError, ColumnsUnclear, Preview
from napari_biadd.data.tracks import Doubt, Notes
from napari_biadd.data.units import known_unit
from napari_biadd.io.tracks.tables import formats
from napari_biadd.io.tracks.tables.cells import Cells
from napari_biadd.io.tracks.tables.formats import TableFormat
from napari_biadd.io.tracks.tables.guessing import SAMPLE, guess_columns
from napari_biadd.io.tracks.tables.names import ROLES, matches, split_name
from napari_biadd.io.tracks.tables.numbers import as_text

_WORDS = {"track": "track id", "frame": "frame or time", "x": "x", "y": "y"}


def column_names(cells: Cells) -> list[str]:
    names = cells.layout.names + [""] * cells.layout.width
    return [names[place] or f"column {place + 1}" for place in range(cells.layout.width)]


def assign_roles(
    cells: Cells, chosen: Mapping[str, str], notes: Notes, linked: bool = True
) -> tuple[TableFormat, dict[str, int]]:
    """The format, and the place of each role's column. Unless `linked`, no column is a track."""
    named = {"x", "y", *["track"] * linked} <= set(chosen) and bool({"frame", "time"} & set(chosen))
    guess = None if cells.layout.names or named else guess_columns(cells)
    if cells.layout.names:
        kind, options = _by_names(cells, "track" in chosen)
    else:
        kind = guess.kind if guess else formats.OTHER
        options = {role: [place] for role, place in guess.roles.items()} if guess else {}
    for role, name in chosen.items():
        if role not in ROLES:
            raise BiaddError(
                f"{role!r} is not a kind of column. Use {', '.join(ROLES)} or z_scale."
            )
        options.pop("frame" if role == "time" and "frame" not in chosen else role, None)
        if str(name).lower() != "none":
            place = _find(cells, str(name))
            options = {r: at for r, at in options.items() if at != [place] or r in chosen}
            options[role] = [place]
    roles = {role: places[0] for role, places in options.items() if len(places) == 1}
    lacking = [r for r in _WORDS if r not in roles and not (r == "frame" and "time" in roles)]
    if linked and str(chosen.get("y", "")).lower() == "none":  # As in a kymograph.
        lacking.remove("y")
    if not linked:
        options.pop("track", None)
        roles.pop("track", None)
        lacking = [role for role in lacking if role != "track"]
    if lacking == ["track"] and not kind.linked:
        raise _only_localisations(cells, kind, roles)
    if lacking or len(options.get("z", [])) > 1 or len(options.get("frame", [])) > 1:
        raise _unclear(cells, roles, options, lacking)
    if len(set(roles.values())) < len(roles):
        raise BiaddError(f"{cells.source}: one column can't serve twice. Check --columns.")
    if guess and not guess.sure:
        order = ", ".join(
            f"{role}={roles[role] + 1}" for role in sorted(roles, key=roles.__getitem__)
        )
        text = (
            f"The file has no header, so the order of its columns is a guess: {order}. If that is "
            "wrong, name them (--columns)."
        )
        notes.append(Doubt(text, preview=_preview(cells, roles)))
    return kind, roles


def _by_names(cells: Cells, track_is_chosen: bool) -> tuple[TableFormat, dict[str, list[int]]]:
    keys = [split_name(name)[0] for name in cells.layout.names]
    kind = cells.kind or next(kind for kind in formats.WITH_HEADER if kind.fits(keys))
    options = {role: _distinct(cells, at) for role, at in matches(cells.layout.names).items()}
    options |= {role: [keys.index(key)] for role, key in kind.roles.items()}
    if kind is formats.FREETRACE and str(cells.table.iloc[0, options["track"][0]])[-2:] == ".0":
        kind = formats.ANDI
    if not track_is_chosen and _numbers_rows(cells, options.get("track", []), keys):
        del options["track"]
    if kind is formats.OTHER and "track" not in options:
        kind = next((kind for kind in formats.LOCALISATIONS if kind.fits(keys)), kind)
    return kind, options


def _find(cells: Cells, wanted: str) -> int:
    names = column_names(cells)
    for spelling in (str, str.lower):
        if spelling(wanted.strip()) in (spelled := [spelling(name) for name in names]):
            return spelled.index(spelling(wanted.strip()))
    if wanted.isdecimal() and 1 <= int(wanted) <= len(names):
        return int(wanted) - 1
    raise BiaddError(f"{cells.source} has no column {wanted!r}. It has: {_listed(names)}.")


def _distinct(cells: Cells, places: list[int]) -> list[int]:
    """Drop a saved index that repeats a column, and a column's copy in another unit."""
    if len(places) == 1:
        return places
    names = [split_name(cells.layout.names[place]) for place in places]
    if len({key for key, _ in names}) == 1 and len({unit for _, unit in names}) == len(names):
        ranks = [
            (bool(unit), known_unit(unit) != "µm", known_unit(unit) != "px") for _, unit in names
        ]
        return [places[ranks.index(min(ranks))]]
    table = cells.table[places].head(SAMPLE)
    numeric = table.apply(pd.to_numeric, errors="coerce")
    return list((table if numeric.isna().any(axis=None) else numeric).T.drop_duplicates().index)


def _numbers_rows(cells: Cells, places: list[int], keys: list[str]) -> bool:
    """Whether the only candidate for the track is an id or index that numbers the localisations."""
    if not places or keys[places[0]] not in ("id", "index"):
        return False
    ids = as_text(cells.table[places[0]]).dropna()
    # The index of tables that were joined repeats too, but never from one row to the next.
    return bool(ids.is_unique or (keys[places[0]] == "index" and (ids != ids.shift()).all()))


def _preview(cells: Cells, roles: dict[str, int]) -> Preview:
    names, rows = column_names(cells), cells.table.head(8).astype("str").fillna("")
    return Preview(names, rows.to_numpy().tolist(), {role: names[at] for role, at in roles.items()})


def _only_localisations(cells: Cells, kind: TableFormat, roles: dict[str, int]) -> BiaddError:
    count = as_text(cells.table[roles["y"]]).notna().sum()
    error = BiaddError(
        f"{cells.source} holds {count:,} localisations from {kind.name}, with no track ids. Link "
        "them into tracks first (biadd track). If a column does number the tracks, name it with "
        "--columns track=NAME."
    )
    error.unlinked = True
    return error


def _unclear(
    cells: Cells, roles: dict[str, int], options: dict[str, list[int]], lacking: list[str]
) -> ColumnsUnclear:
    names = column_names(cells)
    if ties := [role for role, places in options.items() if len(places) > 1]:
        problem = f"{_listed([names[p] for p in options[ties[0]]])} could each be the {ties[0]}"
    elif lacking == ["track"]:
        problem = (
            "there is no track id column. If these are localisations, link them into tracks first "
            "(biadd track)"
        )
    else:
        problem = f"no column was recognised as {', '.join(_WORDS[role] for role in lacking)}"
    problem += ". If the tracks have one axis, use --columns y=none" * (lacking == ["y"])
    error = ColumnsUnclear(
        f"{cells.source}: {problem}. Its columns are {_listed(names)}. To name them, use "
        "--columns track=NAME,frame=NAME,x=NAME,y=NAME.",
        _preview(cells, roles),
    )
    error.unlinked = lacking == ["track"] and not ties
    return error


def _listed(names: list[str]) -> str:
    return ", ".join(repr(name[:40]) for name in names[:20]) + (", …" if len(names) > 20 else "")
