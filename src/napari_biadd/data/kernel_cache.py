"""Keep compiled kernels on disk, under a name made from all that they were compiled from.

numba's own cache notices a change to a kernel's file alone. It would run the old code of a kernel
or a constant from another file, as after an upgrade. It also fails on a full or damaged cache.
"""

import hashlib
import re
import sys
from collections.abc import Callable
from contextlib import ExitStack, suppress
from functools import cache
from pathlib import Path
from typing import Any

import llvmlite
import numpy as np
from numba.core import event
from numba.core.caching import FunctionCache, IndexDataCacheFile

from napari_biadd.data.compiled import WAITING

_IMPORT = re.compile(rb"^(?:try:\s+)?(?:from ([\w.]+) import (\([^)]*\)|.*)|import ([\w.]+))", re.M)
"""Only those at the top level can give a kernel its names."""
_PATIENCE = 90
"""Seconds. No kernel takes so long, so the other process must be stuck."""


class KernelCache(FunctionCache):
    """Raises RuntimeError if there is no folder that it may write to."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # Now, and not at the first call: by then the files may be newer than the running code.
        digest = _digest_of(function.__module__)
        self._kernel = self._impl.filename_base.rpartition("-")[0]
        self._python = self._impl.filename_base.rpartition(".")[2]
        self._current = f"{self._impl.filename_base}.{digest}"
        self._cache_file = IndexDataCacheFile(self.cache_path, self._current, digest)
        self._compiling = ExitStack()

    @property
    def is_empty(self) -> bool:
        return not any(Path(self.cache_path).glob(f"{self._current}.*.nbc"))

    def load_overload(self, signature: Any, context: Any) -> Any:
        """On None, numba compiles the kernel. Other processes then wait until it is saved."""
        if (found := self._load(signature, context)) is not None:
            return found
        from filelock import FileLock

        self._compiling.close()  # Of a try that failed.
        lock = FileLock(
            Path(self.cache_path, f"{self._kernel}.lock"), _PATIENCE, thread_local=False
        )
        with suppress(OSError, NotImplementedError), event.trigger_event(WAITING):
            self._compiling.enter_context(lock)
        if (found := self._load(signature, context)) is not None:
            self._compiling.close()
        return found

    def _load(self, signature: Any, context: Any) -> Any:
        try:
            return super().load_overload(signature, context)
        except Exception:  # A damaged pickle can fail in any way. None has it compiled again.
            self._remove(lambda name: name.startswith(self._current))
            return None

    def save_overload(self, signature: Any, compiled: Any) -> None:
        self._remove(lambda name: not name.startswith(self._current))
        with self._compiling, suppress(OSError):  # On a full disk, the next run compiles again.
            super().save_overload(signature, compiled)

    def _remove(self, is_chosen: Callable[[str], bool]) -> None:
        for path in Path(self.cache_path).glob(f"{self._kernel}-*.{self._python}.*nb[ic]"):
            if is_chosen(path.name):
                with suppress(OSError):
                    path.unlink()


@cache
def _digest_of(module: str) -> str:
    """Of its source, and that of each module of its package that it imports, however indirectly."""
    found, waiting = set(), [module]
    while waiting:
        if (name := waiting.pop()) not in found:
            found.add(name)
            waiting += _own_imports(name)
    # numba adds its own version, and the processor's.
    digest = hashlib.sha256(f"{np.__version__} {llvmlite.__version__}".encode())
    for name in sorted(found):
        digest.update(_source_of(name))
    return digest.hexdigest()[:12]


def _own_imports(module: str) -> list[str]:
    names = []
    for origin, members, plain in _IMPORT.findall(_source_of(module)):
        inside = (b"%s.%s" % (origin, member) for member in re.findall(rb"\w+", members))
        names += [name.decode() for name in (plain or origin, *inside)]
    package = module.partition(".")[0]
    return [name for name in names if name.partition(".")[0] == package and name in sys.modules]


@cache
def _source_of(module: str) -> bytes:
    file = getattr(sys.modules.get(module), "__file__", None)
    return Path(file).read_bytes() if file else b""
