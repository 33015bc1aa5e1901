"""Lay a mask's file over a recording, or say why it doesn't fit."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions.region import Region, laid_over
from napari_biadd.data.arrays import Array
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import calibration_of
from napari_biadd.readers.masks import Mask, read_mask
from napari_biadd.readers.video import open_video

_MOST_BEYOND = 0.02
"""The share of the points that may lie beyond the mask's edges, as those of a drifting cell do."""
_HALF = 0.52


def with_mask(recording: Recording, source: Path | Array, settings: Settings | None) -> Recording:
    """Without `settings`, the user may still give the scales, and the tracks then move under it."""
    is_final, settings = settings is not None, settings or Settings()
    mask, tracks = read_mask(source), recording.tracks
    units = calibration_of(tracks, settings)
    if not units.pixel_size and mask.pixel_size:
        tracks = replace(
            tracks, calibration=replace(tracks.calibration, pixel_size=mask.pixel_size)
        )
        tracks = tracks.noting(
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
    if len(mask.pages) > 1 and not 0 <= pages.min() <= pages.max() < len(mask.pages):
        raise BiaddError(
            f"{mask.name} has {len(mask.pages):,} images, but {recording.name} runs from image "
            f"{pages.min() + 1:,} to {pages.max() + 1:,}. Give one image, or one for each frame."
        )
    region = laid_over(mask.page, len(mask.pages) > 1, tracks, alignment)
    if needs_a_size:
        tracks = tracks.noting(
            f"{mask.name} can't be placed without the size of a pixel. Give it (--pixel-size)."
        )
    elif is_final or region.labels.any() or units.length_unit != "px":
        has_no_unit = units.length_unit == "px" and not settings.length_unit
        tracks = tracks.noting(*_doubts(mask, region, recording.name, has_no_unit))
    edits = replace(recording.edits, region=replace(region, source=mask.path))
    return replace(recording, tracks=tracks, edits=edits)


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
    if shape[-2:] != mask.pages.shape[-2:]:
        raise BiaddError(
            f"{mask.name} is {_size(mask.pages.shape)}, but the video of {recording.name} is "
            f"{_size(shape)}. Make the mask on the video, without cropping or scaling."
        )


def _doubts(mask: Mask, region: Region, name: str, has_no_unit: bool) -> list[str]:
    """Raises BiaddError for more than a doubt."""
    assert region.places is not None
    low, high = np.quantile(region.places[:, 1:], [0.001, 0.999], axis=0)
    reach = f"x = {low[1]:,.0f} to {high[1]:,.0f} and y = {low[0]:,.0f} to {high[0]:,.0f}"
    fix = "Check that it is this cell's mask, on the video's pixels, and check the pixel size."
    fix += " If the tracks aren't in pixels, give their unit (--length-unit)." * has_no_unit
    if (beyond := 1 - region.is_on_the_mask().mean()) > _MOST_BEYOND:
        raise BiaddError(
            f"{mask.name} is {_size(mask.pages.shape)}, but {beyond:.0%} of the points of {name} "
            f"lie beyond that, at pixels {reach}. {fix}"
        )
    if not region.labels.any():
        raise BiaddError(
            f"{mask.name} misses the tracks of {name}, which lie at pixels {reach}. {fix}"
        )
    labelled = np.argwhere(region.pictures.any(axis=0)).max(axis=0, initial=0)
    if (high < _HALF * labelled).all():
        return [
            f"{mask.name} may be larger than the video: its regions reach pixel {labelled[1]:,}, "
            f"{labelled[0]:,}, but the tracks only {high[1]:,.0f}, {high[0]:,.0f}. {fix}"
        ]
    return []
