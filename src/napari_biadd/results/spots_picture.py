"""A small picture of what the tracker found, for those who use the command."""

from pathlib import Path

import numpy as np
import pandas as pd
import scipy
from PIL import Image, ImageDraw, ImageFont

from napari_biadd.data.arrays import Array
from napari_biadd.data.words import counted

_SIDE, _CAPTION = 560, 24
"""Pixels: the longer side of each half, and the strip under it."""
_RING = 3.0
"""Its radius in spot widths: clear of the spot's light."""
_MOST_POINTS = 100_000
_ORANGE, _BLUE = "#e69f00", "#56b4e9"


def typical_frame(points: pd.DataFrame) -> int:
    """The middle one of those that have at least the usual number of spots."""
    counts = points.groupby("frame").size()
    full = counts.index[counts >= counts.median()]
    return int(full[len(full) // 2])


def write_spots_picture(
    path: Path, pixels: Array, frame: int, points: pd.DataFrame, width: float
) -> None:
    """The frame twice, as a PNG: with a ring on each of its spots, and under all the tracks."""
    scale = _SIDE / max(pixels.shape)
    places = (points[["x", "y"]].to_numpy() + 0.5) * scale  # Pixel centres are whole numbers.
    is_shown = (points["frame"] == frame).to_numpy()
    with_rings = _enlarged(pixels, points[is_shown], scale)
    with_tracks, radius = with_rings.copy(), max(_RING * width * scale, 4)
    pen = ImageDraw.Draw(with_rings)
    for place in places[is_shown]:
        pen.ellipse([*(place - radius), *(place + radius)], outline=_ORANGE, width=2)
    pen, every = ImageDraw.Draw(with_tracks), 1 + len(points) // _MOST_POINTS
    tracks = np.split(places, np.flatnonzero(np.diff(points["traj_idx"])) + 1)
    for track in tracks[::every]:
        pen.line(track.ravel().tolist(), _BLUE)
        pen.ellipse([*(track[0] - 1.5), *(track[0] + 1.5)], _BLUE)  # A still one has no length.
    captions = (
        f"Frame {frame}: {counted(int(is_shown.sum()), 'spot')}",
        ("All" if every == 1 else f"One in {every} of") + f" {counted(len(tracks), 'track')}",
    )
    half = max(with_rings.width, _SIDE // 2) + 8
    sheet = Image.new("RGB", (2 * half - 8, with_rings.height + _CAPTION), "white")
    for left, picture, caption in zip((0, half), (with_rings, with_tracks), captions, strict=True):
        sheet.paste(picture, (left, 0))
        place = (left + 4, picture.height + 4)
        ImageDraw.Draw(sheet).text(place, caption, "black", ImageFont.load_default(14))
    sheet.save(path, "PNG")


def _enlarged(pixels: Array, spots: pd.DataFrame, scale: float) -> Image.Image:
    """The usual spot is nearly white or black, however bright a bead or a hot pixel is."""
    values = np.nan_to_num(pixels.astype(float), nan=0, posinf=0, neginf=0)
    at_spots = scipy.ndimage.map_coordinates(values, spots[["y", "x"]].T, order=0, mode="nearest")
    usual, (low, ground, high) = np.median(at_spots), np.quantile(values, [0.01, 0.5, 0.95])
    brightest = ground + 1.3 * (usual - ground)
    low, high = min(low, brightest), max(high, brightest)
    grey = (255 * ((values - low) / (high - low or 1)).clip(0, 1)).astype(np.uint8)
    size = [max(round(side * scale), 1) for side in pixels.shape[::-1]]
    method = Image.Resampling.NEAREST if scale > 1 else Image.Resampling.BOX
    return Image.fromarray(grey).resize((size[0], size[1]), method).convert("RGB")
