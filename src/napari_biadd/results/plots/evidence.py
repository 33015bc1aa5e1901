"""How well each number of states fits."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_biadd.data.palette import ACCENT, UNKNOWN_COLOUR
from napari_biadd.results import verdict
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Figure, Line, Mark, Plot, stairs

PLOT = "Evidence for each k"


def figure(overview: Overview) -> Iterator[Figure]:
    if rows := overview.model.states.evidence:
        numbers = pd.DataFrame(
            [(r.k, r.bic, r.objection) for r in rows], columns=["k", "bic", "objection"]
        )
        gained = numbers["bic"].max() - numbers["bic"]
        yield Figure("evidence", [evidence(overview)], numbers.assign(bic_gained=gained))


def evidence(overview: Overview) -> Plot:
    """A bar for each k: by how much its BIC is better than that of one state."""
    rows, used = overview.model.states.evidence, overview.project.k
    worst = max((row.bic for row in rows), default=0)
    top = max((worst - row.bic for row in rows), default=0) or 1
    marks: list[Mark] = []
    for row in rows:
        bar = stairs(row.k + np.array([-0.35, 0.35]), np.array([max(worst - row.bic, top / 100)]))
        name = "Used" if row.k == used else "Ruled out" if row.objection else ""
        name = "" if name in [mark.label for mark in marks] else name
        colour = ACCENT if row.k == used else UNKNOWN_COLOUR
        barred = bool(row.objection) and row.k != used
        marks.append(Line(*bar, colour, dashed=barred, filled=not barred, label=name))
    return Plot(
        PLOT,
        "Number of states, k",
        "Evidence (BIC gained)",
        marks,
        verdict.about_k(overview),
        y_range=(0, 1.05 * top),
        x_ticks={float(row.k): str(row.k) for row in rows},
    )
