"""One file's frame interval and exposure, as the user reads and types them."""

from dataclasses import replace

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.quantities import EXPOSURE, FRAME_INTERVAL, exposure_of, typed
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.units import LONGEST_EXPOSURE, Acquisition, duration

_EXAMPLES = {FRAME_INTERVAL: "20 ms or 1.5 s", EXPOSURE: "10 ms, or 50% of the frame"}


def timing_of(recording: Recording, settings: Settings) -> tuple[str, str]:
    """The interval and the exposure, each with its unit. Empty where it is unknown."""
    units = calibration_of(recording.tracks, settings)
    exposure = "" if units.exposure is None else f"{units.exposure * 100:.3g}%"
    interval = duration(units.frame_interval) if units.frame_interval else ""
    return interval, duration(units.lit) if units.lit else exposure


def with_timing(project: Project, index: int, quantity: str, text: str) -> Project:
    """With one file's `FRAME_INTERVAL` or `EXPOSURE` as typed, and nothing fitted."""
    recording = project.recordings[index]
    own, found = recording.tracks.calibration, typed(text, quantity)
    if text and (not found or (quantity == FRAME_INTERVAL and not found[0])):
        raise BiaddError(
            f"{recording.name}: {text!r} is no {quantity.replace('_', ' ')}. Type a number with "
            f"its unit, such as {_EXAMPLES[quantity]}."
        )
    if quantity == FRAME_INTERVAL:
        # An exposure stays the same time when the interval changes.
        lit = calibration_of(recording.tracks, project.settings).lit or None
        said = Acquisition(frame_interval=found[0] if found else None, exposure_time=lit)
        own = replace(own, frame_interval=None)
    else:
        said, own = exposure_of(text), replace(own, exposure_share=None, exposure_time=None)
    own = own.told("sheet", said)
    used = project.settings.over(own)
    if (used.exposure_share or 0) > 1:
        raise BiaddError(f"{recording.name}: {text} is more than the whole frame. Type up to 100%.")
    if used.lit and used.frame_interval and used.lit >= LONGEST_EXPOSURE * used.frame_interval:
        raise BiaddError(
            f"{recording.name}: an exposure of {duration(used.lit)} is longer than the interval of "
            f"{duration(used.frame_interval)}. Shorten the exposure first."
        )
    project = project.with_recording(index, tracks=replace(recording.tracks, calibration=own))
    recordings = tuple(replace(one, result=None) for one in project.recordings)
    return replace(project, recordings=recordings, model=None)
