"""The z axis: the user's choice for it, and a check that it is on the scale of x and y."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd
import scipy

from napari_biadd.data.arrays import Floats, run_offsets
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import Doubt, Tracks
from napari_biadd.io.tracks.linking import unused_name

_SHORTEST, _LONGEST = 0.6, 5.0
"""The usual steps along z, over those along x. z is located up to about 4 times less well, and a
thin focal slab shortens its steps by up to a third. Planes are 2 or more pixels apart."""
_MOST_MOTION = 1.5
"""The same ratio once the noise is taken out."""
_IMPOSSIBLE = 20.0
"""A factor, either way."""
_BEYOND_CHANCE = 3.0
"""Standard errors."""
_FEWEST_STEPS = 30
_MOST_POINTS = 200_000
_MOST_FRAMES = 300
_CLEARLY_NEAREST = 3.0
"""How much further the second nearest spot must be, for the nearest to be the same molecule."""


def with_z_scaled(points: pd.DataFrame, factor: float) -> pd.DataFrame:
    """The file's own z stays, as `z_input`."""
    return points.assign(**{unused_name("z_input", points): points["z"]}, z=points["z"] * factor)


def _scale_from(text: str) -> float:
    """The user's factor for z, as typed."""
    try:
        numerator, _, denominator = str(text).partition("/")
        factor = float(numerator) / float(denominator or 1)
    except (ValueError, ZeroDivisionError):
        factor = 0
    if not 1e-12 < factor < 1e12:
        raise BiaddError(f"z_scale is {text!r}, but must be a positive number, as in 1/130.")
    return factor


def settle_depth(tracks: Tracks, *, scale: str | None, ignored: bool) -> Tracks:
    """`scale` is the user's factor for z, as typed."""
    if ignored or not tracks.three_dimensional:
        return replace(tracks, three_dimensional=False) if tracks.three_dimensional else tracks
    if scale is None:
        return _checked(tracks)
    factor = _scale_from(scale)
    return tracks if factor == 1 else replace(tracks, points=with_z_scaled(tracks.points, factor))


def _checked(tracks: Tracks) -> Tracks:
    all_steps = np.diff(tracks.positions[:_MOST_POINTS], axis=0)
    within = np.diff(tracks.track[:_MOST_POINTS]) == 0
    is_linked = bool(within.any())
    steps = np.abs(all_steps[within] if is_linked else _likely_steps(tracks))
    if len(steps) < _FEWEST_STEPS or not steps[:, :2].any():
        return tracks
    # A mean, as most steps are 0 where z counts whole planes. Likely steps need a median.
    average = np.mean if is_linked else np.median
    ratio = float(average(steps[:, 2]) / (average(steps[:, :2]) or np.nan))
    if ratio < 1e-9 and is_linked:
        text = "z never changes within a track, so x and y alone are analysed."
        return replace(tracks, three_dimensional=False).noting(text)
    flat = 0 < ratio < 1 / _IMPOSSIBLE or ratio > _IMPOSSIBLE
    if not is_linked and not flat:
        return tracks
    if _SHORTEST < ratio < _LONGEST:
        pairs = np.flatnonzero(within[1:] & within[:-1])
        if not (ratio := _excess_motion(all_steps[pairs], all_steps[pairs + 1])):
            return tracks
    size = f"{ratio:.3g} times" if ratio > 1 else f"1/{1 / ratio:.3g} of"
    scale = f"{1 / ratio:.3g}"
    fate = "So x and y alone are analysed" if flat else "To ignore it, use --columns z=none"
    text = (
        f"The {len(steps):,} steps along z are about {size} those in x and y. z may be on another "
        "scale, such as planes or nm. The model takes all axes alike, so that makes false states. "
        f"{fate}. To use z, give its true factor, as in --columns z_scale={scale}."
    )
    remedies = {f"Scale z by {scale}": {"z_scale": scale}}
    remedies |= {"Keep z": {"z_scale": "1"}} if flat else {"Ignore z": {"z": "none"}}
    return replace(tracks, three_dimensional=not flat).noting(Doubt(text, remedies))


def _excess_motion(first: Floats, second: Floats) -> float:
    """The ratio of the motion along z to that along x, if it is surely too large. Otherwise 0.

    `first` and `second` are (pairs, 3): successive steps. Noise adds the same to the MSD at every
    lag, so MSD(2) − MSD(1) = ⟨second² + 2·first·second⟩ is free of it.
    """
    if len(first) < _FEWEST_STEPS:
        return 0.0
    growth = second**2 + 2 * first * second
    axial, lateral = growth[:, 2], growth[:, :2].mean(axis=1)
    excess = axial - _MOST_MOTION**2 * lateral
    is_sure = excess.mean() > _BEYOND_CHANCE * scipy.stats.sem(excess)
    return float(np.sqrt(axial.mean() / lateral.mean())) if is_sure and lateral.mean() > 0 else 0.0


def _likely_steps(spots: Tracks) -> Floats:
    """(steps, 3) of localisations that aren't linked yet: to their clear neighbours in x and y."""
    order = np.argsort(spots.frames, kind="stable")
    edges = run_offsets(spots.frames[order])[: _MOST_FRAMES + 1]
    frames = np.split(spots.positions[order[: edges[-1]]], edges[1:-1])
    steps = [np.empty((0, 3))]
    for now, following in pairwise(frames):
        distance, nearest = scipy.spatial.KDTree(following[:, :2]).query(now[:, :2], k=2)
        is_clear = distance[:, 1] > _CLEARLY_NEAREST * distance[:, 0]
        steps.append(following[nearest[is_clear, 0]] - now[is_clear])
    return np.concatenate(steps)
