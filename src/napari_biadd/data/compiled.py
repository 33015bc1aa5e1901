"""Compile a kernel with numba, and keep it on disk where that is possible."""

import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

from numba import njit
from numba.core import event

from napari_biadd.data.arrays import Progress
from napari_biadd.data.errors import Cancelled

COMPILING = "Tuning to this computer, only once"
WAITING = "biadd:waiting"
"""numba's event of waiting for a kernel that another process is compiling."""


def inner(**options: Any) -> Any:
    """For a kernel that only kernels call. It is inlined into them, and needs no way in.

    Otherwise the run that compiles would call the kernel itself, and later runs the caller's copy,
    which is optimised once more. With fastmath, the two sum in different orders.
    """
    return njit(no_cpython_wrapper=True, no_cfunc_wrapper=True, forceinline=True, **options)


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """Kernels release the GIL, so that the window stays alive while they run.

    Write them as plain loops: each NumPy function or array expression in one adds up to a second
    to the first run after installing.
    """
    options |= {"nogil": True, "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        kernel = njit(**options)(function)
        # It compiles in each run if no folder can be written to, or if numba's cache has changed.
        with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
            from napari_biadd.data.kernel_cache import KernelCache

            kernel._cache = KernelCache(function)
        return kernel

    return decorate


def awaits_compiling(kernel: Any) -> bool:
    """Whether it isn't on disk yet, though it can be kept there."""
    return bool(getattr(getattr(kernel, "_cache", None), "is_empty", False))


@contextmanager
def announcing_compilation(progress: Progress) -> Iterator[Progress]:
    """A progress that, while this thread compiles a kernel, says so and why."""
    thread, stage, depth = threading.get_ident(), ("", 0.0), 0

    def report(name: str, share: float) -> None:
        nonlocal stage
        stage = name, share
        progress(name, share)

    class Announcer(event.Listener):
        def on_start(self, _: Any) -> None:
            self._count(1, (COMPILING, 0.0))

        def on_end(self, _: Any) -> None:
            self._count(-1, stage)

        def _count(self, change: int, news: tuple[str, float]) -> None:
            nonlocal depth
            if threading.get_ident() == thread:
                depth += change
                if depth == max(change, 0) and news[0]:
                    with suppress(Cancelled):  # It must not pass through the compiler.
                        progress(*news)

    with (
        event.install_listener("numba:compile", Announcer()),
        event.install_listener(WAITING, Announcer()),
    ):
        yield report
