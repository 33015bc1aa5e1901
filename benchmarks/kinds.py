"""How often walls, motors or a change are claimed without cause, and how well they are measured."""

import argparse

import numpy as np
import pandas as pd
from common import TRACK_COLUMNS, show

from napari_biadd import analyze, simulate

FIRST_SEED = 6000


def plain_motion(seed: int) -> dict[str, bool]:
    """One or two states of fractional Brownian motion, with α, K, noise and lengths drawn anew."""
    rng = np.random.default_rng(seed)
    K = 0.03 * rng.uniform(0.3, 1) / rng.uniform(8, 50) ** np.arange(rng.integers(1, 3))
    length = int(rng.choice([10, 20, 50, 100]))
    points = simulate(
        list(zip(K, rng.uniform(0.3, 1.7, len(K)), strict=True)),
        n_tracks=15_000 // length,
        length=length,
        frames=1000,
        switching=rng.uniform(0.01, 0.05),
        noise=rng.uniform(0.01, 0.04),
        exposure=rng.integers(2),
        seed=seed,
    )
    result = analyze(points[TRACK_COLUMNS])
    kinds = set(result.states["kind"])
    claims = {
        "walls": bool(kinds & {"confined", "rod"}) or "confined" in set(result.states["motion"]),
        "motor": "directed" in kinds,
        "line": "line" in kinds,
        "change": any("kinetics change" in warning for warning in result.warnings),
    }
    return claims | {"any": any(claims.values())}


def measured(seed: int) -> list[dict[str, object]]:
    rng = np.random.default_rng(seed)
    radius, width, speed = rng.uniform(0.3, 0.6), rng.uniform(0.7, 1), rng.uniform(0.03, 0.08)
    shared = {"n_tracks": 400, "length": 30, "noise": 0.03, "seed": seed}
    scenes = {
        "radius": (radius, simulate([(0.03, 1)], walls=radius, **shared)),
        "width": (width, simulate([(0.03, 1)], walls=(width, 3), **shared)),
        "speed": (speed, simulate([(1e-4, 1)] * 2, speeds=[0, speed], switching=0.03, **shared)),
    }
    rows: list[dict[str, object]] = []
    for name, (true, points) in scenes.items():
        state = analyze(points[TRACK_COLUMNS]).states.iloc[-1]
        value, low, high = state[[name, f"{name}_low", f"{name}_high"]]
        covered = low <= true <= high if np.isfinite(value) else np.nan
        rows.append({"what": name, "error": value / true - 1, "covered": float(covered)})
    return rows


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=100)
    seeds = range(FIRST_SEED, FIRST_SEED + parser.parse_args().runs)
    show(f"Claims in {len(seeds)} runs", pd.DataFrame(map(plain_motion, seeds)).sum())
    table = pd.DataFrame([row for seed in seeds[: len(seeds) // 5] for row in measured(seed)])
    summary = table.groupby("what").agg(
        runs=("error", "size"),
        found=("error", "count"),
        bias=("error", "mean"),
        scatter=("error", "std"),
        coverage=("covered", "mean"),
    )
    show("Errors are relative", summary)
