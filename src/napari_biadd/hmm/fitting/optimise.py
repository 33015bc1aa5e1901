"""Climb the likelihood of one model: quasi-Newton, started from the runs' own gradients.

SciPy's optimisers can't be given a first curvature together with bounds. Here the outer product of
the runs' gradients gives one for nothing, and L-BFGS-B and its peers need up to five times
the evaluations without it (benchmarks/libraries.py). SciPy solves each bounded step.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Progress, silent
from napari_biadd.hmm.laws.power_law import ALPHA
from napari_biadd.hmm.model._kernels.batches import Batches
from napari_biadd.hmm.model.camera import bounds_under_levels
from napari_biadd.hmm.model.likelihood import Evaluation, evaluate
from napari_biadd.hmm.model.parameters import K_SPREAD
from napari_biadd.hmm.model.states import StateModel
from napari_biadd.hmm.parameter import Parameter, PriorTerms

_STEP_SHARES = (1, 0.3, 0.08, 0.01)
"""Of the proposed step, tried in turn until the objective rises."""
_FAR_GAIN = 0.1
"""A step that gains more log likelihood than this for each run began far from the optimum."""
_HOPE = 6.0
"""A climb is given up if it needs more than this many steps as good as the last or the next."""
_POWELL_SHARE = 0.2
"""Powell's bound on how much of the curvature along a step one BFGS update may leave."""


@dataclass(frozen=True, eq=False)
class Optimum:
    model: StateModel
    evaluation: Evaluation
    objective: float
    """The log likelihood plus the log prior."""
    converged: bool

    @property
    def bic(self) -> float:
        penalty = len(self.model.vector) * np.log(max(self.evaluation.steps, 2))
        return float(penalty - 2 * self.evaluation.log_likelihood)


class Point(NamedTuple):
    """A model with its objective and that objective's gradient."""

    model: StateModel
    evaluation: Evaluation
    objective: float
    gradient: Floats

    def as_optimum(self, converged: bool) -> Optimum:
        return Optimum(self.model, self.evaluation, self.objective, converged)


def prior(model: StateModel) -> PriorTerms:
    """The prior of each entry of the model's vector."""
    terms = np.zeros((3, len(model.vector)))
    for parameter, place in model.places.items():
        terms[:, place] = parameter.prior(model.vector[place])
    return PriorTerms(*terms)


def assess(model: StateModel, batches: Batches) -> Point:
    """Evaluate the objective. Where float32 overflows, it is −∞."""
    evaluation, belief = evaluate(model, batches), prior(model)
    gradient = evaluation.gradients.sum(axis=0) + belief.slope
    objective = evaluation.log_likelihood + float(belief.density.sum())
    finite = np.isfinite(gradient).all()
    return Point(model, evaluation, objective if finite else -np.inf, np.nan_to_num(gradient))


def information(model: StateModel, evaluation: Evaluation) -> Floats:
    """The outer product of the runs' gradients, which near the optimum is the curvature."""
    centred = evaluation.gradients - evaluation.gradients.mean(axis=0)
    # With few runs the outer product is singular, so lean on its diagonal.
    ridge = np.square(evaluation.gradients).sum(axis=0) / len(centred) ** 2
    return np.asarray(centred.T @ centred + np.diag(ridge + prior(model).precision))


def bounds_of(model: StateModel) -> tuple[Floats, Floats]:
    """The lowest and the highest vector."""
    low, high = model.per_entry(lambda p: p.bounds[0]), model.per_entry(lambda p: p.bounds[1])
    if model.camera.levels > 1:
        for ends, parameter, own in zip(
            (low, high), (ALPHA, K_SPREAD), bounds_under_levels(model), strict=True
        ):
            if parameter in model.places:
                ends[model.places[parameter]] = own[model.free[parameter]]
    return low, high


def optimise(
    model: StateModel,
    batches: Batches,
    *,
    tolerance: float,
    rounds: int = 60,
    to_beat: float = np.inf,
    progress: Progress = silent,
) -> Optimum:
    """Stop when a step promises less than `tolerance` in log likelihood, or when the BIC has no
    hope of falling to `to_beat`.
    """
    low, high = bounds_of(model)
    here = assess(model.with_vector(np.clip(model.vector, low, high)), batches)
    if not np.isfinite(here.objective):
        return here.as_optimum(converged=False)
    curvature, is_fresh, gained = information(here.model, here.evaluation), True, 0.0
    for done in range(rounds):
        progress("Fitting the states", done / rounds)
        vector, reach = here.model.vector, _reach(here.model)
        down, up = np.maximum(low - vector, -reach), np.minimum(high - vector, reach)
        step = _bounded_step(curvature, here.gradient, down, up)
        promised = here.gradient @ step - step @ curvature @ step / 2
        if promised < tolerance:
            return here.as_optimum(converged=True)
        if here.as_optimum(False).bic - 2 * _HOPE * max(float(promised), gained) > to_beat:
            break
        there = _uphill(here, step, batches)
        if there is None and is_fresh:
            # No way up: the rest of the promise is rounding, unless it is large.
            return here.as_optimum(converged=bool(promised < 1))
        if there is None:
            curvature, is_fresh = information(here.model, here.evaluation), True
            continue
        # Far from the optimum the curvature changes faster than BFGS can learn it.
        gained = there.objective - here.objective
        is_fresh = bool(_FAR_GAIN * len(batches.counts) < gained < 1.5 * promised)
        if is_fresh:
            curvature = information(there.model, there.evaluation)
        else:
            moved = there.model.vector - vector
            curvature = _bfgs(curvature, moved, here.gradient - there.gradient)
        here = there
    return here.as_optimum(converged=False)


def _uphill(here: Point, step: Floats, batches: Batches) -> Point | None:
    for share in _STEP_SHARES:
        there = assess(here.model.with_vector(here.model.vector + share * step), batches)
        if there.objective > here.objective:
            return there
    return None


def _reach(model: StateModel) -> Floats:
    def reach_of(parameter: Parameter) -> float:
        return parameter.reach(model) if callable(parameter.reach) else parameter.reach

    return model.per_entry(reach_of)


def _bounded_step(curvature: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """The step s within a box that maximises gradient·s − s·curvature·s/2.

    With curvature = L·Lᵀ, that is the least-squares solution of Lᵀ·s = L⁻¹·gradient.
    """
    if not len(gradient):
        return gradient
    size = np.sqrt(np.diag(curvature))
    root = np.linalg.cholesky(curvature / np.outer(size, size) + 1e-9 * np.eye(len(size)))
    target = np.linalg.solve(root, gradient / size)
    scaled = scipy.optimize.lsq_linear(root.T, target, (down * size, up * size), method="bvls").x
    return np.asarray(np.clip(scaled / size, down, up))


def _bfgs(curvature: Floats, step: Floats, gradient_drop: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the curvature positive."""
    expected_drop = curvature @ step
    expected_bend, bend = step @ expected_drop, step @ gradient_drop
    if bend < _POWELL_SHARE * expected_bend:
        mix = (1 - _POWELL_SHARE) * expected_bend / (expected_bend - bend)
        gradient_drop = mix * gradient_drop + (1 - mix) * expected_drop
    learned = np.outer(gradient_drop, gradient_drop) / (step @ gradient_drop)
    return np.asarray(curvature + learned - np.outer(expected_drop, expected_drop) / expected_bend)
