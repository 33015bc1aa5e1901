"""The states along the movie."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Floats
from napari_biadd.results import course
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Line, Mark, Plot, bars
from napari_biadd.results.shown import Shown

FIGURES = ("Occupancy", "Rate of leaving")
_MOST_PANELS = 8


def time_scale(overview: Overview, file: int) -> float:
    """What a frame number of that file is multiplied by on its plots."""
    return overview.digests[file].interval or 1.0


def time_course(overview: Overview, file: int = 0, figure: str = FIGURES[0]) -> Plot | None:
    if not (found := overview.digests[file].course) or overview.project.k < 2:
        return None
    project, scale = overview.project, time_scale(overview, file)
    in_seconds = bool(overview.model.calibration.frame_interval)
    (middles, values), title, top = _in_windows(overview, file, figure), figure, 1.0
    if figure != FIGURES[0]:
        title = f"{figure} (1/{'s' if in_seconds else 'frame'})"
        top = 2 * float(np.nan_to_num(values[..., 0]).max()) or 1.0
    marks: list[Mark] = []
    for state, (colour, label) in enumerate(zip(project.colours, project.labels, strict=True)):
        # A little apart, so that the states' intervals don't hide each other.
        x = middles + (state - (project.k - 1) / 2) * 0.006 * np.ptp(found.edges) * scale
        known = np.isfinite(values[:, state, 0])
        marks.append(bars(x, values[:, state], colour))
        marks.append(Line(x, values[:, state, 0], colour, opacity=0.5))
        marks.append(Dots(x[known], values[known, state, 0], colour, label=label))
    if found.event is not None:
        at = np.full(2, found.event * scale)
        marks.append(Line(at, np.array([0, top]), dashed=True, label="Event"))
    return Plot(
        f"{figure} along the movie",
        "Time (s)" if in_seconds else "Frame",
        title,
        marks,
        f"{course.in_words(found)} Bars are 95% intervals.",
        x_range=(float(found.edges[0] * scale), float(found.edges[-1] * scale)),
        y_range=(0, top),
    )


def time_courses(overview: Overview) -> Iterator[Figure]:
    """Of a single file, or of the first few in a study that change or have an event."""
    courses = {f: one.course for f, one in enumerate(overview.digests) if one.course}
    courses = {f: one for f, one in courses.items() if len(one.windows) > 1}
    notable = [f for f, one in courses.items() if one.change.found or one.around_event]
    chosen = (notable if overview.is_study else list(courses)), notable
    for name, figure, files in zip(
        ("time_course", "time_course_rates"), FIGURES, chosen, strict=True
    ):
        panels, parts = [], []
        for file in files[:_MOST_PANELS]:
            if plot := time_course(overview, file, figure):
                about = overview.digests[file].about
                caption = "Files that change, or have an event. Bars are 95% intervals."
                panels.append(
                    replace(plot, heading=about["file"], caption=caption)
                    if overview.is_study
                    else plot
                )
                middles, values = _in_windows(overview, file, figure)
                window, state = np.indices(values.shape[:2]).reshape(2, -1)
                rows = {"condition": about["condition"], "movie": about["file"], "state": state}
                rows[f"time_{Shown(overview.model.calibration).time_name}"] = middles[window]
                columns = ("occupancy" if figure == FIGURES[0] else "rate"), "low", "high"
                parts.append(
                    pd.DataFrame(rows | dict(zip(columns, values.reshape(-1, 3).T, strict=True)))
                )
        if panels:
            yield Figure(name, panels, overview.named(pd.concat(parts, ignore_index=True)))


def _in_windows(overview: Overview, file: int, figure: str) -> tuple[Floats, Floats]:
    """The windows' middles, and (windows, k, 3): their values with intervals."""
    found, scale = overview.digests[file].course, time_scale(overview, file)
    assert found
    middles = (found.edges[1:] + found.edges[:-1]) / 2 * scale
    unknown = np.full((overview.project.k, 3), np.nan)
    if figure == FIGURES[0]:
        return middles, np.array([one.occupancy if one else unknown for one in found.windows])
    stays = [np.einsum("ssi->si", one.transitions) if one else unknown for one in found.windows]
    return middles, -np.log(np.clip(stays, 1e-9, None))[..., [0, 2, 1]] / scale
