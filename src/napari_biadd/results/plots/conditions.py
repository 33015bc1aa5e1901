"""Conditions side by side, as a SuperPlot (Lord et al., J. Cell Biol. 219, e202001064, 2020)."""

import numpy as np
import pandas as pd

from napari_biadd.analysis.comparison import unit_values
from napari_biadd.analysis.dwell import BY_INTERVAL
from napari_biadd.results import display, residence
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot

_REPLICATE_COLOURS = (
    *("#7b3294", "#21918c", "#c2a500", "#e8467c"),
    *("#3b6fb6", "#5aae61", "#a6611a", "#8c8c8c"),
)
"""Apart from the states' colours."""
_GROUP_GAP = 0.6


def conditions(overview: Overview, measure: str, only: str | None = None) -> Plot:
    """Cells are dots and replicates are colours. Without replicates, the colour is the state's.

    `only` is one state or switch, as `display.subject` names it.
    """
    measures, project = overview.measures.query("measure == @measure"), overview.project
    cells, units = (unit_values(measures, unit) for unit in ("cell", overview.unit))
    means = overview.conditions.query("measure == @measure")
    paired = overview.comparisons.query("measure == @measure")["paired"].any()
    names = list(cells["condition"].unique())
    replicates = [name for name in overview.measures["replicate"].unique() if name]
    colour_of = dict(zip(replicates, _REPLICATE_COLOURS * len(replicates), strict=False))
    marks: list[Mark] = []
    ticks, labelled = {}, set()

    def dots(x: pd.Series, rows: pd.DataFrame, colour: str, label: str, size: int) -> None:
        for replicate, own in rows.groupby("replicate", sort=False):
            name = f"Replicate {replicate}" if replicate else label
            at, shade = x[own.index].to_numpy(), colour_of.get(replicate, colour)
            opacity, text = 0.55 if size < 8 else 1.0, "" if name in labelled else name
            marks.append(Dots(at, own["value"].to_numpy(), shade, opacity, size, label=text))
            labelled.add(name)

    groups = means.fillna({"to_state": -1}).groupby(["state", "to_state"])
    for group, ((state, to_state), rows) in enumerate(groups):
        label = display.subject(overview, state, None if to_state < 0 else to_state)
        if only not in (None, label):
            continue
        place = {name: group * (len(names) + _GROUP_GAP) + i for i, name in enumerate(names)}
        own_cells, own_units = (
            table[(table["state"] == state) & (table["to_state"].fillna(-1) == to_state)]
            for table in (cells, units)
        )
        at_cells, at_units = (_spread_out(table, place) for table in (own_cells, own_units))
        for _, pair in own_units.assign(x=at_units).groupby("name") if paired else ():
            pair = pair.sort_values("x")
            colour = colour_of.get(pair["replicate"].iloc[0])
            marks.append(Line(pair["x"].to_numpy(), pair["value"].to_numpy(), colour, 0.5))
        dots(at_cells, own_cells, project.colours[state], label, 5)
        if overview.unit == "replicate":
            dots(at_units, own_units, project.colours[state], label, 10)
        for row in rows.itertuples():
            across = place[row.condition] + np.array([-0.3, 0.3, np.nan, 0, 0])
            marks.append(Line(across, np.array([row.mean, row.mean, np.nan, row.low, row.high])))
            ticks[place[row.condition]] = (
                f"{row.condition}\n{label}" if replicates and not only else row.condition
            )
    title = display.titles(overview)[measure]
    doubted = means.get("dwell_fit", pd.Series(index=means.index)) == BY_INTERVAL
    doubts = dict.fromkeys(f" {project.labels[s]}: {BY_INTERVAL}." for s in means["state"][doubted])
    larger = ", and a larger one for each replicate" * (overview.unit == "replicate")
    return Plot(
        f"{title}{f' of {only}' if only else ''} by condition",
        "",
        title,
        marks,
        f"A dot for each cell{larger}; the mean and its 95% interval over {overview.unit}s."
        + " Lines join the pairs." * bool(paired)
        + " Each is the joint fit, moved by that cell's pull on it."
        * (measure in residence.MEASURES)
        + "".join(doubts),
        x_ticks=ticks,
    )


def _spread_out(rows: pd.DataFrame, place: dict[str, float]) -> pd.Series:
    """x of each row: its condition's, moved aside by golden-ratio steps so that few dots meet."""
    turn = rows.groupby("condition").cumcount()
    return rows["condition"].map(place).astype(float) + ((turn * 0.618 + 0.3) % 1 - 0.5) * 0.4
