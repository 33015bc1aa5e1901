"""Time and memory of the analysis, the reader and the command."""

import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from common import NOISY, TRACK_COLUMNS, process, seconds, show, warm_up
from flaws import own_scene

from napari_biadd import Settings, analyze, read_tracks, simulate
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import silent


def tracks_of(n_tracks: int, **options: object) -> pd.DataFrame:
    return simulate(**NOISY | options, n_tracks=n_tracks)[TRACK_COLUMNS]


def command(*words: object) -> dict[str, float]:
    return process("-m", "napari_biadd", *words)._asdict()


def commands(folder: Path) -> None:
    """First, while this process is small: a child's peak memory starts from its parent's."""
    tracks_of(1000).to_csv(folder / "one.csv", index=False)
    (folder / "many").mkdir()
    for number in range(50):
        tracks_of(1000, seed=number).round(4).to_csv(folder / f"many/{number}.csv", index=False)
    command("run", folder / "one.csv", "-o", folder / "out")  # Compiles the kernels, if need be.
    few = [folder / f"many/{number}.csv" for number in range(5)]
    rows = {
        "--help": command("--help"),
        "1,000 tracks": command("run", folder / "one.csv", "-o", folder / "out"),
        "1 million points, 5 files": command("run", *few, "-o", folder / "out"),
        "10 million points, 50 files": command("run", folder / "many", "-o", folder / "out"),
    }
    show("The whole command", pd.DataFrame(rows).T)


def corrections(folder: Path) -> None:
    """The two commands take turns, so that a busy machine slows both alike."""
    inputs = {"ideal": tracks_of(1000), "every flaw": own_scene(1).iloc[:, :5]}
    rows = {}
    for name, table in inputs.items():
        table.to_csv(path := folder / "ratio.csv", index=False)
        run = "run", path, "-o", folder / "out", "--corrections"
        turns = [{c: command(*run, c)["seconds"] for c in ("auto", "none")} for _ in range(3)]
        rows[name] = pd.DataFrame(turns).median()
    show("Corrections (s)", pd.DataFrame(rows).T.eval("ratio = auto / none"))


def changes() -> None:
    rows = {}
    for method in ("refined", "paper"):
        engine, recording = Engine(), Recording("", read_tracks(tracks_of(1000)))
        rows[method] = {}
        for name, change in {"first": {}, "new λ": {"lambda_": 0.3}, "new k": {"k": 3}}.items():
            settings = replace(Settings(method=method), **change)
            project = Project((recording,), settings)
            rows[method][name] = seconds(lambda e=engine, p=project: e.analyse(p, silent))
    show("1,000 tracks of 200 points, in Python (s)", rows)


def scaling() -> None:
    inputs = {
        "1,000 tracks": tracks_of(1000),
        "10,000 tracks": tracks_of(10_000),
        "1,000 tracks, 15% gaps": tracks_of(1000, missing=0.15),
        "1,000 tracks, broad states": tracks_of(1000, spread=(0.2, 0.15)),
        "one track of 100,000": tracks_of(1, length=100_000),
        "one track of 1,000,000": tracks_of(1, length=1_000_000),
    }
    times = {name: seconds(lambda t=table: analyze(t).points) for name, table in inputs.items()}
    show("Default analysis, with the table of points", pd.Series(times, name="s"))


def reading(folder: Path) -> None:
    rows = {}
    for name, count, digits in (
        ("1 million", 5000, 17),
        ("1 million, short", 5000, 3),
        ("10 million", 50_000, 3),
    ):
        tracks_of(count).round(digits).to_csv(path := folder / "read.csv", index=False)
        ours, bare = (
            min(seconds(lambda r=read, p=path: r(p)) for _ in range(3))
            for read in (read_tracks, pd.read_csv)
        )
        rows[name] = {"read_tracks": ours, "pandas.read_csv": bare, "ratio": ours / bare}
    show("Reading rows (s)", pd.DataFrame(rows).T)


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as scratch:
        commands(Path(scratch))
        corrections(Path(scratch))
        warm_up()
        changes()
        scaling()
        reading(Path(scratch))
