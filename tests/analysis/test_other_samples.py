"""Vesicles, filaments, kymographs, MINFLUX, whole pixels and cells that turn. Lengths are in µm."""

import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, plain, same_tables

from napari_biadd import BiaddError, analyze, read_tracks, simulate
from napari_biadd.cli import main
from napari_biadd.results.methods import methods_paragraph

UNITS = {"length_unit": "um", "frame_interval": 0.05}
SLIDING = {"n_tracks": 200, "length": 30, "noise": 0.03, "missing": 0.05, "exposure": 1}


def covers(state, name, truth):
    return state[f"{name}_low"] <= truth <= state[f"{name}_high"]


def test_slow_runs_under_noise_are_found_and_placed():
    switching = [[0.997, 0.003], [0.007, 0.993]]
    options = {"n_tracks": 40, "length": 400, "noise": 0.085, "seed": 1}
    truth = simulate([(1e-5, 1)] * 2, speeds=[0, 0.01], switching=switching, **options)
    result = analyze(plain(truth), **UNITS)
    _, running = result.states.to_dict("records")
    assert running["motion"] == "directed" and running["speed_um_s"] == pytest.approx(0.2, rel=0.15)
    assert running["occupancy"] == pytest.approx(truth["state"].mean(), abs=0.06)
    assert (result.points["state"] == truth["state"]).mean() > 0.85


def test_runs_of_many_speeds_are_one_directed_state():
    speeds = 0.03 * np.exp(np.random.default_rng(0).normal(0, 0.6, 60))
    options = {"n_tracks": 2, "length": 80, "noise": 0.03}
    tracks = pd.concat(
        simulate([(1e-4, 1)], speeds=[speed], seed=n, **options).eval(
            f"traj_idx = traj_idx + 2 * {n}"
        )
        for n, speed in enumerate(speeds)
    )
    result = analyze(plain(tracks), **UNITS, k=1)
    assert result.states["motion"].tolist() == ["directed"]
    found = result.segments.groupby(result.segments["traj_idx"] // 2)["speed"].mean()
    assert np.median(np.abs(found / speeds - 1)) < 0.1


def test_sliding_along_a_line_has_its_own_D():
    result = analyze(plain(simulate([(0.025, 1)], lines=[True], **SLIDING)), **UNITS, exposure=1)
    (state,) = result.states.to_dict("records")
    assert (state["kind"], state["motion"], result.summary["verdict"]) == (
        "line",
        "brownian",
        "holds",
    )
    assert covers(state, "D_um2_s", 0.5) and state["D_um2_s"] == pytest.approx(0.5, rel=0.08)
    assert result.segments["K"].median() == pytest.approx(0.025, rel=0.1)
    assert "along a line" in methods_paragraph(result._overview)


def test_a_line_is_found_beside_a_bound_state_and_keeps_a_held_alpha():
    options = SLIDING | {"switching": 0.04, "seed": 2}
    tracks = plain(simulate([(0, 1), (0.025, 1)], lines=[False, True], **options))
    for settings in ({}, {"k": 2, "hold": "1:alpha=1"}):
        bound, sliding = analyze(tracks, **UNITS, exposure=1, **settings).states.to_dict("records")
        assert (bound["kind"], sliding["kind"]) == ("immobile", "line")
        assert covers(sliding, "D_um2_s", 0.5) and covers(bound, "occupancy", 0.5)
    assert sliding["alpha"] == 1


def test_an_astigmatic_error_is_no_line():
    tracks = plain(simulate([(0, 1)], n_tracks=100, length=40, noise=[0.06, 0.02]))
    assert set(analyze(tracks, **UNITS).states["kind"]) <= {"immobile", "power-law"}


@pytest.fixture(scope="module")
def kymograph():
    options = SLIDING | {"n_tracks": 300, "switching": 0.04, "seed": 3}
    return simulate([(0, 1), (0.025, 1)], dimensions=1, **options)


def test_a_kymograph_is_taken_as_it_is(kymograph, tmp_path):
    result = analyze(plain(kymograph).assign(y=kymograph["traj_idx"] * 1.5), **UNITS, exposure=1)
    bound, sliding = result.states.to_dict("records")
    assert (bound["motion"], sliding["motion"]) == ("immobile", "brownian")
    assert covers(sliding, "D_um2_s", 0.5) and covers(bound, "dwell_frames", 25)
    assert (result.summary["dimensions"], result.summary["verdict"]) == (1, "holds")
    assert result.summary["noise"] == pytest.approx(0.03, rel=0.05)
    moving = result.segments.query("state == 1 and n_points > 15")
    assert moving["K"].median() == pytest.approx(0.025, rel=0.1)
    result.export(tmp_path / "first")
    result.save(tmp_path / "study.biadd")
    assert main(["run", str(tmp_path / "study.biadd"), "-o", str(tmp_path / "again")]) == 0
    same_tables(tmp_path / "first", tmp_path / "again")


def test_the_papers_method_and_the_scatter_have_the_K_of_a_kymograph():
    tracks = plain(simulate([(0.025, 1)], n_tracks=80, length=60, dimensions=1))
    (state,) = analyze(tracks, method="paper", k=1).states.to_dict("records")
    assert state["K"] == pytest.approx(0.025, rel=0.15) and abs(state["alpha"] - 1) < 0.12


def test_a_motor_in_a_kymograph_has_its_speed():
    options = {"n_tracks": 80, "length": 40, "noise": 0.03, "dimensions": 1}
    tracks = plain(simulate([(1e-4, 1)], speeds=[0.05], **options))
    (state,) = analyze(tracks, **UNITS).states.to_dict("records")
    assert state["motion"] == "directed" and state["speed_um_s"] == pytest.approx(1, rel=0.05)


def test_a_table_without_y_is_read_on_request_and_joins_no_tracks_in_the_plane(kymograph, tmp_path):
    kymograph[["traj_idx", "frame", "x"]].to_csv(path := tmp_path / "kymo.csv", index=False)
    with pytest.raises(BiaddError, match="--columns y=none"):
        read_tracks(path)
    tracks = read_tracks(path, columns={"y": "none"})
    assert tracks.positions == pytest.approx(kymograph[["x", "y"]].to_numpy())
    with pytest.raises(BiaddError, match=r"One coordinate is constant in kymo\.csv"):
        analyze([tracks, plain(simulate([(0.025, 1)], n_tracks=20, length=20))])


@pytest.mark.parametrize("noise", [0.01, 0.04])
def test_rounding_to_whole_pixels_is_noise(noise):
    options = {"n_tracks": 300, "length": 25, "switching": 0.03, "field": 20, "exposure": 1}
    tracks = plain(simulate([(0, 1), (0.008, 1)], noise=noise, grid=0.1, **options))
    result = analyze(tracks, **UNITS)
    bound, free = result.states.to_dict("records")
    assert bound["D_um2_s"] < 0.01 and free["D_um2_s"] == pytest.approx(0.16, rel=0.2)
    assert free["motion"] == "brownian"
    if noise > 0.02:
        assert covers(bound, "occupancy", 0.5) and result.summary["verdict"] == "holds"
    else:  # Only the still molecules on a pixel's edge then flicker, and they pass for mobile.
        assert result.summary["verdict"] == "fails"
    assert result.summary["noise"] > 0.1 / np.sqrt(12) - 1e-6


def test_no_state_has_a_D_that_its_steps_rule_out():
    """Motion that never grows is all but hidden by a blur, so its K could be anything."""
    tracks = plain(simulate([(0.01, 0.02)], n_tracks=150, length=20))
    apparent = (tracks.groupby("traj_idx")[["x", "y"]].diff() ** 2).sum(axis=1).mean() / 4
    states = analyze(tracks, exposure=1, noise=0.005, k=1, kinds="power-law").states
    assert states["K"].iloc[0] < 7 * apparent


def test_a_nucleus_that_turns_has_no_motors(tmp_path):
    options = {"n_tracks": 50, "length": 80, "field": 10, "noise": 0.02}
    tracks = plain(simulate([(2e-4, 1)], turning=0.008, drift=[0.01, 0], **options))
    result = analyze(tracks, length_unit="um", frame_interval=2)
    (state,) = result.states.to_dict("records")
    assert state["motion"] == "brownian" and covers(state, "K", 2e-4)
    turned = result.summary["corrections"]["drift"]["turn_degrees"]
    assert turned == pytest.approx(np.degrees(0.008 * 79), rel=0.03)
    result.save(tmp_path / "study.biadd")
    assert main(["run", str(tmp_path / "study.biadd"), "-o", str(tmp_path / "out")]) == 0
    assert pd.read_csv(tmp_path / "out/drift.csv")["turn_degrees"].max() == pytest.approx(
        turned, 1e-4
    )
    assert "Angle" in (tmp_path / "out/figures/rotation.svg").read_text()


def test_tracks_that_each_count_their_own_time_share_no_drift():
    """Each is pulled one way as it starts, as when a beam locks on."""
    tracks = plain(simulate([(0.01, 1)], n_tracks=600, bleaching=1 / 30, field=50, noise=0.02))
    tracks["x"] += 0.2 * np.exp(-tracks["frame"] / 2)
    assert analyze(tracks, k=1).summary["corrections"]["drift"]["value"] is None
    drifting = tracks.assign(x=tracks["x"] + 0.1 * tracks["frame"])
    assert analyze(drifting, k=1).summary["corrections"]["drift"]["applied"]


def test_minflux_is_counted_by_localisations_whose_errors_lag(tmp_path):
    options = {"n_tracks": 150, "length": 100, "field": 5, "noise": 0.022, "error_lag": 1.3}
    tracks = plain(simulate([(1e-4, 1)], **options))
    cycles = np.random.default_rng(0).choice([1, 2, 3, 4], len(tracks), p=[0.2, 0.5, 0.2, 0.1])
    seconds = (
        pd.Series(cycles * 1.4e-4 * (tracks["frame"] > 0)).groupby(tracks["traj_idx"]).cumsum()
    )
    tracks.assign(frame=seconds).rename(columns={"frame": "t (s)"}).to_csv(
        path := tmp_path / "minflux.csv", index=False
    )
    result = analyze(path, length_unit="um")
    (state,) = result.states.to_dict("records")
    assert state["motion"] == "brownian" and covers(state, "D_um2_s", 1e-4 / (2.2 * 1.4e-4))
    assert result.summary["noise"] == pytest.approx(0.022, rel=0.12)
    assert result.summary["verdict"] == "holds" and "lags" in methods_paragraph(result._overview)
    assert not result.summary["corrections"]["drift"]["applied"]


@pytest.mark.skipif(not (SHARED / "samples").is_dir(), reason="the shared samples are absent")
def test_real_lysosomes_run_where_cplass_has_them_run():
    result = analyze(next((SHARED / "samples/lysosomes").glob("*.gz")), **UNITS)
    points = result.points
    assert 0.18 < (runs := points["motion"] == "directed").mean() < 0.45
    # Many of its speeds are not those of their own points, so only its cuts are used.
    opens = points[["traj_idx", "cplass_speed"]].diff().ne(0).any(axis=1)
    segments = points[["frame", "x", "y"]].groupby(opens.cumsum())
    moved = segments.transform("last") - segments.transform("first")
    is_plain = (np.hypot(moved["x"], moved["y"]) > 0.2 * 0.05 * moved["frame"]) & (
        moved["frame"] > 60
    )
    assert is_plain.sum() > 1000 and runs[is_plain].mean() > 0.8
