"""States that only another camera's movies show, as when each condition has its own interval."""

from collections.abc import Sequence
from dataclasses import replace
from functools import reduce
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.settings import MOST_STATES
from napari_biadd.inference.final import Finished
from napari_biadd.inference.selection.criterion import Evidence, score, slowest_first
from napari_biadd.inference.selection.distinct import overlap
from napari_biadd.inference.set_ups.cameras import PLAINLY, Footage, under_known_motion
from napari_biadd.inference.set_ups.retiming import retimed
from napari_biadd.model.laws.confined import LOG_RADIUS
from napari_biadd.model.laws.directed import LOG_SPEED
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.parameters import EXPOSURE, INITIAL, PARAMETERS, RATES
from napari_biadd.model.states import StateModel

_OTHER_STEPS = 1.5
"""A factor in the MSD. One protein differs by less between two cameras."""
_LAGS = (1, 4)
_FIRST_RATE = 0.01
"""Per frame, into a new state and out of it."""


class Further(NamedTuple):
    state: StateModel
    """Of that state alone, in the frames of the known ones."""
    gain: float
    """In the score, on the movies that show it."""


def further_states(
    known: StateModel,
    theirs: StateModel,
    pace: float,
    footage: Footage,
    seed: int,
    progress: Progress,
) -> list[Further]:
    """Those of `theirs` that are unlike every known one, and that the footage needs beside them.

    `theirs` was chosen on the footage alone, whose frames are `pace` times as long. A known state
    that the tracker cuts off can leave a remnant that looks slower, but that gains nothing.
    """
    found = []
    for state in range(theirs.k):
        alone = theirs.reordered(np.array([state]))
        ours = replace(retimed(known, pace), camera=theirs.camera).with_values(
            {EXPOSURE: theirs.exposure}
        )
        noise = theirs.noise * theirs.scale**2
        steps, others = (one.half_msd(*_LAGS) * one.scale**2 + noise for one in (alone, ours))
        if np.abs(np.log(steps / others)).max(axis=0).min() < np.log(_OTHER_STEPS):
            continue
        larger = with_state(known, alone := retimed(alone, 1 / pace))
        without, with_it = (
            under_known_motion(one, pace, footage, seed, progress) for one in (known, larger)
        )
        gain = score(without) - score(with_it)
        if gain > PLAINLY * without.evaluation.steps and not overlap(with_it.model):
            found.append(Further(alone, gain))
            known = larger
    return found


def with_state(model: StateModel, alone: StateModel) -> StateModel:
    """With the one state of another model as its last. The two may differ in their unit."""
    larger, ratio = model.reordered(np.r_[np.arange(model.k), 0]), np.log(alone.scale / model.scale)
    shifts = {LOG_K: 2 * ratio, LOG_RADIUS: ratio, LOG_SPEED: ratio}
    values = {
        p: np.r_[model[p], alone[p] + shifts.get(p, 0)] for p in PARAMETERS if p.axes == ("state",)
    }
    values[RATES] = np.pad(model[RATES], (0, 1), constant_values=np.log(_FIRST_RATE))
    values[INITIAL][-1] = model[INITIAL].mean()
    kinds, nodes = np.r_[model.kinds, alone.kinds], np.r_[model.nodes, alone.nodes]
    return replace(larger, kinds=kinds, nodes=nodes, values={**larger.values, **values})


def with_states(first: Finished, further: Sequence[Further]) -> Finished:
    """With the slowest first. Only its model and its decisions are good for more than a start."""
    model = reduce(with_state, (one.state for one in further), first.fit.model)
    order = slowest_first(model)
    number = np.argsort(order).tolist()
    decisions = (
        one if one.state is None else replace(one, state=number[one.state])
        for one in first.selection.decisions
    )
    selection = first.selection._replace(decisions=tuple(decisions), rivals=())
    return first._replace(fit=replace(first.fit, model=model.reordered(order)), selection=selection)


def joint_evidence(
    own: Sequence[Evidence], k: int, further: Sequence[Further]
) -> tuple[Evidence, ...]:
    """For all the movies, from the evidence of those that chose k states.

    The further states come after those k, one by one. A model that lacks some loses their gains.
    """
    lacking = np.cumsum([0, *(one.gain for one in reversed(further))])[::-1].tolist()
    rows = []
    for row in own:
        counts = [0] if row.k < k else range(len(lacking)) if row.k == k else [len(further)]
        for added in counts:
            is_defensible = row.is_defensible and added == len(further)
            rows.append(
                replace(
                    row, k=row.k + added, bic=row.bic + lacking[added], is_defensible=is_defensible
                )
            )
    return tuple(row for row in rows if row.k <= MOST_STATES)
