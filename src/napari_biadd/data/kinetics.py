"""Each state's figures with 95% intervals, and their simple version: counted from segments."""

from dataclasses import dataclass, field, replace

import numpy as np
import scipy

from napari_biadd.data.arrays import Array


@dataclass(frozen=True, eq=False)
class Kinetics:
    """The last axis of each array is (estimate, low, high). Times are in frames."""

    alpha: Array
    K: Array
    occupancy: Array
    """Each state's share of the molecules."""
    occupancy_seen: Array
    """Its share of the steps that were recorded."""
    dwell: Array
    transitions: Array
    noise: Array
    """The standard deviation of the localisation error: lateral and, in 3D, axial."""
    extents: dict[str, Array] = field(default_factory=dict)
    """By their names in `kinds.EXTENTS`. See `extent`."""
    rates: Array | None = None
    """(k, k, 3): per frame, from row to column. None where only `transitions` are known."""

    def extent(self, name: str) -> Array:
        """(k, 3): NaN for the states whose kind has no such figure."""
        return self.extents.get(name, np.full(self.K.shape, np.nan))

    def rescaled(self, factor: float) -> "Kinetics":
        extents = {name: values * factor for name, values in self.extents.items()}
        return replace(self, K=self.K * factor**2, noise=self.noise * factor, extents=extents)

    def retimed(self, pace: float) -> "Kinetics":
        """For frames that are `pace` times as long. Each interval keeps its relative width."""
        if pace == 1:
            return self
        transitions = self.transitions
        if np.isfinite(per_frame := transitions[..., 0]).all():
            moved = scipy.linalg.fractional_matrix_power(per_frame, pace).real.clip(1e-12, 1)
            moved = np.where(per_frame > 0, moved, 0)
            moved /= moved.sum(axis=1, keepdims=True)
            # What is in doubt is the chance of a switch, so that is what the diagonal scales.
            stays = np.eye(len(moved))[..., None]
            old, new = np.abs(stays - transitions), np.abs(stays - moved[..., None])
            factor = np.where(old[..., :1] > 0, new / np.maximum(old[..., :1], 1e-300), pace)
            transitions = np.abs(stays - np.minimum(old * factor, 1))
        speeds = {name: values * pace for name, values in self.extents.items() if name == "speed"}
        return replace(
            self,
            K=self.K * pace ** self.alpha[:, :1],
            transitions=transitions,
            dwell=dwell_times(transitions) if self.rates is None else self.dwell / pace,
            rates=None if self.rates is None else self.rates * pace,
            extents=self.extents | speeds,
        )


def bounds(estimate: Array, error: Array, units: int) -> Array:
    """A 95% Student interval, from a standard error that rests on this many units."""
    width = scipy.special.stdtrit(max(units - 1, 1), 0.975) * error
    return np.stack([estimate, estimate - width, estimate + width], axis=-1)


def dwell_times(transitions: Array) -> Array:
    """Mean frames in each state. A state that is never left has none."""
    leaving = 1 - np.einsum("ssi->si", transitions)
    return np.asarray(1 / np.where(leaving > 0, leaving, np.nan))


def counted(
    k: int, track: Array, state: Array, follows: Array, frames: Array, values: Array
) -> Kinetics:
    """Kinetics from segments as they stand, with the track as the unit.

    `follows` marks the segments that begin at a changepoint, `frames` is the time that each
    one's steps take, and `values` holds (α, log10 K).
    """
    tracks, unit = np.unique(track, return_inverse=True)
    known = state >= 0

    def total(weights: Array, chosen: Array = known) -> Array:
        cells = unit[chosen] * k + state[chosen]
        return np.bincount(cells, weights[chosen], len(tracks) * k).reshape(len(tracks), k)

    time = total(frames)
    values = np.where(np.isfinite(values), values, np.nan)
    finite = known & np.isfinite(values).all(axis=1)
    alpha, log_K = (
        ratio_over_tracks(total(frames * v, finite), total(frames, finite)) for v in values.T
    )
    still = (time.sum(axis=0) > 0) & np.isnan(alpha[:, 0])
    alpha[still], log_K[still] = 0, -np.inf
    switches = np.zeros((len(tracks), k, k))
    at = np.flatnonzero(follows & known & np.roll(known, 1) & (state != np.roll(state, 1)))
    np.add.at(switches, (unit[at], state[at - 1], state[at]), 1)
    switches[:, range(k), range(k)] = time - switches.sum(axis=2)
    transitions = ratio_over_tracks(switches, np.repeat(time[:, :, None], k, axis=2)).clip(0, 1)
    # Having seen no switch doesn't make one impossible: the rule of three.
    unseen = np.minimum(3 / np.maximum(time.sum(axis=0), 1), 1)[:, None] * (k > 1)
    never, always = transitions[..., 0] == 0, transitions[..., 0] == 1
    transitions[..., 2] = np.where(never, unseen, transitions[..., 2])
    transitions[..., 1] = np.where(always, 1 - unseen, transitions[..., 1])
    occupancy = ratio_over_tracks(time, np.repeat(time.sum(axis=1, keepdims=True), k, axis=1)).clip(
        0, 1
    )
    return Kinetics(
        alpha=alpha.clip(0, 2),
        K=10**log_K,
        occupancy=occupancy,
        occupancy_seen=occupancy,
        dwell=dwell_times(transitions),
        transitions=transitions,
        noise=np.empty((0, 3)),
    )


def ratio_over_tracks(top: Array, bottom: Array) -> Array:
    """Σ top / Σ bottom over the tracks, with its linearised interval."""
    units, whole = (bottom > 0).sum(axis=0), bottom.sum(axis=0)
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = top.sum(axis=0) / whole
        variance = np.square(top - ratio * bottom).sum(axis=0) * units / (units - 1)
        width = scipy.special.stdtrit(units - 1, 0.975) * np.sqrt(variance) / whole
    return np.stack([ratio, ratio - width, ratio + width], axis=-1)
