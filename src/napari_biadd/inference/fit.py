"""Fit one model to one set of steps."""

from dataclasses import dataclass, replace

import numpy as np

from napari_biadd.data.arrays import Floats, Progress, silent
from napari_biadd.inference.climbing import climb, outer_product
from napari_biadd.model.batches import Batches
from napari_biadd.model.camera import physical_bounds
from napari_biadd.model.likelihood import Evaluation, evaluate
from napari_biadd.model.parameter import Parameter, PriorTerms
from napari_biadd.model.states import StateModel


@dataclass(frozen=True, eq=False)
class Fit:
    """A model with its likelihood on some steps. The optimiser moves from one to the next."""

    model: StateModel
    batches: Batches
    evaluation: Evaluation
    objective: float
    """The log likelihood plus the log prior."""
    gradient: Floats
    converged: bool = False

    @property
    def vector(self) -> Floats:
        return self.model.vector

    @property
    def bic(self) -> float:
        penalty = len(self.vector) * np.log(max(self.evaluation.steps, 2))
        bic = float(penalty - 2 * self.evaluation.log_likelihood)
        return bic if np.isfinite(self.objective) else np.inf

    @property
    def runs(self) -> int:
        return len(self.batches.counts)

    @property
    def steps_by_state(self) -> Floats:
        return np.asarray(self.evaluation.occupancy.sum(axis=0))

    def information(self) -> Floats:
        return outer_product(self.evaluation.gradients, prior(self.model).precision)

    def reach(self) -> Floats:
        def reach_of(parameter: Parameter) -> float:
            return parameter.reach(self.model) if callable(parameter.reach) else parameter.reach

        return self.model.per_entry(reach_of)

    def moved_to(self, vector: Floats) -> "Fit":
        return assess(self.model.with_vector(vector), self.batches)


def prior(model: StateModel) -> PriorTerms:
    """The prior of each entry of the model's vector."""
    terms = np.zeros((3, len(model.vector)))
    for parameter, place in model.places.items():
        terms[:, place] = parameter.prior(model.vector[place])
    return PriorTerms(*terms)


def assess(model: StateModel, batches: Batches) -> Fit:
    """Evaluate the objective. Where the model is impossible, or float32 overflows, it is −∞."""
    with np.errstate(all="ignore"):
        evaluation, belief = evaluate(model, batches), prior(model)
    gradient = evaluation.gradients.sum(axis=0) + belief.slope
    objective = evaluation.log_likelihood + float(belief.density.sum())
    objective = objective if np.isfinite(gradient.sum() + objective) else -np.inf
    return Fit(model, batches, evaluation, objective, np.nan_to_num(gradient))


def bounds_of(model: StateModel, is_a_trial: bool = False) -> tuple[Floats, Floats]:
    """The lowest and the highest vector."""
    low, high = model.per_entry(lambda p: p.bounds[0]), model.per_entry(lambda p: p.bounds[1])
    for parameter, own in physical_bounds(model, is_a_trial).items():
        if (place := model.places.get(parameter)) is not None:
            free = model.free[parameter]
            low[place], high[place] = (np.broadcast_to(end, free.shape)[free] for end in own)
    return low, high


def optimise(
    model: StateModel,
    batches: Batches,
    *,
    tolerance: float,
    rounds: int = 60,
    to_beat: float = np.inf,
    progress: Progress = silent,
    is_a_trial: bool = False,
) -> Fit:
    """See `climb`. Bounds depend on the values, so a top far outside its own is climbed again."""
    for _ in range(2):
        bounds = bounds_of(model, is_a_trial)
        start = assess(model.with_vector(np.clip(model.vector, *bounds)), batches)
        top, converged = climb(
            start, bounds, tolerance=tolerance, rounds=rounds, to_beat=to_beat, progress=progress
        )
        model = top.model
        if not converged or np.allclose(
            model.vector, np.clip(model.vector, *bounds_of(model, is_a_trial)), atol=0.5
        ):
            break
    return replace(top, converged=converged)
