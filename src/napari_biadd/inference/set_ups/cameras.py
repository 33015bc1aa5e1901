"""Fit another camera to known states, and find which of them it can see."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Mask, Progress
from napari_biadd.data.corrections import Request
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection import corrections
from napari_biadd.inference.selection.criterion import FLOOR, Fitter
from napari_biadd.inference.selection.moves import LONGEST_RUN, MEMORY
from napari_biadd.inference.set_ups.retiming import retimed
from napari_biadd.inference.starts import with_bound_motion
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.design import MOTION, WHOLE
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.losses import beyond
from napari_biadd.model.parameter import Parameter
from napari_biadd.model.parameters import EXPOSURE, INITIAL, NOISE, PARAMETERS, RATES
from napari_biadd.model.states import NO_RATE, StateModel

PLAINLY = 2 * FLOOR
"""BIC for each step. Another day's cells can gain one floor by a state of their own."""
_STEPS = 15_000
"""On which a camera's corrections are chosen. The states are known, so fewer serve."""
_SPOT_WIDTH = 0.13
"""µm: the standard deviation of a spot at a high aperture. A smear as wide halves its peak."""
_SLOWER = 1.5
"""Times the smear, or the interval, of the fastest camera. One that is no worse isn't set aside."""
_MOSTLY_TOO_FAR = 0.5
_SCARCE = 0.2
"""Of the odds that the other camera found. No loss from focus takes as many."""
_LONG_STEP = 0.3
"""µm. With shorter steps, a camera gives a state no cause to be scarce."""


class Footage(NamedTuple):
    """What one camera recorded."""

    recorded: Steps
    pace: float
    """Its frame interval over the shortest of the study."""
    request: Request
    micrometres: float
    """In the unit of the steps. Where it isn't known, a usual pixel's."""
    counts_anyway: bool = False
    """Whether it has a part in the states' figures even if it misses some of the states."""

    def fitter(self, scale: float, seed: int, progress: Progress) -> Fitter:
        sample, _ = self.recorded.for_fitting().sample(_STEPS, LONGEST_RUN, seed)
        return Fitter(whole_tracks(sample.scaled(1 / scale), MEMORY), progress)


class OwnCamera(NamedTuple):
    model: StateModel
    decisions: tuple[Decision, ...]
    missed: Mask
    """(k,): the states whose molecules it blurs or loses."""
    differs: bool = False
    """Whether its tracks plainly want another motion for the states than the known one."""


def own_camera(
    known: StateModel,
    pace: float,
    footage: Footage,
    seed: int,
    progress: Progress,
    *,
    keep_motion: bool = False,
) -> OwnCamera:
    """`pace` is the footage's interval over that of `known`.

    Its corrections are chosen with the motion free, or they would make up for errors in `known`.
    """
    request, steps = footage.request, footage.recorded.for_fitting()
    fit = footage.fitter(known.scale, seed, progress).saying("Fitting each camera")
    start, decisions = _for_this_camera(known, pace, footage)
    too_far = _too_far(start, steps) & (pace >= 1)
    if too_far[0] and not keep_motion:  # Faster movies showed nothing as slow as these steps.
        log_K = 2 * np.log(steps.typical_step / known.scale / 2)
        start = with_bound_motion(start, np.arange(known.k) == 0, log_K)
    start = _holding(_without(start, _but_the_slowest(too_far)), MOTION, np.ones(known.k, bool))
    fitted = fit(start)
    lost = too_far | _scarce(known, fitted, footage)
    blurred, unseen = _blurred(known, fitted, footage) & (pace >= 1), _but_the_slowest(lost)
    choice = "set aside" if (lost | blurred).any() and not footage.counts_anyway else "counted"
    decisions.append(
        decision("slow movies", choice, states_lost=lost.sum(), states_blurred=blurred.sum())
    )
    start = _without(replace(fitted.model, held=known.held), unseen)
    fit = replace(fit, known={})  # Other values are held from here on.
    found = fit(_holding(start, MOTION, unseen | keep_motion))
    differs = fitted.bic - found.bic > PLAINLY * found.evaluation.steps
    if found.model.camera.levels == 1:
        found, _ = corrections.contested(found, [corrections.NOISE_LEVELS], request.wanted, fit)
    found, why = corrections.with_best_corrections(found, request.wanted, fit)
    return OwnCamera(
        corrections.without_idle_ends(found.model), (*decisions, *why), lost | blurred, differs
    )


def under_known_motion(
    known: StateModel, pace: float, footage: Footage, seed: int, progress: Progress
) -> Fit:
    """With every state, also those whose steps are mostly too long for this tracker."""
    start = _holding(_for_this_camera(known, pace, footage)[0], MOTION, np.ones(known.k, bool))
    return footage.fitter(known.scale, seed, progress).saying("Comparing the states")(start)


def _for_this_camera(
    known: StateModel, pace: float, footage: Footage
) -> tuple[StateModel, list[Decision]]:
    request = footage.request
    start = retimed(known.under(WHOLE), pace).with_camera(
        fits_exposure=request.exposure is None,
        afterglow=False,
        spot_noise=not request.is_steered,
        is_steered=request.is_steered,
        wild_points=request.wanted.decide("links", True),
    )
    lit = min(known.exposure, 1) if request.exposure is None else request.exposure
    return corrections.with_suspected_losses(
        start.with_values({EXPOSURE: lit}), footage.recorded.for_fitting(), request
    )


def _holding(model: StateModel, parameters: tuple[Parameter, ...], states: Mask) -> StateModel:
    for parameter in parameters:
        model = model.holding(parameter, states)
    return model


def _without(model: StateModel, unseen: Mask) -> StateModel:
    """These states keep their numbers, but no molecule is ever in them."""
    if not unseen.any():
        return model
    lowest = INITIAL.bounds[0] + min(model[INITIAL][~unseen].max(), 0)
    model = model.with_values(
        {
            RATES: np.where(unseen, NO_RATE, model[RATES]),
            INITIAL: np.where(unseen, lowest, model[INITIAL]),
        }
    )
    of_states = tuple(parameter for parameter in PARAMETERS if parameter.axes == ("state",))
    return _holding(model, of_states, unseen).holding(RATES, unseen | unseen[:, None])


def _too_far(model: StateModel, steps: Steps) -> Mask:
    """The states most of whose steps would be longer than any that was linked."""
    longest = np.array(corrections.longest_step(steps) / model.scale or np.inf)
    half_msd = model.half_msd(1)[0] + model[NOISE][0] + 1e-12
    return beyond(longest, half_msd, model.dimensions) > _MOSTLY_TOO_FAR


def _but_the_slowest(states: Mask) -> Mask:
    """Whatever a camera does see is put in state 0, whose motion is then fitted anew."""
    return states & (np.arange(len(states)) > 0)


def _scarce(known: StateModel, fitted: Fit, footage: Footage) -> Mask:
    """The states that these tracks nearly lack, though not through a change of the molecules."""
    model, steps = fitted.model, fitted.steps_by_state
    expected = known.initial @ np.linalg.matrix_power(known.transitions, 5)
    is_long = np.sqrt(4 * model.half_msd(1)[0]) * model.scale * footage.micrometres > _LONG_STEP
    is_scarce = steps * expected[0] < _SCARCE * expected * steps[0]
    return np.asarray(is_scarce & is_long & (footage.pace > _SLOWER))


def _blurred(known: StateModel, fitted: Fit, footage: Footage) -> Mask:
    """The states whose spots the exposure smears so far that the detector would miss many."""
    theirs, ours = (_smear(model) * footage.micrometres for model in (known, fitted.model))
    return np.asarray(ours > np.maximum(_SPOT_WIDTH, _SLOWER * theirs))


def _smear(model: StateModel) -> Floats:
    """(k,): the standard deviation of a molecule's position along one axis, within an exposure e.

    Its square is 2K·e^α/[(α + 1)(α + 2)], which is K·e/3 for Brownian motion.
    """
    alpha, lit = model.alpha, min(model.exposure, 1)
    square = 2 * np.exp(model[LOG_K]) * lit**alpha / ((alpha + 1) * (alpha + 2))
    return np.asarray(np.sqrt(square * ~model.immobile) * model.scale)
