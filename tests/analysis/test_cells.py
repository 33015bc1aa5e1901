"""Nuclei whose flaws the model only approximates, and real ones."""

import numpy as np
import pandas as pd
import pytest
from cells import Cell, observe
from helpers import SHARED, plain

from napari_biadd import analyze

LIVE = Cell(molecules=3000)
FIXED = Cell(states=((0, 1),), occupancy=(1,), exchange=0, molecules=1000)


def covers(states, name, truth):
    truth = np.array(truth)
    return (states[f"{name}_low"] <= truth).all() and (truth <= states[f"{name}_high"]).all()


@pytest.fixture(scope="module")
def spots():
    return observe(LIVE, seed=1)


@pytest.mark.parametrize("columns", [[], ["photons"], ["uncertainty"]], ids=str)
def test_a_nucleus_has_its_bound_and_its_free_molecules(spots, columns):
    result = analyze(plain(spots).join(spots[columns]), **LIVE.settings)
    states, corrections = result.states, result.summary["corrections"]
    assert states["kind"].tolist() == ["power-law"] * 2
    assert covers(states, "occupancy", LIVE.occupancy) and covers(states, "D_um2_s", LIVE.D)
    assert covers(states, "dwell_s", LIVE.dwell)
    assert "depends on the interval" not in states["dwell_fit"].tolist()
    assert states["occupancy"][0] == pytest.approx(LIVE.occupancy[0], abs=0.03)
    assert states["D_um2_s"][1] == pytest.approx(LIVE.D[1], rel=0.05)
    assert len(result.warnings) <= 3
    # Dim molecules give short tracks too, and must not make the sheet seem thin.
    assert corrections["defocus"]["value"] > LIVE.sheet
    assert corrections["noise"]["applied"]
    assert (corrections["noise"]["source"] == "file") == bool(columns)
    true = spots["state"] >= 0
    assert (result.points["state"][true] == spots["state"][true]).mean() > 0.95


def test_a_fixed_cell_is_immobile():
    result = analyze(plain(observe(FIXED, seed=2)), **FIXED.settings)
    assert result.states["motion"].tolist() == ["immobile"]


def test_the_papers_sample_has_bound_and_free_molecules_and_no_walls(real):
    result = analyze(real / "biadd/inputs/sample2_traces.csv")
    bound, *_, free = result.states.to_dict("records")
    assert set(result.states["kind"]) <= {"immobile", "power-law"}
    assert free["K"] > 10 * bound["K"] and len(result.warnings) <= 3
    points = result.points
    step = np.hypot(*(points.groupby("traj_idx")[axis].diff() for axis in "xy"))
    is_fast = step.groupby(points["traj_idx"]).transform("median") > 1.5  # px: 6 times σ.
    assert (points["state"][is_fast] == free["state"]).mean() > 0.9


def test_one_wild_point_in_a_shared_file_leaves_two_states():
    if not (path := SHARED / "inputs/more/one_wild_point.csv").exists():
        pytest.skip("needs ../shared/inputs, which isn't in the repository")
    result = analyze(path)
    assert len(result.states) == 2 and len(result.points) == len(pd.read_csv(path))
    assert (result.points["state"] < 0).sum() == 1
