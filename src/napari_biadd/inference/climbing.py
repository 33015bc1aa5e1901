"""Climb a likelihood within bounds: quasi-Newton, started from the runs' own gradients.

SciPy's optimisers can't be given a first curvature together with bounds. Here the outer product of
the runs' gradients gives one for nothing, and L-BFGS-B and its peers need up to four times
the evaluations without it (benchmarks/libraries.py).
"""

from typing import Protocol, Self, TypeVar

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Progress, silent

_STEP_SHARES = (1, 0.3, 0.08, 0.01)
"""Of the proposed step, tried in turn until the objective rises."""
_FAR_GAIN = 0.1
"""A step that gains more log likelihood than this for each run began far from the optimum."""
_HOPE = 6.0
"""A climb is given up if it needs more than this many steps as good as the last or the next."""
_GUESSES = 20
"""At the entries that a step leaves on their bounds. More mean that they go round in a circle."""
_POWELL_SHARE = 0.2
"""Powell's bound on how much of the curvature along a step one BFGS update may leave."""


class Foothold(Protocol):
    """A likelihood at one vector of its parameters."""

    @property
    def vector(self) -> Floats: ...
    @property
    def objective(self) -> float:
        """The log likelihood plus the log prior, or −∞."""

    @property
    def gradient(self) -> Floats: ...
    @property
    def bic(self) -> float: ...
    @property
    def runs(self) -> int:
        """The independent pieces of data."""

    def information(self) -> Floats:
        """A positive guess at the curvature."""

    def reach(self) -> Floats:
        """The most that one step may move each entry."""

    def moved_to(self, vector: Floats) -> Self: ...


Here = TypeVar("Here", bound=Foothold)


def outer_product(gradients: Floats, prior_precision: Floats) -> Floats:
    """Of the gradients, (runs, entries). Near the optimum it is the curvature."""
    centred = gradients - gradients.mean(axis=0)
    # With few runs the outer product is singular, so lean on its diagonal.
    ridge = np.square(gradients).sum(axis=0) / len(centred) ** 2
    return np.asarray(centred.T @ centred + np.diag(ridge + prior_precision))


def climb(
    here: Here,
    bounds: tuple[Floats, Floats],
    *,
    tolerance: float,
    rounds: int = 60,
    to_beat: float = np.inf,
    progress: Progress = silent,
) -> tuple[Here, bool]:
    """The top, and whether it was reached. It stops when a step promises less than `tolerance` in
    log likelihood, or when the BIC has no hope of falling to `to_beat`.
    """
    if not np.isfinite(here.objective):
        return here, False
    (low, high), curvature, is_fresh, gained = bounds, here.information(), True, 0.0
    for done in range(rounds):
        progress("Fitting the states", done / rounds)
        vector, reach = here.vector, here.reach()
        down, up = np.maximum(low - vector, -reach), np.minimum(high - vector, reach)
        step = _bounded_step(curvature, here.gradient, down, up)
        promised = here.gradient @ step - step @ curvature @ step / 2
        if promised < tolerance:
            return here, True
        if here.bic - 2 * _HOPE * max(float(promised), gained) > to_beat:
            break
        there = _uphill(here, step)
        if there is None and is_fresh:
            # No way up: the rest of the promise is rounding, unless it is large.
            return here, bool(promised < 1)
        if there is None:
            curvature, is_fresh = here.information(), True
            continue
        # Far from the optimum the curvature changes faster than BFGS can learn it.
        gained = there.objective - here.objective
        is_fresh = bool(_FAR_GAIN * here.runs < gained < 1.5 * promised)
        if is_fresh:
            curvature = there.information()
        else:
            curvature = _bfgs(curvature, there.vector - vector, here.gradient - there.gradient)
        here = there
    return here, False


def _uphill(here: Here, step: Floats) -> Here | None:
    for share in _STEP_SHARES:
        there = here.moved_to(here.vector + share * step)
        if there.objective > here.objective:
            return there
    return None


def _bounded_step(curvature: Floats, gradient: Floats, down: Floats, up: Floats) -> Floats:
    """The step s within a box that maximises gradient·s − s·curvature·s/2.

    Guessing which entries end on the box, and correcting the guess, nearly always settles in a few
    rounds. SciPy's sure way moves one entry at a time, which is slow where there are many.
    """
    size = np.sqrt(np.diag(curvature))
    curvature = curvature / np.outer(size, size) + 1e-9 * np.eye(len(size))
    gradient, low, high = gradient / size, down * size, up * size
    side = np.zeros(len(size))  # −1 on the lower face, 1 on the upper.
    for _ in range(_GUESSES):
        step, free = np.where(side < 0, low, high) * np.abs(side), side == 0
        pull = gradient - curvature @ step
        step[free] = np.linalg.solve(curvature[free][:, free], pull[free])
        presses = side * (gradient - curvature @ step) > 0
        guess = np.where(free, 1.0 * (step > high) - (step < low), side * presses)
        if (guess == side).all():
            break
        side = guess
    else:  # With curvature = L·Lᵀ, it is the least-squares solution of Lᵀ·s = L⁻¹·gradient.
        root = np.linalg.cholesky(curvature)
        target = np.linalg.solve(root, gradient)
        step = scipy.optimize.lsq_linear(root.T, target, (low, high), method="bvls").x
    return np.asarray(np.clip(step / size, down, up))


def _bfgs(curvature: Floats, step: Floats, gradient_drop: Floats) -> Floats:
    """The BFGS update, with Powell's damping to keep the curvature positive."""
    expected_drop = curvature @ step
    expected_bend, bend = step @ expected_drop, step @ gradient_drop
    if bend < _POWELL_SHARE * expected_bend:
        mix = (1 - _POWELL_SHARE) * expected_bend / (expected_bend - bend)
        gradient_drop = mix * gradient_drop + (1 - mix) * expected_drop
    learned = np.outer(gradient_drop, gradient_drop) / (step @ gradient_drop)
    return np.asarray(curvature + learned - np.outer(expected_drop, expected_drop) / expected_bend)
