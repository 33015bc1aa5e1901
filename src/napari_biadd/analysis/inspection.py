"""One track's signal, for looking at."""

from dataclasses import dataclass

import numpy as np

from napari_biadd.analysis.segmentation import Segmentation
from napari_biadd.data.arrays import Array, run_offsets
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.paper import candidates, signal

_MOST_PIECES = 200


@dataclass(frozen=True, eq=False)
class TrackSignal:
    frames: Array
    curves: Array
    """V^w, one row for each window."""
    signal: Array
    peaks: Array
    """Places along the track. Those above λ are the candidates."""
    change_chance: Array | None
    """See `Candidates`. None unless the refined method has given it."""


def track_signal(
    tracks: Tracks, track: int, settings: Settings, result: Segmentation | None
) -> TrackSignal:
    """The signal as the analysis saw it: in pieces, where parts of the track are excluded."""
    rows = tracks.rows(track)
    frames = tracks.frames[rows]
    positions = tracks.positions[rows]
    if result and result.drift and result.drift.applied:
        positions = result.drift.along(tracks, rows)
    positions = positions * calibration_of(tracks, settings).pixels
    offsets = np.array([0, len(frames)])
    if result:
        table = result.within(rows)
        pieces = run_offsets(
            np.repeat(table["excluded"].to_numpy(), table["stop"] - table["start"])
        )
        offsets = pieces if len(pieces) <= _MOST_PIECES else offsets
    steps = Steps.from_points(offsets, tracks.ticks[rows], positions)
    S = signal.signal(steps, settings.windows)
    curves = [
        signal.window_curves(steps.excerpt(start[None], size[None] - 1), settings.windows)
        for start, size in zip(offsets[:-1], steps.lengths, strict=True)
    ]
    peaks, chance = candidates.peaks(steps, S, settings.min_steps), None
    if result and (known := result.candidates):
        peaks = (
            known.rows[slice(*np.searchsorted(known.rows, [rows.start, rows.stop]))] - rows.start
        )
        chance = known.change_chance[rows] if len(known.change_chance) else None
    return TrackSignal(frames, np.hstack(curves), S, peaks, chance)
