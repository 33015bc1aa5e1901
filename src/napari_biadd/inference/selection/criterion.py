"""The one criterion by which models are compared, and the fits that it compares.

It is the BIC, with a margin for each step. Every model is an idealisation, so with enough data a
richer one wins by the simpler one's small flaws. A gain for each step doesn't grow with the data,
and so gives half of a cell's tracks the same answer as all of them.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Ints, Progress
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.inference.fit import Fit, optimise
from napari_biadd.model.batches import Batches
from napari_biadd.model.likelihood import evaluate
from napari_biadd.model.states import StateModel

DECISIVE = 10.0
"""A difference in BIC that Kass and Raftery call very strong: odds of 150 to 1."""
MARGIN = 0.004
"""BIC for each step. It is what a misfit of 6% in the variance of the steps costs."""
UNEVEN_MARGIN = 3 * MARGIN
"""A few levels only approximate an uneven noise. Where nothing moves, what they miss is worth this
much and more to a state or a spread that stands in for it."""
MOST_AUTOMATIC = 5
"""Short tracks can't tell more states apart, and each further one costs as much as all before."""
_TOLERANCE = 0.3
"""In log likelihood: small beside the ln(steps)/2 that the BIC charges for a parameter."""


def margin_of(model: StateModel) -> float:
    return UNEVEN_MARGIN if model.camera.levels > 1 else MARGIN


@dataclass(frozen=True)
class Evidence:
    k: int
    bic: float
    objection: str = ""
    """Why this k isn't chosen automatically, whatever its BIC."""


def supported_k(evidence: list[Evidence]) -> int:
    """The k with the lowest BIC among those without an objection."""
    return min((row for row in evidence if not row.objection), key=lambda row: row.bic).k


def choice_of_k(evidence: list[Evidence], margin: float) -> Decision:
    rows = {row.k: row for row in evidence}
    gains = {f"gain_by_state_{n}": rows[n - 1].bic - rows[n].bic for n in rows if n - 1 in rows}
    return decision(
        "number of states", f"k = {supported_k(evidence)}", None, **gains, margin=margin
    )


class Fitter(NamedTuple):
    """Fits models to one sample of steps, so that their BICs can be compared."""

    batches: Batches
    progress: Progress

    def __call__(self, start: StateModel, rounds: int = 40, to_beat: float = np.inf) -> Fit:
        return optimise(
            start,
            self.batches,
            tolerance=_TOLERANCE,
            rounds=rounds,
            to_beat=to_beat,
            progress=self.progress,
        )

    def saying(self, stage: str) -> "Fitter":
        return Fitter(self.batches, lambda _, share: self.progress(stage, share))


class Rival(NamedTuple):
    """A model that fits about as well as the one that was chosen over it."""

    chosen: Fit
    other: Fit

    @property
    def is_close(self) -> bool:
        return self.other.bic < self.chosen.bic + DECISIVE


@dataclass(frozen=True, eq=False)
class Candidate:
    """A fit, with how it was arrived at."""

    fitted: Fit
    decisions: tuple[Decision, ...] = ()
    rivals: tuple[Rival, ...] = ()

    @property
    def model(self) -> StateModel:
        return self.fitted.model

    def then(self, fitted: Fit, *decisions: Decision, rival: Fit | None = None) -> "Candidate":
        """After one more choice. A rival is kept only if it fits about as well."""
        rivals = self.rivals
        if rival and (pair := Rival(fitted, rival)).is_close:
            rivals = *rivals, pair
        return Candidate(fitted, (*self.decisions, *decisions), rivals)

    def without(self, *rules: str) -> "Candidate":
        """Before a choice is made again."""
        kept = tuple(one for one in self.decisions if one.rule not in rules)
        return replace(self, decisions=kept)

    def in_order(self, batches: Batches) -> "Candidate":
        """With the slowest state first."""
        order = slowest_first(self.model)
        if (order == np.arange(len(order))).all():
            return self
        model, place = self.model.reordered(order), np.argsort(order).tolist()
        decisions = (
            one if one.state is None else replace(one, state=place[one.state])
            for one in self.decisions
        )
        fitted = replace(self.fitted, model=model, evaluation=evaluate(model, batches))
        return Candidate(fitted, tuple(decisions), self.rivals)


def slowest_first(model: StateModel) -> Ints:
    """By the recorded step over one frame. The second frame weighs just enough to break a tie."""
    one, two = model.half_msd(1, 2)
    return np.argsort(one**3 * two, kind="stable")
