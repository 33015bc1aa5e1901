"""A table from arrays with names, in whichever container they came."""

from collections import Counter
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.io.tracks.tables import formats
from napari_biadd.io.tracks.tables.cells import Cells, from_columns
from napari_biadd.io.tracks.tables.names import matches

_PLAIN = "biufSU"
"""The kinds of array that can be a column."""


def fields_of(records: Array) -> dict[str, Array]:
    """A structured array's fields, with the position that MINFLUX nests in `itr` among them."""
    fields = {name: records[name] for name in records.dtype.names or ()}
    nested = fields.get("itr")
    if nested is not None and "loc" in (nested.dtype.names or ()):
        fields["loc"] = nested["loc"]
    return fields


def is_a_table(arrays: Mapping[str, Any]) -> bool:
    return {"x", "y"} <= set(matches(list(arrays))) or {"loc", "tid", "tim"} <= set(arrays)


def from_named(path: Path, arrays: Mapping[str, Array], **facts: Any) -> Cells:
    """The columns are the flat arrays of the commonest length."""
    if not is_a_table(arrays):
        names = ", ".join(repr(name[:40]) for name in list(arrays)[:20]) or "no arrays"
        raise BiaddError(f"{path} holds {names}, but no x and y. Export the tracks as CSV.")
    arrays, notes = dict(arrays), list(facts.pop("warnings", []))
    keys = {name.lower() for name in arrays}
    is_minflux = "tid" in keys and bool({"tim", "efo"} & keys)
    if in_metres := is_minflux and "loc" in arrays and arrays["loc"].ndim > 1:
        location = arrays.pop("loc")
        last_iteration = location[:, -1] if location.ndim == 3 else location
        arrays |= dict(zip("xyz", last_iteration.T, strict=False))
    if pickled := [name for name, array in arrays.items() if array.dtype == object]:
        notes.append(f"Pickled objects are never loaded: {', '.join(pickled[:5])}.")
    flat = {name: a for name, a in arrays.items() if a.ndim == 1 and a.dtype.kind in _PLAIN}
    length = max(Counter(map(len, flat.values())).most_common(1), default=(0, 0))[0]
    columns = {name: values for name, values in flat.items() if len(values) == length}
    if is_minflux:
        kind = replace(formats.MINFLUX, unit="m") if in_metres else formats.MINFLUX
        columns = _final_and_valid(columns, length, notes)
        facts["kind"] = replace(kind, roles={"track": "id"}) if _cuts_tid(columns) else kind
    return from_columns(path, columns, warnings=notes, **facts)


def _final_and_valid(columns: dict[str, Array], length: int, notes: list[str]) -> dict[str, Array]:
    """Newer files have a row for each iteration, of which only the final one is a position."""
    keep = np.ones(length, bool)
    for flag, what in (
        ("vld", "that the instrument marked invalid"),
        ("fnl", "of early iterations"),
    ):
        if flag in columns and (out := keep & (columns[flag] == 0)).any():
            notes.append(f"Left out {out.sum():,} rows {what}.")
            keep &= ~out
    return {name: values[keep] for name, values in columns.items()}


def _cuts_tid(columns: dict[str, Array]) -> bool:
    """Whether a column ID numbers the pieces into which the instrument's tracks were cut."""
    by_key = {name.lower(): values for name, values in columns.items()}
    if "id" not in by_key or "tid" not in by_key:
        return False
    pairs = pd.MultiIndex.from_arrays([by_key["id"].astype(float), by_key["tid"].astype(float)])
    return bool(len(pairs.unique()) == len(np.unique(by_key["id"])) < len(pairs))
