"""Write one file, whole or not at all."""

import errno
import os
import shutil
import time
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.writing.rule import IsSpare, check_replaceable, is_as_remembered, remember

_WINDOWS_IN_USE = (5, 32)
"""Its codes for a file that another program holds, as a virus scanner does for a moment."""
_PAUSES = (0.05, 0.2, 0.5, 1.0)
"""Seconds."""


@contextmanager
def explained(target: Path) -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise BiaddError(
            f"{target} can't be written ({error.strerror or error}). Close it in other programs, "
            "or choose a folder that you may write to and that has room."
        ) from error


@contextmanager
def replacing(
    target: Path,
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    is_spare: IsSpare = is_as_remembered,
) -> Iterator[Path]:
    """A temporary path with the target's ending, which becomes the target if the rule allows."""
    with _finished_beside(target) as temporary:
        yield temporary
        check_replaceable([target], inputs, overwrite, is_spare, {target: temporary})
    if is_spare is is_as_remembered:
        remember(target)


def check_ahead(
    target: Path,
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    is_spare: IsSpare = is_as_remembered,
) -> None:
    """Fail before long work rather than after it. `replacing` checks again."""
    check_replaceable([target], inputs, overwrite, is_spare)
    probe = _temporary_name(target)
    with explained(target):
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()


def write_bytes(target: Path, content: bytes) -> None:
    """For our working files, in a hidden folder that holds nothing of the user's."""
    with _finished_beside(target) as temporary:
        temporary.write_bytes(content)


def move(source: Path, target: Path) -> None:
    """In one step, unless a linked subfolder leads to another drive."""
    target.parent.mkdir(parents=True, exist_ok=True)
    for pause in (*_PAUSES, None):
        try:
            source.replace(target)
            return
        except OSError as error:
            if error.errno == errno.EXDEV:
                shutil.move(source, target)
                return
            if pause is None or getattr(error, "winerror", None) not in _WINDOWS_IN_USE:
                raise
            time.sleep(pause)


def stamp(path: Path) -> list[int]:
    """It changes with the content, and survives a move."""
    status = path.stat()
    return [status.st_size, status.st_mtime_ns]


def flush(path: Path) -> None:
    with path.open("rb+") as file:
        os.fsync(file.fileno())


@contextmanager
def _finished_beside(target: Path) -> Iterator[Path]:
    temporary = _temporary_name(target)
    try:
        with explained(target):
            temporary.parent.mkdir(parents=True, exist_ok=True)
            yield temporary
            flush(temporary)
            move(temporary, target)
    finally:
        # With those that a killed run left for the same target.
        for leftover in temporary.parent.glob(f"{_prefix(target)}*.part*"):
            with suppress(OSError):
                leftover.unlink()


def _temporary_name(target: Path) -> Path:
    return target.parent / f"{_prefix(target)}{uuid.uuid4().hex[:8]}.part{target.suffix}"


def _prefix(target: Path) -> str:
    """The target's own name could be too long to add to."""
    return f".biadd-{zlib.crc32(os.fsencode(target.name)):08x}-"
