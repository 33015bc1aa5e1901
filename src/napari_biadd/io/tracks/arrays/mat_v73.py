"""The variables of a MATLAB 7.3 file: HDF5, with arrays transposed, and cells as references."""

from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.io.limits import Allowance
from napari_biadd.io.tracks.arrays.hdf5 import children, opened, read_dataset
from napari_biadd.io.tracks.arrays.mat_values import Struct, Value

_DEEPEST = 3
"""Tracks lie at most in a struct in a cell. References can also form a loop."""
_BYTES_OF_A_VALUE = 2000
"""Claimed for each reference, so that a small file can't keep us busy by repeating one."""
_OF_NO_USE = {"kalmanInfoLink", "movieInfo", "tracksFeatIndxCG"}
"""u-track's records, which are as many as its tracks or frames, and each take time to read."""
_NOT_NUMBERS = (b"char", b"function_handle", b"string", b"table")


def variables(path: Path) -> dict[str, Value]:
    with opened(path, "a MATLAB 7.3 file") as file:
        reader = _Reader(file, Allowance(path))
        wanted = (
            pair for pair in children(file) if pair[0][0] != "#" and pair[0] not in _OF_NO_USE
        )
        return {name: reader.value(item, _DEEPEST) for name, item in wanted}


class _Reader:
    def __init__(self, file: Any, allowance: Allowance) -> None:
        self._file, self._allowance = file, allowance

    def value(self, item: Any, depth: int) -> Value:
        if not hasattr(item, "dtype"):
            return self._struct(item, depth) if depth else None
        if item.dtype == object:
            return self._cell(item, depth) if depth else None
        if item.ndim < 2:  # An empty array is stored as its shape.
            return np.empty((0, 0))
        if item.dtype.kind not in "iuf" or (item.ndim > 2 and not item.name.endswith("/loc")):
            return None  # A stack of images can be of any size.
        if item.dtype.kind == "u" and item.attrs.get("MATLAB_class") in _NOT_NUMBERS:
            return None
        return read_dataset(item, self._allowance).T

    def _cell(self, dataset: Any, depth: int) -> list[Value]:
        self._allowance.claim(dataset.size * _BYTES_OF_A_VALUE)
        references = read_dataset(dataset, self._allowance).ravel()
        return [self.value(self._file[reference], depth - 1) for reference in references]

    def _struct(self, group: Any, depth: int) -> Struct:
        fields = Struct()
        for name, item in children(group):
            self._allowance.claim(_BYTES_OF_A_VALUE)
            if name in _OF_NO_USE:
                continue
            # In an array of structs, each field is a list of references without a class.
            listed = getattr(item, "dtype", None) == object and "MATLAB_class" not in item.attrs  # noqa: E721
            fields[name] = self._cell(item, depth) if listed else [self.value(item, depth - 1)]
        return fields
