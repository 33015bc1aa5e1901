"""The vector lanes are tried under a numba that is new to them, and the plain ones take over."""

import os
import subprocess
import sys

import pytest
from helpers import ROOT

from napari_biadd.model._kernels import lanes, vector_lanes

BREAKS = {
    "on import": "llvmlite.ir.VectorType = None",
    "in compiling": (
        "numba.version_info = numba.version_info._replace(short=(9, 0))\n"
        "llvmlite.ir.IRBuilder.shuffle_vector = None"
    ),
}


def python(code, cache, **options):
    line = [sys.executable, "-c", "import llvmlite.ir, numba\n" + code]
    variables = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    return subprocess.run(line, env=variables, capture_output=True, text=True, **options)


def test_this_numba_passes_the_trial(monkeypatch):
    monkeypatch.setattr(vector_lanes, "_LAST_TRIED", (0, 0))
    vector_lanes.try_under_a_new_numba()
    assert lanes.LANES == 16
    monkeypatch.setattr(vector_lanes, "_trial", lambda *_: None)
    with pytest.raises(ArithmeticError):
        vector_lanes.try_under_a_new_numba()


@pytest.mark.parametrize("how", BREAKS)
def test_a_numba_that_breaks_them_gives_one_lane(how, tmp_path):
    show = "from napari_biadd.model._kernels import lanes; print(lanes.LANES)"
    ran = python(f"{BREAKS[how]}\n{show}", tmp_path)
    assert ran.stdout == "1\n" and "fits will be slower" in ran.stderr


def test_one_lane_passes_the_tests_of_the_likelihood(tmp_path):
    words = ["-q", "--tb=line", "tests/model/test_likelihood.py", "-k", "not of_lanes"]
    code = f"{BREAKS['on import']}\nimport pytest\nraise SystemExit(pytest.main({words}))"
    ran = python(code, tmp_path, cwd=ROOT)
    assert ran.returncode == 0, ran.stdout
