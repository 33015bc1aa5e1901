"""The tables of one recording: its segments, its points and its AnDi2 text."""

from dataclasses import replace
from typing import TypeVar

import numpy as np
import pandas as pd

from napari_biadd.analysis import motion_classes
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import SCALE_COLUMNS, Tracks, calibration_of
from napari_biadd.data.units import Acquisition
from napari_biadd.io.tracks.linking import unused_name
from napari_biadd.results.csv import as_text

Values = TypeVar("Values", pd.Series, np.ndarray)
ANDI_CODES = {"immobile": 0, "confined": 1, "directed": 3}
ANDI_CODES |= dict.fromkeys(("subdiffusive", "brownian", "superdiffusive"), 2)
_PER_POINT = ["segment", "state", "state_name", "motion", "alpha", "K", "K_um2_s"]
_PER_POINT += ["manual", "excluded"]


def calibrated_K(K: pd.Series, alpha: pd.Series, calibration: Acquisition) -> dict[str, pd.Series]:
    """K in µm²/s^α, if both scales are known."""
    size, interval = calibration.micrometres, calibration.frame_interval
    return {"K_um2_s": K * size**2 / interval**alpha} if size and interval else {}


def apparent_D(K: Values, calibration: Acquisition) -> dict[str, Values]:
    """The diffusion coefficient that gives the same MSD over one frame: K·Δt^(α−1).

    In frames Δt is 1, so D is K in number. `D_um2_s` needs both scales.
    """
    size, interval = calibration.micrometres, calibration.frame_interval
    return {"D": K, "D_um2_s": K * size**2 / interval} if size and interval else {"D": K}


def with_calibrated(extents: dict[str, Values], calibration: Acquisition) -> dict[str, Values]:
    """Lengths and speeds, each followed by the same in µm or µm/s where that is known."""
    size, interval, columns = calibration.micrometres, calibration.frame_interval, {}
    for name, values in extents.items():
        columns[name] = values
        if size and name != "speed":
            columns[f"{name}_um"] = values * size
        elif size and interval:
            columns["speed_um_s"] = values * size / interval
    return columns


def segments_table(recording: Recording, project: Project) -> pd.DataFrame:
    assert recording.result
    tracks, table = recording.tracks, recording.result.segments
    starts, stops = table["start"].to_numpy(), table["stop"].to_numpy()
    track = tracks.track[starts]
    keys = ["traj_idx", *filter(None, [tracks.movie_column])]
    columns = {name: tracks.points[name].take(starts).reset_index(drop=True) for name in keys}
    ours = {
        "segment": np.arange(len(table)) - np.searchsorted(track, track),
        "start_frame": tracks.frames[starts],
        "end_frame": tracks.frames[stops - 1],
        "n_points": stops - starts,
        "state": table["state"],
        **state_names(table["state"], project),
        **{name: table[name] for name in ("motion", "alpha", "K")},
        **calibrated_K(table["K"], table["alpha"], recording.result.calibration),
        **{name: table[name] for name in ("alpha_low", "alpha_high", "K_low", "K_high")},
        **{name: table[name] for name in ("alpha_network", "K_network", "state_probability")},
        **{name: table[name] for name in ("confidence", "manual", "excluded")},
    }
    if interval := recording.result.calibration.frame_interval:
        # A segment lasts until the next one's first point, or until its own last.
        ends = np.where(np.roll(table["changepoint"], -1), stops, stops - 1)
        ours["duration_s"] = (tracks.ticks[ends] - tracks.ticks[starts]) * interval
    ours |= apparent_D(table["K"], recording.result.calibration)
    extents = {name: table[name] for name in ("radius", "speed", "run_length")}
    ours |= with_calibrated(extents, recording.result.calibration)
    rough = motion_classes.network_interval(table["alpha"].to_numpy(), stops - starts)[:, 1:]
    low, high = (
        table[["alpha_low", "alpha_high"]].to_numpy() if recording.result.states.refined else rough
    ).T
    ours["motion_could_be"] = pd.array(
        motion_classes.could_be(table["motion"].to_numpy(), low, high), "str"
    )
    estimates = pd.DataFrame(ours)
    estimates["motion"] = estimates["motion"].mask(estimates["motion"] == "")
    return _joined(recording, project, pd.DataFrame(columns), estimates)


def points_table(recording: Recording, project: Project, segments: pd.DataFrame) -> pd.DataFrame:
    assert recording.result
    tracks, result = recording.tracks, recording.result
    segment = np.repeat(np.arange(len(segments)), segments["n_points"])
    ours = segments[[c for c in _PER_POINT if c in segments]].take(segment).reset_index(drop=True)
    state, probabilities = ours["state"].to_numpy(), result.probabilities
    ours["state_probability"] = segments["state_probability"].to_numpy()[segment]
    if probabilities.shape[1]:
        probabilities = np.where(state[:, None] >= 0, probabilities, np.nan).astype(float).round(6)
        ours["state_probability"] = probabilities[np.arange(len(state)), state]
        ours[[f"p_state_{s}" for s in range(probabilities.shape[1])]] = probabilities
    if size := result.calibration.micrometres:
        for axis, values in zip("xyz", tracks.positions.T, strict=False):
            ours[f"{axis}_um"] = (values * size).round(9)
    if interval := result.calibration.frame_interval:
        ours["time_s"] = (tracks.ticks * interval).round(9)
    if recording.edits.region:
        ours["region"], naming = recording.edits.region.labels, project.settings.naming
        if naming.entries:
            names = {label: naming.name_of(label) for label in ours["region"].unique()}
            ours["region_name"] = ours["region"].map(names)
    return _joined(recording, project, tracks.points, ours)


def drift_table(recording: Recording, project: Project) -> pd.DataFrame | None:
    """The common motion at each frame that holds a point, in the file's unit."""
    if not recording.result or not (drift := recording.result.drift):
        return None
    tracks = recording.tracks
    keys = tracks.points[[*filter(None, [tracks.movie_column]), "frame"]].take(drift.rows)
    offsets = pd.DataFrame(
        dict(zip(("drift_x", "drift_y", "drift_z"), drift.offset.T, strict=False))
    )
    if drift.turn is not None:
        offsets[["turn_degrees", "centre_x", "centre_y"]] = np.c_[drift.degrees, drift.turn[:, 1:]]
    offsets["stage_jump"] = np.isin(np.arange(len(offsets)), drift.jumps)
    offsets["removed"] = drift.applied
    return _joined(recording, project, keys.reset_index(drop=True), offsets)


def state_names(state: pd.Series, project: Project) -> dict[str, pd.Series]:
    names = pd.array([*project.names, ""], "str").take(state.to_numpy())
    return {"state_name": pd.Series(names)} if any(project.names) else {}


def found_tracks_table(tracks: Tracks, settings: Settings) -> pd.DataFrame:
    """Tracks that we found, with those of their scales that are known, so that they read back."""
    units = calibration_of(tracks, settings)
    units = replace(units, exposure_time=units.lit and float(f"{units.lit:.9g}"))
    scales = {name: getattr(units, scale) for scale, name in SCALE_COLUMNS.items()}
    return tracks.points.assign(**{name: value for name, value in scales.items() if value})


def _joined(
    recording: Recording, project: Project, theirs: pd.DataFrame, ours: pd.DataFrame
) -> pd.DataFrame:
    """The file's keys, then our columns, then the file's other columns, renamed if they clash."""
    front = {}
    if project.is_study:
        front = {"file": recording.name, "condition": recording.condition}
        front = {k: v for k, v in (front | {"replicate": recording.replicate}).items() if v}
    taken = {*ours.columns, *_PER_POINT, *front}
    theirs = theirs.rename(columns=lambda c: unused_name(f"input_{c}", theirs) if c in taken else c)
    keys = [name for name in ("traj_idx", "frame", "x", "y", "z") if name in theirs]
    labels = pd.DataFrame(front, theirs.index)
    return pd.concat([labels, theirs[keys], ours, theirs.drop(columns=keys)], axis=1)


def andi_text(recording: Recording) -> str:
    """One line a track: its id, then K, α, class and end of each segment. Ends count points."""
    assert recording.result
    tracks, table = recording.tracks, recording.result.segments
    track = tracks.track[table["start"]]
    codes = table["motion"].map(ANDI_CODES)
    values = zip(
        table["K"], table["alpha"], codes, table["stop"] - tracks.offsets[track], strict=True
    )
    groups = [f",{K:.6g},{alpha:.6g},{code:g},{end}" for K, alpha, code, end in values]
    edges = np.searchsorted(track, np.arange(len(tracks) + 1))
    ids = tracks.points["traj_idx"].take(tracks.offsets[:-1])
    names = (
        as_text(i).replace(",", " ").replace("\n", " ") if isinstance(i, str) else i for i in ids
    )
    lines = zip(names, edges, edges[1:], strict=False)
    return "".join(f"{name}{''.join(groups[first:last])}\n" for name, first, last in lines)
