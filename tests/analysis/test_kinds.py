"""Walls and motors that were acted out, and what the user lays down. µm, and frames of 10 ms."""

import numpy as np
import pandas as pd
import pytest
from helpers import STATES, plain
from skimage.draw import ellipse

from napari_biadd import BiaddError, analyze, simulate
from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.outlines import cell_angles
from napari_biadd.cli import main

UNITS = {"length_unit": "um", "frame_interval": 0.01, "exposure": 0}
SHORT = {"n_tracks": 500, "length": 20, "noise": 0.03, "seed": 3}


def covers(state, name, truth):
    return state[f"{name}_low"] <= truth <= state[f"{name}_high"]


@pytest.fixture(scope="module")
def compartment():
    return analyze(plain(simulate([(0.03, 1)], walls=0.4, **SHORT)), **UNITS)


@pytest.fixture(scope="module")
def motors():
    options = {"n_tracks": 150, "length": 50, "noise": 0.03, "switching": 0.03, "seed": 4}
    return analyze(plain(simulate([(1e-4, 1)] * 2, speeds=[0, 0.05], **options)), **UNITS)


def test_a_compartment_has_its_radius_and_the_K_inside(compartment):
    (state,) = compartment.states.to_dict("records")
    assert (state["motion"], state["kind"], state["kind_source"]) == ("confined", "confined", "fit")
    assert covers(state, "radius", 0.4) and state["radius_um"] == pytest.approx(0.4, rel=0.05)
    assert state["D_um2_s"] == pytest.approx(3, rel=0.12)
    assert set(compartment.segments["motion"]) == {"confined"}
    assert compartment.segments["radius"].median() == pytest.approx(0.4, rel=0.1)


def test_a_bacterium_has_a_width():
    tracks = plain(simulate([(0.03, 1)], walls=(0.8, 3), **SHORT | {"length": 30}))
    (state,) = analyze(tracks, **UNITS).states.to_dict("records")
    assert (state["motion"], state["kind"]) == ("confined", "rod")
    assert state["width"] == pytest.approx(0.8, rel=0.12)
    assert state["K"] == pytest.approx(0.03, rel=0.12) and state["length"] > 2


def test_a_motor_has_its_speed_and_run_length(motors):
    resting, running = motors.states.to_dict("records")
    assert running["motion"] == "directed" and np.isnan(resting["speed"])
    assert running["speed_um_s"] == pytest.approx(5, rel=0.05)
    assert covers(running, "run_length", 0.05 / 0.03)
    runs = motors.segments.query("state == 1 and n_points > 15")
    assert runs["speed"].median() == pytest.approx(0.05, rel=0.08)


def test_switches_that_noise_hides_widen_the_dwell_time():
    options = {"n_tracks": 900, "length": 50, "noise": 0.03, "switching": 0.04, "seed": 5}
    tracks = plain(simulate([(1e-4, 1)] * 2, speeds=[0, 0.018], **options))
    states = analyze(tracks, **UNITS, k=2).states
    assert all(covers(state, "dwell_frames", 25) for state in states.to_dict("records"))


@pytest.mark.parametrize(("alpha", "motion"), [(0.5, "subdiffusive"), (1.5, "superdiffusive")])
def test_a_power_law_is_given_neither_walls_nor_a_motor(alpha, motion):
    (state,) = analyze(plain(simulate([(0.03, alpha)], **SHORT)), **UNITS).states.to_dict("records")
    assert (state["motion"], state["kind"]) == (motion, "power-law")
    assert state["kind_evidence"] > 5 and np.isnan([state["radius"], state["speed"]]).all()


def test_tracks_too_short_to_reach_the_walls_say_so():
    tracks = plain(simulate([(0.03, 1)], walls=0.5, **SHORT | {"length": 4, "n_tracks": 150}))
    result = analyze(tracks, **UNITS, noise=0.03)
    assert result.states["motion"].tolist() != ["confined"]
    assert any("neither show nor rule out round walls" in note for note in result.notes)


def test_a_flow_that_is_left_in_is_not_passed_off_as_motors():
    tracks = plain(simulate([(1e-4, 1)], drift=(0.04, 0.02), **SHORT | {"n_tracks": 100}))
    result = analyze(tracks, **UNITS, corrections="no-drift", kinds="directed")
    assert any("one direction" in warning for warning in result.warnings)


@pytest.mark.parametrize("name", ["compartment", "motors"])
def test_kinds_are_saved_reported_and_applied_to_other_tracks(name, request, tmp_path):
    result = request.getfixturevalue(name)
    result.save(tmp_path / "study.biadd")
    result.export(tmp_path / "first")
    assert main(["run", str(tmp_path / "study.biadd"), "-o", str(tmp_path / "again")]) == 0
    for file in ("states.csv", "segments.csv", "time_course.csv", "model.json"):
        assert (tmp_path / "first" / file).read_text() == (tmp_path / "again" / file).read_text()
    report = (tmp_path / "again" / "report.html").read_text("utf-8")
    assert {"compartment": "Radius (µm)", "motors": "Speed (µm/s)"}[name] in report
    applied = analyze(plain(result.points), model=tmp_path / "first" / "model.json", **UNITS)
    columns = ["motion", "kind", "radius", "speed"]
    pd.testing.assert_frame_equal(applied.states[columns], result.states[columns])


def test_the_user_sets_a_kind(compartment):
    (state,) = analyze(plain(compartment.points), **UNITS, kinds="power-law").states.to_dict(
        "records"
    )
    assert (state["kind"], state["kind_source"]) == ("power-law", "user")
    assert state["alpha"] < 0.6 and np.isnan(state["radius"])


def test_held_values_stand_and_have_no_interval(truth, refined):
    units = {"pixel_size": 0.1, "frame_interval": 0.01}
    states = analyze(plain(truth), **units, hold="1:alpha=1,1:D_um2_s=0.5").states
    assert states.loc[1, ["alpha_low", "alpha", "alpha_high"]].tolist() == pytest.approx([1] * 3)
    assert states.loc[1, ["K_low", "K", "K_high"]].tolist() == pytest.approx([0.5] * 3)
    assert covers(states.loc[0], "alpha", STATES[0][1])
    with pytest.raises(BiaddError, match="D_um2_s"):
        analyze(plain(truth), hold="1:D_um2_s=0.5")


def test_a_forbidden_switch_never_happens():
    switching = [[1, 0], [0.03, 0.97]]
    points = simulate(
        STATES, n_tracks=80, length=60, switching=0.5, event=(1, switching), noise=0.1
    )
    result = analyze(plain(points.query("frame > 0")), forbid="0:1", k=2)
    rates = result.transitions.set_index(["from_state", "to_state"])
    assert rates.loc[(0, 1), ["probability", "low", "high"]].tolist() == [0, 0, 0]
    assert rates.loc[(1, 0), "low"] < 0.03 < rates.loc[(1, 0), "high"]
    assert (result.segments.groupby("traj_idx")["state"].diff().dropna() == -1).all()


def test_what_names_no_state_is_not_ignored_silently(truth):
    result = analyze(plain(truth), kinds="5:confined")
    assert any("no state 5" in warning for warning in result.warnings)
    for name, text in (("kinds", "0:round"), ("hold", "1:alpha=3"), ("forbid", "1:1")):
        with pytest.raises(BiaddError, match=name):
            analyze(plain(truth), **{name: text})


@pytest.mark.parametrize("swap", [False, True])
def test_an_outline_gives_the_direction_of_its_cell(swap):
    mask = np.zeros((100, 100), int)
    mask[ellipse(30, 40, 5, 25, rotation=-0.5)] = mask[ellipse(80, 80, 9, 9)] = 1
    rows, columns = np.nonzero(mask[:60])
    places = np.column_stack([rows, columns] if swap else [columns, rows]).astype(float)
    along = np.linalg.eigh(np.cov(places.T))[1][:, 1]
    angles = cell_angles(mask, Alignment(swap=swap).pixels(np.vstack([places, [80, 80]])), swap)
    assert np.abs(np.sin(angles[:-1] - np.arctan2(along[1], along[0]))).max() < 0.01
    assert np.isnan(angles[-1])


@pytest.mark.parametrize(("radius", "exposure"), [(0.3, 0), (0.22, 1)])
def test_a_space_that_is_crossed_in_a_frame_is_not_taken_for_noise(radius, exposure):
    tracks = plain(simulate([(0.03, 1)], walls=radius, exposure=exposure, **SHORT))
    (state,) = analyze(tracks).states.to_dict("records")
    assert state["kind"] == "confined" and covers(state, "radius", radius)


def test_walls_within_the_noise_get_a_note_whose_advice_works():
    tracks = plain(simulate([(0.03, 1)], walls=0.23, **SHORT))
    unsure = analyze(tracks, **UNITS)
    assert unsure.states["kind"].tolist() == ["power-law"]
    assert unsure.summary["verdict"] != "holds" or covers(unsure.states.iloc[0], "K", 0.03)
    assert any("fix the noise to it" in note for note in unsure.notes)
    (state,) = analyze(tracks, noise=0.03, **UNITS).states.to_dict("records")
    assert state["radius"] == pytest.approx(0.23, rel=0.05)
