"""Let each object of a mask count as a cell."""

from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions.region import labels_at, laid_over
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings

MOST_OBJECTS = 500


def cells_of(recording: Recording, settings: Settings) -> list[Recording]:
    """One recording for each object that has tracks. Every track goes to one of them.

    An object is a patch of one label. Where the labels have names, they are parts of a cell, and an
    object is a patch of any. A track belongs to the object nearest to most of its points.
    The new masks are no file's, and so aren't checked again.
    """
    from skimage.measure import label

    if not (region := recording.edits.region) or len(region.pages) > 1:
        raise BiaddError(
            f"{recording.name} has no still mask, so its objects can't count as cells. Give it one "
            "(--mask)."
        )
    tracks, parts = recording.tracks, region.mask if settings.regions else region.mask.clip(max=1)
    objects = label(region.mask != 0 if settings.regions else region.mask)
    alignment = recording.aligned(settings)
    pixels, labelled = alignment.pixels(tracks.positions), np.argwhere(objects)
    nearest = labels_at(objects, pixels)
    with_tracks = np.unique(nearest[nearest > 0])
    if not 0 < len(with_tracks) <= MOST_OBJECTS:
        raise BiaddError(
            f"The mask of {recording.name} has {len(with_tracks):,} objects with tracks, but 1 to "
            f"{MOST_OBJECTS} can count as cells. Give a mask of whole cells."
        )
    labelled = labelled[np.isin(objects[tuple(labelled.T)], with_tracks)]
    found = scipy.spatial.KDTree(labelled).query(pixels[nearest == 0])[1]
    nearest[nearest == 0] = objects[tuple(labelled[found].T)]
    votes = pd.DataFrame({"track": tracks.track, "object": nearest}).value_counts().reset_index()
    owner = votes.drop_duplicates("track").sort_values("track")["object"].to_numpy()[tracks.track]

    def cell(number: int) -> Recording:
        own, picture = tracks.only(owner == number), parts * (objects == number)
        mask = laid_over(lambda _: picture, False, own, alignment)
        return replace(
            recording,
            name=f"{recording.name} #{number}",
            cell=recording.cell and f"{recording.cell} #{number}",
            tracks=own,
            edits=Edits(region=mask),
            result=None,
        )

    return [cell(number) for number in np.unique(owner).tolist()]
