"""One file's frame interval and exposure, as the user reads and types them."""

import re
from dataclasses import replace

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.units import LONGEST_EXPOSURE, Calibration, duration
from napari_biadd.readers.sheet.units import EXPOSURE, FRAME_INTERVAL, unit_of

_EXAMPLES = {FRAME_INTERVAL: "20 ms or 1.5 s", EXPOSURE: "10 ms, or 50% of the frame"}
_TYPED = re.compile(r"(\d+(?:[.,]\d*)?|[.,]\d+)\s*(\S.*)")


def timing_of(recording: Recording, settings: Settings) -> tuple[str, str]:
    """The interval and the exposure, each with its unit. Empty where it is unknown."""
    units = _in_effect(recording, settings)
    exposure = "" if units.exposure is None else f"{units.exposure * 100:.3g}%"
    interval = duration(units.frame_interval) if units.frame_interval else ""
    return interval, duration(units.lit) if units.lit else exposure


def with_timing(project: Project, index: int, quantity: str, text: str) -> Project:
    """With one file's `FRAME_INTERVAL` or `EXPOSURE` as typed, and nothing fitted.

    What was entered for all files becomes each one's own, or it would overrule this.
    """
    settings, name = project.settings, project.recordings[index].name
    units = [_in_effect(recording, settings) for recording in project.recordings]
    own = units[index] = _typed(units[index], quantity, text, name)
    if own.lit and own.frame_interval and own.lit >= LONGEST_EXPOSURE * own.frame_interval:
        raise BiaddError(
            f"{name}: an exposure of {duration(own.lit)} is longer than the interval of "
            f"{duration(own.frame_interval)}. Shorten the exposure first."
        )
    recordings = []
    for one, new in zip(project.recordings, units, strict=True):
        is_same = new == one.tracks.calibration  # Its steps are then at hand.
        tracks = one.tracks if is_same else replace(one.tracks, calibration=new)
        recordings.append(replace(one, tracks=tracks, result=None))
    is_afterglow = settings.exposure != "auto" and settings.exposure > 1 and quantity != EXPOSURE
    exposure = settings.exposure if is_afterglow else "auto"
    settings = replace(settings, frame_interval=None, exposure=exposure)
    return replace(project, recordings=tuple(recordings), settings=settings, model=None)


def _in_effect(recording: Recording, settings: Settings) -> Calibration:
    """In the file's own unit of length. An exposure stays the same time if the interval changes."""
    interval = calibration_of(recording.tracks, settings).frame_interval
    units = replace(recording.tracks.calibration, frame_interval=interval)
    if settings.exposure != "auto":
        units = units.with_exposure(min(settings.exposure, 1), None)
    return units.with_exposure(None, units.lit or None)


def _typed(units: Calibration, quantity: str, text: str, name: str) -> Calibration:
    if not text and quantity == FRAME_INTERVAL:
        return replace(units, frame_interval=None)
    if not text:
        return replace(units, exposure_share=None, exposure_time=None)
    parts = _TYPED.fullmatch(text)
    unit = unit_of(parts[2], quantity) if parts else None
    number = float(parts[1].replace(",", ".")) if parts else 0
    if not unit or (quantity == FRAME_INTERVAL and not number):
        raise BiaddError(
            f"{name}: {text!r} is no {quantity.replace('_', ' ')}. Type a number with its unit, "
            f"such as {_EXAMPLES[quantity]}."
        )
    value = unit.convert(number)
    if quantity == FRAME_INTERVAL:
        return replace(units, frame_interval=value)
    if unit.is_share and value > 1:
        raise BiaddError(f"{name}: {text} is more than the whole frame. Type up to 100%.")
    is_share = unit.is_share or not value
    return units.with_exposure(value, None) if is_share else units.with_exposure(None, value)
