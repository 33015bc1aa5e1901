"""Scenarios and helpers that the benchmarks share."""

import os
import subprocess
import sys
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from napari_biadd import analyze, simulate

CASES = Path(__file__).parents[2] / "shared" / "cases"
TRACK_COLUMNS = ["traj_idx", "frame", "x", "y"]
NOISY: dict[str, Any] = {"states": [(0.02, 0.7), (0.2, 1)], "switching": 0.02, "noise": 0.12}


def scenario(name: str, seed: int, n_tracks: int = 500) -> tuple[pd.DataFrame, dict[str, Any]]:
    """A fresh draw of a scenario with noise, and its true parameters."""
    lengths = 1 + np.random.default_rng(seed).geometric(1 / 6, 10 * n_tracks)
    truth = {
        "noisy": NOISY,
        "gaps": NOISY | {"missing": 0.15},
        "blur": NOISY
        | {"states": [(0.05, 0.6), (0.5, 1)], "noise": 0.1, "exposure": 1.0, "length": 100},
        "sptpalm": {"states": [(0.03, 0.5), (0.8, 1)], "switching": 0.03, "noise": 0.15}
        | {"missing": 0.1, "length": lengths, "n_tracks": len(lengths)},
    }[name]
    return simulate(**{"n_tracks": n_tracks} | truth, seed=seed), truth


def load_case(path: Path) -> pd.DataFrame:
    table = pd.DataFrame(dict(np.load(path)))
    return table.sort_values(["traj_idx", "frame"], ignore_index=True)


def warm_up() -> None:
    """Load the networks and the compiled kernels."""
    tracks = simulate(**NOISY, n_tracks=20, missing=0.05)[TRACK_COLUMNS]
    for method in ("paper", "refined"):
        analyze(tracks, method=method)


def seconds(action: Callable[[], object]) -> float:
    start = time.perf_counter()
    action()
    return time.perf_counter() - start


class Usage(NamedTuple):
    seconds: float
    peak_GB: float
    """Of its largest process. It starts from this one's, so keep this one small."""


def process(*words: object, variables: Mapping[str, str] | None = None, status: int = 0) -> Usage:
    """Run Python with these arguments."""
    line, start = [sys.executable, *map(str, words)], time.perf_counter()
    child = subprocess.Popen(
        line, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL, env=variables
    )
    _, ending, used = os.wait4(child.pid, 0)
    child.returncode = os.waitstatus_to_exitcode(ending)
    assert child.returncode == status, line
    return Usage(time.perf_counter() - start, used.ru_maxrss / 2**20)


def show(title: str, rows: Any) -> None:
    print(f"\n{title}\n{pd.DataFrame(rows).round(3).to_string()}", flush=True)
