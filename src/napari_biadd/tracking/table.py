"""Linked spots as a table of tracks."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, Mask
from napari_biadd.data.tracks import LINK_PROBABILITY, REACH
from napari_biadd.tracking.linking import Linked

FORMAT = "napari-biadd tracker"


def points_of(columns: Mapping[str, Array], linked: Linked, kept: Mask) -> pd.DataFrame:
    """The kept spots, by track and frame. `columns` begin with the frame, in the spots' order."""
    track = np.unique(linked.track[kept], return_inverse=True)[1]
    order = np.argsort(track, kind="stable")
    rows = np.flatnonzero(kept)[order]
    points = pd.DataFrame({"traj_idx": track[order]} | {n: v[rows] for n, v in columns.items()})
    points[LINK_PROBABILITY] = linked.probability[rows].round(3)
    points[REACH] = float(f"{linked.reach:.6g}")
    return points


def wrong_share(points: pd.DataFrame) -> float:
    """The share of the links that their own probabilities expect to be wrong."""
    return float(1 - points[LINK_PROBABILITY].mean())
