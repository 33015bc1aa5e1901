"""Exact draws of correlated Gaussian steps, by circulant embedding."""

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats


def stationary_steps(half_msd: Floats, axes: int, rng: np.random.Generator) -> Floats:
    """(runs, n, axes), from each run's half MSD along one axis at the lags 0 to n + 1."""
    covariance = np.concatenate([2 * half_msd[:, 1:2], np.diff(half_msd, 2, axis=1)], axis=1)
    return stationary(covariance, axes, rng)


def stationary(covariance: Floats, axes: int, rng: np.random.Generator) -> Floats:
    """(runs, n, axes), from each run's covariance at the lags 0 to n."""
    size = covariance.shape[1] - 1
    circle = np.concatenate([covariance, covariance[:, -2:0:-1]], axis=1)
    amplitude = np.sqrt(np.maximum(scipy.fft.rfft(circle).real, 0))
    white = rng.standard_normal((len(covariance), axes, 2 * size))
    steps = scipy.fft.irfft(scipy.fft.rfft(white) * amplitude[:, None])[..., :size]
    return np.asarray(steps.transpose(0, 2, 1))


def fractional_noise(alpha: Floats, length: int, axes: int, rng: np.random.Generator) -> Floats:
    """Steps of fBm with K = 1, shaped (len(alpha), length, axes)."""
    power = np.arange(scipy.fft.next_fast_len(max(length, 2)) + 2.0) ** alpha[:, None]
    power[:, 0] = 0
    return stationary_steps(power, axes, rng)[:, :length]
