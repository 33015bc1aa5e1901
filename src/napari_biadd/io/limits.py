"""How much a file may hold. docs/formats.md lists these."""

from pathlib import Path

import numpy as np

from napari_biadd.data.errors import BiaddError

MOST_BYTES = {"table": 8 * 2**30, "xml": 4 * 2**30, "workbook": 2**30, "arrays": 4 * 2**30}
MOST_ROWS = 50_000_000
MOST_COLUMNS = 2_000
MOST_XML_DEPTH = 64
_CHUNK = 2**20
_ALWAYS_ALLOWED = 64 * 2**20
_MOST_INFLATION = 500
"""Tracks pack by a factor of 3, or of 100 if they are padded. Pure repetition gives 1,000."""


def too_large(name: object, limit: str) -> BiaddError:
    return BiaddError(f"{name} is over the limit of {limit}. Split it into one file per movie.")


def check_bytes(name: object, size: int, kind: str) -> None:
    if size > MOST_BYTES[kind]:
        raise too_large(name, f"{MOST_BYTES[kind] / 2**30:.3g} GB")


def check_table(name: object, rows: int, columns: int = 0) -> None:
    if rows > MOST_ROWS:
        raise too_large(name, f"{MOST_ROWS:,} rows")
    if columns > MOST_COLUMNS:
        raise too_large(name, f"{MOST_COLUMNS:,} columns")


def check_lines(path: Path, header: int) -> None:
    """Before a text is parsed, which takes far longer than counting its lines."""
    if path.stat().st_size < 2 * MOST_ROWS:
        return
    with path.open("rb") as file:
        chunk = file.read(_CHUNK)
        end, lines = ord("\n" if b"\n" in chunk else "\r"), -header
        # Some files have a blank line after each row.
        filled = sum(bool(line.strip(b" \t\0")) for line in chunk.splitlines()) - 1
        rows_in_a_line = filled / max(chunk.count(end), filled, 1)
        while chunk:
            lines += int(np.count_nonzero(np.frombuffer(chunk, np.uint8) == end))
            check_table(path, int(lines * rows_in_a_line))
            chunk = file.read(_CHUNK)


def check_inflation(name: object, packed: int, unpacked: int) -> None:
    if unpacked > _ALWAYS_ALLOWED + _MOST_INFLATION * packed:
        raise BiaddError(
            f"{name} declares {unpacked / 2**20:,.0f} MB of data in {packed:,} bytes, which is "
            f"over the limit of {_MOST_INFLATION} to 1. If it isn't damaged, save it uncompressed."
        )


class Allowance:
    """The memory that the arrays of one file may take. Each is claimed before it is read."""

    def __init__(self, path: Path) -> None:
        self.path, self._size, self._claimed = path, path.stat().st_size, 0

    def claim(self, n_bytes: int) -> None:
        self._claimed += n_bytes
        check_inflation(self.path, self._size, self._claimed)
        check_bytes(self.path, self._claimed, "arrays")
