"""Residence times against the truth, and beside gridlib.

python benchmarks/residence.py coverage [DRAWS] [SEED] [SCENE...]
python benchmarks/residence.py gridlib [DRAWS] [SEED] [SCENE...]   (or: tox -e gridlib)
"""

import sys
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from napari_biadd.analysis.residence.times import Residence, residence_of

ROOT = Path(__file__).parents[1]
sys.path[:0] = [str(ROOT / "tests"), str(ROOT.parent / "shared" / "tools")]
import time_lapse  # noqa: E402
from time_lapse import Lapse  # noqa: E402

PLAIN, NEVER = Lapse(), Lapse(times=(1e6,), shares=(1.0,), arrivals=3)
SCENES = {
    "two sites": PLAIN,
    "one site": Lapse(times=(10.0,), shares=(1.0,)),
    "three sites": Lapse(times=(0.7, 6.0, 60.0), shares=(0.7, 0.22, 0.08), arrivals=16),
    "few events": Lapse(arrivals=1),
    "two intervals": Lapse(intervals=(0.3, 3.0)),
    "no gap closed": Lapse(gaps=(0,)),
    "gaps differ": Lapse(gaps=(3, 2, 1, 0), darkening=0.1),
    "blinking": Lapse(darkening=0.08, dark_frames=2.5),
    "five points": Lapse(fewest_points=5),
    "short reach": Lapse(wander=0.003, reach=0.4),
    "uneven light": Lapse(uneven=0.6),
    "photoactivation": Lapse(arrivals=2, activated=6),
    "cells differ": Lapse(cells=4, arrivals=3, cell_spread=0.2),
    "control": Lapse(other_losses=0.02),
    "control, one interval": Lapse(intervals=(1.0,), cells=3, other_losses=0.02),
    "never leaves": NEVER,
    "never, uneven": replace(NEVER, uneven=0.6, cell_spread=0.1, cells=2),
    "one interval": Lapse(intervals=(0.5,), cells=2),
}
SHARED = ("two_sites", "one_site", "never_leaves", "one_interval")
"""The scenes of the shared simulator, where it is present."""
_HAS_SHARED = (ROOT.parent / "shared" / "tools" / "timelapse.py").exists()


def drawn(name: str, seed: int) -> tuple[list[tuple[float, pd.DataFrame]], float, tuple, tuple]:
    """The movies, their light, and the true times and shares."""
    if name in SCENES:
        lapse = SCENES[name]
        filmed = time_lapse.films(lapse, [seed, *name.encode()])
        return filmed, lapse.lit, lapse.times, lapse.shares
    import timelapse

    scene, rng = timelapse.BINDINGS[name], np.random.default_rng([seed, *name.encode()])
    filmed = [(interval, timelapse.movie(scene, interval, rng)) for interval in scene.intervals]
    return filmed, scene.lit, scene.residences, scene.shares


def scored(name: str, seed: int) -> dict[str, float]:
    filmed, lit, times, shares = drawn(name, seed)
    movies, control = time_lapse.as_movies(filmed, lit), ()
    if name.startswith("control"):
        histone = replace(SCENES[name], times=(0.5, 1e6), shares=(0.5, 0.5), arrivals=4)
        control = time_lapse.movies(histone, [seed, 1])
    start = time.perf_counter()
    found = residence_of(movies, control)
    found = found.however_lit() if name == "photoactivation" else found
    row = {"seconds": time.perf_counter() - start, "components": len(found.times) == len(times)}
    row |= {"lower bound": found.is_lower_bound[-1]}
    row |= {"misfit": any(curve.misfit for curve in found.curves)}
    row |= {"longest covered": found.times[-1, 1] <= times[-1] <= found.times[-1, 2]}
    if not found.is_lower_bound[-1]:
        row |= {"error": found.times[-1, 0] / times[-1] - 1}
        row |= {"width": np.ptp(found.times[-1]) / 2 / times[-1]}
    return row | (_covered(found, times, shares) if row["components"] and times[1:] else {})


def _covered(found: Residence, times: tuple, shares: tuple) -> dict[str, float]:
    of_bound = np.multiply(times, shares) / np.dot(times, shares)
    checks = {
        "briefest covered": (found.times[0], times[0]),
        "share of events covered": (found.of_events[-1], shares[-1]),
        "share of bound covered": (found.of_bound[-1], of_bound[-1]),
    }
    return {name: low <= truth <= high for name, ((_, low, high), truth) in checks.items()}


def coverage(draws: int, seed: int, names: list[str]) -> pd.DataFrame:
    rows = {}
    with ProcessPoolExecutor() as workers:
        for name in names or [*SHARED * _HAS_SHARED, *SCENES]:
            each = pd.DataFrame(workers.map(partial(scored, name), range(seed, seed + draws)))
            rows[name] = each.astype(float).mean()
            rows[name]["width"] = each["width"].median() if "width" in each else np.nan
            rows[name]["scatter"] = each["error"].std() if "error" in each else np.nan
    return pd.DataFrame(rows).T


def by_gridlib(filmed: list[tuple[float, pd.DataFrame]]) -> tuple[np.ndarray, np.ndarray]:
    """Its spectrum of rates, and their shares of the events, with its manual's parameters."""
    import gridlib

    curves = {}
    for interval, points in filmed:
        frames = points.groupby("traj_idx")["frame"]
        lives = (frames.max() - frames.min()).to_numpy()
        times, counts = gridlib.compute_survival_function(lives, interval)
        curves[f"{interval:g}s"] = {"time": times, "value": counts}
    parameters = {"k_min": 1e-3, "k_max": 10, "N": 200, "scale": "log", "reg_weight": 0.01}
    parameters |= {"fit_a": True, "a_fixed": None}
    spectrum = gridlib.fit_grid(parameters, curves, disp=False)["grid"]
    return spectrum["k"], spectrum["s"]


def beside_gridlib(name: str, seed: int) -> list[dict]:
    """GRID doesn't count components, so it is told the truth: each rate of its spectrum goes to
    the nearest true one. Ours are scored in the same way. Both start from the same tracks.
    """
    filmed, lit, times, shares = drawn(name, seed)
    movies = time_lapse.as_movies(filmed, lit)

    def ours() -> tuple[np.ndarray, np.ndarray]:
        found = residence_of(movies)
        return 1 / found.times[:, 0], found.of_events[:, 0]

    rows = []
    for method, fit in (("ours", ours), ("gridlib", partial(by_gridlib, filmed))):
        start = time.perf_counter()
        rates, weights = fit()
        row = {"scene": name, "method": method, "seconds": time.perf_counter() - start}
        nearest = np.abs(np.log(rates[:, None] * times)).argmin(axis=1)
        share = np.bincount(nearest, weights, len(times)) / weights.sum()
        log_time = (
            -np.bincount(nearest, weights * np.log(rates), len(times)) / share / weights.sum()
        )
        row["error of a time"] = np.abs(np.exp(log_time) / times - 1).mean()
        rows.append(row | {"error of a share": np.abs(share - shares).mean()})
    return rows


def comparison(draws: int, seed: int, names: list[str]) -> pd.DataFrame:
    names = names or [*SHARED[:2] * _HAS_SHARED, "two sites", "one site", "three sites"]
    beside_gridlib(names[0], seed + draws)  # Both load what they need.
    rows = [row for n in names for s in range(draws) for row in beside_gridlib(n, seed + s)]
    table = pd.DataFrame(rows).groupby(["scene", "method"], sort=False).mean()
    return table.assign(
        over_ours=table["seconds"] / table["seconds"].groupby("scene").transform("first")
    )


if __name__ == "__main__":
    task, *rest = sys.argv[1:]
    run, usual_draws = {"coverage": (coverage, 100), "gridlib": (comparison, 10)}[task]
    draws, seed = map(int, [*rest, *(usual_draws, 1000)[len(rest) :]][:2])
    print(run(draws, seed, rest[2:]).round(3).to_string())
