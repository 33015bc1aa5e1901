"""Text that ends in zero bytes, as a crash or a broken copy leaves it."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from napari_biadd.readers.failures import truncated
from napari_biadd.readers.packed import Unpacked, under_the_name_of
from napari_biadd.readers.text import encoding_of

_CHUNK = 2**20


def zeros_at_the_end(path: Path) -> int:
    """Bytes. In UTF-16 and UTF-32, the last character's own zeros don't count."""
    with path.open("rb") as file:
        size = end = file.seek(0, os.SEEK_END)
        kept = b""
        while end and not kept:
            start = file.seek(max(end - _CHUNK, 0))
            kept = file.read(end - start).rstrip(b"\0")
            end = start + len(kept)
    width = {"utf-16": 2, "utf-32": 4}.get(encoding_of(path)[:6], 1)
    return max(size - end - -end % width, 0)


@contextmanager
def without_zeros(path: Path, zeros: int) -> Iterator[Unpacked]:
    """A temporary copy of the text before them. Errors about it name the original."""
    size = path.stat().st_size - zeros
    with tempfile.TemporaryDirectory(prefix="biadd-", ignore_cleanup_errors=True) as folder:
        copy = Path(shutil.copyfile(path, Path(folder, f"text{path.suffix}")))
        with copy.open("rb+") as file:
            file.truncate(size)
            file.seek(max(size - 4, 0))
            is_whole = file.read().rstrip(b"\0").endswith((b"\n", b"\r", b">"))
        if not is_whole and zeros > 1:  # One alone is how C ends its text.
            raise truncated(path, f"a line, before {zeros:,} zero bytes")
        note = (
            f"The file ends in {zeros:,} zero bytes, as after a crash or a broken copy, so its "
            "last rows may be missing. Those before were read."
        )
        with under_the_name_of(path, copy):
            yield Unpacked(copy, [note] if zeros > 1 else [])
