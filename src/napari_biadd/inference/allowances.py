"""What the model leaves out, and how far that could move each figure however many tracks there are.

The sizes are those of the errors on simulated microscopes that have these effects.
"""

from collections.abc import Hashable

import numpy as np

from napari_biadd.data.arrays import Floats, Mask
from napari_biadd.data.steps import Steps
from napari_biadd.model.laws.confined import LOG_RADIUS
from napari_biadd.model.laws.directed import LOG_SPEED
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.likelihood import Evaluation
from napari_biadd.model.occupancy import recorded_noise
from napari_biadd.model.parameters import NOISE_FLOOR
from napari_biadd.model.states import StateModel

SWITCHING = "the log odds of each state one frame later"
OCCUPANCY = "each state's share of the molecules"
SEEN = "each state's share of the steps"
Quantities = dict[Hashable, Floats]
"""By parameter, by the name of an extent, or by one of those three."""

_WALL_ERROR = 0.02
"""Of ln K and of the log of a size. The steps between walls aren't quite Gaussian, and no
compartment is quite a disc."""
_LARGEST_THETA = 0.9
"""It is 1 for an immobile state, but no visit is long enough to fix the position exactly."""
_MOST_HIDDEN = 2.0
"""Beyond it the statistical interval is the wider one, and a first-order estimate fails."""
_TYPICAL_LAG = 8
"""Frames, up to which the MSD sets α."""
_LOG_K_PER_DOUBT = 2.0
"""A tracker that must choose takes the shorter step. On simulated movies ln K came out too low by
up to this many times the share of the links that the tracker expected to be wrong."""
_SMEARED_UNSEEN = 0.2
"""A spot that is smeared far beyond its error may be detected this much less often than a still
one. The tracks can't show that."""
_LOG_K_PER_UNSEEN = 1 / 6
"""The most smeared spots go missing first, and they tend to lie between long steps."""
_UNEVEN_NOISE_ERROR = 0.015
"""Of σ², where it is uneven. Neither a few levels nor a fitter's estimates describe it exactly."""


def variances(model: StateModel, evaluation: Evaluation) -> Quantities:
    """To be added to those of the estimates."""
    leaving, exposure = 1 - np.diag(model.transitions), model.camera.exposure
    walls = _WALL_ERROR**2 * model.fits(LOG_RADIUS)
    # The step in which a molecule switches is given whole to one state, mostly the faster, though
    # it holds half of it. Blur spreads that over as much again.
    switches = (evaluation.switches + evaluation.switches.T).sum(axis=1) / evaluation.steps
    mixed_steps = (switches * (1 + exposure) / 2) ** 2 / 3
    # A run starts and ends between two frames, so half a step of each is in doubt.
    runs = (leaving / 2) ** 2 / 3 * ~model.is_held(LOG_SPEED)
    # What the noise takes from the first step is missing in K, while the later MSD stays as it is.
    error = _UNEVEN_NOISE_ERROR * recorded_noise(model, evaluation)[0] * model.camera.is_uneven
    misplaced = np.log1p(error / np.exp(model[LOG_K]))
    alpha_per_link = ALPHA.natural(model[ALPHA]) * (1 - ALPHA.natural(model[ALPHA]) / 2)
    return {
        LOG_K: ((exposure * leaving) ** 2 / 3 + walls + misplaced**2) * ~model.is_held(LOG_K),
        ALPHA: (misplaced / np.log(_TYPICAL_LAG) / alpha_per_link) ** 2 * _free_alpha(model),
        **dict.fromkeys(("radius", "width", "length"), walls * ~model.is_held(LOG_RADIUS)),
        **dict.fromkeys(("speed", "run_length"), runs),
        **dict.fromkeys((OCCUPANCY, SEEN), mixed_steps),
    }


def missed_switching(model: StateModel, evaluation: Evaluation, variance: Floats) -> Quantities:
    """Shifts, since rates may be too low. `variance` is that of the estimate of ln of each.

    The two steps around a switch share a point, and so its noise, but the model starts afresh
    there. With θ the correlation that noise leaves between a state's successive innovations, that
    costs each switch c = −(n/2)·ln(1 − θᵢ·θⱼ) in log likelihood. Switches that are plain to see
    survive it. The estimate falls by c·(N·variance − 1), where N of them are expected.
    """
    one, two = model.half_msd(1, 2)
    share = model.noise / (2 * model.noise + 2 * np.clip(2 * one - two / 2, 0, one))
    theta = np.minimum(2 * share / (1 + np.sqrt(1 - 4 * share**2)), _LARGEST_THETA)
    cost = -model.dimensions / 2 * np.log1p(-np.outer(theta, theta))
    hidden = np.clip(evaluation.switches * variance - 1, 0, _MOST_HIDDEN)
    missed = cost * hidden * model.off_diagonal
    staying = -np.diag(np.average(missed, 1, model.rates + 1e-300))
    return {
        SWITCHING: np.stack([staying, missed], axis=-1),
        "run_length": np.outer(missed.max(axis=1), [-1, 0]),
    }


def brief_visits(leaving: Floats) -> Floats:
    """(k, k): by how much ln of the rate from row to column may come out too low.

    Molecules switch at any moment, and a step that holds some fast motion looks fast. So a visit
    to a slower state shows only if it covers a whole frame, and what it lacks of that lengthens the
    visits around it. Each costs about the chance per frame of `leaving` the slower state.
    """
    return 2 * leaving * np.tri(len(leaving), k=-1)


def slower_cameras(model: StateModel, leaving: Floats, occupancy: Floats) -> Quantities:
    """Shifts, where the switches were seen in longer frames, with this chance of `leaving` each.

    The steps beside a switch also take a little from a fast state's α.
    """
    missed = brief_visits(leaving)
    shares = occupancy * np.exp(leaving * (np.arange(model.k) < model.k - 1))
    return {
        SWITCHING: _towards(missed - np.diag(np.average(missed, 1, model.rates + 1e-300))),
        OCCUPANCY: _towards(shares / shares.sum() - occupancy),
        ALPHA: _towards(leaving * (np.arange(model.k) > 0) * _free_alpha(model)),
    }


def smearing(model: StateModel, occupancy: Floats) -> Quantities:
    """Shifts, where photons limit the spots. A moving one spreads its photons over more pixels.

    If state i has uᵢ molecules for each that is detected, its share is too low by that factor, and
    the rate from i to j by uⱼ/uᵢ: a switch is seen only if the molecule still is.
    """
    if not model.camera.is_uneven:
        return {}
    smear = np.exp(model[LOG_K]) * ~model.immobile * min(model.camera.exposure, 1) / 3
    per_detected = 1 + _SMEARED_UNSEEN * smear / (smear + model.noise)
    shares = occupancy * per_detected / (occupancy @ per_detected)
    rates = np.log(per_detected / per_detected[:, None])
    return {
        LOG_K: _towards(_LOG_K_PER_UNSEEN * (per_detected - 1) * ~model.is_held(LOG_K)),
        OCCUPANCY: _towards(shares - occupancy),
        SWITCHING: _towards(rates - np.diag(np.average(rates, 1, model.rates + 1e-300))),
    }


def _towards(move: Floats) -> Floats:
    """(…, 2): the shifts of an interval's two ends, so that it reaches that far on one side."""
    return np.stack([np.minimum(move, 0), np.maximum(move, 0)], axis=-1)


def _free_alpha(model: StateModel) -> Mask:
    return model.fits(ALPHA) & ~model.is_held(ALPHA)


def of_the_recording(model: StateModel, recorded: Steps) -> Quantities:
    """Shifts by the error of the drift, and by the links that our own tracker doubted."""
    # An error v in the drift's velocity adds (v·t)²/2 to g(t), which steepens a slow state's MSD.
    lags, marks = np.array([[1], [_TYPICAL_LAG]]), recorded.all_marks
    added = marks["drift_error"].mean(dtype=np.float64) * lags**2 / 2
    near, far = np.log1p(added / np.maximum(model.half_msd(*lags.ravel()), NOISE_FLOOR))
    without = link_of(model.alpha - (far - near) / np.log(_TYPICAL_LAG)) - link_of(model.alpha)
    doubt = marks["link_doubt"].sum(dtype=np.float64) / (recorded.span > 0).sum()
    return {
        ALPHA: np.outer(without * _free_alpha(model), [1, 0]),
        LOG_K: np.outer(_LOG_K_PER_DOUBT * doubt * ~model.is_held(LOG_K), [0, 1]),
    }
