"""Tables in HDF5: pandas' (so trackpy's), pyMINFLUX's and Picasso's.

pandas' own reader would unpickle attributes, so its layouts are read with h5py.
"""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace
from itertools import islice
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.units import Acquisition
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.limits import Allowance
from napari_biadd.io.tracks.arrays.named import fields_of, from_named, is_a_table
from napari_biadd.io.tracks.arrays.picasso import pixel_size_beside
from napari_biadd.io.tracks.tables import formats
from napari_biadd.io.tracks.tables.cells import Cells
from napari_biadd.io.tracks.tables.names import matches

Table = dict[str, Array]
_DEEPEST = 4
_MOST_GROUPS = 200_000
_FRAME_STORE = re.compile(r"/Frame_\d+")
"""trackpy's PandasHDFStore has a table for each frame."""
_PICKLED_TEXT = re.compile(rb"a?V([^\n]*)\n")
"""A string in a pickled list, which is how pandas' table layout names its columns."""


@contextmanager
def opened(path: Path, kind: str) -> Iterator[Any]:
    import h5py

    with damage_explained(path, kind), h5py.File(path, "r", locking=False) as file:
        yield file


def children(group: Any) -> Iterator[tuple[str, Any]]:
    """Links are never followed: they can lead to other files."""
    import h5py

    for name in group:
        if isinstance(group.get(name, getlink=True), h5py.HardLink):
            yield name, group[name]


def read_dataset(dataset: Any, allowance: Allowance) -> Array:
    if dataset.external or dataset.is_virtual:
        raise ValueError(f"{dataset.name} is kept in other files")
    allowance.claim(dataset.nbytes)
    try:
        return np.asarray(dataset[()])
    except OSError as error:
        if "plugin" in str(error) or "filter" in str(error):
            raise BiaddError(
                f"{dataset.file.filename} is damaged, or is compressed with Blosc or the like. "
                "Save it with zlib, or without compression."
            ) from error
        raise


def from_hdf5(path: Path) -> Cells:
    with opened(path, "an HDF5 file") as file:
        allowance = Allowance(path)
        if "paraview/dataframe" in file:
            cells = from_named(path, _labelled_matrix(file["paraview/dataframe"], allowance))
            return replace(cells, kind=replace(formats.MINFLUX, unit="nm"))
        tables = dict(islice(_tables(file, allowance, _DEEPEST), _MOST_GROUPS + 1))
        if not tables or len(tables) > _MOST_GROUPS:
            raise BiaddError(
                f"{path} is HDF5, but has no table with x and y, or has over {_MOST_GROUPS:,}. "
                "Export the tracks as CSV."
            )
        if frames := [table for name, table in tables.items() if _FRAME_STORE.fullmatch(name)]:
            tables = {"/": {key: np.concatenate([one[key] for one in frames]) for key in frames[0]}}
        linked = [name for name, table in tables.items() if "track" in matches(list(table))]
        name, *others = sorted(linked, key=lambda name: name != "/tracks") or list(tables)[:1]
        note = (
            f"Only the table {name} was read; {len(others)} more hold tracks. Save each as a file."
        )
        stated = Acquisition(pixel_size=pixel_size_beside(path) if name == "/locs" else None)
        return from_named(path, tables[name], warnings=[note] if others else [], stated=stated)


def _tables(group: Any, allowance: Allowance, depth: int) -> Iterator[tuple[str, Table]]:
    members = dict(children(group))
    datasets = {name: item for name, item in members.items() if hasattr(item, "dtype")}
    found: Table = {}
    if "pandas_type" in group.attrs:
        fixed = "table" not in datasets
        found = (
            _fixed_layout(datasets, allowance)
            if fixed
            else _table_layout(datasets["table"], allowance)
        )
    elif is_a_table(datasets):
        found = {
            name: read_dataset(d, allowance)
            for name, d in datasets.items()
            if _is_plain(d) and d.ndim <= 2
        }
    else:
        for dataset in datasets.values():
            if is_a_table(dict.fromkeys(dataset.dtype.names or ())) and _is_plain(dataset):
                yield dataset.name, fields_of(read_dataset(dataset, allowance).ravel())
        for name, member in members.items():
            if name not in datasets and depth:
                yield from _tables(member, allowance, depth - 1)
    if is_a_table(found):
        yield group.name, found


def _is_plain(dataset: Any) -> bool:
    return not dataset.dtype.hasobject and dataset.shape is not None


def _texts(values: Any) -> list[str]:
    return [v.decode("utf-8", "replace") if isinstance(v, bytes) else str(v) for v in values]


def _labelled_matrix(dataset: Any, allowance: Allowance) -> Table:
    names = _texts(dataset.attrs["column_names"])
    return dict(zip(names, read_dataset(dataset, allowance).T, strict=True))


def _fixed_layout(datasets: dict[str, Any], allowance: Allowance) -> Table:
    """Blocks of one type each, and the index. Blocks of objects are pickled, so left empty."""
    table: Table = {}
    for name, dataset in datasets.items():
        if name.endswith("_values") and "shape" not in dataset.attrs:  # That marks an empty one.
            names = _texts(read_dataset(datasets[name.replace("_values", "_items")], allowance))
            if _is_plain(dataset):
                table |= dict(zip(names, read_dataset(dataset, allowance).T, strict=True))
            else:
                table |= dict.fromkeys(names, np.empty(0, object))
    for name, dataset in datasets.items():
        if re.fullmatch(r"axis1(_level\d+)?", name) and _is_plain(dataset):
            (title,) = _texts([dataset.attrs.get("name", "N.")])
            values, codes = read_dataset(dataset, allowance), name.replace("level", "label")
            if title != "N." and title not in table:  # "N." is a pickled None.
                table[title] = (
                    values if codes == name else values[read_dataset(datasets[codes], allowance)]
                )
    return table


def _table_layout(dataset: Any, allowance: Allowance) -> Table:
    table: Table = {}
    for field, values in fields_of(read_dataset(dataset, allowance)).items():
        if field.startswith("values_block_"):
            pickled = _PICKLED_TEXT.findall(bytes(dataset.attrs[f"{field}_kind"]))
            names = [name.decode("raw-unicode-escape") for name in pickled]
            table |= dict(zip(names, values.T, strict=True))
        elif field != "index":
            table[field] = values
    return table
