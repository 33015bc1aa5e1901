"""Helpers compile the kernels ahead of their use."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT

from napari_biadd.run import compiling


def test_helpers_start_only_for_what_is_missing(monkeypatch, refined):
    started = []
    monkeypatch.setattr(compiling, "CORES", 2)

    def no_process(line, **_):
        started.append(line[4:])
        raise OSError

    monkeypatch.setattr(subprocess, "Popen", no_process)
    compiling.compile_ahead.__wrapped__(tracker=False)
    assert not started  # The fixture has compiled them, or found them.
    monkeypatch.setattr(compiling, "awaits_compiling", lambda _: True)
    compiling.compile_ahead.__wrapped__(tracker=True)
    assert started == [["model"], ["others", "tracker"]]


@pytest.mark.parametrize("part", compiling._PARTS)
def test_each_part_runs_its_last_kernel(part):
    from napari_biadd.tracking._kernels import beliefs

    last = {"model": compiling.sweep.sweep_batches, "others": compiling.lattice.run_totals}
    kernel = last.get(part, beliefs.read_beliefs)
    compiling._PARTS[part]()
    assert len(kernel.signatures) == 1 and not compiling.awaits_compiling(kernel)


def test_after_the_helpers_a_video_needs_no_compiling(tmp_path):
    def python(*words):
        variables = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "kernels")}
        subprocess.run([sys.executable, "-m", *words], env=variables, check=True)
        return sorted(tmp_path.rglob("*.nbc"))

    compiled = python(compiling.__name__, *compiling._PARTS)
    video = ROOT / "sample_data/molecules.tif"
    assert compiled and python("napari_biadd", "run", video, "-o", tmp_path / "out") == compiled
