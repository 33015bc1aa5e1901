"""Write one file, whole or not at all."""

import os
import uuid
import zlib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.writing.kinds import Kind
from napari_biadd.writing.receipts import keep_receipt
from napari_biadd.writing.rule import check_replaceable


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
    target: Path, kind: Kind, inputs: Iterable[Path] = (), overwrite: bool = False
) -> Iterator[Path]:
    """A temporary path with the target's ending, which becomes the target if the rule allows."""
    with _finished_beside(target) as temporary:
        yield temporary
        check_replaceable({target: kind}, inputs, overwrite, {target: temporary})
    keep_receipt(target, kind)


def check_ahead(
    target: Path, kind: Kind, inputs: Iterable[Path] = (), overwrite: bool = False
) -> None:
    """Fail before long work rather than after it. `replacing` checks again."""
    check_replaceable({target: kind}, inputs, overwrite)
    probe = _temporary_name(target)
    with explained(target):
        probe.parent.mkdir(parents=True, exist_ok=True)
        probe.touch()
        probe.unlink()


def write_bytes(target: Path, content: bytes) -> None:
    """For our working files, in a hidden folder that holds nothing of the user's."""
    with _finished_beside(target) as temporary:
        temporary.write_bytes(content)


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
            temporary.replace(target)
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
