"""Conditions side by side, as a SuperPlot (Lord et al., J. Cell Biol. 219, e202001064, 2020)."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from napari_biadd.analysis.comparison import unit_values
from napari_biadd.analysis.dwell import BY_INTERVAL
from napari_biadd.data.palette import SHADES
from napari_biadd.results import display, residence
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Line, Mark, Plot, Text
from napari_biadd.results.plots.scales import even_ticks, ranges_of

_COLUMN = 27.0
"""Points on paper, for each condition: room for "n = 12"."""
_STOREY = 0.16
"""The height of a bracket with its p, as a share of that of the data."""


class Compared(NamedTuple):
    """Tables like `Overview.measures`, `conditions` and `comparisons`."""

    measure: str
    by: str
    """What the groups in their column `condition` are."""
    values: pd.DataFrame
    means: pd.DataFrame
    tests: pd.DataFrame


def of_the_conditions(overview: Overview, measure: str) -> Compared:
    return Compared(
        measure, "condition", overview.measures, overview.conditions, overview.comparisons
    )


def all_measures(overview: Overview) -> Iterator[Figure]:
    for measure in overview.conditions["measure"].unique() if overview.is_study else ():
        yield superplot(overview, of_the_conditions(overview, measure), f"compare_{measure}")


def superplot(overview: Overview, compared: Compared, name: str) -> Figure:
    cells = _of(unit_values(compared.values, "cell"), compared.measure)
    cells = cells.assign(cell=cells.pop("name").str.split("\n").str[-1])
    keys = ["condition", "state", "to_state"]
    means = _of(compared.means, compared.measure).filter(
        [*keys, "unit", "n", "mean", "low", "high"]
    )
    cells, means = (table.astype({"to_state": "Int64"}) for table in (cells, means))
    return Figure(name, panels_of(overview, compared), overview.named(cells.merge(means, on=keys)))


def panels_of(overview: Overview, compared: Compared, most_brackets: int = 12) -> list[Plot]:
    """One for each state or switch. Without replicates, the dots have the state's colour."""
    values, means, tests = (_of(table, compared.measure) for table in compared[2:])
    tables = *(unit_values(values, unit) for unit in ("cell", overview.unit)), means, tests
    subjects = means[["state", "to_state"]].drop_duplicates().sort_values(["state", "to_state"])
    with_p = 0 < len(tests) <= most_brackets * len(subjects)
    title, panels = display.titles(overview)[compared.measure], []
    for state, to_state in subjects.to_numpy():
        cells, units, own, own_tests = (_about(table, state, to_state) for table in tables)
        place = {name: float(at) for at, name in enumerate(own["condition"])}
        marks, ticks = _dots(overview, cells, units, place, own_tests.query("paired == True")), {}
        for row in own.itertuples():
            across = place[row.condition] + np.array([-0.3, 0.3, np.nan, 0, 0])
            marks.append(Line(across, np.array([row.mean, row.mean, np.nan, row.low, row.high])))
            ticks[place[row.condition]] = row.condition + (
                f"\nn = {row.n}" if overview.is_study else ""
            )
        plot = Plot(
            f"{title} by {compared.by}",
            "",
            title,
            marks,
            _caption(overview, means, tests, with_p),
            x_range=(-0.7, len(place) - 0.3),
            x_ticks=ticks,
            names_its_ticks=True,
            heading=display.subject(overview, state, to_state),
            least_width=_COLUMN * (len(place) + 0.4),
        )
        panels.append(_with_brackets(plot, own_tests, place) if with_p else plot)
    return panels


def _of(table: pd.DataFrame, measure: str) -> pd.DataFrame:
    return table[table["measure"] == measure]


def _about(table: pd.DataFrame, state: int, to_state: object) -> pd.DataFrame:
    is_to = table["to_state"].isna() if pd.isna(to_state) else table["to_state"] == to_state
    return table[(table["state"] == state) & is_to.fillna(False)]


def _dots(
    overview: Overview,
    cells: pd.DataFrame,
    units: pd.DataFrame,
    place: dict[str, float],
    paired: pd.DataFrame,
) -> list[Mark]:
    """Cells are dots and replicates are colours."""
    replicates = list(
        filter(None, dict.fromkeys(one.about["replicate"] for one in overview.digests))
    )
    colour_of = {name: SHADES[number % len(SHADES)] for number, name in enumerate(replicates)}
    plain, marks = overview.project.colours[cells["state"].iloc[0]], list[Mark]()
    cells, units = (table.assign(x=_spread_out(table, place)) for table in (cells, units))
    for test in paired.itertuples():
        if abs(place[test.condition_a] - place[test.condition_b]) > 1:
            continue  # The lines would cross another column.
        both = units[units["condition"].isin([test.condition_a, test.condition_b])]
        for _, pair in both.groupby("name"):
            colour = colour_of.get(pair["replicate"].iloc[0])
            marks.append(Line(pair["x"].to_numpy(), pair["value"].to_numpy(), colour, 0.4))
    layers = [(cells, 0.6, 5), *[(units, 1.0, 9)] * (overview.unit == "replicate")]
    for table, opacity, size in layers:
        for replicate, own in table.groupby("replicate", sort=False):
            # Where colours repeat, a legend would mislead.
            is_named = replicate and table is cells and len(replicates) <= len(SHADES)
            x, y = own[["x", "value"]].to_numpy().T
            label = f"Replicate {replicate}" if is_named else ""
            marks.append(Dots(x, y, colour_of.get(replicate, plain), opacity, size, label=label))
    return marks


def _with_brackets(plot: Plot, tests: pd.DataFrame, place: dict[str, float]) -> Plot:
    """Each on a storey of its own above the data, the shortest lowest."""
    (low, high), tests = ranges_of(plot)[1], tests.dropna(subset="p_holm")
    ends = np.column_stack([tests[name].map(place) for name in ("condition_a", "condition_b")])
    storey, marks = _STOREY * (high - low), list(plot.marks)
    for level, row in enumerate(np.argsort(np.ptp(ends, axis=1), kind="stable")):
        y, p = high + (level + 0.2) * storey, display.p_value(tests["p_holm"].iloc[row])
        marks.append(Line(np.repeat(ends[row], 2), y - storey * np.array([0.12, 0, 0, 0.12])))
        marks.append(Text(ends[row].mean(), y, f"p {p}" if "<" in p else f"p = {p}", (0.5, 0)))
    plot = replace(plot, marks=marks, y_ticks=even_ticks(low, high, 6))
    top = high + len(tests) * storey
    return replace(plot, y_range=(low, top), added_height=len(tests) * _STOREY)


def _caption(overview: Overview, means: pd.DataFrame, tests: pd.DataFrame, with_p: bool) -> str:
    doubted = means.get("dwell_fit", pd.Series(index=means.index)) == BY_INTERVAL
    labels, unit = overview.project.labels, overview.unit
    return (
        f"A dot for each cell{', and a larger one for each replicate' * (unit == 'replicate')}; "
        f"the mean and its 95% interval over n {unit}s."
        + " Lines join the pairs." * bool(tests["paired"].any())
        + " p is adjusted for the other tests of this figure, by Holm's method." * with_p
        + " Each is the joint fit, moved by that cell's pull on it."
        * (means["measure"].iloc[0] in residence.MEASURES)
        + "".join(dict.fromkeys(f" {labels[s]}: {BY_INTERVAL}." for s in means["state"][doubted]))
    )


def _spread_out(rows: pd.DataFrame, place: dict[str, float]) -> pd.Series:
    """x of each row: its condition's, moved aside by golden-ratio steps so that few dots meet."""
    turn = rows.groupby("condition").cumcount()
    return rows["condition"].map(place).astype(float) + ((turn * 0.618 + 0.3) % 1 - 0.5) * 0.4
