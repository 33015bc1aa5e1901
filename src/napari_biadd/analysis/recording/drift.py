"""The motion that all the molecules of a movie share: drift, jumps of the stage, and rotation.

Its velocity is the mean step around each frame, with slow molecules weighing most. Its angular
velocity is the mean angle of those steps, as seen from the molecules' centre. How smooth each is,
and whether it is there at all, is decided by how well it predicts tracks that were left out.
"""

from dataclasses import dataclass
from itertools import pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.recording.links import Links
from napari_biadd.data.arrays import Floats, Ints, offsets_of, rows_of, run_offsets, squared_lengths
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.tracks import Tracks

_FOLDS = 5
"""Groups of tracks, each of which is predicted from the others."""
_FEWEST_TRACKS = 10
"""With fewer, a shared direction may well be the molecules' own."""
_SIGNIFICANCE = 4.0
"""Standard errors, over tracks. The folds share their data, so that is nearer 3 true ones."""
_NEIGHBOURS = 4
"""Steps on each side that show how fast a molecule is moving."""
_ROUNDS = 3
"""A slow molecule shows as slow only once the drift is out, so weights and drift are iterated."""
_JUMP_GAIN = 40.0
"""The χ² that a jump must explain without its best witness. Dim spots reach 20 by chance."""
_REBOUND = 0.4
"""The share of a jump that the frames beside it may undo. Noise undoes all of it."""
_FEWEST_WITNESSES = 3
_EMPTY_TICKS = 10_000
"""That a movie's empty stretches get in all. They take a few hundredths of a second."""


@dataclass(frozen=True, eq=False)
class Drift:
    """With one row for each frame of each movie that holds a point."""

    rows: Ints
    """A point in that frame, from which its movie and its number are known."""
    offset: Floats
    """(frames, dimensions): the displacement since the movie's first frame."""
    jumps: Ints
    """Indices of the frames that follow a jump of the stage."""
    applied: bool = True
    """Whether it was taken out. If not, it is only shown."""
    turn: Floats | None = None
    """(frames, 3): the angle since the movie's first frame, in radians from x toward y, and the x
    and y that the centre had then. None if nothing turns."""

    @property
    def degrees(self) -> Floats:
        """(frames,): that angle."""
        return np.zeros(len(self.rows)) if self.turn is None else np.degrees(self.turn[:, 0])

    def taken_out(self, positions: Floats, place: Ints) -> Floats:
        """Where points would have been without it. `place` is each one's frame, among `rows`."""
        still = positions - self.offset[place]
        if self.turn is not None:
            angle, x, y = self.turn[place].T
            turned = (still[:, 0] - x + 1j * (still[:, 1] - y)) * np.exp(-1j * angle)
            still[:, 0], still[:, 1] = x + turned.real, y + turned.imag
        return still

    @property
    def extent(self) -> float:
        """The furthest that it gets from where it started."""
        return float(np.linalg.norm(self.offset, axis=1).max())

    def movies(self, tracks: Tracks) -> list[slice]:
        """The frames of each movie."""
        if not tracks.movie_column:
            return [slice(0, len(self.rows))]
        movie = tracks.points[tracks.movie_column].take(self.rows)
        edges = run_offsets(pd.factorize(movie, use_na_sentinel=False)[0]).tolist()
        return [slice(*pair) for pair in pairwise(edges)]

    def along(self, tracks: Tracks, rows: slice) -> Floats:
        """(points, dimensions): the positions of one track without it."""
        own = np.arange(len(self.rows))
        if tracks.movie_column:
            movie = tracks.points[tracks.movie_column]
            own = own[movie.take(self.rows).isin(movie.iloc[rows][:1]).to_numpy()]
        place = np.searchsorted(tracks.frames[self.rows[own]], tracks.frames[rows])
        return self.taken_out(tracks.positions[rows], own[place])


class Found(NamedTuple):
    drift: Drift | None
    """None if no movie shows any."""
    place: Ints
    """(points,): see `Drift.taken_out`."""
    error: Floats
    """(points,): the variance of its velocity's error, along one axis."""
    decision: Decision


class _Movie(NamedTuple):
    """The one-frame steps of a movie, track after track."""

    time: Ints
    """From 0, in the ticks of `_clock`, which `frames` counts."""
    delta: Floats
    track: Ints
    """Numbered from 0, in an order that the ids don't affect."""
    frames: int
    start: Floats
    """(steps, 2): x and y at which each step starts."""

    def less(self, velocity: Floats) -> "_Movie":
        return self._replace(delta=self.delta - rows_of(velocity, self.time))


class _Velocity(NamedTuple):
    values: Floats
    """(frames, dimensions)"""
    error: float
    jumps: Ints
    spin: Floats
    """(frames,): in radians a frame."""
    centre: Floats
    significance: float


def drift_in_words(extent: str, jump_frames: list[float], degrees: float) -> str:
    """As in "up to 3 px, with a sudden jump just before frame 27"."""
    text = f"up to {extent}" + f" and a turn of up to {degrees:.3g}°" * bool(degrees)
    if not jump_frames:
        return text
    frames = ", ".join(f"{frame:.0f}" for frame in jump_frames[:5]) + ", …" * (len(jump_frames) > 5)
    jumps = "a sudden jump" if len(jump_frames) == 1 else f"{len(jump_frames)} sudden jumps"
    return f"{text}, with {jumps} just before frame {frames}"


def find_drift(links: Links, *, forced: bool) -> Found:
    """If `forced`, the best estimate is given however weak."""
    moments, rows, place = np.unique(links.moment, return_index=True, return_inverse=True)
    offset, error = np.zeros((len(rows), links.delta.shape[1])), np.zeros(len(rows))
    jumps, significance, turn = [], -np.inf, np.zeros((len(rows), 3))
    step_edges = np.searchsorted(links.movie[links.direct], np.arange(links.movie.max() + 2))
    frame_edges = run_offsets(links.movie[rows])
    for movie in range(len(frame_edges) - 1 if forced or links.share_a_clock else 0):
        own, frames = slice(*step_edges[movie : movie + 2]), slice(*frame_edges[movie : movie + 2])
        time, durations = _clock(moments[frames])
        origins = links.direct[own]
        track = np.unique(links.steps.rank[links.steps.track[origins]], return_inverse=True)[1]
        steps = _Movie(
            time[place[origins] - frames.start],
            links.delta[own],
            track,
            len(durations),
            links.tracks.positions[origins, :2],
        )
        if velocity := _velocity(steps, durations, forced, may_turn=links.steps.axes > 1):
            offset[frames] = _summed(velocity.values, durations)[time]
            turn[frames, :1] = _summed(velocity.spin[:, None], durations)[time]
            turn[frames, 1:] = velocity.centre
            error[frames], significance = velocity.error, max(significance, velocity.significance)
            jumps += (frames.start + np.searchsorted(time, velocity.jumps + 1)).tolist()
    drift = None
    if (turns := turn[:, 0].any()) or offset.any():
        drift = Drift(rows, offset, np.array(jumps, np.int64), turn=turn if turns else None)
    choice = "found" if drift else "none" if links.share_a_clock else "the tracks share no clock"
    why = decision("drift", choice, z=significance, stage_jumps=len(jumps))
    return Found(drift, place, error[place], why)


def _summed(velocity: Floats, durations: Floats) -> Floats:
    """(frames, axes): up to the start of each tick."""
    moved = velocity * durations[:, None]
    return np.asarray(np.cumsum(moved, axis=0) - moved)


def _clock(moments: Ints) -> tuple[Ints, Floats]:
    """Each moment's tick, and the frames that each tick stands for.

    A tick is a frame, except in the long empty stretches of a sparse movie, which share a few. So
    the cost follows the points, and not the frames. The stage goes on drifting through them.
    """
    empty = np.diff(moments) - 1
    ticks = np.minimum(empty, max(_EMPTY_TICKS // max(int((empty > 0).sum()), 1), 1))
    time = offsets_of(ticks + 1)
    durations = np.r_[np.repeat(empty / np.maximum(ticks, 1), ticks + 1), 1]
    durations[time] = 1
    return time, durations


def _velocity(movie: _Movie, durations: Floats, forced: bool, may_turn: bool) -> _Velocity | None:
    if (
        movie.track.max(initial=0) + 1 < (_FOLDS if forced else _FEWEST_TRACKS)
        or not movie.delta.any()
    ):
        return None
    smooth: Floats = np.zeros((movie.frames, movie.delta.shape[1]))
    sudden: Floats = np.zeros(smooth.shape)
    swept, centre = np.zeros(movie.delta.shape), np.zeros(2)
    for done in range(_ROUNDS):
        straight = movie._replace(delta=movie.delta - swept)
        left = straight.less(smooth)
        sudden = _jumps(left, _weights(movie, left.less(sudden).delta, itself=False))
        steady = straight.less(sudden)
        weights = _weights(movie, steady.less(smooth).delta, itself=True)
        shift = _if_significant(_best_smoothing(steady, weights), forced)
        smooth, velocity = shift.velocity, shift.velocity + sudden
        places = movie.start - rows_of(_summed(velocity[:, :2], durations), movie.time)
        centre = np.average(places, 0, weights)
        spin, swept[:, :2] = _turning(movie.less(velocity), places - centre, weights * may_turn)
        if not (smooth.any() or spin.velocity.any()) and (done or not sudden.any()):
            break
    jumps = np.flatnonzero(sudden.any(axis=1))
    significance = max(shift.significance, spin.significance)
    return _Velocity(
        velocity, shift.error + spin.error, jumps, spin.velocity[:, 0], centre, significance
    )


def _turning(movie: _Movie, arms: Floats, weights: Floats) -> tuple["_Smoothing", Floats]:
    """The angular velocity, and the part of each step in x and y that it makes.

    `arms` lead from the centre to each step. Its error is given as that of a typical step.
    """
    squares, tangents = squared_lengths(arms) + 1e-300, arms[:, ::-1] * [-1, 1]
    if not (weights * arms.any(axis=1)).any():
        return _Smoothing(np.zeros((movie.frames, 1)), 0.0, -np.inf), 0 * arms
    angles = np.einsum("ij,ij->i", tangents, movie.delta[:, :2]) / squares
    best = _if_significant(
        _best_smoothing(movie._replace(delta=angles[:, None]), weights * squares)
    )
    swept = rows_of(best.velocity, movie.time) * tangents
    return best._replace(error=best.error * squares.mean() / 2), swept


def _if_significant(found: "_Smoothing", forced: bool = False) -> "_Smoothing":
    if forced or found.significance >= _SIGNIFICANCE:
        return found
    return found._replace(velocity=np.zeros(found.velocity.shape), error=0.0)


def _weights(movie: _Movie, residual: Floats, *, itself: bool) -> Floats:
    """1 / the variance along one axis of the steps around each step, in its own track."""
    square = squared_lengths(residual) / residual.shape[1]
    edges, row = run_offsets(movie.track), np.arange(len(square))
    starts, stops = (np.repeat(ends, np.diff(edges)) for ends in (edges[:-1], edges[1:]))
    first, last = np.maximum(row - _NEIGHBOURS, starts), np.minimum(row + _NEIGHBOURS + 1, stops)
    running = np.r_[0, np.cumsum(square)]
    total, count = running[last] - running[first], last - first
    if not itself:
        total, count = np.maximum(total - square, 0), count - 1
    # One typical step is added to each window, so that no short track weighs much by chance.
    typical = np.median(square[square > 0]) if square.any() else 1.0
    # A track that never moves at all is an artefact, and mustn't hold the stage still.
    moves = np.bincount(movie.track, squared_lengths(movie.delta))[movie.track] > 0
    return np.asarray(moves * (count + 1) / (total + typical * np.where(count > 1, 0.1, 1)))


class _Smoothing(NamedTuple):
    velocity: Floats
    error: float
    significance: float


def _best_smoothing(movie: _Movie, weights: Floats) -> _Smoothing:
    """Of windows from one frame to the whole movie, the one that best predicts left-out tracks."""
    fold, weighted = (
        movie.track % _FOLDS,
        np.column_stack([weights[:, None] * movie.delta, weights]),
    )
    cell = fold * movie.frames + movie.time
    columns = [np.bincount(cell, column, _FOLDS * movie.frames) for column in weighted.T]
    sums: Floats = np.stack(columns, -1, dtype=float).reshape(_FOLDS, movie.frames, -1)
    # Frames without steps would leave 0/0, so each has a trace of the movie's mean step.
    trace = 1e-6 * sums.mean(axis=(0, 1))
    best_gain, best = -np.inf, sums
    for power in range(int(np.log2(movie.frames) / np.log2(3)) + 2):
        smoothed = _smoothed(sums, 3**power)
        left_out = _ratio(smoothed.sum(axis=0) - smoothed + trace)
        # The fall in Σ weight·|step|² from subtracting a velocity v is Σ weight·v·(2·step − v).
        gain = (left_out * (2 * sums[..., :-1] - sums[..., -1:] * left_out)).sum()
        if gain > best_gain:
            best_gain, best = gain, smoothed
    left_out = _ratio(best.sum(axis=0) - best + trace)
    predicted = left_out[fold, movie.time]
    by_track = np.bincount(movie.track, weights * _fall(movie, predicted))
    significance = by_track.sum() / (np.sqrt(len(by_track)) * by_track.std(ddof=1) + 1e-300)
    jackknife = (_FOLDS - 1) * rows_of(left_out.var(axis=0), movie.time).mean()
    return _Smoothing(_ratio(best.sum(axis=0) + trace), float(jackknife), float(significance))


def _fall(movie: _Movie, velocity: Floats) -> Floats:
    """(steps,): in |step|², from subtracting this velocity."""
    return np.asarray(np.einsum("ij,ij->i", velocity, 2 * movie.delta - velocity))


def _smoothed(sums: Floats, width: int) -> Floats:
    """Along the frames, by a triangle: two moving means, whose cost doesn't grow with the width."""
    for _ in range(2 if width > 1 else 0):
        sums = scipy.ndimage.uniform_filter1d(sums, width, axis=1, mode="constant")
    return sums


def _ratio(sums: Floats) -> Floats:
    return sums[..., :-1] / sums[..., -1:]


def _jumps(movie: _Movie, weights: Floats) -> Floats:
    """(frames, dimensions): the mean step where nearly all molecules leap together, else 0."""

    def by_frame(values: Floats) -> Floats:
        return np.bincount(movie.time, values, movie.frames).astype(float)

    total = by_frame(weights) + 1e-300
    mean = np.column_stack([by_frame(weights * axis) for axis in movie.delta.T]) / total[:, None]
    shift = rows_of(mean, movie.time)
    gain = weights * _fall(movie, shift)
    best_witness = np.zeros(movie.frames)
    np.maximum.at(best_witness, movie.time, gain)
    scatter = by_frame(weights * squared_lengths(movie.delta - shift))
    witnesses = by_frame((gain > 1).astype(float))
    is_jump = by_frame(gain) - best_witness > np.maximum(_JUMP_GAIN, 3 * scatter)
    beside = np.roll(mean, 1, axis=0) + np.roll(mean, -1, axis=0)
    is_jump &= (beside * mean).sum(axis=1) > -_REBOUND * np.square(mean).sum(axis=1)
    return np.asarray(mean * (is_jump & (witnesses >= _FEWEST_WITNESSES))[:, None])
