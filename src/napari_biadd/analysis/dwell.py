"""Whether a dwell time can be quoted: its visits are seen to end, at any interval, at one rate.

Decoding misses brief visits and bleaching cuts long ones short. So the data's visits are set
beside those of simulated tracks, which suffer both as well. A Markov chain also has the same
rates on every second frame. Flickers that are no switches grow rarer there, and the time longer.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.survival import Mean, survival
from napari_biadd.data.arrays import Floats, Ints, Mask, Progress, run_offsets
from napari_biadd.data.decisions import Decision, Remarks, decision
from napari_biadd.data.steps import Steps
from napari_biadd.data.words import numbered_states
from napari_biadd.inference.refits import leaving_at
from napari_biadd.model.states import StateModel

EXPONENTIAL, NOT_EXPONENTIAL, LOWER_BOUND = "exponential", "not exponential", "lower bound"
BY_INTERVAL = "depends on the interval"
PLOT = "How long visits last"
_DOUBTS = {
    BY_INTERVAL: (
        "is no residence time in {}, as it depends on the interval",
        "It grows when frames are left out, as no true rate does.",
    ),
    LOWER_BOUND: (
        "is only a lower bound in {}",
        "Tracks nearly always end before those visits do, so dimmer or slower imaging would help.",
    ),
    NOT_EXPONENTIAL: (
        "is a mean over several kinds of visit in {}",
        "One exponential doesn't fit those.",
    ),
}
"""Each finding, and its cause."""
_INTERVALS = (2, 3)
"""Frames, at which the rates are fitted again."""
_SAME_TIME = 1.1
"""A factor. A true chain's time comes out the same, but for the approximations of the model."""
_LONGER_BY_CHANCE = 2.0
"""Standard errors."""
LONGEST = 300
"""Frames of the curves. Longer tracks are checked in pieces of about this length."""
_FEWEST_VISITS = 30
"""That were seen to begin. Fewer can't show the shape of a curve."""
_ALLOWED = 0.06
"""Of the visits, on the wrong side of some duration."""
_BEYOND_CHANCE = 3.0
"""Standard errors."""
_FEWEST_EXITS = 5
_LONGEST_MEASURABLE = 20
"""Mean tracks. One in twenty such visits ends in sight, and a few wrong links can fake that."""
_LONGEST_BOUND = 10
"""Likewise for the slowest state, whose exits a few dim spots can fake as well."""


@dataclass(frozen=True, eq=False)
class DwellCheck:
    verdicts: tuple[str, ...]
    """For each state, one of the four words above, or nothing if there is too little to tell."""
    decisions: tuple[Decision, ...] = ()
    exits: tuple[float, ...] = ()
    """That were seen, of each state. Like the decisions, they aren't stored with the check."""

    def beside(self, other: "DwellCheck") -> "DwellCheck":
        """Each state is judged by the camera that saw more of its visits end."""
        pairs = zip(self.verdicts, other.verdicts, np.greater(other.exits, self.exits), strict=True)
        verdicts = tuple(theirs if saw_more else ours for ours, theirs, saw_more in pairs)
        return replace(self, verdicts=verdicts, decisions=self.decisions + other.decisions)

    @property
    def remarks(self) -> Remarks:
        states = {verdict: np.array(self.verdicts) == verdict for verdict in _DOUBTS}
        found = [verdict for verdict, own in states.items() if own.any()]
        findings = ", and ".join(_DOUBTS[v][0].format(numbered_states(states[v])) for v in found)
        causes = " ".join(_DOUBTS[verdict][1] for verdict in found)
        warning = f'The dwell time {findings}. {causes} See the plot "{PLOT}".'
        return Remarks((warning,) if found else (), decisions=self.decisions)


class Visits(NamedTuple):
    state: Ints
    frames: Ints
    began: Mask
    ended: Mask
    """Whether the switch into it, and the switch out of it, were seen."""

    def survival(self, state: int, longest: int) -> Mean:
        """Of those that were seen to begin."""
        own = (self.state == state) & self.began
        # A visit that its track cut short had no chance to end at its last step.
        ended = self.ended[own]
        return survival(np.maximum(self.frames[own] - ~ended, 0), ended, longest)


def check_dwell(
    model: StateModel, sides: list[Steps], paths: list[Ints], progress: Progress
) -> DwellCheck:
    """`sides` are the data and the simulated tracks, and `paths` their decoded states."""
    data, simulated = (visits_in(*side) for side in zip(sides, paths, strict=True))
    longest = int(np.clip(data.frames.max(), 2, LONGEST))
    lifetime = sides[0].durations.sum() / max(sides[0].all_marks["lost"].sum(), 1)
    in_tracks = model.dwell / lifetime
    can_leave = np.asarray(model.allowed.any(axis=1))
    exits = np.bincount(data.state, data.ended, model.k)
    ratio, z = np.full((2, len(_INTERVALS), model.k), np.nan)
    if (can_leave & (exits >= _FEWEST_EXITS)).any():
        ratio, z = _at_longer_intervals(model, sides[0], progress)
    # One state's exits are another's entries, so flickers that are plain in one count for all.
    is_clear = (z > _LONGER_BY_CHANCE) | (z > _BEYOND_CHANCE).any(axis=1, keepdims=True)
    grows = np.any((ratio > _SAME_TIME) & is_clear & (exits >= _FEWEST_EXITS), axis=0)
    measurable = np.where(np.arange(model.k) == 0, _LONGEST_BOUND, _LONGEST_MEASURABLE)
    verdicts, decisions = [], []
    for state in range(model.k):
        seen, expected = (visits.survival(state, longest) for visits in (data, simulated))
        off, error = np.abs(seen.value - expected.value), np.hypot(seen.error, expected.error)
        if not can_leave[state]:
            verdict = ""
        elif grows[state]:
            verdict = BY_INTERVAL
        elif exits[state] < _FEWEST_EXITS or in_tracks[state] > measurable[state]:
            verdict = LOWER_BOUND
        elif data.began[data.state == state].sum() < _FEWEST_VISITS:
            verdict = ""
        elif (off > np.maximum(_ALLOWED, _ALLOWED / 2 + _BEYOND_CHANCE * error)).any():
            verdict = NOT_EXPONENTIAL
        else:
            verdict = EXPONENTIAL
        evidence = {"exits_seen": exits[state], "in_mean_tracks": in_tracks[state]}
        for place, interval in enumerate(_INTERVALS):
            evidence[f"ratio_at_{interval}_frames"] = ratio[place, state]
            evidence[f"z_at_{interval}_frames"] = z[place, state]
        verdicts.append(verdict)
        choice, worst = verdict or "too few visits to tell", np.nanmax(off)
        decisions.append(decision("dwell time", choice, state, **evidence, off_the_curve=worst))
    return DwellCheck(tuple(verdicts), tuple(decisions), tuple(exits))


def _at_longer_intervals(
    model: StateModel, steps: Steps, progress: Progress
) -> tuple[Floats, Floats]:
    """(`_INTERVALS`, k) each: the dwell time over that at every frame, and its standard errors.

    In each of their phases, the thinned frames are a part of the data. So the difference has their
    variance less that of the whole. A third of theirs is kept in any case.
    """
    whole, *thinned = (leaving_at(model, steps, n, progress) for n in (1, *_INTERVALS))
    ratio, z = np.full((2, len(thinned), model.k), np.nan)
    for place, part in enumerate(thinned):
        if whole and part:
            variance = (
                np.maximum(part.variance - whole.variance / _INTERVALS[place], part.variance / 3)
                + 1e-12
            )
            ratio[place] = np.exp(whole.log_rate - part.log_rate)
            z[place] = (whole.log_rate - part.log_rate) / np.sqrt(variance)
    return ratio, z


def visits_in(steps: Steps, path: Ints) -> Visits:
    """`path` has the state of each row."""
    starts = np.union1d(run_offsets(path), steps.offsets)[:-1]
    began = steps.offsets[steps.track[starts]] != starts
    frames = np.add.reduceat(steps.durations, starts).astype(np.int64)
    return Visits(path[starts], frames, began, np.roll(began, -1))
