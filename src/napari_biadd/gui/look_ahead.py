"""Fit the neighbours of k while the user looks, so that choosing one takes no time."""

from dataclasses import replace

from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project
from napari_biadd.data.arrays import Progress
from napari_biadd.data.settings import MOST_STATES
from napari_biadd.gui.jobs import Jobs
from napari_biadd.gui.tried_fits import FitKey, TriedFits, fit_key, ready_to_show
from napari_biadd.results.overview import Overview

_MOST_POINTS = 2_500_000
"""Three more results of that size take 400 MB."""


class LookAhead:
    """Its fits aren't among those that were tried until the user asks for them."""

    def __init__(self, jobs: Jobs, engine: Engine, tried: TriedFits) -> None:
        self._jobs, self._engine, self._tried = jobs, engine, tried
        self._found: dict[FitKey, Overview] = {}

    def result_for(self, key: FitKey) -> Overview | None:
        return self._tried.result_for(key) or self._found.get(key)

    def start(self, shown: Project) -> None:
        wanted = {fit_key(one): one for one in _neighbours(shown)}
        found = self._found = {key: one for key, one in self._found.copy().items() if key in wanted}
        missing = [key for key in wanted if not self.result_for(key)]

        def work(progress: Progress) -> None:
            for key in missing:
                found[key] = ready_to_show(self._engine.analyse(wanted[key], progress))
            # The engine keeps one fit's probabilities, and a move of λ needs those on show.
            self._engine.analyse(shown, progress)

        if missing:
            self._jobs.when_idle(work)


def _neighbours(shown: Project) -> list[Project]:
    """None under the paper's method, which answers at once, nor under a saved model."""
    points = sum(len(recording.tracks.points) for recording in shown.recordings)
    if shown.settings.method == "paper" or shown.applied or not shown.k or points > _MOST_POINTS:
        return []
    others = (k for k in (shown.k + 1, shown.k - 1) if 1 <= k <= MOST_STATES)
    return [replace(shown, settings=replace(shown.settings, k=k)) for k in others]
