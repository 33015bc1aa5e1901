"""The Gaussian mixture on (α, log10 K) that defines the paper's states."""

import warnings
from dataclasses import dataclass

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats

MOST_AUTOMATIC = 6
"""The largest k that the BIC is asked about."""
USUAL_FLOOR = 16
"""The paper clusters only the segments with more points than this."""
_FLOORS = (USUAL_FLOOR, 12, 8, 4)
_ENOUGH_SEGMENTS = 60
"""The floor is lowered until this many segments pass it: ten for each possible cluster."""
_SEGMENTS_PER_STATE = 6  # A component has six parameters.
_MOST_SEGMENTS = 5000
"""Bounds the time that a move of the λ slider takes."""


def slowness_order(alpha: Array, K: Array) -> Array:
    """States from slowest to fastest, by the MSD over two frames, so α breaks a tie in K."""
    return np.argsort(K * 2.0**alpha, kind="stable")


@dataclass(frozen=True, eq=False)
class Mixture:
    weights: Floats
    """(k,)"""
    means: Floats
    """(k, 2): α and log10 K."""
    covariances: Floats
    """(k, 2, 2)"""
    bic: float = np.nan

    @property
    def k(self) -> int:
        return len(self.weights)

    def posterior(self, values: Array) -> Array:
        """The probability of each cluster for each row of (α, log10 K)."""
        # A motionless segment has log K = −∞, which only the slowest cluster can claim.
        still = np.isneginf(values[:, 1])
        centred = np.where(still[:, None], 0, values)[:, None] - self.means
        distance = np.einsum("nki,kij,nkj->nk", centred, np.linalg.inv(self.covariances), centred)
        log_size = np.linalg.slogdet(self.covariances)[1]
        posterior = scipy.special.softmax(np.log(self.weights) - (distance + log_size) / 2, axis=1)
        posterior[still] = np.eye(self.k)[self.means[:, 1].argmin()]
        return np.asarray(posterior)

    def retimed(self, pace: float) -> "Mixture":
        """For frames that are `pace` times as long, over which K grows by pace^α."""
        shear = np.array([[1, 0], [np.log10(pace), 1]])
        return Mixture(
            self.weights, self.means @ shear.T, shear @ self.covariances @ shear.T, self.bic
        )

    def with_pooled_covariance(self) -> "Mixture":
        """The same clusters, all of the average shape.

        The mixture is fitted to long segments, and short ones scatter more. Left alone, the
        broadest cluster would claim every stray estimate, even those beyond a narrow cluster.
        """
        pooled = np.tensordot(self.weights, self.covariances, 1)
        return Mixture(self.weights, self.means, np.stack([pooled] * self.k), self.bic)

    def reordered(self, order: Array) -> "Mixture":
        return Mixture(self.weights[order], self.means[order], self.covariances[order], self.bic)


class MixtureSearch:
    """Mixtures of any k on one set of segments, each fitted once."""

    def __init__(self, values: Array, n_points: Array, seed: int) -> None:
        usable = np.isfinite(values).all(axis=1)
        enough = (f for f in _FLOORS if (usable & (n_points > f)).sum() >= _ENOUGH_SEGMENTS)
        self.floor = next(enough, _FLOORS[-1])
        chosen = values[usable & (n_points > self.floor)]
        chosen = chosen[np.lexsort(chosen.T)]  # The order of the tracks must not matter.
        self.values = chosen[:: max(1, -(-len(chosen) // _MOST_SEGMENTS))]
        self.most_states = max(1, len(np.unique(self.values, axis=0)) // _SEGMENTS_PER_STATE)
        self._seed = seed
        self._fitted: dict[int, Mixture] = {}

    def bics(self) -> dict[int, float]:
        return {k: self.fit(k).bic for k in range(1, min(MOST_AUTOMATIC, self.most_states) + 1)}

    def fit(self, k: int) -> Mixture:
        if k not in self._fitted:
            self._fitted[k] = self._fit(k)
        return self._fitted[k]

    def _fit(self, k: int) -> Mixture:
        from sklearn.exceptions import ConvergenceWarning
        from sklearn.mixture import GaussianMixture

        if len(self.values) < 2:
            mean = self.values if len(self.values) else np.array([[0.0, -300.0]])
            return Mixture(np.ones(1), mean, np.eye(2)[None] * 0.01, 0.0)
        # Centring keeps the fit the same in any unit of length.
        centre = self.values.mean(axis=0)
        model = GaussianMixture(k, reg_covar=1e-4, random_state=self._seed)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", ConvergenceWarning)
            model.fit(self.values - centre)
        bic = float(model.bic(self.values - centre))
        mixture = Mixture(model.weights_, model.means_ + centre, model.covariances_, bic)
        return mixture.reordered(slowness_order(mixture.means[:, 0], 10 ** mixture.means[:, 1]))
