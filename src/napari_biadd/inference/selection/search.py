"""Find the best model of each k on a sample of the steps, and the k that the data support."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Progress
from napari_biadd.data.corrections import Request
from napari_biadd.data.decisions import Decision
from napari_biadd.data.kinds import Constraints, Kind
from napari_biadd.data.steps import Steps
from napari_biadd.inference import starts
from napari_biadd.inference.constraints import constrained
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection import distinct, exposure, flaws, places, spare
from napari_biadd.inference.selection.criterion import (
    DECISIVE,
    MOST_AUTOMATIC,
    Candidate,
    Evidence,
    Fitter,
    Rival,
    margin_of,
    supported_k,
)
from napari_biadd.inference.selection.kinds import with_best_kinds, with_immobile
from napari_biadd.inference.selection.spreads import with_spreads
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.states import StateModel

SEARCH_STEPS = 40_000
"""On which k is chosen. A state of 1% still has 400 steps."""
LONGEST_RUN = 400
"""Steps. Longer tracks are fitted in pieces, which keeps memory flat and all lanes busy."""
MEMORY = 8
"""Predecessors of a step. Enough to rank the models, at half the cost or less."""
_HEATS = ((4, 3), (8, 2))
"""The race between starts: the rounds of each heat, and how many starts survive it."""
_HEAT_STEPS = 12_000
"""Enough to rank the starts. A state of 1% still has 120."""
_STEPS_PER_STATE = 20
"""With fewer, a state's α and K would be anything."""
_PROFILE_WORK = 300_000
"""Steps times components for the profile over the exposure. Broad states get fewer steps."""
_FEWEST_PROFILE_STEPS = 6_000


class Settled(NamedTuple):
    """What the search hands to the final fit."""

    candidate: Candidate
    exposure: exposure.Exposure
    constraint_cost: float
    """How much higher the BIC is under the user's constraints."""
    is_refuted: bool
    """Whether that is more than a whole state has to earn."""


class ModelSearch:
    """Models of any k for one sample of steps, each fitted once."""

    def __init__(
        self,
        recorded: Steps,
        sample: Steps,
        clusters: Callable[[int], starts.Clusters | None],
        request: Request,
    ) -> None:
        """`sample` is drawn from `recorded`, and `clusters` gives BI-ADD's for each k."""
        first = starts.one_state(sample, request)
        self._first, self._decisions = flaws.with_suspected_losses(first, recorded, request)
        self._recorded, self._sample = (one.scaled(1 / first.scale) for one in (recorded, sample))
        self._batches = whole_tracks(self._sample, MEMORY)
        self._heats = whole_tracks(self._sample.sample(_HEAT_STEPS, LONGEST_RUN, seed=0)[0], MEMORY)
        self._clusters, self._request = clusters, request
        self._narrow: list[Fit] = []
        self._broad: dict[Fit, Candidate] = {}
        self._rungs: dict[Fit, Candidate] = {}
        self._climbed: list[Candidate] = []
        self._any_kinds: dict[int, Candidate] = {}
        self._by_regions: dict[int, Decision | None] = {}
        self._steps = int(self._batches.counts.sum())
        self.most_states = max(1, self._steps // _STEPS_PER_STATE)

    @property
    def margin(self) -> float:
        """In BIC, that one more state must earn. It is known once any model was asked for."""
        return margin_of(self._narrow[0].model) * self._steps

    def evidence(self, progress: Progress, also: int = 0) -> list[Evidence]:
        """Of the k that were tried, and of `also`."""
        rows = self._weigh(self._ladder(progress))
        while (k := supported_k(rows)) > 1 and self._is_a_region(k, progress):
            rows[k - 1] = replace(rows[k - 1], objection=places.EXPLAINED)
        if also > len(rows):
            fitted = self._with_kinds(also, progress).fitted
            is_better = rows[k - 1].bic - fitted.bic > (also - k) * self.margin
            why = "it fits better, but Auto stopped before it" if is_better else "fewer fit as well"
            rows.append(Evidence(also, fitted.bic, distinct.objection(fitted) or why))
        return rows

    def settled(self, k: int, constraints: Constraints, progress: Progress) -> Settled:
        """The best model of k states, as the user wants it, and without the flaws it can spare."""
        fit, cost = Fitter(self._batches, progress), 0.0
        found, paying = self._with_neighbours(self._with_kinds(k, progress), progress), None
        if fewer := self._last_that_pays(k, progress):
            paying = self.settled(fewer, Constraints(), progress)
            found = self._under_camera_of(paying, found, fit)
        if constraints:
            start = starts.facing_outlines(constrained(found.model, constraints), self._batches)
            cost = (fitted := fit(start)).bic - found.fitted.bic
            found = Candidate(fitted, found.decisions)
        if paying:
            lit = spare.inherited(paying.exposure, paying.candidate.model, found.model)
        else:
            unused = *flaws.OF_THE_SPOTS, *flaws.OF_THE_TRACKER
            found = flaws.without_unused(found, unused, self._request.wanted, fit)
            found, lit = self._with_exposure(found, fit)
        return Settled(found, lit, cost, cost > self.margin + 2 * DECISIVE)

    def _last_that_pays(self, k: int, progress: Progress) -> int:
        """The last k that lowers the BIC, if this one has two spare states or more. Else 0.

        It goes by narrow states, as a few broad ones can fit nearly as well as many true ones.
        """
        if self._climbed and k > len(self._climbed):
            for more in range(supported_k(self._weigh(self._climbed)) + 1, k):
                if self._without_spreads(more, progress).bic >= self._narrow[more - 2].bic:
                    return more - 1
        return 0

    def _with_spare_states(self, k: int, fewer: int, progress: Progress) -> Candidate:
        paying, fit = self._with_kinds(fewer, progress).fitted, self._fitter(k, progress)
        if paying.model.immobile.all():
            paying = self._without_spreads(fewer, progress)
        found = Candidate(fit(spare.start_with(k, paying), spare.ROUNDS))
        return with_spreads(found, fit).in_order(self._batches)

    @staticmethod
    def _under_camera_of(paying: Settled, found: Candidate, fit: Fitter) -> Candidate:
        like = paying.exposure.start or paying.candidate.model
        start = replace(found.model, camera=like.camera, losses=like.losses)
        rules = "correction", "exposure"
        why = (one for one in paying.candidate.decisions if one.rule in rules)
        return found.without(*rules).then(fit(start, spare.ROUNDS), *why)

    def _is_a_region(self, k: int, progress: Progress) -> bool:
        """Whether the last of k states is only another one in a different region."""
        if k not in self._by_regions:
            fewer, more = (one.model for one in self._ladder(progress)[k - 2 : k])
            sample = self._sample.scaled(more.scale)
            self._by_regions[k] = places.by_regions(fewer, more, sample, progress)
        return bool((found := self._by_regions[k]) and found.choice == places.EXPLAINED)

    def _ladder(self, progress: Progress) -> list[Candidate]:
        """The best models from one state up to the first that is refused.

        Walls or a motor can pass for several power laws. So if the chosen k has either, every k
        is weighed again with its best kinds.
        """
        if not self._climbed:
            self._make_whole(len(self._climb(self._rung, progress)), progress)
            ladder = self._climb(self._rung, progress)
            kinds = self._with_kinds(supported_k(self._weigh(ladder)), progress).model.kinds
            is_plain = np.isin(kinds, (Kind.POWER_LAW, Kind.IMMOBILE)).all()
            self._climbed = ladder if is_plain else self._climb(self._with_kinds, progress)
        return self._climbed

    def _climb(
        self, best: Callable[[int, Progress], Candidate], progress: Progress
    ) -> list[Candidate]:
        ladder = [best(1, progress)]
        while (
            supported_k(self._weigh(ladder)) == len(ladder) < min(MOST_AUTOMATIC, self.most_states)
        ):
            ladder.append(best(len(ladder) + 1, progress))
        return ladder

    def _weigh(self, ladder: list[Candidate]) -> list[Evidence]:
        rows = [Evidence(1, ladder[0].fitted.bic)]
        for one in ladder[1:]:
            reason = distinct.objection(one.fitted)
            if not reason and 0 < rows[-1].bic - one.fitted.bic < self.margin:
                reason = distinct.GAINS_TOO_LITTLE
            rows.append(Evidence(one.model.k, one.fitted.bic, reason))
        return rows

    def _with_neighbours(self, found: Candidate, progress: Progress) -> Candidate:
        """With the next k on either side as rivals, if they fit about as well, or better."""
        ladder, k = self._ladder(progress), found.model.k
        fewer, more = ladder[k - 2 : k - 1] if k <= len(ladder) else [], ladder[k : k + 1]
        pairs = [Rival(ladder[k - 1].fitted, one.fitted) for one in (*fewer, *more)]
        decisions = [
            *(test for one in more for test in distinct.tests_of(one.fitted)),
            *self._decisions,
            *filter(None, self._by_regions.values()),
        ]
        close = (pair for pair in pairs if pair.is_close)
        return Candidate(found.fitted, (*decisions, *found.decisions), (*found.rivals, *close))

    def _with_kinds(self, k: int, progress: Progress) -> Candidate:
        if fewer := self._last_that_pays(k, progress):
            if k not in self._any_kinds:
                self._any_kinds[k] = self._with_spare_states(k, fewer, progress)
            return self._any_kinds[k]
        power_laws = self._with_spreads(
            self._without_spreads(k, progress), self._fitter(k, progress)
        )
        if not self._request.other_kinds:
            return power_laws
        if k not in self._any_kinds:
            fit = Fitter(self._batches, progress).saying("Looking for walls and motors")
            is_known = self._request.exposure is not None
            found = with_best_kinds(power_laws, self._recorded, is_known, fit)
            if found.fitted is not power_laws.fitted:  # The spreads were those of the wrong law.
                found = with_spreads(found.without("spread"), fit)
            self._any_kinds[k] = found.in_order(self._batches)
        return self._any_kinds[k]

    def _without_spreads(self, k: int, progress: Progress) -> Fit:
        if not self._narrow:
            self._choose_camera(progress)
        while len(self._narrow) < k:
            self._narrow.append(self._race(self._one_more(self._narrow[-1]), progress))
        return self._narrow[k - 1]

    def _rung(self, k: int, progress: Progress) -> Candidate:
        """Of power laws. Their spreads are left half fitted if a neighbouring k is out of reach."""
        narrow, to_beat = self._without_spreads(k, progress), np.inf
        if narrow not in self._rungs:
            if k > 1:
                to_beat = self._rung(k - 1, progress).fitted.bic + DECISIVE
            elif (better := _last_sound(self._narrow[:2])) is not narrow:
                to_beat = better.bic + self.margin + DECISIVE
            self._rungs[narrow] = self._with_spreads(narrow, self._fitter(k, progress), to_beat)
        return self._rungs[narrow]

    def _make_whole(self, k: int, progress: Progress) -> None:
        """Where k states cut one population in two, offer k − 1 that population made whole."""
        fewer, more = (self._rung(n, progress).fitted for n in (max(k - 1, 1), k))
        pairs, steps = distinct.separations(more), more.evaluation.occupancy.sum(axis=0)
        is_even = more.model.camera.levels == 1
        if is_even and min(pairs.values(), default=1) < 1 and more.bic < fewer.bic:
            start = starts.merged(more.model, min(pairs, key=pairs.__getitem__), steps)
            whole = self._fitter(k - 1, progress)(start, rounds=15, to_beat=fewer.bic)
            if whole.bic < fewer.bic:
                narrow = self._narrow[k - 2]
                self._rungs[narrow] = self._broad[narrow] = Candidate(whole).in_order(self._batches)

    def _with_spreads(self, narrow: Fit, fit: Fitter, to_beat: float = np.inf) -> Candidate:
        """Of which the slowest may be immobile."""
        if narrow in self._broad:
            return self._broad[narrow]
        first = with_immobile(Candidate(narrow), fit)
        found = with_spreads(first, fit, to_beat)
        if found.fitted is not first.fitted and not first.model.immobile.any():
            # The slowest state's motion may have been that of a broad neighbour's slow tail.
            found = with_immobile(found.without("immobile"), fit)
        found = found.in_order(self._batches)
        if found.fitted.bic < to_beat:
            self._broad[narrow] = found
        return found

    def _choose_camera(self, progress: Progress) -> None:
        """Try levels of noise and wild points on two states, or on one if that is all there is."""
        fit, wanted = (
            Fitter(self._batches, progress).saying("Measuring the noise"),
            self._request.wanted,
        )
        narrow = self._narrow_ladder(progress)
        even = _last_sound(narrow)
        found = flaws.contested(Candidate(even), flaws.NOISE_LEVELS, wanted, fit)
        if found.fitted is not even:
            # Levels can also stand in for spreads of the motion, so both sides get those.
            richer, simpler = (self._with_spreads(one, fit).fitted for one in (found.fitted, even))
            needed = 0 if wanted.mode("noise") == "auto" else -np.inf
            if simpler.bic - richer.bic > needed:
                narrow = self._narrow_ladder(progress, found.model)
            why = flaws.verdict(flaws.NOISE_LEVELS, richer, simpler, needed)
            found = Candidate(_last_sound(narrow), (why,))
        found = flaws.contested(found, flaws.WILD_POINTS, wanted, fit)
        if found.model.camera.wild_points and found.model.k == 2:
            narrow = [fit(narrow[0].model.with_camera(wild_points=True)), found.fitted]
        elif found.model.camera.wild_points:  # They may have hidden a second state.
            narrow = self._narrow_ladder(progress, found.model)
        self._narrow, self._decisions = narrow, [*self._decisions, *found.decisions]

    def _narrow_ladder(self, progress: Progress, like: StateModel | None = None) -> list[Fit]:
        """The best models without spreads, of one state and of two, under the camera of `like`."""
        first = starts.under_camera_of(like, self._first) if like else self._first
        ladder = [self._race([first], progress)]
        if self.most_states > 1:
            models = self._one_more(ladder[0]) + ([like] if like and like.k == 2 else [])
            ladder.append(self._race(models, progress))
        return ladder

    def _one_more(self, fewer: Fit) -> list[StateModel]:
        return starts.one_more(fewer.model, self._sample, self._clusters(fewer.model.k + 1))

    def _race(self, models: list[StateModel], progress: Progress) -> Fit:
        fit = self._fitter(models[0].k, progress)
        for rounds, survivors in _HEATS if len(models) > 1 else ():
            race = [fit._replace(batches=self._heats)(model, rounds) for model in models]
            # A state that only catches outliers or noise mustn't crowd out a real one.
            race.sort(key=lambda one: (distinct.has_noise_state(one.model), -one.objective))
            models = [one.model for one in race[:survivors]]
        # Under an uneven noise there are more ways to go wrong, so the runner-up finishes too.
        finalists = [fit(model) for model in models[: 1 + (models[0].camera.levels > 1)]]
        fitted = min(finalists, key=lambda one: (bool(distinct.objection(one)), one.bic))
        if fitted.model.k <= 2 and self._request.exposure is None:  # Larger models inherit it.
            return exposure.sharp_or_blurred(fitted, fit)
        return fitted

    def _fitter(self, k: int, progress: Progress) -> Fitter:
        return Fitter(self._batches, progress).saying(f"Fitting {k} state{'s' * (k > 1)}")

    def _with_exposure(self, found: Candidate, fit: Fitter) -> tuple[Candidate, exposure.Exposure]:
        request = self._request
        if request.exposure is not None:
            return found, exposure.given(request.exposure, request.exposure_source)
        budget = _PROFILE_WORK // len(found.model.components.state)
        if budget < self._steps:
            few, _ = self._sample.sample(max(budget, _FEWEST_PROFILE_STEPS), LONGEST_RUN, seed=0)
            fit = Fitter(whole_tracks(few, MEMORY), fit.progress)
        is_filmed = found.model.camera.levels > 1 or self._sample.all_marks["reach_used"].any()
        model, chosen, why = exposure.settle(found.model, fit, bool(is_filmed))
        if budget < self._steps:  # The fit to more steps is the better start.
            model = found.model.with_camera(exposure=chosen.value)
        # The evaluation stays that of the exposure under which the rivals were fitted.
        return found.then(found.fitted, why), replace(chosen, start=model)


def _last_sound(narrow: list[Fit]) -> Fit:
    """The model of two states, unless one is better or the two aren't distinct."""
    return narrow[0] if distinct.objection(narrow[-1]) else min(narrow, key=lambda one: one.bic)
