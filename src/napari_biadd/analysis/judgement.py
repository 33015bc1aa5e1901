"""Whether a fit holds, and the one piece of advice about k that follows from it."""

from collections.abc import Sequence
from dataclasses import replace
from enum import StrEnum

from napari_biadd.analysis.fit_check import FitCheck
from napari_biadd.analysis.states import States
from napari_biadd.data.decisions import Remarks
from napari_biadd.inference.selection import distinct
from napari_biadd.inference.selection.criterion import MOST_AUTOMATIC, supported_k

_LENIENCY = 2.0
"""The final fit differs a little from the search's, which must not be enough to fail Auto's k."""


class Level(StrEnum):
    HOLDS = "holds"
    USABLE = "usable"
    """Its figures stand, but there is a misfit that doesn't move them, or a slightly better k."""
    FAILS = "fails"
    TOO_FEW = "too few to tell"
    """There are too few tracks for a wrong model to show."""


def level_of(states: States) -> Level | None:
    """None if the fit wasn't checked, as under the paper's method."""
    if not (check := states.check):
        return None
    is_refuted = states.refined and states.refined.is_refuted
    if has_overlap(states) or is_refuted or is_beaten(states) or check.failures:
        return Level.FAILS
    if check.too_few_jumps:
        return Level.TOO_FEW
    return Level.USABLE if check.harmless or best_k(states) != states.k else Level.HOLDS


def is_beaten(states: States) -> bool:
    """Whether the tracks plainly prefer another number of states."""
    return any(row.k == states.k and not row.is_defensible for row in states.evidence)


def also_defensible(states: States) -> list[int]:
    """The k on either side that the tracks support about as well as any."""
    return [row.k for row in states.evidence if abs(row.k - states.k) == 1 and row.is_defensible]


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
    if not warning and (others := also_defensible(states)):
        note = f"k = {' or '.join(map(str, others))} fits about as well as k = {states.k}."
        # Constraints name the states of one k, so no other k is fitted under them.
        if states.refined and not states.refined.constraints:
            note += " The intervals of the occupancies and of D hold under either."
        notes.append(note)
    return Remarks((warning,) if warning else (), tuple(notes))


def with_each_condition(
    states: States, files: Sequence[tuple[str, FitCheck | None, int]]
) -> States:
    """With the failures of each condition, which a larger one can hide in the pooled tracks.

    Each file comes with its condition, its own check and its points. A condition fails if the files
    that fail hold most of its points.
    """
    if not states.check or states.check.failures:
        return states
    failures = []
    for name in dict.fromkeys(condition for condition, *_ in files):
        own = [(check, points) for condition, check, points in files if condition == name]
        failed = [(check.failures[0], points) for check, points in own if check and check.failures]
        if 2 * sum(points for _, points in failed) > sum(points for _, points in own):
            misfit = max(failed, key=lambda one: one[1])[0]
            failures.append(
                misfit._replace(text=f"in {name}, {misfit.text}" if name else misfit.text)
            )
    if not failures:
        return states
    states = replace(states, check=replace(states.check, failures=tuple(failures)))
    return replace(states, remarks=Remarks((_about_the_misfit(states),)) + states.remarks)


def has_overlap(states: States) -> bool:
    """Whether two states are one in all but name."""
    return bool(states.refined and distinct.overlap(states.refined.model, _LENIENCY))


def _about_k(states: States) -> str:
    k, best, rows = states.k, best_k(states), {row.k: row for row in states.evidence}
    if has_overlap(states):
        fewer = f" Use fewer states (--k {best if best < k else k - 1})." if rows else ""
        return f"Two of the {k} states can't be told apart, so their figures mean little.{fewer}"
    verb = "is" if is_beaten(states) else "may be"
    if k > best:
        reason = rows[k].objection or f"k = {best} explains the tracks as well"
        return f"k = {k} {verb} too many: {reason}. Use fewer states (--k {best})."
    if k < best:
        return f"k = {k} {verb} too few: {best} states fit better. Use more states (--k {best})."
    if k == MOST_AUTOMATIC == max(rows, default=0):
        return (
            f"Automatic k stops at {k}, and the data may hold more states. Try one (--k {k + 1})."
        )
    return ""


def _about_the_misfit(states: States) -> str:
    assert states.check and states.refined
    if not (failures := states.check.failures):
        return ""
    advice = _see(failures[0].plot)
    if states.k + 1 in also_defensible(states):
        advice += f", and try one more state (--k {states.k + 1})"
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
