"""Bias and coverage in simulated nuclei: python benchmarks/nuclei.py [--shared] [--draws N].

By default they are those of tests/cells.py. With --shared, they are the `factor` of
../shared/tools/nucleus.py, which has other optics and shares no code with ours.
"""

import argparse
import sys
from pathlib import Path

import numpy as np
import pandas as pd

from napari_biadd import analyze

ROOT = Path(__file__).resolve().parents[1]
sys.path += [str(ROOT / "tests"), str(ROOT.parent / "shared" / "tools")]


def one_draw(cell, tracks: pd.DataFrame) -> list[dict]:
    units = {"length_unit": "um", "frame_interval": cell.interval, "exposure": cell.exposure}
    states = analyze(tracks[["traj_idx", "frame", "x", "y"]], **units).states
    if len(states) != len(cell.states):
        return [{"figure": "wrong k", "state": -1, "covered": False}]
    truth = {
        "occupancy": cell.occupancy,
        "D_um2_s": [K * cell.interval ** (alpha - 1) for K, alpha in cell.states],
        "dwell_s": 1 / (cell.exchange * (1 - np.array(cell.occupancy))),
        "alpha": [alpha for _, alpha in cell.states],
    }
    return [
        {
            "figure": name,
            "state": state,
            "error": np.log(row[name] / values[state]),
            "half_width": np.log(row[f"{name}_high"] / row[f"{name}_low"]) / 2,
            "covered": row[f"{name}_low"] <= values[state] <= row[f"{name}_high"],
            "doubted": name == "dwell_s" and row["dwell_fit"] != "exponential",
        }
        for name, values in truth.items()
        for state, row in states.iterrows()
    ]


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--shared", action="store_true")
    parser.add_argument("--draws", type=int, default=40)
    parser.add_argument("--first-seed", type=int, default=9000)
    options = parser.parse_args()
    if options.shared:
        from nucleus import NUCLEI, observe

        cell = NUCLEI["factor"]
    else:
        from cells import Cell, observe

        cell = Cell()
    seeds = range(options.first_seed, options.first_seed + options.draws)
    rows = pd.DataFrame([row for seed in seeds for row in one_draw(cell, observe(cell, seed))])
    table = rows.groupby(["figure", "state"]).agg(
        draws=("covered", "size"),
        bias=("error", "mean"),
        scatter=("error", "std"),
        half_width=("half_width", "mean"),
        coverage=("covered", "mean"),
        doubted=("doubted", "mean"),
    )
    print("Errors are in ln, so 0.01 is 1%.", table.round(3).to_string(), sep="\n")
