"""What the spots of a video are usually like: the priors on their shape and brightness."""

import numpy as np
import scipy

from napari_biadd.tracking._kernels import psf, search
from napari_biadd.tracking.camera import Camera
from napari_biadd.tracking.frames import robust_spread
from napari_biadd.tracking.spots import FittedFrame

NEVER = 1e30
_BROADEST = 1.0
"""ln of a spot's width, over the typical. Anything broader is left to the background."""
_LOOSE = {"width_spread": 0.3, "elongation_spread": 0.3, "photon_spread": 1.0}
_TIGHTEST = {"width_spread": 0.03, "elongation_spread": 0.05, "photon_spread": 0.2}
"""No real spots are more alike than this."""
_IN_THE_TAIL = 0.9
"""The quantile by which shapes' spreads are measured: only the fast molecules may be smeared."""
_FEWEST_SPOTS = 8


def first_rules(
    sign: float, width: float, camera: Camera, dispersion: float, threshold: float
) -> psf.Rules:
    """Before any spot is known. One that overlaps another must pass the `threshold` as any does."""
    return psf.Rules(
        log_width=float(np.log(width)),
        stretch=0.0,
        shear=0.0,
        log_photons=NEVER,
        broadest=_BROADEST,
        sign=sign,
        ceiling=camera.photon_ceiling,
        dispersion=dispersion,
        threshold=threshold,
        overlap_cost=threshold,
        **_LOOSE,
    )


def typical_spot(fits: list[FittedFrame], rules: psf.Rules) -> psf.Rules:
    """The priors, from the medians and the spreads of the fitted spots.

    The fits were drawn toward the old prior: with an error e and a prior p, they show p/(p + e) of
    each difference from it. That is undone, and e is then taken off the variance.
    """
    table = np.concatenate([fit.table for fit in fits])
    if len(table) < _FEWEST_SPOTS:
        return rules
    log_photons = table[:, psf.LOG_PHOTONS]
    single = table[log_photons <= np.quantile(log_photons, 2 / 3)]  # The brighter may be pairs.
    # ln s is known about as well as a position is in widths, and a or b somewhat less well.
    error = float(np.median(single[:, search.VARIANCE] / np.exp(2 * single[:, psf.LOG_WIDTH])))
    changes = {}
    for spread, own_error, columns in (
        ("width_spread", error / 2, {"log_width": psf.LOG_WIDTH}),
        ("elongation_spread", 1.5 * error, {"stretch": psf.STRETCH, "shear": psf.SHEAR}),
    ):
        undo = 1 + own_error * (psf.TAILS + 3) / psf.TAILS / getattr(rules, spread) ** 2
        deviations = []
        for name, column in columns.items():
            middle, old = np.median(table[:, column]), getattr(rules, name)
            changes[name] = float(old + (middle - old) * min(undo, 2))
            deviations.append(np.abs(single[:, column] - middle) * undo)
        seen = np.quantile(deviations, _IN_THE_TAIL) / scipy.special.ndtri((1 + _IN_THE_TAIL) / 2)
        changes[spread] = float(np.sqrt(max(seen**2 - own_error, 0)))
    changes["photon_spread"] = float(robust_spread(log_photons))
    changes |= {name: min(max(changes[name], _TIGHTEST[name]), _LOOSE[name]) for name in _LOOSE}
    cover = len(table) * np.exp(2 * rules.log_width) / sum(fit.image.size for fit in fits)
    usual, cost = float(np.median(log_photons)), float(-2 * np.log(cover))
    return rules._replace(**changes, log_photons=usual, overlap_cost=cost)
