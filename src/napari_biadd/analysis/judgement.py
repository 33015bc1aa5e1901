"""Whether a fit holds, and the one piece of advice about k that follows from it."""

from enum import StrEnum

from napari_biadd.analysis.fit_check import FitCheck
from napari_biadd.analysis.states import States
from napari_biadd.data.decisions import Remarks
from napari_biadd.inference.selection import distinct
from napari_biadd.inference.selection.criterion import DECISIVE, MOST_AUTOMATIC, supported_k


class Level(StrEnum):
    HOLDS = "holds"
    USABLE = "usable"
    """Its figures stand, but there is a misfit that doesn't move them, or a better k."""
    FAILS = "fails"


def level_of(states: States) -> Level | None:
    """None if the fit wasn't checked: by the paper's method, or for want of tracks."""
    check = states.check
    is_refuted = states.refined and states.refined.is_refuted
    if has_overlap(states) or is_refuted or (check and check.failures):
        return Level.FAILS
    if not check or check.too_few_jumps:
        return None
    return Level.USABLE if check.harmless or best_k(states) != states.k else Level.HOLDS


def best_k(states: States) -> int:
    """What Auto would choose. A saved model has no rivals."""
    return supported_k(list(states.evidence)) if states.evidence else states.k


def judged(states: States) -> Remarks:
    """Why the fit doesn't simply hold. It is one warning at most, so no two can conflict."""
    assert states.check
    warning = _about_k(states) or _about_the_misfit(states)
    notes = [
        f"The model differs from the data, though not in any state's share or motion beyond their "
        f"intervals: {misfit.text}. {_see(misfit.plot)}."
        for misfit in states.check.harmless
    ]
    rows = {row.k: row for row in states.evidence}
    more, own = rows.get(states.k + 1), rows.get(states.k)
    if not warning and more and own and more.bic < own.bic - DECISIVE:
        notes.append(
            f"k = {own.k} was chosen, since with one more, {more.objection}. The intervals of the "
            "occupancies and of D cover both."
        )
    return Remarks((warning,) if warning else (), tuple(notes))


def weighed(check: FitCheck, states: States) -> FitCheck:
    """No misfit is harmless while a state is missing: the intervals don't cover that."""
    return check.with_no_excuse() if states.k < best_k(states) else check


def has_overlap(states: States) -> bool:
    """Whether two states are one in all but name."""
    objections = [row.objection for row in states.evidence if row.k == states.k]
    is_alike = bool(states.refined and distinct.are_alike(states.refined.model))
    return is_alike or bool({distinct.ALIKE, distinct.WITHIN_THE_NOISE} & set(objections))


def _about_k(states: States) -> str:
    k, best, rows = states.k, best_k(states), {row.k: row for row in states.evidence}
    if has_overlap(states):
        fewer = f" Use fewer states (--k {best if best < k else k - 1})." if rows else ""
        return f"Two of the {k} states can't be told apart, so their figures mean little.{fewer}"
    if k > best:
        reason = rows[k].objection or f"k = {best} fits as well"
        return f"k = {k} may be too many: {reason}. Use fewer states (--k {best})."
    if k < best:
        return f"k = {k} is too few: {best} states fit better. Use more states (--k {best})."
    if rows and k == MOST_AUTOMATIC:
        return (
            f"Automatic k stops at {k}, and the data may hold more states. Try one (--k {k + 1})."
        )
    return ""


def _about_the_misfit(states: States) -> str:
    assert states.check and states.refined
    if not (failures := states.check.failures):
        return ""
    advice = _see(failures[0].plot)
    more = next((row for row in states.evidence if row.k == states.k + 1), None)
    if more and more.objection == distinct.GAINS_TOO_LITTLE:  # Any other says that it is no state.
        advice += f", and try one more state (--k {more.k})"
    elif any(
        one.name == "exposure" and one.source == "assumed" for one in states.refined.corrections
    ):
        advice += ", and give the exposure (--exposure)"
    return (
        f"The model doesn't reproduce these tracks: {failures[0].text}. Its figures may be further "
        f"off than their intervals say. {advice}."
    )


def _see(plot: str) -> str:
    return f'See the plot "{plot}"'
