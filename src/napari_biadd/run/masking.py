"""Lay a mask's file over a recording, or say why it doesn't fit."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions import fitting
from napari_biadd.analysis.regions.region import Region, laid_over
from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.data.units import Acquisition
from napari_biadd.io.masks import MOST_PIXELS, Mask, read_mask
from napari_biadd.io.video import open_video

_MOST_BEYOND = 0.02
"""The share of the points that may lie beyond the mask's edges, as those of a drifting cell do."""
_EDGE = 1.0
"""Pixels beyond the mask, to which a fit can put a spot that lies on the video's edge."""
_HALF = 0.52


def with_mask(recording: Recording, source: Path | Array, settings: Settings | None) -> Recording:
    """Without `settings`, the user may still give the scales, and the tracks then move under it."""
    is_final, settings = settings is not None, settings or Settings()
    mask, tracks = read_mask(source), recording.tracks
    if mask.pixel_size and not calibration_of(tracks, settings).pixel_size:
        tracks = tracks.told("mask", Acquisition(pixel_size=mask.pixel_size)).noting(
            f"The pixel size of {mask.pixel_size:.4g} µm is that of {mask.name}."
        )
    units = calibration_of(tracks, settings)
    needs_a_size = units.length_unit != "px" and units.micrometres and not units.pixel_size
    if needs_a_size and is_final:
        raise BiaddError(
            f"{mask.name} can't be laid over {recording.name}, which is in {units.length_unit}, "
            "without the size of a pixel. Give that, and then the mask again. Its flag is "
            "--pixel-size."
        )
    alignment = recording.alignment or Alignment.usual(tracks, units)
    _check_against_the_video(mask, recording, units.pixel_size)
    pages = tracks.frames - alignment.first_frame
    if mask.moves and not 0 <= pages.min() <= pages.max() < len(mask.pages):
        raise BiaddError(
            f"{mask.name} has {len(mask.pages):,} images, but {recording.name} runs from image "
            f"{pages.min() + 1:,} to {pages.max() + 1:,}. Give one image, or one for each frame."
        )
    if not needs_a_size:
        mask, tracks = _put_right(mask, tracks, alignment, may_shift=not recording.alignment)
        alignment = recording.alignment or Alignment.usual(tracks, units)
    region = laid_over(mask.page, mask.moves, tracks, alignment)
    if needs_a_size:
        tracks = tracks.noting(
            f"{mask.name} can't be placed without the size of a pixel. Give it (--pixel-size)."
        )
    elif is_final or region.labels.any() or units.length_unit != "px":
        has_no_unit = units.length_unit == "px" and not settings.length_unit
        cloud = _cloud(tracks, alignment)
        tracks = tracks.noting(*_doubts(mask, region, cloud, recording.name, has_no_unit))
    edits = replace(recording.edits, region=replace(region, source=mask.path))
    return replace(recording, tracks=tracks.noting(*mask.notes), edits=edits)


def _cloud(tracks: Tracks, alignment: Alignment) -> fitting.Cloud:
    return fitting.Cloud(alignment.pixels(tracks.positions), 1 / tracks.lengths[tracks.track])


def _put_right(
    mask: Mask, tracks: Tracks, alignment: Alignment, may_shift: bool
) -> tuple[Mask, Tracks]:
    """Of a stack, the middle page shows what all of them need."""
    cloud, picture = _cloud(tracks, alignment), mask.page(len(mask.pages) // 2)
    if (areas := fitting.filled(picture, cloud)) is not None:
        mask.notes[f"{mask.name} holds outlines, which were filled."] = None
    elif (areas := fitting.inverted(picture, cloud)) is not None:
        mask.notes[f"{mask.name} was inverted, as the tracks lie where it is 0."] = None
    if areas is not None and mask.moves:
        raise BiaddError(
            f"{mask.name} is a stack of outlines, or is inverted. Fill or invert it in Fiji, so "
            "that its regions have labels and the rest is 0."
        )
    picture = picture if areas is None else areas
    if may_shift and (offset := fitting.pixel_centre(picture, cloud, mask.has_a_size)):
        tracks = replace(tracks, pixel_centre=tracks.pixel_centre + offset).noting(
            f"By {mask.name}, the tracks have the centre of the first pixel at "
            f"{tracks.pixel_centre + offset:g}, and were placed so."
        )
    if not mask.has_a_size:  # What lies beyond the ROIs is outside them, and no fault.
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
    if mask.has_a_size and shape[-2:] != mask.pages.shape[-2:]:
        raise BiaddError(
            f"{mask.name} is {_size(mask.pages.shape)}, but the video of {recording.name} is "
            f"{_size(shape)}. Make the mask on the video, without cropping or scaling."
        )
    if mask.moves and len(mask.pages) != shape[0]:
        raise BiaddError(
            f"{mask.name} has {len(mask.pages):,} images, but the video of {recording.name} has "
            f"{shape[0]:,}. Give one image, or one for each frame."
        )


def _doubts(
    mask: Mask, region: Region, cloud: fitting.Cloud, name: str, has_no_unit: bool
) -> list[str]:
    """Raises BiaddError for more than a doubt."""
    low, high = np.quantile(cloud.pixels, [0.001, 0.999], axis=0)
    reach = f"x = {low[1]:,.0f} to {high[1]:,.0f} and y = {low[0]:,.0f} to {high[0]:,.0f}"
    fix = "Check that it is this cell's mask, on the video's pixels, and check the pixel size."
    fix += " If the tracks aren't in pixels, give their unit (--length-unit)." * has_no_unit
    middle = (np.array(mask.pages.shape[-2:]) - 1) / 2
    beyond = (np.abs(cloud.pixels - middle) > middle + 0.5 + _EDGE).any(axis=1).mean()
    if beyond > _MOST_BEYOND:
        raise BiaddError(
            f"{mask.name} is {_size(mask.pages.shape)}, but {beyond:.0%} of the points of {name} "
            f"lie beyond that, at pixels {reach}. {fix}"
        )
    if not region.labels.any():
        raise BiaddError(
            f"{mask.name} misses the tracks of {name}, which lie at pixels {reach}. {fix}"
        )
    ever = np.asarray(region.pictures.any(axis=0))
    if found := fitting.better_shift(ever, cloud):
        (down, right), share = found
        raise BiaddError(
            f"{mask.name} holds {cloud.share_in(ever):.0%} of the tracks of {name}, but would hold "
            f"{share:.0%} after a shift of {right:+d} pixels in x and {down:+d} in y. It may be "
            "another cell's, or the tracks may be those of a crop. Make it on the video that was "
            "tracked. If it is meant, use it as a Labels layer in the dock."
        )
    labelled = [np.flatnonzero(ever.any(axis=other))[-1] for other in (1, 0)]
    if mask.has_a_size and (high < _HALF * np.array(labelled)).all():
        return [
            f"{mask.name} may be larger than the video: its regions reach pixel {labelled[1]:,}, "
            f"{labelled[0]:,}, but the tracks only {high[1]:,.0f}, {high[0]:,.0f}. {fix}"
        ]
    return []
