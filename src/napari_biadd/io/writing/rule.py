"""The one rule of every writer: only a file that is still exactly as we wrote it is replaced.

An empty file, or one that would get the same bytes, loses nothing either. Any other is replaced
only if the user says so, and an input or a read-only file not even then.
"""

import hashlib
import os
import stat
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path

from platformdirs import user_state_path

from napari_biadd.data.errors import BiaddError, NotOurs
from napari_biadd.data.words import some

IsSpare = Callable[[Path], bool]
"""Says whether nothing is lost with a file."""


def checksum(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()[:16]


def remember(path: Path) -> None:
    """Keep the checksum of a single output. Those of a folder of results are in its summary."""
    with suppress(OSError):  # Without its checksum the file is only safer.
        _record_of(path).parent.mkdir(parents=True, exist_ok=True)
        _record_of(path).write_text(checksum(path), "ascii")


def is_as_remembered(path: Path) -> bool:
    return _record_of(path).read_text("latin-1") == checksum(path)


def check_replaceable(
    targets: Iterable[Path],
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    is_spare: IsSpare = is_as_remembered,
    successors: Mapping[Path, Path] | None = None,
) -> None:
    """Raise, with the names, unless each target may be written.

    `successors` are the new files, by their targets, once they are finished. `inputs` are gone
    through only if a target exists.
    """
    # A path through a folder that doesn't exist yet, as in new/../a.csv, exists once resolved.
    resolved = {target: Path(os.path.realpath(target)) for target in targets}
    existing = {target: real for target, real in resolved.items() if os.path.lexists(real)}
    read = set(map(identity, inputs)) if existing else set()
    for target, real in existing.items():
        if not os.path.isfile(real):  # noqa: PTH113 (Path.is_file raises where access is denied)
            what = "a folder" if os.path.isdir(real) else "no ordinary file"  # noqa: PTH112
            raise BiaddError(f"{target} is {what}, so it can't be written. Choose another name.")
        if identity(real) in read:
            raise BiaddError(f"{target} is an input, and won't be replaced. Write elsewhere.")
        if not real.stat().st_mode & stat.S_IWUSR:
            raise BiaddError(f"{target} is read-only, so it was kept. Write elsewhere.")
    if not overwrite and (
        kept := [
            target
            for target, real in existing.items()
            if not _loses_nothing(real, is_spare, (successors or {}).get(target))
        ]
    ):
        was, it = ("was", "it") if len(kept) == 1 else ("were", "them")
        raise NotOurs(
            f"{some(kept, 20)} may hold your own work, and {was} kept. Write elsewhere, or allow "
            f"{it} to be replaced (--overwrite)."
        )


def identity(path: Path) -> object:
    """The same for every link to a file, and every spelling of its path."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())


def _loses_nothing(path: Path, is_spare: IsSpare, successor: Path | None) -> bool:
    with suppress(OSError):
        is_same = successor is not None and checksum(successor) == checksum(path)
        return path.stat().st_size == 0 or is_same or is_spare(path)
    return False


def _record_of(path: Path) -> Path:
    name = hashlib.sha256(os.fsencode(os.path.realpath(path))).hexdigest()[:32]
    return user_state_path("napari-biadd") / "written" / name
