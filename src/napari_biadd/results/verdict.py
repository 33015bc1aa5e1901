"""The result in a few sentences: what was found, whether the fit holds, and what could undo it."""

from typing import Any, NamedTuple

import numpy as np

from napari_biadd.analysis.judgement import Level, best_k, level_of
from napari_biadd.data.words import counted, listed
from napari_biadd.inference.selection.distinct import GAINS_TOO_LITTLE
from napari_biadd.results import display
from napari_biadd.results.overview import Overview

_DECISIVE = 10.0
"""A difference in BIC that Kass and Raftery call very strong."""
_MOST_DESCRIBED = 3
"""States. With more, the sentence would be a table."""
_FIT = {
    Level.HOLDS: "The fit holds.",
    Level.USABLE: "The fit is usable, with a remark.",
    Level.FAILS: "The fit fails.",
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
    """What the evidence says of the k in use, beside one state fewer and one more."""
    rows, k = {row.k: row for row in overview.model.states.evidence}, overview.project.k
    if k not in rows or overview.project.applied:
        return "The states come from a saved model."
    own, fewer, more, sentences = rows[k], rows.get(k - 1), rows.get(k + 1), []
    if own.objection:
        return f"{k} states are too many: {own.objection}."
    if fewer:
        gain = fewer.bic - own.bic
        how = (
            "clearly better" if gain > _DECISIVE else "a little better" if gain > 0 else "no better"
        )
        sentences.append(f"{k} states fit {how} than {k - 1}.")
    elif more and (more.objection or more.bic > own.bic):
        sentences.append("One state is enough.")
    if more and more.bic >= own.bic:
        sentences.append("One more adds nothing.")
    elif more and more.objection == GAINS_TOO_LITTLE:
        sentences.append("One more fits only a little better.")
    elif more and more.objection:
        sentences.append(f"With one more, {more.objection}.")
    elif more:
        sentences.append(f"{k + 1} would fit better.")
    return " ".join(sentences)
