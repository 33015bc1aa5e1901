"""Fit one file, or one stretch of a movie, under states that were found on more data."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.corrections import Correction, Request
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.steps import Steps
from napari_biadd.inference import findings
from napari_biadd.inference.final import TOLERANCE, RefinedFit
from napari_biadd.inference.fit import Fit, optimise
from napari_biadd.inference.selection import corrections
from napari_biadd.inference.selection.criterion import DECISIVE, Fitter
from napari_biadd.inference.selection.moves import LONGEST_RUN, MEMORY
from napari_biadd.inference.selection.search import SEARCH_STEPS
from napari_biadd.inference.uncertainty import uncertainty
from napari_biadd.model.batches import Batches, whole_tracks
from napari_biadd.model.design import BY_FILE, MOTION_BY_FILE, WHOLE
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.occupancy import leaving_variance, with_true_rates
from napari_biadd.model.parameters import (
    FOCAL_DEPTH,
    INITIAL,
    RATES,
)
from napari_biadd.model.quadrature import DIRECTIONS
from napari_biadd.model.states import StateModel

_ROUGH_TOLERANCE = 0.05
"""In log likelihood: a third of a standard error."""
_FEWEST_OF_A_STATE = 50
"""Steps. With fewer, a file says nothing of its own about that state's motion."""


class OwnFit(NamedTuple):
    model: StateModel
    kinetics: Kinetics


def refit(
    start: StateModel,
    batches: Batches,
    tracks: Ints,
    progress: Progress,
    tolerance: float = _ROUGH_TOLERANCE,
) -> tuple[Fit, Kinetics]:
    """One group's own parameters, by the model's design. `tracks` are those of the runs."""
    fitted = optimise(start, batches, tolerance=tolerance, progress=progress)
    return fitted, uncertainty(fitted, tracks, progress).kinetics


def refit_switching(
    fit: RefinedFit, steps: Steps, budget: int, seed: int, progress: Progress
) -> OwnFit:
    """The occupancy, rates and losses of these tracks, with the states and noise as they are."""
    steps, scale = steps.for_fitting(), fit.model.scale
    sample, tracks = steps.sample(budget, LONGEST_RUN, seed)
    start = corrections.adapted(fit.model.under(BY_FILE), steps)
    fitted, own = refit(start, whole_tracks(sample.scaled(1 / scale)), tracks, progress, TOLERANCE)
    shared = fit.kinetics
    runs = {name: values for name, values in own.extents.items() if name == "run_length"}
    own = replace(own, alpha=shared.alpha, K=shared.K, noise=shared.noise)
    return OwnFit(fitted.model, replace(own, extents=shared.extents | runs))


def refit_motion(
    fit: RefinedFit, own: StateModel, steps: Steps, seed: int, progress: Progress
) -> OwnFit:
    """These tracks' own α, K, radius and speed. `own` is from `refit_switching`."""
    sample, tracks = steps.for_fitting().sample(SEARCH_STEPS, LONGEST_RUN, seed)
    batches = whole_tracks(sample.scaled(1 / own.scale))
    fitted, found = refit(own.under(MOTION_BY_FILE), batches, tracks, progress)
    is_seen = fitted.steps_by_state >= _FEWEST_OF_A_STATE
    known = np.where(is_seen & ~fit.immobile, 1, np.nan)[:, None]
    has_alpha = np.where(own.fits(ALPHA) & ~own.is_held(ALPHA), 1, np.nan)[:, None]
    extents = {name: values * known for name, values in found.extents.items()}
    found = replace(found, alpha=found.alpha * known * has_alpha, K=found.K * known)
    return OwnFit(fitted.model.under(WHOLE), replace(found, extents=extents))


class Leaving(NamedTuple):
    """(k,) each: ln of the rate per frame at which each state is left, and its variance."""

    log_rate: Floats
    variance: Floats


def leaving_at(
    model: StateModel, steps: Steps, interval: int, progress: Progress
) -> Leaving | None:
    """Fitted to every so many frames, in all their phases, under the same states."""
    steps = Steps.join([steps.every(interval, phase) for phase in range(interval)])
    if not len(steps):
        return None
    start = model.under(BY_FILE).with_camera(interval=interval)
    if interval > 1:
        # A switch between two frames now lies within a step. The tracker's radius leaves no rim in
        # a sum of steps, but still loses some.
        start = start.with_camera(mixed_steps=True)
        start = start.with_losses(truncated=False, defocus=True, fixed_depth=False)
        start = start.with_values(
            {FOCAL_DEPTH: np.minimum(model[FOCAL_DEPTH], np.log(model.losses.radius + 1) + 1)}
        )
    start = corrections.adapted(start, steps)
    fitted = Fitter(whole_tracks(steps.scaled(1 / model.scale), MEMORY), progress)(start)
    found, place = fitted.model, fitted.model.places[RATES]
    covariance = np.linalg.inv(fitted.information())[place, place]
    rates = with_true_rates(found).rates + 1e-300
    variance = leaving_variance(rates, found.free[RATES], covariance)
    return Leaving(np.log(rates.sum(axis=1)), variance)


def for_other_tracks(
    fit: RefinedFit, recorded: Steps, request: Request, seed: int, progress: Progress
) -> RefinedFit:
    """A saved fit, with the losses and the tracker of these tracks in place of its own."""
    steps, scale = recorded.for_fitting(), fit.model.scale
    sample, _ = steps.sample(SEARCH_STEPS, LONGEST_RUN, seed)
    fitter, start = Fitter(whole_tracks(sample.scaled(1 / scale)), progress), fit.model
    if not steps.all_marks["outlined"][steps.span > 0].all():
        nodes = start.nodes.copy()
        nodes[start.has_two_axes, DIRECTIONS] = [w.directions for w in start.laws if w.has_two_axes]
        start = replace(start, nodes=nodes)
    start, _ = corrections.with_suspected_losses(start.under(BY_FILE), steps, request)
    options = [one for one in corrections.OF_THE_TRACKER if one.is_in(start)]
    found, _ = corrections.contested(fitter(start), options, request.wanted, fitter)
    # These molecules may switch within frames, even if the saved model's did not.
    mixed = fitter.challenger(found.model.with_camera(mixed_steps=True), found)
    found = mixed if mixed.bic < found.bic - DECISIVE else found
    switching = {parameter: fit.model[parameter] for parameter in (RATES, INITIAL)}
    model = corrections.without_idle_ends(found.model).under(WHOLE).with_values(switching)
    own = {c.name: c for c in (*fit.corrections, *findings.of_the_tracker(found, recorded))}
    if not model.camera.is_uneven:
        own["noise"] = Correction("noise")
    return replace(fit, model=model, corrections=tuple(own.values()), is_refuted=False)
