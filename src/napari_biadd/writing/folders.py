"""Write a set of files into a folder, so that it never holds new ones beside old ones.

The new files are finished in a hidden stage. A plan is written there, all the old files move into
the stage, the new ones move out, and the plan is deleted. While the plan exists, the swap can be
undone from what is on the disk alone: at once after an error, or by the next run after a kill.
"""

import errno
import json
import os
import re
import shutil
import threading
import uuid
from collections.abc import Iterable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.writing.files import explained, flush, write_bytes
from napari_biadd.writing.kinds import Kind
from napari_biadd.writing.receipts import keep_receipt, stamp
from napari_biadd.writing.rule import check_replaceable

_LOCK = ".biadd-lock"
_STAGE = re.compile(r"\.part-[0-9a-f]{12}")
_NO_LOCKS = (errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP)
"""As some network drives answer. Results must still be written there."""
_NEW, _OLD, _PLAN = "new", "old", "plan.json"
_claims: set[tuple[int, Path]] = set()
"""Threads and their folders. A run claims its folder, and so does the export within it."""


@contextmanager
def claimed(folder: Path) -> Iterator[None]:
    """Keep other runs out of the folder, and repair what a killed one left there.

    A folder that was made for this and stays empty is removed again.
    """
    real = Path(os.path.realpath(folder))
    if (claim := (threading.get_ident(), real)) in _claims:
        yield
        return
    with ExitStack() as stack:
        with explained(folder):
            stack.callback(
                _remove_empty, [one for one in (real, *real.parents) if not one.exists()]
            )
            folder.mkdir(parents=True, exist_ok=True)
            stack.enter_context(_locked(folder))
            _claims.add(claim)
            stack.callback(_claims.discard, claim)
            for stage in folder.glob(".part-*"):
                if _STAGE.fullmatch(stage.name) and not stage.is_symlink():
                    _clear(stage)
        yield


@contextmanager
def staging(folder: Path) -> Iterator[Path]:
    """An empty folder for the new files, from which `swap_in` takes them.

    One from `tempfile` would be private, and on Windows files stay so when they are moved out.
    """
    stage = folder / f".part-{uuid.uuid4().hex[:12]}"
    with claimed(folder), explained(folder):
        try:
            (stage / _NEW).mkdir(parents=True)
            yield stage / _NEW
        finally:
            _clear(stage)


def swap_in(
    staged: Path,
    kinds: Mapping[str, Kind],
    outdated: Iterable[str],
    inputs: Iterable[Path],
    overwrite: bool,
) -> None:
    """Move these files from `staged` into its folder, and take our `outdated` ones out.

    The last of `kinds` leaves first and arrives last, so it is there only if all are.
    """
    stage, folder = staged.parent, staged.parent.parent
    targets = {folder / name: kind for name, kind in kinds.items()}
    check_replaceable(targets, inputs, overwrite, {folder / name: staged / name for name in kinds})
    for name in kinds:
        flush(staged / name)
    write_bytes(stage / _PLAN, json.dumps({name: stamp(staged / name) for name in kinds}).encode())
    leaving = [*reversed(list(kinds)), *outdated]
    for name in leaving:
        if os.path.lexists(folder / name):
            _move(folder / name, stage / _OLD / name)
    for name in kinds:
        _move(staged / name, folder / name)
    (stage / _PLAN).unlink()
    for target, kind in targets.items():
        keep_receipt(target, kind)
    _remove_empty({(folder / name).parent for name in leaving} - {folder})


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process dies, so none is ever stale."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise BiaddError(
            f"{folder} is in use by another run of BI-ADD. Wait for it, or choose another folder."
        ) from None
    except OSError as error:
        if error.errno not in _NO_LOCKS:
            raise
    try:
        yield
    finally:
        # Windows can't delete an open file. Elsewhere it goes first, or it might be the next run's.
        steps = [lock.release, (folder / _LOCK).unlink]
        for step in steps if os.name == "nt" else reversed(steps):
            with suppress(OSError):
                step()


def _clear(stage: Path) -> None:
    """Remove a stage. If undoing its swap fails, it stays for the next run, with the old files."""
    if (stage / _PLAN).exists():
        _undo(stage)
        (stage / _PLAN).unlink()
    shutil.rmtree(stage, ignore_errors=True)


def _undo(stage: Path) -> None:
    """It may be interrupted and run again. What the user has put there since is left alone."""
    folder, plan = stage.parent, json.loads((stage / _PLAN).read_bytes())
    for name, when_new in reversed(plan.items()):
        has_arrived = not (stage / _NEW / name).exists() and (folder / name).is_file()
        if has_arrived and stamp(folder / name) == when_new:
            _move(folder / name, stage / _NEW / name)
    old = (path for path in (stage / _OLD).rglob("*") if not path.is_dir())
    last = next(reversed(plan), None)
    for name in sorted(
        (p.relative_to(stage / _OLD).as_posix() for p in old), key=lambda n: n == last
    ):
        if not os.path.lexists(folder / name):
            _move(stage / _OLD / name, folder / name)
    _remove_empty({(folder / name).parent for name in plan} - {folder})


def _move(source: Path, target: Path) -> None:
    target.parent.mkdir(parents=True, exist_ok=True)
    source.replace(target)


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
