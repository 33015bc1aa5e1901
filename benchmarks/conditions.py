"""How often whole simulated studies are called different, with and without a real shift."""

import argparse
from dataclasses import replace

import numpy as np
import pandas as pd
from common import NOISY, TRACK_COLUMNS, show

from napari_biadd import Result, Settings, read_tracks, simulate
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import silent

CELLS = 6


def cell(name: str, condition: str, share: float, rng: np.random.Generator) -> Recording:
    """Cells differ in their true occupancy, by 0.07, and in their number of tracks."""
    share = np.clip(rng.normal(share, 0.07), 0.05, 0.95)
    leave, enter = 0.05 * (1 - share), 0.05 * share
    switching = {"switching": [[1 - leave, leave], [enter, 1 - enter]]}
    size = {"n_tracks": int(rng.integers(20, 60)), "length": 50, "seed": int(rng.integers(2**31))}
    points = simulate(**NOISY | switching | size)[TRACK_COLUMNS]
    return Recording(name, read_tracks(points), condition=condition)


def called_different(shift: float, rng: np.random.Generator) -> dict[str, bool]:
    """Of one study, by cell; and with the same cells taken as pairs from three days."""
    groups = [("a", 0.4), ("b", 0.4 + shift)] * CELLS
    cells = tuple(cell(str(number), *group, rng) for number, group in enumerate(groups))
    project = Engine().analyse(Project(cells, Settings(k=2)), silent)
    by_day = (replace(one, replicate=str(n // 4)) for n, one in enumerate(project.recordings))
    found = {}
    for name, one in (("", project), (", paired", replace(project, recordings=tuple(by_day)))):
        table = Result(one).comparisons
        for measure in ("occupancy", "D", "alpha"):
            found[measure + name] = table.query("measure == @measure")["p"].iloc[0] <= 0.05
        found["anything, by p_study" + name] = (table["p_study"] <= 0.05).any()
    return found


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--studies", type=int, default=600)
    studies, rng, rows = parser.parse_args().studies, np.random.default_rng(5000), {}
    for shift, count in ((0.0, studies), (0.2, studies // 20)):
        called = pd.DataFrame([called_different(shift, rng) for _ in range(count)])
        rows[shift] = {"studies": count, **called.sum()}
    show(f"Called different, by the true shift in occupancy, with {CELLS} cells in each", rows)


if __name__ == "__main__":
    main()
