"""Compiled kernels are reused only while all that they were made from is the same."""

import importlib
import sys
import threading

import numba.core.caching
import pytest
from filelock import FileLock

from napari_biadd.data import kernel_cache
from napari_biadd.data.compiled import COMPILING, announcing_compilation

KERNEL = """
from napari_biadd.data.compiled import compiled
from toy.helper import (
    scaled,
)

@compiled()
def kernel(value):
    return scaled(value)
"""
HELPER = """
from napari_biadd.data.compiled import inner
from toy import constants

@inner()
def scaled(value):
    return constants.FACTOR * value
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """As a new process would: gives the kernel's answer, and whether it came from the cache."""
    (package := tmp_path / "toy").mkdir()
    for name, source in {"__init__": "", "main": KERNEL, "helper": HELPER}.items():
        (package / f"{name}.py").write_text(source)
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.core.caching.config, "CACHE_DIR", str(tmp_path / "cache"))

    def run(factor):
        (package / "constants.py").write_text(f"FACTOR = {factor}\n")
        importlib.invalidate_caches()
        kernel_cache._digest_of.cache_clear()
        kernel_cache._source_of.cache_clear()
        kernel = importlib.import_module("toy.main").kernel
        answer = kernel(10)
        for name in [name for name in sys.modules if name.partition(".")[0] == "toy"]:
            del sys.modules[name]
        return answer, bool(kernel.stats.cache_hits)

    return run


def test_a_constant_two_files_away(run, tmp_path):
    assert [run(2), run(2), run(3), run(3)] == [(20, False), (20, True), (30, False), (30, True)]
    assert len(list(tmp_path.rglob("*.nb?"))) == 2  # The outdated ones are gone.


@pytest.mark.parametrize("ending", ["nbi", "nbc"])
@pytest.mark.parametrize("kept", [0, 0.5])
def test_a_truncated_cache_is_rebuilt(run, tmp_path, ending, kept):
    run(2)
    (path,) = tmp_path.rglob(f"*.{ending}")
    path.write_bytes(path.read_bytes()[: int(kept * path.stat().st_size)])
    assert [run(2), run(2)] == [(20, False), (20, True)]


def test_a_disk_that_fills_after_the_index_is_written(run):
    def full(*_):
        raise OSError(28, "No space left on device")

    run(2)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(numba.core.caching.IndexDataCacheFile, "_save_data", full)
        assert run(3) == (30, False)
    assert [run(3), run(3)] == [(30, False), (30, True)]


def test_a_kernel_that_is_being_compiled_elsewhere_is_waited_for(run, tmp_path):
    run(2)
    files = {path: path.read_bytes() for path in tmp_path.rglob("*.nb?")}
    for path in files:
        path.unlink()
    elsewhere = FileLock(path.with_name("main.kernel.lock"), thread_local=False)

    def finish(stage, _):
        if stage == COMPILING and elsewhere.is_locked:
            for path, content in files.items():
                path.write_bytes(content)
            threading.Timer(0.2, elsewhere.release).start()

    with elsewhere, announcing_compilation(finish):
        assert run(2) == (20, True)
        assert not elsewhere.is_locked
