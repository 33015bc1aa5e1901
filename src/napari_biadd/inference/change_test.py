"""Test whether the occupancy or a rate differs in some stretch of a movie.

It is a score test. Under the constant model, each run of steps has a score for each figure: how
much more of it the run holds than expected. A stretch's scores are summed, with the track as the
unit of their variance. The largest sum, over all stretches and figures, is then compared with
Gaussian draws that have the same covariance.

Two things change the figures without any response, and are kept out:

- The first frames hold the molecules that were lit beforehand, often too many to track well.
- Bleaching takes the bound molecules first, as they stay in the light, and thins out the wrong
  links. So where the number of spots changes, only the rates are tested, and only for what that
  number doesn't explain.
"""

from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.data.course import Change

_FIRST_FRAMES = 5
_STEADY = 1.5
"""The factor by which the spots in a frame may differ between thirds of a steady movie."""
_FEWEST_UNITS = 20
_FEWEST_SWITCHES = 30
"""With fewer, the sums are too far from Gaussian."""
_DRAWS = 2000


class Runs(NamedTuple):
    """Runs of steps that each lie within one track and one window."""

    track: Ints
    window: Ints
    age: Ints
    """Frames from the movie's first to the run's."""
    molecules: Floats
    """(runs, k): see `occupancy.detections`."""
    rate_scores: Floats
    """(runs, rates): the derivative of the run's log likelihood by ln of each fitted rate."""
    at_risk: Floats
    """(runs, rates): its steps in the state that this rate leaves."""
    switches: Floats
    """(rates,): in all runs."""


class _Scores(NamedTuple):
    """(runs, figures) each."""

    values: Floats
    weights: Floats
    """How much each run can say about the figure. Its expected score is in proportion."""


def change_in_time(runs: Runs, density: Floats, edges: Ints, track_frames: float) -> Change:
    """`density` is the steps per frame in each window, and `track_frames` a track's duration."""
    enough = runs.switches >= _FEWEST_SWITCHES
    counted = (runs.age >= _FIRST_FRAMES)[:, None]
    rates = _Scores(runs.rate_scores[:, enough] * counted, runs.at_risk[:, enough] * counted)
    # Only molecules that were lit during the movie tell of its occupancy.
    present = runs.molecules * (runs.age >= max(track_frames, _FIRST_FRAMES))[:, None]
    if len(np.unique(runs.track)) < _FEWEST_UNITS or track_frames > (edges[-1] - edges[0]) / 4:
        present = present[:, :0]
    shares = _Scores(present, present * 0 + present.sum(axis=1, keepdims=True))
    both = _Scores(*map(np.hstack, zip(rates, shares, strict=True)))

    p, window = _largest_change(runs, both, np.ones((len(density), 1)))
    thirds = [part.mean() for part in np.array_split(density, min(3, len(density)))]
    if max(thirds) < _STEADY * min(thirds):
        return Change(p, None if p is None else int(edges[window]))
    own_p, window = _largest_change(runs, rates, np.column_stack([density**0, density]))
    return Change(own_p, None if own_p is None else int(edges[window]), True, p)


def _largest_change(runs: Runs, scores: _Scores, trends: Floats) -> tuple[float | None, int]:
    """The p, and the window at which the change begins. `trends` are (windows, any) to ignore."""
    informative = scores.weights.sum(axis=0) > 0
    values, weights = scores.values[:, informative], scores.weights[:, informative]
    unit = np.unique(runs.track, return_inverse=True)[1]
    unit = unit if unit.max() + 1 >= _FEWEST_UNITS else np.arange(len(unit))
    units, windows, figures = int(unit.max()) + 1, len(trends), values.shape[1]
    if not figures or units < _FEWEST_UNITS:
        return None, 0
    values = values - weights * values.sum(axis=0) / weights.sum(axis=0)
    first, stop = np.triu_indices(windows + 1, 1)
    stretches = (first[:, None] <= np.arange(windows)) & (np.arange(windows) < stop[:, None])

    by_unit, contrasts, floors = [], list[Floats](), []
    for value, weight in zip(values.T, weights.T, strict=True):
        cells = scipy.sparse.csr_array((value, (unit, runs.window)), (units, windows))
        exposure = np.bincount(runs.window, weight, windows)
        root = np.sqrt(exposure)[:, None]
        explained = trends @ np.linalg.lstsq(trends * root, stretches.T * root, rcond=None)[0]
        contrast: Floats = stretches - explained.T
        # A stretch that lacks switches also lacks variance, so it gets at least the mean one.
        floors.append(contrast**2 @ exposure * cells.power(2).sum() / exposure.sum())
        by_unit.append(cells)
        contrasts.append(contrast)
    table, contrast = scipy.sparse.hstack(by_unit), scipy.linalg.block_diag(*contrasts)
    covariance, floor = (table.T @ table).toarray(), np.concatenate(floors)
    variance = ((contrast @ covariance) * contrast).sum(axis=1)
    possible = np.flatnonzero(variance > 1e-9 * np.diag(covariance).max())
    if not len(possible):
        return None, 0
    contrast, variance = contrast[possible], variance[possible]
    seen = np.abs(contrast @ table.sum(axis=0)) / np.sqrt(np.maximum(variance, floor[possible]))

    sizes, directions = np.linalg.eigh(covariance)
    root = (directions * np.sqrt(sizes.clip(0))) @ directions.T
    white = np.random.default_rng(0).standard_normal((len(root), _DRAWS))
    by_chance = (np.abs(contrast @ root @ white) / np.sqrt(variance)[:, None]).max(axis=0)
    stretch = possible[seen.argmax()] % len(first)
    p = (1 + (by_chance >= seen.max()).sum()) / (1 + _DRAWS)
    return float(p), int(first[stretch] or stop[stretch])
