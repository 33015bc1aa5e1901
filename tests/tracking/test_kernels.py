"""The compiled kernels against plain versions of their formulas."""

from itertools import product

import numba
import numpy as np
import pytest
import scipy

from napari_biadd.tracking._kernels import beliefs, filters, medians, patch, psf
from napari_biadd.tracking.background import outlined, smoothed
from napari_biadd.tracking.candidates import Candidates, Localisations
from napari_biadd.tracking.registration import shift_between

LOOSE = 1e3
RULES = psf.Rules(np.log(1.3), LOOSE, 0.0, 0.0, LOOSE, 6.0, 1.0, 1.0, 1.0, 1e30, 1.0, 20.0, 5.0)


@numba.njit
def fit_with_variance(image, background, spots, scratch, rules):
    """Python can't call these two."""
    psf.fit(image, background, spots, 2, rules, scratch)
    return psf.position_variance(image, background, spots, 2, rules, scratch)


def light(spots, shape=(18, 20)):
    y, x = np.indices(shape)
    total = np.zeros(shape)
    for x0, y0, log_photons, log_width, a, b in np.reshape(spots, (-1, 6)):
        c = np.sqrt(1 + a * a + b * b)
        covariance = np.exp(2 * log_width) * np.array([[c + a, b], [b, c - a]])
        spot = scipy.stats.multivariate_normal([x0, y0], covariance)
        total += np.exp(log_photons) * spot.pdf(np.dstack([x, y]))
    return total


def test_overlapping_spots_reach_the_maximum_of_the_likelihood_with_its_error():
    true = np.array([[8.2, 8.6, 7.5, 0.25, 0.2, -0.1], [11.9, 9.4, 7.0, 0.3, 0, 0]])
    background = np.full((18, 20), 12, np.float32)
    image = np.random.default_rng(0).poisson(background + light(true)).astype(np.float32)

    def minus_log_likelihood(spots):
        expected = background + light(spots)
        return (expected - image * np.log(expected)).sum()

    best = scipy.optimize.minimize(minus_log_likelihood, true.ravel()).x
    spots, scratch = np.zeros((patch.LARGEST_GROUP, patch.SIZE)), psf.new_scratch()
    spots[:2] = true + 0.2
    variance = fit_with_variance(image, background, spots, scratch, RULES)
    assert minus_log_likelihood(spots[:2]) - minus_log_likelihood(best) < 0.05

    slopes = scipy.optimize.approx_fprime(best, lambda spots: light(spots).ravel(), 1e-6)
    information = slopes.T @ (slopes / (background + light(best)).reshape(-1, 1))
    assert variance == pytest.approx(np.diag(np.linalg.inv(information))[:2].mean(), rel=0.02)


def test_the_matched_filter():
    rng = np.random.default_rng(0)
    model = rng.uniform(5, 20, (17, 23)).astype(np.float32)
    image, taps = rng.poisson(model).astype(np.float32), np.float32([0.3, 0.9, 0.3])
    scores = np.empty_like(image)
    filters.matched_filter(image, model, taps, np.zeros((19, 25), np.float32), scores)
    plain = scipy.ndimage.correlate(
        (image - model) / np.sqrt(model), np.outer(taps, taps), mode="constant"
    )
    np.testing.assert_allclose(scores, plain, atol=1e-5)


def test_the_splines():
    image = np.random.default_rng(0).normal(size=(30, 45)).astype(np.float32)

    def smoother(size, intervals):
        knots = np.arange(-3, intervals + 4) * size / intervals - 0.5
        basis = scipy.interpolate.BSpline.design_matrix(np.arange(size), knots, 3).toarray()
        return basis @ (basis / basis.sum(axis=0)).T

    plain = smoother(30, 6) @ image @ smoother(45, 9).T
    np.testing.assert_allclose(smoothed(image, 5.0), plain, atol=1e-6)


def test_the_running_median():
    image = np.random.default_rng(0).normal(50, 10, (20, 27)).astype(np.float32)
    offsets, found = np.argwhere(np.ones((5, 5))).copy(), np.empty((16, 23), np.float32)
    medians.running_median(image, offsets, found)
    np.testing.assert_allclose(found, scipy.ndimage.median_filter(image, 5)[2:-2, 2:-2], atol=0.02)


def test_an_outline_keeps_a_curved_rim_and_loses_a_spot():
    y, x = np.indices((64, 64))
    cell = np.float32(10 + 150 * scipy.special.ndtr((20 - np.hypot(x - 31.7, y - 32.2)) / 1.2))
    spot = np.float32(80 * np.exp(-((x - 30) ** 2 + (y - 30) ** 2) / 2.88))
    assert np.abs(outlined(cell + spot, 1.2) - cell).max() < 12


def test_a_drift_is_measured_to_a_fraction_of_a_pixel():
    rng = np.random.default_rng(0)
    cell = 100 + 300 * scipy.ndimage.gaussian_filter(rng.normal(size=(90, 90)), 2.5)
    later = rng.poisson(scipy.ndimage.shift(cell, (2.3, -4.6)).clip(0)).astype(float)
    shift = shift_between(cell[10:-10, 10:-10], later[10:-10, 10:-10], 1.2)
    assert shift == pytest.approx([2.3, -4.6], abs=0.15)


def test_radial_profiles():
    total, profile = np.zeros((20, 24), np.float32), np.array([1, 3, -2, 0.5, 0])
    filters.add_profiles(total, np.array([[3.4, 9.1, 2.0]]), profile, 1.5)
    y, x = np.indices(total.shape)
    plain = 2 * np.interp(np.hypot(x - 3.4, y - 9.1), 1.5 * np.arange(5), profile)
    np.testing.assert_allclose(total, plain, atol=1e-5)


def test_link_probabilities_against_every_possible_linking():
    """A fork, in which belief propagation is exact."""
    time, rng = np.array([0, 1, 2, 2, 3]), np.random.default_rng(0)
    spots = Localisations(time, np.zeros((5, 2)), np.zeros(5), np.zeros(5), np.zeros(5, int))
    links = Candidates(spots, np.array([0, 1, 1, 3]), np.array([1, 2, 3, 4]))
    switching = np.array([[0.9, 0.1], [0.3, 0.7]])
    w = beliefs.Weights(
        rng.random((4, 2)), *rng.random((2, 5)), np.array([0.4, 0.6]), switching, 0.2
    )

    exact, total = np.zeros((4, 3)), 0
    for states in product((-1, 0, 1), repeat=4):  # −1 is an absent link.
        states, weight = np.array(states), 1.0
        for spot in range(5):
            into, out = (states[(end == spot) & (states >= 0)] for end in (links.head, links.tail))
            if len(out) == 1:
                before = switching[into[0]] if len(into) else w.birth[spot] * w.initial
                weight *= (1 - w.end) * before[out[0]]
            else:
                weight *= 0 if len(out) else w.end if len(into) else w.alone[spot]
        weight *= w.likelihood[states >= 0, states[states >= 0]].prod()
        exact[range(4), states] += weight
        total += weight

    messages = beliefs.Messages(w.likelihood.copy(), w.likelihood.copy())
    for _ in range(6):
        beliefs.sweep(links.graph, w, messages)
    found = np.empty((4, 2))
    beliefs.read_beliefs(links.graph, w, messages, found, np.empty(5), np.zeros((2, 2)))
    np.testing.assert_allclose(found, exact[:, :2] / total, rtol=1e-6)
