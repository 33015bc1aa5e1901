"""What a microscope and a tracker make of true paths, by acting them out.

No formula of the fitted model is used here, so tests on these tracks can prove that model wrong.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd
import scipy
from numpy.typing import ArrayLike

from napari_biadd.data.arrays import Floats, Ints, Mask
from napari_biadd.data.errors import BiaddError

CELL_DEPTH = 5
"""In focal depths. Its floor and roof are then too far off to send many molecules back."""
_MOMENTS = 10
"""In a frame, at which a lagging error is drawn."""


@dataclass(frozen=True)
class Flaws:
    """See `simulate`. The default has none."""

    focal_depth: float | None = None
    noise_spread: float = 0.0
    drift: ArrayLike | None = None
    field: float | None = None
    search_radius: float | None = None
    longest_gap: int | None = None
    min_points: int = 1

    def __post_init__(self) -> None:
        for name in ("focal_depth", "field", "search_radius"):
            if (value := getattr(self, name)) is not None and not value > 0:
                raise BiaddError(f"{name} is {value}, but must be a positive length.")
        for name in ("noise_spread", "longest_gap", "min_points"):
            if (value := getattr(self, name)) is not None and not value >= 0:
                raise BiaddError(f"{name} is {value}, but can't be negative.")

    @property
    def needs_a_tracker(self) -> bool:
        """Whether a track may be other than one molecule's whole life."""
        limits = self.focal_depth, self.search_radius, self.longest_gap
        return any(limit is not None for limit in limits) or self.min_points > 1


def in_focus(height: Floats, molecule: Ints, depth: float, rng: np.random.Generator) -> Mask:
    """Whether each point lies in the slab. `height` is z since the molecule was lit.

    Molecules are lit anywhere in a cell whose floor and roof reflect them.
    """
    cell = CELL_DEPTH * depth
    unfolded = height + rng.uniform(0, cell, molecule[-1] + 1)[molecule]
    z = np.abs((unfolded + cell) % (2 * cell) - cell)
    return np.asarray(np.abs(z - cell / 2) < depth / 2)


def relative_noise(molecule: Ints, spread: float, rng: np.random.Generator) -> Floats:
    """Each spot's σ over the median. Half the variance of ln σ is its molecule's, half its own."""
    normal = rng.standard_normal(molecule[-1] + 1)[molecule] + rng.standard_normal(len(molecule))
    return np.asarray(np.exp(spread * normal / np.sqrt(2)))


def errors(shape: tuple[int, int], lag: float, rng: np.random.Generator) -> Floats:
    """(points, axes), of variance 1. With a `lag`, each is a frame's mean of a relaxing error."""
    if not lag:
        return rng.standard_normal(shape)
    kicks = rng.standard_normal((shape[0] * _MOMENTS, shape[1]))
    error = scipy.signal.lfilter([1], [1, -np.exp(-1 / (lag * _MOMENTS))], kicks, axis=0)
    error = error.reshape(shape[0], _MOMENTS, -1).mean(axis=1)
    return np.asarray(error / error.std())


def turned(positions: Floats, angle: Floats, middle: float) -> Floats:
    """(points, 2), each by its own angle about the point (middle, middle)."""
    places = ((positions - middle) @ [1, 1j]) * np.exp(1j * angle)
    return np.column_stack([places.real, places.imag]) + middle


def with_afterglow(paths: Floats, age: Ints, share: float) -> Floats:
    """The centre of each spot's light, of which `share` is left over from its earlier frames."""
    if not 0 <= share < 1:
        raise BiaddError(f"afterglow is {share}, but must be a share from 0 to under 1.")
    left_over = paths.copy()
    for frame in range(1, age.max() + 1):
        rows = np.flatnonzero(age == frame)
        left_over[rows] = (paths[rows - 1] + left_over[rows - 1]) / 2
    return np.asarray((1 - share) * paths + share * left_over)


def stage_offset(drift: ArrayLike, frame: Ints, dimensions: int) -> Floats:
    """(points, dimensions), from a velocity or from one offset for each frame."""
    given = np.asarray(drift, float)
    if given.shape == (dimensions,):
        return np.outer(frame, given)
    if given.ndim != 2 or given.shape[1] != dimensions or len(given) <= frame.max():
        raise BiaddError(
            f"drift must be a velocity of {dimensions} numbers, or such a row of offsets for each "
            f"of the {frame.max() + 1} frames."
        )
    return np.asarray(given[frame])


def tracked(spots: pd.DataFrame, flaws: Flaws) -> pd.DataFrame:
    """Link spots, which are sorted by molecule and frame, into tracks with new ids."""
    frame, molecule = spots["frame"].to_numpy(), spots["traj_idx"].to_numpy()
    positions = spots.filter(["x", "y", "z"]).to_numpy()
    radius, longest_span = flaws.search_radius or np.inf, 1 + (flaws.longest_gap or 0)
    if flaws.field and flaws.search_radius:
        track = _link_by_distance(frame, positions, radius, longest_span)
    else:
        jump = np.linalg.norm(np.diff(positions, axis=0), axis=1)
        breaks = (np.diff(molecule) != 0) | (np.diff(frame) > longest_span) | (jump > radius)
        track = np.r_[0, np.cumsum(breaks)][: len(spots)]
    tracks = spots.assign(traj_idx=track, molecule=molecule)
    tracks = tracks[np.bincount(track)[track] >= flaws.min_points]
    tracks = tracks.sort_values(["traj_idx", "frame"], ignore_index=True)
    opens = tracks[["traj_idx", "molecule", "segment"]].diff().ne(0).any(axis=1)
    return tracks.assign(
        traj_idx=pd.factorize(tracks["traj_idx"])[0],
        segment=opens.groupby(tracks["traj_idx"]).cumsum() - 1,
    )


def _link_by_distance(frame: Ints, positions: Floats, radius: float, longest_span: int) -> Ints:
    """Frame by frame, the links with the least sum of squares. A link not made costs radius²."""
    track, ends = np.arange(len(frame)), np.empty(0, np.int64)
    order = np.argsort(frame, kind="stable")
    for spots in np.split(order, np.flatnonzero(np.diff(frame[order])) + 1) if len(frame) else ():
        ends = ends[frame[spots[0]] - frame[ends] <= longest_span]
        cost = scipy.spatial.distance.cdist(positions[ends], positions[spots], "sqeuclidean")
        old, new = scipy.optimize.linear_sum_assignment(np.minimum(cost, radius**2))
        within = cost[old, new] < radius**2
        track[spots[new[within]]] = track[ends[old[within]]]
        ends = np.r_[np.delete(ends, old[within]), spots]
    return track
