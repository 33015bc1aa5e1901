"""Frame numbers that don't go up by one: thinned movies, and clocks under the name of frames."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import offsets_of, squared_lengths
from napari_biadd.data.steps import LONGEST_SPAN
from napari_biadd.data.tracks import Doubt, Tracks
from napari_biadd.data.units import Acquisition, duration
from napari_biadd.io.tracks.linking import unused_name
from napari_biadd.io.tracks.tables.timing import UNEVEN, count_ticks

_FEWEST_STEPS = 20
"""Among fewer, all may be over gaps by chance."""
_FAR_APART = LONGEST_SPAN // 2
"""Frames. The model learns nothing from a step of over `LONGEST_SPAN`, and one gap doubles it."""
_FASTEST_CAMERA = 1e-3
"""Seconds. Uneven times with a shorter cycle are not those of frames."""
_DARK = 3
"""Usual steps. A longer one is a gap, in which the molecule was dark."""
_NO_GROWTH, _FEWEST_FOR_GROWTH = 0.25, 500
"""A slope of ln (squared step) against ln (duration), where diffusion has 1, and the steps that
give it to about 0.1."""


def is_brief(units: Acquisition) -> bool:
    return (units.frame_interval or np.inf) < _FASTEST_CAMERA


def by_localisations(tracks: Tracks) -> Tracks:
    """Count uneven times by localisations, if a longer one gives no longer a step.

    MINFLUX stays with a localisation until it has enough photons. So a slow one is averaged over
    more of the path, and is no further from the last than a quick one.
    """
    units, within = tracks.calibration, np.diff(tracks.track) == 0
    spans, squares = (
        np.diff(tracks.ticks) * within,
        squared_lengths(np.diff(tracks.positions, axis=0)),
    )
    usual = within & (spans <= _DARK * np.median(spans[within])) & (squares > 0)
    if not is_brief(units) or usual.sum() < _FEWEST_FOR_GROWTH or not np.ptp(spans[usual]):
        return tracks
    if np.polyfit(np.log(spans[usual]), np.log(squares[usual]), 1)[0] > _NO_GROWTH:
        return tracks
    assert units.frame_interval
    mean = spans[usual].mean()
    elapsed = offsets_of(np.where(usual, 1, np.maximum(np.round(spans / mean), 1)).astype(np.int64))
    first = tracks.offsets[tracks.track]
    ticks = np.round(tracks.ticks[first] / mean).astype(np.int64) + elapsed - elapsed[first]
    units = replace(
        units, frame_interval=float(f"{units.frame_interval * mean:.6g}"), is_steered=True
    )
    name = tracks.tick_column or unused_name("tick", tracks.points)
    text = (
        f"{UNEVEN}, but the steps don't grow with them, as in MINFLUX. So figures per "
        f"frame are per localisation, of {duration(units.frame_interval or 0)} on average."
    )
    return replace(
        tracks,
        points=tracks.points.assign(**{name: ticks}),
        tick_column=name,
        calibration=units,
        warnings=tuple(one for one in tracks.warnings if not one.startswith(UNEVEN)),
        doubts=tuple(one for one in tracks.doubts if not one.text.startswith(UNEVEN)),
    ).noting(Doubt(text))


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
