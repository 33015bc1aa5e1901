"""Models with more states than the data pay for, which a user may still ask to see.

Once one more state fails to lower the BIC, further ones only fit chance, and many ways of placing
them fit alike. So no search is made: the states that pay are cut into parts, which keep their
kind, their camera and their exposure.
"""

import numpy as np

from napari_biadd.data.arrays import Ints
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.exposure import Exposure
from napari_biadd.inference.starts import in_parts
from napari_biadd.model.states import StateModel

ROUNDS = 10
"""Of the optimiser. What is left to gain then is chance, and the final fit takes it."""


def start_with(k: int, paying: Fit) -> StateModel:
    """Each further part goes to the moving state whose parts hold the most steps."""
    steps = paying.evaluation.occupancy.sum(axis=0) * ~paying.model.immobile
    parts: Ints = np.ones(paying.model.k, np.int64)
    while parts.sum() < k:
        parts[(steps / parts).argmax()] += 1
    return in_parts(paying.model, parts)


def inherited(exposure: Exposure, paying: StateModel, model: StateModel) -> Exposure:
    """Each state moves with the exposure as does the paying one whose steps are nearest in size."""
    ours, theirs = (np.log(one.half_msd(1)[0] + paying.noise) for one in (model, paying))
    return exposure.for_states(np.abs(ours[:, None] - theirs).argmin(axis=1))
