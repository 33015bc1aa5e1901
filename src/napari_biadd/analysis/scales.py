"""Stop before an analysis whose scales can't be right, and ask."""

import numpy as np

from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.data.units import LONGEST_EXPOSURE, Acquisition, duration, reads_as_seconds

_SHORTEST_STEP, _LONGEST_STEP = 5e-4, 10.0
"""µm, for the median step. MINFLUX locates a molecule to 1 nm at best, and a spot that moves 10 µm
between frames can't be linked. Nanometres that are read as µm give steps of 30 and more."""
_LARGEST_PIXEL = 3.0
"""µm. A larger one, with long steps, is that of the camera's chip and not of the sample."""
_FASTEST = 2000.0
"""µm²/s. It is about that of water itself, and a free dye has 400."""
_MOST_POINTS = 100_000


def check_scales(name: str, tracks: Tracks, settings: Settings, in_a_study: bool = False) -> None:
    units = calibration_of(tracks, settings)
    _check_exposure(name, units, settings)
    is_step = np.diff(tracks.track[:_MOST_POINTS]) == 0
    steps = np.hypot(*np.diff(tracks.positions[:_MOST_POINTS, :2], axis=0).T)
    steps = (steps / np.sqrt(np.maximum(np.diff(tracks.ticks[:_MOST_POINTS]), 1)))[is_step]
    if in_a_study and len(steps) and not steps.any():  # Its molecules would have no noise at all.
        raise BiaddError(
            f"{name}: no point ever moves, not even by the error of locating it, so these are no "
            "measurements. Take the file out of the study."
        )
    if not (units.micrometres and steps.any()):
        return
    step = float(np.median(steps[steps > 0])) * units.micrometres
    is_of_the_chip = (units.pixel_size or 0) > _LARGEST_PIXEL and step > _LONGEST_STEP / 5
    if is_of_the_chip or not _SHORTEST_STEP < step < _LONGEST_STEP:
        raise BiaddError(
            f"{name}: a typical step would be {step:.3g} µm long, which no microscope records of a "
            f"molecule ({units.describe()}). Are x and y in nm, µm or px? Give the true unit "
            "(--length-unit), or the true pixel size (--pixel-size)."
        )
    # The median of the squared steps is 4·ln 2·D·Δt.
    D = step**2 / (4 * np.log(2) * units.frame_interval) if units.frame_interval else 0
    if D > _FASTEST:
        raise BiaddError(
            f"{name}: D would be about {D:,.0f} µm²/s, which is more than that of water "
            f"({units.describe()}). Give the true frame interval (--frame-interval), unit "
            "(--length-unit) or pixel size (--pixel-size)."
        )


def _check_exposure(name: str, units: Acquisition, settings: Settings) -> None:
    """Of one that the user gave. A file's is reported where it is read."""
    share, time, interval = units.exposure_share, units.exposure_time, units.frame_interval
    if units.sources.exposure != "user":
        return
    if isinstance(settings.exposure, float) and share and reads_as_seconds(share, interval):
        raise BiaddError(
            f"{name}: an exposure of {share:g} is a share of the frame, but looks like seconds. "
            f"Give it with its unit (--exposure): {share * 1000:g}ms, or {share * 100:g}%."
        )
    if time and not interval:
        raise BiaddError(
            f"{name}: an exposure of {duration(time)} needs the frame interval. Give that too "
            "(--frame-interval)."
        )
    if time and interval and time >= LONGEST_EXPOSURE * interval:
        raise BiaddError(
            f"{name}: an exposure of {duration(time)} is longer than the interval of "
            f"{duration(interval)}. Correct one of them (--exposure, --frame-interval)."
        )
