"""Today's waits beside those of an earlier release, taken in turns: releases.py [COMMIT] [PART...].

Each figure is from a process of its own, with that release's source in front of the path.
"""

import io
import os
import subprocess
import sys
import tarfile
import tempfile
from collections.abc import Callable
from pathlib import Path

import numpy as np
import pandas as pd
from common import NOISY, TRACK_COLUMNS, Usage, process, scenario, show

from napari_biadd import simulate
from napari_biadd.io.limits import MOST_ROWS

CHECKOUT = Path(__file__).parents[1]
SEED = 12_000
WARM = """
import sys, time
from napari_biadd import analyze, read_tracks
tracks = read_tracks(sys.argv[1])
analyze(tracks, k=2)
for k in (2, 10):
    start = time.perf_counter()
    analyze(tracks, k=k).points
    print(time.perf_counter() - start)
"""


class Release:
    def __init__(self, source: Path, folder: Path) -> None:
        self.folder = Path(tempfile.mkdtemp(dir=folder))
        self.variables = os.environ | {"PYTHONPATH": str(source)}
        self.variables["NUMBA_CACHE_DIR"] = str(self.folder / "kernels")

    def run(self, tracks: Path, *, compiled: bool = True, status: int = 0) -> Usage:
        fresh = Path(tempfile.mkdtemp(dir=self.folder))
        cache = {} if compiled else {"NUMBA_CACHE_DIR": str(fresh / "kernels")}
        words = "-m", "napari_biadd", "run", tracks, "-o", fresh / "out"
        return process(*words, variables=self.variables | cache, status=status)


Figures = Callable[[Release], dict[str, float]]


def written(table: pd.DataFrame, path: Path) -> Path:
    path.parent.mkdir(exist_ok=True)
    table[TRACK_COLUMNS].round(4).to_csv(path, index=False)
    return path


def command(folder: Path) -> Figures:
    tracks = written(simulate(**NOISY, n_tracks=1000, seed=SEED), folder / "one.csv")

    def figures(release: Release) -> dict[str, float]:
        warm, other = release.run(tracks).seconds, process("-c", "import tensorflow, keras").seconds
        return {
            "1,000 tracks, s": warm,
            "over importing TensorFlow": warm / other,
            "first run's compiling, s": release.run(tracks, compiled=False).seconds - warm,
        }

    return figures


def study(folder: Path) -> Figures:
    for seed in range(SEED, SEED + 20):
        written(scenario("sptpalm", seed, n_tracks=150)[0], folder / f"short/{seed}.csv")
        written(scenario("noisy", seed, n_tracks=250)[0], folder / f"long/{seed}.csv")
    return lambda release: {
        f"20 files of {name} tracks, s": release.run(folder / name).seconds
        for name in ("short", "long")
    }


def many_states(folder: Path) -> Figures:
    tracks = written(scenario("noisy", SEED, n_tracks=75)[0], folder / "few.csv")

    def figures(release: Release) -> dict[str, float]:
        line = [sys.executable, "-c", WARM, tracks]
        two, ten = map(float, subprocess.check_output(line, env=release.variables).split())
        return {"k = 10 on 15,000 points, s": ten, "over k = 2": ten / two}

    return figures


def far_frames(folder: Path) -> Figures:
    table = scenario("sptpalm", SEED, n_tracks=300)[0]
    start = np.random.default_rng(SEED).random(len(table))[table["traj_idx"]]
    files = [
        written(table.assign(frame=table["frame"] + (n * start).astype(int)), folder / f"{n}.csv")
        for n in (500, 9_000_000)
    ]

    def figures(release: Release) -> dict[str, float]:
        near, far = map(release.run, files)
        return {
            "9 million frames over 550: time": far.seconds / near.seconds,
            "9 million frames over 550: memory": far.peak_GB / near.peak_GB,
        }

    return figures


def too_many_rows(folder: Path) -> Figures:
    rows = written(simulate(**NOISY, n_tracks=500), path := folder / "huge.csv").read_bytes()
    with path.open("ab") as file:
        for _ in range(MOST_ROWS // 100_000 + 10):
            file.write(rows.partition(b"\n")[2])

    def figures(release: Release) -> dict[str, float]:
        used = release.run(path, status=2)
        return {"refusing 51 million rows, s": used.seconds, "refusing them, GB": used.peak_GB}

    return figures


def main(folder: Path, commit: str = "5769d2b", *wanted: str) -> None:
    packed = subprocess.check_output(["git", "archive", commit, "src"], cwd=CHECKOUT)
    with tarfile.open(fileobj=io.BytesIO(packed)) as archive:
        archive.extractall(folder, filter="data")
    releases = {commit: Release(folder / "src", folder), "today": Release(CHECKOUT / "src", folder)}
    for release in releases.values():  # Compiles the kernels.
        release.run(CHECKOUT / "sample_data/molecules_traces.csv")
    for part, repeats in {
        command: 3,
        study: 3,
        many_states: 1,
        far_frames: 1,
        too_many_rows: 1,
    }.items():
        if not wanted or part.__name__ in wanted:
            figures = part(folder)
            turns = [{name: figures(one) for name, one in releases.items()} for _ in range(repeats)]
            show(part.__name__, pd.concat(map(pd.DataFrame, turns)).groupby(level=0).median())


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        main(Path(scratch), *sys.argv[1:])
