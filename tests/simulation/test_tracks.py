import numpy as np
import pandas as pd
import pytest

from napari_biadd import BiaddError, metrics, simulate
from napari_biadd.model.laws.confined import well_shape
from napari_biadd.model.laws.power_law import fractional_shape


def msd(points, lag):
    moved = points.groupby("traj_idx")[["x", "y"]].diff(lag).dropna()
    return np.square(moved).sum(axis=1).mean()


@pytest.mark.parametrize("alpha", [0.1, 0.6, 1.0, 1.9])
def test_msd_is_the_power_law(alpha):
    points = simulate([(0.3, alpha)], n_tracks=4000, length=33)
    for lag in (1, 4, 32):
        assert msd(points, lag) == pytest.approx(4 * 0.3 * lag**alpha, rel=0.05)


@pytest.mark.parametrize(("alpha", "exposure"), [(0.6, 1.0), (1.0, 0.5), (1.5, 1.0)])
def test_blur_and_noise_follow_the_closed_form(alpha, exposure):
    points = simulate([(1, alpha)], n_tracks=1500, length=20, exposure=exposure, noise=0.3)
    shape = fractional_shape(np.array([1, 3]), np.array([alpha]), exposure)[0]
    assert [msd(points, 1), msd(points, 3)] == pytest.approx(4 * (shape + 0.09), rel=0.04)


def test_blurred_brownian_motion_loses_a_third_of_the_exposure():
    lags = np.array([0, 1, 7, 10_000])
    for exposure in (1e-3, 0.4, 1):
        expected = np.where(lags, lags - exposure / 3, 0)
        assert fractional_shape(lags, np.ones(1), exposure)[0] == pytest.approx(expected)
        assert well_shape(lags[:3], np.array([1e4]), exposure)[0] == pytest.approx(
            expected[:3], rel=1e-3
        )


def test_a_point_carries_the_state_of_the_step_that_leaves_it():
    points = simulate([(0, 1), (1, 1)], n_tracks=300, switching=[[0.9, 0.1], [0.05, 0.95]])
    leaving = points.groupby("traj_idx")["x"].diff(-1).dropna()
    assert ((leaving.abs() < 1e-9) == (points["state"][leaving.index] == 0)).all()
    assert (points["state"] == 0).mean() == pytest.approx(1 / 3, abs=0.02)


def test_seed_and_gaps():
    first, second = (simulate([(1, 1)], missing=0.2, seed=3) for _ in range(2))
    pd.testing.assert_frame_equal(first, second)
    assert len(first) / 20_000 == pytest.approx(0.8, abs=0.015)
    with pytest.raises(BiaddError, match="α < 2"):
        simulate([(1, 2)])


def test_metrics_by_hand():
    assert metrics.jsc([10, 50, 90], [19, 60]) == 1 / 4  # 9 frames off is a hit, 10 is not.
    assert metrics.jsc([], []) == 1
    assert metrics.rmse([1, 2], [4, 6]) == pytest.approx(np.sqrt(12.5))
    assert metrics.male([10, 1], [1, 100]) == 1.5
    assert metrics.msle([np.e - 1], [0]) == pytest.approx(1)
    truth = pd.DataFrame({"traj_idx": np.repeat([0, 1], 40), "frame": np.tile(range(40), 2)})
    truth = truth.assign(segment=np.repeat([0, 1, 0], [20, 20, 40]), alpha=1.0, K=1.0)
    scores = metrics.score(
        truth.assign(segment=np.repeat([0, 1, 0, 1], [23, 17, 30, 10]), alpha=1.25), truth
    )
    assert (scores.jsc, scores.rmse, scores.mae_alpha, scores.msle_K) == (0.5, 3, 0.25, 0)
