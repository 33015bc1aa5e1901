"""Parquet tables."""

from pathlib import Path

import pyarrow as pa

from napari_biadd.io import limits
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.tracks.tables.cells import Cells, from_dataframe


def from_parquet(path: Path) -> Cells:
    from pyarrow import parquet

    with damage_explained(path, "a Parquet table"), path.open("rb") as stream:
        file = parquet.ParquetFile(stream)
        groups = [file.metadata.row_group(n) for n in range(file.num_row_groups)]
        rows, fields = sum(group.num_rows for group in groups), list(file.schema_arrow)
        limits.check_table(path, rows, len(fields))
        stored = sum(group.total_byte_size for group in groups)
        limits.Allowance(path).claim(max(stored, 8 * rows * len(fields)))
        plain = [field.name for field in fields if not pa.types.is_nested(field.type)]
        # Without pandas' own record, an index is a column like any other.
        table = file.read([name for name in plain if not name.startswith("__index_level_")])
        table.validate(full=True)
        types = [
            f.with_type(f.type.value_type) if pa.types.is_dictionary(f.type) else f
            for f in table.schema
        ]
        frame = table.cast(pa.schema(types)).to_pandas(
            ignore_metadata=True, integer_object_nulls=False
        )
    lists = len(fields) - len(plain)
    return from_dataframe(
        frame, path, warnings=[f"Left out {lists} columns of lists."] if lists else []
    )
