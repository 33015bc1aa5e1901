"""The residence times of each condition: as tables."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import pandas as pd

from napari_biadd.analysis.dwell import LOWER_BOUND
from napari_biadd.analysis.project import Project
from napari_biadd.analysis.residence.times import (
    SLOW_INTERVAL,
    Basis,
    Movie,
    Residence,
    residence_of,
)
from napari_biadd.data.words import spelled_like
from napari_biadd.results.digest import Digest

FITTED = "fitted"
MEASURES = {
    "residence_s": "Longest residence time (s)",
    "briefest_residence_s": "Briefest residence time (s)",
    "share_of_events": "Longest component, share of events",
    "share_of_bound": "Longest component, share of bound",
}
"""That are compared between conditions."""
_COLUMNS = [
    "condition",
    "component",
    "residence_s",
    "residence_s_low",
    "residence_s_high",
    "share_of_events",
    "share_of_bound",
    "residence_fit",
    "share_of_events_low",
    "share_of_events_high",
    "share_of_bound_low",
    "share_of_bound_high",
    "n_events",
    "n_cells",
    "losses_from",
]


class Residences:
    """Of the conditions that have bound molecules. Files without a condition make up one."""

    def __init__(self, project: Project, digests: Sequence[Digest]) -> None:
        self.wanted_control, self.digests = project.settings.loss_control, digests
        self.is_lit_steadily = project.settings.lighting == "steady"
        found: dict[str, list[Movie]] = {}
        for one in digests:
            if one.events:
                file, replicate = one.about["file"], one.about["replicate"]
                cell = f"{replicate}\n{one.cell}" if one.cell else file
                found.setdefault(one.about["condition"], []).append(Movie(file, cell, one.events))
        names = project.groups_of(found)
        self.movies = {name: tuple(found[name]) for name in names}
        self.control = spelled_like(self.wanted_control, names)

    @cached_property
    def fits(self) -> dict[str, Residence]:
        control = self.movies[self.control] if self.control else ()
        fits = {name: residence_of(movies, control) for name, movies in self.movies.items()}
        return (
            fits
            if self.is_lit_steadily
            else {name: fit.however_lit() for name, fit in fits.items()}
        )

    @property
    def is_time_lapse(self) -> bool:
        """Whether the movies look made for this, so that it is among the main results."""
        fits = self.fits.values()
        return any(one.basis is not Basis.NOTHING or _are_slow(one) for one in fits)

    @cached_property
    def table(self) -> pd.DataFrame:
        rows = []
        for name, fit in self.fits.items():
            counts = sum(curve.events for curve in fit.curves), len(fit.by_cell), fit.basis.value
            figures = zip(fit.times, fit.of_events, fit.of_bound, fit.is_lower_bound, strict=True)
            for number, (time, events, bound, is_open) in enumerate(figures):
                verdict = LOWER_BOUND if is_open else FITTED
                ends = *events[1:], *bound[1:]
                rows.append((name, number, *time, events[0], bound[0], verdict, *ends, *counts))
        return pd.DataFrame(rows, columns=_COLUMNS)

    @property
    def measures(self) -> list[list[Any]]:
        """Rows for `Overview.measures`. A lower bound is compared with nothing, and components
        only where all conditions have as many."""
        fits = {n: f for n, f in self.fits.items() if n and not f.is_lower_bound[-1]}
        counts = {len(fit.times) * (not fit.is_lower_bound.any()) for fit in fits.values()}
        places = dict(zip(MEASURES, ((0, -1), (0, 0), (1, -1), (2, -1)), strict=True))
        places = places if len(counts) == 1 < min(counts) else {"residence_s": (0, -1)}
        by_name, rows = {one.about["file"]: one for one in self.digests}, []
        for name, fit in fits.items():
            for cell, movie in {movie.cell: movie for movie in fit.movies}.items():
                one, values = by_name[movie.file], fit.by_cell[cell]
                key = movie.file, name, one.about["replicate"], one.cell
                rows += [
                    [*key, m, movie.events.state, None, values[at]] for m, at in places.items()
                ]
        return rows

    @property
    def as_data(self) -> list[dict[str, Any]]:
        """For summary.json."""
        return [
            {
                "condition": name,
                "losses_from": fit.basis.value,
                "loss_per_frame": None if fit.basis is Basis.NOTHING else fit.losses.tolist(),
                "files": [movie.file for movie in fit.movies],
                "frame_intervals_s": [curve.interval for curve in fit.curves],
                "events": [curve.events for curve in fit.curves],
            }
            for name, fit in self.fits.items()
        ]


def _are_slow(fit: Residence) -> bool:
    return all(m.events.whole_tracks and m.events.interval >= SLOW_INTERVAL for m in fit.movies)
