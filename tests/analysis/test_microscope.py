"""The molecules' own figures, from tracks that an acted-out microscope and tracker have spoiled.

Lengths are in µm, and a frame is 10 ms.
"""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from helpers import plain, steps_of

from napari_biadd import BiaddError, analyze, read_tracks, simulate
from napari_biadd.analysis.recording.drift import find_drift
from napari_biadd.analysis.recording.links import Links

SWITCHING = [[0.98, 0.02], [0.01, 0.99]]
MOLECULES = {
    "states": [(0.0004, 0.5), (0.03, 1.0)],
    "switching": SWITCHING,
    "noise": 0.03,
    "bleaching": 0.07,
    "n_tracks": 3000,
    "frames": 4000,
}
IN_A_SLAB = {"focal_depth": 0.7, "n_tracks": 16_000}
UNITS = {"length_unit": "um", "frame_interval": 0.01}


def recorded(seed=1, **flaws):
    return simulate(**MOLECULES | flaws, seed=seed).filter(regex="traj_idx|frame|^[xyz]$|uncert")


def applied(result):
    return {name: one for name, one in result.summary["corrections"].items() if one["applied"]}


def assert_the_molecules_own(result):
    states = result.states
    assert states["occupancy"].tolist() == pytest.approx([1 / 3, 2 / 3], abs=0.04)
    assert states["dwell_frames"].tolist() == pytest.approx([50, 100], rel=0.25)
    assert states["D_um2_s"][1] == pytest.approx(3, rel=0.08)
    assert states["alpha"][1] == pytest.approx(1, abs=0.06) and states["motion"][1] == "brownian"
    assert result.summary["fit_check"]["passed"]


@pytest.mark.parametrize(
    ("flaws", "expected"),
    [
        ({}, {}),
        (IN_A_SLAB, {"defocus": 0.7}),
        (IN_A_SLAB | {"min_points": 5, "longest_gap": 1}, {"defocus": 0.7, "length": 5}),
        (IN_A_SLAB | {"dimensions": 3}, {"defocus": 0.7}),
        ({"search_radius": 0.55}, {"radius": 0.55}),
        ({"noise_spread": 0.45}, {"noise": 0.45}),
        ({"exposure": 1.0}, {"exposure": 1.0}),
    ],
)
def test_each_flaw_is_found_and_no_other(flaws, expected):
    result = analyze(recorded(**flaws), **UNITS)
    assert_the_molecules_own(result)
    found = {name: one["value"] for name, one in applied(result).items()}
    assert found == pytest.approx(expected, rel=0.15)


def test_uncorrected_the_slab_gives_the_share_of_the_steps():
    tracks = recorded(**IN_A_SLAB)
    corrected, bare = (analyze(tracks, **UNITS, corrections=c) for c in ("auto", "none"))
    assert not applied(bare) and bare.states["occupancy"][0] > 0.39
    assert corrected.states["occupancy_seen"].tolist() == pytest.approx(
        bare.states["occupancy"], abs=0.01
    )


def test_a_focal_depth_from_the_user_stands():
    result = analyze(recorded(**IN_A_SLAB), **UNITS, focal_depth=0.7)
    assert_the_molecules_own(result)
    depth = applied(result)["defocus"]
    assert (depth["value"], depth["source"]) == (pytest.approx(0.7), "user")
    with pytest.raises(BiaddError, match="needs the size of a pixel"):
        analyze(recorded(n_tracks=50), focal_depth=0.7)


def test_wrong_links_in_a_crowd():
    crowd = {"field": 12, "search_radius": 1.2, "longest_gap": 1, "n_tracks": 5000, "frames": 6000}
    result = analyze(recorded(**crowd), **UNITS)
    assert_the_molecules_own(result)
    assert "links" in applied(result)


def test_a_broad_state_gives_the_median_of_its_molecules_and_not_of_its_tracks():
    broad = IN_A_SLAB | {"states": [(0.05, 1.0)], "switching": 0, "spread": (0.35, 0)}
    truth = simulate(**MOLECULES | broad, seed=2)
    assert truth.groupby("traj_idx")["K"].first().median() > 0.057
    states = analyze(plain(truth), **UNITS, exposure=0, noise=0.03).states
    assert states["K"].tolist() == pytest.approx([0.05], rel=0.08)


@pytest.mark.parametrize("column", [True, False])
def test_a_fixed_cell_is_immobile(column):
    tracks = recorded(states=[(0, 1)], switching=0, noise_spread=0.45, n_tracks=1500)
    result = analyze(tracks if column else plain(tracks), **UNITS)
    assert result.states[["motion", "D"]].to_numpy().tolist() == [["immobile", 0]]
    assert applied(result)["noise"]["source"] == ("file" if column else "fit")


def test_an_exposure_that_cannot_be_told_is_assumed_and_widens_alpha():
    tracks = plain(simulate([(1, 1)], n_tracks=300, length=20, noise=0.6, exposure=1))
    assumed, known = analyze(tracks), analyze(tracks, exposure=1)
    assert assumed.summary["corrections"]["exposure"]["source"] == "assumed"
    assert assumed.states["K_low"][0] < 1 < assumed.states["K_high"][0]
    assert assumed.summary["noise_interval"][1] > 0.6 > assumed.summary["noise_interval"][0]
    assert applied(known)["exposure"]["source"] == "user"


def test_noise_hidden_by_blur_is_not_reported_as_zero():
    tracks = plain(simulate([(1, 1)], n_tracks=200, length=30, exposure=1))
    summary = analyze(tracks, exposure=0).summary
    assert summary["noise"] is None and summary["noise_interval"][1] > 0


def test_drift_and_a_jump_are_taken_out_and_can_be_put_back(tmp_path):
    time = np.arange(700)[:, None]
    stage = time * [0.02, -0.01] + 0.3 * np.sin(time / 90) + (time > 250) * [0.0, 1.5]
    tracks = recorded(drift=stage, frames=500, n_tracks=1500)
    result = analyze(tracks, **UNITS)
    assert applied(result)["drift"]["stage_jumps"] == 1 and result.states["alpha"][0] < 0.75
    pd.testing.assert_frame_equal(result.points[list(tracks)], tracks)
    result.export(tmp_path)
    found = pd.read_csv(tmp_path / "drift.csv").query("10 < frame < 500")
    error = found[["drift_x", "drift_y"]] - stage[found["frame"]]
    assert error.std().max() < 0.3  # Of 11 µm. The errors of the steps add up.
    left_in = analyze(tracks, **UNITS, corrections="no-drift", k=2)
    assert "drift" not in applied(left_in) and left_in.states["motion"][0] == "directed"
    assert any("left in" in warning for warning in left_in.warnings)


def test_molecules_that_each_run_their_own_way_are_no_drift():
    tracks = plain(simulate([(0.1, 1.9)], n_tracks=60, noise=0.05))
    assert "drift" not in applied(analyze(tracks))


def test_heavy_tails_are_no_second_state():
    tracks = plain(simulate([(1, 1)], n_tracks=200, length=100))
    steps = np.random.default_rng(0).standard_t(7, (len(tracks), 2))
    tracks[["x", "y"]] = steps.cumsum(axis=0)
    assert len(analyze(tracks).states) == 1


def test_a_skewed_population_is_one_state():
    tracks, rng = plain(simulate([(1, 1)], n_tracks=400, length=100)), np.random.default_rng(0)
    tracks[["x", "y"]] *= np.sqrt(np.abs(rng.normal(1, 1, 400)))[tracks["traj_idx"], None]
    assert len(analyze(tracks).states) == 1


def test_a_model_that_misses_the_data_says_so():
    tracks = plain(simulate([(0.01, 1), (1, 1)], switching=0.3, n_tracks=100))
    wrong, right = (analyze(tracks, k=k) for k in (1, 2))
    assert not wrong.summary["fit_check"]["passed"] and "too few" in wrong.warnings[0]
    assert right.summary["fit_check"]["passed"]


def test_corrections_survive_saving_and_reach_the_report(tmp_path):
    from napari_biadd.cli import main

    flaws = IN_A_SLAB | {"n_tracks": 5000, "noise_spread": 0.4, "drift": (0.03, 0), "frames": 200}
    result = analyze(recorded(**flaws), **UNITS, k=2)
    result.save(tmp_path / "study.biadd")
    result.export(tmp_path / "first")
    assert main(["run", str(tmp_path / "study.biadd"), "-o", str(tmp_path / "again")]) == 0
    for name in ("states.csv", "drift.csv", "model.json"):
        assert (tmp_path / "first" / name).read_text() == (tmp_path / "again" / name).read_text()
    report = (tmp_path / "again" / "report.html").read_text("utf-8")
    depth = applied(result)["defocus"]["value"]
    assert f"loss from focus (a focal depth of {depth:.3g} µm; fitted)" in report
    assert "stage drift (up to" in report and "from the file)" in report


def test_an_imperfect_uncertainty_column_does_not_pin_a_slow_states_alpha():
    tracks = recorded(states=[(0.0004, 0.5)], switching=0, noise_spread=0.35, n_tracks=4000)
    tracks["uncertainty"] *= 0.7 * np.random.default_rng(0).lognormal(0, 0.2, len(tracks))
    state = analyze(tracks, **UNITS, exposure=0).states.iloc[0]
    assert state["alpha_low"] < 0.5 < state["alpha_high"] < 0.65


def test_the_drift_of_a_sparse_movie_costs_what_its_points_do():
    """Bursts of tracks, 900 frames apart. The stage goes on drifting between them."""
    points = plain(simulate([(0.01, 1)], n_tracks=1200, length=8, seed=2))
    points["frame"] += points["traj_idx"] // 2 * 900
    points["x"] += 0.1 * points["frame"]
    tracks = read_tracks(points)
    tracemalloc.start()
    drift = find_drift(Links(tracks, steps_of(points)), forced=False).drift
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert drift.offset[-1] / points["frame"].max() == pytest.approx([0.1, 0], abs=0.01)
    assert peak < 2000 * len(
        points
    )  # One table over all the frames would take over three times that.
