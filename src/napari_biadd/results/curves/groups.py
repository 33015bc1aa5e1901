"""The curves of each condition's files, on common grids, and their means with bands."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from itertools import islice, pairwise
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.comparison import unit_names
from napari_biadd.analysis.curves.of_a_file import Curves, Grids, Simulation, curves_of
from napari_biadd.analysis.curves.turns import Choice
from napari_biadd.analysis.model import conversion
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regions.local import profiles_of
from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.settings import Settings
from napari_biadd.data.tasks import ForEach
from napari_biadd.data.threads import without_blas_threads
from napari_biadd.data.units import SAME_INTERVAL, Acquisition
from napari_biadd.results.digest import Digest
from napari_biadd.results.shown import Shown

ANGLE_LAGS = (1, 2, 3, 4, 5)
LEAST_STEPS = (0.0, 0.1, 0.2)
"""µm. The last is that of Hansen et al., Nat. Chem. Biol. 16, 257 (2020)."""
_JUMP_BINS, _STEP_BINS, _BINS_IN_A_DECADE, _MOST_DECADES = 40, 8, 10, 6
_DISTANCE_BINS, _MOST_PROFILES = 10, 4
_SIMULATED = 40_000
"""Steps for a condition. They give a ratio of turns to about 2.5%."""
_FEWEST_SIMULATED = 4_000
"""For a file."""


@dataclass(frozen=True, eq=False)
class Group:
    """The files of one condition at the shortest interval at which it was filmed."""

    condition: str
    interval: float | None
    files: list[Curves]
    units: Ints
    """Each file's cell or replicate, from 0."""
    profiles: list[dict[int, dict[str, Floats]]] = field(default_factory=list)
    """Each file's, by region. See `profiles_of`."""

    @property
    def n(self) -> int:
        return int(self.units.max()) + 1

    def totals(self, values: Floats) -> Floats:
        """From a first axis of files to one of units."""
        return np.array([values[self.units == unit].sum(axis=0) for unit in range(self.n)])

    def band(
        self, values: Sequence[Floats], then: Callable[[Floats], Floats] = np.asarray
    ) -> tuple[Floats, Floats, Ints]:
        """`then` of the units' mean, half of its 95% interval, and the units that have a value.

        `values` are the files'. The error is the jackknife's, which for a plain mean is Student's.
        All is NaN where under half of the units have a value.
        """
        known = np.isfinite(values)
        with np.errstate(divide="ignore", invalid="ignore"):
            each = self.totals(np.where(known, values, 0)) / self.totals(known)
            has_one, total = np.isfinite(each), np.nansum(each, axis=0)
            n = has_one.sum(axis=0)
            mean = np.where(2 * n >= self.n, total / n, np.nan)
            moves = then((total - np.nan_to_num(each)) / (n - has_one)) - then(mean)
            error = np.sqrt(np.square(moves).sum(axis=0) * (n - 1) / n)
        return then(mean), scipy.special.stdtrit(n - 1, 0.975) * error, n


@dataclass(frozen=True, eq=False)
class StudyCurves:
    groups: list[Group]
    """The control first, and then in the user's order."""
    grids: Grids
    unit: str
    """cell or replicate."""
    distances: Floats
    """The edges of the profiles' bins."""


class _Wanted(NamedTuple):
    """Of every file."""

    settings: Settings
    units: Acquisition
    """The study's."""
    grids: Grids
    distances: Floats
    outlined: list[int]
    """The regions whose profiles are made."""


@without_blas_threads()
def study_curves(
    project: Project, digests: Sequence[Digest], unit: str, progress: Progress, for_each: ForEach
) -> StudyCurves:
    """Every recording that counts is gone through once more."""
    assert project.model
    settings, units, members = (
        project.settings,
        project.model.calibration,
        _members(project, digests),
    )
    grids = _grids([digests[place] for own in members.values() for place in own], Shown(units))
    wanted = _Wanted(settings, units, grids, _distances(digests, grids), _with_an_edge(digests))
    tasks = [
        (
            project.recordings,
            place,
            digests[place],
            Simulation(max(_SIMULATED // len(own), _FEWEST_SIMULATED), settings.seed + place),
            wanted,
        )
        for own in members.values()
        for place in own
    ]
    made, groups = iter(for_each(_of_a_file, tasks, "Making the curves", progress)), []
    for condition, own in members.items():
        files, profiles = map(list, zip(*islice(made, len(own)), strict=True))
        about = pd.DataFrame([digests[p].about | {"cell": digests[p].cell} for p in own])
        numbers = pd.factorize(unit_names(about, unit))[0]
        groups.append(Group(condition, digests[own[0]].interval, files, numbers, profiles))
    return StudyCurves(groups, grids, unit, wanted.distances)


def _of_a_file(
    recordings: Sequence[Recording],
    place: int,
    one: Digest,
    drawn: Simulation,
    wanted: _Wanted,
    progress: Progress,
) -> tuple[Curves, dict[int, dict[str, Floats]]]:
    """A recording that is on disk is read only here, which may be in a worker."""
    recording, settings = recordings[place], wanted.settings
    assert recording.result
    length = conversion(recording.result.calibration, wanted.units) * Shown(wanted.units).length
    curves = curves_of(recording, settings, length, wanted.grids, drawn, progress)
    if not recording.edits.region:
        return curves, {}
    scales = wanted.distances / one.pixel, length**2 / (one.interval or 1)
    return curves, profiles_of(recording, settings.naming, wanted.outlined, *scales)


def _members(project: Project, digests: Sequence[Digest]) -> dict[str, list[int]]:
    """By condition. Jumps over other intervals are other things, so they can't be pooled."""
    found: dict[str, list[int]] = {}
    for place, one in enumerate(digests):
        if one.kinetics:
            found.setdefault(one.about["condition"], []).append(place)
    members = {}
    for name in project.groups_of(found):
        shortest = min(digests[place].pace for place in found[name])
        members[name] = [p for p in found[name] if digests[p].pace <= shortest * SAME_INTERVAL]
    return members


def _with_an_edge(digests: Sequence[Digest]) -> list[int]:
    """Those with the most points. Two share their edge, so the second stands for both."""
    if not (tables := [one.regions for one in digests if one.regions is not None]):
        return []
    sizes = pd.concat(tables).groupby("region")["n_points"].sum().sort_values(ascending=False)
    others = sizes.index.drop(sizes.index.min()) if len(sizes) == 2 else sizes.index
    return sorted(map(int, others[:_MOST_PROFILES]))


def _distances(digests: Sequence[Digest], grids: Grids) -> Floats:
    """In whole pixels, to which the masks are drawn, and over about two long steps each way."""
    pixel = max(one.pixel for one in digests)
    width = pixel * max(round(grids.jump_edges[0, -1] / 5 / pixel), 1)
    return np.asarray(width * np.arange(-_DISTANCE_BINS, _DISTANCE_BINS + 1))


def _grids(digests: Sequence[Digest], shown: Shown) -> Grids:
    sizes = np.array([one.jump_sizes * shown.length for one in digests]).reshape(-1, 4, 3)
    short, long, longest = sizes.T
    reach = np.fmax.accumulate(np.fmax.reduce(long, axis=1, initial=1e-9))
    edges = np.array([np.linspace(0, float(f"{1.1 * r:.2g}"), _JUMP_BINS + 1) for r in reach])
    steps = np.geomspace(np.fmin.reduce(short[0], initial=reach[0] / 2), reach[0], _STEP_BINS + 1)
    least = LEAST_STEPS if shown.calibration.micrometres else LEAST_STEPS[:1]
    choices = [Choice(lag, length) for lag in ANGLE_LAGS for length in least]
    choices += [Choice(1, between=pair) for pair in pairwise(steps)]
    # Well under the D of the shortest tenth of the steps, where noise hides all differences.
    per_time = 1 / np.array([one.interval or 1 for one in digests])
    top = np.log10(np.fmax.reduce(longest[0] ** 2 / 4 * per_time, initial=1e-18))
    bottom = np.log10(np.fmin.reduce(short[0] ** 2 / 32 * per_time, initial=10 ** (top - 2)))
    ends = np.round(np.array([max(bottom, top - _MOST_DECADES), top]) * _BINS_IN_A_DECADE)
    return Grids(edges, choices, 10 ** (np.arange(ends[0], ends[1] + 1) / _BINS_IN_A_DECADE))
