"""Keep unsaved corrections on disk, so that a crash or a closed window loses nothing."""

import time
import uuid
from collections.abc import Callable
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

from platformdirs import user_state_path
from qtpy.QtCore import QLockFile

from napari_biadd.analysis.project import Project
from napari_biadd.data.errors import BiaddError
from napari_biadd.storage.archive import SUFFIX, save_project

_DELAY = 0.3  # Seconds. The correction is drawn before its backup takes the processor.


def _lock(path: Path) -> QLockFile:
    lock = QLockFile(str(path.with_suffix(".lock")))
    lock.setStaleLockTime(0)  # Stale only once its process has gone.
    return lock


class Recovery:
    """One file for each dock, locked while that dock lives."""

    def __init__(self, warn: Callable[[BiaddError], None]) -> None:
        self._folder = user_state_path("napari-biadd") / "recovery"
        self._path = self._folder / f"{uuid.uuid4().hex}{SUFFIX}"
        self._lock, self._warn = _lock(self._path), warn
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="biadd-recovery")
        self.writing: Future[None] | None = None

    def keep(self, project: Project) -> None:
        """Results are left out: they may be behind the edits, and are computed again."""
        recordings = tuple(replace(recording, result=None) for recording in project.recordings)
        self._submit(self._write, replace(project, recordings=recordings, model=None))

    def discard(self) -> None:
        self._submit(self._path.unlink, True)

    def take_over(self, orphan: Path) -> None:
        """Remove a recovered file, once its content is safe in this dock's own."""

        def remove() -> None:
            if self._path.exists():
                orphan.unlink(missing_ok=True)

        self._thread.submit(remove)

    def release(self) -> None:
        """Let the next dock offer what this one leaves."""
        with suppress(RuntimeError):  # Python is exiting, which frees the lock too.
            self._thread.submit(self._lock.unlock)

    def orphans(self) -> list[Path]:
        """What docks that have gone left behind, newest first."""
        with suppress(OSError):
            paths = (p for p in self._folder.glob(f"[!.]*{SUFFIX}") if _lock(p).tryLock(0))
            return sorted(paths, key=lambda path: -path.stat().st_mtime)
        return []

    def _submit(self, action: Callable[..., None], argument: object) -> None:
        if self.writing:
            self.writing.cancel()
        self.writing = self._thread.submit(action, argument)

    def _write(self, project: Project) -> None:
        time.sleep(_DELAY)
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            if not self._lock.isLocked():
                self._lock.tryLock(0)
            save_project(project, self._path, overwrite=True)
        except (OSError, BiaddError) as error:
            self._warn(BiaddError(f"Corrections can't be backed up, so save the study. {error}"))
