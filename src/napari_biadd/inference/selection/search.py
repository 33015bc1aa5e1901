"""Find the best model of every k on a sample of the steps, and the k that the data support.

1. Narrow states are split one at a time, from one state up to six, under an even noise and, if two
   states gain by it, under levels of noise as well.
2. Broad states compete with those.
3. The best model is refined: its corrections, its kinds and its spreads are each put to the test.
   Its states are then merged and split for the k on either side. If one of those wins, it is
   refined in its turn.

Every comparison is made by `criterion.score`.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.corrections import Request
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.kinds import Constraints
from napari_biadd.data.steps import Steps
from napari_biadd.inference import starts
from napari_biadd.inference.constraints import constrained
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection import corrections, distinct, kinds, places
from napari_biadd.inference.selection.criterion import (
    DECISIVE,
    FLOOR,
    MOST_AUTOMATIC,
    Evidence,
    Fitter,
    score,
    supported_k,
)
from napari_biadd.inference.selection.spreads import expected_gains, with_best_spreads
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.parameters import SPREADS
from napari_biadd.model.states import StateModel

SEARCH_STEPS = 40_000
"""On which k is chosen. A state of 1% still has 400 steps."""
LONGEST_RUN = 400
"""Steps. Longer tracks are fitted in pieces, which keeps memory flat and all lanes busy."""
MEMORY = 6
"""Predecessors of a step. Enough to rank the models, at a third of the cost or less."""
_HEAT_STEPS, _HEAT_ROUNDS = 10_000, 4
"""Enough to rank the starts of one k. A state of 1% still has 100 steps."""
_SPLITS = 2
"""The most promising, which are tried."""
_STEPS_PER_STATE = 20
"""With fewer, a state's α and K would be anything."""


class Selection(NamedTuple):
    """The best model of one k, with what is known of the others."""

    fit: Fit
    evidence: tuple[Evidence, ...]
    decisions: tuple[Decision, ...]
    rivals: tuple[Fit, ...]
    """Other models that the tracks support about as well."""
    constraint_cost: float = 0.0
    """How much higher the BIC is under the user's constraints."""

    @property
    def is_refuted(self) -> bool:
        """Whether the constraints cost more than a whole state has to gain."""
        return self.constraint_cost > FLOOR * self.fit.evaluation.steps + 2 * DECISIVE


class Search:
    """The models of one sample of steps. What the user picks never changes what Auto finds."""

    def __init__(self, recorded: Steps, request: Request, seed: int, progress: Progress) -> None:
        sample, _ = recorded.sample(SEARCH_STEPS, LONGEST_RUN, seed)
        first = starts.one_state(sample, request)
        first, self._of_the_tracker = corrections.with_suspected_losses(first, recorded, request)
        self._recorded, self._sample = (one.scaled(1 / first.scale) for one in (recorded, sample))
        self._heats = whole_tracks(self._sample.sample(_HEAT_STEPS, LONGEST_RUN, seed=0)[0], MEMORY)
        self._request, self._refined = request, dict[Fit, tuple[Decision, ...]]()
        fitter = Fitter(whole_tracks(self._sample, MEMORY), progress, sorts=True)
        self.most_states = max(1, int(fitter.batches.counts.sum()) // _STEPS_PER_STATE)
        self._top = min(MOST_AUTOMATIC, self.most_states)
        self._narrow_states(first, fitter)
        self._broad_states(fitter.saying("Trying broad states"))
        while (winner := min(_best(fitter).values(), key=score)) not in self._refined:
            refined, decisions = self._refine(winner, fitter)
            self._refined |= dict.fromkeys((winner, refined), decisions)
            self._neighbours(refined, score(winner) - score(refined), fitter)
        self._batches, self._known = fitter.batches, fitter.known
        self._by_regions = places.explained_by_regions(_best(fitter), self._sample, progress)
        self.k = supported_k(self._evidence(fitter))
        """The automatic choice."""

    def selection(self, k: int, constraints: Constraints, progress: Progress) -> Selection:
        """Fit k states under the user's constraints."""
        fitter = Fitter(self._batches, progress, self._known.copy(), sorts=True)
        for fewer in range(self._top, k):
            self._one_more(_best(fitter)[fewer], fitter)
        if (decisions := self._refined.get(fit := _best(fitter)[k])) is None:
            fit, decisions = self._refine(fitter(fit.model), fitter)
        evidence, floor = self._evidence(fitter), FLOOR * fit.evaluation.steps
        scores = {row.k: row.score for row in evidence}
        gains = {f"gain_by_state_{n}": scores[n - 1] - scores[n] + floor for n in list(scores)[1:]}
        why = decision("number of states", f"k = {supported_k(evidence)}", **gains, margin=floor)
        decisions = why, *self._of_the_tracker, *self._by_regions.decisions, *decisions
        others = (_best(fitter)[r.k] for r in evidence if r.is_defensible and abs(r.k - k) == 1)
        alike = (one for one in fitter.known.values() if one.model.k == k and one is not fit)
        rivals = *others, *(one for one in alike if one.bic < fit.bic + DECISIVE)
        if not constraints:
            return Selection(fit, evidence, decisions, rivals)
        start = starts.facing_outlines(constrained(fit.model, constraints), self._batches)
        held = Fitter(self._batches, progress)(start)
        return Selection(held, evidence, decisions, (), held.bic - fit.bic)

    def _evidence(self, fitter: Fitter) -> tuple[Evidence, ...]:
        rows = []
        for k, fit in _best(fitter).items():
            excess = self._by_regions.excess(k)
            objection = places.EXPLAINED if excess else distinct.objection(fit)
            rows.append(Evidence(k, fit.bic, objection, score(fit) - fit.bic + excess))
        reach = min(row.score for row in rows) + FLOOR * self._batches.counts.sum() + DECISIVE
        return tuple(replace(row, is_defensible=bool(row.score < reach)) for row in rows)

    def _narrow_states(self, first: StateModel, fitter: Fitter) -> None:
        one = fitter.saying("Fitting 1 state")(first)
        even = self._one_more(one, fitter) if self._top > 1 else one
        ladders, mode = [even], self._request.wanted.mode("noise")
        if mode != "off":
            measuring = fitter.saying("Measuring the noise")
            simpler = min(one, even, key=score)
            uneven = measuring.challenger(starts.with_levels(simpler.model), simpler)
            if score(uneven) < score(simpler) or corrections.are_levels_wanted(first, mode):
                alone = measuring(starts.slowest_alone(uneven.model, first))
                ladders.append(self._one_more(alone, fitter) if self._top > 1 else alone)
        if corrections.are_levels_wanted(first, mode):
            fitter.known.pop(one.model.structure)
            fitter.known.pop(ladders.pop(0).model.structure, None)
        for fit in ladders:
            while fit.model.k < self._top:
                fit = self._one_more(fit, fitter)

    def _one_more(self, fewer: Fit, fitter: Fitter) -> Fit:
        """Race the most promising splits against states that are spaced over all the steps."""
        model, fitter = fewer.model, fitter.saying(f"Fitting {fewer.model.k + 1} states")
        gains = expected_gains(model, self._heats)
        gains[:, 0] = np.where(gains[:, 0], gains[:, 0], -np.inf)
        order = np.argsort(-gains, axis=None, kind="stable")[:_SPLITS]
        models = [starts.split(fewer, *divmod(place, len(SPREADS))) for place in order.tolist()]
        models.append(starts.spaced(model, self._sample, model.k + 1))
        heat = (Fitter(self._heats, fitter.progress)(start, _HEAT_ROUNDS) for start in models)
        return fitter(min(heat, key=score).model, to_beat=fewer.bic + DECISIVE * model.k)

    def _broad_states(self, fitter: Fitter) -> None:
        """From one state up, for as long as one more broad state is better."""
        narrow, last = _best(fitter), np.inf
        for k in range(1, min(narrow.values(), key=score).model.k + 1):
            leader = min(map(score, fitter.known.values()))
            even = (
                f for f in fitter.known.values() if f.model.k == k and f.model.camera.levels == 1
            )
            for fit in {narrow[k], min(even, key=score, default=narrow[k])}:
                with_best_spreads(fit, fitter, leader)
            if (own := score(_best(fitter)[k])) > last:
                break
            last = own

    def _refine(self, fit: Fit, fitter: Fitter) -> tuple[Fit, tuple[Decision, ...]]:
        """Put each part of a model to the test, with the number of its states as it is."""
        request, testing = self._request, fitter.saying("Testing the corrections")
        fit, of_corrections = corrections.with_best_corrections(fit, request.wanted, testing)
        fit, of_kinds = kinds.with_immobile(fit, testing)
        if request.other_kinds:
            looking = fitter.saying("Looking for walls and motors")
            fit, more = kinds.with_best_kinds(fit, self._recorded, looking)
            of_kinds += more
        return with_best_spreads(fit, testing), (*of_corrections, *of_kinds)

    def _neighbours(self, fit: Fit, gained: float, fitter: Fitter) -> None:
        """Merge and split the leader's states, outward for as long as that improves on a k.

        A split is new only if the refinement has `gained` as much as a state must.
        """
        fewer = more = fit
        while fewer.model.k > 1:
            held = _best(fitter)[fewer.model.k - 1]
            fewer = fitter(starts.merged(fewer), to_beat=held.bic + DECISIVE)
            if score(fewer) > score(held) - DECISIVE:
                break
        while more.model.k < self._top and gained > FLOOR * fit.evaluation.steps:
            held = _best(fitter)[more.model.k + 1]
            if score(more := self._one_more(more, fitter)) > min(score(held), score(fit)):
                break


def _best(fitter: Fitter) -> dict[int, Fit]:
    """For each k, in ascending order."""
    fits = sorted(fitter.known.values(), key=lambda fit: (fit.model.k, -score(fit)))
    return {fit.model.k: fit for fit in fits}
