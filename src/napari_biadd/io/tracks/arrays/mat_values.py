"""MATLAB's values, alike for every version of its files."""

from typing import TypeAlias

from napari_biadd.data.arrays import Array


class Struct(dict[str, list["Value"]]):
    """A struct array: for each field, its value in each element."""


Value: TypeAlias = "Array | list[Value] | Struct | None"
"""Numbers, with MATLAB's own shape and type; a cell; a struct; or anything else."""
