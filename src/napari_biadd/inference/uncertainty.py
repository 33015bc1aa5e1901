"""Intervals for a fitted model: the sandwich estimate, with the track as the unit.

With H the curvature of the log likelihood, a track whose gradient is g moves the parameters by
H⁻¹·g, and any quantity q by (dq/dparameters)·H⁻¹·g. The variance of q is the sum of the squares of
those influences. It holds even where the model is not quite right.
"""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.kinds import EXTENTS
from napari_biadd.data.kinetics import Kinetics, bounds
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit, optimise, prior
from napari_biadd.model.batches import Batches
from napari_biadd.model.laws import LAW_PARAMETERS
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.likelihood import Evaluation, evaluate
from napari_biadd.model.occupancy import detections, recorded_noise, typical_motion, with_true_rates
from napari_biadd.model.parameters import EXPOSURE, NOISE, NOISE_FLOOR, RATES
from napari_biadd.model.states import StateModel

SWITCHING = "the log odds of each state one frame later"
DWELL = "ln of each state's dwell time"
OCCUPANCY = "each state's share of the molecules"
SEEN = "each state's share of the steps"
Quantities = dict[Hashable, Floats]
"""By parameter, by the name of an extent, or by one of those four."""

SYSTEMATIC = 0.02
"""The relative standard error that is added to each K, size, rate and odds of a state, for what the
model leaves out. It is the size of the errors that remain on simulated microscopes."""
_OF_DIM_SPOTS = 0.07
"""Takes its place for the rates and the odds under levels of noise. Spots then lie near the
limit of detection, which a smeared one misses more often. The tracks don't show by how much."""
_TYPICAL_LAG = 8
"""Frames, up to which the MSD sets α."""
_LOG_K_PER_DOUBT = 2.0
"""A tracker that must choose takes the shorter step. On simulated movies ln K came out too low by
up to this many times the share of the links that the tracker expected to be wrong."""
FEWEST_TRACKS = 10
"""With fewer tracks than this, the unit is a piece of a track."""
_FALL = 1.92
"""Of the log likelihood, at the ends of a 95% interval."""
_PROBE = 0.1
"""The finite differences' step in standard errors: well above float32's rounding, and linear."""
_LARGEST_PROBE = 0.02
"""On the fitted scale, for a parameter that the data leave open."""
_NEVER = 1e-20
"""The probability of a switch that is forbidden, and has no way round through a third state."""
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
    exposure: Floats
    """(3,): the estimate and its interval, in frames."""


class Part(NamedTuple):
    """One set of steps, and the model that was fitted to it."""

    fitted: Fit
    tracks: Ints
    """(runs,): each run's track."""
    probe: Batches | None = None
    """Fewer steps, on which to measure the curvature."""
    shifts: Quantities | None = None
    """See `errors_of_the_recording`."""


class _Response(NamedTuple):
    """To the entries of the vector that was fitted."""

    expected: Floats
    observed: Floats
    """(entries, entries) each: the curvature, by the runs' gradients and by finite differences."""
    slopes: Floats
    """(entries, quantities)"""


class _Profile(NamedTuple):
    exposure: Floats
    """(3,): the estimate and its interval, in frames."""
    shifts: Quantities
    """With a last axis of (down, up)."""


def uncertainty(fitted: Fit, tracks: Ints, progress: Progress) -> Uncertainty:
    return uncertainties([Part(fitted, tracks)], progress)[0]


def uncertainties(
    parts: Sequence[Part], progress: Progress, jacobians: Sequence[Floats] = ()
) -> list[Uncertainty]:
    """For each part, in its own frames. The shares of the states are those of all parts together.

    Several parts were fitted through one vector, and `jacobians` are those of their own by it.
    """
    jacobians = jacobians or [np.eye(len(parts[0].fitted.model.vector))]
    # The likelihood is too far from a parabola in the exposure, which is therefore profiled.
    is_exposure = [
        j[p.fitted.model.entries_of(EXPOSURE)].any(axis=0)
        for p, j in zip(parts, jacobians, strict=True)
    ]
    jacobians = [jacobian[:, ~np.any(is_exposure, axis=0)] for jacobian in jacobians]
    parts = [part._replace(fitted=_by_run(part.fitted)) for part in parts]
    responses = [_response(*pair, progress) for pair in zip(parts, jacobians, strict=True)]
    covariance = _covariance(responses)
    gradients = (part.fitted.evaluation.gradients for part in parts)
    centred = [(g - g.mean(axis=0)) @ j for g, j in zip(gradients, jacobians, strict=True)]
    moves, unit = np.concatenate(centred) @ covariance, _units(parts)
    counts = [_counts(part.fitted.model, part.fitted.evaluation) for part in parts]
    found = []
    for part, response in zip(parts, responses, strict=True):
        estimates = _quantities(part.fitted.model, part.fitted.evaluation)
        place, slopes = _places(estimates), response.slopes.copy()
        direct = np.zeros((len(moves), slopes.shape[1]))
        for share in (OCCUPANCY, SEEN):
            pooled = np.concatenate([own[share] for own in counts])
            weights = [own[share].sum() / pooled.sum() for own in counts]
            estimates[share] = pooled.sum(axis=0) / pooled.sum()
            slopes[:, place[share]] = np.average(
                [one.slopes[:, place[share]] for one in responses], axis=0, weights=weights
            )
            # A run moves a share with its own steps too, and not only through the parameters.
            expected_counts = estimates[share] * pooled.sum(axis=1, keepdims=True)
            direct[:, place[share]] = (pooled - expected_counts) / pooled.sum()
        scatter = _sum_of_squares(moves @ slopes + direct, unit)
        expected = slopes.T @ covariance @ slopes
        profile = _exposure_profile(part, progress, refits=len(parts) == 1)
        found.append(
            _with_intervals(part, estimates, scatter, expected, int(unit.max()) + 1, profile)
        )
    return found


def _exposure_profile(part: Part, progress: Progress, *, refits: bool) -> _Profile:
    """The exposures that the tracks allow, and how far each quantity moves over them.

    The curvature gives a first guess at the two ends. The other parameters are fitted again there,
    and an end is drawn in if the likelihood has fallen by more than it should.
    """
    fit, exposure = part.fitted, part.fitted.model.exposure
    if EXPOSURE not in fit.model.places:
        return _Profile(np.full(3, exposure), {})
    covariance = np.linalg.inv(fit.information())[place := fit.model.places[EXPOSURE].start]
    reach = covariance @ fit.gradient + np.array([-1, 1]) * np.sqrt(2 * _FALL * covariance[place])
    ends = np.clip(
        exposure + np.array([min(reach[0], 0), max(reach[1], 0)]), *fit.model.camera.exposure_bounds
    )
    if not refits:
        return _Profile(np.r_[exposure, ends], {})

    def refitted(lit: float) -> Fit:
        start = fit.model.with_values({EXPOSURE: lit}).holding(EXPOSURE)
        return optimise(start, batches, tolerance=0.05, rounds=15, progress=progress)

    batches = part.probe or fit.batches
    here, share = refitted(exposure), batches.counts.sum() / fit.batches.counts.sum()
    values, moves = _quantities(here.model, here.evaluation), []
    for side, there in enumerate(map(refitted, ends.tolist())):
        kept = np.sqrt(_FALL / max((here.objective - there.objective) / share, _FALL))
        ends[side] = exposure + kept * (ends[side] - exposure)
        moved = _quantities(there.model, there.evaluation)
        moves.append({name: kept * (moved[name] - value) for name, value in values.items()})
    both = {name: np.array([one[name] for one in moves]) for name in values}
    shifts = {
        n: np.stack([m.min(axis=0).clip(max=0), m.max(axis=0).clip(0)], -1) for n, m in both.items()
    }
    return _Profile(np.r_[exposure, ends], shifts)


def _by_run(fit: Fit) -> Fit:
    if len(fit.evaluation.gradients) == fit.runs:
        return fit
    return replace(fit, evaluation=evaluate(fit.model, fit.batches, by_run=True))


def errors_of_the_recording(model: StateModel, recorded: Steps) -> Quantities:
    """How far the error of the drift, and the links that our own tracker doubted, can move α and K.

    The last axis is (down, up).
    """
    # An error v in the drift's velocity adds (v·t)²/2 to g(t), which steepens a slow state's MSD.
    lags, marks = np.array([[1], [_TYPICAL_LAG]]), recorded.all_marks
    added = marks["drift_error"].mean(dtype=np.float64) * lags**2 / 2
    near, far = np.log1p(added / np.maximum(model.half_msd(*lags.ravel()), NOISE_FLOOR))
    without = link_of(model.alpha - (far - near) / np.log(_TYPICAL_LAG)) - link_of(model.alpha)
    doubt = marks["link_doubt"].sum(dtype=np.float64) / (recorded.span > 0).sum()
    return {
        ALPHA: np.outer(without * (model.fits(ALPHA) & ~model.is_held(ALPHA)), [1, 0]),
        LOG_K: np.outer(_LOG_K_PER_DOUBT * doubt * ~model.is_held(LOG_K), [0, 1]),
    }


def systematic_error(model: StateModel) -> float:
    """The relative standard error of its rates, and of the odds of each state."""
    return _OF_DIM_SPOTS if model.camera.levels > 1 else SYSTEMATIC


def _systematic_errors(model: StateModel, estimates: Quantities) -> Quantities:
    """`SYSTEMATIC` on the scale of each quantity. What the user holds has none.

    Levels only approximate an uneven noise, so there it applies to the noise's part of a step too.
    That part is then missing from K, while the later MSD stays as it is.
    """
    K, alpha = np.exp(model[LOG_K]), ALPHA.natural(model[ALPHA])
    misplaced = np.log1p(SYSTEMATIC * estimates[NOISE][0] * model.camera.is_uneven / K)
    of_alpha = misplaced / np.log(_TYPICAL_LAG) / (alpha * (1 - alpha / 2))
    errors: Quantities = {
        LOG_K: np.hypot(SYSTEMATIC, misplaced) * ~model.is_held(LOG_K),
        ALPHA: of_alpha * (model.fits(ALPHA) & ~model.is_held(ALPHA)),
    }
    is_fitted = ~np.any([model.is_held(p) for p in LAW_PARAMETERS if p is not ALPHA], axis=0)
    errors |= dict.fromkeys(EXTENTS, SYSTEMATIC * is_fitted)
    of_kinetics = np.array(systematic_error(model))
    errors |= dict.fromkeys((SWITCHING, RATES, DWELL), of_kinetics)
    return errors | {n: of_kinetics * estimates[n] * (1 - estimates[n]) for n in (OCCUPANCY, SEEN)}


def _units(parts: Sequence[Part]) -> Ints:
    """(runs of all parts,): the independent unit of each, numbered from 0."""
    own = [part.tracks * len(parts) + place for place, part in enumerate(parts)]
    unit = np.unique(np.concatenate(own), return_inverse=True)[1]
    return unit if unit.max() + 1 >= FEWEST_TRACKS else np.arange(len(unit))


def _with_intervals(
    part: Part,
    estimates: Quantities,
    scatter: Floats,
    expected: Floats,
    units: int,
    profile: _Profile,
) -> Uncertainty:
    """`scatter` is each quantity's variance between units, and `expected` their covariance."""
    model, evaluation, place = part.fitted.model, part.fitted.evaluation, _places(estimates)
    # Few tracks can agree by chance, so never go below what the model itself expects.
    flat_variance = np.maximum(scatter, np.diag(expected))
    variances = {name: flat_variance[places] for name, places in place.items()}
    for name, error in _systematic_errors(model, estimates).items():
        variances[name] += error**2

    intervals: Quantities = {}
    counted = max(units, FEWEST_TRACKS)
    for name, estimate in estimates.items():
        if name in (OCCUPANCY, SEEN):
            visits = evaluation.switches.sum() + units if units < FEWEST_TRACKS else np.inf
            intervals[name] = _of_shares(estimate, variances[name], visits, counted)
        else:
            intervals[name] = bounds(estimate, np.sqrt(variances[name]), counted)
        centre = intervals[name][..., :1]
        widths = np.hypot(intervals[name][..., 1:] - centre, profile.shifts.get(name, 0))
        intervals[name][..., 1:] = centre + widths * [-1, 1] + (part.shifts or {}).get(name, 0)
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
        exposure=profile.exposure,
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
    transitions[model.transitions < _NEVER] = 0
    is_left = np.asarray(model.allowed.any(axis=1))
    for state in np.flatnonzero(~is_left).tolist():
        transitions[state, state] = 1
    rates = np.exp(intervals[RATES]) * model.allowed[..., None]
    extents = {name: np.full((model.k, 3), np.nan) for name in EXTENTS}
    for state, own in enumerate(_extents(model, np.ones(model.k))):
        for name in own.keys() - (set() if is_left[state] else {"run_length"}):
            extents[name][state] = np.exp(intervals[name][state]) * model.scale
    return Kinetics(
        alpha=ALPHA.natural(intervals[ALPHA]) * moving,
        K=np.exp(intervals[LOG_K]) * moving * model.scale**2,
        occupancy=np.ones((1, 3)) if alone else intervals[OCCUPANCY].clip(0, 1),
        occupancy_seen=np.ones((1, 3)) if alone else intervals[SEEN],
        dwell=np.where(is_left[:, None], np.exp(intervals[DWELL]), np.nan),
        rates=rates,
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
    chain = with_true_rates(model)
    quantities |= {RATES: chain[RATES], DWELL: np.log(chain.dwell)}
    quantities[SWITCHING] = scipy.special.logit(chain.transitions.clip(1e-12, 1 - 1e-12))
    extents = _extents(model, 1 / chain.dwell)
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


def _response(part: Part, jacobian: Floats, progress: Progress) -> _Response:
    """By finite differences of the gradient on the probe, scaled up to the size of the part."""
    fitted, probe, model = part.fitted, part.probe or part.fitted.batches, part.fitted.model
    base = evaluate(model, probe)
    before = _flat(_quantities(model, base))
    enlargement = fitted.batches.counts.sum() / probe.counts.sum()
    outer = fitted.information()
    sizes = np.minimum(_PROBE / np.sqrt(np.diag(outer)), _LARGEST_PROBE)
    observed, slopes = np.diag(prior(model).precision), np.zeros((len(sizes), len(before)))
    for entry, size in enumerate(sizes):
        progress("Measuring the uncertainty", entry / len(sizes))
        moved = model.with_vector(model.vector + size * (np.arange(len(sizes)) == entry))
        there = evaluate(moved, probe)
        observed[entry] += (base.gradients - there.gradients).sum(axis=0) / size * enlargement
        slopes[entry] = (_flat(_quantities(moved, there)) - before) / size
    outer, observed = (jacobian.T @ curvature @ jacobian for curvature in (outer, observed))
    return _Response(outer, observed, jacobian.T @ slopes)


def _covariance(responses: Sequence[_Response]) -> Floats:
    """(entries, entries): the inverse of the observed information."""
    expected, observed = np.sum([(one.expected, one.observed) for one in responses], axis=0)
    if not len(expected):
        return np.asarray(observed)
    # In the coordinates in which the expected curvature is 1, floor the observed one.
    whiten = np.linalg.inv(np.linalg.cholesky(expected))
    values, vectors = np.linalg.eigh(whiten @ (observed + observed.T) @ whiten.T / 2)
    back = whiten.T @ vectors
    return np.asarray((back / np.maximum(values, _LEAST_CURVATURE)) @ back.T)
