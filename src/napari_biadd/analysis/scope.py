"""Which points are analysed. The others stay in the output, with the reason."""

from collections.abc import Hashable

import numpy as np

from napari_biadd.analysis.edits import Edits
from napari_biadd.data.arrays import Array
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.tracks import ARTEFACTS, Tracks

REASONS = np.array(["", "manual", "length", "frames", "region", *ARTEFACTS[1:]])
_MANUAL, _LENGTH, _FRAMES, _REGION = range(1, 5)


def scope_key(settings: Settings, edits: Edits) -> Hashable:
    """All that decides which steps a file gives."""
    limits = settings.min_points, settings.max_points, settings.first_frame, settings.last_frame
    mask = edits.region and (edits.region, settings.regions)
    return limits, edits.excluded, mask, settings.corrections, settings.artefacts


def exclusions(tracks: Tracks, settings: Settings, edits: Edits) -> Array:
    """For each point, an index into `REASONS`."""
    reason = np.zeros(len(tracks.points), np.int8)
    if tracks.artefacts is not None and settings.artefacts == "exclude":
        reason[:] = np.where(tracks.artefacts > 0, _REGION + tracks.artefacts, 0)
    if edits.region and not settings.naming.has_outside:
        reason[edits.region.labels == 0] = _REGION
    if settings.first_frame is not None:
        reason[tracks.frames < settings.first_frame] = _FRAMES
    if settings.last_frame is not None:
        reason[tracks.frames > settings.last_frame] = _FRAMES
    by_track = np.zeros(len(tracks), np.int8)
    by_track[tracks.lengths < (settings.min_points or 0)] = _LENGTH
    by_track[tracks.lengths > (settings.max_points or np.inf)] = _LENGTH
    by_track[list(edits.excluded)] = _MANUAL
    whole = np.repeat(by_track, tracks.lengths)
    return np.where(whole > 0, whole, reason)


def scoped_steps(tracks: Tracks, reason: Array) -> Steps:
    """The steps, with each excluded point made a track of its own, so that no step touches it."""
    out = np.flatnonzero(reason)
    offsets = np.union1d(tracks.offsets, np.r_[out, out + 1]) if len(out) else tracks.offsets
    return Steps.from_points(offsets, tracks.ticks, tracks.positions)
