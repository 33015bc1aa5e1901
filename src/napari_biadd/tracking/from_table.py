"""Link a table of localisations. Every row and column is kept."""

from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, Floats, Ints, Progress, run_offsets
from napari_biadd.data.compiled import announcing_compilation
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import (
    LINK_PROBABILITY,
    PIXEL_CENTRE,
    REACH,
    Notes,
    Tracking,
    Tracks,
    calibration_of,
)
from napari_biadd.data.units import Acquisition, known_unit
from napari_biadd.data.words import counted
from napari_biadd.io.tracks.linking import unused_name
from napari_biadd.io.tracks.tables.names import MOVIE_NAMES, split_name, uncertainty_columns
from napari_biadd.tracking import table
from napari_biadd.tracking.candidates import GRADES, Localisations, normal_scores
from napari_biadd.tracking.causes import link_doubts
from napari_biadd.tracking.linking import link

_PHOTON_NAMES = ("photons", "nphotons", "numberphotons", "intensity", "mass", "integratedintensity")
_NEVER_ONE_MOLECULE = {*MOVIE_NAMES, "channel", "cell", "cellid"}
"""Rows that differ in such a column are not linked."""
_BETWEEN_MOVIES = 100
"""Frames: more than any gap, and than the window in which the density is taken."""


def link_table(spots: Tracks, settings: Settings, progress: Progress) -> Tracks:
    """`spots` are what `read_localisations` gave."""
    if spots.tick_column:
        raise BiaddError(
            f"{spots.name}: its frames are unevenly spaced in time, and only even ones can be "
            "linked. Link it with the instrument's own program."
        )
    notes: Notes = []
    points, units = spots.points, calibration_of(spots, settings)
    movie, movie_column = _movies(spots, notes)
    time = spots.frames - spots.frames.min()
    time = time + movie * (time.max() + _BETWEEN_MOVIES)
    order = np.lexsort((*spots.positions.T, time))  # Whatever the order of the file.
    error, photons = _uncertainty(points, units), _photons(points)
    known = np.isfinite(error) & (error > 0)
    localisations = Localisations(
        time=time,
        positions=spots.positions,
        variance=np.where(known, error, np.median(error[known]) if known.any() else 0) ** 2,
        brightness=normal_scores(photons, photons > 0),
        grade=np.full(len(time), GRADES - 1),
    )
    localisations = localisations.take(order)
    with announcing_compilation(progress) as report:
        linked = link(localisations, settings.reach, settings.longest_gap, report)
    lengths = np.bincount(linked.track)
    if lengths.max() < 2:
        raise BiaddError(
            f"{spots.name}: none of its {counted(len(time), 'localisation')} could be linked to "
            "another, so there are no tracks. Check that its frames follow each other in time."
        )
    columns: dict[str, Array] = {"frame": spots.frames - spots.first_frame}
    if spots.first_frame:
        notes.append("Frames are counted from 0 now, so each is one less than in the table.")
    columns |= {axis: points[axis].to_numpy() for axis in "xy"}
    columns |= {"uncertainty": error, "photons": photons}
    taken = {*columns, "traj_idx", LINK_PROBABILITY, REACH, "unit"}
    for name in points.columns[4:]:
        if not (name in columns and np.array_equal(points[name], columns[name])):
            columns[unused_name(f"source_{name}", points) if name in taken else name] = points[
                name
            ].array
    if spots.lengths.max() > 1:
        columns[unused_name("source_track", points)] = points["traj_idx"].array
    ordered = {name: values[order] for name, values in columns.items()}
    linked_points = table.points_of(ordered, linked, np.ones(len(order), bool))
    if units.length_unit != "px":
        linked_points["unit"] = units.length_unit
    if spots.pixel_centre:
        linked_points[PIXEL_CENTRE] = spots.pixel_centre
    return replace(
        spots,
        points=linked_points,
        offsets=run_offsets(linked_points["traj_idx"].to_numpy()),
        format=table.FORMAT,
        first_frame=0,
        movie_column=movie_column,
        artefacts=None,
        tracking=Tracking(linked.reach, settings.longest_gap, table.wrong_share(linked_points)),
    ).noting(*notes, *link_doubts(localisations, linked, (lengths == 1).sum() / len(order)))


def _movies(spots: Tracks, notes: Notes) -> tuple[Ints, str | None]:
    """A number for each row's movie, and the column that names it, if one does."""
    points = spots.points
    names = [
        n for n in points if n == spots.movie_column or split_name(n)[0] in _NEVER_ONE_MOLECULE
    ]
    # A name for each image is no movie.
    names = [
        n
        for n in names
        if points[n].nunique() > 1 and points.groupby(n)["frame"].nunique().max() > 1
    ]
    if not names:
        return np.zeros(len(points), np.int64), None
    notes.append(f"Spots were linked only within the same {' and '.join(map(repr, names))}.")
    return points.groupby(names, dropna=False, sort=False).ngroup().to_numpy(np.int64), names[0]


def _uncertainty(points: pd.DataFrame, units: Acquisition) -> Floats:
    """In the unit of x and y. NaN if it is unknown."""
    squares = []
    for name in uncertainty_columns(list(points.columns)):
        unit = known_unit(split_name(name)[1]) or units.length_unit
        own, size = replace(units, length_unit=unit).micrometres, units.micrometres
        factor = 1.0 if unit == units.length_unit else own / size if own and size else None
        if factor and points[name].dtype.kind in "if":
            squares.append((points[name].to_numpy(float, na_value=np.nan) * factor) ** 2)
    return np.sqrt(np.mean(squares, axis=0)) if squares else np.full(len(points), np.nan)


def _photons(points: pd.DataFrame) -> Floats:
    """Or whatever else measures a spot's light. NaN without such a column."""
    numeric = {split_name(name)[0]: name for name in points.select_dtypes("number")}
    for key in _PHOTON_NAMES:
        if key in numeric:
            return np.asarray(points[numeric[key]].to_numpy(float, na_value=np.nan))
    return np.full(len(points), np.nan)
