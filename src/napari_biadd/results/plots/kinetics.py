"""The plots of the states in time: along the movie, and from the start of a visit."""

import numpy as np

from napari_biadd.analysis.dwell import EXPONENTIAL
from napari_biadd.analysis.dwell import PLOT as DWELL_PLOT
from napari_biadd.results import course
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot, bars

FIGURES = ("Occupancy", "Rate of leaving")
_MOST_DOTS = 60


def time_scale(overview: Overview, file: int) -> float:
    """What a frame number of that file is multiplied by on its plots."""
    return overview.digests[file].interval or 1.0


def time_course(overview: Overview, file: int = 0, figure: str = FIGURES[0]) -> Plot | None:
    if not (found := overview.digests[file].course) or overview.project.k < 2:
        return None
    project, scale = overview.project, time_scale(overview, file)
    in_seconds = bool(overview.model.calibration.frame_interval)
    middles, unknown = (
        (found.edges[1:] + found.edges[:-1]) / 2 * scale,
        np.full((project.k, 3), np.nan),
    )
    if figure == FIGURES[0]:
        values = np.array([one.occupancy if one else unknown for one in found.windows])
        title, top = figure, 1.0
    else:
        stays = np.array(
            [np.einsum("ssi->si", one.transitions) if one else unknown for one in found.windows]
        )
        values = -np.log(stays.clip(1e-9)) / scale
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


def dwell(overview: Overview) -> Plot | None:
    if not (check := overview.model.states.check) or not check.dwell:
        return None
    project, marks, notes = overview.project, list[Mark](), []
    interval = overview.model.calibration.frame_interval
    time = np.arange(1, check.dwell.curves.shape[-1] + 1) * (interval or 1)
    for state, (colour, label) in enumerate(zip(project.colours, project.labels, strict=True)):
        seen, expected = check.dwell.curves[:, state]
        known = np.flatnonzero(np.isfinite(seen))
        some = known[:: 1 + len(known) // _MOST_DOTS]
        marks.append(Dots(time[some], seen[some], colour, size=4, label=label))
        marks.append(Line(time[known], expected[known], colour))
        verdict = check.dwell.verdicts[state] or "too few whole visits to tell"
        notes.append(f"{label}: {'one exponential fits' if verdict == EXPONENTIAL else verdict}.")
    return Plot(
        DWELL_PLOT,
        f"Time in the state ({'s' if interval else 'frames'})",
        "Share that lasts this long",
        marks,
        f"{' '.join(notes)} Dots are the data, and lines tracks simulated from the model. Visits "
        "that a track cuts short count while they last.",
        y_range=(0, 1.02),
    )
