"""Regions: python benchmarks/regions.py [coverage] [null] [real] [cost] [FIRST_SEED].

The scenes are those of tests/droplets.py, and for the cost those of ../shared/tools/condensates.py.
"""

import sys
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from common import TRACK_COLUMNS, seconds, show, warm_up

from napari_biadd import analyze, read_tracks

sys.path.append(str(Path(__file__).parents[1] / "tests"))
sys.path.append(str(Path(__file__).parents[2] / "shared" / "tools"))
import droplets

BASE = droplets.Droplets()
SAME = replace(BASE, free_D=(2.5, 2.5), binding=(4.0, 4.0), molecules=1000)
SCENES = {
    "sticky and viscous": BASE,
    "longer bound, through a focus": replace(SAME, unbinding=(6.0, 2.5), depth=0.8, molecules=9000),
    "radius 0.35 µm": replace(BASE, radius=0.35, molecules=4000),
}
SHARED = Path(__file__).parents[2] / "shared"
SEED = next((int(word) for word in sys.argv if word.isdigit()), 2000)


def analysed(scene: droplets.Droplets, seed: int) -> tuple[pd.DataFrame, list[float]]:
    points, mask, shares = droplets.observe(scene, seed)
    return analyze(points, mask=mask, k=2, kinds="power-law", **scene.settings).regions, shares


def coverage(draws: int = 12) -> None:
    rows = []
    for (name, scene), draw in ((pair, draw) for pair in SCENES.items() for draw in range(draws)):
        table, shares = analysed(scene, SEED + draw)
        table, p = table.set_index(["region", "state"]), table.filter(regex="^p_").min(axis=None)
        for place, region in enumerate(("nucleus", "droplet")):
            truths = {
                ("occupancy", 0): shares[place],
                ("D_um2_s", 1): scene.D_over_a_frame[place],
                ("dwell_s", 0): 1 / scene.unbinding[place],
                ("dwell_s", 1): 1 / scene.binding[place],
            }
            for (figure, state), truth in truths.items():
                value, low, high = table.loc[(place + 1, state)].filter(regex=f"^{figure}")
                found = {
                    "bias": value / truth - 1,
                    "covered": low <= truth <= high,
                    "found": p <= 0.05,
                }
                rows.append(
                    {"scene": name, "region": region, "figure": f"{figure} {state}", **found}
                )
    show(
        f"{draws} draws",
        pd.DataFrame(rows).groupby(["scene", "region", "figure"], sort=False).mean(),
    )


def null(draws: int = 100) -> None:
    """The mask has no effect. In the patchy cells, other things have."""
    rows = {}
    for name, scene in (("even", SAME), ("patchy", replace(SAME, patchiness=0.4))):
        claims = np.zeros(2, int)
        for draw in range(draws):
            table = analysed(scene, SEED + draw)[0]
            free = table.query("state == 1")
            apart = free["D_low"].max() > free["D_high"].min()
            claims += [table.filter(regex="^p_").min(axis=None) <= 0.05, apart]
        rows[name] = {"claim an effect": claims[0], "free D's intervals are apart": claims[1]}
    show(f"Of {draws} draws", rows)


def real(draws: int = 10) -> None:
    """Other people's cells, under discs that were put anywhere."""
    files = {"histone": 0.01, "ctcf": 0.0045, "ctcf_rates": 0.0075}
    rng, rows = np.random.default_rng(SEED), {}
    for name, interval in files.items():
        points = read_tracks(min((SHARED / "cells" / name).glob("*.csv*"))).points[TRACK_COLUMNS]
        pixels = np.indices((points[["y", "x"]].max() / 0.1).astype(int) + 2).transpose(1, 2, 0)
        units = {"length_unit": "um", "pixel_size": 0.1, "frame_interval": interval, "k": 2}
        rows[name] = {"draws": draws, "claim an effect": 0}
        for _ in range(draws):
            centres = rng.uniform(0, pixels.shape[:2], (12, 1, 1, 2))
            mask = 1 + (np.linalg.norm(pixels - centres, axis=-1).min(axis=0) < 12)
            table = analyze(points, mask=mask, kinds="power-law", **units).regions
            rows[name]["claim an effect"] += int(table.filter(regex="^p_").min(axis=None) <= 0.05)
    show("Real cells", rows)


def cost() -> None:
    import condensates

    warm_up()
    rows = {}
    for name, scene in condensates.CONDENSATES.items():
        points, mask = condensates.observe(scene, SEED)
        units = {"length_unit": "um", "pixel_size": condensates.PIXEL, "frame_interval": 0.01}
        runs = (partial(analyze, points[TRACK_COLUMNS], mask=one, **units) for one in (None, mask))
        without, with_it = (min(seconds(run), seconds(run)) for run in runs)
        rows[name] = {"without": without, "with": with_it, "ratio": with_it / without}
    show("Seconds", rows)


if __name__ == "__main__":
    parts = [part for part in (coverage, null, real, cost) if part.__name__ in sys.argv]
    for part in parts or (coverage, null, real, cost):
        part()
