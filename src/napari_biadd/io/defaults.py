"""Scales that programs write when they don't know the true one."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.tracks import Doubt, Tracks
from napari_biadd.data.units import micrometres_in

ONE_SECOND = (
    "The frame interval is exactly 1 s, which is the default where none was recorded. It was taken "
    "as unknown. Set the true one (--frame-interval)."
)
_LONGEST_STEP = 10.0
"""µm. A median step beyond it is no molecule's. At 600 dpi, a quarter of a pixel is that long."""


def without_defaults(tracks: Tracks) -> Tracks:
    """Warn of a likely default, and keep it from becoming a calibrated figure."""
    units = tracks.calibration
    # With pixels for a unit, the movie was not calibrated at all. TrackMate hands on ImageJ's 1 s.
    may_be_default = not units.micrometres or tracks.format.startswith("TrackMate")
    if units.frame_interval == 1 and may_be_default:
        units, tracks = replace(units, frame_interval=None), tracks.noting(Doubt(ONE_SECOND))
    unit = units.length_unit
    if unit in ("inch", "cm", "m") and (size := micrometres_in(unit)):
        steps = np.linalg.norm(np.diff(tracks.positions[:, :2], axis=0), axis=1)
        steps = steps[(np.diff(tracks.track) == 0) & (steps > 0)]
        if len(steps) and (step := np.median(steps) * size) > _LONGEST_STEP:
            pixels = (
                f"{size / units.pixel_size:.4g}"
                if units.pixel_size
                else "usually 72, 96 or 300 for inch"
            )
            units = replace(units, in_print=True, pixel_size=None)
            text = (
                f"x and y are in {unit}, which makes a typical step {step:,.0f} µm long. That is "
                "probably a print resolution, so nothing is given in µm. For the true scale, set "
                "the unit to px (--length-unit), and the pixel size (--pixel-size) to your µm per "
                f"pixel times the image's pixels per {unit} ({pixels})."
            )
            tracks = tracks.noting(Doubt(text))
    return tracks if units is tracks.calibration else replace(tracks, calibration=units)
