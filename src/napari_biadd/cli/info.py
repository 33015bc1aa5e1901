"""`biadd info`: what is read from tracks or from a video."""

from argparse import Namespace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from napari_biadd.analysis.recording.drift import drift_in_words, find_drift
from napari_biadd.analysis.recording.links import Links
from napari_biadd.cli.arguments import given_settings
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.strict_json import to_json
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.data.words import counted
from napari_biadd.io.sheet import Sheet, read_sheet
from napari_biadd.io.tracks import read_tracks
from napari_biadd.io.video import open_video
from napari_biadd.io.video.stack import Video
from napari_biadd.run.finding import holds_video

Facts = dict[str, Any]


def show_info(arguments: Namespace) -> int:
    settings, path = Settings(**given_settings(arguments)), arguments.tracks
    if holds_video(path):
        facts, words = _of_video(open_video(path), settings)
    elif path.is_file() and (sheet := read_sheet(path)):
        facts, words = _of_sheet(sheet)
    else:
        facts, words = _of_tracks(read_tracks(path, columns=arguments.columns), settings)
    if arguments.json:
        print(to_json(facts), end="")
    else:
        print(f"{path.name}: {words}", *(f"Warning: {w}" for w in facts["warnings"]), sep="\n")
    return 0


def _of_tracks(tracks: Tracks, settings: Settings) -> tuple[Facts, str]:
    calibration = calibration_of(tracks, settings)
    facts = {
        "format": tracks.format,
        "tracks": len(tracks),
        "points": len(tracks.points),
        "dimensions": tracks.positions.shape[1],
        "first_frame": int(tracks.frames.min()),
        "last_frame": int(tracks.frames.max()),
        "gaps": int(((np.diff(tracks.frames) > 1) & (np.diff(tracks.track) == 0)).sum()),
        "median_length": float(np.median(tracks.lengths)),
        "longest": int(tracks.lengths.max()),
        "length_unit": calibration.length_unit,
        "pixel_size": calibration.pixel_size,
        "frame_interval": calibration.frame_interval,
        "columns": list(tracks.points.columns),
        "warnings": [*tracks.warnings, *_drift_warnings(tracks, settings)],
    }
    words = (
        "{format}, {dimensions}D\n{tracks:,} tracks, {points:,} points, {gaps:,} gaps\nFrames "
        "{first_frame} to {last_frame}; median length {median_length:g}, longest {longest:,}\n"
    )
    return facts, words.format(**facts) + calibration.describe()


def _of_sheet(sheet: Sheet) -> tuple[Facts, str]:
    rows = [
        {key: str(value) if isinstance(value, Path) else value for key, value in row.items()}
        for row in sheet.files
    ]
    facts = {"format": "sample sheet", "files": rows, "warnings": list(sheet.remarks.warnings)}
    table = pd.DataFrame(rows).to_string(index=False, na_rep="")
    return facts, f"a sample sheet of {counted(len(rows), 'file')}, in µm and s\n{table}"


def _drift_warnings(tracks: Tracks, settings: Settings) -> list[str]:
    steps = Steps.from_points(tracks.offsets, tracks.ticks, tracks.positions)
    if not steps.span.any() or not (drift := find_drift(Links(tracks, steps), forced=False).drift):
        return []
    size = f"{drift.extent:.3g} {calibration_of(tracks, settings).length_unit}"
    jumps = tracks.frames[drift.rows[drift.jumps]].tolist()
    return [
        "The molecules share a motion of "
        f"{drift_in_words(size, jumps, np.abs(drift.degrees).max())}. The analysis takes it out "
        "as stage drift, unless you turn that off (--corrections no-drift)."
    ]


def _of_video(video: Video, settings: Settings) -> tuple[Facts, str]:
    units = settings.over(video.calibration)
    *planes, height, width = video.channels[0].shape[1:]
    facts = {
        "frames": video.frames,
        "channels": len(video.channels),
        "planes": planes[0] if planes else 1,
        "height": height,
        "width": width,
        "pixel_size": units.pixel_size,
        "frame_interval": units.frame_interval,
        "exposure": units.exposure and round(units.exposure, 6),
        "exposure_s": units.exposure_time,
        "warnings": list(video.warnings),
    }
    words = "{frames:,} frames of {width} × {height}; channels: {channels}; planes: {planes}\n"
    light = f"exposure {units.exposure_time:.4g} s" if units.exposure_time else "exposure unknown"
    return facts, f"{words.format(**facts)}{units.describe()}; {light}"
