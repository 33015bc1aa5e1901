"""Find the best model of every k on a sample of the steps, and the k that the data support.

1. Narrow states are split one at a time, from one state up to six, under an even noise. If levels
   of noise can improve on the best of them, its states are split further under those.
2. Broad states compete with those.
3. The best model is refined: its corrections, its kinds and its spreads are each put to the test.
   Its states are then merged and split for the k on either side. If one of those wins, it is
   refined in its turn.

Every comparison is made by `criterion.score`, and rests on the steps alone. A molecule near the
edge of the focus is lost sooner, and missed again and again. A model that saw the ends and the gaps
would spend states on that. So the search loses all molecules alike, and only the model that it
hands on learns who is lost.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.corrections import Request, Wanted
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
from napari_biadd.inference.selection.moves import LONGEST_RUN, Moves, memory_for
from napari_biadd.inference.selection.spreads import with_best_spreads
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.parameters import EXPOSURE
from napari_biadd.model.states import StateModel

SEARCH_STEPS = 40_000
"""On which k is chosen. A state of 1% still has 400 steps."""
_BRIEF = 2.5
"""Frames of a visit: as long as the longest afterglow that is modelled."""
_STEPS_PER_STATE = 20
"""With fewer, a state's α and K would be anything."""


class Selection(NamedTuple):
    """The best model of one k, with what is known of the others."""

    fit: Fit
    """As it was compared with the others."""
    start: StateModel
    """For the final fit: under the user's constraints, and with the losses of each state."""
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
        first, self._decisions = corrections.with_suspected_losses(first, recorded, request)
        self._suspected = first.losses
        first = starts.losing_alike(first)
        self._recorded, self._sample = (one.scaled(1 / first.scale) for one in (recorded, sample))
        self._moves = Moves(self._sample)
        self._request, self._refined = request, dict[Fit, tuple[Decision, ...]]()
        fitter = Fitter(whole_tracks(self._sample, memory_for(sample)), progress, sorts=True)
        self.most_states = max(1, int(fitter.batches.counts.sum()) // _STEPS_PER_STATE)
        self._top = min(MOST_AUTOMATIC, self.most_states)
        self._narrow_states(first, fitter)
        self._broad_states(fitter.saying("Trying broad states"))
        if request.other_kinds and kinds.keeps_to_axes(fitter.best()[1])[0]:
            # In the plane, the steps on a line pass for several states, so lines start from one.
            one = self._refine(fitter.best()[1], fitter, self._refined)
            if one.model.is_linear.any():
                self._neighbours(one, np.inf, fitter)
        while (winner := fitter.leader()) not in self._refined:
            refined = self._refine(winner, fitter, self._refined)
            self._neighbours(refined, score(winner) - score(refined), fitter)
        self._explained = self._other_explanations(winner, fitter)
        self._batches, self._known = fitter.batches, fitter.known
        self.k = supported_k(self._evidence(fitter))
        """The automatic choice."""

    def selection(self, k: int, constraints: Constraints, progress: Progress) -> Selection:
        """Fit k states under the user's constraints."""
        fitter = Fitter(self._batches, progress, self._known.copy(), sorts=True)
        for fewer in range(self._top, k):
            self._moves.one_more(fitter.best()[fewer], fitter)
        refined = self._refined.copy()
        if (fit := fitter.best()[k]) not in refined:
            fit, trial = fitter(fit.model), replace(fitter, known=fitter.known.copy())
            better = self._refine(fit, trial, refined)
            if distinct.overlap_of(better) and not distinct.overlap_of(fit):
                refined[fit] = ()  # Its gain comes from states that flicker, as a noise does.
            else:
                fit, fitter = better, trial
        evidence, floor = self._evidence(fitter), FLOOR * fit.evaluation.steps
        scores = {row.k: row.score for row in evidence}
        gains = {f"gain_by_state_{n}": scores[n - 1] - scores[n] + floor for n in list(scores)[1:]}
        why = decision("number of states", f"k = {supported_k(evidence)}", **gains, margin=floor)
        decisions = why, *self._decisions, *refined[fit]
        others = (fitter.best()[r.k] for r in evidence if r.is_defensible and abs(r.k - k) == 1)
        alike = (one for one in fitter.known.values() if one.model.k == k and one is not fit)
        rivals = *others, *(one for one in alike if one.bic < fit.bic + DECISIVE)
        fitter = Fitter(self._batches, progress).saying("Testing the corrections")
        free, of_ends = corrections.with_telling_ends(
            fit.model, self._suspected, self._request.wanted, fitter
        )
        held, retested = free, {one.choice.partition(" ")[2] for one in of_ends}
        decisions = (
            *(one for one in decisions if one.choice.partition(" ")[2] not in retested),
            *of_ends,
        )
        if constraints:
            start = starts.facing_outlines(constrained(free.model, constraints), self._batches)
            held, rivals = Fitter(self._batches, progress)(start), ()
        start = corrections.without_idle_ends(held.model)
        return Selection(fit, start, evidence, decisions, rivals, held.bic - free.bic)

    def _evidence(self, fitter: Fitter) -> tuple[Evidence, ...]:
        rows, floor = list[Evidence](), FLOOR * self._batches.counts.sum()
        for k, fit in fitter.best().items():
            row = Evidence(k, fit.bic, distinct.objection(fit), score(fit) - fit.bic)
            if reasons := [why for most, why in self._explained if k > most]:
                # The state is left with no gain, and so falls clearly behind the k before it.
                behind = max(rows[-1].score + 2 * (floor + DECISIVE), row.score)
                row = Evidence(k, fit.bic, reasons[0], behind - fit.bic)
            rows.append(row)
        reach = min(row.score for row in rows) + floor + DECISIVE
        return tuple(replace(row, is_defensible=bool(row.score < reach)) for row in rows)

    def _other_explanations(self, winner: Fit, fitter: Fitter) -> list[tuple[int, str]]:
        """The k beyond which the gains have another cause than a kind of motion, and that cause.

        States that a visit can't tell apart are one state with heavy tails, with visits of an
        unusual length, or with an uneven noise. A compressed video holds a spot still and then
        lets it jump, which looks just like two states that alternate. Only its afterglow, in the
        model without them, gives it away. And with a mask, a state may be a place.
        """
        best, k = fitter.best(), winner.model.k
        told_apart = next(n for n in range(k, 0, -1) if not distinct.overlap_of(best[n]))
        found = [(told_apart, distinct.overlap_of(best[min(told_apart + 1, k)]))]
        lasting = next(n for n in range(k, 0, -1) if best[n].model.dwell.min() > _BRIEF)
        # A spread would take up the long and the short steps by which the afterglow shows.
        alike = [one for one in fitter.known.values() if one.model.k == lasting]
        plain = min(alike, key=lambda one: (one.model.nodes.max(), score(one)))
        if lasting < k and self._refine(plain, fitter, self._refined).model.exposure > 1:
            found.append((lasting, "a state is as brief as the afterglow of the video"))
            for one in (one for one in alike if not one.model.camera.afterglow):
                fitter.known.pop(one.model.structure, None)
        most, decisions = places.most_states(best, self._sample, fitter.progress)
        self._decisions += decisions
        return [one for one in (*found, (most, places.EXPLAINED)) if one[0] < k]

    def _narrow_states(self, first: StateModel, fitter: Fitter) -> None:
        mode = self._request.wanted.mode("noise")
        if corrections.are_levels_wanted(first, mode):
            first = starts.with_levels(first)
        self._ladder(fitter.saying("Fitting 1 state")(first), fitter)
        even, measuring = fitter.leader(), fitter.saying("Measuring the noise")
        if mode == "off" or even.model.camera.levels > 1:
            return
        # Under an even noise, the slowest states may be standing in for its levels.
        idle = distinct.may_be_noise(even.model)
        to_beat = even.bic if idle.sum() < 2 else np.inf
        uneven = measuring(starts.with_levels_for(even, idle), to_beat=to_beat)
        if uneven.bic < even.bic or idle.sum() > 1:
            self._ladder(uneven, fitter)

    def _ladder(self, fit: Fit, fitter: Fitter) -> None:
        while fit.model.k < self._top:
            fit = self._moves.one_more(fit, fitter)
            if fit.model.k == 2 and fit.model.camera.mixed_steps:  # They double the later work.
                fit, _ = corrections.contested(fit, [corrections.MIXED_STEPS], Wanted(), fitter)

    def _broad_states(self, fitter: Fitter) -> None:
        """From one state up, for as long as one more broad state is better."""
        narrow, last = fitter.best(), np.inf
        for k in range(1, fitter.leader().model.k + 1):
            # Levels of noise can stand in for a spread, so the best even model gets its turn too.
            even = (
                f for f in fitter.known.values() if f.model.k == k and f.model.camera.levels == 1
            )
            for fit in dict.fromkeys((narrow[k], min(even, key=score, default=narrow[k]))):
                with_best_spreads(fit, fitter, score(fitter.leader()))
            if (own := score(fitter.best()[k])) > last:
                break
            last = own

    def _refine(self, start: Fit, fitter: Fitter, record: dict[Fit, tuple[Decision, ...]]) -> Fit:
        """Put each part of a model to the test, with the number of its states as it is."""
        request, testing = self._request, fitter.saying("Testing the corrections")
        fit, of_corrections = corrections.with_best_corrections(start, request.wanted, testing)
        fit, of_kinds = kinds.with_immobile(fit, testing)
        if request.other_kinds:
            looking = fitter.saying("Looking for walls and motors")
            fit, more = kinds.with_best_kinds(fit, self._recorded, looking)
            of_kinds += more
        fit = with_best_spreads(fit, testing)
        record |= dict.fromkeys((start, fit), (*of_corrections, *of_kinds))
        return fit

    def _neighbours(self, fit: Fit, gained: float, fitter: Fitter) -> None:
        """Merge and split the leader's states, outward for as long as that improves on a k.

        A split is new only if the refinement has `gained` as much as a state must.
        """
        more = fit
        for k in range(fit.model.k - 1, 0, -1):
            held = fitter.best()[k]
            fewer = self._moves.one_fewer(fitter.best()[k + 1], fitter)
            if score(fewer) < score(held) - DECISIVE:  # Two neighbours may be one broad state.
                with_best_spreads(fewer, fitter, score(fit))
        # The next k up pays for idle corrections that the leader has dropped, so it drops them too.
        if (above := fitter.best().get(fit.model.k + 1)) and above.bic < fit.bic + gained:
            camera = replace(fit.model.camera, levels=above.model.camera.levels)
            start = replace(above.model, camera=camera, losses=fit.model.losses)
            fitter(start.with_values({EXPOSURE: fit.model.exposure}), to_beat=fit.bic)
        while more.model.k < self._top and gained > FLOOR * fit.evaluation.steps:
            held = fitter.best()[more.model.k + 1]
            if score(more := self._moves.one_more(more, fitter)) > min(score(held), score(fit)):
                break
