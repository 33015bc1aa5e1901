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
from collections.abc import Iterable, Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.writing.files import explained, flush, move, stamp, write_bytes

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


def swap_in(staged: Path, names: Sequence[str], outdated: Iterable[str] = ()) -> None:
    """Move these files from `staged` into its folder, and take the `outdated` ones out.

    The caller has checked that they may go. The last name leaves first and arrives last, so it is
    there only if all are.
    """
    stage, folder = staged.parent, staged.parent.parent
    for name in names:
        flush(staged / name)
    write_bytes(stage / _PLAN, json.dumps({name: stamp(staged / name) for name in names}).encode())
    leaving = [*reversed(names), *outdated]
    for name in leaving:
        if os.path.lexists(folder / name):
            move(folder / name, stage / _OLD / name)
    for name in names:
        move(staged / name, folder / name)
    (stage / _PLAN).unlink()
    _remove_empty({(folder / name).parent for name in leaving} - {folder})


@contextmanager
def _locked(folder: Path) -> Iterator[None]:
    """The system frees the lock when its process dies, but for drives that lock by a file alone."""
    from filelock import FileLock, Timeout

    lock = FileLock(folder / _LOCK, blocking=False)
    try:
        lock.acquire()
    except Timeout:
        raise BiaddError(
            f"{folder} is in use by another run of BI-ADD. Wait for it, or choose another folder. "
            f"If none is running, delete {folder / _LOCK}."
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
            move(folder / name, stage / _NEW / name)
    old = (path for path in (stage / _OLD).rglob("*") if not path.is_dir())
    last = next(reversed(plan), None)
    for name in sorted(
        (p.relative_to(stage / _OLD).as_posix() for p in old), key=lambda n: n == last
    ):
        if not os.path.lexists(folder / name):
            move(stage / _OLD / name, folder / name)
    _remove_empty({(folder / name).parent for name in plan} - {folder})


def _remove_empty(folders: Iterable[Path]) -> None:
    for folder in folders:
        with suppress(OSError):
            folder.rmdir()
