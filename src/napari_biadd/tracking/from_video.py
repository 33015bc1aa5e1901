"""Find the spots of every frame, link them, and say what limits the tracks."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array, Ints, Mask, Progress
from napari_biadd.data.compiled import announcing_compilation
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.threads import CORES
from napari_biadd.data.tracks import TICK, Doubt, Notes, Tracking, Tracks
from napari_biadd.data.words import counted
from napari_biadd.io.tracks import read_tracks
from napari_biadd.tracking import causes, table
from napari_biadd.tracking.candidates import Localisations, normal_scores
from napari_biadd.tracking.frames import Frames
from napari_biadd.tracking.linking import link
from napari_biadd.tracking.order import order_of
from napari_biadd.tracking.sample import is_blank
from napari_biadd.tracking.spots import SpotFinder, Spots
from napari_biadd.tracking.survey import survey

_PIXELS_AT_ONCE = 400_000
"""In a block of frames: enough that reading it costs little beside the search."""
_GRADE_EDGES = (0.75, 0.87, 1.0, 1.5)
"""Of a spot's evidence over the threshold. Noise gives ever fewer spots in each higher grade."""
_FEWEST_SPOTS = 3
_BY_CHANCE = 3
"""Up to so many times the stated false spots may be noise, as a camera's tails are not Gaussian."""


class _Found(NamedTuple):
    frame: Ints
    spots: Spots
    blank: list[int]
    """The frames that were passed over."""


def spot_finder(frames: Frames, settings: Settings, progress: Progress) -> SpotFinder:
    with ThreadPoolExecutor(CORES) as pool, announcing_compilation(progress) as report:
        return survey(frames.in_turn(settings.frames), settings, pool, report)


def spots_in(frame: Array, finder: SpotFinder, false_spots: float, region: Mask | None) -> Spots:
    spots = (
        Spots.none() if is_blank(frame, finder.camera.ceiling) else finder.find(frame, false_spots)
    )
    if region is None:
        return spots
    return spots.take(region[spots.y.round().astype(int), spots.x.round().astype(int)])


def tracks_in(
    frames: Frames,
    settings: Settings,
    progress: Progress,
    region: Mask | None = None,
    finder: SpotFinder | None = None,
) -> Tracks:
    """`region` is (rows, columns). A `finder` for these frames and settings saves a second look."""
    region = _checked(region, frames)
    finder = finder or spot_finder(frames, settings, progress)
    frames = frames.in_turn(settings.frames)
    frame, spots, blank = _search(frames, finder, settings.false_spots, region, progress)
    clear = spots.clarity > 1
    area = float(np.prod(frames.array.shape[1:]) if region is None else region.sum())
    by_chance = settings.false_spots * 1e-6 * area * (len(frames) - len(blank))
    alternating = _require_spots(
        frames, frame[clear], spots.take(clear), area, by_chance, finder, settings
    )
    localisations = Localisations(
        time=frame,
        positions=np.column_stack([spots.x, spots.y]),
        variance=spots.uncertainty**2,
        brightness=normal_scores(spots.photons, clear),
        grade=np.searchsorted(_GRADE_EDGES, spots.clarity),
    )
    with announcing_compilation(progress) as report:
        linked = link(localisations, settings.reach, settings.longest_gap, report, area)
    # A faint spot may bridge or extend a track, but can't make one.
    kept = ((np.bincount(linked.track) > 1) & (np.bincount(linked.track, clear) > 0))[linked.track]
    if not kept.any():
        advice = alternating[0].text if alternating else "Check that its pages follow each other."
        raise BiaddError(
            f"{frames.name}: none of its {counted(int(clear.sum()), 'spot')} could be linked to "
            f"another, so there are no tracks. {advice}"
        )
    columns = {
        "frame": frames.first + frames.step * frame,
        "x": spots.x.round(4),
        "y": spots.y.round(4),
        "uncertainty": spots.uncertainty.round(4),
        "photons": spots.photons.round(1),
    }
    if frames.step > 1:
        columns[TICK] = frame
    points, camera = table.points_of(columns, linked, kept), finder.camera
    tracking = Tracking(
        reach=linked.reach,
        longest_gap=settings.longest_gap,
        wrong_links=table.wrong_share(points),
        false_spots=settings.false_spots,
        spot_width=finder.width,
        gain=camera.gain if camera.gain_is_measured else None,
        in_region=region is not None,
        frames=settings.frames,
        allowed_for=causes.allowed_for(finder),
    )
    interval = frames.calibration.frame_interval
    tracks = replace(
        read_tracks(points),  # So that they are just what their file would give.
        format=table.FORMAT,
        path=frames.path,
        calibration=replace(frames.calibration, frame_interval=interval and interval * frames.step),
        tracking=tracking,
    )
    alone, track = int((clear & ~kept).sum()), np.unique(linked.track[kept], return_inverse=True)[1]
    if alternating:  # The reader's doubt about the frames' spacing would only be its symptom.
        tracks = replace(tracks, warnings=(), doubts=())
    return tracks.noting(
        *alternating,
        *frames.warnings,
        *causes.spot_doubts(spots.take(kept), track, len(frames), finder),
        *causes.link_doubts(localisations, linked, max(alone - by_chance, 0) / clear.sum()),
        *_omissions(frames, alone, blank, camera.gain_is_measured),
    )


def _checked(region: Mask | None, frames: Frames) -> Mask | None:
    if region is None:
        return None
    region, shape = np.asarray(region) != 0, tuple(frames.array.shape[1:])
    if region.shape != shape:
        raise BiaddError(
            f"The region has the shape {region.shape}, but a frame of {frames.name} has {shape}. "
            "Give a mask of (rows, columns)."
        )
    if not region.any():
        raise BiaddError(f"The region holds no pixel of {frames.name}. Draw it over the video.")
    return region


def _search(
    frames: Frames, finder: SpotFinder, false_spots: float, region: Mask | None, progress: Progress
) -> _Found:
    def of_block(block: Array) -> list[Spots | None]:
        return [
            None
            if is_blank(one, finder.camera.ceiling)
            else spots_in(one, finder, false_spots, region)
            for one in block
        ]

    def blocks() -> Iterator[list[Spots | None]]:
        """This thread reads, as not every reader can be shared. Few blocks are in memory."""
        size = max(1, _PIXELS_AT_ONCE // int(np.prod(frames.array.shape[1:])))
        waiting: deque[Future] = deque()
        with ThreadPoolExecutor(CORES) as pool:
            for start in range(0, len(frames), size):
                progress("Finding the spots", start / len(frames))
                waiting.append(pool.submit(of_block, frames.read(start, start + size)))
                if len(waiting) > 2 * CORES:
                    yield waiting.popleft().result()
            yield from (future.result() for future in waiting)

    found = [spots for block in blocks() for spots in block]
    blank = [page for page, spots in enumerate(found) if spots is None]
    parts = [Spots.none() if spots is None else spots for spots in found]
    frame = np.repeat(np.arange(len(parts)), [len(spots.x) for spots in parts])
    return _Found(frame, Spots(*map(np.concatenate, zip(*parts, strict=True))), blank)


def _require_spots(
    frames: Frames,
    frame: Ints,
    spots: Spots,
    area: float,
    by_chance: float,
    finder: SpotFinder,
    settings: Settings,
) -> list[Doubt]:
    """Any spots can be linked somehow, so theirs must beat the links between shuffled frames."""
    is_noise = len(frame) <= _BY_CHANCE * (by_chance + 1)
    if len(frame) >= _FEWEST_SPOTS:
        places = np.column_stack([spots.x, spots.y])
        order = order_of(frame, places, spots.photons, len(frames), area, still=finder.width)
        if order.cycle > 1 and not is_noise:
            return [Doubt(causes.alternation(order.cycle))]
        if order.beats_shuffling or (settings.reach and not is_noise):
            return []
    faint = is_noise or np.median(spots.clarity) < _GRADE_EDGES[-1]
    if faint:
        raise BiaddError(
            f"{frames.name}: no spots were found, beyond what noise gives, so there are no tracks. "
            "Check that this is the right video and channel. For very dim spots, allow more than "
            f"{settings.false_spots:g} false spots (--false-spots). If they are dark, say so "
            "(--spots dark)."
        )
    raise BiaddError(
        f"{frames.name}: its {len(frame):,} spots link no better than those of shuffled frames, so "
        "there are no tracks. Either the pages are out of order, or the molecules bleach or move "
        "too fast for this frame rate. If each only jitters about its place, as on a tether, give "
        "the longest step (--reach)."
    )


def _omissions(frames: Frames, alone: int, blank: list[int], gain_is_measured: bool) -> Notes:
    notes: Notes = []
    if frames.step > 1:
        notes.append(
            f"One frame in {frames.step} was used. Figures per frame, and the frame interval, are "
            "from one of those to the next."
        )
    if blank:
        notes.append(
            f"Passed over {counted(len(blank), 'blank or mostly saturated frame')}, first at frame "
            f"{frames.first + frames.step * blank[0]}."
        )
    if alone:
        notes.append(f"Left out {counted(alone, 'spot')} that no other frame continues.")
    if not gain_is_measured:
        notes.append(
            "The video's noise doesn't grow with its brightness, so its gain is unknown, and "
            "`photons` is on an arbitrary scale."
        )
    return notes
