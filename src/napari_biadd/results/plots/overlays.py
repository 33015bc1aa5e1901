"""What the figures by condition share: colours, names, panels, and what a band means."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Floats
from napari_biadd.data.palette import SHADES
from napari_biadd.data.units import duration
from napari_biadd.results.curves.groups import Group
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Line, Mark, Plot, band
from napari_biadd.results.shown import Shown

NO_CONDITION = "No condition"


@dataclass(frozen=True)
class Series:
    """One curve of a panel."""

    rows: pd.DataFrame
    colour: str | None
    label: str

    def __getitem__(self, column: str) -> Floats:
        return np.asarray(self.rows[column], float)

    def marks(self, x: str, y: str, ends: tuple[str, str], dots: bool = False) -> list[Mark]:
        """The band, and the data over it."""
        around = band(self[x], self[ends[0]], self[ends[1]], self.colour)
        if dots:
            return [around, Dots(self[x], self[y], self.colour, size=4, label=self.label)]
        return [around, Line(self[x], self[y], self.colour, width=1.4, label=self.label)]

    def dashes(self, x: str, y: str) -> Line:
        return Line(self[x], self[y], self.colour, dashed=True)


@dataclass(frozen=True)
class Overlay:
    """The conditions that one figure shows: no more than there are colours."""

    overview: Overview
    groups: list[Group]

    @property
    def shown(self) -> Shown:
        return Shown(self.overview.model.calibration)

    def by_condition(self, rows: pd.DataFrame) -> list[Series]:
        """A control has the colour of the text, and so has a condition that is alone."""
        is_plain = len(self.groups) == 1 or self.groups[0].condition == self.overview.control
        colours = (None, *SHADES) if is_plain else SHADES
        return [
            Series(rows[rows["condition"] == group.condition], colour, self._label(group))
            for group, colour in zip(self.groups, colours, strict=False)
        ]

    def by_state(self, rows: pd.DataFrame) -> dict[str, list[Series]]:
        """By their headings, a panel for each state. One condition needs only one for all."""
        project = self.overview.project
        own = {int(state): part for state, part in rows.groupby("state")}  # type: ignore[call-overload]
        if len(self.groups) > 1:
            return {project.labels[state]: self.by_condition(part) for state, part in own.items()}
        return {"": [Series(own[s], project.colours[s], project.labels[s]) for s in own]}

    @property
    def about_bands(self) -> str:
        unit, intervals = self.overview.unit, {one.interval for one in self.overview.digests}
        counts = sorted({group.n for group in self.groups})
        several = f" Bands are 95% intervals of the mean over {unit}s." * (counts[-1] > 1)
        alone = f" A single {unit} gives no band." * (counts[0] == 1)
        return (
            several
            + alone
            + " Each condition is shown at its shortest frame interval." * (len(intervals) > 1)
        )

    def _label(self, group: Group) -> str:
        name = group.condition or (NO_CONDITION if len(self.groups) > 1 else "Data")
        if len({one.interval for one in self.groups}) > 1 and group.interval:
            name += f", {duration(group.interval)}"
        return name + f" (n = {group.n})" * self.overview.is_study


def figures_of(
    overview: Overview,
    name: str,
    rows: pd.DataFrame,
    draw: Callable[[Overlay, pd.DataFrame], list[Plot]],
) -> Iterator[Figure]:
    """One, unless there are many conditions. The first of those is then in each."""
    groups, room = overview.curves().groups, len(SHADES) - 1
    for number, start in enumerate(range(1, max(len(groups), 2), room), start=1):
        overlay = Overlay(overview, [*groups[:1], *groups[start : start + room]])
        if len(own := rows[rows["condition"].isin([g.condition for g in overlay.groups])]):
            numbers = overview.named(own) if "state" in own else own
            yield Figure(name + f"_{number}" * (number > 1), draw(overlay, own), numbers)


def with_key(plot: Plot, label: str) -> Plot:
    """With an entry in the legend for its dashed lines, if it has any."""
    lines = (mark for mark in plot.marks if isinstance(mark, Line) and mark.dashed)
    if not any(np.isfinite(line.y).any() for line in lines):
        return plot
    return replace(
        plot, marks=[*plot.marks, Line(np.empty(0), np.empty(0), dashed=True, label=label)]
    )
