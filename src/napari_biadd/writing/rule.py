"""The one rule of every writer: only our own earlier output of the same kind is replaced.

An empty file, or one that would get the same bytes, loses nothing either. Any other is replaced
only if the user says so, and an input not even then.
"""

import filecmp
import os
from collections.abc import Iterable, Mapping
from pathlib import Path

from napari_biadd.data.errors import BiaddError, NotOurs
from napari_biadd.data.words import some
from napari_biadd.writing.kinds import Kind
from napari_biadd.writing.receipts import has_receipt


def check_replaceable(
    targets: Mapping[Path, Kind],
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    successors: Mapping[Path, Path] | None = None,
) -> None:
    """Raise, with the names, unless each target may be written.

    `successors` are the new files, by their targets, once they are finished. `inputs` are gone
    through only if a target exists.
    """
    # A path through a folder that doesn't exist yet, as in new/../a.csv, exists once resolved.
    resolved = {target: Path(os.path.realpath(target)) for target in targets}
    existing = {target: real for target, real in resolved.items() if os.path.lexists(real)}
    if not existing:
        return
    read = {_identity(source) for source in inputs}
    for target, real in existing.items():
        if not os.path.isfile(real):  # noqa: PTH113 (Path.is_file raises where access is denied)
            what = "a folder" if os.path.isdir(real) else "no ordinary file"  # noqa: PTH112
            raise BiaddError(f"{target} is {what}, so it can't be written. Choose another name.")
        if _identity(real) in read:
            raise BiaddError(f"{target} is an input, and won't be replaced. Write elsewhere.")
    foreign = [
        target
        for target, real in existing.items()
        if not (overwrite or _is_ours(real, targets[target], (successors or {}).get(target)))
    ]
    if len(foreign) == 1:
        raise NotOurs(
            f"{foreign[0]} is not {targets[foreign[0]].title} that BI-ADD wrote, so it was left as "
            "it is. Write elsewhere, or allow it to be replaced (--overwrite)."
        )
    if foreign:
        raise NotOurs(
            f"{some(foreign, 20)} are not files that BI-ADD wrote, so they were left as they are. "
            "Write elsewhere, or allow them to be replaced (--overwrite)."
        )


def _is_ours(path: Path, kind: Kind, successor: Path | None) -> bool:
    try:
        return (
            path.stat().st_size == 0
            or kind.shows_in(path)
            or has_receipt(path, kind)
            or bool(successor and filecmp.cmp(path, successor, shallow=False))
        )
    except OSError:
        return False


def _identity(path: Path) -> object:
    """The same for every link to a file, and every spelling of its path."""
    try:
        status = path.stat()
    except (OSError, ValueError):
        return None
    # Some network drives number no files.
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.normcase(path.resolve())
