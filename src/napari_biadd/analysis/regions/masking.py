"""Lay a mask's file over a recording, or say why it doesn't fit."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regions import fitting
from napari_biadd.analysis.regions.region import laid_over
from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.data.units import Acquisition
from napari_biadd.io.masks import MOST_PIXELS, Mask, has_a_size, read_mask
from napari_biadd.io.video import open_video

_MOST_BEYOND = 0.02
"""The share of the points that may lie beyond the mask's edges, as those of a drifting cell do."""
_EDGE = 1.0
"""Pixels beyond the mask, to which a fit can put a spot that lies on the video's edge."""
_HALF = 0.52


def with_mask(recording: Recording, source: Path | Array, settings: Settings | None) -> Recording:
    """Without `settings`, the user may still give the scales. See `following` and `check_mask`."""
    is_final, settings = settings is not None, settings or Settings()
    mask, tracks = read_mask(source), recording.tracks
    if mask.pixel_size and not calibration_of(tracks, settings).pixel_size:
        tracks = tracks.told("mask", Acquisition(pixel_size=mask.pixel_size)).noting(
            f"The pixel size of {mask.pixel_size:.4g} µm is that of {mask.name}."
        )
    _check_against_the_video(mask, recording, calibration_of(tracks, settings).pixel_size)
    pages = tracks.frames - recording.aligned(settings).first_frame
    if mask.moves and not 0 <= pages.min() <= pages.max() < len(mask.pages):
        raise BiaddError(
            f"{mask.name} has {len(mask.pages):,} images, but {recording.name} runs from image "
            f"{pages.min() + 1:,} to {pages.max() + 1:,}. Give one image, or one for each frame."
        )
    recording = _placed(mask, replace(recording, tracks=tracks), settings, mask.renumbered)
    try:
        doubts = check_mask(recording, settings)
    except BiaddError:
        if is_final:
            raise
        doubts = []  # The analysis refuses it, unless the scales have put it right by then.
    return replace(recording, tracks=recording.tracks.noting(*doubts))


def following(project: Project, before: Project) -> Project:
    """With each mask where it was on the video, if a scale or an alignment has changed.

    A mask from a file is put right anew, as the tracks may only now lie where they belong.
    """
    for index, (now, then) in enumerate(zip(project.recordings, before.recordings, strict=False)):
        region, alignment = now.edits.region, project.alignment_of(now)
        if not region or region is not then.edits.region or alignment == before.alignment_of(then):
            continue
        if region.source and len(region.pages) == 1:
            mask = Mask(region.source.name, region.pictures, path=region.source)
            now = _placed(mask, now, project.settings, region.renumbered)
        else:
            now = replace(
                now, edits=replace(now.edits, region=region.realigned(now.tracks, alignment))
            )
        project = project.with_recording(index, tracks=now.tracks, edits=now.edits)
    return project


def _placed(
    mask: Mask, recording: Recording, settings: Settings, renumbered: tuple[tuple[int, int], ...]
) -> Recording:
    if not _needs_a_size(recording, settings):
        alignment = recording.aligned(settings)
        mask, tracks = _put_right(mask, recording.tracks, alignment, not recording.alignment)
        recording = replace(recording, tracks=tracks)
    region = laid_over(mask.page, mask.moves, recording.tracks, recording.aligned(settings))
    region = replace(region, source=mask.path, renumbered=renumbered)
    edits = replace(recording.edits, region=region)
    return replace(recording, tracks=recording.tracks.noting(*mask.notes), edits=edits)


def _needs_a_size(recording: Recording, settings: Settings) -> bool:
    units = calibration_of(recording.tracks, settings)
    return bool(units.length_unit != "px" and units.micrometres and not units.pixel_size)


def _cloud(tracks: Tracks, alignment: Alignment) -> fitting.Cloud:
    return fitting.Cloud(alignment.pixels(tracks.positions), 1 / tracks.lengths[tracks.track])


def _put_right(
    mask: Mask, tracks: Tracks, alignment: Alignment, may_shift: bool
) -> tuple[Mask, Tracks]:
    """A stack is left as it is, but its middle page shows where the pixels have their centres."""
    cloud, picture = _cloud(tracks, alignment), mask.page(len(mask.pages) // 2)
    if mask.moves:
        areas = None
    elif (areas := fitting.filled(picture, cloud)) is not None:
        mask.notes[f"{mask.name} holds outlines, which were filled."] = None
    elif (areas := fitting.inverted(picture, cloud)) is not None:
        mask.notes[f"{mask.name} was inverted, as the tracks lie where it is 0."] = None
    picture = picture if areas is None else areas
    if may_shift and (offset := fitting.pixel_centre(picture, cloud, has_a_size(mask.path))):
        tracks = replace(tracks, pixel_centre=tracks.pixel_centre + offset).noting(
            f"By {mask.name}, the tracks have the centre of the first pixel at "
            f"{tracks.pixel_centre + offset:g}, and were placed so."
        )
    if not has_a_size(mask.path):  # What lies beyond the ROIs is outside them, and no fault.
        lacking = (np.quantile(cloud.pixels, 0.999, axis=0) + 2 - picture.shape).clip(0).astype(int)
        if np.prod(1.0 * lacking + picture.shape) < MOST_PIXELS:
            areas = np.pad(picture, [(0, more) for more in lacking])
    return mask if areas is None else replace(mask, pages=areas[None]), tracks


def _size(shape: tuple[int, ...]) -> str:
    return f"{shape[-1]:,} × {shape[-2]:,} pixels"


def _check_against_the_video(mask: Mask, recording: Recording, pixel_size: float | None) -> None:
    if pixel_size and mask.pixel_size and abs(mask.pixel_size / pixel_size - 1) > 0.02:
        raise BiaddError(
            f"{mask.name} has pixels of {mask.pixel_size:.4g} µm, but {recording.name} has "
            f"{pixel_size:.4g} µm. Scale the mask to the video's pixels, or correct its size."
        )
    shape = mask.pages.shape
    with suppress(BiaddError):  # A video that can't be read has been reported.
        shape = open_video(recording.video).channels[0].shape if recording.video else shape
    if has_a_size(mask.path) and shape[-2:] != mask.pages.shape[-2:]:
        raise BiaddError(
            f"{mask.name} is {_size(mask.pages.shape)}, but the video of {recording.name} is "
            f"{_size(shape)}. Make the mask on the video, without cropping or scaling."
        )
    if mask.moves and len(mask.pages) != shape[0]:
        raise BiaddError(
            f"{mask.name} has {len(mask.pages):,} images, but the video of {recording.name} has "
            f"{shape[0]:,}. Give one image, or one for each frame."
        )


def check_mask(recording: Recording, settings: Settings) -> list[str]:
    """Raise BiaddError if its mask doesn't fit under these settings. Return any lesser doubt."""
    region, name = recording.edits.region, recording.name
    assert region
    mask = region.source.name if region.source else "The mask"
    unit = calibration_of(recording.tracks, settings).length_unit
    if _needs_a_size(recording, settings):
        raise BiaddError(
            f"{mask} can't be laid over {name}, which is in {unit}, without the size of a pixel. "
            "Give that (--pixel-size)."
        )
    if settings.regions and any(
        len(set(settings.naming.regions(np.array(pair)))) > 1 for pair in region.renumbered
    ):
        raise BiaddError(
            f"The objects of {mask} change their labels from frame to frame, so the names of the "
            "regions could mean the objects or the labels. Give those labels one name (--regions), "
            "or give each object one label in all frames."
        )
    cloud, ever = (
        _cloud(recording.tracks, recording.aligned(settings)),
        np.asarray(region.pictures.any(axis=0)),
    )
    picture = region.pictures[len(region.pictures) // 2]
    if any(mend(picture, cloud) is not None for mend in (fitting.filled, fitting.inverted)):
        raise BiaddError(
            f"{mask} holds outlines, or is inverted. Fill or invert it in Fiji, so "
            "that its regions have labels and the rest is 0."
        )
    low, high = np.quantile(cloud.pixels, [0.001, 0.999], axis=0)
    reach = f"x = {low[1]:,.0f} to {high[1]:,.0f} and y = {low[0]:,.0f} to {high[0]:,.0f}"
    fix = "Check that it is this cell's mask, on the video's pixels, and check the pixel size."
    if unit == "px" and not settings.length_unit:
        fix += " If the tracks aren't in pixels, give their unit (--length-unit)."
    middle = (np.array(picture.shape) - 1) / 2
    beyond = (np.abs(cloud.pixels - middle) > middle + 0.5 + _EDGE).any(axis=1).mean()
    if beyond > _MOST_BEYOND:
        raise BiaddError(
            f"{mask} is {_size(picture.shape)}, but {beyond:.0%} of the points of {name} "
            f"lie beyond that, at pixels {reach}. {fix}"
        )
    if not region.labels.any():
        raise BiaddError(f"{mask} misses the tracks of {name}, which lie at pixels {reach}. {fix}")
    if found := fitting.better_shift(ever, cloud):
        (down, right), share = found
        raise BiaddError(
            f"{mask} holds {cloud.share_in(ever):.0%} of the tracks of {name}, but would hold "
            f"{share:.0%} after a shift of {right:+d} pixels in x and {down:+d} in y. It may be "
            "another cell's, or the tracks may be those of a crop. Make it on the video that was "
            "tracked. If it is meant, use it as a Labels layer in the dock."
        )
    labelled = [np.flatnonzero(ever.any(axis=other))[-1] for other in (1, 0)]
    if has_a_size(region.source) and (high < _HALF * np.array(labelled)).all():
        return [
            f"{mask} may be larger than the video: its regions reach pixel {labelled[1]:,}, "
            f"{labelled[0]:,}, but the tracks only {high[1]:,.0f}, {high[0]:,.0f}. {fix}"
        ]
    return []
