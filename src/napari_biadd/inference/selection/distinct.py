"""Whether the states of a model are states at all.

What the model lacks can buy one more state at any margin. Such a state is small or brief, a near
copy of another, or a second kind of noise.
"""

from itertools import combinations

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.inference.fit import Fit
from napari_biadd.model.camera import NOISE_RANGE
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.likelihood import Evaluation
from napari_biadd.model.parameters import FORM_SPREAD, K_SPREAD
from napari_biadd.model.states import StateModel

PASSED = "passed"
GAINS_TOO_LITTLE = "the last state gains too little"
ALIKE, WITHIN_THE_NOISE = "two states are alike", "two states are both within the noise"
TYPICAL_LAG = 8
"""Frames. States are compared over a stretch as long as a typical track."""
ABOVE_NOISE = 3.0
"""In σ². With less, a spread of the motion, or a wall, is only more of the noise's own spread."""
_LEAST_SHARE = 0.01
_LEAST_DWELL = 2.5
"""Frames. An outlying point spoils two steps, so a state of outliers lasts two."""
_LEAST_DIVERGENCE = 0.03
"""Nats a step: that of two Brownian states whose K differ by a factor of 1.3."""
_LEAST_IN_A_VISIT = 2.0
"""Nats, or odds of 7 to 1. States that flicker faster than they can be told apart are one state
whose steps have heavy tails."""
_APART_WITH_EXCHANGE, _APART_WITHOUT = 1.0, 4.0
"""Deviations of their spreads. The halves of one broad population lie some deviations apart too,
but no molecule moves between them."""
_FEWEST_EXCHANGES = 10
"""Fewer switches between two states can come from misplaced steps alone."""
_LEAST_EXCHANGE_SHARE = 0.2
"""Of a state's switches. Fewer can be visits to a third state that were too brief to see."""
_SAME_ALPHA = 0.3
"""States that differ more in α needn't differ in the size of their steps."""
_PURE, _FEWEST_PURE = 0.9, 8
"""The share of a run's steps that makes it a sample of one state, and the fewest such runs."""
_VALLEY = 0.6
"""Of the lower peak. Two equal normal populations, 3 deviations apart, dip to about this."""


def tests_of(fitted: Fit) -> list[Decision]:
    """The choice of each is `PASSED`, or else why there is a state too many."""
    rules = (_small_state, _alike_states, _within_the_noise) if fitted.model.k > 1 else ()
    return [rule(fitted) for rule in rules]


def objection(fitted: Fit) -> str:
    return next((test.choice for test in tests_of(fitted) if test.choice != PASSED), "")


def shortest_dwell(model: StateModel) -> float:
    return float(1 / (1 - np.diag(model.transitions).min() + 1e-12))


def has_noise_state(model: StateModel) -> bool:
    """Whether a state is too brief, or two lie within the noise."""
    return shortest_dwell(model) < _LEAST_DWELL or _second_over_noise(model) < 1


def _second_over_noise(model: StateModel) -> float:
    """The second slowest state's motion. Uneven noise can fake twice as much as even noise."""
    return float(np.sort(motion_over_noise(model))[1] / min(model.camera.levels, 2))


def motion_over_noise(model: StateModel) -> Floats:
    """(k,): half the MSD over a typical track, in σ², less a first step that could be noise."""
    first, later = model.half_msd(1, TYPICAL_LAG) / model.noise
    return np.asarray(later - np.minimum(first, NOISE_RANGE))


def _small_state(fitted: Fit) -> Decision:
    steps, choice = fitted.evaluation.occupancy.sum(axis=0), PASSED
    if steps.min() < _LEAST_SHARE * steps.sum():
        choice = "a state is almost empty"
    elif shortest_dwell(fitted.model) < _LEAST_DWELL:
        choice = "a state lasts about one step"
    share, dwell = steps.min() / steps.sum(), shortest_dwell(fitted.model)
    return decision("small state", choice, k=len(steps), least_share=share, least_dwell=dwell)


def separations(fitted: Fit) -> dict[tuple[int, int], float]:
    """For each pair of power laws, how far apart they are, as a multiple of what it must be."""
    model, exchanges = fitted.model, fitted.evaluation.switches + fitted.evaluation.switches.T
    is_seen, found = motion_over_noise(model) > ABOVE_NOISE, {}
    for a, b in combinations(np.flatnonzero(model.fits(ALPHA)).tolist(), 2):
        square = sum(
            (model[mean][a] - model[mean][b]) ** 2 / model[spread][[a, b]].mean()
            for mean, spread in ((ALPHA, FORM_SPREAD), (LOG_K, K_SPREAD))
        )
        fewest = max(_FEWEST_EXCHANGES, _LEAST_EXCHANGE_SHARE * exchanges[[a, b]].sum(axis=1).min())
        needed = _APART_WITH_EXCHANGE if exchanges[a, b] > fewest else _APART_WITHOUT
        found[a, b] = float(np.sqrt(square) / needed)
        by_size = abs(model.alpha[a] - model.alpha[b]) < _SAME_ALPHA and is_seen[a] and is_seen[b]
        if by_size and exchanges[a, b] <= fewest:
            found[a, b] = min(found[a, b], _valley(fitted.evaluation, a, b))
    return found


def are_alike(model: StateModel) -> bool:
    """Whether neither a step nor a whole visit can tell some state from its nearest other."""
    in_a_step, in_a_visit = _least_divergences(model)
    return in_a_step < _LEAST_DIVERGENCE or in_a_visit < _LEAST_IN_A_VISIT


def _least_divergences(model: StateModel) -> tuple[float, float]:
    divergences = np.where(model.off_diagonal, _divergences(model), np.inf).min(axis=1)
    in_a_visit = divergences / (1 - np.diag(model.transitions) + 1e-12)
    return float(divergences.min()), float(in_a_visit.min())


def _alike_states(fitted: Fit) -> Decision:
    model, separation = fitted.model, min(separations(fitted).values(), default=np.inf)
    in_a_step, in_a_visit = _least_divergences(model)
    return decision(
        "alike states",
        ALIKE if separation < 1 or are_alike(model) else PASSED,
        k=model.k,
        nats_in_a_step=in_a_step,
        nats_in_a_visit=in_a_visit,
        separation=separation,
    )


def _valley(evaluation: Evaluation, a: int, b: int) -> float:
    """The dip between two states in the runs' own step sizes, as a multiple of what it must be.

    A skewed population is fitted better by two states than by one, but two kinds of molecule have
    a valley between them. It is infinite where the runs are too few or too short to show one.
    """
    lengths, size = evaluation.occupancy.sum(axis=1), np.log(evaluation.step_size + 1e-9)
    pure = _PURE * lengths < evaluation.occupancy[:, [a, b]].T
    if pure.sum(axis=1).min() < _FEWEST_PURE:
        return np.inf
    first, last = (np.median(size[runs]) for runs in pure)
    # n steps give ln(size) to 1/√n. Five such errors apart, sharp states show a deep valley.
    sharp = pure.any(axis=0) & (abs(last - first) * np.sqrt(lengths) > 5)
    counts = (np.abs(size[sharp, None] - np.linspace(first, last, 5)) < abs(last - first) / 5).sum(
        0
    )
    peak = min(counts[0], counts[-1])
    return _VALLEY * peak / (counts[1:-1].min() + 1e-9) if peak >= _FEWEST_PURE else np.inf


def _within_the_noise(fitted: Fit) -> Decision:
    second = _second_over_noise(fitted.model)
    choice = WITHIN_THE_NOISE if second < 1 else PASSED
    return decision("within the noise", choice, k=fitted.model.k, second_slowest_over_noise=second)


def _divergences(model: StateModel) -> Floats:
    """(k, k): nats that one step gives for telling two states apart.

    It is the mean of the two Kullback–Leibler divergences, for x and y together. With covariances
    A and B of n steps, that is [tr(A⁻¹B) + tr(B⁻¹A)]/2n − 1.
    """
    lags = np.arange(TYPICAL_LAG + 2)
    half_msd = model.half_msd(*lags).T + model.noise * (lags > 0)
    covariances = np.array([scipy.linalg.toeplitz(np.diff(np.r_[g[1], g], 2)) for g in half_msd])
    traces = np.einsum("aij,bji->ab", np.linalg.inv(covariances), covariances)
    return np.asarray((traces + traces.T) / (2 * covariances.shape[1]) - 1)
