"""Work in the background, one job after another, with progress and Cancel.

Each job is one of superqt's workers. They run on one thread of our own, and not in Qt's pool,
because jobs share caches and must keep their order.
"""

import logging
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from typing import Any

from qtpy.QtCore import QObject, Signal
from superqt.utils import FunctionWorker

from napari_biadd.data.arrays import Progress
from napari_biadd.data.errors import BiaddError, Cancelled

_SECONDS_BETWEEN_REPORTS = 0.2
"""Smooth enough for a progress bar, without flooding the window's events."""
_IDLE_AFTER = 0.7
"""Seconds. A user who is dragging or correcting acts again sooner."""
_UNFINISHED: set[FunctionWorker] = set()
"""Qt calls a queued slot even if Python has collected it, and crashes. So a worker, dropped or
not, is kept here until its last signal has arrived."""


@contextmanager
def reported(activity: str, tell: Callable[[BiaddError], object]) -> Iterator[None]:
    """For work on the window's thread that no click started. Qt would swallow its errors."""
    try:
        yield
    except Exception as error:
        tell(_for_the_user(activity, error))


def _for_the_user(activity: str, error: Exception) -> BiaddError:
    if isinstance(error, BiaddError):
        return error
    if isinstance(error, MemoryError):
        return BiaddError(f"{activity} ran out of memory. Close other programs, or split the file.")
    logging.getLogger(__name__).error("%s failed", activity, exc_info=error)
    return BiaddError(f"{activity} failed unexpectedly: {error!r}. Please report this.")


class Jobs(QObject):
    """A new job cancels any earlier one of the same name: the latest change wins."""

    progressed = Signal(str, float)
    busy_changed = Signal()
    failed = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self._thread = ThreadPoolExecutor(1, thread_name_prefix="biadd-job")
        workers: dict[str, FunctionWorker] = {}
        self._workers = workers
        self._idling = idling = [threading.Event()]
        """What stops the latest work of `when_idle`."""

        def abandon() -> None:
            idling[0].set()
            while workers:
                workers.popitem()[1].quit()

        self.destroyed.connect(abandon)

    @property
    def busy(self) -> bool:
        return bool(self._workers)

    def start(
        self,
        name: str,
        work: Callable[[Progress], Any],
        done: Callable[[Any], object],
        failed: Callable[[BiaddError], None] | None = None,
    ) -> None:
        """`done` and `failed` are called on the window's thread, unless the job was cancelled."""

        def run() -> Any:
            progress = self._progress_of(worker)
            progress(name, 0)
            return work(progress)

        def deliver(receiver: Callable[[Any], object], outcome: Any) -> None:
            if self._workers.get(name) is worker:
                del self._workers[name]
                with reported(name, self.failed.emit):
                    receiver(outcome)
                self.busy_changed.emit()

        def report(error: Exception) -> None:
            (failed or self.failed.emit)(_for_the_user(name, error))

        self._drop(name)
        worker = self._workers[name] = FunctionWorker(run)
        worker.returned.connect(lambda result: deliver(done, result))
        worker.errored.connect(lambda error: deliver(report, error))
        worker.finished.connect(lambda: _UNFINISHED.discard(worker))
        worker.finished.connect(worker.signals.deleteLater)  # Frees the closures, and their data.
        _UNFINISHED.add(worker)
        self._thread.submit(worker.run)
        self.busy_changed.emit()
        self.progressed.emit(name, 0)

    def when_idle(self, work: Callable[[Progress], object]) -> None:
        """Work that nobody waits for. It is never shown, and gives way to any job or to Cancel.

        Its errors are dropped: they come again if the user asks for the same.
        """
        self._idling[0].set()
        stop = self._idling[0] = threading.Event()

        def progress(*_: object) -> None:
            if stop.is_set() or not threading.main_thread().is_alive():
                raise Cancelled

        self._thread.submit(lambda: stop.wait(_IDLE_AFTER) or work(progress))

    def cancel(self, name: str | None = None) -> None:
        self._drop(name)
        self.busy_changed.emit()

    def _drop(self, name: str | None) -> None:
        self._idling[0].set()
        for running in [running for running in self._workers if name in (None, running)]:
            self._workers.pop(running).quit()

    def _progress_of(self, worker: FunctionWorker) -> Progress:
        last = 0.0

        def progress(stage: str, share: float) -> None:
            nonlocal last
            if worker.abort_requested or not threading.main_thread().is_alive():
                raise Cancelled
            if share == 0 or time.monotonic() - last > _SECONDS_BETWEEN_REPORTS:
                last = time.monotonic()
                self.progressed.emit(stage, share)

        return progress
