"""The states of a study, for each of its set-ups. The first set-up has the shortest interval."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.fit_check import FitCheck, Misfit, check_fit
from napari_biadd.analysis.judgement import best_k
from napari_biadd.analysis.model import Model, conversion, pace, title_of
from napari_biadd.analysis.pipeline import Chosen, Pipeline
from napari_biadd.analysis.request import request_of
from napari_biadd.analysis.states import States
from napari_biadd.data.arrays import Progress
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.settings import MOST_STATES, Settings
from napari_biadd.data.units import Acquisition
from napari_biadd.data.words import numbered_states, some
from napari_biadd.inference.final import RefinedFit
from napari_biadd.inference.selection.search import SEARCH_STEPS
from napari_biadd.inference.set_ups.cameras import Footage
from napari_biadd.inference.set_ups.together import CameraFit, fit_together, under_another_camera

AGREEMENT_PLOT = "Agreement of the intervals"
_FEW_STEPS = SEARCH_STEPS // 4
"""With fewer at the shortest interval, a small state could be missed that other files show."""
_SLOWEST_BASE = 8.0
"""Times the shortest interval. States from slower movies say too little about the fastest."""


@dataclass(frozen=True, eq=False)
class Filmed:
    """The samples of one set-up."""

    files: tuple[str, ...]
    calibration: Acquisition
    pipeline: Pipeline

    @property
    def title(self) -> str:
        return title_of(self.files, self.calibration)

    @property
    def steps(self) -> int:
        return int((self.pipeline.steps.span > 0).sum())

    def footage(self, first: Acquisition, settings: Settings) -> Footage:
        own = self.calibration
        request = request_of(settings, own)
        return Footage(self.pipeline.moving, pace(own, first), request, own.likely_micrometres)


class _Together(NamedTuple):
    chosen: Chosen
    fits: list[CameraFit]
    checks: dict[int, FitCheck]
    """Of the other set-ups that count. The first gets its own later."""


def fitted_to_all(filmed: Sequence[Filmed], settings: Settings, progress: Progress) -> list[States]:
    """The first holds the evidence, the check and all remarks."""
    first = filmed[0]
    if len(filmed) == 1 or settings.method == "paper" or not first.steps:
        states = first.pipeline.find_states(settings, first.calibration, progress)
        return _sheared(states, first.calibration, filmed)

    footages = [one.footage(first.calibration, settings) for one in filmed]
    found = _together(filmed, footages, 0, settings, progress)
    if base := _better_base(filmed, footages, found, settings, progress):
        found = _together(filmed, footages, base, settings, progress)
    chosen, fits, checks = found
    remarks = chosen.about_k + fits[base].remarks
    for place, (one, own) in enumerate(zip(filmed, fits, strict=True)):
        remarks += _of_one_set_up(own.remarks, one) if place != base else Remarks()
    remarks += _of_the_slow(filmed, fits)
    states = States(0, None, fits[0].fit, chosen.states.evidence, remarks)
    states = first.pipeline.checked(states, settings, progress, elsewhere=checks.values())
    others = (States(0, None, one.fit, set_aside=bool(one.missed.any())) for one in fits[1:])
    return [first.pipeline.with_threshold(states, settings, progress), *others]


def _together(
    filmed: Sequence[Filmed],
    footages: Sequence[Footage],
    base: int,
    settings: Settings,
    progress: Progress,
) -> _Together:
    """The number and the kinds of the states come from the base's tracks."""
    pipeline = filmed[base].pipeline
    chosen = pipeline.chosen(settings, filmed[base].calibration, progress)

    def compute() -> list[CameraFit]:
        return fit_together(chosen.finished, base, footages, settings.seed, progress)

    others = (*filmed, *(footage.request for footage in footages))
    key = chosen.finished.fit.model.fingerprint, others, settings.seed
    fits = pipeline.remember("together", key, compute, keep=MOST_STATES)
    counted = [place for place, own in enumerate(fits) if place and not own.missed.any()]
    slowest = counted[-1] if counted and footages[counted[-1]].pace != 1 else None
    checks = {
        at: _check(filmed[at], fits[at].fit, at == slowest, settings, progress) for at in counted
    }
    return _Together(chosen, fits, checks)


def _better_base(
    filmed: Sequence[Filmed],
    footages: Sequence[Footage],
    found: _Together,
    settings: Settings,
    progress: Progress,
) -> int:
    """The set-up to find the states on: the first, unless another shows what its tracks can't.

    That is one with many more steps, or one that its states don't fit and that has more of its own.
    """
    usable = [
        place
        for place, (footage, own) in enumerate(zip(footages, found.fits, strict=True))
        if footage.pace <= _SLOWEST_BASE and not own.missed.any()
        # Values that are held per frame are those of the shortest interval.
        if footage.pace == 1 or not settings.constraints.held
    ]
    usable.sort(key=lambda place: -filmed[place].steps)
    if filmed[0].steps < min(_FEW_STEPS, filmed[usable[0]].steps / 2):
        return usable[0]
    for place in [place for place in usable if place and found.checks[place].failures][:1]:
        theirs = filmed[place].pipeline.chosen(settings, filmed[place].calibration, progress)
        if best_k(theirs.states) > best_k(found.chosen.states):
            return place
    return 0


def _check(
    one: Filmed, fit: RefinedFit, is_slowest: bool, settings: Settings, progress: Progress
) -> FitCheck:
    """Only the slowest set-up's dwell times are looked at, as it has the longest tracks."""

    def compute() -> FitCheck:
        steps, seed = one.pipeline.moving, settings.seed
        return check_fit(fit.model, fit.kinetics, steps, seed, progress, of_dwell=is_slowest)

    key = fit.model.fingerprint, is_slowest, settings.seed
    check = one.pipeline.remember("check elsewhere", key, compute, keep=MOST_STATES)
    named = (
        Misfit(f"at {one.title}, {text}", AGREEMENT_PLOT if is_slowest else plot, is_gross)
        for text, plot, is_gross in check.failures
    )
    return replace(check, failures=tuple(named))


def _of_one_set_up(remarks: Remarks, one: Filmed) -> Remarks:
    return Remarks(
        tuple(f"At {one.title}: {text}" for text in remarks.warnings),
        tuple(f"At {one.title}: {text}" for text in remarks.notes),
        tuple(replace(d, evidence=d.evidence | {"set_up": one.title}) for d in remarks.decisions),
    )


def _of_the_slow(filmed: Sequence[Filmed], fits: Sequence[CameraFit]) -> Remarks:
    slow = [one.title for one, own in zip(filmed, fits, strict=True) if own.missed.any()]
    if not slow:
        return Remarks()
    missed = numbered_states(np.any([own.missed for own in fits], axis=0))
    text = (
        f"The movies at {some(slow)} blur or lose the molecules of {missed}. So they give "
        "residence times, but have no part in the table of states."
    )
    return Remarks(notes=(text,))


def _sheared(states: States, units: Acquisition, filmed: Sequence[Filmed]) -> list[States]:
    """The paper's mixture knows no camera, so it is only moved to each interval."""
    paces = [pace(one.calibration, units) for one in filmed]
    found = [
        replace(
            states,
            mixture=states.mixture.retimed(own) if states.mixture else None,
            set_aside=pace(one.calibration, filmed[0].calibration) != 1,
        )
        for one, own in zip(filmed, paces, strict=True)
    ]
    idle = [one.title for one, own in zip(filmed, found, strict=True) if own.set_aside]
    if states.mixture and idle:
        text = (
            f"The paper's method can't join frame intervals, so the movies at {some(idle)} are "
            "segmented, but have no part in the table of states. Use the refined method "
            "(--method refined)."
        )
        found[0] = replace(found[0], remarks=states.remarks + Remarks((text,)))
    return found


def adopted_by_each(
    applied: Model, filmed: Sequence[Filmed], settings: Settings, progress: Progress
) -> list[States]:
    """A saved model's states. The first holds the check and all remarks."""
    first = filmed[0]
    saved = applied.states.rescaled(conversion(applied.calibration, first.calibration))
    saved, remarks = replace(saved, remarks=Remarks()), Remarks()
    if not saved.refined:
        found = _sheared(saved, applied.calibration, filmed)
        remarks = found[0].remarks
    else:
        fits = [
            _adopted(saved.refined, applied.calibration, one, one is first, settings, progress)
            for one in filmed
        ]
        found = [replace(saved, refined=f.fit, set_aside=bool(f.missed.any())) for f in fits]
        remarks = _of_the_slow(filmed[1:], fits[1:])
        if fits[0].missed.any():
            text = (
                f"These movies blur or lose the molecules of {numbered_states(fits[0].missed)}, so "
                "the occupancies are not the cell's. Add movies with shorter frames."
            )
            remarks += Remarks((text,))
    states = replace(found[0], set_aside=False)
    states = first.pipeline.adopt(states, settings, first.calibration, progress)
    states = first.pipeline.with_threshold(states, settings, progress)
    note = "The states come from a saved model. Only occupancy and rates were fitted here."
    if pace(first.calibration, applied.calibration) != 1:
        note += " The model has another frame interval, so the camera was fitted too."
    if settings.constraints:
        note += " Kinds, held values and forbidden switches are the saved model's too."
    remarks += Remarks(warnings=(note,)) if settings.constraints else Remarks(notes=(note,))
    return [replace(states, remarks=states.remarks + remarks), *found[1:]]


def _adopted(
    saved: RefinedFit,
    timing: Acquisition,
    one: Filmed,
    is_first: bool,
    settings: Settings,
    progress: Progress,
) -> CameraFit:
    """`saved` is in the study's unit of length already, and in the frames of `timing`."""
    its_pace = pace(one.calibration, timing)
    if not one.steps or (is_first and its_pace == 1):
        return CameraFit(saved, Remarks(), np.zeros(saved.model.k, bool))
    footage = one.footage(timing, settings)

    def compute() -> CameraFit:
        return under_another_camera(saved, its_pace, footage, settings.seed, progress)

    key = saved.model.fingerprint, footage.request, settings.seed
    return one.pipeline.remember("camera", key, compute, keep=MOST_STATES)
