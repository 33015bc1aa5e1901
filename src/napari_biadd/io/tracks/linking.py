"""From rows to tracks, without ever joining different particles."""

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, owners, run_offsets
from napari_biadd.data.tracks import Doubt, Notes
from napari_biadd.data.words import counted
from napari_biadd.io.tracks.tables.names import GROUP_NAMES, MOVIE_NAMES, split_name

_FAR = 10.0
"""Median steps. Spots further apart than this are not one molecule."""


def link(
    points: pd.DataFrame, movie_column: str | None, blocks: Array | None, notes: Notes
) -> tuple[pd.DataFrame, Array, str | None]:
    """Sort the rows. Returns them, the tracks' offsets, and the column that tells movies apart.

    `blocks` numbers the tables that were pasted into one file, if any.
    """
    points = points.reset_index(drop=True)
    track, frame = _numbered(points["traj_idx"]), points["frame"].to_numpy()
    order, repeated = _sort(track, frame)
    if repeated.any() and (copies := points.duplicated()).any():
        notes.append(f"{copies.sum():,} rows repeat another row exactly, and were read once.")
        return link(
            points[~copies], movie_column, None if blocks is None else blocks[~copies], notes
        )

    movie_column = movie_column or _movie_column(points, track, frame, repeated.sum())
    if movie_column is None and not repeated.any():
        movie_column = _groups_in_turn(points, track, order)
    if movie_column is None:
        if blocks is None and repeated.any() and not _are_branches(points, track, order, repeated):
            blocks = _restarts(track, frame)
        if blocks is not None and _shares_ids(track, blocks):
            movie_column = unused_name("movie", points)
            points[movie_column] = blocks + 1
    if movie_column:
        movie = pd.factorize(points[movie_column], use_na_sentinel=False)[0]
        track = movie * (track.max() + 1) + track
        order, repeated = _sort(track, frame)
        if movie.any():
            notes.append(
                f"The file holds {movie.max() + 1:,} movies. Their tracks are kept apart by the "
                f"column {movie_column!r}."
            )
    if order is not None:
        points, track = points.take(order).reset_index(drop=True), track[order]
    if not repeated.any():
        return points, run_offsets(track), movie_column

    shared = repeated | np.roll(repeated, -1)
    piece = np.cumsum(shared | np.roll(shared, 1) | (track != np.roll(track, 1)))
    text = (
        f"Frames are repeated in {counted(len(np.unique(track[shared])), 'track')}, with several "
        f"spots in one frame ({shared.sum():,} spots). "
        "The file doesn't say which spot follows which, so the tracks "
        "are cut there and those spots stand alone. For branching tracks, give TrackMate's session "
        "XML. For several movies, name their column with --columns movie=NAME."
    )
    notes.append(Doubt(text))
    return name_branches(points, track, piece), run_offsets(piece), movie_column


def name_branches(points: pd.DataFrame, track: Array, piece: Array) -> pd.DataFrame:
    """Call the pieces of track 7 `7_1`, `7_2`, …, and keep the 7 in `source_track`."""
    by_track = pd.Series(piece).groupby(track)
    number, cut = by_track.rank(method="dense").astype(int), by_track.transform("nunique") > 1
    ids, mark = points["traj_idx"].astype("str"), "_"
    while (ids + mark + number.astype("str"))[cut].isin(ids).any():
        mark += "_"
    renamed = ids.mask(cut, ids + mark + number.astype("str"))
    return points.assign(
        **{unused_name("source_track", points): points["traj_idx"]}, traj_idx=renamed
    )


def unused_name(name: str, table: pd.DataFrame | dict[str, object]) -> str:
    numbered = (f"{name}_{n}" for n in range(2, 10_000))
    return name if name not in table else next(n for n in numbered if n not in table)


def _numbered(ids: pd.Series) -> Array:
    """The ids as 0, 1, 2, …, in their own order."""
    if ids.dtype == np.int64 and ids.is_monotonic_increasing:
        return owners(np.diff(run_offsets(ids.to_numpy())))
    return np.asarray(pd.factorize(ids, sort=True)[0])


def _sort(track: Array, frame: Array) -> tuple[Array | None, Array]:
    """The order by track and frame, or None if the rows have it, and which sorted rows repeat."""
    new_track, later = np.diff(track), np.diff(frame)
    order = None
    if not ((new_track > 0) | (new_track == 0) & (later >= 0)).all():
        span = int(frame.max()) - int(frame.min()) + 1
        fits = span * (int(track.max()) + 1) < 2**62
        order = (
            np.argsort(track * span + (frame - frame.min())) if fits else np.lexsort((frame, track))
        )
        new_track, later = np.diff(track[order]), np.diff(frame[order])
    return order, np.r_[False, (new_track == 0) & (later == 0)]


def _shares_ids(track: Array, movie: Array) -> bool:
    return len(pd.unique(movie * (track.max() + 1) + track)) > track.max() + 1


def _movie_column(points: pd.DataFrame, track: Array, frame: Array, repeats: int) -> str | None:
    """A column that names movies, or the one that best explains why frames repeat in a track."""
    best, fewest = None, repeats / 10
    for name in points.columns[4:]:
        key = split_name(name)[0]
        suspect = repeats and (key in GROUP_NAMES or pd.api.types.is_string_dtype(points[name]))
        if key not in MOVIE_NAMES and not suspect:
            continue
        movie = pd.factorize(points[name], use_na_sentinel=False)[0]
        split_tracks = movie * (track.max() + 1) + track
        if not movie.any() or len(pd.unique(split_tracks)) > 0.9 * len(track):
            continue  # One movie, or a name for each image or spot.
        left = _sort(split_tracks, frame)[1].sum()
        if key in MOVIE_NAMES and left <= repeats / 10:
            return str(name)
        if left < fewest or (key in MOVIE_NAMES and best is None):
            best, fewest = str(name), min(left, fewest)
    return best


def _jumps(points: pd.DataFrame, order: Array | None) -> Array:
    """From each row to the next, in that order."""
    positions = points[["x", "y"]].to_numpy(float)
    return np.hypot(*np.diff(positions if order is None else positions[order], axis=0).T)


def _groups_in_turn(points: pd.DataFrame, track: Array, order: Array | None) -> str | None:
    """A column at whose changes the tracks leap: its groups reuse ids, one after the other."""
    rows = slice(None) if order is None else order
    for name in points.columns[4:]:
        if split_name(name)[0] in GROUP_NAMES:
            within, jumps = np.diff(track[rows]) == 0, _jumps(points, order)
            changes = np.diff(pd.factorize(points[name], use_na_sentinel=False)[0][rows]) != 0
            across, usual = jumps[within & changes], jumps[within & ~changes]
            if 0 < len(across) < len(usual) and np.median(across) > _FAR * np.median(usual) > 0:
                return str(name)
    return None


def _are_branches(points: pd.DataFrame, track: Array, order: Array | None, repeated: Array) -> bool:
    """Whether the few spots that share a track and a frame lie together, as in one movie."""
    jumps = _jumps(points, order)
    usual = jumps[(np.diff(track if order is None else track[order]) == 0) & ~repeated[1:]]
    few = repeated.mean() < 0.1
    return bool(few and len(usual) and np.median(jumps[repeated[1:]]) < _FAR * np.median(usual))


def _restarts(track: Array, frame: Array) -> Array | None:
    """Movies pasted one after another show as a sorted column that starts again a few times."""
    for restarts in (
        (np.diff(track) < 0) | (np.diff(track) == 0) & (np.diff(frame) < 0),
        np.diff(frame) < 0,
    ):
        blocks = np.r_[0, np.cumsum(restarts)]
        few = blocks[-1] < max(2, len(track) / (track.max() + 1) / 2)
        apart = blocks * (track.max() + 1) + track
        # A row out of order shares one id between two blocks. Movies share many.
        reused = len(pd.unique(apart)) - (track.max() + 1) >= min(2 * blocks[-1], track.max() + 1)
        if few and reused and not _sort(apart, frame)[1].any():
            return np.asarray(blocks)
    return None
