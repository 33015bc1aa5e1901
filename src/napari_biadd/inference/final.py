"""From the chosen k to the finished model: the last climb, its intervals and its warnings."""

from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Mask, Progress
from napari_biadd.data.corrections import Correction, Request
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.kinds import Constraints
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.steps import Steps
from napari_biadd.inference import cautions, findings
from napari_biadd.inference.decoding.estimates import StateGrid
from napari_biadd.inference.decoding.path import decode
from napari_biadd.inference.decoding.posterior import Posterior, infer
from napari_biadd.inference.fit import Fit, assess, optimise
from napari_biadd.inference.selection.criterion import FLOOR, in_order, slowest_first
from napari_biadd.inference.selection.kinds import gains_of
from napari_biadd.inference.selection.moves import LONGEST_RUN
from napari_biadd.inference.selection.rivals import covering
from napari_biadd.inference.selection.search import SEARCH_STEPS, Selection
from napari_biadd.inference.selection.spreads import with_fine_nodes
from napari_biadd.inference.uncertainty import (
    Part,
    Uncertainty,
    errors_of_the_recording,
    systematic_error,
    uncertainties,
)
from napari_biadd.model.batches import MEMORY, Batches, whole_tracks
from napari_biadd.model.laws.power_law import ALPHA, alpha_of
from napari_biadd.model.occupancy import recorded_noise
from napari_biadd.model.parameters import EXPOSURE, NOISE, NOISE_FLOOR, SPREADS
from napari_biadd.model.states import StateModel
from napari_biadd.paper.candidates import cut

# These budgets keep a fit to seconds on a laptop. Work is counted in steps times components.
FIT_STEPS = 400_000
"""On which the chosen model is fitted. Beyond this, the errors of the model outweigh chance."""
_FEWEST_FIT_STEPS = 100_000
"""For broad states, whose many nodes make each step dear."""
_FIT_WORK = 4_000_000
_CURVATURE_WORK = 1_500_000
"""Less, since the curvature takes one evaluation for each parameter."""
_SHARING_A_PREDICTOR = 16 * MEMORY
"""Steps: those in the memory of the sixteen tracks that a kernel follows at once."""
TOLERANCE = 0.01
"""In log likelihood: a seventh of a standard error."""


@dataclass(frozen=True, eq=False)
class RefinedFit:
    model: StateModel
    kinetics: Kinetics
    mean_variance: Floats
    """See `Uncertainty`, as for `mean_correlation`."""
    mean_correlation: Floats
    pooled: Mask
    """For each state, whether a molecule keeps its α and K from visit to visit."""
    alpha_shift: Floats
    """(k, 2): how far down and up the assumptions could move logit(α/2)."""
    corrections: tuple[Correction, ...]
    kind_gains: Floats
    """(k, kinds): see `gains_of`."""
    constraints: Constraints
    """What the user laid down. Its values are for the record: the model holds those in use."""
    is_refuted: bool = False
    """Whether the data speak clearly against that."""
    floor: float = FLOOR
    """Under which its k was chosen."""
    systematic: float = 0.0
    """See `systematic_error`. It is 0 for a fit whose intervals were drawn without one."""
    stored_motion: tuple[str, ...] = ()
    """The states' classes, if it was saved under other rules for them."""
    read_plainly: bool = False
    """Whether it was saved when σ, and the class of a segment, went by the estimate alone."""

    @property
    def immobile(self) -> Mask:
        """The states that are reported with α = K = 0. Format 2 had more of them than its model."""
        return np.asarray(self.kinetics.K[:, 0] == 0)

    def rescaled(self, factor: float) -> "RefinedFit":
        """The same fit, for lengths that are `factor` times as large in number."""
        model = replace(self.model, scale=self.model.scale * factor)
        corrections = tuple(correction.rescaled(factor) for correction in self.corrections)
        return replace(
            self, model=model, kinetics=self.kinetics.rescaled(factor), corrections=corrections
        )

    def estimate(
        self, steps: Steps, starts: Ints, counts: Ints, state: Ints, progress: Progress
    ) -> Floats:
        """(segments, 3, 3): α, K and the radius with their intervals. NaN where unknown."""
        found, model, kinetics = np.full((len(starts), 3, 3), np.nan), self.model, self.kinetics
        for index, law in enumerate(model.laws):
            own = (state == index) & (counts > 0)
            values = kinetics.alpha, kinetics.K, kinetics.extent("radius")
            found[own] = [figure[index] for figure in values]
            if self.immobile[index] or not law.form:
                continue
            grid, (parameter, _) = StateGrid(model, index, self.mean_variance[index]), law.form
            form, found[own, 1] = grid.estimate(
                steps, starts[own], counts[own], self.pooled[index], progress
            ).swapaxes(0, 1)
            if parameter is not ALPHA:
                sizes = law.log_extents({**model.of_state(index), parameter: form}, np.ones(()))
                found[own, 2] = np.exp(sizes["radius"]) * model.scale
            elif not model.is_held(ALPHA)[index]:
                found[own, 0] = alpha_of(form + np.r_[0, self.alpha_shift[index]])
        return found


class Finished(NamedTuple):
    fit: RefinedFit
    remarks: Remarks
    selection: Selection


class Budgeted(NamedTuple):
    """The steps on which a final fit is made."""

    sample: Steps
    tracks: Ints
    batches: Batches
    probe: Batches | None
    """See `Part`, as for `tracks`."""


def budgeted(model: StateModel, steps: Steps, seed: int, share: float = 1.0) -> Budgeted:
    """`share` is the part of the budgets that these steps may use."""
    components = int((1 + model.has_two_axes)[model.components.state].sum())
    budget = int(share * np.clip(_FIT_WORK // components, _FEWEST_FIT_STEPS, FIT_STEPS))
    sample, tracks = steps.sample(max(budget, SEARCH_STEPS // 3), LONGEST_RUN, seed)
    budget = int(share * _CURVATURE_WORK / components / _effort_per_step(steps, model))
    few, _ = sample.sample(max(budget, SEARCH_STEPS // 3), LONGEST_RUN, seed)
    probe = whole_tracks(few.scaled(1 / model.scale)) if len(few) < len(sample) else None
    return Budgeted(sample, tracks, whole_tracks(sample.scaled(1 / model.scale)), probe)


def finish(
    selection: Selection,
    constraints: Constraints,
    recorded: Steps,
    request: Request,
    seed: int,
    progress: Progress,
) -> Finished:
    """Refit the search's model on more of the data, with the full memory and finer nodes."""
    found, steps = selection.fit, recorded.for_fitting()
    work = _effort_per_step(steps, found.model) * min(len(steps), _FEWEST_FIT_STEPS)
    model = with_fine_nodes(selection.start, found, work)
    sample, tracks, batches, probe = budgeted(model, steps, seed)
    fitted = _with_plainest_exposure(_climb(model, batches, progress), progress)
    fitted = fitted if constraints else in_order(fitted)  # States that are alike can change places.
    part = Part(fitted, tracks, probe, errors_of_the_recording(fitted.model, recorded))
    errors = uncertainties([part], progress)[0]
    return described(
        part, errors, selection, constraints, recorded, sample, request, seed, progress
    )


def described(
    part: Part,
    errors: Uncertainty,
    selection: Selection,
    constraints: Constraints,
    recorded: Steps,
    sample: Steps,
    request: Request,
    seed: int,
    progress: Progress,
) -> Finished:
    """With its corrections and its warnings. `sample` is the part of `recorded` that was fitted."""
    fitted, model = part.fitted, part.fitted.model
    few, _ = sample.sample(SEARCH_STEPS, LONGEST_RUN, seed)
    posterior = infer(few, model, progress)
    fit = RefinedFit(
        model=model,
        kinetics=covering(errors.kinetics, model, selection.fit, selection.rivals),
        mean_variance=errors.mean_variance,
        mean_correlation=errors.mean_correlation,
        pooled=_pooled(model, errors.mean_variance, few, posterior),
        alpha_shift=(part.shifts or {})[ALPHA],
        corrections=(
            *findings.of_the_tracker(fitted, recorded),
            *findings.of_the_spots(fitted, sample, errors, request),
        ),
        kind_gains=gains_of(selection.decisions, model.k),
        constraints=constraints,
        is_refuted=selection.is_refuted,
        systematic=systematic_error(model),
    )
    remarks = (
        cautions.of_the_kinds(fitted, fit.kind_gains, constraints, selection.constraint_cost)
        + cautions.of_the_fit(
            fitted, errors, posterior, recorded.lengths, request.exposure is not None
        )
        + cautions.of_the_recording(fit.corrections)
    )
    return Finished(fit, remarks + Remarks(decisions=selection.decisions), selection)


def _climb(model: StateModel, batches: Batches, progress: Progress) -> Fit:
    """A noise that the user gave is that of the recorded spots, and not the mean of the levels."""
    fitted = optimise(model, batches, tolerance=TOLERANCE, progress=progress)
    for _ in range(2 if model.camera.fixed_noise and model.camera.levels > 1 else 0):
        noise = fitted.model[NOISE].copy()
        noise[0] *= model.noise / (recorded_noise(fitted.model, fitted.evaluation)[0] + NOISE_FLOOR)
        start = fitted.model.with_values({NOISE: noise})
        fitted = optimise(start, batches, tolerance=TOLERANCE, progress=progress)
    return fitted


def _with_plainest_exposure(fitted: Fit, progress: Progress) -> Fit:
    """Of the exposures that the tracks allow, the one at which the fastest state is Brownian.

    Where visits are brief, more blur with a lower α fits as well as less blur with a higher one,
    and D follows the choice. The interval still takes in every exposure.
    """
    model = fitted.model
    fastest = (np.arange(model.k) == slowest_first(model)[-1]) & model.free.get(ALPHA, False)
    if not (EXPOSURE in model.places and fastest.any()):
        return fitted
    climb = partial(optimise, batches=fitted.batches, tolerance=TOLERANCE, progress=progress)
    start = model.with_values({ALPHA: model[ALPHA] * ~fastest}).holding(ALPHA, fastest)
    brownian = climb(start, to_beat=fitted.bic)
    if brownian.bic > fitted.bic:
        return fitted
    held = climb(replace(brownian.model, held=model.held).holding(EXPOSURE))
    return replace(
        assess(replace(held.model, held=model.held), fitted.batches), converged=held.converged
    )


def _effort_per_step(steps: Steps, model: StateModel) -> float:
    """A step costs four times as much where its predictor changes, and twice as much in 3D."""
    near_gap = 1 - (1 - (steps.span > 1).mean()) ** _SHARING_A_PREDICTOR
    return float((1 + 3 * max(near_gap, model.camera.spot_noise)) * (steps.dimensions - 1))


def _pooled(model: StateModel, mean_variance: Floats, steps: Steps, posterior: Posterior) -> Mask:
    """See `RefinedFit`."""
    pooled = (model.nodes[:, : len(SPREADS)].max(axis=1) > 1) & (model.k > 1)
    pooled &= [law.form is not None for law in model.laws]
    if pooled.any():
        path = decode(steps, posterior, allowed=np.ones(len(steps), bool), min_steps=2)
        edges = cut(steps, np.flatnonzero(np.diff(path)) + 1)
        starts, counts = edges[:-1], steps.step_counts(edges[:-1], edges[1:])
        for state in np.flatnonzero(pooled).tolist():
            own, grid = path[starts] == state, StateGrid(model, state, mean_variance[state])
            pooled[state] = grid.molecules_keep_values(steps, starts[own], counts[own])
    return np.asarray(pooled)
