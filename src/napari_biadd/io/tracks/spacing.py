"""Frame numbers that don't go up by one: thinned movies, and clocks under the name of frames."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.steps import LONGEST_SPAN
from napari_biadd.data.tracks import Doubt, Tracks
from napari_biadd.io.tracks.linking import unused_name
from napari_biadd.io.tracks.tables.timing import count_ticks

_FEWEST_STEPS = 20
"""Among fewer, all may be over gaps by chance."""
_FAR_APART = LONGEST_SPAN // 2
"""Frames. The model learns nothing from a step of over `LONGEST_SPAN`, and one gap doubles it."""


def with_usable_spacing(tracks: Tracks) -> Tracks:
    """Say so if no step takes one frame. If they are too far apart for the model, count anew."""
    spans = np.diff(tracks.ticks)
    is_step = np.ones(len(spans), bool)
    is_step[tracks.offsets[1:-1] - 1] = False
    spans = spans[is_step]
    if tracks.tick_column or len(spans) < _FEWEST_STEPS or (spans == 1).mean() > 0.5:
        return tracks
    if (usual := int(np.median(spans))) > _FAR_APART:
        return _recounted(tracks, usual)
    if spans.min() == 1:
        return tracks
    text = (
        f"The frames are numbered {spans.min():,} or more apart. Figures per frame are per one of "
        f"those numbers, and so is the frame interval: it is 1/{spans.min():,} of the time between "
        "the closest points."
    )
    return tracks.noting(Doubt(text))


def _recounted(tracks: Tracks, usual: int) -> Tracks:
    timing = count_ticks(tracks.frames.astype(float), tracks.track)
    assert timing.interval
    units, name = tracks.calibration, unused_name("tick", tracks.points)
    if units.frame_interval:
        units = replace(
            units, frame_interval=float(f"{units.frame_interval * timing.interval:.6g}")
        )
    text = (
        f"The frames are numbered about {usual:,} apart, so they were counted anew, in ticks of "
        f"{timing.interval:,g}. Figures per frame, and the frame interval, are per such tick."
    )
    points = tracks.points.assign(**{name: timing.ticks})
    return replace(tracks, points=points, tick_column=name, calibration=units).noting(Doubt(text))
