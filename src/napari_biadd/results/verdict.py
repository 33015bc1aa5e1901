"""The result in a few sentences: what was found, whether the fit holds, and what could undo it."""

from typing import Any, NamedTuple

import numpy as np

from napari_biadd.analysis.judgement import Level, also_defensible, best_k, is_beaten, level_of
from napari_biadd.data.words import counted, listed
from napari_biadd.results import display
from napari_biadd.results.overview import Overview

_MOST_DESCRIBED = 3
"""States. With more, the sentence would be a table."""
_FIT = {
    Level.HOLDS: "The fit holds.",
    Level.USABLE: "The fit is usable, with a remark.",
    Level.FAILS: "The fit fails.",
    Level.TOO_FEW: "The tracks are too few to tell whether the fit holds.",
    None: "The fit wasn't checked.",
}


class Verdict(NamedTuple):
    found: str
    fit: str
    level: Level | None
    warnings: list[str]
    """All of them. The reason for the level comes first."""


def verdict_of(overview: Overview) -> Verdict:
    states, warnings = overview.model.states, overview.warnings
    if not overview.project.k:
        return Verdict("No states were found.", "", None, warnings)
    level = level_of(states)
    has_better_k = level == Level.USABLE and best_k(states) != states.k
    reason = list(states.remarks.warnings[:1]) if has_better_k or level == Level.FAILS else []
    fit = "The fit is usable, but another k is better." if has_better_k else _FIT[level]
    return Verdict(_found(overview), fit, level, list(dict.fromkeys(reason + warnings)))


def _found(overview: Overview) -> str:
    table, k = overview.states, overview.project.k
    if k > _MOST_DESCRIBED:
        first, last = (display.motion(word, None) for word in table["motion"].iloc[[0, -1]])
        return f"{k} states, from {first} to {last}."
    parts = []
    for state in table.to_dict("records"):
        kind = display.motion(state["motion"], state["motion_could_be"])
        size = "" if kind == "immobile" else f" ({_main_figure(overview, state)})"
        parts.append(f"{state['occupancy']:.0%} " * (k > 1) + kind + size)
    return f"{counted(k, 'state')}: {listed(parts)}."


def _main_figure(overview: Overview, state: dict[Any, Any]) -> str:
    """The speed of a motor, the size of the walls, or else D."""
    titles = display.titles(overview)
    names = ("speed_um_s", "speed", "width_um", "width", "radius_um", "radius", "D_um2_s")
    name = next((name for name in names if np.isfinite(state.get(name, np.nan))), "D")
    title, _, unit = titles[name].removesuffix(")").partition(" (")
    value = display.number(float(f"{state[name]:.2g}"))
    return f"{title if title == 'D' else title.lower()} {value} {unit}"


def about_k(overview: Overview) -> str:
    """What the bars of the evidence show: the highest is the k that Auto chooses."""
    states = overview.model.states
    rows, k, best = {row.k: row for row in states.evidence}, states.k, best_k(states)
    if k not in rows or overview.project.applied:
        return "The states come from a saved model."
    if k != best:
        how = "clearly" if is_beaten(states) else "a little"
        why = f" With {k}, {rows[k].objection}." if rows[k].objection else ""
        return f"k = {best} fits {how} better than {k}.{why}"
    close = also_defensible(states) if states.refined else []
    but = f", but {' or '.join(map(str, close))} is nearly as good" if close else ""
    return f"Of 1 to {max(rows)} states, {k} {'fits' if k == 1 else 'fit'} best{but}."
