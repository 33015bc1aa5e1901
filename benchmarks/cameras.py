"""Bias and coverage of a joint fit of three cameras: python benchmarks/cameras.py [DRAWS] [SEED].

The molecules are those of ../shared/tools/microscope.py, which switch at any moment.
"""

import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import pandas as pd
from common import TRACK_COLUMNS, show

from napari_biadd import analyze

sys.path.append(str(Path(__file__).parents[2] / "shared" / "tools"))
import microscope

CAMERAS = ((0.004, 0.25, 0.035), (0.01, 1.0, 0.03), (0.025, 0.2, 0.025))
"""The interval, the exposure and the noise of each."""
SCENE = replace(microscope.BASE, molecules=2000)


def one_draw(seed: int) -> list[dict]:
    with tempfile.TemporaryDirectory() as name:
        rows = []
        for place, (interval, exposure, noise) in enumerate(CAMERAS):
            scene = replace(SCENE, interval=interval, exposure=exposure, noise=noise)
            path = Path(name, f"{place}.csv")
            microscope.observe(scene, [seed, place])[TRACK_COLUMNS].to_csv(path, index=False)
            rows.append({"file": path, "frame_interval": interval, "exposure": exposure})
        pd.DataFrame(rows).to_csv(Path(name, "sheet.csv"), index=False)
        result = analyze(Path(name, "sheet.csv"), length_unit="um")
    states, summary = result.states, result.summary
    found = [
        {"figure": "k", "state": -1, "covered": len(states) == 2},
        {"figure": "intervals agree", "state": -1, "covered": summary["intervals_agree"]},
        {
            "figure": "dwell not doubted",
            "state": -1,
            "covered": "interval" not in str(states["dwell_fit"].tolist()),
        },
    ]
    for state, ((K, alpha), share) in enumerate(zip(SCENE.states, SCENE.occupancy, strict=True)):
        dwell = 1 / SCENE.exchange / (1 - share)
        truths = {"K_um2_s": K, "alpha": alpha, "occupancy": share, "dwell_s": dwell}
        for figure, truth in truths.items() if len(states) == 2 else ():
            value, low, high = states.loc[state, [figure, f"{figure}_low", f"{figure}_high"]]
            errors = {"error": value / truth - 1, "covered": low <= truth <= high}
            found.append({"figure": figure, "state": state, **errors})
    return found


if __name__ == "__main__":
    draws, seed = map(int, [*sys.argv[1:], *(40, 1000)[len(sys.argv) - 1 :]])
    table = pd.DataFrame([row for draw in range(draws) for row in one_draw(seed + draw)])
    figures = {"bias": ("error", "mean"), "scatter": ("error", "std"), "share": ("covered", "mean")}
    show(f"{draws} draws", table.groupby(["figure", "state"]).agg(**figures))
