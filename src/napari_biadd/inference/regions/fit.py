"""Fit the regions' own parameters, and say how well they are known."""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Progress, Singles
from napari_biadd.data.kinetics import bounds
from napari_biadd.data.steps import Steps
from napari_biadd.inference.climbing import climb, outer_product
from napari_biadd.inference.regions.model import RegionModel, mixing_of
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.occupancy import leaving_variance, typical_motion, with_true_rates
from napari_biadd.model.parameters import RATES
from napari_biadd.model.states import StateModel

_TOLERANCE = 0.1
"""In log likelihood, shared among all the parameters."""
_PROBE = 0.02


class Point(NamedTuple):
    """A `Foothold`."""

    model: RegionModel
    vector: Floats
    log_likelihood: float
    gradients: Floats
    """(runs, entries)"""

    @classmethod
    def at(cls, model: RegionModel, vector: Floats) -> "Point":
        found = model.evaluations(vector)
        total = sum(one.log_likelihood for one in found)
        return cls(model, vector, total, np.vstack([one.gradients for one in found]))

    @property
    def objective(self) -> float:
        prior = -self.model.precision @ (self.vector - self.model.start) ** 2 / 2
        return float(self.log_likelihood + prior) if np.isfinite(self.gradients).all() else -np.inf

    @property
    def gradient(self) -> Floats:
        prior = -self.model.precision * (self.vector - self.model.start)
        return np.asarray(self.gradients.sum(axis=0) + prior)

    @property
    def bic(self) -> float:
        """Only for `climb`, which is given none to beat."""
        return -2 * self.log_likelihood

    @property
    def runs(self) -> int:
        return len(self.gradients)

    def information(self) -> Floats:
        return outer_product(self.gradients, self.model.precision)

    def reach(self) -> Floats:
        return np.ones(len(self.vector))

    def moved_to(self, vector: Floats) -> "Point":
        return Point.at(self.model, vector)


def fit_regions(
    whole: StateModel, steps: Steps, region: Ints, posterior: Singles, progress: Progress
) -> Point:
    """`region` is each row's, from 0, and `posterior` that of the model without regions."""
    mixing = mixing_of(whole, steps, region, posterior)
    model = RegionModel(whole, steps.scaled(1 / whole.scale), region, mixing)

    def report(_: str, share: float) -> None:
        progress("Fitting the regions", share)

    start = Point.at(model, model.start)
    return climb(start, model.bounds, tolerance=_TOLERANCE, rounds=25, progress=report)[0]


def covariance_of(top: Point) -> Floats:
    """The inverse of the tracks' scatter, widened where that scatter exceeds the curvature.

    Molecules that are less alike than the model has them scatter more, which alone would make the
    intervals tighter. The curvature is measured once along all K, and once along all rates.
    """
    information, widening = top.information(), np.ones(len(top.vector))
    for parameter in top.model.places.keys() & {LOG_K, RATES}:
        place, step = top.model.places[parameter], np.zeros(len(top.vector))
        step[place] = -_PROBE
        curvature = (top.gradient - top.moved_to(top.vector + step).gradient)[place] / -_PROBE
        scatter = (information @ step)[place] / -_PROBE
        widening[place] = np.clip(np.abs(scatter) / np.maximum(np.abs(curvature), 1e-9), 1, 3)
    return np.asarray(np.linalg.inv(information) * np.outer(widening, widening))


def motion_and_dwell(top: Point, covariance: Floats, region: int) -> Floats:
    """(2, k, 3): a region's K and dwell times, in the unit of the tracks and in frames."""
    model, own = top.model, with_true_rates(top.model.in_region(top.vector, region))
    found, errors = np.full((2, 2, own.k), np.nan)
    if LOG_K in model.places:
        moves, place = model.free[LOG_K], model.places[LOG_K][region]
        found[0, moves] = np.exp(typical_motion(own)[LOG_K][moves]) * own.scale**2
        errors[0, moves] = np.sqrt(np.diag(covariance)[place])
    if RATES in model.places:
        rates, place = own.rates * model.free[RATES], model.places[RATES][region]
        errors[1] = np.sqrt(
            leaving_variance(rates, model.free[RATES], covariance[np.ix_(place, place)])
        )
        found[1] = np.where(rates.any(axis=1), own.dwell, np.nan)
    return np.asarray(np.exp(bounds(np.log(found), errors, top.runs)))
