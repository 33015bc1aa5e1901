"""Occupancy and rates along each movie, and around an event: as tables, and in words."""

import numpy as np
import pandas as pd
import scipy

from napari_biadd.data.arrays import Floats
from napari_biadd.data.course import TimeCourse
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.results.digest import Digest

PLOT = "Occupancy along the movie"
ENDINGS = ("", "_low", "_high")
"""Of the columns of an estimate and its interval."""


def switching_figures(kinetics: Kinetics, state: int, interval: float | None) -> dict[str, float]:
    """One state's occupancy, dwell time and probability per frame of each next state."""
    values = {"occupancy": kinetics.occupancy[state], "dwell_frames": kinetics.dwell[state]}
    values |= {"dwell_s": kinetics.dwell[state] * interval} if interval else {}
    values |= {f"p_to_{to}": p for to, p in enumerate(kinetics.transitions[state])}
    return with_endings(values)


def with_endings(values: dict[str, Floats]) -> dict[str, float]:
    return {n + e: v[place] for n, v in values.items() for place, e in enumerate(ENDINGS)}


def compared_figures(
    kinetics: Kinetics, interval: float | None
) -> list[tuple[str, int, int | None, Floats]]:
    """(measure, state, next state, the value with its interval) of all that describes switching."""
    k, rows = len(kinetics.occupancy), list[tuple[str, int, int | None, Floats]]()
    for state in range(k):
        dwell = "dwell_s" if interval else "dwell_frames"
        rows.append(("occupancy", state, None, kinetics.occupancy[state]))
        rows.append((dwell, state, None, kinetics.dwell[state] * (interval or 1)))
        others = (to for to in range(k) if to != state)
        rows += [("probability", state, to, kinetics.transitions[state, to]) for to in others]
    return rows


def course_table(digests: list[Digest], k: int) -> pd.DataFrame:
    """One row for each file, window and state."""
    rows = []
    for one in digests:
        for window, kinetics in enumerate(course.windows if (course := one.course) else ()):
            assert course
            (first, stop), interval = course.edges[window : window + 2], one.interval
            times = {"start_s": first * interval, "end_s": stop * interval} if interval else {}
            for state in range(k):
                row = _labels(one) | {"start_frame": first, "end_frame": stop - 1, "state": state}
                figures = switching_figures(kinetics, state, interval) if kinetics else {}
                rows.append(row | figures | times | {"n_steps": course.steps[window]})
    always = ["file", "condition", "replicate", "start_frame", "end_frame", "state"]
    always += [name + ending for name in ("occupancy", "dwell_frames") for ending in ENDINGS]
    table = pd.DataFrame(rows)
    return table.reindex(columns=list(dict.fromkeys([*always, *table.columns])))


def event_table(digests: list[Digest]) -> pd.DataFrame:
    """One row for each file and figure. p is Wald's, in log odds or, for a dwell time, in logs."""
    rows = []
    for one in digests:
        if not one.course or len(sides := list(filter(None, one.course.around_event))) < 2:
            continue
        figures = (compared_figures(side, one.interval) for side in sides)
        for (measure, state, to, before), (*_, after) in zip(*figures, strict=True):
            row = _labels(one) | {"event_frame": one.course.event, "measure": measure}
            row |= {"state": state, "to_state": to}
            row |= with_endings({"before": before, "after": after})
            link = np.log if measure.startswith("dwell") else scipy.special.logit
            with np.errstate(divide="ignore", invalid="ignore"):
                old, new = link(before), link(after)
                error = np.hypot(old[2] - old[1], new[2] - new[1]) / (2 * 1.96)
                p = 2 * scipy.special.ndtr(-np.abs(new[0] - old[0]) / error)
            rows.append(row | {"difference": after[0] - before[0], "p": p})
    return pd.DataFrame(rows).astype({"to_state": "Int64"}) if rows else pd.DataFrame()


def _labels(one: Digest) -> dict[str, object]:
    return {name: one.about[name] for name in ("file", "condition", "replicate")}


def as_data(course: TimeCourse | None) -> dict[str, object] | None:
    """For summary.json."""
    if not course:
        return None
    change = course.change
    return {
        "changed": change.found if change.p is not None else None,
        "p": change.p,
        "frame": change.frame if change.found else None,
        "spots_fade": change.fading,
    }


def in_words(course: TimeCourse) -> str:
    """The outcome of the test for a change."""
    change = course.change
    if change.found:
        # The frame is the edge between two windows, and the change may lie in either.
        edge = int(np.searchsorted(course.edges, change.frame or 0))
        first, last = course.edges.take([edge - 1, edge + 1], mode="clip")
        return (
            f"The kinetics change during the movie, around frames {first} to {last} "
            f"({_p(change.p)})."
        )
    if change.may_be_bleaching:
        return (
            "The occupancy or the rates drift as the number of spots does. Bleaching does that "
            "too, so it isn't counted as a response."
        )
    if change.p is None:
        return "No test for a change in time could be made."
    return f"No change in time was found ({_p(change.p)})."


def remarks(course: TimeCourse | None) -> Remarks:
    if not course:
        return Remarks()
    warnings = []
    if course.change.found:
        warnings.append(
            f'{in_words(course)} The table of states gives their means. See the plot "{PLOT}".'
        )
    if course.event is not None and course.event not in course.edges[1:-1]:
        warnings.append(
            f"The event at frame {course.event} lies outside the tracks, which run from frame "
            f"{course.edges[0]} to {course.edges[-1]}, so nothing was compared. Give another "
            "(--event)."
        )
    elif course.event is not None and course.change.fading:
        warnings.append(
            "The number of spots changes along the movie, so bleaching may move the occupancy "
            f'from before the event to after it. Go by the rates. See the plot "{PLOT}".'
        )
    may_be_bleaching = course.change.may_be_bleaching and not course.change.found
    return Remarks(tuple(warnings), (in_words(course),) if may_be_bleaching else ())


def _p(p: float | None) -> str:
    return "p < 0.001" if p is not None and p < 0.001 else f"p = {p:.2g}"
