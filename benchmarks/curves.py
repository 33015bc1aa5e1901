"""The spectrum of D beside saspt, the Brownian ratio of turns, and what the figures cost.

python benchmarks/curves.py [spectrum] [turns] [cost]. The first needs `pip install saspt`.
"""

import subprocess
import sys
import tempfile
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from common import TRACK_COLUMNS, seconds, show

from napari_biadd import analyze
from napari_biadd.results.curves import shapes
from napari_biadd.results.shown import Shown

sys.path.append(str(Path(__file__).parents[2] / "shared" / "tools"))
import microscope
import nucleus

SEEDS = range(101, 104)
BOUND_BELOW = 0.15
"""µm²/s. No scene has a state near it."""
SLOWEST = 0.02
"""µm²/s. Slower molecules count as this, since noise hides them from both methods."""


def ours(points: pd.DataFrame, scene: nucleus.Nucleus) -> tuple[np.ndarray, np.ndarray]:
    """The spectrum is the same for every k, and one state is the quickest."""
    settings = {"length_unit": "um", "frame_interval": scene.interval, "exposure": scene.exposure}
    overview = analyze(points[TRACK_COLUMNS], k=1, **settings)._overview
    rows = shapes.spectrum(overview.curves(), Shown(overview.model.calibration)).rows
    return rows["D_um2_s"].to_numpy(), rows["share"].to_numpy()


def of_saspt(points: pd.DataFrame, scene: nucleus.Nucleus) -> tuple[np.ndarray, np.ndarray]:
    import matplotlib.cm

    matplotlib.cm.get_cmap = matplotlib.colormaps.get_cmap  # saspt still imports it.
    import saspt

    array = saspt.StateArray.from_detections(
        points[TRACK_COLUMNS].rename(columns={"traj_idx": "trajectory"}),
        likelihood_type=saspt.RBME,
        pixel_size_um=1.0,
        frame_interval=scene.interval,
        focal_depth=0.7,
        sample_size=100_000,
    )
    return array.likelihood.diff_coefs, array.posterior_occs.sum(axis=1)


def spectrum() -> None:
    rows = []
    for (name, scene), seed in ((pair, s) for pair in nucleus.NUCLEI.items() for s in SEEDS):
        points = nucleus.observe(scene, [seed, *name.encode()])
        true_D = np.array([K * scene.interval ** (alpha - 1) for K, alpha in scene.states])
        for method, find in (("ours", ours), ("saspt", of_saspt)):
            D, shares = find(points, scene)
            logs = (np.log10(np.maximum(values, SLOWEST)) for values in (D, true_D))
            distance = scipy.stats.wasserstein_distance(*logs, shares, scene.occupancy)
            bound = shares[D < BOUND_BELOW].sum()
            figures = {
                "bound": bound,
                "error": abs(bound - scene.occupancy[0]),
                "decades": distance,
            }
            rows.append({"scene": name, "method": method, **figures})
    table = pd.DataFrame(rows).groupby(["scene", "method"], sort=False).agg(["mean", "min", "max"])
    show("The bound share, and the earth mover's distance from the truth", table)


def turns(draws: int = 20) -> None:
    """The last state is Brownian in each scene, so every claim of an effect is false."""
    base = replace(microscope.BASE, molecules=1200, noise=0.05)
    alone = replace(base, states=base.states[1:], occupancy=(1.0,))
    flawed = replace(microscope.SCENES["everything"], molecules=8000)
    scenes = {
        "two states": (base, {"exposure": 0}),
        "one state, noise 100 nm": (replace(alone, noise=0.1), {"exposure": 0}),
        "blur that isn't given": (replace(base, exposure=1), {}),
        "all flaws": (flawed, {"exposure": 1}),
    }
    found = {}
    for name, (scene, settings) in scenes.items():
        units = {"length_unit": "um", "frame_interval": scene.interval, "k": len(scene.states)}
        tracks = (microscope.observe(scene, [201, draw])[TRACK_COLUMNS] for draw in range(draws))
        rows = pd.concat(analyze(one, **units, **settings).angles for one in tracks)
        rows = rows[rows["state"] == rows["state"].max()].dropna(subset=["fold", "fold_brownian"])
        first = rows.query("lag_frames == 1 and min_step_um == 0.2")
        apart = rows.eval("fold_low > fold_brownian_high or fold_high < fold_brownian_low")
        found[name] = {
            **first[["fold", "fold_brownian"]].mean(),
            "differs from 1": rows.eval("fold_low > 1 or fold_high < 1").mean(),
            "differs from Brownian": apart.mean(),
        }
    show(f"Turns, {draws} draws", pd.DataFrame(found).T)


def cost(earlier: str = "6e02c1a") -> None:
    """`biadd run` beside that of a commit that drew only the report."""
    root, rows = Path(__file__).parents[1], {}
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        code = subprocess.run(["git", "archive", earlier, "src"], cwd=root, capture_output=True)
        subprocess.run(["tar", "-x", "-C", name], input=code.stdout, check=True)
        for number in range(9):
            scene = replace(microscope.BASE, molecules=1000)
            (cells := folder / "study" / f"condition{number % 3}").mkdir(
                parents=True, exist_ok=True
            )
            microscope.observe(scene, number)[TRACK_COLUMNS].to_csv(cells / f"{number}.csv")
        microscope.observe(microscope.BASE, 0)[TRACK_COLUMNS].to_csv(folder / "cell.csv")
        sample = root / "sample_data" / "molecules_traces.csv"
        for tracks in (sample, folder / "cell.csv", folder / "study"):
            runs = {}
            for place, source in enumerate((folder / "src", root / "src")):
                line = ["env", f"PYTHONPATH={source}", sys.executable, "-m", "napari_biadd", "run"]
                line += [str(tracks), "-o", str(folder / f"{tracks.stem}{place}")]
                runs[("earlier", "now")[place]] = partial(
                    subprocess.run, line, check=True, capture_output=True
                )
            # In turns, as the machine's speed drifts.
            rounds = [{name: seconds(run) for name, run in runs.items()} for _ in range(4)]
            times = dict(pd.DataFrame(rounds).min())
            rows[tracks.name] = times | {"ratio": times["now"] / times["earlier"]}
    show("Seconds", pd.DataFrame(rows).T)


if __name__ == "__main__":
    for part in (spectrum, turns, cost):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()
