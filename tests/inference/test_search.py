"""Auto on experiments from a simulator that shares nothing with the model but its physics."""

import numpy as np
import pandas as pd
import pytest
from helpers import STATES, plain

from napari_biadd import analyze, simulate
from napari_biadd.cli import main
from napari_biadd.results.plots.evidence import evidence
from napari_biadd.results.verdict import about_k, verdict_of

TICKS = 10
"""In a frame. A molecule may switch at each, and the camera averages over some."""


def filmed(K, exchange, exposure, seed, n_tracks=900, frames=40, noise=1.0):
    """Brownian states of equal shares. `exchange` is the rate per frame of drawing one anew."""
    rng, shape = np.random.default_rng(seed), (n_tracks, frames * TICKS)
    visit = np.cumsum(rng.random(shape) < exchange / TICKS, axis=1)
    state = np.take_along_axis(rng.integers(len(K), size=shape), visit, axis=1)
    steps = np.sqrt(2 * np.array(K)[state] / TICKS)[..., None] * rng.normal(size=(*shape, 2))
    lit = max(round(exposure * TICKS), 1)
    seen = steps.cumsum(axis=1).reshape(-1, TICKS, 2)[:, :lit].mean(axis=1)
    x, y = (seen + rng.normal(0, noise, seen.shape)).T
    track, frame = np.divmod(np.arange(len(x)), frames)
    return pd.DataFrame({"traj_idx": track, "frame": frame, "x": x, "y": y})


@pytest.mark.parametrize(
    ("K", "exchange", "exposure"),
    [
        ([3, 12, 50], 0.2, 1.0),
        ([3, 12, 48, 190], 0.05, 0.5),
        ([2, 8, 32, 128, 512], 0.04, 1.0),
        ([0, 60], 1.8, 0),
    ],
)
def test_auto_finds_the_states_and_the_exposure_that_nobody_told_it(K, exchange, exposure):
    result = analyze(filmed(K, exchange, exposure, seed=11))
    states, k = result.states, len(K)
    assert len(states) == k and result.summary["verdict"] == "holds"
    assert states["K"].tolist() == pytest.approx(K, rel=0.2)
    assert states["occupancy"].tolist() == pytest.approx([1 / k] * k, abs=0.05)
    assert states["dwell_frames"].tolist() == pytest.approx([k / (k - 1) / exchange] * k, rel=0.3)
    lit = result.summary["corrections"]["exposure"]
    assert lit["low"] - 0.05 <= exposure <= lit["high"] + 0.05


def test_the_rates_are_those_of_the_molecules_however_often_they_switch():
    result = analyze(filmed([0, 60], 1.2, 0, seed=12), k=2, exposure=0, frame_interval=0.01)
    assert result.transitions["rate_per_s"].dropna().tolist() == pytest.approx([60, 60], rel=0.12)


@pytest.mark.parametrize("k", ["auto", 1, 4])
def test_the_highest_bar_is_the_k_that_the_sentence_names(truth, k):
    overview = analyze(plain(truth), k=k)._overview
    heights = [np.max(mark.y) for mark in evidence(overview).marks]
    assert len(heights) == 6 and np.argmax(heights) + 1 == 2
    assert about_k(overview).startswith("Of 1 to 6 states, 2 fit" if k == "auto" else "k = 2 fits")


def test_a_k_that_is_nearly_as_good_is_named_and_covered():
    """The two slow states are real, but so near that the floor could fall on either side."""
    states = [(0.02, 1), (0.038, 1), (1, 1)]
    points = plain(simulate(states, switching=0.03, n_tracks=250, length=60, noise=0.1, seed=1))
    two, three = (analyze(points, k=k) for k in (2, 3))
    auto, other = (two, three) if "2 fit best" in about_k(two._overview) else (three, two)
    assert "nearly as good" in about_k(auto._overview) and other.summary["verdict"] == "usable"
    assert any("hold under either" in note for note in auto.notes)
    bound = three.states["occupancy"][:2].sum()
    assert two.states["occupancy_low"][0] <= bound <= two.states["occupancy_high"][0]
    assert three.states["occupancy_high"][:2].max() >= two.states["occupancy"][0] - 0.03


def test_twelve_tracks_are_too_few_to_tell():
    result = analyze(plain(simulate(STATES, n_tracks=12, length=80, noise=0.1, switching=0.03)))
    assert result.summary["verdict"] == "too few to tell"
    assert "too few to tell" in verdict_of(result._overview).fit


def test_a_saved_model_fails_on_tracks_with_a_further_state(tmp_path):
    analyze(filmed([3, 60], 0.03, 0, seed=13, n_tracks=300), exposure=0).save(tmp_path / "s.biadd")
    same, richer = (
        analyze(filmed(K, 0.03, 0, seed=14, n_tracks=300), model=tmp_path / "s.biadd")
        for K in ([3, 60], [3, 14, 60])
    )
    assert (same.summary["verdict"], richer.summary["verdict"]) == ("holds", "fails")


def test_a_small_condition_cannot_hide_behind_a_large_one(tmp_path):
    """The control's third state is too small a part of the pooled tracks to show there."""
    cells = {"protein": ([3, 60], 1500), "control": ([0, 8, 60], 60)}
    for seed, (name, (K, n_tracks)) in enumerate(cells.items()):
        filmed(K, 0.03, 0, seed, n_tracks).to_csv(tmp_path / f"{name}.csv", index=False)
    sheet = pd.DataFrame({"file": [f"{name}.csv" for name in cells], "condition": list(cells)})
    sheet.to_csv(tmp_path / "sheet.csv", index=False)
    words = ["--k", "2", "--exposure", "0", "--figures", "none", "--save", tmp_path / "s.biadd"]
    run = ["run", tmp_path / "sheet.csv", "-o", tmp_path / "out", *words]
    assert main([*map(str, run)]) == 0
    assert main(["run", str(tmp_path / "s.biadd"), "-o", str(tmp_path / "again")]) == 0
    for folder in ("out", "again"):
        summary = pd.read_json(tmp_path / folder / "summary.json", typ="series")
        assert summary["verdict"] == "fails"
        assert [text.split(",")[0] for text in summary["fit_check"]["failures"]] == ["in control"]


def test_a_very_broad_population_is_one_state_and_not_an_uneven_noise():
    """Narrow states can only cover its slowest and most subdiffusive tracks with their noise."""
    points = simulate([(2, 1)], spread=(0.8, 0.6), n_tracks=100, length=150, noise=0.12, seed=5)
    result = analyze(plain(points))
    assert len(result.states) == 1
    assert result.summary["noise"] == pytest.approx(0.12, rel=0.25)


def test_runs_between_traps_are_two_states():
    """A split of one nearly ballistic state can't find the traps, but a merge from above does."""
    states = [(0, 1), (1, 1.9)]
    points = simulate(states, switching=0.12, spread=(0.1, 0.05), noise=0.12, length=150, seed=6)
    found = analyze(plain(points)).states
    assert len(found) == 2 and found["motion"][0] == "immobile"
    assert found["alpha"][1] == pytest.approx(1.9, abs=0.06)


@pytest.mark.parametrize(("shortest", "expected"), [(1, 1), (4, 3)])
def test_visits_are_reported_as_brief_as_they_really_come(shortest, expected):
    rng, (n_tracks, frames) = np.random.default_rng(7), (100, 100)
    lengths = shortest - 1 + rng.geometric(1 / (9 - shortest), n_tracks * frames)
    state = np.repeat(np.arange(len(lengths)) % 2, lengths)[: n_tracks * frames]
    steps = np.array([0.1, 1.5])[state, None] * rng.normal(size=(len(state), 2))
    x, y = steps.cumsum(axis=0).T
    track, frame = np.divmod(np.arange(len(x)), frames)
    result = analyze(pd.DataFrame({"traj_idx": track, "frame": frame, "x": x, "y": y}), k=2)
    inner = result.segments.query("start_frame > 0 and end_frame < @frames - 1")
    assert inner["n_points"].min() == expected
