"""The result in a few sentences: what was found, whether the fit holds, and what could undo it."""

from typing import Any, NamedTuple

import numpy as np

from napari_biadd.analysis.fit_check import MISFIT
from napari_biadd.data.words import counted
from napari_biadd.results import display
from napari_biadd.results.overview import Overview

_DECISIVE = 10.0
"""A difference in BIC that Kass and Raftery call very strong."""
_MOST_DESCRIBED = 3
"""States. With more, the sentence would be a table."""
_MOST_CAVEATS = 2


class Verdict(NamedTuple):
    found: str
    fit: str
    holds: bool | None
    """None if it wasn't checked."""
    caveats: list[str]


def verdict_of(overview: Overview) -> Verdict:
    check = overview.model.states.check
    caveats = [warning for warning in overview.warnings if MISFIT not in warning]
    if not overview.project.k:
        return Verdict("No states were found.", "", None, overview.warnings[:_MOST_CAVEATS])
    if not check or np.isnan(check.jumps).all():
        fit, holds = "The fit wasn't checked.", None
    elif check.failures:
        fit, holds = f"The fit fails: {check.failures[0]}.", False
    else:
        fit, holds = "The fit holds.", True
    return Verdict(_found(overview), fit, holds, caveats[: _MOST_CAVEATS - (holds is False)])


def _found(overview: Overview) -> str:
    table, k = overview.states, overview.project.k
    if k > _MOST_DESCRIBED:
        return f"{k} states, from {table['motion'].iloc[0]} to {table['motion'].iloc[-1]}."
    parts = []
    for state in table.to_dict("records"):
        kind = display.motion(state["motion"], state["motion_could_be"]).replace(
            "brownian", "Brownian"
        )
        size = "" if kind == "immobile" else f" ({_main_figure(overview, state)})"
        parts.append(f"{state['occupancy']:.0%} " * (k > 1) + kind + size)
    return f"{counted(k, 'state')}: {display.listed(parts)}."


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
    if k not in rows:
        return "The states come from a saved model."
    own, fewer, more, sentences = rows[k], rows.get(k - 1), rows.get(k + 1), []
    if own.objection:
        sentences.append(f"{k} states are too many: {own.objection}.")
    elif fewer:
        gain = fewer.bic - own.bic
        how = (
            "clearly better" if gain > _DECISIVE else "a little better" if gain > 0 else "no better"
        )
        sentences.append(f"{k} states fit {how} than {k - 1}.")
    elif more and (more.objection or more.bic > own.bic):
        sentences.append("One state is enough.")
    if more and more.bic >= own.bic:
        sentences.append("One more adds nothing.")
    elif more and more.objection:
        sentences.append(f"With one more, {more.objection}.")
    elif more:
        sentences.append(f"{k + 1} would fit better.")
    return " ".join(sentences)
