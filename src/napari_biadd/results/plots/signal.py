"""One track as BI-ADD sees it: S, the candidates above λ, and what became of each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.analysis.candidates import changes_of, is_above
from napari_biadd.analysis.inspection import TrackSignal
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.segments import changes_in
from napari_biadd.data.arrays import Array, Floats, Ints, thinned
from napari_biadd.data.palette import ACCENT, UNKNOWN_COLOUR
from napari_biadd.data.words import counted
from napari_biadd.paper.candidates import REACH
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot

BAND = -0.08
"""The height at which the segments' states are drawn, under the signal."""
_CHANCE_COLOUR = "#21918c"
"""Apart from the states' colours, and from λ's."""
_MOST_POINTS = 3000


def signal_plot(
    project: Project, recording: Recording, track: int, found: TrackSignal, details: bool
) -> Plot:
    """All that doesn't move while λ is dragged. The details are each window, and each state."""
    frames, result = found.frames, recording.result
    some, rows = thinned(np.arange(len(frames)), _MOST_POINTS), recording.tracks.rows(track)
    marks: list[Mark] = []
    if details:
        marks.append(Line(*_joined(frames[some], found.curves[:, some]), UNKNOWN_COLOUR, 0.25))
        for state, chance in enumerate(result.probabilities[rows].T if result else ()):
            marks.append(Line(frames[some], chance[some], project.colours[state]))
    if found.change_chance is not None:
        chance = found.change_chance
        marks.append(Line(frames, chance, _CHANCE_COLOUR, filled=True, label="P(change)"))
    marks.append(
        Line(frames, found.signal, opacity=0.7, width=1.5 if len(some) < _MOST_POINTS else 1)
    )
    if result:
        table = result.within(rows)
        starts, stops = (table[name].to_numpy() - rows.start for name in ("start", "stop"))
        spans = np.c_[frames[starts], frames[stops.clip(max=len(frames) - 1)], starts * np.nan]
        for state in np.unique(table["state"]):
            x = spans[table["state"] == state].ravel()
            marks.append(Line(x, x * 0 + BAND, [*project.colours, UNKNOWN_COLOUR][state], width=7))
    title = f"{recording.name}: track {recording.tracks.label(track)}"
    span = float(frames[0]) - 0.5, float(frames[-1]) + 0.5
    return Plot(title, "Frame", "S", marks, x_range=span, y_range=(-0.15, 1.12))


def _joined(x: Array, rows: Array) -> tuple[Array, Array]:
    """Several curves as one line with breaks, which draws much faster."""
    return np.tile(np.r_[x, np.nan], len(rows)), np.c_[rows, np.full(len(rows), np.nan)].ravel()


class FateMarks(NamedTuple):
    stems: Line
    """From each kept candidate, and each other change, down to its cut."""
    kept: Dots
    merged: Dots
    added: Dots
    threshold: Line


class Fates:
    """The candidates of one track at one λ, and its changes that have none."""

    def __init__(
        self, project: Project, recording: Recording, track: int, found: TrackSignal, level: float
    ) -> None:
        self._project, self._found, self._level = project, found, level
        rows, result = recording.tracks.rows(track), recording.result
        self._table = pd.DataFrame(columns=["start", "changepoint"]).astype({"changepoint": bool})
        if result:
            self._table = (table := result.within(rows)).assign(start=table["start"] - rows.start)
        changes = changes_in(self._table)
        candidates = found.peaks[is_above(found.signal[found.peaks], level)]
        became = changes_of(candidates + rows.start, changes + rows.start, recording.tracks)
        became = np.where(became < 0, -1, became - rows.start)
        added = np.setdiff1d(changes, became)
        # One entry for each mark: where along the track it stands, and its change or −1.
        self._places, self._changes = np.r_[candidates, added], np.r_[became, added]
        self._is_added = np.arange(len(self._places)) >= len(candidates)
        chance = found.change_chance
        heights = np.ones(len(added)) if chance is None else chance[added]
        self.positions: Floats = np.c_[
            found.frames[self._places], np.r_[found.signal[candidates], heights]
        ]
        """(marks, 2): their x and y."""

    def marks(self) -> FateMarks:
        x, y = self.positions.T
        is_cut, frames = self._changes >= 0, self._found.frames
        kept, merged, added = is_cut & ~self._is_added, ~is_cut, self._is_added
        cut, gap = frames[self._changes[is_cut]], np.full(is_cut.sum(), np.nan)
        stems = np.c_[x[is_cut], cut, gap].ravel(), np.c_[y[is_cut], cut * 0 + BAND, gap].ravel()
        return FateMarks(
            Line(*stems, opacity=0.5),
            Dots(x[kept], y[kept], size=9, label="Kept"),
            Dots(x[merged], y[merged], size=7, hollow=True, label="Merged"),
            Dots(x[added], y[added], size=10, symbol="diamond", label="Added" * bool(added.any())),
            Line(frames[[0, -1]], np.full(2, self._level), ACCENT, dashed=True),
        )

    def reason(self, mark: int) -> str:
        """Why the mark at this row of `positions` was kept, merged or added."""
        place, change = int(self._places[mark]), int(self._changes[mark])
        if self._table.empty:
            return "A candidate: S peaks here, above λ."
        if change < 0:
            return f"Merged: {self._why_merged(place)}.{self._chance_at(place)}"
        before, after = (self._segment_at(at) for at in (change - 1, change))
        sides = f"{self._label(before)} before it, and {self._label(after)} after"
        if before["manual"] or after["manual"]:
            return f"{'Added' if self._is_added[mark] else 'Kept'} by hand: {sides}."
        if self._is_added[mark]:
            return (
                f"Added by the model: {sides}. S has no candidate of its own for it, as is usual "
                f"at brief visits.{self._chance_at(change)}"
            )
        moved = int(self._found.frames[change] - self._found.frames[place])
        way = f"{counted(abs(moved), 'frame')} {'later' if moved > 0 else 'earlier'}"
        return f"Kept: {sides}.{f' The model cuts {way}.' * bool(moved)}{self._chance_at(change)}"

    def _why_merged(self, place: int) -> str:
        segment, frames = self._segment_at(place), self._found.frames
        cuts: Ints = self._changes[self._changes >= 0]
        if segment["manual"]:
            return "it lies in a segment that was set by hand"
        if (np.abs(frames[cuts] - frames[place]) <= REACH).any():
            return "the change beside it has a mark of its own"
        return f"the same state on both sides ({self._label(segment)})"

    def _chance_at(self, place: int) -> str:
        chance = self._found.change_chance
        return "" if chance is None else f" P(change) is {chance[place]:.0%} there."

    def _segment_at(self, place: int) -> pd.Series:
        return self._table.iloc[np.searchsorted(self._table["start"], place, "right") - 1]

    def _label(self, segment: pd.Series) -> str:
        return [*self._project.labels, "no state"][int(segment["state"])]
