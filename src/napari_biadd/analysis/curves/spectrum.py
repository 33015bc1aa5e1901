"""The share of the molecules at each D, with no states: a mixture of many Brownian motions.

It is a state array (Heckert et al., eLife 11, e70169, 2022) whose noise and losses are fitted with
it, so that nothing in it rests on k. Each stretch of a track has one D from a grid, and one σ² from
a log-normal distribution that all D share. Its molecule is linked to the next frame with

    q(D, σ) = u(σ) · P(stays in focus | D) · P(within the tracker's radius | D, σ).

Only x and y are used, and only steps over one frame. Lengths are in the unit of the steps, and
times in frames.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.analysis.curves.stretches import Stretches, stretches_of
from napari_biadd.data.arrays import Floats, Singles
from napari_biadd.data.steps import Steps
from napari_biadd.model.losses import beyond, stays_in_focus

FEWEST_STEPS = 3
"""Of a stretch. A wrong link makes one odd step, and a wild point two."""
_FEWEST_STRETCHES = 20
_NOISE_LEVELS = 2.5 ** np.arange(-2.0, 7.0)
"""σ², over that which the quietest tenth of the steps would have if they were all noise."""
_DEPTHS = np.geomspace(0.2, 50, 40)
"""Of the focus, in longest steps: from one that loses most molecules to one that loses none."""
_ROUNDS = 30
"""Of EM. By then the shares on either side of a gap in the spectrum have settled."""
_SMOOTHING = 0.35
"""Places of the grid, in each round. The plain maximum is a few spikes, other ones in each cell."""
_LEAST_SEEN = 0.05
"""No count is raised more than twentyfold: it would be that of a few chance links."""
_PRIOR_LINKS = 4.0, 5.0
"""Links and chances that each level of noise starts with, for those that hold no stretch."""


@dataclass(frozen=True)
class Optics:
    """What is known beforehand."""

    exposure: float = 0.0
    noise: float | None = None
    """The mean σ², if the user gave it."""
    depths: tuple[float, float] = (0.0, np.inf)
    """Between which that of the focus lies."""
    counts_losses: bool = True
    """If not, the shares are those of the steps that were recorded."""


class _Kinds(NamedTuple):
    """Stretches that have the same prior. All but the last are shaped (kinds, 1, 1)."""

    length: Floats
    assured: Floats
    """The steps that each had to have, to be here at all."""
    opens: Floats
    closes: Floats
    likelihoods: list[Singles]
    """(stretches, D · σ²) each, up to a factor for each stretch."""


def spectrum_of(steps: Steps, grid: Floats, optics: Optics) -> Floats:
    """The share at each D of the ascending `grid`. NaN if the tracks are too few or too short."""
    found = stretches_of(steps)
    found = Stretches._make(column[found.length >= FEWEST_STEPS] for column in found)
    shares = np.zeros(len(grid))
    if len(found.start) < _FEWEST_STRETCHES or not steps.delta[steps.span == 1, :2].any():
        return shares * np.nan
    radius = float(np.hypot(*steps.delta[steps.span == 1, :2].T).max())
    # Beyond this, over one step in seven would be longer than any that was seen.
    D = grid[: max(np.searchsorted(grid, radius**2 / 8), 1)]
    noise = _NOISE_LEVELS * _quiet_noise(steps, found)
    kinds = _kinds(steps, found, D, noise, optics.exposure)
    blurred = D[:, None] * (1 - optics.exposure / 3)
    within = 1 - beyond(np.array(radius), blurred + noise, steps.lateral_axes)
    depths = np.clip(radius * _DEPTHS, *optics.depths)
    in_focus = stays_in_focus(np.sqrt(2 * D), depths[:, None])[..., None]
    counts, linked = _fitted(kinds, within, in_focus, noise, optics)

    fewest = max(FEWEST_STEPS, int(steps.all_marks["owed"].max()))
    # Of the molecules that are detected, this share makes a step in a run of at least `fewest`.
    seen = linked**fewest * (fewest - (fewest - 1) * linked) if optics.counts_losses else 1.0
    shares[: len(D)] = ((counts * kinds.length).sum(axis=0) / np.maximum(seen, _LEAST_SEEN)).sum(1)
    return np.asarray(shares / shares.sum())


def _quiet_noise(steps: Steps, found: Stretches) -> float:
    total = np.r_[0, np.cumsum(np.square(steps.delta[:, :2]).sum(axis=1))]
    squares = (total[found.start + found.length] - total[found.start]) / found.length
    quiet = np.quantile(squares, 0.1, weights=found.length, method="inverted_cdf")
    return float(max(quiet, 1e-6 * steps.typical_step**2) / (2 * steps.lateral_axes))


def log_likelihoods(delta: Floats, D: Floats, noise: Floats, exposure: float) -> Floats:
    """(stretches, D, σ²), from (stretches, n steps, 1 or 2 axes). The constant n·ln 2π is left out.

    The steps' covariance is tridiagonal, so their sine transform has independent modes (Michalet
    and Berglund, Phys. Rev. E 85, 061916, 2012). With c = 1 − cos(π·m/(n + 1)), mode m has the
    variance 2D·(1 − c·exposure/3) + 2σ²·c.
    """
    n = delta.shape[1]
    power = np.square(scipy.fft.dst(delta, 1, axis=1, norm="ortho")).sum(axis=2)
    c = 1 - np.cos(np.pi * np.arange(1, n + 1) / (n + 1))[:, None, None]
    variance = 2 * D[:, None] * (1 - c * exposure / 3) + 2 * noise * c
    size = np.log(variance).sum(axis=0) * delta.shape[2] / 2
    return np.asarray(-size - np.tensordot(power, 0.5 / variance, 1))


def _kinds(steps: Steps, found: Stretches, D: Floats, noise: Floats, exposure: float) -> _Kinds:
    assured = np.clip(steps.all_marks["owed"][found.start], FEWEST_STEPS, found.length)
    described = np.column_stack([found.length, assured, found.opens, found.closes])
    kinds, kind = np.unique(described, axis=0, return_inverse=True)
    likelihoods = []
    for number, count in enumerate(kinds[:, 0]):
        delta = steps.delta[
            found.start[kind == number, None] + np.arange(count), : steps.lateral_axes
        ]
        logs = log_likelihoods(delta, D, noise, exposure).reshape(len(delta), -1)
        logs = (logs - logs.max(axis=1, keepdims=True)).astype(np.float32)
        likelihoods.append(np.exp(logs.clip(-40)))  # Smaller numbers would slow the products.
    count, assured, opens, closes = kinds.T[..., None, None]
    return _Kinds(count, assured, opens, closes, likelihoods)


def _fitted(
    kinds: _Kinds, within: Floats, in_focus: Floats, noise: Floats, optics: Optics
) -> tuple[Floats, Floats]:
    """By EM: the expected stretches, (kinds, D, σ²), and q, (D, σ²).

    In a steady state, as many runs of a class open as close: a share 1 − q of its detections.
    """
    by_D, by_noise = (np.full(size, 1 / size) for size in within.shape)
    detected = np.full(within.shape, 0.9)
    for _ in range(_ROUNDS):
        linked = detected * within
        admitted = linked**kinds.assured * np.where(kinds.opens, 1 - linked, 1)
        admitted /= (admitted * by_D[:, None] * by_noise).sum(axis=(1, 2), keepdims=True)
        # The likelihoods hold the chance of being within the radius already.
        goes_on = detected**kinds.length / linked**kinds.assured
        priors = by_D[:, None] * by_noise * admitted * goes_on
        counts = _expected_stretches(kinds, priors * np.where(kinds.closes, 1 - linked, 1))

        chances = (counts.sum(axis=(1, 2), keepdims=True) * admitted).sum(axis=0) + 1e-300
        smooth = scipy.ndimage.gaussian_filter1d(counts.sum(axis=(0, 2)), _SMOOTHING)
        by_D = smooth / (chances @ by_noise)
        by_D /= by_D.sum()
        by_noise = _log_normal(counts.sum(axis=(0, 1)) / (by_D @ chances), noise, optics.noise)
        links, misses = (
            (counts * each).sum(axis=0) for each in (kinds.length - kinds.assured, kinds.closes)
        )
        detected = _detection(links, misses, within, in_focus)
    return counts, detected * within


def _expected_stretches(kinds: _Kinds, priors: Floats) -> Floats:
    weights = priors.reshape(len(priors), -1)
    weights = (weights / weights.max(axis=1, keepdims=True) + 1e-12).astype(np.float32)
    counts = [w * ((1 / (L @ w)) @ L) for L, w in zip(kinds.likelihoods, weights, strict=True)]
    return np.array(counts, float).reshape(priors.shape)


def _log_normal(weights: Floats, noise: Floats, mean_noise: float | None) -> Floats:
    """Weights of the levels with the mean and variance of these, or with the mean σ² that is given.

    Free weights would pass molecules within walls off as a second, very noisy kind of bound ones.
    """
    logs = np.log(noise)
    centre = np.average(logs, weights=weights)
    variance = max(np.average((logs - centre) ** 2, weights=weights), 0.1)
    if mean_noise is not None:
        centre = np.log(max(mean_noise, noise[0])) - variance / 2
    return np.asarray(scipy.special.softmax(-((logs - centre) ** 2) / (2 * variance)) + 1e-9)


def _detection(links: Floats, misses: Floats, within: Floats, in_focus: Floats) -> Floats:
    """(D, σ²): u · P(stays in focus), for the depth of `in_focus` that explains the misses best."""
    chances = ((links + misses) * in_focus * within).sum(axis=1, keepdims=True)
    u = np.minimum((links.sum(axis=0) + _PRIOR_LINKS[0]) / (chances + _PRIOR_LINKS[1]), 1 - 1e-6)
    detected = np.maximum(u * in_focus, 1e-6)
    fit = links * np.log(detected * within) + misses * np.log1p(-detected * within)
    return np.asarray(detected[fit.sum(axis=(1, 2)).argmax()])
