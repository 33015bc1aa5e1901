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
        names = ["k", "bic", "objection", "score"]
        numbers = pd.DataFrame(
            [[getattr(row, name) for name in names] for row in rows], None, names
        )
        gained = numbers["score"].max() - numbers["score"]
        yield Figure("evidence", [evidence(overview)], numbers.assign(bic_gained=gained))


def evidence(overview: Overview) -> Plot:
    """A bar for each k: by how much its score is better than the worst. Auto takes the highest."""
    rows, used = overview.model.states.evidence, overview.project.k
    worst = max((row.score for row in rows), default=0)
    top = max((worst - row.score for row in rows), default=0) or 1
    marks: list[Mark] = []
    for row in rows:
        bar = stairs(row.k + np.array([-0.35, 0.35]), np.array([max(worst - row.score, top / 100)]))
        colour, name = (ACCENT, "Used") if row.k == used else (UNKNOWN_COLOUR, "")
        marks.append(Line(*bar, colour, filled=True, label=name))
    return Plot(
        PLOT,
        "Number of states, k",
        "Evidence (BIC gained)",
        marks,
        verdict.about_k(overview),
        y_range=(0, 1.05 * top),
        x_ticks={float(row.k): str(row.k) for row in rows},
    )
