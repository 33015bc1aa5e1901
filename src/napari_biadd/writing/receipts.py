"""Remember the files that we wrote and that bear no sign of it, such as figures and layers.

A receipt holds the file's size and time, so a figure that the user has edited is theirs.
"""

import hashlib
import os
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from napari_biadd.writing.kinds import Kind


def keep_receipt(path: Path, kind: Kind) -> None:
    if kind.sign is None:
        with suppress(OSError):  # Without a receipt the file is only safer.
            _place_of(path).parent.mkdir(parents=True, exist_ok=True)
            _place_of(path).write_bytes(_receipt(path, kind))


def has_receipt(path: Path, kind: Kind) -> bool:
    try:
        return _place_of(path).read_bytes() == _receipt(path, kind)
    except OSError:
        return False


def stamp(path: Path) -> list[int]:
    """It changes with the content, and survives a move within one drive."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def _receipt(path: Path, kind: Kind) -> bytes:
    return f"{kind.title} {stamp(path)}".encode()


def _place_of(path: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:32]
    return user_state_path("napari-biadd") / "written" / name
