"""What there is to say of the residence times: warnings, notes and the methods."""

import re
from collections.abc import Sequence
from dataclasses import replace

from napari_biadd.analysis.residence.errors import FEWEST_CELLS
from napari_biadd.analysis.residence.events import Events
from napari_biadd.analysis.residence.movies import lights
from napari_biadd.analysis.residence.times import SLOW_INTERVAL, Basis, Residence
from napari_biadd.data.decisions import Decision, Remarks
from napari_biadd.data.units import duration
from napari_biadd.data.words import counted, listed, some
from napari_biadd.results.residence import Residences

PLOT = "Survival of bound molecules"
_HISTONE = re.compile(r"h2[ab]|\bh[34]\b|histone", re.I)
_NEXT_INTERVALS = (4, 16)
"""Times the longest so far. Leaving then takes that much more of each frame, and bleaching none."""


def remarks(found: Residences) -> Remarks:
    """One message for each cause, however many conditions have it."""
    said = {name: remarks_on(found, name) for name in found.fits}
    warnings = _merged({name: own.warnings for name, own in said.items()})
    notes = _merged({name: own.notes for name, own in said.items()})
    idle = [one.about["file"] for one in found.digests if not one.events]
    if idle and found.is_time_lapse:
        notes += (f"The residence times leave out {some(idle)}, for want of bound molecules.",)
    return _of_the_control(found) + Remarks(warnings, notes)


def _merged(texts: dict[str, tuple[str, ...]]) -> tuple[str, ...]:
    having: dict[str, list[str]] = {}
    for name, own in texts.items():
        for text in own:
            having.setdefault(text, []).append(name or "No condition")
    return tuple(
        text if len(names) == len(texts) else f"{some(names)}: {text}"
        for text, names in having.items()
    )


def decisions(found: Residences) -> tuple[Decision, ...]:
    return tuple(
        replace(fit.decision, evidence=fit.decision.evidence | {"condition": name})
        for name, fit in found.fits.items()
    )


def remarks_on(found: Residences, name: str) -> Remarks:
    fit, warnings, notes = found.fits[name], [], []
    if name == found.control:
        return Remarks(notes=("As the loss control, its longest time is only a lower bound.",))
    if found.control:
        warnings += _beyond_the_control(found, name)
    if fit.is_lower_bound.any():
        notes.append(_why_only_a_bound(fit, [one.events for one in found.movies[name]]))
    if fit.is_lower_bound.all():
        return Remarks(tuple(warnings), tuple(notes))
    if fit.is_too_brief:
        warnings.append(
            "The briefest events are too brief for these movies, or are false spots, so the "
            "shares of the events are unknown. Go by the shares of the bound molecules, or "
            "also record at a shorter interval."
        )
    if len(fit.times) > 1 and not found.is_lit_steadily and fit.however_lit() is not fit:
        notes.append(
            "The shares of the residence times have wide intervals, as photoactivation would make "
            "long visits seem commoner. If every molecule was visible from the start, say so "
            "(--lighting steady)."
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


def _beyond_the_control(found: Residences, name: str) -> list[str]:
    fit, own = found.fits[name], [one for one in found.movies[name] if one.events.whole_tracks]
    if fit.basis is not Basis.CONTROL:
        return [
            f"The control {found.control} was not used for the residence times. It needs slow "
            "movies with the same frame intervals and exposure."
        ]
    if not (idle := [one.file for one in own if one not in fit.movies]):
        return []
    return [
        f"The residence times leave out {some(idle)}. The control {found.control} has no movie "
        "with their frame interval and exposure."
    ]


def _of_the_control(found: Residences) -> Remarks:
    if found.wanted_control and not found.control:
        text = (
            f"No condition named {found.wanted_control!r} has bound molecules, so no control "
            "measures the losses. Name one (--loss-control)."
        )
        return Remarks((text,))
    histones = [name for name in found.movies if _HISTONE.search(name)]
    if found.control or not histones or len(found.movies) < 2 or not found.is_time_lapse:
        return Remarks()
    text = (
        f"If {histones[0]} never leaves, it can measure all other losses for the residence "
        "times. Choose it as the loss control (--loss-control)."
    )
    return Remarks(notes=(text,))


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


def sentences(found: Residences) -> list[str]:
    """For the methods paragraph."""
    if not (fits := found.fits):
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
        Basis.CONTROL: f"all other losses were those of {found.control}'s slowest component",
        Basis.NOTHING: "bleaching could not be told from leaving, so they are lower bounds",
    }
    for basis, text in losses.items():
        names = [name or "the other files" for name, f in fits.items() if f.basis is basis]
        if names:
            sentence = text if len(names) == len(fits) else f"for {listed(names)}, {text}"
            sentences.append(f"{sentence[0].upper()}{sentence[1:]}.")
    if any(len(fit.times) > 1 and fit.however_lit() is not fit for fit in fits.values()):
        also = ", and their intervals also hold under photoactivation" * (not found.is_lit_steadily)
        sentences.append(f"The shares take each new track for a new binding{also}.")
    if all(len(fit.by_cell) >= FEWEST_CELLS for fit in fits.values()):
        sentences.append("Their intervals treat the cell as the unit.")
    return sentences
