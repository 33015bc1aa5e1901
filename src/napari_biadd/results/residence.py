"""The residence times of each condition: as tables, and in words."""

import re
from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any

import pandas as pd

from napari_biadd.analysis.dwell import LOWER_BOUND
from napari_biadd.analysis.project import Project
from napari_biadd.analysis.residence.errors import FEWEST_CELLS
from napari_biadd.analysis.residence.events import Events
from napari_biadd.analysis.residence.movies import lights
from napari_biadd.analysis.residence.times import (
    SLOW_INTERVAL,
    Basis,
    Movie,
    Residence,
    residence_of,
)
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.units import duration
from napari_biadd.data.words import counted, listed, some, spelling_key
from napari_biadd.results.digest import Digest

PLOT = "Survival of bound molecules"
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
_HISTONE = re.compile(r"h2[ab]|\bh[34]\b|histone", re.I)
_NEXT_INTERVALS = (4, 16)
"""Times the longest so far. Leaving then takes that much more of each frame, and bleaching none."""


class Residences:
    """Of the conditions that have bound molecules. Files without a condition make up one."""

    def __init__(self, project: Project, digests: Sequence[Digest]) -> None:
        self._wanted, self._digests = project.settings.loss_control, digests
        found: dict[str, list[Movie]] = {}
        for one in digests:
            if one.events:
                file, replicate = one.about["file"], one.about["replicate"]
                cell = f"{replicate}\n{one.cell}" if one.cell else file
                found.setdefault(one.about["condition"], []).append(Movie(file, cell, one.events))
        names = [*project.in_order(found), *[""] * ("" in found)]
        self._movies = {name: tuple(found[name]) for name in names}
        alike = (name for name in names if spelling_key(name) == spelling_key(self._wanted or ""))
        self.control = next(alike, None) if self._wanted else None

    @cached_property
    def fits(self) -> dict[str, Residence]:
        control = self._movies[self.control] if self.control else ()
        return {name: residence_of(movies, control) for name, movies in self._movies.items()}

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
        by_name, rows = {one.about["file"]: one for one in self._digests}, []
        for name, fit in fits.items():
            for cell, movie in {movie.cell: movie for movie in fit.movies}.items():
                one, values = by_name[movie.file], fit.by_cell[cell]
                key = movie.file, name, one.about["replicate"], one.cell
                rows += [
                    [*key, m, movie.events.state, None, values[at]] for m, at in places.items()
                ]
        return rows

    @cached_property
    def remarks(self) -> Remarks:
        """One message for each cause, however many conditions have it."""
        said = {name: self.remarks_on(name) for name in self.fits}

        def merged(kind: str) -> tuple[str, ...]:
            texts = dict.fromkeys(text for own in said.values() for text in getattr(own, kind))
            having = (
                [n for n, own in said.items() if text in getattr(own, kind)] for text in texts
            )
            return tuple(
                text
                if len(names) == len(said)
                else f"{some([n or 'Others' for n in names])}: {text}"
                for text, names in zip(texts, having, strict=True)
            )

        decisions = tuple(
            replace(fit.decision, evidence=fit.decision.evidence | {"condition": name})
            for name, fit in self.fits.items()
        )
        idle = [one.about["file"] for one in self._digests if not one.events]
        note = f"The residence times leave out {some(idle)}, for want of bound molecules."
        lacking = Remarks(notes=(note,) if idle and self.is_time_lapse else ())
        return (
            self._of_the_control()
            + lacking
            + Remarks(merged("warnings"), merged("notes"), decisions)
        )

    def remarks_on(self, name: str) -> Remarks:
        fit, warnings, notes = self.fits[name], [], []
        if self.control and name != self.control:
            warnings += self._beyond_the_control(name)
        if name == self.control:
            return Remarks(notes=("As the loss control, its longest time is only a lower bound.",))
        if fit.is_lower_bound.any():
            notes.append(_why_only_a_bound(fit, [one.events for one in self._movies[name]]))
        if fit.is_lower_bound.all():
            return Remarks(tuple(warnings), tuple(notes))
        if fit.is_too_brief:
            warnings.append(
                "The briefest events are too brief for these movies, or are false spots, so the "
                "shares of the events are unknown. Go by the shares of the bound molecules, or "
                "also record at a shorter interval."
            )
        if fit.may_hold_more:
            notes.append(
                "One more residence time fits nearly as well, so one of these may be a blend of "
                "two. The intervals of the times cover both, and more events would decide."
            )
        if (worst := max(fit.curves, key=lambda curve: curve.misfit)).misfit:
            warnings.append(
                f"The residence times don't reproduce the tracks at {duration(worst.interval)}: "
                f"their survival is off by {worst.misfit:.0%}. They may be further off than their "
                f'intervals say, as when the light differed. See the plot "{PLOT}".'
            )
        if any(one.events.lit is None for one in fit.movies):
            warnings.append(
                "The exposure is unknown, so the residence times assume that every frame got the "
                "same light. Give each file's in the sample sheet's exposure column."
            )
        if len(fit.by_cell) < FEWEST_CELLS:
            warnings.append(
                f"With {counted(len(fit.by_cell), 'cell')}, the intervals of the residence times "
                "can't include the differences between cells. Record more cells."
            )
        return Remarks(tuple(warnings), tuple(notes))

    def _beyond_the_control(self, name: str) -> list[str]:
        fit, own = self.fits[name], [one for one in self._movies[name] if one.events.whole_tracks]
        if fit.basis is not Basis.CONTROL:
            return [
                f"The control {self.control} was not used for the residence times. It needs slow "
                "movies with the same frame intervals and exposure."
            ]
        if not (idle := [one.file for one in own if one not in fit.movies]):
            return []
        return [
            f"The residence times leave out {some(idle)}. The control {self.control} has no movie "
            "with their frame interval and exposure."
        ]

    def _of_the_control(self) -> Remarks:
        if self._wanted and not self.control:
            text = (
                f"No condition named {self._wanted!r} has bound molecules, so no control measures "
                "the losses. Name one (--loss-control)."
            )
            return Remarks((text,))
        histones = [name for name in self._movies if _HISTONE.search(name)]
        if self.control or not histones or len(self._movies) < 2 or not self.is_time_lapse:
            return Remarks()
        text = (
            f"If {histones[0]} never leaves, it can measure all other losses for the residence "
            "times. Choose it as the loss control (--loss-control)."
        )
        return Remarks(notes=(text,))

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

    @property
    def sentences(self) -> list[str]:
        """For the methods paragraph."""
        if not (fits := self.fits):
            return []
        events = [movie.events for fit in fits.values() for movie in fit.movies]
        intervals = sorted({curve.interval for fit in fits.values() for curve in fit.curves})
        what = {True: "tracks of bound molecules", False: "decoded visits to a bound state"}
        sentences = [
            "Residence times were fitted by maximum likelihood, as a mixture of exponentials whose "
            f"number was chosen by BIC, to {sum(one.count for one in events):,} "
            f"{' and '.join(dict.fromkeys(what[one.whole_tracks] for one in events))} at "
            f"{listed(list(dict.fromkeys(map(duration, intervals))))}."
        ]
        losses = {
            Basis.INTERVALS: "bleaching was fitted as a loss per frame that all intervals shared",
            Basis.CONTROL: f"all other losses were those of {self.control}'s slowest component",
            Basis.NOTHING: "bleaching could not be told from leaving, so they are lower bounds",
        }
        for basis, text in losses.items():
            names = [name or "the other files" for name, f in fits.items() if f.basis is basis]
            if names:
                sentence = text if len(names) == len(fits) else f"for {listed(names)}, {text}"
                sentences.append(f"{sentence[0].upper()}{sentence[1:]}.")
        if all(len(fit.by_cell) >= FEWEST_CELLS for fit in fits.values()):
            sentences.append("Their intervals treat the cell as the unit.")
        return sentences


def _are_slow(fit: Residence) -> bool:
    return all(m.events.whole_tracks and m.events.interval >= SLOW_INTERVAL for m in fit.movies)


def _why_only_a_bound(fit: Residence, events: Sequence[Events]) -> str:
    longest = max(one.interval for one in events)
    further = [duration(float(f"{max(longest, SLOW_INTERVAL) * n:.1g}")) for n in _NEXT_INTERVALS]
    record = f"also record at {listed(further)}, with the same exposure and the light off between"
    if fit.basis is not Basis.NOTHING:
        return (
            "The longest residence time is only a lower bound, as too few of those molecules are "
            f"seen to leave beside the bleaching. To measure it, add cells, or {record}."
        )
    cause = "one frame interval can't tell bleaching from leaving"
    if any(one.longest_removed for one in events):
        return (
            "The residence times are only lower bounds, as the longest tracks were left out. "
            "Remove that limit (--max-points)."
        )
    if longest < SLOW_INTERVAL:
        cause = "such fast movies can't tell bleaching from leaving"
        record = f"record at {listed([duration(SLOW_INTERVAL), *further])}, each lit for 100 ms"
    elif len(set(lights(events))) > 1:
        cause = "the intervals had different exposures, and so differ in their bleaching too"
    return f"The residence times are only lower bounds, as {cause}. To measure them, {record}."
