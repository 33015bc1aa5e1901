"""The compiled kernels, against dense Gaussian algebra and a sum over all paths."""

from collections import defaultdict
from dataclasses import replace
from functools import cache
from itertools import groupby, pairwise, product

import numpy as np
import pytest
from helpers import STATES, steps_of
from numba import njit
from scipy.special import logsumexp
from scipy.stats import multivariate_t

from napari_biadd import simulate
from napari_biadd.data.steps import MARKS
from napari_biadd.inference.decoding.posterior import infer, posterior
from napari_biadd.model import parameters as table
from napari_biadd.model._kernels import lanes
from napari_biadd.model.batches import Batches, aligned, whole_tracks
from napari_biadd.model.camera import level_factors, level_moves
from napari_biadd.model.laws import LAW_PARAMETERS
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, fractional_shape
from napari_biadd.model.likelihood import evaluate, run_likelihoods, smoothed
from napari_biadd.model.losses import Losses
from napari_biadd.model.states import StateModel
from napari_biadd.model.switching import over_frames
from napari_biadd.model.terms import behaviour_of


def with_noise(noise, dimensions=2):
    values = {table.NOISE: noise}
    return StateModel(values=values, kinds=np.zeros(1, int), dimensions=dimensions, scale=1.0)


def model_of(nodes=1, dimensions=2, exposure=0.0):
    return StateModel(
        values={
            ALPHA: [-0.7, 0.3],
            LOG_K: [-3.5, -0.8],
            table.FORM_SPREAD: [0.1, 0.2],
            table.K_SPREAD: [0.2, 0.1],
            table.NOISE: [0.01, 0.05][: 1 + (dimensions == 3)],
            table.RATES: np.log([[1, 0.1], [0.2, 1]]),
            table.INITIAL: [0.3, 0.0],
            table.EXPOSURE: exposure,
        },
        kinds=np.zeros(2, int),
        nodes=np.array([nodes, nodes, 1]),
        dimensions=dimensions,
        scale=1.0,
    )


def dense(delta, span, alpha, K, noise, exposure):
    """The log density of some steps, less the constant that the kernels leave out too."""
    if not len(span):
        return 0.0
    times = np.r_[0, np.cumsum(span)]
    lags = np.abs(times[:, None] - times)
    motion = K * fractional_shape(lags.ravel(), np.array([alpha]), exposure).reshape(lags.shape)
    total = 0.0
    for axis, steps in enumerate(delta.T):
        half_msd = motion + (noise[axis // 2] + table.NOISE_FLOOR) * (lags > 0)
        covariance = -np.diff(np.diff(half_msd, axis=0), axis=1)
        total -= (np.linalg.slogdet(covariance)[1] + steps @ np.linalg.solve(covariance, steps)) / 2
    return total


def windowed(delta, span, memory, *parameters):
    """Each step given its last `memory` predecessors."""
    windows = ((max(t - memory, 0), t) for t in range(len(span)))
    return sum(
        dense(delta[a : t + 1], span[a : t + 1], *parameters)
        - dense(delta[a:t], span[a:t], *parameters)
        for a, t in windows
    )


def all_paths(delta, span, model, memory):
    """Every sequence of states, one for each frame, and its joint log probability with the steps.

    A step has the state of its first frame. A molecule that leaves within a gap and comes back
    begins a new segment. The paths that are returned hold the states of the steps.
    """
    parts, noise, exposure = model.components, model[table.NOISE], model.exposure
    link, log_K = (
        model[mean][parts.state] + np.sqrt(model[spread][parts.state]) * parts.offset[:, axis]
        for axis, (mean, spread) in enumerate([(ALPHA, table.FORM_SPREAD), (LOG_K, table.K_SPREAD)])
    )
    alpha, K = 2 / (1 + np.exp(-link)), np.exp(log_K)

    @cache
    def segment(start, stop, state):
        own = np.flatnonzero(parts.state == state)
        data = delta[start:stop], span[start:stop], memory
        fits = [windowed(*data, alpha[c], K[c], noise, exposure) for c in own]
        return logsumexp(fits, b=parts.weight[own])

    first_frames, weights = np.cumsum(span) - span, []
    paths = np.array(list(product(range(2), repeat=first_frames[-1] + 1)))
    for path in paths:
        stay = np.exp(-model.rates.sum(axis=1)[path[:-1]])
        weight = (
            np.log(model.initial[path[0]]) + np.log(np.where(np.diff(path), 1 - stay, stay)).sum()
        )
        start, visit = 0, np.r_[0, np.cumsum(np.diff(path) != 0)]
        for _, run in groupby(visit[first_frames]):
            stop = start + len(list(run))
            weight, start = weight + segment(start, stop, path[first_frames[start]]), stop
        weights.append(weight)
    return paths[:, first_frames], np.array(weights)


@njit
def exp_and_log(values, out):
    for row in range(len(values)):
        lanes.store(out, (0, row), lanes.exp(0 - lanes.load(values, (row,))))
        lanes.store(out, (1, row), lanes.log(lanes.load(values, (row,))))


def test_exp_and_log_of_lanes():
    values, out = aligned(50), aligned(2, 50)
    values[:] = np.geomspace(1e-30, 59, 800).reshape(50, 16)
    exp_and_log(values, out)
    np.testing.assert_allclose(out[0], np.exp(-values.astype(float)), rtol=1e-5)
    np.testing.assert_allclose(out[1], np.log(values.astype(float)), rtol=1e-6, atol=1e-6)


@pytest.mark.parametrize(
    ("missing", "exposure", "dimensions"), [(0, 0, 2), (0.02, 1, 2), (0.3, 0.5, 3)]
)
def test_a_run_has_the_gaussian_likelihood(missing, exposure, dimensions):
    lengths = [*range(2, 19), 60, 90]
    points = simulate(
        STATES[1:], n_tracks=19, length=lengths, missing=missing, dimensions=dimensions
    )
    steps, noise = steps_of(points), np.array([0.01, 0.05])[: dimensions - 1]
    batches, alphas = whole_tracks(steps), np.array([0.2, 1.0, 1.9])
    motion = 0.4 * fractional_shape(batches.lags, alphas[:, None], exposure)
    found = run_likelihoods(with_noise(noise, dimensions), batches, motion, 1.0, 2)
    for track, (start, length) in enumerate(zip(steps.offsets, steps.lengths, strict=False)):
        data = steps.delta[start : start + length - 1], steps.span[start : start + length - 1]
        expected = [windowed(*data, 16, alpha, 0.4, noise, exposure) for alpha in alphas]
        assert found[track] == pytest.approx(expected, rel=1e-4, abs=2e-3)


@pytest.mark.parametrize(("nodes", "dimensions", "memory"), [(1, 2, 16), (3, 2, 3), (1, 3, 2)])
def test_forward_backward_equals_the_sum_over_all_paths(nodes, dimensions, memory):
    options = {"switching": 0.2, "missing": 0.2, "noise": 0.1, "dimensions": dimensions}
    steps = steps_of(simulate(STATES, n_tracks=4, length=[2, 5, 9, 11], **options))
    model, batches = model_of(nodes, dimensions, 0.5), whole_tracks(steps, memory)
    total, states, switches = 0, [], []
    for start, length in zip(steps.offsets, steps.lengths, strict=False):
        rows = slice(start, start + length - 1)
        paths, weights = all_paths(steps.delta[rows], steps.span[rows], model, memory)
        total += logsumexp(weights)
        chances = np.exp(weights - logsumexp(weights))
        states += list(chances @ paths)
        switches += [0, *chances @ (np.diff(paths) == 1)]
    assert evaluate(model, batches).log_likelihood == pytest.approx(total, abs=2e-3)
    found = posterior(model, batches)
    assert found.states[:, 1] == pytest.approx(states, abs=1e-4)
    assert found.switches[:, 0, 1] == pytest.approx(switches, abs=1e-4)


@pytest.mark.parametrize(("nodes", "dimensions"), [(1, 2), (3, 3)])
def test_gradient_equals_finite_differences(nodes, dimensions):
    points = simulate(STATES, n_tracks=40, length=60, missing=0.1, noise=0.1, dimensions=dimensions)
    points.loc[points["frame"] > 50, "frame"] += 10**9
    model, batches = model_of(nodes, dimensions), whole_tracks(steps_of(points))
    assert_gradient_equals_finite_differences(model, batches)


def assert_gradient_equals_finite_differences(model, batches):
    sizes = model.per_entry(lambda p: 2e-4 if p is table.NOISE else 0.01)
    expected = []
    for nudge, size in zip(np.diag(sizes), sizes, strict=True):
        up, down = (evaluate(model.with_vector(model.vector + s * nudge), batches) for s in (1, -1))
        expected.append((up.log_likelihood - down.log_likelihood) / (2 * size))
    assert evaluate(model, batches).gradients.sum(axis=0) == pytest.approx(
        expected, rel=0.02, abs=0.5
    )


def test_a_long_track_in_pieces_equals_the_whole():
    steps = steps_of(simulate(STATES, n_tracks=1, length=3000, noise=0.1))
    whole = posterior(model_of(), Batches(steps, np.array([0]), np.array([2999]))).states
    pieces = infer(steps, model_of(), lambda *_: None)
    np.testing.assert_allclose(pieces.states[:-1], whole, atol=1e-3)


def test_the_vector_follows_the_table():
    model = model_of(nodes=3, dimensions=3)
    assert model.vector[model.places[LOG_K]].tolist() == [-3.5, -0.8]
    assert model.vector[model.entries_of(table.RATES)] == pytest.approx(np.log([0.1, 0.2]))
    moved = model.with_vector(model.vector + 1)
    assert moved[table.NOISE].tolist() == [1.01, 1.05] and moved[table.RATES][0, 0] == 0
    swapped = model.reordered(np.array([1, 0]))
    assert swapped.rates == pytest.approx(np.array([[0, 0.2], [0.1, 0]]))
    assert swapped.reordered(np.array([1, 0])).fingerprint == model.fingerprint != moved.fingerprint


def marked(steps, fewest, seed=0):
    """With some tracks lost, a filter on length, and spots of uneven noise."""
    rng, marks = np.random.default_rng(seed), np.zeros(len(steps), MARKS)
    marks["lost"][steps.offsets[1:] - 1] = np.arange(len(steps.lengths)) % 3 > 0
    marks["owed"][steps.offsets[:-1]] = np.minimum(fewest, steps.lengths - 1)
    marks["excess_noise"] = rng.uniform(-0.8, 3, len(steps))
    return replace(steps, marks=marks)


FLAWED = Losses(has_ends=True, defocus=True, truncated=True, radius=2.5, gap_radius=3.5, gap_span=2)
UNEVEN = {
    table.NOISE_SPREAD: 0.8,
    table.NOISE_SKEW: -0.1,
    table.DIMMING: 0.7,
    table.WILD_POINT: -3.5,
    table.WRONG_LINK: -1.5,
}


def test_each_spots_own_noise_enters_the_covariance():
    points = simulate(STATES[:1], n_tracks=5, length=[2, 4, 9, 12, 17], missing=0.2, noise=0.1)
    steps = marked(steps_of(points), 1)
    batches = whole_tracks(steps)
    motion = 0.02 * fractional_shape(batches.lags, np.array([[0.6]]), 0.0)
    model = with_noise(0.01).with_camera(spot_noise=True).with_values({table.SPOT_TRUST: 0.8})
    found = run_likelihoods(model, batches, motion, 1.0, 2)
    for track, own in points.groupby("traj_idx"):
        half_msd = 0.02 * np.abs(np.subtract.outer(*[own["frame"].to_numpy()] * 2)) ** 0.6
        errors = np.diag(0.01 * (1 + 0.8 * steps.marks["excess_noise"][own.index]))
        covariance = np.diff(np.diff(errors - half_msd, axis=0), axis=1)
        delta = steps.delta[own.index[:-1]]
        square = np.trace(delta.T @ np.linalg.solve(covariance, delta))
        expected = -np.linalg.slogdet(covariance)[1] - square / 2
        assert found[track, 0] == pytest.approx(expected, abs=5e-3)


@pytest.mark.parametrize("fewest", [1, 3])
def test_ends_and_the_filter_on_length_equal_the_sum_over_all_paths(fewest):
    points = simulate(STATES, n_tracks=4, length=[5, 6, 9, 10], switching=0.2, missing=0.15)
    steps = marked(steps_of(points), fewest)
    model = replace(model_of(), losses=replace(FLAWED, fewest_steps=fewest))
    model = model.with_values({table.FOCAL_DEPTH: 1.0, table.RETURN: np.array([-1.0, 0.5])})
    fates, total = behaviour_of(model).fates, 0.0
    linked, onward = 1 - fates.lost, model.transitions
    for start, length in zip(steps.offsets, steps.lengths, strict=False):
        rows = slice(start, start + length - 1)
        paths, weights = all_paths(steps.delta[rows], steps.span[rows], model, 16)
        weights += np.log(fates.detected[paths, 1 * (steps.span[rows] > 1)]).sum(axis=1)
        if steps.marks["lost"][rows.stop]:
            weights += np.log(onward @ fates.lost)[paths[:, -1]]
        later = np.linalg.matrix_power(onward * linked, steps.marks["owed"][start] - 1)
        total += logsumexp(weights) - np.log((model.initial * linked @ later).sum())
    assert evaluate(model, whole_tracks(steps)).log_likelihood == pytest.approx(total, abs=3e-3)


@pytest.mark.parametrize("mixed", [False, True])
@pytest.mark.parametrize("dimensions", [1, 2, 3])
def test_gradient_under_every_flaw(dimensions, mixed):
    options = {"length": 14, "missing": 0.1, "noise": 0.1, "dimensions": dimensions}
    batches = whole_tracks(marked(steps_of(simulate(STATES, n_tracks=100, **options)), 3))
    model = replace(
        model_of(3, dimensions, 0.5), losses=replace(FLAWED, wrong_links=True, fewest_steps=3)
    )
    model = model.with_camera(
        spot_noise=True, levels=3, wild_points=True, fits_exposure=True, mixed_steps=mixed
    )
    model = model.with_nodes(np.array([[1, 1, 1], [3, 3, 1]])).with_values(
        UNEVEN | {table.K_SKEW: 0.3}
    )
    assert set(table.PARAMETERS) - set(model.places) <= {
        table.AXIAL_SHIFT,
        table.ERROR_LAG,
        *LAW_PARAMETERS,
    } - {ALPHA}
    assert_gradient_equals_finite_differences(model, batches)


def test_gradient_under_a_steered_beam_and_a_grid():
    points = simulate(STATES, n_tracks=60, length=30, missing=0.1, noise=0.1, error_lag=1)
    model = model_of().with_camera(is_steered=True, rounding=(0.003, 0))
    assert table.ERROR_LAG in model.places
    assert_gradient_equals_finite_differences(model, whole_tracks(steps_of(points)))


def test_a_gap_allows_a_return():
    """Two states that are left with p and q: the closed form of the chain over d frames."""
    p, q, frames = 0.1, 0.3, np.array([1, 2, 7, 400])
    stay, renew = over_frames(-np.log1p(-np.array([[0, p], [q, 0]])), frames, False)
    assert renew[:, 0, 1] == pytest.approx(p / (p + q) * (1 - (1 - p - q) ** frames))
    assert stay[:, 0] == pytest.approx((1 - p) ** frames) and renew[1, 0, 0] == pytest.approx(p * q)
    assert (stay + renew.sum(axis=2)) == pytest.approx(1)


def slow_filter(delta, lost, model, memory):
    """The log likelihood of one track without gaps, by a dictionary of every hidden situation.

    That is (state, level, age), with "wild" or "back" in place of an age, or else a wrong link.
    """
    levels, values = model.camera.levels, model.values
    noise, moves = level_factors(values, levels) * model[table.NOISE], level_moves(values, levels)
    wild, wrong, start, stray = (
        p.natural(model[p])
        for p in (table.WILD_POINT, table.WRONG_LINK, table.WRONG_START, table.STRAY_SPOT)
    )
    fates, onward = behaviour_of(model).fates, model.transitions
    direct, linked = (one.reshape(2, levels) for one in (fates.detected[:, 0], 1 - fates.lost))
    new, pairs = model.initial[:, None] / np.full(levels, levels), list(np.ndindex(2, levels))

    def gone(a, level):
        kept = onward[a, a] * moves[level] @ linked[a]
        return 1 - kept - onward[a, 1 - a] * linked[1 - a, level]

    def ends(key):
        return 1 - (1 - stray) * (new * linked).sum() if key == "wrong" else gone(*key[:2])

    def successors(key):
        yield "wrong", wrong * ends(key)
        if key == "wrong":
            yield from (((a, level, 0), (1 - stray) * new[a, level]) for a, level in pairs)
            return
        a, level, age = key
        if age == "wild":
            yield (a, level, "back"), 1.0
            return
        yield (a, level, "wild"), wild
        yield (1 - a, level, 0), (1 - wild) * onward[a, 1 - a]
        if age == "back":
            yield (a, level, 0), (1 - wild) * onward[a, a]
            return
        for other in range(levels):
            yield (a, other, min(age + 1, memory)), (1 - wild) * onward[a, a] * moves[level, other]

    def density(key, t):
        if key == "wrong":
            return 0.5 * 2 / model.losses.radius**2  # Half take one frame; 2π/(π·radius²).
        a, level, age = key
        own = model.alpha[a], model.K[a], noise[level, None], 0.0
        bridge = 2 * (model.K[a] * 2 ** model.alpha[a] + noise[level] + table.NOISE_FLOOR)
        if age == "wild":
            return (
                direct[a, level] * 2 * np.pi * multivariate_t([0, 0], 4 * bridge, 2).pdf(delta[t])
            )
        if age == "back":
            return direct[a, level] * np.exp(dense(delta[t - 1 : t + 1].sum(0)[None], [2], *own))
        both = (dense(delta[t - age : stop], [1] * (stop - t + age), *own) for stop in (t + 1, t))
        return direct[a, level] * np.exp(next(both) - next(both))

    chances = {(a, level, 0): (1 - start) * new[a, level] for a, level in pairs} | {"wrong": start}
    total = (1 - start) * (new * linked).sum() + start
    for t in range(len(delta)):
        if t:
            earlier, chances = chances, defaultdict(float)
            for key, chance in earlier.items():
                for following, share in successors(key):
                    chances[following] += chance * share
        chances = {key: chance * density(key, t) for key, chance in chances.items()}
    last = (chance * ((1 - wrong) * ends(key)) ** lost for key, chance in chances.items())
    return np.log(sum(last) / total)


def test_levels_wild_points_and_wrong_links_equal_a_plain_filter():
    points = simulate(STATES, n_tracks=6, length=[2, 3, 6, 8, 9, 9], switching=0.2, noise=0.1)
    points.loc[[8, 18, 19, 32], "x"] += [1.2, 2.0, -1.5, 0.8]
    steps = marked(steps_of(points), 1)
    steps.marks["excess_noise"] = 0
    model = replace(model_of(), losses=replace(FLAWED, wrong_links=True))
    model = model.with_camera(levels=3, wild_points=True).with_values(UNEVEN)
    expected = sum(
        slow_filter(steps.delta[start : stop - 1], steps.marks["lost"][stop - 1], model, 3)
        for start, stop in pairwise(steps.offsets)
    )
    batches = whole_tracks(steps, 3)
    found = evaluate(model, batches)
    assert found.log_likelihood == pytest.approx(expected, abs=3e-3)
    assert found.wild_points > 0.5 and found.wrong_links > 0.5
    assert smoothed(model, batches)[0].sum() + found.wrong_links == pytest.approx(found.steps)
