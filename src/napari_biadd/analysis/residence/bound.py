"""Which states count as bound."""

import numpy as np

from napari_biadd.analysis.states import States
from napari_biadd.data.arrays import Mask
from napari_biadd.data.kinds import Kind
from napari_biadd.data.units import Acquisition

_LONG_TIME, _STAYS_WITHIN = 10.0, 1.0
"""Seconds, and µm². Chromatin keeps its MSD well under that, and no free protein does."""
_SMALL_SPACE = 0.04
"""µm²: the MSD within walls 0.2 µm in radius. What roams a larger space isn't bound."""
_SLOW_D, _OF_THE_FASTEST = 0.15, 0.2
"""µm²/s, and a share. Short tracks give a bound state too high an α to be carried to ten seconds,
so one that is this slow beside a fast one counts too."""


def bound_states(states: States, calibration: Acquisition) -> Mask:
    """(k,). Without the frame interval, they are those that are far slower than the fastest."""
    if not (interval := calibration.frame_interval):
        steps = 10 ** states.centres[:, 1]
        return np.asarray(steps < _OF_THE_FASTEST * steps.max())
    area = calibration.likely_micrometres**2
    frames = max(round(_LONG_TIME / interval), 1)
    if states.refined:
        model = states.refined.model
        K, later = model.K, 4 * model.half_msd(frames)[0] * model.scale**2
        has_walls, runs = (
            np.isin(model.kinds, (Kind.CONFINED, Kind.ROD)),
            model.kinds == Kind.DIRECTED,
        )
    else:
        alpha, K = states.centres[:, 0], 10 ** states.centres[:, 1]
        later, has_walls = 4 * K * frames**alpha, np.zeros(states.k, bool)
        runs = has_walls
    D = K * area / interval
    stays = later * area < np.where(has_walls, _SMALL_SPACE, _STAYS_WITHIN)
    return np.asarray((stays | (min(_SLOW_D, _OF_THE_FASTEST * D.max()) > D)) & ~runs)
