"""A state that is only another one in a different region is no state of its own."""

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import Steps
from napari_biadd.hmm.decoding.posterior import infer
from napari_biadd.hmm.model.states import StateModel
from napari_biadd.hmm.regions.fit import fit_regions
from napari_biadd.hmm.selection.criterion import margin_of

EXPLAINED = "two states are one, seen in different regions"
_MOST_REGIONS = 4
"""The largest. The others count as one."""
_MOST_STEPS = 15_000
"""The margin is for each step, so more would give the same answer."""


def by_regions(
    fewer: StateModel, more: StateModel, sample: Steps, progress: Progress
) -> Decision | None:
    """Whether one more state still earns its margin, once both models differ between regions.

    None if the steps lie in only one.
    """
    if not np.ptp(sample.regions):
        return None
    steps, _ = sample.sample(_MOST_STEPS, sample.lengths.max(), seed=0)
    _, region, sizes = np.unique(steps.regions, return_inverse=True, return_counts=True)
    rank = np.argsort(np.argsort(-sizes, kind="stable")).clip(max=_MOST_REGIONS)
    without, with_it = (
        fit_regions(model, steps, rank[region], infer(steps, model, progress).states, progress).bic
        for model in (fewer, more)
    )
    gain, margin = without - with_it, margin_of(more) * (steps.span > 0).sum()
    choice = EXPLAINED if gain < margin else f"{more.k} states are needed"
    return decision("states or regions", choice, None, gain=gain, margin=margin)
