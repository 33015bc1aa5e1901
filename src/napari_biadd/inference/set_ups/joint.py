"""One likelihood over several cameras: the sum of their own, with the molecules shared.

The vector that is climbed is the first model's, followed by each other's entries for its camera.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from napari_biadd.data.arrays import Floats, Mask, Progress
from napari_biadd.inference.climbing import climb
from napari_biadd.inference.fit import Fit, assess, bounds_of
from napari_biadd.inference.set_ups.retiming import OF_THE_MOLECULES, shared_values
from napari_biadd.model.batches import Batches
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.states import StateModel

_NUDGE = 1e-6
"""For the slopes of the retiming, which is smooth and in double precision."""


@dataclass(frozen=True, eq=False)
class Joint:
    """A `Foothold`. `paces` are the frame intervals over that of the first point."""

    points: Sequence[Fit]
    paces: Sequence[float]

    def _packed(self, vectors: Sequence[Floats]) -> Floats:
        """From one vector for each model to the joint one."""
        own = (v[~_is_shared(p.model)] for v, p in zip(vectors[1:], self.points[1:], strict=True))
        return np.concatenate([vectors[0], *own])

    @cached_property
    def vector(self) -> Floats:
        return self._packed([point.vector for point in self.points])

    @cached_property
    def jacobians(self) -> list[Floats]:
        """(a model's entries, joint entries) for each model."""
        first, found = self.points[0].model, []
        start, entries = len(first.vector), len(self.vector)
        moving = np.flatnonzero(_is_shared(first))
        nudged = [first.with_vector(first.vector + _NUDGE * row) for row in np.eye(start)[moving]]
        for point, pace in zip(self.points[1:], self.paces[1:], strict=True):
            is_shared, jacobian = _is_shared(point.model), np.zeros((len(point.vector), entries))
            for entry, moved in zip(moving, nudged, strict=True):
                change = _shared_entries(moved, point.model, pace) - point.vector[is_shared]
                jacobian[is_shared, entry] = change / _NUDGE
            own = np.flatnonzero(~is_shared)
            jacobian[own, start + np.arange(len(own))] = 1
            start += len(own)
            found.append(jacobian)
        return [np.eye(len(first.vector), entries), *found]

    @property
    def objective(self) -> float:
        return sum(point.objective for point in self.points)

    @cached_property
    def gradient(self) -> Floats:
        pairs = zip(self.points, self.jacobians, strict=True)
        return np.asarray(sum(point.gradient @ jacobian for point, jacobian in pairs))

    @property
    def bic(self) -> float:
        evaluations = [point.evaluation for point in self.points]
        penalty = len(self.vector) * np.log(sum(one.steps for one in evaluations))
        return float(penalty - 2 * sum(one.log_likelihood for one in evaluations))

    @property
    def runs(self) -> int:
        return sum(point.runs for point in self.points)

    def information(self) -> Floats:
        pairs = zip(self.points, self.jacobians, strict=True)
        return np.asarray(sum(j.T @ point.information() @ j for point, j in pairs))

    def reach(self) -> Floats:
        return self._packed([point.reach() for point in self.points])

    def bounds(self) -> tuple[Floats, Floats]:
        lows, highs = zip(*(bounds_of(point.model) for point in self.points), strict=True)
        return self._packed(lows), self._packed(highs)

    def moved_to(self, vector: Floats) -> "Joint":
        start = len(self.points[0].vector)
        points = [self.points[0].moved_to(vector[:start])]
        for point, pace in zip(self.points[1:], self.paces[1:], strict=True):
            is_shared, own = _is_shared(point.model), point.vector.copy()
            own[is_shared] = _shared_entries(points[0].model, point.model, pace)
            own[~is_shared] = vector[start : (start := start + int((~is_shared).sum()))]
            points.append(point.moved_to(own))
        return replace(self, points=points)


def fit_jointly(
    models: Sequence[StateModel],
    paces: Sequence[float],
    batches: Sequence[Batches],
    tolerance: float,
    progress: Progress,
) -> tuple[Joint, bool]:
    """With whether it converged. The molecules start as in the first model, whose pace is 1."""
    first = models[0]
    held = {parameter: first.is_held(parameter) for parameter in OF_THE_MOLECULES}
    del held[LOG_K]  # One that is held for the first camera's frame still moves for another's.
    others = (
        replace(model, held=held).with_values(shared_values(first, pace))
        for model, pace in zip(models[1:], paces[1:], strict=True)
    )
    start = Joint([assess(*pair) for pair in zip((first, *others), batches, strict=True)], paces)
    bounds = start.bounds()
    if ((inside := np.clip(start.vector, *bounds)) != start.vector).any():
        start = start.moved_to(inside)
    return climb(start, bounds, tolerance=tolerance, progress=progress)


def _is_shared(model: StateModel) -> Mask:
    return model.entries_of(*OF_THE_MOLECULES)


def _shared_entries(first: StateModel, other: StateModel, pace: float) -> Floats:
    """The entries of the other's vector that follow from the first model."""
    values = shared_values(first, pace)
    return np.concatenate([[], *(values[p][free] for p, free in other.free.items() if p in values)])
