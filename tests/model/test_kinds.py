"""Walls and runs: their MSDs against closed forms, and the kernels against dense algebra."""

from dataclasses import replace

import numpy as np
import pytest
from helpers import steps_of
from scipy.special import logsumexp

from napari_biadd import simulate
from napari_biadd.data.kinds import Kind
from napari_biadd.model import parameters as table
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.camera import Camera
from napari_biadd.model.laws import LAWS
from napari_biadd.model.laws.confined import LOG_RADIUS, walled_shape
from napari_biadd.model.laws.directed import HEADING as HEADING_SHARE
from napari_biadd.model.laws.directed import LOG_SPEED, running_shape
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.line import LOG_SIDEWAYS
from napari_biadd.model.laws.rod import LOG_ELONGATION
from napari_biadd.model.likelihood import evaluate
from napari_biadd.model.states import StateModel

LAGS = np.arange(1, 9)
K, NOISE, RADIUS, STRETCH, SPEED, HEADING = 0.3, 0.02, 1.2, 2.5, 0.9, 0.8
SIDEWAYS = 0.05


def model_of(*kinds):
    k = len(kinds)
    return StateModel(
        values={
            LOG_K: np.log(K) - np.arange(k)[::-1],
            table.NOISE: [NOISE],
            LOG_RADIUS: np.log(RADIUS),
            LOG_ELONGATION: np.log(STRETCH),
            LOG_SPEED: np.log(SPEED),
            HEADING_SHARE: [HEADING * (kind == Kind.DIRECTED) for kind in kinds],
            LOG_SIDEWAYS: np.log(SIDEWAYS),
            table.RATES: np.log(0.1),
        },
        kinds=np.array(kinds),
        nodes=np.array([[1, 1, LAWS[kind].directions] for kind in kinds]),
        dimensions=2,
        scale=1.0,
    )


def test_walls_start_free_and_end_at_the_squared_radius():
    assert walled_shape(LAGS, np.array(1e9), 0.0) == pytest.approx(LAGS, rel=1e-3)
    assert walled_shape(LAGS, np.array(1e7), 1.0) == pytest.approx(LAGS - 1 / 3, rel=1e-3)
    plateau = 4 * K * walled_shape(np.array([500]), np.array(RADIUS**2 / K), 0.0)
    assert plateau == pytest.approx(RADIUS**2)


@pytest.mark.parametrize("exposure", [0.0, 1.0])
def test_the_series_equals_molecules_that_bounce_in_a_disc(exposure):
    points = simulate([(K, 1)], n_tracks=500, length=60, walls=RADIUS, exposure=exposure)
    paths = points[["x", "y"]].to_numpy().reshape(500, 60, 2)
    msd = [np.square(paths[:, lag:] - paths[:, :-lag]).sum(axis=2).mean() for lag in LAGS]
    expected = 4 * K * walled_shape(LAGS, np.array(RADIUS**2 / K), exposure)
    assert msd == pytest.approx(expected, rel=0.04)


def test_a_run_adds_its_squared_length_to_diffusion():
    points = simulate([(K, 1)], n_tracks=4000, length=9, speeds=[SPEED], exposure=1.0)
    paths = points[["x", "y"]].to_numpy().reshape(-1, 9, 2)
    msd = np.square(paths[:, 1:] - paths[:, :1]).sum(axis=2).mean(axis=0)
    amplitude = K + SPEED**2 / 4
    expected = 4 * amplitude * running_shape(LAGS, np.array(1 - K / amplitude), 1.0)
    assert expected == pytest.approx(4 * K * (LAGS - 1 / 3) + (SPEED * LAGS) ** 2)
    assert msd == pytest.approx(expected, rel=0.03)


def along_one_axis(steps, half_msd, lags):
    covariance = -np.diff(np.diff((half_msd + NOISE) * (lags > 0), axis=0), axis=1)
    return -(np.linalg.slogdet(covariance)[1] + steps @ np.linalg.solve(covariance, steps)) / 2


def in_a_rod(delta, span, lags, angle):
    turned = (delta @ [1, 1j]) * np.exp(-1j * angle)
    total = 0.0
    for steps, radius in ((turned.real, RADIUS * STRETCH), (turned.imag, RADIUS)):
        shape = walled_shape(lags.ravel(), np.array(radius**2 / K), 0.0).reshape(lags.shape)
        total += along_one_axis(steps, K * shape, lags)
    return total


def on_a_line(delta, span, lags, angle):
    turned = (delta @ [1, 1j]) * np.exp(-1j * angle)
    both = (turned.real, K), (turned.imag, SIDEWAYS * K)
    return sum(along_one_axis(steps, own * lags, lags) for steps, own in both)


def on_a_run(delta, span, lags, angle):
    rest = delta - np.outer(span, [np.cos(angle), np.sin(angle)]) * SPEED * HEADING
    half_msd = K * lags + (1 - HEADING**2) * (SPEED * lags) ** 2 / 4
    return sum(along_one_axis(steps, half_msd, lags) for steps in rest.T)


@pytest.mark.parametrize(
    ("kind", "dense", "angles"),
    [
        (Kind.ROD, in_a_rod, np.arange(8) * np.pi / 8),
        (Kind.LINE, on_a_line, np.arange(8) * np.pi / 8),
        (Kind.DIRECTED, on_a_run, np.arange(12) * np.pi / 6),
    ],
)
def test_the_kernel_sums_over_directions(kind, dense, angles):
    points = simulate([(K, 1)], n_tracks=5, length=[2, 4, 7, 9, 12], speeds=[0.5], missing=0.2)
    expected = 0.0
    for _, own in points.groupby("traj_idx"):
        frames, delta = own["frame"].to_numpy(), np.diff(own[["x", "y"]], axis=0)
        data = delta, np.diff(frames), np.abs(frames[:, None] - frames)
        expected += logsumexp([dense(*data, angle) for angle in angles]) - np.log(len(angles))
    found = evaluate(model_of(kind), whole_tracks(steps_of(points))).log_likelihood
    assert found == pytest.approx(expected, abs=0.02)


@pytest.mark.parametrize("kind", [Kind.CONFINED, Kind.ROD, Kind.LINE, Kind.DIRECTED])
def test_gradient_equals_finite_differences(kind):
    options = {"n_tracks": 40, "length": 30, "switching": 0.1, "noise": 0.1, "missing": 0.1}
    points = simulate([(0.1, 1), (K, 1)], walls=(3, 9), speeds=[0, 0.4], **options)
    model = (
        model_of(Kind.POWER_LAW, kind)
        .with_values({table.EXPOSURE: 0.5})
        .with_camera(fits_exposure=True)
    )
    batches, sizes = (
        whole_tracks(steps_of(points)),
        model.per_entry(lambda p: 2e-4 if p is table.NOISE else 0.005),
    )
    expected = []
    for nudge, size in zip(np.diag(sizes), sizes, strict=True):
        up, down = (evaluate(model.with_vector(model.vector + s * nudge), batches) for s in (1, -1))
        expected.append((up.log_likelihood - down.log_likelihood) / (2 * size))
    found = evaluate(model, batches).gradients.sum(axis=0)
    assert found == pytest.approx(expected, rel=0.02, abs=0.5)


@pytest.mark.parametrize("kind", [kind for kind in Kind if kind != Kind.IMMOBILE])
def test_a_laws_start_has_the_link_and_the_amplitude_that_it_was_made_for(kind):
    law = LAWS[kind]
    values = law.values_at(law.trial_links, law.trial_links * 0 - 0.7, 2)
    axes = law.axes(values, values[LOG_K], 2)
    assert set(values) == {LOG_K, *law.parameters}
    assert axes.link + axes.across == pytest.approx(law.trial_links)
    assert axes.log_amplitude == pytest.approx(-0.7)


def test_a_track_without_y_has_the_likelihood_of_one_axis():
    points = simulate([(K, 1)], n_tracks=5, length=[2, 4, 7, 9, 12], dimensions=1, missing=0.2)
    expected = 0.0
    for _, own in points.groupby("traj_idx"):
        lags = np.abs(np.subtract.outer(*[own["frame"].to_numpy()] * 2))
        expected += along_one_axis(np.diff(own["x"]), K * lags, lags)
    model = replace(model_of(Kind.POWER_LAW), dimensions=1)
    assert evaluate(model, whole_tracks(steps_of(points))).log_likelihood == pytest.approx(
        expected, abs=0.02
    )


def test_a_steered_beams_error_equals_one_that_relaxes():
    points = simulate([(0, 1)], n_tracks=300, length=100, noise=1.0, error_lag=1.5)
    paths = points[["x", "y"]].to_numpy().reshape(300, 100, 2)
    half_msd = [np.square(paths[:, lag:] - paths[:, :-lag]).mean() / 2 for lag in LAGS]
    expected = Camera(is_steered=True).error_shape(LAGS, np.log(np.array(1.5)))
    assert half_msd == pytest.approx(expected, rel=0.03)


def test_the_afterglow_equals_images_that_keep_some_of_their_light():
    points = simulate([(K, 1)], n_tracks=600, length=60, exposure=1.0, afterglow=0.3)
    paths = points[["x", "y"]].to_numpy().reshape(600, 60, 2)[:, 10:]
    msd = [np.square(paths[:, lag:] - paths[:, :-lag]).sum(axis=2).mean() for lag in LAGS]
    expected = 4 * model_of(Kind.POWER_LAW).with_values({table.EXPOSURE: 1.6}).half_msd(*LAGS)[:, 0]
    assert msd == pytest.approx(expected, rel=0.04) and expected[0] < 0.7 * 4 * K * 2 / 3
