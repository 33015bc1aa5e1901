"""Cut a movie into windows of frames, and find the occupancy and the rates in each."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.analysis.segments import count_kinetics
from napari_biadd.data.arrays import Ints, Mask, Progress, run_offsets, split_evenly
from napari_biadd.data.course import Change, TimeCourse
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.steps import Steps
from napari_biadd.inference.change_test import Runs, change_in_time
from napari_biadd.inference.refits import OwnFit, refit
from napari_biadd.inference.selection.moves import LONGEST_RUN, MEMORY
from napari_biadd.model.batches import Batches
from napari_biadd.model.design import BY_WINDOW
from napari_biadd.model.likelihood import evaluate
from napari_biadd.model.occupancy import detections
from napari_biadd.model.parameters import RATES

_MOST_WINDOWS = 12
_STEPS_IN_A_WINDOW = 2000
"""Some 200 tracks, which give an occupancy to about 0.03."""
_STEPS_FOR_A_RATE = 100
"""They see a switch or two. It makes the windows longer from six states up."""
_FRAMES_IN_A_WINDOW = 15
"""At least. Tracks are cut at the windows' edges, and shorter pieces say little of their states."""
_FEWEST_STEPS = 50
_MOST_STEPS = 200_000
_STRAYS = 0.001
"""The share of the steps at each end of the movie that don't count for its length."""


class _Pieces(NamedTuple):
    """Runs of steps, each within one track and one window."""

    starts: Ints
    counts: Ints
    window: Ints


def fitted_course(
    steps: Steps, frames: Ints, own: OwnFit, event: int | None, progress: Progress
) -> TimeCourse:
    """`frames` are those of the rows of `steps`, and `own` is the fit to the whole movie."""
    edges, start = (
        window_edges(frames[steps.span > 0], own.model.k, event),
        own.model.under(BY_WINDOW),
    )
    totals = np.diff(np.searchsorted(np.sort(frames[steps.span > 0]), edges))
    scaled, usable = steps.scaled(1 / start.scale), _usable(steps)

    def report(_: str, share: float) -> None:
        progress("Following the states in time", share)

    def cut_at(edges: Ints) -> tuple[_Pieces, list[Batches | None]]:
        pieces = _pieces(steps, usable, np.searchsorted(edges, frames, "right") - 1)
        parts = (pieces.window == window for window in range(len(edges) - 1))
        runs = ((pieces.starts[part], pieces.counts[part]) for part in parts)
        return pieces, [Batches(scaled, *run, MEMORY) if len(run[0]) else None for run in runs]

    def fit_each(pieces: _Pieces, batches: list[Batches | None]) -> tuple[Kinetics | None, ...]:
        tracks = steps.rank[steps.track[pieces.starts]]
        return tuple(
            refit(start, one, tracks[pieces.window == window], report)[1]
            if one and one.counts.sum() >= _FEWEST_STEPS
            else None
            for window, one in enumerate(batches)
        )

    if start.k == 1 or len(totals) == 1:
        windows = tuple(own.kinetics if total else None for total in totals)
        return TimeCourse(edges, totals, windows, Change(), event)
    pieces, batches = cut_at(edges)
    found = [evaluate(start, one, by_run=True) for one in batches if one]
    source, target = np.nonzero(start.free.get(RATES, np.zeros((0, 0))))
    runs = Runs(
        track=steps.rank[steps.track[pieces.starts]],
        window=pieces.window,
        age=frames[pieces.starts] - edges[0],
        molecules=np.vstack([detections(start, one) for one in found]),
        rate_scores=np.vstack([one.gradients[:, start.entries_of(RATES)] for one in found]),
        at_risk=np.vstack([one.occupancy[:, source] for one in found]),
        switches=np.sum([one.switches[source, target] for one in found], axis=0),
    )
    durations = np.bincount(steps.track, steps.durations)
    typical = float(np.average(durations, weights=durations))
    change = change_in_time(runs, totals / np.diff(edges), edges, typical)
    sides = (
        fit_each(*cut_at(np.array([edges[0], event, edges[-1]]))) if event in edges[1:-1] else ()
    )
    return TimeCourse(edges, totals, fit_each(pieces, batches), change, event, sides)


def counted_course(
    steps: Steps, frames: Ints, table: pd.DataFrame, k: int, event: int | None
) -> TimeCourse:
    """The paper's method has no likelihood, so its segments are counted, and nothing is tested."""
    edges = window_edges(frames[steps.span > 0], k, event)
    totals = np.diff(np.searchsorted(np.sort(frames[steps.span > 0]), edges))

    def count_each(edges: Ints) -> tuple[Kinetics | None, ...]:
        window = np.searchsorted(edges, frames, "right") - 1
        starts = np.union1d(table["start"], run_offsets(window)[:-1])
        cut = table.iloc[np.searchsorted(table["start"], starts, "right") - 1]
        cut = cut.assign(changepoint=cut["changepoint"] & (cut["start"] == starts), start=starts)
        sides = (cut["state"].where(window[starts] == one, -1) for one in range(len(edges) - 1))
        return tuple(
            count_kinetics(steps, cut.assign(state=state), k) if (state >= 0).any() else None
            for state in sides
        )

    sides = count_each(np.array([edges[0], event, edges[-1]])) if event in edges[1:-1] else ()
    return TimeCourse(edges, totals, count_each(edges), Change(), event, sides)


def window_edges(frames: Ints, k: int, event: int | None) -> Ints:
    """Windows of equal duration, over the frames that steps leave. An event is one of the edges."""
    low, high = np.quantile(frames, [_STRAYS, 1 - _STRAYS]) + np.array([0, 1])
    steps = max(_STEPS_IN_A_WINDOW, _STEPS_FOR_A_RATE * k * (k - 1))
    count = min(_MOST_WINDOWS, len(frames) / steps, (high - low) / _FRAMES_IN_A_WINDOW)
    inner = np.linspace(low, high, max(int(count), 1) + 1)[1:-1].round().astype(np.int64)
    if event is not None and frames.min() < event <= frames.max():
        inner = np.union1d(inner[np.abs(inner - event) > (high - low) / max(count, 1) / 2], [event])
    return np.r_[frames.min(), inner, frames.max() + 1].astype(np.int64)


def _usable(steps: Steps) -> Mask:
    """The steps that are fitted: as for the whole movie, and of no more tracks than are needed."""
    share = min(1.0, _MOST_STEPS / (steps.span > 0).sum())
    # A single long track is thinned in pieces.
    piece = (np.arange(len(steps)) - steps.offsets[steps.track]) // LONGEST_RUN
    drawn = (steps.rank[steps.track] + piece) * (np.sqrt(5) - 1) / 2 % 1 < share
    usable = (steps.span > 0) & ~steps.all_marks["crowded"] & drawn
    return np.asarray(usable & (steps.moves | ~steps.moves.any())[steps.track])


def _pieces(steps: Steps, usable: Mask, window: Ints) -> _Pieces:
    """By window, and within it in an order that the tracks' ids don't affect."""
    edges = run_offsets(np.where(usable, window, -1))  # A track's last row is never usable.
    kept = usable[edges[:-1]]
    starts, counts, _ = split_evenly(edges[:-1][kept], np.diff(edges)[kept], LONGEST_RUN)
    order = np.lexsort((steps.rank[steps.track[starts]], window[starts]))
    return _Pieces(starts[order], counts[order], window[starts[order]])
