"""Exact fractional Brownian motion, with states that switch."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from napari_biadd.data.arrays import Array, offsets_of, owners, ranges
from napari_biadd.data.errors import BiaddError
from napari_biadd.simulation import microscope
from napari_biadd.simulation.fractional import fractional_noise
from napari_biadd.simulation.surroundings import Cell, run_velocities

_SUBSTEPS = 20  # Positions per frame, for a blurred point to average and for walls to reflect.


def simulate(
    states: Sequence[tuple[float, float]],
    *,
    n_tracks: int = 100,
    length: int | ArrayLike = 200,
    switching: float | ArrayLike = 0.01,
    spread: tuple[float, float] = (0.0, 0.0),
    noise: float | Sequence[float] = 0.0,
    missing: float = 0.0,
    exposure: float = 0.0,
    dimensions: int = 2,
    seed: int = 0,
    bleaching: float = 0.0,
    frames: int = 1,
    field: float | None = None,
    focal_depth: float | None = None,
    noise_spread: float = 0.0,
    drift: ArrayLike | None = None,
    search_radius: float | None = None,
    longest_gap: int | None = None,
    min_points: int = 1,
    walls: float | tuple[float, float] | None = None,
    speeds: Sequence[float] | None = None,
    event: tuple[int, float | ArrayLike] | None = None,
    afterglow: float = 0.0,
    lines: Sequence[bool] | None = None,
    turning: float = 0.0,
    grid: float = 0.0,
    error_lag: float = 0.0,
) -> pd.DataFrame:
    """Simulate tracks whose motion switches between states of fractional Brownian motion.

    Parameters
    ----------
    states
        (K, α) of each state, with MSD = 2nK·t^α in n dimensions and t in frames.
    n_tracks
        Number of molecules, each of which gives one track unless the microscope or the tracker
        loses it. Each starts in a state drawn from the steady state.
    length
        Frames in a track: one number, or one for each track.
    switching
        Probability per frame of leaving a state, or the whole transition matrix.
    spread
        Standard deviations of log10 K and of α between the segments of a state.
    noise
        Standard deviation of the localisation error: one number, or one for each axis.
    missing
        Probability that a point is left out. A track keeps its first and last points.
    exposure
        Share of a frame over which each position is averaged.
    dimensions
        1, 2 or 3. With 1, y is 0, as in a kymograph.
    seed
        The same seed gives the same tracks.
    bleaching
        Probability per frame that a molecule goes dark for good. `length` is then its longest life.
    frames
        Molecules are lit at random over this many frames.
    field
        Side of the square over which they start. Without it, all start at the origin.
    focal_depth
        Thickness of the slab in which molecules are detected, in the middle of a cell that is five
        times as deep. So most molecules are never seen.
    noise_spread
        Standard deviation of ln σ between spots. It adds the column `uncertainty`.
    drift
        The stage's velocity along each axis, per frame, or its offset in each frame.
    search_radius
        The longest step that the tracker links. With a `field`, it links by distance alone, and so
        makes wrong links.
    longest_gap
        The most missing frames that the tracker bridges. With a focal depth, a search radius or
        `min_points`, the default is 0.
    min_points
        Shorter tracks are removed.
    walls
        The radius of a round compartment, or the (width, length) of a rod-shaped cell. Each
        molecule has its own, turned at random. A rod is always solid, and seen from above.
    speeds
        Each state's speed per frame. Each visit runs in a direction of its own, in x and y.
    event
        (frame, switching): from that frame on, the molecules switch like this instead. Those that
        are lit later have been doing so since.
    afterglow
        The share of each image's light that is left over from earlier frames, as in compressed or
        averaged video. It fades by half in each frame.
    lines
        For each state, whether it moves only along a line, with MSD = 2K·t^α. Each molecule has its
        own, turned at random in x and y.
    turning
        Radians per frame by which the whole field turns about its middle, from x toward y.
    grid
        The spacing to which the positions are rounded, such as a whole pixel.
    error_lag
        Frames over which the localisation error relaxes, as that of MINFLUX's steered beam does.

    Returns
    -------
    One row per point: traj_idx, frame, x, y (z), and the true segment, state, alpha and K.
    Where there is a tracker, `molecule` gives the true identity. The motion's memory restarts with
    each segment.
    """
    flaws = microscope.Flaws(
        focal_depth, noise_spread, drift, field, search_radius, longest_gap, min_points
    )
    if not 0 <= bleaching <= 1 or frames < 1:
        raise BiaddError("bleaching must be a probability, and frames at least 1.")
    table = np.asarray(states, float).reshape(-1, 2)
    if not len(table) or (table < 0).any() or (table[:, 1] >= 2).any():
        raise BiaddError("Give each state as (K, α), with K ≥ 0 and 0 ≤ α < 2.")
    lengths = np.broadcast_to(np.asarray(length, np.int64), (n_tracks,))
    if n_tracks < 1 or lengths.min() < 1 or dimensions not in (1, 2, 3):
        raise BiaddError("Ask for at least one track of at least one point, in 1 to 3 dimensions.")
    rng = np.random.default_rng(seed)
    if bleaching:
        lengths = np.minimum(lengths, rng.geometric(bleaching, n_tracks))
    offsets, track = offsets_of(lengths), owners(lengths)
    frame = np.arange(len(track)) - offsets[track]
    matrix, lit = _transition_matrix(switching, len(table)), None
    if event is None:
        state = _markov_states(matrix, offsets, rng)
    else:
        lit = rng.integers(frames, size=n_tracks)
        later = _transition_matrix(event[1], len(table)), event[0] - lit
        state = _markov_states(matrix, offsets, rng, later)

    opens = (frame == 0) | (state != np.roll(state, 1))
    starts, segment = np.flatnonzero(opens), np.cumsum(opens) - 1
    K = table[state[starts], 0] * 10 ** rng.normal(0, spread[0], len(starts))
    alpha = table[state[starts], 1]
    if spread[1]:
        alpha = np.clip(rng.normal(alpha, spread[1]), 0.02, 1.98)
    cell = None if walls is None else Cell.of(walls)
    if cell and focal_depth:
        raise BiaddError("Give walls or a focal depth, but not both.")
    axes = 3 if focal_depth or (cell and cell.half_axis) else max(dimensions, 2)
    fine = _SUBSTEPS if exposure or cell else 1
    steps = _steps(offsets[-1], starts, alpha, K, fine, axes, rng)
    if lines is not None:
        if np.shape(lines) != (len(table),):
            raise BiaddError(f"lines must hold True or False for each of the {len(table)} states.")
        on_it = np.asarray(lines, bool)[state].repeat(fine)
        axis = run_velocities(np.ones(n_tracks), axes, rng)[track].repeat(fine, axis=0)
        steps[on_it] = steps[on_it, :1] * axis[on_it]
    if speeds is not None:
        if np.shape(speeds) != (len(table),):
            raise BiaddError(f"speeds must hold one speed for each of the {len(table)} states.")
        velocities = run_velocities(np.asarray(speeds, float)[state[starts]], axes, rng)
        if dimensions == 1:
            velocities[:, 0] = np.copysign(np.linalg.norm(velocities, axis=1), velocities[:, 0])
        steps += velocities[segment].repeat(fine, axis=0) / fine
    paths = _recorded(steps, offsets, exposure, cell, rng)
    if afterglow:
        paths = microscope.with_afterglow(paths, frame, afterglow)
    sigma = microscope.relative_noise(track, noise_spread, rng) if noise_spread else np.ones(1)
    errors = microscope.errors((len(track), dimensions), error_lag, rng)
    positions = paths[:, :dimensions] + errors * np.asarray(noise) * sigma[:, None]

    seen = (rng.random(len(track)) >= missing) | (frame == 0) | (frame == lengths[track] - 1)
    if focal_depth:
        seen &= microscope.in_focus(paths[:, 2], track, focal_depth, rng)
    frame = frame + (rng.integers(frames, size=n_tracks) if lit is None else lit)[track]
    if field:
        positions[:, :2] += rng.uniform(0, field, (n_tracks, 2))[track, :dimensions]
    if turning and dimensions > 1:
        positions[:, :2] = microscope.turned(positions[:, :2], turning * frame, (field or 0) / 2)
    if drift is not None:
        positions += microscope.stage_offset(drift, frame, dimensions)

    points = pd.DataFrame({"traj_idx": track, "frame": frame, "x": 0.0, "y": 0.0})
    points[list("xyz"[:dimensions])] = np.round(positions / grid) * grid if grid else positions
    if noise_spread:
        points["uncertainty"] = sigma * np.ravel(noise)[0]
    points = points.assign(
        segment=segment - segment[offsets[track]], state=state, alpha=alpha[segment], K=K[segment]
    )
    points = points[seen].reset_index(drop=True)
    return microscope.tracked(points, flaws) if flaws.needs_a_tracker else points


def _transition_matrix(switching: float | ArrayLike, k: int) -> Array:
    matrix = np.asarray(switching, float)
    if matrix.ndim == 0:
        leaving = matrix if k > 1 else 0.0
        matrix = np.where(np.eye(k, dtype=bool), 1 - leaving, leaving / max(k - 1, 1))
    if matrix.shape != (k, k) or (matrix < 0).any() or not np.allclose(matrix.sum(axis=1), 1):
        raise BiaddError(f"switching must be a probability, or a {k} × {k} matrix with rows of 1.")
    return matrix


def _markov_states(
    matrix: Array,
    offsets: Array,
    rng: np.random.Generator,
    later: tuple[Array, Array] | None = None,
) -> Array:
    """Each point's state. Tracks start from the steady state of the transition matrix.

    `later` is another matrix, and the age of each track from which that one holds.
    """
    k, lengths = len(matrix), np.diff(offsets)
    balance = np.vstack([matrix.T - np.eye(k), np.ones(k)])
    steady = np.maximum(np.linalg.lstsq(balance, np.eye(k + 1)[k], rcond=None)[0], 0)
    state = np.empty(offsets[-1], np.int64)
    state[offsets[:-1]] = rng.choice(k, len(lengths), p=steady / steady.sum())
    second, change = later or (matrix, np.zeros(len(lengths), np.int64))
    for age in np.unique(change[change < 0]):
        rows = offsets[:-1][change == age]
        chances = np.cumsum(np.linalg.matrix_power(second, -int(age)), axis=1)[:, :-1]
        state[rows] = (rng.random((len(rows), 1)) > chances[state[rows]]).sum(axis=1)
    thresholds = np.cumsum([matrix, second], axis=2)[..., :-1]
    for frame in range(1, lengths.max()):
        rows = offsets[:-1][lengths > frame] + frame
        own = thresholds[(frame >= change[lengths > frame]).astype(int), state[rows - 1]]
        state[rows] = (rng.random((len(rows), 1)) > own).sum(axis=1)
    last = offsets[1:][lengths > 1] - 1
    state[last] = state[last - 1]  # No step leaves the last point, so it can't open a segment.
    return state


def _steps(
    points: int,
    starts: Array,
    alpha: Array,
    K: Array,
    fine: int,
    dimensions: int,
    rng: np.random.Generator,
) -> Array:
    """(points · fine, dimensions): `fine` to a frame. The arrays are the segments'."""
    counts = np.diff(starts, append=points) * fine
    steps = np.empty((points * fine, dimensions))
    size_class = np.ceil(np.log2(counts)).astype(int)
    for size in np.unique(size_class):
        members = np.flatnonzero(size_class == size)
        for group in np.array_split(members, min(len(members), 1 + (len(members) << size >> 20))):
            drawn = fractional_noise(alpha[group], 2**size, dimensions, rng)
            drawn *= np.sqrt(K[group] / fine ** alpha[group])[:, None, None]
            used = np.arange(2**size) < counts[group, None]
            steps[ranges(starts[group] * fine, counts[group])] = drawn[used]
    return steps


def _recorded(
    steps: Array, offsets: Array, exposure: float, cell: Cell | None, rng: np.random.Generator
) -> Array:
    """(points, dimensions), without noise: the mean of the fine places that are lit."""
    fine = len(steps) // offsets[-1]
    path = cell.paths(steps, offsets * fine, rng) if cell else np.cumsum(steps, axis=0) - steps
    path = path.reshape(offsets[-1], fine, -1)
    origins = 0 if cell else np.repeat(path[offsets[:-1], 0], np.diff(offsets), axis=0)
    return np.asarray(path[:, : max(1, round(exposure * fine))].mean(axis=1) - origins)
