"""Switches within a frame, against the exact form for Brownian states and a fine simulation."""

from dataclasses import replace

import numpy as np
import pytest
import scipy

from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import optimise
from napari_biadd.model import parameters as table
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.camera import Camera
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.likelihood import evaluate
from napari_biadd.model.states import StateModel
from napari_biadd.model.switching import transitions_of


def brownian(K, rates, noise, exposure=0.0):
    return StateModel(
        values={
            LOG_K: np.log(K),
            table.RATES: np.log(np.add(rates, np.eye(len(K)))),
            table.NOISE: noise**2,
            table.EXPOSURE: exposure,
        },
        kinds=np.zeros(len(K), int),
        dimensions=2,
        scale=1.0,
        camera=Camera(mixed_steps=True),
    )


def generator(rates):
    return np.subtract(rates, np.diag(np.sum(rates, axis=1)))


def exact_density(model, lengths, frames):
    """2π times that of one step: the Hankel transform of exp((Q − q²·diag K)·t)·exp(−q²·σ²)."""
    q = np.linspace(0, 6 / np.sqrt(model.noise), 3000)
    matrices = (generator(model.rates) - q[:, None, None] ** 2 * np.diag(model.K)) * frames
    transform = model.initial @ scipy.linalg.expm(matrices) @ np.ones(model.k)
    waves = scipy.special.j0(np.outer(lengths, q))
    return scipy.integrate.simpson(waves * transform * np.exp(-(q**2) * model.noise) * q, x=q)


def our_density(model, length, frames):
    positions = np.array([[0, 0], [length, 0]])
    steps = Steps.from_points(np.array([0, 2]), np.array([0, frames]), positions)
    return np.exp(evaluate(model, whole_tracks(steps)).log_likelihood)


@pytest.mark.parametrize(
    ("K", "rates", "frames"),
    [
        ([1e-6, 0.6], [[0, 1.0], [0.8, 0]], 1),
        ([0.03, 0.3], [[0, 0.1], [0.5, 0]], 1),
        ([0.03, 0.3], [[0, 0.1], [0.2, 0]], 3),
        ([0.002, 0.05, 0.4], [[0, 0.1, 0.05], [0.1, 0, 0.1], [0.02, 0.2, 0]], 1),
    ],
)
def test_a_step_has_the_exact_density(K, rates, frames):
    """Their divergence is under a twentieth of what switching only between steps would cost."""
    model, lengths = brownian(K, rates, noise=0.1), np.linspace(0.01, 2.4, 100) ** 2 * frames**0.5
    exact = exact_density(model, lengths, frames)

    def divergence(model):
        ours = np.array([our_density(model, length, frames) for length in lengths])
        return np.trapezoid(lengths * (exact * np.log(exact / ours) - exact + ours), lengths)

    assert divergence(model) < min(1e-3, divergence(model.with_camera(mixed_steps=False)) / 20)


def test_the_transitions_are_the_exponential_of_the_generator():
    rates = np.array([[0, 1.5, 0.01], [0.2, 0, 1e-5], [0.7, 0.3, 0]])
    assert transitions_of(rates, True) == pytest.approx(scipy.linalg.expm(generator(rates)), 1e-6)


def finely_simulated(model, tracks, frames, seed, parts=20):
    """Steps of molecules that may switch in each twentieth of a frame."""
    rng = np.random.default_rng(seed)
    onward = scipy.linalg.expm(generator(model.rates) / parts).cumsum(axis=1)[:, :-1]
    states = [rng.choice(model.k, tracks, p=model.initial)]
    for _ in range(frames * parts - 1):
        states.append((rng.random((tracks, 1)) > onward[states[-1]]).sum(axis=1))
    size = np.sqrt(2 * model.K / parts)[np.transpose(states)][..., None]
    paths = (size * rng.normal(size=(tracks, frames * parts, 2))).cumsum(axis=1)
    lit = max(round(model.exposure * parts), 1)
    seen = paths.reshape(tracks * frames, parts, 2)[:, :lit].mean(axis=1)
    seen += rng.normal(0, np.sqrt(model.noise), seen.shape)
    frame = np.tile(np.arange(frames), tracks)
    return Steps.from_points(np.arange(tracks + 1) * frames, frame, seen)


@pytest.mark.parametrize(
    ("K", "rate", "exposure"),
    [
        ([0.002, 0.6], 0.8, 0),
        ([0.002, 0.5], 0.12, 1),
        ([0.03, 0.12], 0.12, 1),
        ([0.02, 0.1], 0.1, 0.1),
    ],
)
def test_rates_K_and_an_untold_exposure_come_out_right(K, rate, exposure):
    truth = brownian(K, [[0, rate], [rate, 0]], 0.1, exposure)
    batches = whole_tracks(finely_simulated(truth, 5000, 30, seed=0), 8)
    start = replace(
        truth.with_values({table.EXPOSURE: 0.5, table.RATES: -3}), held={ALPHA: np.ones(2, bool)}
    )
    found = optimise(start.with_camera(fits_exposure=True), batches, tolerance=0.01)
    assert found.model.dwell == pytest.approx(1 / rate, rel=0.1)
    assert found.model.K[1] == pytest.approx(K[1], rel=0.04)
    assert found.model.exposure == pytest.approx(exposure, abs=0.15)
    assert found.steps_by_state[0] / found.evaluation.steps == pytest.approx(0.5, abs=0.025)
