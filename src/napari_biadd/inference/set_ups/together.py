"""From the states that one camera showed to a fit of all cameras."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Mask, Progress
from napari_biadd.data.decisions import Remarks, decision
from napari_biadd.data.kinds import Kind
from napari_biadd.inference import cautions, findings
from napari_biadd.inference.final import TOLERANCE, Finished, RefinedFit, budgeted, described
from napari_biadd.inference.fit import optimise
from napari_biadd.inference.selection.criterion import DECISIVE, price
from napari_biadd.inference.selection.kinds import with_immobile
from napari_biadd.inference.selection.search import Selection
from napari_biadd.inference.set_ups.cameras import Footage, OwnCamera, own_camera
from napari_biadd.inference.set_ups.joint import Joint, fit_jointly
from napari_biadd.inference.set_ups.retiming import OF_THE_MOLECULES, retimed
from napari_biadd.inference.starts import with_bound_motion, with_kind
from napari_biadd.inference.uncertainty import (
    Part,
    errors_of_the_recording,
    uncertainties,
    uncertainty,
)


class CameraFit(NamedTuple):
    fit: RefinedFit
    """In the camera's own frames."""
    remarks: Remarks
    missed: Mask
    """See `OwnCamera`."""
    is_set_aside: bool = False
    """Whether its tracks had no part in the states' figures, for that reason."""
    differs: bool = False
    """See `OwnCamera`."""


class _Member(NamedTuple):
    footage: Footage
    camera: OwnCamera


def fit_together(
    first: Finished, base: int, footages: Sequence[Footage], seed: int, progress: Progress
) -> list[CameraFit]:
    """`first` was fitted to `footages[base]` alone. The first footage has the shortest interval.

    The remarks of the base are those on the states. The others' concern their cameras alone.
    """
    # What a short frame can't tell from noise, a longer one may.
    unsure = first.fit.model.immobile & ~_set_by_hand(first.fit)
    known = with_bound_motion(first.fit.model, unsure, np.log(first.fit.model.noise / 10))
    members = []
    for place, footage in enumerate(footages):
        if place == base:
            camera = OwnCamera(known, (), np.zeros(known.k, bool))
        else:
            camera = own_camera(known, footage.pace / footages[base].pace, footage, seed, progress)
        members.append(_Member(footage, camera))
    counted = [
        place
        for place, (footage, camera) in enumerate(members)
        if footage.counts_anyway or not camera.missed.any()
    ]
    fits = {base: CameraFit(first.fit, first.remarks, members[base].camera.missed)}
    if len(counted) > 1:
        sharing = [members[place] for place in counted]
        together = _jointly(first, counted.index(base), sharing, unsure, seed, progress)
        fits = dict(zip(counted, together, strict=True))
    return [
        fits.get(place) or _alone(fits[base].fit, member, bool(unsure.any()), seed, progress)
        for place, member in enumerate(members)
    ]


def under_another_camera(
    saved: RefinedFit, pace: float, footage: Footage, seed: int, progress: Progress
) -> CameraFit:
    """A saved fit, for tracks whose frames are `pace` times as long. The states stay as saved."""
    camera = own_camera(saved.model, pace, footage, seed, progress, keep_motion=True)
    own = _alone(saved, _Member(footage, camera), False, seed, progress)
    kinetics = replace(saved.kinetics.retimed(pace), noise=own.fit.kinetics.noise)
    model = own.fit.model if camera.missed.any() else replace(own.fit.model, held=saved.model.held)
    return own._replace(
        fit=replace(saved, model=model, kinetics=kinetics, corrections=own.fit.corrections)
    )


def _set_by_hand(fit: RefinedFit) -> Mask:
    return np.array([bool(fit.constraints.kind_of(state)) for state in range(fit.model.k)])


def _jointly(
    first: Finished,
    base: int,
    members: Sequence[_Member],
    unsure: Mask,
    seed: int,
    progress: Progress,
) -> list[CameraFit]:
    paces, known = [one.footage.pace for one in members], members[base].camera.model
    models = [one.camera.model for one in members]
    shared = retimed(known, 1 / paces[base])
    models[0] = models[0].with_values({p: shared[p] for p in OF_THE_MOLECULES})
    steps = [one.footage.recorded.for_fitting() for one in members]
    budgets = [
        budgeted(model, own, seed, share=len(own) / sum(map(len, steps)))
        for model, own in zip(models, steps, strict=True)
    ]
    joint, converged = fit_jointly(models, paces, [b.batches for b in budgets], TOLERANCE, progress)
    found = first.selection
    if unsure.any():
        joint, found = _moving_or_immobile(joint, found, base, int(unsure.argmax()), progress)

    parts = []
    for point, own, (footage, _) in zip(joint.points, budgets, members, strict=True):
        shifts = errors_of_the_recording(point.model, footage.recorded)
        parts.append(Part(replace(point, converged=converged), own.tracks, own.probe, shifts))
    fits, errors = [], uncertainties(parts, progress, joint.jacobians)
    for place, (footage, camera) in enumerate(members):
        done = described(
            parts[place],
            errors[place],
            found if place == base else found._replace(rivals=()),
            first.fit.constraints,
            footage.recorded,
            budgets[place].sample,
            footage.request,
            seed,
            progress,
        )
        of_the_camera = cautions.of_the_recording(done.fit.corrections)
        of_the_camera += Remarks(decisions=camera.decisions)
        fits.append(
            CameraFit(
                done.fit,
                done.remarks if place == base else of_the_camera,
                camera.missed,
                differs=camera.differs,
            )
        )
    return fits


def _moving_or_immobile(
    moving: Joint, found: Selection, base: int, state: int, progress: Progress
) -> tuple[Joint, Selection]:
    """By the rule of `with_immobile`, on all the steps. It replaces the base's own choice."""
    points = moving.points
    models = [with_kind(point.model, state, Kind.IMMOBILE) for point in points]
    still, _ = fit_jointly(models, moving.paces, [p.batches for p in points], TOLERANCE, progress)
    gain = still.bic - moving.bic
    floor = sum(price(p.model, p.steps_by_state) for p in points)
    floor -= sum(price(p.model, p.steps_by_state) for p in still.points)
    chosen = moving if gain > floor else still
    word = Kind(chosen.points[0].model.kinds[state]).word
    decisions = (one for one in found.decisions if one.rule != "immobile")
    why = decision("immobile", word, state, gain_by_motion=gain - floor)
    rivals = (moving.points[base],) * (chosen is still and gain > -DECISIVE)
    return chosen, found._replace(
        fit=chosen.points[base], decisions=(*decisions, why), rivals=rivals
    )


def _alone(
    fit: RefinedFit, member: _Member, may_be_immobile: bool, seed: int, progress: Progress
) -> CameraFit:
    """A camera's own fit of the states that it sees, under their numbers in `fit`."""
    (footage, camera), model, decisions = member, member.camera.model, member.camera.decisions
    if may_be_immobile:
        fitter = footage.fitter(model.scale, seed, progress)
        found, why = with_immobile(fitter(model), fitter)
        model, decisions = found.model, (*decisions, *why)
    own = budgeted(model, footage.recorded.for_fitting(), seed, share=0)
    fitted = optimise(model, own.batches, tolerance=TOLERANCE, progress=progress)
    errors = uncertainty(fitted, own.tracks, progress)
    corrections = (
        *findings.of_the_tracker(fitted, footage.recorded),
        *findings.of_the_spots(fitted, own.sample, errors, footage.request),
    )
    fit = replace(
        fit,
        model=fitted.model,
        kinetics=errors.kinetics,
        mean_variance=errors.mean_variance,
        corrections=corrections,
    )
    return CameraFit(fit, Remarks(decisions=decisions), camera.missed, bool(camera.missed.any()))
