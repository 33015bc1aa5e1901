"""Each curve against a closed form, a plain slow version, or a simulation that isn't the model."""

from dataclasses import replace

import cells
import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import STATES, plain, steps_of

from napari_biadd import analyze, read_tracks, simulate
from napari_biadd.analysis.curves import spectrum
from napari_biadd.analysis.curves.jumps import jumps_of
from napari_biadd.analysis.curves.stretches import stretches_of
from napari_biadd.analysis.curves.turns import Choice, turns_of
from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.segmentation import Segmenter
from napari_biadd.data.settings import Settings
from napari_biadd.results.curves import angles, shapes
from napari_biadd.results.curves.groups import Group
from napari_biadd.results.shown import Shown

D, NOISE = 0.02, 0.1
"""Of Brownian tracks, in µm and frames."""


def fold_of(correlation):
    """Backward over onward turns, for Gaussian steps with this correlation."""

    def density(angle):
        b = correlation * np.cos(angle)
        return 1 / (1 - b**2) + b * (np.pi / 2 + np.arcsin(b)) / (1 - b**2) ** 1.5

    back, on = (scipy.integrate.quad(density, a, a + np.pi / 6)[0] for a in (5 * np.pi / 6, 0))
    return back / on


def table(result, make):
    return make(result._overview.curves(), Shown(result._overview.model.calibration)).rows


@pytest.fixture(scope="module")
def brownian():
    points = plain(simulate([(D, 1)], n_tracks=700, length=30, noise=NOISE, seed=4))
    return analyze(
        points, k=1, length_unit="um", frame_interval=0.02, exposure=0, kinds="power-law"
    )


def test_jumps_are_rayleigh_s_and_the_msd_is_a_line(brownian):
    jumps, msd = table(brownian, shapes.jumps), table(brownian, shapes.msd)
    square = 4 * (D * jumps["lag_frames"] + NOISE**2)
    density = 2 * jumps["jump_um"] / square * np.exp(-(jumps["jump_um"] ** 2) / square)
    assert set(jumps["lag_frames"]) == {1, 2, 3, 5} and msd["lag_s"].iloc[-1] == 0.2
    for side in ("density", "model"):
        assert np.abs(jumps[side] - density).mean() < 0.05 * density.mean()
    for side in ("msd_um2", "model"):
        assert msd[side].tolist() == pytest.approx(4 * (D * msd["lag_frames"] + NOISE**2), rel=0.06)
    assert msd["low"].isna().all()  # One cell gives no band.


def test_noise_turns_brownian_steps_back_by_as_much_as_is_said(brownian):
    rows = brownian.angles.query("min_step_um == 0").set_index("lag_frames")
    for lag, row in rows.iterrows():
        truth = fold_of(-(NOISE**2) / (2 * (D * lag + NOISE**2)))
        assert [row["fold"], row["fold_brownian"]] == pytest.approx([truth] * 2, rel=0.1)
        assert row["fold_brownian_low"] < row["fold_high"] < 1.1 * row["fold"]
        assert row["fold_brownian_high"] > row["fold_low"]
    assert rows.loc[1, "fold"] > 1.5 and rows.loc[1, "n_angles"] == 700 * 28
    assert set(brownian.angles["min_step_um"]) == {0, 0.1, 0.2}
    shares = angles.histogram(brownian._overview.curves())["share"].to_numpy()
    assert shares[-2:].sum() / shares[:2].sum() == pytest.approx(rows.loc[1, "fold"])


def test_subdiffusion_turns_back_more_than_noise_explains(refined):
    slow_state, fast_state = refined.angles.query("lag_frames == 5").to_dict("records")
    assert slow_state["fold_low"] > slow_state["fold_brownian_high"]
    assert fast_state["fold_low"] < fast_state["fold_brownian_high"]
    assert set(refined.angles["min_step_um"]) == {0}  # No length is known in µm.


def test_turns_equal_a_plain_count(truth):
    points = truth.sample(frac=0.9, random_state=0).sort_index().query("traj_idx < 12")
    chosen = [Choice(1), Choice(2, least=0.5), Choice(1, between=(0.3, 0.9))]
    found = turns_of(jumps_of(steps_of(points)), points["state"].to_numpy(), 2, chosen).counts
    expected = np.zeros(found.shape)
    for _, track in points.groupby("traj_idx"):
        at = dict(zip(track["frame"], track["x"] + 1j * track["y"], strict=True))
        state = dict(zip(track["frame"], track["state"], strict=True))
        for place, (lag, least, (low, high)) in enumerate(chosen):
            for t in (t for t in at if t + lag in at and t + 2 * lag in at):
                a, b = at[t + lag] - at[t], at[t + 2 * lag] - at[t + lag]
                states = {state[u] for u in range(t, t + 2 * lag) if u in state}
                if len(states) == 1 and min(abs(a), abs(b)) >= least:
                    sector = int(np.degrees(abs(np.angle(b / a))) // 15)
                    expected[state[t], place, sector] += low <= (abs(a) + abs(b)) / 2 < high
    assert (found == expected).all() and expected.sum(axis=2).min() > 10


def test_visits_last_as_a_markov_chain_s_do(refined):
    rows = table(refined, shapes.visits).set_index(["time_frames", "state"])
    for side in ("survival", "model"):
        assert rows.loc[40, side].tolist() == pytest.approx([0.98**39] * 2, abs=0.13)


def test_the_paper_s_method_gives_curves_but_no_brownian_ratio(truth):
    result = analyze(plain(truth), method="paper", k=2)
    assert result.angles["fold"].notna().all() and result.angles["fold_brownian"].isna().all()
    fast = table(result, shapes.msd).query("state == 1")
    assert fast["model"].tolist() == pytest.approx(4 * STATES[1][0] * fast["lag_frames"], rel=0.3)


def test_a_band_is_student_s_over_the_units():
    values = np.random.default_rng(0).normal(size=(6, 2))
    values[2:, 1] = np.nan
    mean, width, n = Group("", None, [], np.array([0, 0, 0, 1, 2, 2])).band(list(values))
    units = [values[:3, 0].mean(), values[3, 0], values[4:, 0].mean()]
    interval = scipy.stats.ttest_1samp(units, 0).confidence_interval()
    assert [mean[0] - width[0], mean[0] + width[0]] == pytest.approx(interval)
    assert np.isnan(mean[1]) and n.tolist() == [3, 1]


def test_the_likelihood_of_a_stretch_equals_dense_algebra():
    delta, mobility, noise, exposure = (
        np.random.default_rng(1).normal(size=(3, 5, 2)),
        0.7,
        0.2,
        0.6,
    )
    found = spectrum.log_likelihoods(delta, np.array([mobility]), np.array([noise]), exposure)
    beside = mobility * exposure / 3 - noise
    covariance = scipy.linalg.toeplitz([2 * mobility - 2 * beside, beside, 0, 0, 0])
    normal = scipy.stats.multivariate_normal(cov=covariance)
    expected = normal.logpdf(delta.swapaxes(1, 2)).sum(axis=1) + 5 * np.log(2 * np.pi)
    assert found[:, 0, 0] == pytest.approx(expected)


def test_stretches_end_at_switches_gaps_and_wrong_links():
    sizes = np.r_[[1] * 6, 30, [1] * 9, [9] * 22]
    points = pd.DataFrame(
        {"traj_idx": 0, "frame": np.r_[:30, 31:40], "x": np.r_[0, sizes.cumsum()]}
    )
    found = stretches_of(steps_of(points.assign(y=0.0)))
    assert found.length.tolist() == [6, 1, 9, 6, 7, 8]
    assert np.flatnonzero(found.opens).tolist() == [0, 5] and found.closes.nonzero()[0] == 4


FIXED = {"states": ((1e-9, 1),), "occupancy": (1.0,), "molecules": 1500}


@pytest.mark.parametrize(
    ("changes", "shortest"), [({}, None), (FIXED, None), ({"molecules": 12_000}, 7)]
)
def test_the_spectrum_of_a_nucleus(changes, shortest):
    cell = replace(cells.Cell(molecules=4000), **changes)
    segmenter = Segmenter(read_tracks(plain(cells.observe(cell, 3))))
    steps = segmenter.pipeline(Settings(min_points=shortest), Edits()).steps.for_fitting()
    grid, optics = np.logspace(-2.5, 1.5, 41), spectrum.Optics(cell.exposure, depths=(0.4, np.inf))
    shares = spectrum.spectrum_of(steps, grid * cell.interval, optics)
    assert shares[grid < 0.3].sum() == pytest.approx(cell.occupancy[0], abs=0.04)
    if len(cell.D) > 1:
        mobile = np.average(np.log(grid[grid > 0.3]), weights=shares[grid > 0.3])
        assert np.exp(mobile) == pytest.approx(cell.D[1], rel=0.15)


def test_the_spectrum_is_corrected_for_loss_from_focus():
    options = {"switching": 1e-6, "noise": 0.03, "focal_depth": 0.7, "seed": 2}
    points = simulate([(1e-4, 1), (0.06, 1)], n_tracks=12_000, length=12, **options)
    steps = Segmenter(read_tracks(plain(points))).pipeline(Settings(), Edits()).steps
    grid = np.logspace(-5, -0.5, 46)
    corrected, seen = (
        spectrum.spectrum_of(steps, grid, spectrum.Optics(counts_losses=wanted))[grid < 3e-3].sum()
        for wanted in (True, False)
    )
    assert corrected == pytest.approx(0.5, abs=0.05) and seen > 0.65


def test_the_spectrum_needs_no_k_and_some_tracks(truth):
    """Unless the exposure is left to the states' fit."""
    one, two = (table(analyze(plain(truth), k=k, exposure=0), shapes.spectrum) for k in (1, 2))
    pd.testing.assert_frame_equal(one, two)
    assert two["cumulative"].iloc[-1] == pytest.approx(1)
    few = steps_of(plain(truth).query("traj_idx < 5 and frame < 20"))
    assert np.isnan(spectrum.spectrum_of(few, np.ones(3), spectrum.Optics())).all()
