"""The stages, in the order of the paper's flow chart. Each remembers its last results."""

from collections.abc import Callable, Hashable, Iterable
from dataclasses import replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np
import pandas as pd

from napari_biadd.analysis.candidates import Candidates
from napari_biadd.analysis.fit_check import FitCheck, check_fit, check_one_file
from napari_biadd.analysis.judgement import judged
from napari_biadd.analysis.request import constraints_of, request_of
from napari_biadd.analysis.segments import Describer
from napari_biadd.analysis.states import States
from napari_biadd.analysis.time_course import fitted_course
from napari_biadd.data.arrays import Array, Progress
from napari_biadd.data.course import TimeCourse
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.settings import DEFAULT_THRESHOLD, MOST_STATES, NetworkChoice, Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.units import Acquisition
from napari_biadd.inference import final, refits
from napari_biadd.inference.decoding import path as decoding
from napari_biadd.inference.decoding.posterior import Posterior, infer
from napari_biadd.inference.selection import criterion, search
from napari_biadd.paper import candidates, signal
from napari_biadd.paper.merge import merge
from napari_biadd.paper.mixture import USUAL_FLOOR, Mixture, MixtureSearch
from napari_biadd.paper.networks.inference import Estimates, load

Value = TypeVar("Value")
_LOWEST_THRESHOLD = 0.05
"""The λ at which the paper's method is run to see how strong its changes are."""
_LOST_CHANGES = 0.02
"""The share of those changes that its automatic λ gives up."""
_FEW_SEGMENTS = 30


class Chosen(NamedTuple):
    finished: final.Finished
    about_k: Remarks

    @property
    def states(self) -> States:
        found = self.finished
        return States(0, None, found.fit, found.selection.evidence, self.about_k + found.remarks)


class Pipeline:
    """The analysis of one set of steps, whose unit of length is `pixels` pixels."""

    def __init__(self, steps: Steps, pixels: float, networks: NetworkChoice) -> None:
        self.steps, self._pixels, self._networks = steps, pixels, networks
        self._memory: dict[str, dict[Hashable, Any]] = {}

    def find_states(self, settings: Settings, units: Acquisition, progress: Progress) -> States:
        """`units` are those of the steps. They may change between calls, so none is kept."""
        if settings.method == "paper":
            return self._paper_states(settings, progress)
        return self._refined_states(settings, units, progress)

    def segment(
        self, states: States, settings: Settings, progress: Progress
    ) -> tuple[pd.DataFrame, Array]:
        """The segments, and each point's probability of each state (refined method only)."""
        steps, changepoints = self.steps, np.empty(0, np.int64)
        probabilities: Array = np.empty((len(steps), 0), np.float32)
        if states.refined:
            posterior = self.posterior(states.refined, progress)
            path = self.path(states.refined, states.threshold, settings, progress)
            changepoints, probabilities = np.flatnonzero(np.diff(path)) + 1, posterior.states
        elif states.mixture:
            changepoints = self._merged(states.mixture, states.threshold, settings, progress)
        edges = candidates.cut(steps, changepoints)
        firsts, stops = edges[:-1], edges[1:]
        describer = Describer(steps, states, self.estimates, probabilities)
        state = path[firsts] if states.refined else describer.likeliest_state(firsts, stops)
        table = describer.table(firsts, stops, state, progress)
        if states.refined:
            rows = firsts[table["changepoint"]]
            sure = decoding.confidence(steps, posterior, rows, path[rows - 1], path[rows])
            table.loc[table["changepoint"], "confidence"] = sure
        return table, probabilities

    def all_candidates(self, states: States, settings: Settings, progress: Progress) -> Candidates:
        def compute() -> Candidates:
            rows = self._candidates(0, settings)
            heights = self.signal(settings)[rows].astype(np.float32)
            if not (refined := states.refined):
                return Candidates(rows, heights, np.empty(0, np.float32), None)
            chance = decoding.change_chance(self.steps, self.posterior(refined, progress))
            changes = np.diff(self.path(refined, 0, settings, progress)) != 0
            unrestricted = int((changes & (self.steps.span[:-1] > 0)).sum())
            return Candidates(rows, heights, chance.astype(np.float32), unrestricted)

        model = states.refined and states.refined.model.fingerprint
        return self.remember("candidates", (settings.windows, settings.min_length, model), compute)

    def with_threshold(self, states: States, settings: Settings, progress: Progress) -> States:
        """Give the states their λ: the user's, or the highest that keeps nearly all switches."""
        threshold = DEFAULT_THRESHOLD if settings.lambda_ == "auto" else settings.lambda_
        if settings.lambda_ == "auto" and states.refined:
            posterior = self.posterior(states.refined, progress)
            strength = self._strength(states.refined, settings, progress)
            threshold = decoding.automatic_threshold(posterior, strength)
        elif settings.lambda_ == "auto" and states.mixture:
            rows = self._merged(states.mixture, _LOWEST_THRESHOLD, settings, progress)
            level = np.quantile(self.signal(settings)[rows], _LOST_CHANGES) if len(rows) else 1.0
            threshold = candidates.threshold_below(float(level))
        return replace(states, threshold=threshold)

    def own_fit(
        self, refined: final.RefinedFit, budget: int, settings: Settings, progress: Progress
    ) -> refits.OwnFit | None:
        """The occupancy and rates of these tracks, under states that were found elsewhere."""

        def compute() -> refits.OwnFit:
            return refits.refit_switching(refined, self.moving, budget, settings.seed, progress)

        key = refined.model.fingerprint, budget, settings.seed
        return (
            self.remember("kinetics", key, compute, keep=MOST_STATES)
            if self.steps.span.any()
            else None
        )

    def own_motion(
        self, refined: final.RefinedFit, own: refits.OwnFit, settings: Settings, progress: Progress
    ) -> refits.OwnFit:
        def compute() -> refits.OwnFit:
            return refits.refit_motion(refined, own.model, self.moving, settings.seed, progress)

        return self.remember(
            "motion", (own.model.fingerprint, settings.seed), compute, keep=MOST_STATES
        )

    def own_check(self, own: refits.OwnFit, settings: Settings, progress: Progress) -> FitCheck:
        def compute() -> FitCheck:
            return check_one_file(own.model, own.kinetics, self.moving, settings.seed, progress)

        return self.remember(
            "own check", (own.model.fingerprint, settings.seed), compute, keep=MOST_STATES
        )

    def time_course(
        self, own: refits.OwnFit, frames: Array, settings: Settings, progress: Progress
    ) -> TimeCourse:
        """`frames` are those of the rows of the steps."""

        def compute() -> TimeCourse:
            return fitted_course(self.steps, frames, own, settings.event, progress)

        key = own.model.fingerprint, settings.event
        return self.remember("course", key, compute, keep=MOST_STATES)

    def adopt(
        self, states: States, settings: Settings, units: Acquisition, progress: Progress
    ) -> States:
        """Saved states, with the losses and the tracker of these tracks."""
        if not (saved := states.refined) or not self.steps.span.any():
            return replace(states, remarks=Remarks())
        request = request_of(settings, units)

        def compute() -> final.RefinedFit:
            return refits.for_other_tracks(saved, self.moving, request, settings.seed, progress)

        key = saved.model.fingerprint, request, settings.seed
        refined = self.remember("adopted", key, compute)
        # The evidence for k was that of other tracks, and so were the occupancy and the rates.
        own = self.own_fit(refined, final.FIT_STEPS, settings, progress)
        return self.checked(States(states.threshold, None, refined), settings, progress, own)

    def signal(self, settings: Settings) -> Array:
        def compute() -> Array:
            return signal.signal(self.steps.scaled(self._pixels), settings.windows)

        return self.remember("signal", settings.windows, compute)

    @cached_property
    def estimates(self) -> Estimates:
        return Estimates(self.steps, load(self._networks))

    def _candidates(self, threshold: float, settings: Settings) -> Array:
        S, key = self.signal(settings), (settings.windows, settings.min_steps)
        peaks = self.remember("peaks", key, lambda: candidates.peaks(self.steps, S, key[1]))
        return np.asarray(peaks[S[peaks] > threshold])

    def _mixtures(self, threshold: float, settings: Settings, progress: Progress) -> MixtureSearch:
        def compute() -> MixtureSearch:
            edges = candidates.cut(self.steps, self._candidates(threshold, settings))
            values = self.estimates(edges[:-1], edges[1:], progress)
            return MixtureSearch(values, np.diff(edges), settings.seed)

        key = threshold, settings.windows, settings.min_steps, settings.seed
        return self.remember("mixtures", key, compute)

    def _merged(
        self, mixture: Mixture, threshold: float, settings: Settings, progress: Progress
    ) -> Array:
        rows, S = self._candidates(threshold, settings), self.signal(settings)
        return merge(self.steps, rows, S, mixture, self.estimates, progress)

    def _paper_states(self, settings: Settings, progress: Progress) -> States:
        threshold = settings.lambda_
        if threshold == "auto":
            usual = self._clusters(DEFAULT_THRESHOLD, settings, progress)
            threshold = self.with_threshold(usual, settings, progress).threshold
        return self._clusters(threshold, settings, progress)

    def _clusters(self, threshold: float, settings: Settings, progress: Progress) -> States:
        if self.steps.lengths.max() < candidates.FEWEST_POINTS:
            note = "No track has the five points that the paper's method needs."
            return States(threshold, remarks=Remarks((note,)))
        mixtures = self._mixtures(threshold, settings, progress)
        progress("Clustering the segments", 0)
        bics = mixtures.bics()
        k, notes = _usable_k(settings, min(bics, key=bics.__getitem__), mixtures.most_states)
        if mixtures.floor < USUAL_FLOOR:
            notes.append(
                f"Few segments are longer than {USUAL_FLOOR} points, so the states were found "
                f"from those longer than {mixtures.floor}, whose α is less certain."
            )
        if len(mixtures.values) < _FEW_SEGMENTS:
            notes.append(f"The states rest on only {len(mixtures.values)} segments.")
        mixture = mixtures.fit(k)
        evidence = tuple(criterion.Evidence(*row) for row in (bics | {k: mixture.bic}).items())
        return States(threshold, mixture=mixture, evidence=evidence, remarks=Remarks(tuple(notes)))

    def _refined_states(self, settings: Settings, units: Acquisition, progress: Progress) -> States:
        if not self.steps.span.any():
            note = "No track has two points, so there is no motion to analyse."
            return self.with_threshold(States(0, remarks=Remarks((note,))), settings, progress)
        states = self.checked(self.chosen(settings, units, progress).states, settings, progress)
        return self.with_threshold(states, settings, progress)

    def chosen(self, settings: Settings, units: Acquisition, progress: Progress) -> Chosen:
        """The refined fit of the k that is wanted, before it is checked."""
        request = request_of(settings, units)
        key, constraints = (settings.seed, request), constraints_of(settings, units)

        def explore() -> search.Search:
            return search.Search(self.moving.for_fitting(), request, settings.seed, progress)

        models = self.remember("search", key, explore)
        k, too_many = _usable_k(settings, models.k, models.most_states)

        def finish() -> final.Finished:
            found = models.selection(k, constraints, progress)
            return final.finish(found, constraints, self.moving, request, settings.seed, progress)

        finished = self.remember("fit", (key, k, constraints), finish, keep=MOST_STATES)
        return Chosen(finished, Remarks(tuple(too_many)))

    @cached_property
    def moving(self) -> Steps:
        """The tracks to fit."""
        steps = self.steps
        moves = steps.moves if steps.moves.any() else steps.lengths > 1
        return steps if moves.all() else steps.of_tracks(moves)

    def checked(
        self,
        states: States,
        settings: Settings,
        progress: Progress,
        own: refits.OwnFit | None = None,
        elsewhere: Iterable[FitCheck] = (),
    ) -> States:
        """With the check of the fit. What follows from it comes first among the remarks.

        `elsewhere` are its checks on the tracks of other cameras.
        """
        assert states.refined
        model, figures = own or (states.refined.model, states.refined.kinetics)

        def compute() -> FitCheck:
            return check_fit(model, figures, self.moving, settings.seed, progress)

        key = model.fingerprint, settings.seed
        check = self.remember("check", key, compute, keep=MOST_STATES)
        states = replace(states, check=(check := reduce(FitCheck.beside, elsewhere, check)))
        of_dwell = check.dwell.remarks if check.dwell else Remarks()
        return replace(states, remarks=judged(states) + states.remarks + of_dwell)

    def posterior(self, refined: final.RefinedFit, progress: Progress) -> Posterior:
        model = refined.model
        return self.remember(
            "posterior", model.fingerprint, lambda: infer(self.steps, model, progress)
        )

    def path(
        self,
        refined: final.RefinedFit,
        threshold: float,
        settings: Settings,
        progress: Progress,
        is_markov: bool = False,
    ) -> Array:
        """The state of each point. See `decode_brief_visits` for `is_markov`."""
        posterior = self.posterior(refined, progress)
        allowed = self._strength(refined, settings, progress) > threshold
        if settings.min_length == "auto":
            return decoding.decode_brief_visits(
                self.steps, posterior, refined.model, allowed, is_markov
            )
        return decoding.decode(self.steps, posterior, allowed, settings.min_length)

    def _strength(self, refined: final.RefinedFit, settings: Settings, progress: Progress) -> Array:
        """For each point, the highest λ that lets a switch happen there."""

        def compute() -> Array:
            support = candidates.support(self.steps, self.signal(settings))
            return decoding.strength(self.steps, self.posterior(refined, progress), support)

        key = settings.windows, refined.model.fingerprint
        return self.remember("strength", key, compute)

    def remember(
        self, stage: str, key: Hashable, compute: Callable[[], Value], keep: int = 1
    ) -> Value:
        """A stage's result, computed only if `key` is not among the last `keep` that it saw.

        Small results are kept for every k, as the dock goes back and forth between them.
        """
        known = self._memory.setdefault(stage, {})
        if key not in known:
            while len(known) >= keep:
                del known[next(iter(known))]
            known[key] = compute()
        return cast(Value, known[key])


def _usable_k(settings: Settings, automatic: int, most: int) -> tuple[int, list[str]]:
    """The k to use, with a warning if the user asked for more than `most`."""
    if settings.k == "auto":
        return automatic, []
    k = min(settings.k, most, MOST_STATES)
    if k < settings.k:
        return k, [f"k = {settings.k} is more than these data can bear, so k = {k} was used."]
    return k, []
