from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import STATES, plain, steps_of

from napari_biadd import BiaddError, Settings, analyze, simulate
from napari_biadd.analysis import pipeline
from napari_biadd.analysis.pipeline import Pipeline
from napari_biadd.data.arrays import silent
from napari_biadd.data.settings import NetworkChoice
from napari_biadd.data.units import Acquisition
from napari_biadd.inference import final

METHODS = pytest.mark.parametrize("method", ["refined", "paper"])


def warned(result, words):
    return any(words in warning for warning in result.warnings)


@METHODS
def test_rows_ids_origin_and_axes_do_not_matter(truth, method):
    points = plain(truth).assign(row=range(len(truth)))
    changed = points.sample(frac=1, random_state=0).rename(columns={"x": "y", "y": "x"})
    changed["traj_idx"] = "id" + (changed["traj_idx"] * 37 % 83).astype(str)
    changed[["x", "frame"]] += [512.25, 1000]
    first, second = (analyze(table, method=method) for table in (points, changed))
    columns = ["segment", "state", "alpha", "K"]
    moved = second.points.sort_values("row", ignore_index=True)
    # Rounding can give the grid of a segment's α and K one more node.
    pd.testing.assert_frame_equal(first.points[columns], moved[columns], rtol=1e-2)


@METHODS
def test_pixels_and_micrometres_agree(truth, method):
    in_um = plain(truth).assign(x=truth["x"] * 0.16, y=truth["y"] * 0.16)
    in_um = in_um.rename(columns={"x": "x (µm)", "y": "y (µm)"})
    scales = {"method": method, "pixel_size": 0.16, "frame_interval": 0.02, "lambda_": 0.4}
    first, second = analyze(plain(truth), **scales), analyze(in_um, **scales)
    assert first.points["state"].equals(second.points["state"])
    assert second.states["K"].tolist() == pytest.approx(first.states["K"] * 0.16**2, rel=1e-3)
    expected = first.states["K"] * 0.16**2 / 0.02 ** first.states["alpha"]
    assert second.states["K_um2_s"].tolist() == pytest.approx(expected, rel=1e-2)
    assert first.states["dwell_s"].tolist() == pytest.approx(first.states["dwell_frames"] * 0.02)


@METHODS
def test_every_point_is_reported_and_segments_tile_the_tracks(method):
    lengths = [1, 2, 3, 4, 5, *[90] * 40]
    points = plain(
        simulate(STATES, n_tracks=45, length=lengths, switching=0.03, missing=0.1, seed=4)
    )
    result = analyze(points, method=method, k=2)
    pd.testing.assert_frame_equal(result.points[list(points)], points)
    tiles = result.points.groupby(["traj_idx", "segment"])["frame"].agg(["min", "max", "size"])
    assert (tiles.to_numpy() == result.segments[["start_frame", "end_frame", "n_points"]]).all(
        axis=None
    )
    size = result.points.groupby("traj_idx")["x"].transform("size")
    unknown = result.points["state"] == -1
    assert unknown.equals(size < (5 if method == "paper" else 2))
    assert result.points.loc[unknown, ["alpha", "K", "motion"]].isna().all(axis=None)
    assert result.points.loc[~unknown, "state_probability"].between(0, 1).all()
    assert result.states["fraction"].sum() == pytest.approx(1)
    assert result.transitions.groupby("from_state")["probability"].sum().tolist() == pytest.approx(
        [1, 1]
    )


@METHODS
def test_lambda_removes_changepoints_and_auto_keeps_them(truth, method):
    counts = [
        len(analyze(plain(truth), method=method, k=2, lambda_=x).segments) for x in (0, 0.6, 1)
    ]
    assert counts[0] > counts[1] > counts[2] == 80
    automatic = analyze(plain(truth), method=method, k=2, **{"lambda": "auto"})
    assert 0.05 < automatic.summary["lambda"] < 0.6
    assert len(automatic.segments) > 0.95 * counts[0]


def test_shortest_segment(truth):
    segments = analyze(plain(truth), min_length=12).segments
    assert segments["n_points"].min() == 12


def test_fixed_noise(truth):
    summary = analyze(plain(truth), noise=0.09).summary
    assert [summary["noise"], *summary["noise_interval"]] == pytest.approx([0.09] * 3)


def test_constant_z_is_2d(truth, refined):
    flat = analyze(plain(truth).assign(z=3.5))
    assert flat.summary["dimensions"] == 2 and (flat.points["z"] == 3.5).all()
    pd.testing.assert_frame_equal(flat.states, refined.states)


def test_filters_keep_the_points_with_a_reason(truth):
    points = plain(truth).query("traj_idx > 0 or frame < 30")
    result = analyze(points, min_points=50, first_frame=10, last_frame=99).points
    expected = np.select(
        [result["traj_idx"] == 0, ~result["frame"].between(10, 99)], ["length", "frames"], ""
    )
    assert result["excluded"].tolist() == expected.tolist()
    assert ((result["state"] == -1) == (expected != "")).all()


@METHODS
@pytest.mark.parametrize("lengths", [[1], [1, 1, 1], [2], [3, 2], [5], [6, 7], [40]])
@pytest.mark.parametrize("K", [0, 1])
def test_tiny_and_motionless_data_give_a_result_and_a_warning(method, lengths, K, tmp_path):
    points = plain(simulate([(K, 1)], n_tracks=len(lengths), length=lengths))
    result = analyze(points, method=method, k=7)
    assert len(result.points) == len(points) and result.summary["k"] <= 2 and result.warnings
    if K == 0:
        assert set(result.points["motion"].dropna()) <= {"immobile"}
    if lengths in ([1], [2], [40]):
        result.export(tmp_path)
        assert len(pd.read_csv(tmp_path / "points.csv")) == len(points)


@METHODS
def test_a_motionless_track_and_a_stray_frame_spoil_nothing(truth, method):
    still = pd.DataFrame({"traj_idx": 999, "frame": range(100), "x": 1.0, "y": 2.0})
    points = pd.concat([plain(truth), still], ignore_index=True)
    points.loc[119, "frame"] = 10**9
    result, usual = (analyze(table, method=method, k=2) for table in (points, plain(truth)))
    assert result.segments.iloc[-1][["excluded", "state"]].tolist() == ["motionless", -1]
    result = analyze(points, method=method, k=2, artefacts="keep")
    last = result.segments.iloc[-1]
    assert last[["motion", "alpha", "K", "state"]].tolist() == ["immobile", 0, 0, 0]
    for name in ("alpha", "K", "dwell_frames", "occupancy"):
        assert result.states[name].tolist() == pytest.approx(usual.states[name], rel=0.05)


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        ({"states": [(1, 1), (1.5, 1)], "switching": 0.05}, {"k": 2}, "States overlap"),
        ({"length": 8, "n_tracks": 300}, {}, "Too few long tracks"),
        ({"switching": 0.0002}, {}, "Too few switches"),
        ({"states": [(0.02, 0.5)], "length": 5, "noise": 0.15}, {}, "can't be told from α"),
    ],
)
def test_what_the_intervals_already_hold_is_a_note(scenario, settings, words, refined):
    result = analyze(plain(simulate(**{"states": STATES} | scenario)), **settings)
    assert words in " ".join(result.notes) and not warned(result, words)
    assert words == "can't be told from α" or words not in " ".join(refined.notes)


@pytest.mark.parametrize(
    ("scenario", "settings", "words"),
    [
        ({}, {"k": 2}, "can't be told apart"),
        ({"exposure": 1, "n_tracks": 300}, {"exposure": 0}, "motion blur"),
    ],
)
def test_what_could_change_a_conclusion_is_a_warning(scenario, settings, words, refined):
    assert warned(analyze(plain(simulate([(1, 1)], **scenario)), **settings), words)
    assert not warned(refined, words)


def test_a_fit_that_stops_early_says_so(truth, monkeypatch):

    climb = final.optimise
    monkeypatch.setattr(final, "optimise", lambda *a, **k: climb(*a, **k, rounds=0))
    assert warned(analyze(plain(truth), k=2), "did not converge")


@pytest.mark.parametrize(
    "bad",
    [
        {"k": 0},
        {"k": 1.5},
        {"lambda_": 2},
        {"method": "x"},
        {"exposure": np.nan},
        {"windows": [5]},
        {"kk": 1},
    ],
)
def test_bad_settings_are_named(truth, bad):
    with pytest.raises(BiaddError, match=next(iter(bad)).rstrip("_")):
        analyze(plain(truth), **bad)


def test_experimental_tracks(real):
    result = analyze(real / "biadd/inputs/sample2_traces.csv")
    assert len(result.points) == 3982
    assert result.states["K"].iloc[-1] > 3 * result.states["K"].iloc[0]


def test_a_result_does_not_depend_on_what_was_asked_before(truth):
    used, fresh = (Pipeline(steps_of(truth), 1.0, NetworkChoice()) for _ in range(2))
    for k in ("auto", 4, 1):
        used.find_states(Settings(k=k), Acquisition(), silent)
    first, second = (one.find_states(Settings(k=3), Acquisition(), silent) for one in (used, fresh))
    assert (first.evidence, first.remarks) == (second.evidence, second.remarks)


def test_a_new_lambda_reuses_the_posterior_of_rescaled_states(truth, monkeypatch):
    states = Pipeline(steps_of(truth), 1.0, NetworkChoice()).find_states(
        Settings(k=2), Acquisition(), silent
    )
    doubled = Pipeline(steps_of(truth).scaled(2), 0.5, NetworkChoice())
    first, _ = doubled.segment(states.rescaled(2), Settings(), silent)
    monkeypatch.delattr(pipeline, "infer")
    second, _ = doubled.segment(replace(states, threshold=0.9).rescaled(2), Settings(), silent)
    assert len(second) < len(first)
