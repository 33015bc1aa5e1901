"""What to tell the user about a video and its links, each thing by its own cause."""

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Ints, Mask
from napari_biadd.data.tracks import Doubt, Notes
from napari_biadd.data.words import counted
from napari_biadd.tracking.background import moves
from napari_biadd.tracking.candidates import GRADES, Localisations
from napari_biadd.tracking.linking import Linked
from napari_biadd.tracking.spots import SpotFinder, Spots

_TOO_MANY_WRONG = 0.03
"""Of the links, by their own probabilities. The true share is up to twice that, and then swaps make
about as many false switches as there are true ones."""
_MOSTLY_ALONE = 0.5
"""Of the spots. Molecules that can be followed leave far fewer without a partner."""
_A_CROWD = 15
"""Spots in a frame. With fewer, sparser labelling is no advice."""
_MANY_SATURATED = 0.01
_BEAD, _LASTING = 8.0, 0.5
"""A bead has so many times the photons of the usual spot, and lasts that share of the video."""
_MANY_GRAINS = 0.2
"""Of the tracks' spots."""
_UNEXPLAINED = 0.01
"""The share of the pixels in shadows. As many are too bright, and pass for spots."""
_STRONG_RINGS = 0.1
"""Of the spot's height: five times Airy's."""


def allowed_for(finder: SpotFinder) -> tuple[str, ...]:
    """What the video has besides spots and a fixed background, and the tracker has dealt with."""
    defects = finder.defects
    found = {
        "faulty pixels": len(defects.faulty[0]) > 0,
        "stripes along the columns": 0 in defects.striped,
        "stripes along the rows": 1 in defects.striped,
        "a blank border": defects.fill is not None,
        "a burnt-in label": defects.labels is not None,
        "a background that moves": moves(finder.background),
        "the particles' rings": bool(finder.rings and finder.rings.contrast > _STRONG_RINGS),
    }
    return tuple(name for name, is_there in found.items() if is_there)


def alternation(cycle: int) -> str:
    choices = ", ".join(f"--frames {turn}/{cycle}" for turn in range(1, cycle + 1))
    return (
        f"The excitation seems to alternate, in cycles of {cycle} frames, and all were pooled. "
        f"That mixes the colours, or adds gaps. Choose the frames of one turn ({choices})."
    )


def link_doubts(spots: Localisations, linked: Linked, alone: float) -> Notes:
    """`alone` is the share of the clear spots that no link reaches or leaves."""
    notes: Notes = []
    if (wrong := 1 - np.nanmean(linked.probability)) > _TOO_MANY_WRONG:
        cause, cure = _cause_of_doubt(spots, linked)
        notes.append(
            Doubt(
                f"{cause} to link with confidence: at least {wrong:.0%} of the links are likely to "
                f"be wrong. That adds false switches. {cure}."
            )
        )
    if alone > _MOSTLY_ALONE:
        notes.append(
            Doubt(
                f"{alone:.0%} of the spots could not be linked to any other. Molecules that are "
                "lit for one frame, or are too fast for this frame rate, give such spots. The "
                "tracks then favour the slow ones."
            )
        )
    return notes


def _cause_of_doubt(spots: Localisations, linked: Linked) -> tuple[str, str]:
    is_clear, doubt = spots.grade >= GRADES - 2, np.nan_to_num(1 - linked.probability)
    clear = spots.take(np.flatnonzero(is_clear))
    places = np.column_stack([clear.positions, clear.time * 4.0 * linked.reach])
    spacing = scipy.spatial.KDTree(places).query(places, [2], distance_upper_bound=2 * linked.reach)
    # Another spot within two of the longest steps can take a link.
    has_rivals = np.isfinite(spacing[0]).mean() > 0.5
    if has_rivals and len(clear.time) > _A_CROWD * len(np.unique(clear.time)):
        return "The spots are too dense", "Label more sparsely, or use shorter frames"
    if doubt[spots.grade < GRADES - 1].sum() > doubt.sum() / 2:
        return "The spots are too dim", "Use more light, or a longer exposure"
    if has_rivals:
        return "The spots move too far between frames", "Use shorter frames"
    return "The spots meet or vanish too often", "Check the tracks over the video"


def spot_doubts(spots: Spots, track: Ints, frames: int, finder: SpotFinder) -> Notes:
    """Of the spots that are in tracks, which are numbered from 0."""
    notes: Notes = []
    if (share := spots.saturated.mean()) > _MANY_SATURATED:
        notes.append(
            Doubt(
                f"The camera is saturated in {share:.0%} of the spots. Their photons are a guess, "
                "and their positions less precise. Use less light or less gain."
            )
        )
    if (share := _inside(finder.grains, spots).mean()) > _MANY_GRAINS:
        notes.append(
            Doubt(
                f"{share:.0%} of the spots may be the cell's own texture: they never move, and "
                "hardly stand out from the grains around them. They would count as bound. Check "
                "them over the video."
            )
        )
    if finder.unexplained > _UNEXPLAINED:
        notes.append(
            Doubt(
                "The background changes in a way that could not be followed, so some spots may be "
                "parts of it. Check them over the video."
            )
        )
    lengths = np.bincount(track)
    brightness = np.bincount(track, spots.photons) / lengths
    is_bead = (brightness > _BEAD * np.quantile(spots.photons, 0.25)) & (
        lengths > _LASTING * frames
    )
    if is_bead.any():
        named = ", ".join(map(str, np.flatnonzero(is_bead)[:10])) + "…" * int(is_bead.sum() > 10)
        notes.append(
            Doubt(
                f"{counted(int(is_bead.sum()), 'lasting track')} may be of fiducial beads, being "
                f"much brighter than the others ({named}). Beads would count as bound molecules, "
                "and hide those that come near. Exclude them, or keep to a region without them."
            )
        )
    return notes


def _inside(region: Mask, spots: Spots) -> Array:
    return np.asarray(region[spots.y.round().astype(int), spots.x.round().astype(int)])
