"""What the study-wide tables and plots need of one recording. Its size is bounded."""

from collections import Counter
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from napari_biadd.analysis.curves.of_a_file import JUMP_LAGS
from napari_biadd.analysis.fit_check import FitCheck
from napari_biadd.analysis.model import conversion, pace
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.recording.drift import Drift
from napari_biadd.analysis.residence.events import Events
from napari_biadd.analysis.segmentation import Segmentation
from napari_biadd.data.arrays import Array, thinned
from napari_biadd.data.course import TimeCourse
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.regions import OUTSIDE
from napari_biadd.data.tracks import Tracking, Tracks
from napari_biadd.data.units import Acquisition
from napari_biadd.results.advice import is_answered
from napari_biadd.results.shown import Shown

_MOST_DOTS, _MOST_JUMPS = 2000, 5000
_OF_A_DOT = "alpha_network", "K_network", "start", "stop", "state"


@dataclass(frozen=True, eq=False)
class Digest:
    """Lengths are in the study's common unit."""

    about: dict[str, Any]
    points: Array
    segments: Array
    kinetics: Kinetics | None
    jump_sizes: Array
    """(`JUMP_LAGS`, 3): the lengths that 10%, 99% and 99.9% of the jumps stay under."""
    dots: Array
    """Rows of (the network's α, its log10 K over the study's frame, points, state)."""
    dot_rows: Array
    """Their rows in the table of segments."""
    regions: pd.DataFrame | None
    remarks: Remarks
    drift: "DriftPath | None"
    cell: str
    course: TimeCourse | None
    own_motion: Kinetics | None
    tracking: Tracking | None
    changepoints: dict[str, int | None]
    """See `_changepoints`."""
    excluded: Counter[str]
    """Points, by the reason."""
    interval: float | None
    """Of its frames, in which `kinetics`, `own_motion` and `course` count. Where only rounding
    sets it apart from the study's, it is the study's."""
    pace: float
    """That interval over the study's shortest."""
    events: Events | None
    leaving: float
    """See `Region.leaving`."""
    pixel: float
    """The size of its video's, in the unit that is shown."""
    check: FitCheck | None

    def motion_at_the_shortest(self, common: Kinetics | None) -> Kinetics | None:
        """`own_motion` in the study's frames. It is carried there by the α of all files, whose
        error is far smaller than that of its own.
        """
        if not (own := self.own_motion) or not common:
            return own
        return replace(replace(own, alpha=common.alpha).retimed(1 / self.pace), alpha=own.alpha)


@dataclass(frozen=True, eq=False)
class DriftPath:
    """A recording's drift, thinned for a plot."""

    frames: Array
    offset: Array
    """(frames, dimensions). A row of NaN parts two movies."""
    degrees: Array
    jumps: Array
    """The frames that follow a jump of the stage."""
    extent: float
    applied: bool


def digest(recording: Recording, project: Project) -> Digest:
    tracks, result, files = recording.tracks, recording.result, len(project.recordings)
    assert result and project.model
    table, factor = result.segments, conversion(result.calibration, project.model.calibration)
    known = table[table["state"] >= 0]
    all_dots = scatter_dots(table, result.calibration, project.model.calibration)
    dots, rows = (thinned(part, 1 + _MOST_DOTS // files) for part in all_dots)
    own_pace, own_motion = pace(result.calibration, project.model.calibration), _motion(result)
    unanswered = [text for text in tracks.warnings if not is_answered(text, project.settings)]
    sizes = (table["stop"] - table["start"]).groupby(table["excluded"]).sum()
    about = {
        "file": recording.name,
        "condition": recording.condition,
        "replicate": recording.replicate,
        "format": tracks.format,
        "tracks": len(tracks),
        "points": len(tracks.points),
        "changepoints": int(table["changepoint"].sum()),
        "manual_segments": int((table["manual"] & (table["excluded"] == "")).sum()),
        "excluded_tracks": len(recording.edits.excluded),
        "length_unit": result.calibration.length_unit,
        "pixel_size_um": result.calibration.pixel_size,
        "frame_interval_s": result.calibration.frame_interval,
        "device": result.device,
    }
    return Digest(
        about,
        np.bincount(known["state"], known["stop"] - known["start"], project.k),
        np.bincount(known["state"], minlength=project.k),
        result.kinetics,
        _jump_sizes(tracks) * factor,
        dots,
        rows,
        _regions(recording, project, factor) if recording.edits.region else None,
        Remarks((*result.correction_warnings, *unanswered)) + result.remarks,
        _drift_path(result.drift, tracks, factor, files) if result.drift else None,
        recording.cell,
        result.course,
        own_motion.rescaled(factor) if own_motion else None,
        tracks.tracking,
        _changepoints(result),
        Counter({str(reason): int(size) for reason, size in sizes.items() if reason}),
        (project.model.calibration if own_pace == 1 else result.calibration).frame_interval,
        own_pace,
        result.events,
        recording.edits.region.leaving(tracks) if recording.edits.region else 0.0,
        factor * Shown(project.model.calibration).length / project.alignment_of(recording).scale,
        result.check,
    )


def _motion(result: Segmentation) -> Kinetics | None:
    if (own := result.own_motion) and not result.own_model:  # It was saved at the common α.
        return replace(own, alpha=own.alpha * np.nan)
    return result.kinetics if result.states.mixture else own


def _jump_sizes(tracks: Tracks) -> Array:
    sizes, rows = [], np.arange(0, len(tracks.points), 1 + len(tracks.points) // _MOST_JUMPS)
    for lag in JUMP_LAGS:
        ends = np.minimum(rows + lag, tracks.offsets[tracks.track[rows] + 1] - 1)
        lengths = np.hypot(*(tracks.positions[ends] - tracks.positions[rows])[:, :2].T)
        lengths = lengths[(tracks.ticks[ends] - tracks.ticks[rows] == lag) & (lengths > 0)]
        sizes.append(np.quantile(lengths, [0.1, 0.99, 0.999]) if len(lengths) else [np.nan] * 3)
    return np.array(sizes)


def _changepoints(result: Segmentation) -> dict[str, int | None]:
    """BI-ADD's candidates, the changes that were found, and those that λ = 0 would give."""
    known = result.candidates
    return {
        "candidates": len(known.above(result.states.threshold)) if known else None,
        "found": int(result.automatic["changepoint"].sum()),
        "at_lambda_0": known.unrestricted if known else None,
    }


def _drift_path(drift: Drift, tracks: Tracks, factor: float, files: int) -> DriftPath:
    movies = drift.movies(tracks)
    table = np.column_stack([tracks.frames[drift.rows], drift.degrees, drift.offset * factor])
    most, gap = 50 + _MOST_DOTS // files // len(movies), np.full(table.shape[1], np.nan)
    path = np.vstack([part for movie in movies for part in (thinned(table[movie], most), gap)])
    jumps = table[drift.jumps, 0]
    return DriftPath(
        path[:, 0], path[:, 2:], path[:, 1], jumps, drift.extent * factor, drift.applied
    )


def scatter_dots(table: pd.DataFrame, own: Acquisition, common: Acquisition) -> tuple[Array, Array]:
    """The dots of the segments that the networks could estimate, and their rows in the table."""
    rows = np.flatnonzero(table["K_network"] > 0)
    shown = {name: table[name].to_numpy()[rows] for name in _OF_A_DOT}
    log_K = np.log10(shown["K_network"] * conversion(own, common) ** 2)
    log_K -= shown["alpha_network"] * np.log10(pace(own, common))
    columns = [shown["alpha_network"], log_K, shown["stop"] - shown["start"], shown["state"]]
    return np.column_stack(columns), rows


def _regions(recording: Recording, project: Project, factor: float) -> pd.DataFrame:
    """Each one's points in each state, and its fit. Without one, the occupancy is counted: from
    the probabilities, or from the states where they were set by hand.
    """
    assert recording.result and recording.edits.region
    result, k = recording.result, project.k
    state, region = (
        result.per_point("state"),
        project.settings.naming.regions(recording.edits.region.labels),
    )
    known = (state >= 0) & (region != OUTSIDE)
    place, regions = pd.factorize(region[known], sort=True)
    weights = chance = np.eye(k, dtype=np.float32)[state[known]]
    if result.probabilities.shape[1]:
        chance = np.where(
            result.per_point("manual")[known, None], weights, result.probabilities[known]
        )
    points, time = (
        np.array([np.bincount(place, one, len(regions)) for one in each.T])
        .reshape(k, len(regions))
        .T
        for each in (weights, chance)
    )
    keys = {"region": np.repeat(regions, k), "state": np.tile(range(k), len(regions))}
    table = pd.DataFrame(keys | {"n_points": points.ravel().astype(int)})
    if result.regions is None:
        return table.assign(occupancy=(time / points.sum(axis=1, keepdims=True)).ravel())
    table = table.merge(result.regions, "left", list(keys))
    table[["D", "D_low", "D_high"]] *= factor**2
    return table
