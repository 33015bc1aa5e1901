"""What the user decides by hand: segments, excluded tracks and a region."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_biadd.analysis.regions.region import Region
from napari_biadd.analysis.states import States
from napari_biadd.data.errors import BiaddError

_SAME_STATE = np.array([0.3, 0.3])  # In α and in log10 K.


@dataclass(frozen=True)
class StateRef:
    """A state as it was when the user chose it, so that it can be found under another k."""

    index: int
    k: int
    alpha: float
    log_K: float

    @classmethod
    def of(cls, states: States, index: int) -> "StateRef":
        return cls(index, states.k, *map(float, states.centres[index]))

    def find(self, states: States) -> int | None:
        if states.k == self.k:
            return self.index
        distance = np.linalg.norm((states.centres - [self.alpha, self.log_K]) / _SAME_STATE, axis=1)
        return int(distance.argmin()) if distance.min(initial=np.inf) <= 1 else None


@dataclass(frozen=True)
class ManualSegment:
    """Rows that form one segment whatever λ and k are. Without a state, the likeliest is used."""

    start: int
    stop: int
    state: StateRef | None = None


@dataclass(frozen=True)
class Edits:
    """Each correction takes the current table of segments and returns new edits."""

    segments: tuple[ManualSegment, ...] = ()
    excluded: frozenset[int] = frozenset()
    region: Region | None = None

    def add_changepoint(self, table: pd.DataFrame, row: int, last_row: int) -> "Edits":
        here = self._segment_at(table, row)
        if row in (here.start, last_row):
            raise BiaddError("A changepoint needs a step on each side. Choose another frame.")
        return self._with(replace(here, stop=row), replace(here, start=row))

    def remove_changepoint(self, table: pd.DataFrame, row: int, states: States) -> "Edits":
        before, after = self._around(table, row, states)
        longer = max(before, after, key=lambda segment: segment.stop - segment.start)
        return self._with(_merged(table, ManualSegment(before.start, after.stop, longer.state)))

    def move_changepoint(
        self, table: pd.DataFrame, row: int, to: int, last_row: int, states: States
    ) -> "Edits":
        """Both sides keep their states, though their new points may favour another."""
        before, after = self._around(table, row, states)
        to = min(max(to, before.start + 1), after.stop - 1, last_row - 1)
        return self._with(replace(before, stop=to), replace(after, start=to))

    def set_state(self, table: pd.DataFrame, row: int, state: StateRef) -> "Edits":
        return self._with(_merged(table, replace(self._segment_at(table, row), state=state)))

    def toggle_track(self, track: int) -> "Edits":
        return replace(self, excluded=self.excluded ^ {track})

    def reset_rows(self, rows: slice) -> "Edits":
        kept = (s for s in self.segments if s.stop <= rows.start or s.start >= rows.stop)
        return replace(self, segments=tuple(kept))

    def _with(self, *new: ManualSegment) -> "Edits":
        others = self.reset_rows(slice(new[0].start, new[-1].stop)).segments
        return replace(self, segments=tuple(sorted((*others, *new), key=lambda s: s.start)))

    def _segment_at(self, table: pd.DataFrame, row: int) -> ManualSegment:
        found = table.iloc[np.searchsorted(table["start"], row, "right") - 1]
        if found["excluded"]:
            raise BiaddError("This part of the track is excluded, so it can't be corrected.")
        state = next((s.state for s in self.segments if s.start <= row < s.stop), None)
        return ManualSegment(int(found["start"]), int(found["stop"]), state)

    def _around(self, table: pd.DataFrame, row: int, states: States) -> list[ManualSegment]:
        """The segments on both sides of a changepoint, each held in its present state."""
        place = int(np.searchsorted(table["start"], row))
        if (
            place == len(table)
            or table["start"].iloc[place] != row
            or not table["changepoint"].iloc[place]
        ):
            raise BiaddError("There is no changepoint at this frame. Step to one first.")
        sides = zip(
            (row - 1, row), table["state"].iloc[place - 1 : place + 1].tolist(), strict=True
        )
        return [
            replace(
                self._segment_at(table, at),
                state=StateRef.of(states, state) if state >= 0 else None,
            )
            for at, state in sides
        ]


def _merged(table: pd.DataFrame, segment: ManualSegment) -> ManualSegment:
    """With its neighbours of the same state: between those and it, nothing changes."""
    if not segment.state or segment.state.k == 1:
        return segment
    own = segment.state.index
    starts, state, follows = (table[name].to_numpy() for name in ("start", "state", "changepoint"))
    first, after = np.searchsorted(starts, [segment.start, segment.stop])
    if follows[first] and state[first - 1] == own:
        segment = replace(segment, start=int(starts[first - 1]))
    if after < len(table) and follows[after] and state[after] == own:
        segment = replace(segment, stop=int(table["stop"].iloc[after]))
    return segment
