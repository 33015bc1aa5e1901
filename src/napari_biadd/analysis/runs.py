"""The runs of directed states: how fast and how far each goes, and whether they share a way."""

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Floats, Ints, Mask, offsets_of, ranges
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.model.parameters import NOISE
from napari_biadd.model.states import StateModel

_FEWEST_RUNS = 3
_ALIGNED = 0.7
"""The length of the mean of the runs' unit vectors: most then lie within 45° of one direction."""
_BY_CHANCE = 3.0
"""Rayleigh's statistic n·length², which random directions exceed once in twenty."""


def runs_of(
    steps: Steps, starts: Ints, stops: Ints, state: Ints, model: StateModel
) -> tuple[Floats, Floats]:
    """Each segment's speed and the length that it covers. NaN unless its state is directed.

    Over T frames, |end − start|² = (v·T)² + 2n·(K·T + σ²) on average, and that is solved for v.
    """
    speed, length = np.full((2, len(starts)), np.nan)
    if (runs := _are_runs(state, model)).any():
        moved, frames = _displacements(steps, starts[runs], stops[runs])
        noise = model[NOISE][[0, 0, -1][: model.dimensions]].sum() * model.scale**2
        random = 2 * (model.dimensions * model.K[state[runs]] * frames + noise)
        length[runs] = np.sqrt(np.maximum(np.square(moved).sum(axis=1) - random, 0))
        speed[runs] = length[runs] / np.where(frames > 0, frames, np.nan)
    return speed, length


def drift_caution(
    steps: Steps, starts: Ints, stops: Ints, state: Ints, model: StateModel
) -> list[str]:
    """A warning if the runs go one way, as they do when the stage or the cell moves."""
    runs = _are_runs(state, model)
    if runs.sum() < _FEWEST_RUNS:
        return []
    moved, _ = _displacements(steps, starts[runs], stops[runs])
    alignment = np.linalg.norm(moved.sum(axis=0)) / (np.linalg.norm(moved, axis=1).sum() + 1e-300)
    if alignment < _ALIGNED or runs.sum() * alignment**2 < _BY_CHANCE:
        return []
    return [
        "The runs share one direction, so they may be drift or a flow, rather than motors. Check "
        "in the video whether all of it moves that way."
    ]


def _are_runs(state: Ints, model: StateModel) -> Mask:
    return np.asarray((state >= 0) & (model.kinds[state] == Kind.DIRECTED))


def _displacements(steps: Steps, starts: Ints, stops: Ints) -> tuple[Floats, Ints]:
    """From each segment's first point to the next one's, and the frames that this takes."""
    rows, edges = ranges(starts, stops - starts), offsets_of(stops - starts)[:-1]
    return np.add.reduceat(steps.delta[rows], edges), np.add.reduceat(steps.span[rows], edges)


def run_rows(segments: pd.DataFrame) -> tuple[Ints, Ints]:
    """The first and the last point of each run: it ends at the next segment, or its own end."""
    is_run = segments["speed"].to_numpy() > 0
    goes_on = np.roll(segments["changepoint"].to_numpy(), -1)
    return segments["start"].to_numpy()[is_run], (segments["stop"].to_numpy() - ~goes_on)[is_run]
