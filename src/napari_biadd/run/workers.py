"""Where a study's files are processed: here, in local processes, or on a Dask cluster.

Local processes are the standard library's pool, which starts in about half the time of a local Dask
cluster (benchmarks/libraries.py) and needs no extra install. What is ours is the retry: it lets a
file that kills its process fail alone.
"""

import multiprocessing
import os
import sys
import threading
from collections import Counter, deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import FIRST_COMPLETED, Executor, Future, ProcessPoolExecutor, wait
from concurrent.futures.process import BrokenProcessPool
from typing import Any

from napari_biadd.data.errors import BiaddError

_TRIES = 3
_MOST_ON_WINDOWS = 61
"""Processes. The system waits on 64 handles at most, and the pool keeps three for itself."""
Task = tuple | Callable[[], tuple]
"""A function's arguments, or what makes them, if they are too large to hold for every task."""


class Workers:
    """A context manager whose `map` gives (task number, result or exception), as they finish."""

    def __init__(self, jobs: int = 1, scheduler: str | None = None) -> None:
        self._jobs = min(jobs, _MOST_ON_WINDOWS) if sys.platform == "win32" else jobs
        self._client = _connect(scheduler) if scheduler else None
        self._executor = self._new_executor()

    def __enter__(self) -> "Workers":
        return self

    def __exit__(self, *_: object) -> None:
        if self._client:
            self._client.close()
        elif self._executor:
            self._executor.shutdown(wait=False, cancel_futures=True)

    def map(self, function: Callable[..., Any], tasks: Sequence[Task]) -> Iterator[tuple[int, Any]]:
        if self._executor is None:
            yield from ((n, _outcome(function, *_arguments(task))) for n, task in enumerate(tasks))
            return
        waiting, crashes = deque(range(len(tasks))), Counter[int]()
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


def _arguments(task: Task) -> tuple:
    return task() if callable(task) else task


def _outcome(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        return function(*arguments)
    except Exception as error:  # One bad file must not stop the others.
        return error


def _follow_parent() -> None:
    """End this worker when the command is killed, rather than linger."""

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
            '--scheduler needs Dask distributed. Install the extra: pip install ".[cluster]"'
        ) from error
    try:
        return Client(address, timeout=10, set_as_default=False)
    except (OSError, ValueError) as error:
        raise BiaddError(
            f"No Dask scheduler answers at {address} ({error}). Start it, or check the address."
        ) from error
