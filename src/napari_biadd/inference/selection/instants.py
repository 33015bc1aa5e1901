"""Whether molecules switch within frames, as real ones do, or only between them.

A step that holds a switch is shorter than the faster state's others. Short steps also tend to be
given to a slower neighbour, so the data are set beside tracks that were simulated from the model,
which switches between frames.
"""

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.path import decode
from napari_biadd.inference.decoding.posterior import infer
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.search import LONGEST_RUN
from napari_biadd.model.occupancy import unseen_switching
from napari_biadd.model.replica import replicate
from napari_biadd.model.states import StateModel

WITHIN = "within frames"
_STEPS = 80_000
"""Of each side. They give the ratio to about 3%."""
_FEWEST_SWITCHES = 200
"""Fewer can't show it, and leave the rates open by more than it would move them."""
_LEAST_EFFECT = 0.02
"""On ln of a rate. Less isn't worth the test."""
_SHORTER = 0.9
"""Of the mean square. Where the states are well apart, it comes out at about 0.75."""
_BEYOND_CHANCE = 3.0
"""Standard errors."""


def when_they_switch(fitted: Fit, steps: Steps, seed: int, progress: Progress) -> list[Decision]:
    """Nothing, where it can't be seen or doesn't matter."""
    model = fitted.model
    is_few = fitted.evaluation.switches.sum() < _FEWEST_SWITCHES
    if is_few or unseen_switching(model).max() < _LEAST_EFFECT:
        return []
    data, _ = steps.sample(_STEPS, LONGEST_RUN, seed)
    sides = data, replicate(model, data, _STEPS, seed)
    (seen, variance), (expected, theirs) = (_at_the_edges(model, one, progress) for one in sides)
    ratio, z = np.exp(seen - expected), (expected - seen) / np.sqrt(variance + theirs)
    choice = WITHIN if ratio < _SHORTER and z > _BEYOND_CHANCE else "between frames"
    return [decision("moment of a switch", choice, None, steps_at_a_switch=ratio, z=z)]


def _at_the_edges(model: StateModel, steps: Steps, progress: Progress) -> tuple[float, float]:
    """ln of the mean square of the steps beside a slower state, over that of all their state's
    steps, and its variance. States are numbered from the slowest.
    """
    path = decode(steps, infer(steps, model, progress), np.ones(len(steps), bool), min_steps=2)
    is_direct, squares = steps.span == 1, steps.squares
    state = np.where(is_direct, path, model.k)  # So that no visit has an edge at a gap or an end.
    usual = np.bincount(state, squares) / np.maximum(np.bincount(state), 1)
    is_edge = is_direct & (np.minimum(np.roll(state, 1), np.roll(state, -1)) < state)
    ratios = squares[is_edge] / usual[state[is_edge]]
    if len(ratios) < 2:
        return 0.0, np.inf
    return float(np.log(ratios.mean())), float(ratios.var() / ratios.mean() ** 2 / len(ratios))
