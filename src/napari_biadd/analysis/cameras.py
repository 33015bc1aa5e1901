"""The states of a study, for each of its set-ups. The first set-up has the shortest interval."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Literal, NamedTuple

import numpy as np

from napari_biadd.analysis.fit_check import FitCheck, Misfit, check_fit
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
from napari_biadd.inference.set_ups.further import (
    Further,
    further_states,
    joint_evidence,
    with_state,
    with_states,
)
from napari_biadd.inference.set_ups.together import CameraFit, fit_together, under_another_camera

AGREEMENT_PLOT = "Agreement of the intervals"
_FEW_STEPS = SEARCH_STEPS // 4
"""With fewer at the shortest interval, a small state could be missed that other files show."""
_SLOWEST_BASE = 8.0
"""Times the shortest interval. States from slower movies say too little about the fastest."""
_MOBILE_D = 0.03
"""µm²/s, as the mean of a movie. Chromatin has a fifth of it, and a free protein at 3% has more."""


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

    @property
    def is_mobile(self) -> bool:
        """Whether it shows more than bound molecules, by the growth of its MSD over a frame."""
        steps, units = self.pipeline.steps, self.calibration
        both = (steps.span[1:] == 1) & (steps.span[:-1] == 1)
        earlier, later = steps.delta[:-1][both], steps.delta[1:][both]
        growth = (later * (later + 2 * earlier)).sum() / max(2 * steps.axes * both.sum(), 1)
        return bool(growth * units.likely_micrometres**2 > _MOBILE_D * (units.frame_interval or 0))

    def footage(self, first: Acquisition, settings: Settings) -> Footage:
        own = self.calibration
        request = request_of(settings, own)
        return Footage(self.pipeline.moving, pace(own, first), request, own.likely_micrometres)


class _Together(NamedTuple):
    chosen: Chosen
    fits: list[CameraFit]
    checks: dict[int, FitCheck]
    """Of the other set-ups that count. The first gets its own later."""


def fitted_to_all(
    filmed: Sequence[Filmed],
    conditions: Sequence[Collection[str]],
    settings: Settings,
    progress: Progress,
) -> list[States]:
    """The first holds the evidence, the check and all remarks. `conditions` are each one's."""
    first = filmed[0]
    if len(filmed) == 1 or settings.method == "paper" or not first.steps:
        states = first.pipeline.find_states(settings, first.calibration, progress)
        return _sheared(states, first.calibration, filmed)

    footages = [one.footage(first.calibration, settings) for one in filmed]
    for place, one in enumerate(filmed):
        # Slow movies give way only to faster ones of their own condition.
        if set(conditions[place]).difference(*conditions[:place]) and one.is_mobile:
            footages[place] = footages[place]._replace(counts_anyway=True)
    found = _together(filmed, footages, 0, settings, progress)
    if base := _better_base(filmed, footages, found, settings):
        found = _together(filmed, footages, base, settings, progress)
    chosen, fits, checks = _with_further_states(filmed, footages, base, found, settings, progress)
    remarks = chosen.about_k + fits[base].remarks
    for place, (one, own) in enumerate(zip(filmed, fits, strict=True)):
        remarks += _of_one_set_up(own.remarks, one) if place != base else Remarks()
    remarks += _of_the_slow(filmed, fits)
    states = States(0, None, fits[0].fit, chosen.states.evidence, remarks)
    states = first.pipeline.checked(states, settings, progress, elsewhere=checks.values())
    others = (States(0, None, one.fit, set_aside=one.is_set_aside) for one in fits[1:])
    return [first.pipeline.with_threshold(states, settings, progress), *others]


def _together(
    filmed: Sequence[Filmed],
    footages: Sequence[Footage],
    base: int,
    settings: Settings,
    progress: Progress,
    chosen: Chosen | None = None,
) -> _Together:
    """The number and the kinds of the states come from the base's tracks, unless `chosen`."""
    pipeline = filmed[base].pipeline
    chosen = chosen or pipeline.chosen(settings, filmed[base].calibration, progress)

    def compute() -> list[CameraFit]:
        return fit_together(chosen.finished, base, footages, settings.seed, progress)

    others = (*filmed, *((footage.request, footage.counts_anyway) for footage in footages))
    key = chosen.finished.fit.model.fingerprint, others, settings.seed
    fits = pipeline.remember("together", key, compute, keep=MOST_STATES)
    counted = [place for place, own in enumerate(fits) if place and not own.is_set_aside]
    slowest = counted[-1] if counted and footages[counted[-1]].pace != 1 else None
    checks = {
        at: _check(filmed[at], fits[at].fit, at == slowest, settings, progress) for at in counted
    }
    return _Together(chosen, fits, checks)


def _better_base(
    filmed: Sequence[Filmed], footages: Sequence[Footage], found: _Together, settings: Settings
) -> int:
    """The set-up to find the states on: the first, unless another has many more steps."""
    usable = [
        place
        for place, (footage, own) in enumerate(zip(footages, found.fits, strict=True))
        if footage.pace <= _SLOWEST_BASE and not own.missed.any()
        # Values that are held per frame are those of the shortest interval.
        if footage.pace == 1 or not settings.constraints.held
    ]
    largest = max(usable, key=lambda place: filmed[place].steps)
    return largest if filmed[0].steps < min(_FEW_STEPS, filmed[largest].steps / 2) else 0


def _with_further_states(
    filmed: Sequence[Filmed],
    footages: Sequence[Footage],
    base: int,
    found: _Together,
    settings: Settings,
    progress: Progress,
) -> _Together:
    """Where the base's states don't fit, the other set-ups are searched for states of their own.

    A k that the user picks takes the base's own states first, and then as many of those as fit in.
    """
    suspects = [
        place
        for place, (one, own) in enumerate(zip(filmed, found.fits, strict=True))
        if (one.is_mobile if own.missed.any() else own.differs)
    ]
    wanted = settings.constraints
    is_numbered = wanted.forbidden or any(one.state is not None for one in wanted.kinds)
    if not suspects or is_numbered or wanted.held:  # Those are in the base's numbers and frames.
        return found

    def states_of(place: int, k: int | Literal["auto"] = "auto") -> Chosen:
        return filmed[place].pipeline.chosen(
            replace(settings, k=k), filmed[place].calibration, progress
        )

    def search() -> dict[int, list[Further]]:
        known, each = states_of(base).finished.fit.model, {}
        for place in suspects:
            theirs = states_of(place).finished.fit.model
            its_pace = footages[place].pace / footages[base].pace
            each[place] = further_states(
                known, theirs, its_pace, footages[place], settings.seed, progress
            )
            known = reduce(with_state, (one.state for one in each[place]), known)
        return each

    key = *((filmed[at], footages[at].request) for at in (base, *suspects)), settings.seed
    each = filmed[base].pipeline.remember("further states", key, search)
    own_k = states_of(base).states.k
    if not (further := [one for some in each.values() for one in some][: MOST_STATES - own_k]):
        return found
    k = own_k + len(further) if settings.k == "auto" else settings.k
    added = further[: max(k - own_k, 0)]
    first, about_k = states_of(base, k - len(added))
    evidence = joint_evidence(first.selection.evidence, own_k, further)
    first = with_states(
        first._replace(selection=first.selection._replace(evidence=evidence)), added
    )
    footages = [
        footage._replace(counts_anyway=footage.counts_anyway or not place or bool(each.get(place)))
        for place, footage in enumerate(footages)
    ]
    return _together(filmed, footages, base, settings, progress, Chosen(first, about_k))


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
    said = Remarks()
    for is_set_aside in (False, True):
        slow = {
            one.title: own.missed
            for one, own in zip(filmed, fits, strict=True)
            if own.missed.any() and own.is_set_aside == is_set_aside
        }
        if not slow:
            continue
        missed = numbered_states(np.any([*slow.values()], axis=0))
        text = (
            f"The movies at {some([*slow])} would blur or lose the molecules of {missed}. So they"
        )
        if is_set_aside:
            said += Remarks(
                notes=(f"{text} give residence times, but have no part in the table of states.",)
            )
        else:
            said += Remarks(
                (f"{text} can't tell whether there are any. Use the shortest interval too.",)
            )
    return said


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
        found = [replace(saved, refined=f.fit, set_aside=f.is_set_aside) for f in fits]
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
