"""Seeded checks against simulated truth, so that tuning can't erode accuracy."""

import numpy as np
import pandas as pd
import pytest
from helpers import STATES, plain
from scipy.signal import lfilter

from napari_biadd import analyze, metrics, simulate

NOISY = {"states": [(0.02, 0.7), (0.2, 1)], "switching": 0.02, "noise": 0.12}


@pytest.mark.parametrize(
    ("states", "least"),
    [([(0.1, 0.1), (0.1, 1)], 0.5), ([(0.1, 1), (0.1, 1.9)], 0.5), ([(1, 1), (32, 1)], 0.78)],
)
def test_the_papers_method(states, least):
    truth = simulate(states, n_tracks=400, seed=11)
    assert metrics.score(analyze(plain(truth), method="paper", k=2).points, truth).jsc > least


@pytest.mark.parametrize(
    ("scenario", "least"),
    [
        (NOISY, 0.82),
        (NOISY | {"missing": 0.15}, 0.79),
        (NOISY | {"states": [(0.05, 0.6), (0.5, 1)], "exposure": 1.0}, 0.81),
        (NOISY | {"dimensions": 3, "noise": (0.12, 0.12, 0.3)}, 0.83),
        ({"states": [(0.1, 0.1), (0.1, 1)], "switching": 0.01}, 0.72),
        ({"states": [(1, 1), (2, 1)], "switching": 0.01}, 0.44),
        ({"states": [(0.02, 0.4), (0.3, 1), (1, 1.5)], "switching": 0.02}, 0.77),
        ({"states": [(0.3, 0.7)]}, 1),
    ],
)
def test_refined_method_recovers_everything(scenario, least):
    truth = simulate(**scenario, n_tracks=300, seed=12)
    result = analyze(plain(truth), exposure=scenario.get("exposure", 0))
    K, alpha = np.transpose(scenario["states"])
    assert metrics.score(result.points, truth).jsc >= least
    assert result.states["alpha"].tolist() == pytest.approx(alpha, abs=0.1)
    assert result.states["K"].tolist() == pytest.approx(K, rel=0.2)
    if len(K) > 1:
        assert (1 / result.states["dwell_frames"]).tolist() == pytest.approx(
            [scenario["switching"]] * len(K), rel=0.25
        )
    if "noise" in scenario:
        found = [result.summary["noise"], result.summary["noise_z"] or result.summary["noise"]]
        assert found == pytest.approx(np.broadcast_to(scenario["noise"], 3)[1:], rel=0.15)


def test_probabilities_and_confidence_are_calibrated():
    truth = simulate([(1, 1), (3, 1)], n_tracks=400, switching=0.02, seed=2)
    result = analyze(plain(truth), k=2)
    points = result.points.assign(true=truth["state"])
    by_level = points.groupby(pd.cut(points["p_state_1"], 5))[["p_state_1", "true"]].mean()
    assert by_level["true"].tolist() == pytest.approx(by_level["p_state_1"].tolist(), abs=0.04)
    cuts = result.segments.dropna(subset="confidence")
    changes = truth[truth.groupby("traj_idx")["state"].diff().abs() == 1]
    near = (
        cuts.reset_index()
        .merge(changes, on=["traj_idx", "state"])
        .query("abs(frame - start_frame) <= 5")
    )
    assert cuts.index.isin(near["index"]).mean() == pytest.approx(
        cuts["confidence"].mean(), abs=0.05
    )


def test_spreads_and_segment_intervals():
    truth = simulate(STATES, n_tracks=200, spread=(0.15, 0.15), noise=0.05, seed=3)
    result = analyze(plain(truth), k=2)
    assert result.states["alpha_spread"].tolist() == pytest.approx([0.15] * 2, abs=0.05)
    assert result.states["log10_K_spread"].tolist() == pytest.approx([0.15] * 2, abs=0.04)
    long = result.segments.query("n_points > 30").eval("frame = (start_frame + end_frame) // 2")
    both = long.merge(truth, on=["traj_idx", "frame"], suffixes=("", "_true"))
    for name in ("alpha", "K"):
        assert both[f"{name}_true"].between(both[f"{name}_low"], both[f"{name}_high"]).mean() > 0.88


def test_trapped_and_directed_motion():
    result = analyze(plain(simulate([(0, 1), (1, 1.95)], switching=0.03, noise=0.12)))
    assert result.states["motion"].tolist() == ["immobile", "directed"]
    assert result.states.loc[0, ["alpha", "K"]].tolist() == [0, 0]
    assert result.summary["noise"] == pytest.approx(0.12, rel=0.05)


def test_confined_needs_a_boundary():
    free = plain(simulate([(0.2, 0.4)], n_tracks=60, noise=0.05))
    kicks = np.random.default_rng(0).normal(size=(2, 60, 200))
    in_well = free.copy()
    in_well[["x", "y"]] = lfilter([1], [1, -0.8], kicks).reshape(2, -1).T
    assert analyze(free).states["motion"].tolist() == ["subdiffusive"]
    assert analyze(in_well).states["motion"].tolist() == ["confined"]


def test_one_track_of_100_000_points():
    truth = simulate(STATES, n_tracks=1, length=100_000, noise=0.1)
    assert metrics.score(analyze(plain(truth)).points, truth).jsc > 0.88
    assert metrics.score(analyze(plain(truth), method="paper", k=2).points, truth).jsc > 0.6


@pytest.mark.parametrize(
    "scenario",
    [
        {"states": STATES, "switching": 1 / 12, "noise": 0.1},
        {"states": [(0.01, 0.4), (0.1, 0.8), (0.5, 1.2), (3, 1.5)], "switching": 0.03},
    ],
)
def test_brief_visits_and_weak_signals_are_found_and_lambda_still_removes_them(scenario):
    truth = simulate(**scenario, n_tracks=150, seed=21)
    found, strict = (
        analyze(plain(truth), k=len(scenario["states"]), **settings)
        for settings in ({}, {"lambda_": 0.6})
    )
    assert metrics.score(found.points, truth).jsc > 0.8
    assert len(strict.segments) < 0.85 * len(found.segments)


def test_more_odd_steps_than_switching_explains_are_not_visits():
    """A trapped molecule that hops to the next trap within one frame."""
    truth = simulate([(0, 1), (1, 1)], switching=0.02, n_tracks=100)
    rng = np.random.default_rng(0)
    hops = rng.normal(0, 1.4, (len(truth), 2)) * (rng.random((len(truth), 1)) < 0.02)
    truth[["x", "y"]] += hops.cumsum(axis=0) + rng.normal(0, 0.1, hops.shape)
    segments = analyze(plain(truth), k=2).segments
    assert segments["n_points"].min() == 3


@pytest.mark.parametrize(("ticks", "choice"), [(6, "with"), (1, "without")])
def test_dwell_times_hold_over_pauses_and_for_switches_at_any_moment(ticks, choice):
    """Ten frames on and ten off. The molecules may switch at each of so many ticks of a frame."""
    leave, enter = 1 / 10 / ticks, 1 / 20 / ticks
    points = simulate(
        [(0.002 / ticks, 1), (1 / ticks, 1)],
        switching=[[1 - leave, leave], [enter, 1 - enter]],
        n_tracks=800,
        length=100 * ticks,
        noise=0.1,
    )
    points = plain(points).query("frame % @ticks == 0").assign(frame=lambda p: p["frame"] // ticks)
    result = analyze(points.query("frame % 20 < 10"), k=2, kinds="power-law", exposure=0)
    assert result.states["dwell_frames"].tolist() == pytest.approx([10, 20], rel=0.07)
    decisions = result.summary["decisions"]
    assert f"{choice} switches within frames" in [one["choice"] for one in decisions]
