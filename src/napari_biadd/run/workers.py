"""Where a study's files are processed: here, in local processes, or on a Dask cluster.

Local processes are the standard library's pool, which starts in about half the time of a local Dask
cluster (benchmarks/libraries.py) and needs no extra install. What is ours is the retry: it lets a
file that kills its process fail alone.
"""

import multiprocessing
import os
import signal
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from importlib import import_module
from typing import Any

from napari_biadd.data.arrays import Progress, silent
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tasks import one_by_one
from napari_biadd.data.threads import CORES, without_blas_threads

_TRIES = 3
_MOST_UNASKED = 4
"""Processes. Each may take 1 GB, and a laptop has 8."""
_FILES_FOR_A_WORKER = 3
"""Fewer small ones take less time than a worker needs to start."""
_MOST_ON_WINDOWS = 61
"""Processes. The system waits on 64 handles at most, and the pool keeps three for itself."""
Task = tuple | Callable[[], tuple]
"""A function's arguments, or what makes them, if they are too large to hold for every task."""


def usual_jobs(files: int) -> int:
    """Where the user names no number."""
    return min(CORES, _MOST_UNASKED, max(files // _FILES_FOR_A_WORKER, 1))


class Workers:
    """A context manager whose `map` gives (task number, result or exception), as they finish."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None, unasked: bool = False) -> None:
        """`unasked` workers mustn't hold up a run: until they are up, the work is done here."""
        self._jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
        self._client = _connect(scheduler) if scheduler else None
        self._executor = self._new_executor()
        self._starting = [self._submit(_load, ()) for _ in range(jobs * (unasked and jobs > 1))]

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._client:
            self._client.close()
        elif self._executor:
            self._executor.shutdown(wait=False, cancel_futures=True)

    def map(self, function: Callable[..., Any], tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        waiting, crashes = deque(range(len(tasks))), Counter[int]()
        while waiting and not self._are_up:
            yield waiting[0], _outcome(function, *_arguments(tasks[waiting.popleft()]))
        running: dict[Future, int] = {}
        while waiting or running:
            # Only a few results are ever in flight, and a task that keeps crashing runs alone.
            while waiting and len(running) < self._room():
                if running and max(crashes[n] for n in (waiting[0], *running.values())) > 1:
                    break
                number = waiting.popleft()
                running[self._submit(function, tasks[number])] = number
            for future in wait(running, timeout=5, return_when=FIRST_COMPLETED).done:
                number = running.pop(future)
                if future.cancelled() or (self._client and self._client.status != "running"):
                    raise BiaddError("The cluster was lost. Run the command again to resume.")
                crashes[number] += isinstance(future.exception(), BrokenProcessPool)
                if isinstance(future.exception(), BrokenProcessPool) and crashes[number] < _TRIES:
                    waiting.append(number)
                else:
                    yield number, future.exception() or future.result()

    def for_each(
        self, function: Callable[..., Any], tasks: Sequence[tuple], stage: str, progress: Progress
    ) -> list[Any]:
        """A `ForEach`. Its tasks may name our own files, which a cluster needn't see."""
        if self._client or not self._executor:
            return one_by_one(function, tasks, stage, progress)
        found = {}
        for number, outcome in self.map(function, [(*task, silent) for task in tasks]):
            if isinstance(outcome, BrokenProcessPool):
                raise BiaddError(f"{stage} killed a worker. Run the command again with --jobs 1.")
            if isinstance(outcome, Exception):
                raise outcome
            found[number] = outcome
            progress(stage, len(found) / len(tasks))
        return [found[number] for number in range(len(tasks))]

    @property
    def _are_up(self) -> bool:
        started = (one.done() and not (one.exception() or one.result()) for one in self._starting)
        return self._executor is not None and all(started)

    def _submit(self, function: Callable[..., Any], task: Task) -> Future:
        assert self._executor
        try:
            return self._executor.submit(_outcome, function, *_arguments(task))
        except BrokenProcessPool:
            self._executor = self._new_executor()
            return self._submit(function, task)

    def _room(self) -> int:
        return 2 * (max(sum(self._client.nthreads().values()), 1) if self._client else self._jobs)

    def _new_executor(self) -> Executor | None:
        if self._client:
            return self._client.get_executor(pure=False)
        if self._jobs > 1:  # TensorFlow doesn't survive a fork.
            context = multiprocessing.get_context("spawn")
            return ProcessPoolExecutor(self._jobs, context, initializer=_follow_parent)
        return None


def _load() -> None:
    """What every file needs takes a second to import."""
    import_module("napari_biadd.run.batch")
    for name in ("linalg", "ndimage", "optimize", "spatial"):
        import_module(f"scipy.{name}")


def _arguments(task: Task) -> tuple:
    return task() if callable(task) else task


def _outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with without_blas_threads():
            return function(*arguments)
    except Exception as error:  # One bad file must not stop the others.
        return error


def _follow_parent() -> None:
    """End this worker when the command is killed, rather than linger. Ctrl-C ends it quietly."""
    signal.signal(signal.SIGINT, signal.SIG_DFL)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            parent.join()
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


def _connect(address: str) -> Any:
    try:
        from distributed import Client
    except ImportError as error:
        raise BiaddError(
            '--scheduler needs Dask distributed. Add it with: pip install "dask[distributed]"'
        ) from error
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BiaddError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or check the address."
        ) from error
