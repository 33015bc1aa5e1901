"""The spectrum of D by condition, with the states over it."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from napari_biadd.results.curves import shapes
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Line, Mark, Plot
from napari_biadd.results.plots.overlays import Overlay, figures_of
from napari_biadd.results.plots.scales import on_log_axes
from napari_biadd.results.shown import Shown

PLOT = "Spectrum of D"


def spectrum(overview: Overview) -> Iterator[Figure]:
    shown = Shown(overview.model.calibration)
    table = shapes.spectrum(overview.curves(), shown)

    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        ends, top = (rows[table.x].min() / 1.12, rows[table.x].max() * 1.12), rows[table.y].max()
        marks: list[Mark] = []
        for one in overlay.by_condition(rows):
            marks += one.marks(table.x, table.y, ("low", "high"))
        marks += _states(overview, len(overlay.groups) == 1, ends[0] * 1.12, 1.2 * top)
        labels = f"D ({shown.D_unit})", "Share of the molecules"
        caption = _caption(overview) + overlay.about_bands
        return [on_log_axes(Plot(PLOT, *labels, marks, caption, ends, (0, 1.3 * top)), x=True)]

    return figures_of(overview, "spectrum", table.rows, draw)


def _states(overview: Overview, with_shares: bool, lowest: float, height: float) -> list[Mark]:
    """Each at the D of the table, with its interval. One that is slower sits at the edge."""
    project, factor, marks = (
        overview.project,
        Shown(overview.model.calibration).D_factor,
        list[Mark](),
    )
    values = np.maximum(overview.states[["D", "D_low", "D_high"]].to_numpy(float) * factor, lowest)
    for state, (D, share) in enumerate(zip(values, overview.states["occupancy"], strict=True)):
        colour, label = project.colours[state], project.labels[state]
        label += f" ({share:.0%})" * (with_shares and project.k > 1)
        marks.append(Line(D[[0, 0]], np.array([0, height]), colour, opacity=0.6))
        marks.append(Line(D[1:], np.full(2, height), colour, width=1.5))
        marks.append(
            Dots(D[:1], np.array([height]), colour, size=10, symbol="diamond", label=label)
        )
    return marks


def _caption(overview: Overview) -> str:
    settings = overview.project.settings
    flaws = "noise" + " and for loss from focus" * (settings.wanted.mode("defocus") != "off")
    return (
        f"The share in each tenth of a decade, corrected for {flaws}, with no k chosen. Diamonds "
        "are the states: k is fair if each peak has one. The motion is taken to be Brownian, so "
        "subdiffusive and confined molecules lie left of their state. At the left, noise hides the "
        "differences, and only the sum of the shares can be read."
    )
