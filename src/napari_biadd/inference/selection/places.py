"""A state that is only another one in a different region is no state of its own."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.posterior import infer
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.regions.fit import fit_regions
from napari_biadd.inference.selection.criterion import FLOOR, score
from napari_biadd.model.states import StateModel

EXPLAINED = "two states are one, seen in different regions"
_MOST_REGIONS = 4
"""The largest. The others count as one."""
_MOST_STEPS, _MOST_MOVIES = 15_000, 8
"""Of one movie, and of a study. The floor is for each step, so more would give the same answer."""
_FEWEST_STEPS = 300
_LEFT_OVER = 0.25
"""Of what a state gains without regions. No mask is exact, and a step may leave a region and come
back, so a state that is only a place still gains a part of that."""


def most_states(
    best: dict[int, Fit], sample: Steps, progress: Progress
) -> tuple[int, list[Decision]]:
    """From the best k downward, weigh each last state again with the regions free to differ.

    `best` holds the best fit of each k, and `sample` is in their unit. Returns the first k whose
    last state is needed even so.
    """
    k, decisions = min(best.values(), key=score).model.k, list[Decision]()
    scaled = sample.scaled(best[k].model.scale)
    while k > 1 and (why := _by_regions(best[k - 1].model, best[k].model, scaled, progress)):
        decisions.append(why)
        if why.choice != EXPLAINED:
            break
        k -= 1
    return k, decisions


def _by_regions(
    fewer: StateModel, more: StateModel, sample: Steps, progress: Progress
) -> Decision | None:
    """Whether one more state still clears the floor, once both models differ between regions.

    Each movie has its own regions, as a treatment may change them. None if no movie has two.
    """
    if not (movies := _with_regions(sample)):
        return None
    margin = FLOOR * sum(int((one.span > 0).sum()) for one in movies)
    gain = plain_gain = 0.0
    for steps in movies:
        _, region, sizes = np.unique(steps.regions, return_inverse=True, return_counts=True)
        region = np.argsort(np.argsort(-sizes, kind="stable")).clip(max=_MOST_REGIONS)[region]
        for model, sign in ((fewer, -1), (more, 1)):
            top = fit_regions(model, steps, region, infer(steps, model, progress).states, progress)
            gain += sign * (2 * top.log_likelihood - len(top.vector))  # Each gains 1 by chance.
            plain_gain += sign * 2 * top.moved_to(top.model.start).log_likelihood
        if gain - _LEFT_OVER * plain_gain > 3 * margin:  # The other movies won't undo that.
            break
    is_needed = gain > margin + _LEFT_OVER * max(plain_gain, 0)
    choice = f"{more.k} states are needed" if is_needed else EXPLAINED
    figures = {"gain": gain, "gain_without_regions": plain_gain, "margin": margin}
    return decision("states or regions", choice, None, **figures)


def _with_regions(sample: Steps) -> list[Steps]:
    """Without the steps across an edge, which are partly fast and would pass for a state."""
    if not np.ptp(sample.regions):
        return []
    marks = sample.all_marks.copy()
    marks["crowded"] = (sample.regions != np.roll(sample.regions, -1)) & (sample.span > 0)
    sample = replace(sample, marks=marks).for_fitting()
    firsts, counts, found = sample.offsets[:-1], sample.lengths - 1, []
    movie = sample.all_marks["movie"][firsts]
    for own in (movie == number for number in np.unique(movie)):
        steps = sample.of_tracks(own)
        if np.ptp(steps.regions) and counts[own].sum() >= _FEWEST_STEPS:
            found.append(steps.sample(_MOST_STEPS, counts.max(), seed=0)[0])
    chosen = np.linspace(0, len(found) - 1, min(len(found), _MOST_MOVIES)).round().astype(int)
    return [found[place] for place in chosen]
