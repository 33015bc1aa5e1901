"""Intervals for a fitted model: the sandwich estimate, with the track as the unit.

With H the curvature of the log likelihood, a track whose gradient is g moves the parameters by
H⁻¹·g, and any quantity q by (dq/dparameters)·H⁻¹·g. The variance of q is the sum of the squares of
those influences. It holds even where the model is not quite right.
"""

from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.kinds import EXTENTS
from napari_biadd.data.kinetics import Kinetics, bounds, dwell_times
from napari_biadd.hmm.fitting import allowances
from napari_biadd.hmm.fitting.allowances import OCCUPANCY, SEEN, SWITCHING, Quantities
from napari_biadd.hmm.fitting.optimise import Optimum, information, prior
from napari_biadd.hmm.laws import LAW_PARAMETERS
from napari_biadd.hmm.laws.law import LOG_K
from napari_biadd.hmm.laws.power_law import ALPHA
from napari_biadd.hmm.model._kernels.batches import Batches
from napari_biadd.hmm.model.likelihood import Evaluation, evaluate
from napari_biadd.hmm.model.occupancy import detections, recorded_noise, true_rates, typical_motion
from napari_biadd.hmm.model.parameters import NOISE
from napari_biadd.hmm.model.states import StateModel
from napari_biadd.hmm.model.switching import transitions_of

FEWEST_TRACKS = 10
"""With fewer tracks than this, the unit is a piece of a track."""
_PROBE = 0.1
"""The finite differences' step in standard errors: well above float32's rounding, and linear."""
_LARGEST_PROBE = 0.02
"""On the fitted scale, for a parameter that the data leave open."""
_LEAST_CURVATURE = 0.1
"""The share of the expected curvature that is kept where the likelihood is flat or bounded."""


@dataclass(frozen=True, eq=False)
class Uncertainty:
    kinetics: Kinetics
    mean_variance: Floats
    """(k, 2): the sampling variance of each state's mean link, and of its ln K."""
    mean_correlation: Floats
    """(k,): the correlation between the estimates of each state's α and its K."""
    noise_correlation: Floats
    """(k,): how strongly the estimates of each state's α and of the noise trade off."""


class _Curvature(NamedTuple):
    covariance: Floats
    """(entries, entries): the inverse of the observed information."""
    slopes: Floats
    """(entries, quantities)"""


def uncertainty(
    fitted: Optimum,
    tracks: Ints,
    batches: Batches,
    progress: Progress,
    *,
    probe: Batches | None = None,
    shifts: Iterable[Quantities] = (),
) -> Uncertainty:
    """`tracks` names each run's track. The curvature is measured on `probe`, if one is given.

    `shifts`, with a last axis of (down, up), widen the intervals by what is left open.
    """
    model, evaluation = fitted.model, fitted.evaluation
    estimates = _quantities(model, evaluation)
    place = _places(estimates)
    curvature = _curvature(fitted, probe or batches, batches, progress)
    expected = curvature.slopes.T @ curvature.covariance @ curvature.slopes

    unit = np.unique(tracks, return_inverse=True)[1]
    unit = unit if unit.max() + 1 >= FEWEST_TRACKS else np.arange(len(tracks))
    units = int(unit.max()) + 1
    centred = evaluation.gradients - evaluation.gradients.mean(axis=0)
    influence = centred @ curvature.covariance @ curvature.slopes
    # A run moves the occupancy with its own steps too, and not only through the parameters.
    for share, counts in _counts(model, evaluation).items():
        expected_counts = estimates[share] * counts.sum(axis=1, keepdims=True)
        influence[:, place[share]] += (counts - expected_counts) / counts.sum()
    # Few tracks can agree by chance, so never go below what the model itself expects.
    flat_variance = np.maximum(_sum_of_squares(influence, unit), np.diag(expected))
    variances = {name: flat_variance[places] for name, places in place.items()}
    for name, variance in allowances.variances(model, evaluation).items():
        variances[name] += variance
    shifts = [*shifts, allowances.smearing(model, estimates[OCCUPANCY])]
    if model.k > 1:
        of_rates = np.diag(expected)[place[SWITCHING]]
        shifts.append(allowances.missed_switching(model, evaluation, of_rates))

    intervals: Quantities = {}
    counted = max(units, FEWEST_TRACKS)
    for name, estimate in estimates.items():
        if name in (OCCUPANCY, SEEN):
            visits = evaluation.switches.sum() + units if units < FEWEST_TRACKS else np.inf
            intervals[name] = _of_shares(estimate, variances[name], visits, counted)
        else:
            intervals[name] = bounds(estimate, np.sqrt(variances[name]), counted)
        intervals[name][..., 1:] += sum(shift.get(name, 0) for shift in shifts)
    if model.camera.fixed_noise:
        intervals[NOISE][0] = intervals[NOISE][0, 0]
    size = np.sqrt(np.diag(expected)) + 1e-30
    correlation = expected / np.outer(size, size)
    forms = [law.form or (ALPHA, 1.0) for law in model.laws]
    of_links = [
        variances[form][state] / per_link**2 for state, (form, per_link) in enumerate(forms)
    ]
    return Uncertainty(
        kinetics=_kinetics(model, intervals),
        mean_variance=np.column_stack([of_links, variances[LOG_K]]),
        mean_correlation=correlation[place[ALPHA], place[LOG_K]],
        noise_correlation=np.abs(correlation[place[ALPHA], place[NOISE][0]]),
    )


def _of_shares(share: Floats, variance: Floats, visits: float, units: int) -> Floats:
    """Drawn in log odds, which keeps it between 0 and 1. It is at least that of so many visits."""
    share = share.clip(1e-9, 1 - 1e-9)
    binomial = share * (1 - share)
    error = np.sqrt(np.maximum(variance, binomial / visits)) / binomial
    return np.asarray(scipy.special.expit(bounds(scipy.special.logit(share), error, units)))


def _sum_of_squares(influence: Floats, unit: Ints) -> Floats:
    """Of the runs' influences summed within each unit, with Bessel's correction."""
    by_unit = np.column_stack([np.bincount(unit, column) for column in influence.T])
    return np.asarray(np.square(by_unit).sum(axis=0) * len(by_unit) / max(len(by_unit) - 1, 1))


def _kinetics(model: StateModel, intervals: Quantities) -> Kinetics:
    moving, alone = ~model.immobile[:, None], model.k == 1
    transitions = np.ones((1, 1, 3)) if alone else scipy.special.expit(intervals[SWITCHING])
    transitions[model.forbidden] = 0
    for state in np.flatnonzero((model.forbidden | ~model.off_diagonal).all(axis=1)).tolist():
        transitions[state, state] = 1
    extents = {name: np.full((model.k, 3), np.nan) for name in EXTENTS}
    for state, own in enumerate(_extents(model, np.ones(model.k))):
        is_left = (model.off_diagonal & ~model.forbidden)[state].any()
        for name in own.keys() - (set() if is_left else {"run_length"}):
            extents[name][state] = np.exp(intervals[name][state]) * model.scale
    return Kinetics(
        alpha=ALPHA.natural(intervals[ALPHA]) * moving,
        K=np.exp(intervals[LOG_K]) * moving * model.scale**2,
        occupancy=np.ones((1, 3)) if alone else intervals[OCCUPANCY].clip(0, 1),
        occupancy_seen=np.ones((1, 3)) if alone else intervals[SEEN],
        dwell=dwell_times(transitions),
        transitions=transitions,
        noise=NOISE.natural(intervals[NOISE]) * model.scale,
        extents={name: sizes for name, sizes in extents.items() if np.isfinite(sizes).any()},
    )


def _extents(model: StateModel, leaving: Floats) -> list[dict[str, Floats]]:
    return [law.log_extents(model.of_state(s), leaving[s]) for s, law in enumerate(model.laws)]


def _quantities(model: StateModel, evaluation: Evaluation) -> Quantities:
    quantities: Quantities = {parameter: model[parameter] for parameter in LAW_PARAMETERS}
    quantities.update(typical_motion(model).items())
    quantities[NOISE] = recorded_noise(model, evaluation)
    transitions = transitions_of(true_rates(model))
    quantities[SWITCHING] = scipy.special.logit(transitions.clip(1e-12, 1 - 1e-12))
    extents = _extents(model, 1 - np.diag(transitions))
    quantities |= {name: np.array([own.get(name, 0.0) for own in extents]) for name in EXTENTS}
    for name, counts in _counts(model, evaluation).items():
        quantities[name] = counts.sum(axis=0) / counts.sum()
    return quantities


def _counts(model: StateModel, evaluation: Evaluation) -> dict[str, Floats]:
    """(runs, k): what each of the two shares is a share of."""
    return {OCCUPANCY: detections(model, evaluation), SEEN: evaluation.occupancy}


def _flat(quantities: Quantities) -> Floats:
    return np.concatenate([value.ravel() for value in quantities.values()])


def _places(quantities: Quantities) -> dict[Hashable, Ints]:
    """Each quantity's indices in `_flat`, in its own shape."""
    places: dict[Hashable, Ints] = {}
    start = 0
    for name, value in quantities.items():
        places[name] = np.arange(start, start := start + value.size).reshape(value.shape)
    return places


def _curvature(fitted: Optimum, probe: Batches, batches: Batches, progress: Progress) -> _Curvature:
    """By finite differences of the gradient on `probe`, scaled up to the size of `batches`."""
    model = fitted.model
    base = fitted.evaluation if probe is batches else evaluate(model, probe)
    before = _flat(_quantities(model, base))
    enlargement = batches.counts.sum() / probe.counts.sum()
    outer = information(model, fitted.evaluation)
    sizes = np.minimum(_PROBE / np.sqrt(np.diag(outer)), _LARGEST_PROBE)
    observed, slopes = np.diag(prior(model).precision), np.zeros((len(sizes), len(before)))
    for entry, size in enumerate(sizes):
        progress("Measuring the uncertainty", entry / len(sizes))
        moved = model.with_vector(model.vector + size * (np.arange(len(sizes)) == entry))
        there = evaluate(moved, probe)
        observed[entry] += (base.gradients - there.gradients).sum(axis=0) / size * enlargement
        slopes[entry] = (_flat(_quantities(moved, there)) - before) / size
    if not len(sizes):
        return _Curvature(observed, slopes)
    # In the coordinates in which the expected curvature is 1, floor the observed one.
    whiten = np.linalg.inv(np.linalg.cholesky(outer))
    values, vectors = np.linalg.eigh(whiten @ (observed + observed.T) @ whiten.T / 2)
    back = whiten.T @ vectors
    return _Curvature((back / np.maximum(values, _LEAST_CURVATURE)) @ back.T, slopes)
