"""From a fit of k states to one of k + 1 by a split, and to one of k − 1 by a merge."""

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.steps import Steps
from napari_biadd.inference import starts
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.criterion import DECISIVE, FLOOR, Fitter, score
from napari_biadd.inference.selection.spreads import (
    expected_gains,
    with_fine_nodes,
    with_possible_spreads,
)
from napari_biadd.model import batches
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.parameters import SPREADS
from napari_biadd.model.states import StateModel

LONGEST_RUN = 400
"""Steps. Longer tracks are fitted in pieces, which keeps memory flat and all lanes busy."""
MEMORY = 8
"""Predecessors of a step. Enough to rank the models, at two thirds of the cost of sixteen."""
_NEARLY_NOISE = -0.45
"""The correlation of neighbouring steps, if nine tenths of their variance is noise."""
_HEAT_STEPS, _HEAT_ROUNDS = 10_000, 4
"""Enough to rank the starts of one k. A state of 1% still has 100 steps."""
_SPLITS = 2
"""The most promising, which are tried."""


def memory_for(steps: Steps) -> int:
    """`MEMORY`, unless the steps are nearly all noise, under which motion shows only late."""
    return batches.MEMORY if steps.correlation < _NEARLY_NOISE else MEMORY


class Moves:
    """Several starts race on a few of the steps, and only the winner is fitted to them all."""

    def __init__(self, steps: Steps) -> None:
        """`steps` are in the model's unit."""
        self._steps, _ = steps.sample(_HEAT_STEPS, LONGEST_RUN, seed=0)
        self.heats = whole_tracks(self._steps, memory_for(steps))

    def one_more(self, fewer: Fit, fitter: Fitter) -> Fit:
        """Race the most promising splits against states that are spaced over all the steps.

        Where the last state brought nothing, only the most promising split is worth the time.
        """
        model, fitter = fewer.model, fitter.saying(f"Fitting {fewer.model.k + 1} states")
        gains = expected_gains(model, self.heats)
        gains[:, 0] = np.where(gains[:, 0], gains[:, 0], -np.inf)  # Any state can be split in K.
        order = np.argsort(-gains, axis=None, kind="stable")[:_SPLITS]
        models = [starts.split(fewer, *divmod(place, len(SPREADS))) for place in order.tolist()]
        models.append(starts.spaced(model, self._steps, model.k + 1))
        like = (one for one in fitter.known.values() if one.model.camera == model.camera)
        is_spare = any(one.model.k < model.k and score(one) < score(fewer) for one in like)
        start = models[0] if is_spare else self._race(models, fitter, _HEAT_ROUNDS)
        return fitter(start, to_beat=fewer.bic)

    def one_fewer(self, more: Fit, fitter: Fitter) -> Fit:
        """Race the merges of each state with the next."""
        to_beat = fitter.best()[more.model.k - 1].bic + DECISIVE
        models = [
            with_possible_spreads(starts.merged(more, slower)) for slower in range(more.model.k - 1)
        ]
        fit = fitter(self._race(models, fitter, rounds=1), to_beat=to_beat)
        finer = with_fine_nodes(fit.model, fit, fit.evaluation.steps)
        is_coarse = (finer.nodes > fit.model.nodes).any() and fit.bic < to_beat
        return fitter(finer) if is_coarse else fit

    def _race(self, models: list[StateModel], fitter: Fitter, rounds: int) -> StateModel:
        if len(models) == 1:
            return models[0]
        heat = Fitter(self.heats, fitter.progress)
        return min((heat(start, rounds) for start in models), key=score).model


def lacks_a_state(model: StateModel, steps: Steps, progress: Progress) -> bool:
    """Whether these tracks plainly hold one state more than a model that was chosen on others."""
    moves = Moves(steps.for_fitting().scaled(1 / model.scale))
    fitter = Fitter(moves.heats, progress, sorts=True)
    fewer = fitter(starts.losing_alike(model))
    gain = score(fewer) - score(moves.one_more(fewer, fitter))
    return bool(gain > FLOOR * fewer.evaluation.steps + DECISIVE)
