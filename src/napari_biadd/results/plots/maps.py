"""Maps of one recording."""

import numpy as np

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.runs import run_rows
from napari_biadd.data.arrays import Array, thinned
from napari_biadd.data.palette import UNKNOWN_COLOUR
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot
from napari_biadd.results.shown import Shown

_MOST_DOTS, _MOST_ARROWS = 50_000, 1000


def state_map(project: Project, recording: Recording) -> Plot:
    assert recording.result
    positions, state = _positions(recording), recording.result.per_point("state")
    marks: list[Mark] = []
    for index in reversed(range(project.k)):  # The slow states are compact, so they go on top.
        x, y = positions[state == index][:: 1 + len(state) // _MOST_DOTS, :2].T
        marks.append(Dots(x, y, project.colours[index], 0.6, 2, label=project.labels[index]))
    first, last = (thinned(rows, _MOST_ARROWS) for rows in run_rows(recording.result.segments))
    if len(first):
        marks.append(_arrows(positions[first], positions[last]))
    return _map("Where each state occurs", recording, marks)


def _arrows(tails: Array, heads: Array) -> Line:
    """One line with breaks. A head is a fifth of the typical arrow, or half of a short one."""
    tail, head = (points[:, 0] + 1j * points[:, 1] for points in (tails, heads))
    length = np.abs(head - tail) + 1e-300
    barb = (tail - head) * np.minimum(np.median(length) / 5 / length, 0.5)
    turn, gap = np.exp(0.45j), np.full(len(tail), complex(np.nan, np.nan))
    path = np.column_stack([tail, head, head + barb * turn, gap, head, head + barb / turn, gap])
    return Line(path.real.ravel(), path.imag.ravel(), opacity=0.8, label="Runs")


def switch_map(project: Project, recording: Recording) -> Plot:
    assert recording.result
    cuts, positions = recording.result.segments.query("changepoint"), _positions(recording)
    marks: list[Mark] = [Dots(*thinned(positions[:, :2], _MOST_DOTS).T, UNKNOWN_COLOUR, 0.15, 2)]  # type: ignore[call-arg]
    for state, label in enumerate(project.labels):
        x, y = thinned(positions[cuts.loc[cuts["state"] == state, "start"], :2], _MOST_DOTS).T
        marks.append(Dots(x, y, project.colours[state], size=4, label=f"To {label}"))
    return _map("Where the switches happen", recording, marks)


def _positions(recording: Recording) -> Array:
    assert recording.result
    return recording.tracks.positions * Shown(recording.result.calibration).length


def _map(title: str, recording: Recording, marks: list[Mark]) -> Plot:
    assert recording.result
    unit = Shown(recording.result.calibration).length_unit
    return Plot(title, f"x ({unit})", f"y ({unit})", marks, is_map=True)
