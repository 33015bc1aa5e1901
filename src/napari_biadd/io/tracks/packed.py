"""Files inside .gz, .bz2, .xz or .zip."""

import bz2
import gzip
import lzma
import re
import tempfile
import zipfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.failures import damage_explained
from napari_biadd.io.limits import check_bytes, check_inflation

_STREAMS: dict[bytes, Callable[..., Any]] = {b"\x1f": gzip.open, b"B": bz2.open, b"\xfd": lzma.open}
_CLUTTER = re.compile(r"(^|/)(\.|__MACOSX/|readme|licen[cs]e|thumbs\.db)|/$", re.I)
_CHUNK = 2**22


class Unpacked(NamedTuple):
    path: Path
    notes: list[str]


@contextmanager
def unpacked(path: Path, suffixes: tuple[str, ...]) -> Iterator[Unpacked]:
    """A temporary copy of the one file inside, or of the one with any of these `suffixes`.

    Errors about the copy are made to name the original.
    """
    with tempfile.TemporaryDirectory(prefix="biadd-", ignore_cleanup_errors=True) as folder:
        with damage_explained(path, "a compressed file"), path.open("rb") as packed:
            mark = packed.read(1)
            notes: list[str] = []
            packed.seek(0)
            if mark in _STREAMS:
                name, stream = path.stem, _STREAMS[mark](packed)
            else:
                archive = zipfile.ZipFile(packed)
                member, notes = _only_member(path, archive, suffixes)
                name, stream = member.filename, archive.open(member)
            ending = Path(name).suffix.lower()
            copy = Path(folder, "unpacked" + (ending if ending in suffixes else ""))
            with stream, copy.open("wb") as target:
                while chunk := stream.read(_CHUNK):
                    check_inflation(path, packed.tell(), target.tell() + len(chunk))
                    check_bytes(f"{path}, once unpacked,", target.tell() + len(chunk), "table")
                    target.write(chunk)
        try:
            yield Unpacked(copy, notes)
        except BiaddError as error:
            error.args = (error.args[0].replace(str(copy), str(path)),)
            raise


def _only_member(
    path: Path, archive: zipfile.ZipFile, suffixes: tuple[str, ...]
) -> tuple[zipfile.ZipInfo, list[str]]:
    files = [entry for entry in archive.infolist() if not _CLUTTER.search(entry.filename)]
    likely = [entry for entry in files if entry.filename.lower().endswith(suffixes)] or files
    if len(likely) != 1:
        raise BiaddError(
            f"{path} holds {len(likely)} files that could be tracks. Unpack it, and open the "
            "folder or one file."
        )
    member = likely[0]
    if member.flag_bits & 1:
        raise BiaddError(f"{path} is locked with a password. Unpack it first.")
    check_inflation(path, member.compress_size, member.file_size)
    check_bytes(f"{path}, once unpacked,", member.file_size, "table")
    note = f"Of the {len(files)} files in the archive, only {member.filename!r} was read."
    return member, [note] if len(files) > 1 else []
