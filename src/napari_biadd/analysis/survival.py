"""Kaplan and Meier's survival curve, for tracks and for visits to a state."""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Mask
from napari_biadd.data.steps import Steps

FEWEST_AT_RISK = 8
"""Fewer give no standard error."""


class Mean(NamedTuple):
    value: Floats
    error: Floats


def survival(durations: Ints, ended: Mask, longest: int) -> Mean:
    """The share that lasts at least 1, 2, … `longest`, with Greenwood's error. NaN where few do.

    Those that had not `ended` were cut short, and count for as long as they were seen.
    """
    at_risk = np.cumsum(np.bincount(durations, minlength=longest + 1)[::-1])[::-1][1:longest]
    ending = np.bincount(durations, ended, longest + 1)[1:longest]
    at_risk = np.where(at_risk >= FEWEST_AT_RISK, at_risk, np.nan)
    share = np.cumprod(np.r_[1, 1 - ending / at_risk], dtype=float)
    variance = np.cumsum(np.r_[0, ending / at_risk / np.maximum(at_risk - ending, 1)])
    return Mean(share, share * np.sqrt(variance))


def track_survival(steps: Steps, longest: int) -> Mean:
    """The share of the tracks with at least 1, 2, … `longest` steps."""
    return survival(steps.lengths - 1, steps.all_marks["lost"][steps.offsets[1:] - 1], longest)
