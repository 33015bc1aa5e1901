"""The angles between successive jumps, and those that Brownian motion would show."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.curves.jumps import Jumps
from napari_biadd.data.arrays import Floats, Ints, rows_of
from napari_biadd.data.kinds import Kind
from napari_biadd.inference.final import RefinedFit
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, alpha_of
from napari_biadd.model.states import StateModel

SECTORS = 12
"""Of 15° each, from straight on to straight back."""
ONWARD, BACKWARD = slice(0, 2), slice(-2, None)
"""The sectors within 30° of those."""
_MEAN_COSINE = 3 / np.pi
"""Of the angles from 0 to 30°."""


class Choice(NamedTuple):
    """Which pairs of jumps count."""

    lag: int
    least: float = 0.0
    """Both are at least this long."""
    between: tuple[float, float] = (0.0, np.inf)
    """Their mean length."""


class Turns(NamedTuple):
    """The first axes are (k, choices). Both jumps lie within one visit to the state."""

    counts: Floats
    """(…, `SECTORS`)"""
    by_tracks: Floats
    """(…, 3): with b and f a track's backward and onward turns, the sums of b², b·f and f²."""
    pull: Floats
    """By how much ln(b/f) rises for each unit by which the jumps' covariance falls.

    For Gaussian jumps r₁ and r₂ with variance s² on each axis, and a weak covariance c, the density
    of their angle θ goes as exp(c·r₁·r₂·cos θ / s⁴).
    """
    variance: Floats
    """That s², over all lengths."""


def turns_of(jumps: list[Jumps], path: Ints, k: int, choices: list[Choice]) -> Turns:
    """`jumps` are those over 1, 2, … frames, and `path` has the state of each row."""
    shape = k, len(choices)
    found = Turns(np.zeros((*shape, SECTORS)), np.zeros((*shape, 3)), *np.zeros((2, *shape)))
    for lag in {choice.lag for choice in choices}:
        state, track, sector, first, second = _pairs(jumps[lag - 1], path)
        variance = _mean_by(state, (first**2 + second**2) / 4, k)
        shorter, middle = np.minimum(first, second), (first + second) / 2
        for place, (own_lag, least, (low, high)) in enumerate(choices):
            if own_lag != lag:
                continue
            own = np.flatnonzero((shorter >= least) & (middle >= low) & (middle < high))
            cells = np.bincount(state[own] * SECTORS + sector[own], minlength=k * SECTORS)
            found.counts[:, place] = cells.reshape(k, SECTORS)
            found.by_tracks[:, place] = _track_sums(state[own], track[own], sector[own], k)
            product = _mean_by(state[own], first[own] * second[own], k)
            found.pull[:, place] = 2 * _MEAN_COSINE * product / np.maximum(variance**2, 1e-300)
            found.variance[:, place] = variance
    return found


def _pairs(jumps: Jumps, path: Ints) -> tuple[Ints, Ints, Ints, Floats, Floats]:
    """Of each jump that another follows: state, track, the angle's sector, and both lengths."""
    state, leaving = jumps.states(path), np.full(len(path), -1)
    state[jumps.length == 0] = -1  # It has no direction.
    leaving[jumps.start] = np.arange(len(state))
    after = leaving[jumps.end]
    before = np.flatnonzero((after >= 0) & (state >= 0) & (state == state[after]))
    after = after[before]
    first, second = jumps.length[before], jumps.length[after]
    cosine = np.einsum("ij,ij->i", *(rows_of(jumps.vector, r) for r in (before, after)))
    cosine /= first * second
    sector = (np.arccos(cosine.clip(-1, 1)) / np.pi * SECTORS).astype(np.int64)
    return state[before], jumps.track[before], np.minimum(sector, SECTORS - 1), first, second


def _mean_by(state: Ints, values: Floats, k: int) -> Floats:
    return np.asarray(np.bincount(state, values, k) / np.bincount(state, minlength=k).clip(1))


def _track_sums(state: Ints, track: Ints, sector: Ints, k: int) -> Floats:
    cell, size = track * k + state, (track.max(initial=0) + 1) * k
    back, on = (
        np.bincount(cell[is_it], minlength=size).reshape(-1, k)
        for is_it in (sector >= SECTORS + BACKWARD.start, sector < ONWARD.stop)
    )
    return np.array([back * back, back * on, on * on]).sum(axis=1).T


def as_brownian(model: StateModel) -> StateModel:
    """Every state that moves is Brownian, with the same steps over one frame. The rest is kept."""
    nodes = np.where([False, True, False], model.nodes, 1)  # Of its spreads, only that of K.
    kinds = np.where(model.immobile, Kind.IMMOBILE, Kind.POWER_LAW)
    plain = replace(model, kinds=kinds).with_nodes(nodes).with_values({ALPHA: 0.0})
    ratio = (model.half_msd(1)[0] + 1e-300) / (plain.half_msd(1)[0] + 1e-300)
    return plain.with_values({LOG_K: plain[LOG_K] + np.log(ratio)})


def brownian_doubt(fit: RefinedFit, turns: Turns, choices: list[Choice]) -> Floats:
    """(k, choices, 2): how far down and up ln(b/f) of these Brownian turns could be.

    The fit shares the covariance of successive steps out between the motion, the noise and the
    blur. The noise's part, −σ², is known to its interval. An unknown exposure could take on as much
    as it moves the motion's part, K·(2^α − 2). The steps keep their length either way, so more
    noise also leaves less motion, and shorter jumps over several frames.
    """
    model, squares = fit.model, np.square(fit.kinetics.noise[0])
    motion = (model.half_msd(1)[0] * model.scale**2 * model.fits(ALPHA))[:, None]
    moved = 2 ** alpha_of(model[ALPHA][:, None] + fit.alpha_shift) - 2 ** model.alpha[:, None]
    by_noise = np.nan_to_num(np.abs(squares[1:] - squares[0]))
    further = np.array([choice.lag - 1 for choice in choices])
    shrinks = 1 + 2 * squares[0] * further / np.maximum(turns.variance, 1e-300)
    covariance = np.hypot(by_noise * shrinks[..., None], (motion * moved)[:, None])
    return np.asarray(turns.pull[..., None] * covariance)
