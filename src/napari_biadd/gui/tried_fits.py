"""The fits that the user has tried, kept so that going back to one takes no time."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import NamedTuple

from napari_biadd.analysis.model import Model
from napari_biadd.analysis.project import Project
from napari_biadd.data.settings import Settings
from napari_biadd.results.digest import digest
from napari_biadd.results.overview import Overview
from napari_biadd.results.tried import figures_of, of_the_fit

_REMEMBERED_POINTS = 8_000_000
"""Results are kept until they hold this many points in all, about 400 MB. Their rows stay."""
_MOST_RESULTS = 20


class FitKey(NamedTuple):
    """All that the results of the files depend on."""

    settings: Settings
    applied: Model | None
    scope: Hashable
    """The files, with their regions and their excluded tracks."""

    @property
    def at_any_lambda(self) -> "FitKey":
        return self._replace(settings=of_the_fit(self.settings))


def fit_key(project: Project) -> FitKey:
    settings = replace(project.settings, **Settings().after_the_fit)
    scope = tuple((r.tracks, r.edits.excluded, r.edits.region) for r in project.recordings)
    if len({r.tracks.calibration.frame_interval for r in project.recordings}) > 1:
        # The conditions then decide which slow movies count.
        return FitKey(
            settings, project.applied, (scope, *(r.condition for r in project.recordings))
        )
    return FitKey(settings, project.applied, scope)


def ready_to_show(project: Project) -> Overview:
    overview = Overview(project, [digest(r, project) for r in project.recordings])
    overview.tables, overview.warnings  # noqa: B018 (cached, so the window needn't wait)
    return overview


@dataclass
class Tried:
    key: FitKey
    figures: dict[str, str]
    overview: Overview | None
    """None once it has made room."""


class TriedFits:
    """One for each fit, in the order in which they were first tried, at its latest λ."""

    def __init__(self) -> None:
        self._fits: dict[FitKey, Tried] = {}
        self._by_age: list[FitKey] = []

    def keep(self, key: FitKey, overview: Overview) -> None:
        """`key` is what was fitted. The overview's project may have edits that aren't yet."""
        name = key.at_any_lambda
        self._fits[name] = Tried(key, figures_of(overview), overview)
        self._by_age = [*(other for other in self._by_age if other != name), name]
        # Two at least, so that the methods can be compared.
        room = max(min(_MOST_RESULTS, _REMEMBERED_POINTS // overview.total("points")), 2)
        for old in self._by_age[:-room]:
            self._fits[old].overview = None

    def result_for(self, key: FitKey) -> Overview | None:
        tried = self._fits.get(key.at_any_lambda)
        return tried.overview if tried and tried.key == key else None

    def beside(self, key: FitKey) -> list[Tried]:
        """Those of the same tracks, which alone can be compared."""
        return [one for one in self._fits.values() if one.key.scope == key.scope]

    def by_the_other_method(self, key: FitKey) -> Overview | None:
        """The fit that differs from this one in its method alone."""
        method = "paper" if key.settings.method == "refined" else "refined"
        other = self._fits.get(
            key._replace(settings=replace(key.settings, method=method)).at_any_lambda
        )
        return other.overview if other and not key.applied else None
