"""NumPy's .npy and .npz."""

import zipfile
from math import prod
from pathlib import Path
from typing import IO

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.limits import Allowance, check_table
from napari_biadd.io.tracks.arrays.named import fields_of, from_named, is_a_table
from napari_biadd.io.tracks.tables.cells import Cells, from_matrix


def from_numpy(path: Path) -> Cells:
    allowance, arrays = Allowance(path), {}
    with damage_explained(path, "a NumPy file"), path.open("rb") as file:
        if file.peek(2).startswith(b"PK"):
            archive = zipfile.ZipFile(file)
            for name in archive.namelist():
                with archive.open(name) as member:
                    arrays[name.removesuffix(".npy")] = _array(member, allowance)
        else:
            arrays["array"] = _array(file, allowance)
        if all(array.dtype == object for array in arrays.values()):
            raise BiaddError(
                f"{path} holds only pickled objects, which could run code and are never loaded. "
                "Save the tracks as CSV, or as plain arrays."
            )
        tables = [
            a for a in arrays.values() if a.dtype.names or (a.ndim == 2 and a.dtype.kind in "iuf")
        ]
        if is_a_table(arrays) or len(tables) != 1:
            return from_named(path, arrays)
        if tables[0].dtype.names:
            return from_named(path, fields_of(tables[0].ravel()))
        return from_matrix(path, tables[0])


def _array(file: IO[bytes], allowance: Allowance) -> Array:
    """One that is pickled is left empty."""
    layout = np.lib.format
    first_version = layout.read_magic(file)[0] == 1
    read_header = layout.read_array_header_1_0 if first_version else layout.read_array_header_2_0
    shape, _, dtype = read_header(file)
    if dtype.hasobject:
        return np.empty(0, object)
    check_table(allowance.path, shape[0] if shape else 0)
    allowance.claim(prod(abs(size) for size in shape) * max(dtype.itemsize, 1))
    file.seek(0)
    return np.asarray(layout.read_array(file, allow_pickle=False))
