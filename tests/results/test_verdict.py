"""The verdict's three levels, and the advice that goes with them."""

import re

import numpy as np
import pytest
from helpers import STATES, plain

from napari_biadd import Settings, analyze, simulate
from napari_biadd.data import sample
from napari_biadd.results.advice import advice_of, is_answered
from napari_biadd.results.plots import curves, scatter
from napari_biadd.results.verdict import about_k, verdict_of


def advice_on_k(result):
    remedies = [r for text in result.warnings + result.notes for r in advice_of(text).remedies]
    return [int(remedy.value) for remedy in remedies if remedy.setting == "k"]


def test_the_verdict_gives_the_figures(refined):
    found, (slow, fast) = verdict_of(refined._overview), refined.states["occupancy"]
    assert re.match(rf"2 states: {slow:.0%} subdiffusive .* and {fast:.0%} Brownian", found.found)
    assert found.fit == "The fit holds." and refined.summary["verdict"] == "holds"
    assert not advice_on_k(refined)


@pytest.mark.parametrize(("k", "words"), [(1, "too few"), (3, "Use fewer"), (4, "Use fewer")])
def test_a_wrong_k_fails_with_one_piece_of_advice(truth, k, words):
    result = analyze(plain(truth), k=k)
    found = verdict_of(result._overview)
    assert found.level == "fails" and words in found.warnings[0] and advice_on_k(result) == [2]
    assert about_k(result._overview).startswith(f"k = 2 fits clearly better than {k}.")


def test_a_saved_model_whose_states_overlap_never_holds(truth, tmp_path):
    analyze(plain(truth), k=3).save(tmp_path / "s.biadd")
    result = analyze(plain(truth), model=tmp_path / "s.biadd")
    assert result.summary["verdict"] == "fails" and not advice_on_k(result)


def test_a_misfit_that_moves_no_figure_is_a_remark():
    """The fast steps are more alike than Gaussian ones, but keep their mean square."""
    points = simulate(STATES, n_tracks=150, length=60, switching=0.03)
    steps = points.groupby("traj_idx")[["x", "y"]].diff().fillna(0).to_numpy().copy()
    is_fast = (points.groupby("traj_idx")["state"].shift() == 1).to_numpy()
    lengths = np.hypot(*steps[is_fast].T)[:, None]
    steps[is_fast] *= lengths**-0.65 * np.sqrt(4 * 0.5 / np.mean(lengths**0.7))
    points[["x", "y"]] = steps.cumsum(axis=0) + np.random.default_rng(0).normal(0, 0.1, steps.shape)
    result = analyze(plain(points))
    assert result.summary["verdict"] == "usable" and result.summary["fit_check"]["passed"]
    assert "of its jumps" in result.notes[0] and "reproduce" not in "".join(result.warnings)
    assert result.states["K"].tolist() == pytest.approx([0.02, 0.5], rel=0.15)


def test_a_held_value_that_the_data_refute_fails_though_the_tracks_look_alike(truth):
    wrong, right = (analyze(plain(truth), k=2, hold=f"1:alpha={alpha}") for alpha in (0.7, 1))
    assert wrong.summary["verdict"] == "fails" and right.summary["verdict"] == "holds"
    assert "speak against" in "".join(wrong.warnings)


@pytest.mark.parametrize("held", ["1:K=0.25", "1:alpha=0.7", "0:alpha=1.5"])
def test_a_misfit_that_moves_a_figure_is_a_failure(truth, held):
    result = analyze(plain(truth), k=2, hold=held, noise=0.1)
    first = advice_of(verdict_of(result._overview).warnings[0])
    assert result.summary["verdict"] == "fails" and "doesn't reproduce" in first.finding
    assert first.remedies[0].plot


def test_a_filter_on_length_is_said_of_its_own_file(truth):
    options = {"switching": 0.03, "noise": 0.1, "frames": 3000, "field": 500, "n_tracks": 300}
    short, long = (plain(simulate(STATES, bleaching=rate, **options)) for rate in (0.2, 0.02))
    long = long[long.groupby("traj_idx")["frame"].transform("size") >= 50]
    (said,) = (text for text in analyze([short, long], k=2).warnings if "has under" in text)
    assert said.startswith("tracks 2: Hardly a track has under 5")


@pytest.mark.parametrize("with_video", [True, False])
def test_the_sample_needs_no_warning(with_video):
    result = analyze([sample.tracks_path(), *[sample.video_path()] * with_video])
    assert result.summary["verdict"] == "holds" and not result.warnings


def test_a_message_in_its_parts():
    text = 'cell1.csv: D is 0.5. See the plot "Drift", or say (--k 3) more (--pixel-size, --seed).'
    finding, rest, remedies = advice_of(text)
    assert (finding, rest) == ("cell1.csv: D is 0.5.", 'See the plot "Drift", or say more.')
    titles = ["Show the plot", "Try k = 3", "Enter pixel size", "Enter seed"]
    assert [remedy.title for remedy in remedies] == titles
    for_the_command = "z is 0.5 off. Use --columns z_scale=0.5. Or not. Name it with --columns."
    assert advice_of(for_the_command)[:2] == ("z is 0.5 off.", "Or not.")
    assert is_answered(text, Settings(pixel_size=1, seed=1))
    assert not is_answered(text, Settings(pixel_size=1))


def test_plots_are_in_the_units_that_they_name(refined, truth):
    calibrated = analyze(plain(truth), pixel_size=0.1, frame_interval=0.02)._overview
    for make, unit, shift in (
        (scatter.clusters, "K (px²/frame^α)", 1),
        (lambda overview: scatter.clusters(overview, as_D=True), "D (µm²/s)", 0.01 / 0.02),
        (lambda overview: next(curves.msd(overview)).panels[0], "µm²", 0.01),
    ):
        bare, scaled = make(refined._overview), make(calibrated)
        assert unit in scaled.y_label and "px" in bare.y_label
        bare, scaled = (next(m for m in plot.marks if m.label) for plot in (bare, scaled))
        assert scaled.y == pytest.approx(bare.y + np.log10(shift), abs=1e-4)
    jumps = next(curves.jumps(calibrated)).numbers.query("lag_frames == 1")
    assert np.trapezoid(jumps["model"], jumps["jump_um"]) == pytest.approx(1, abs=0.02)
    assert jumps["jump_um"].max() < 0.5
