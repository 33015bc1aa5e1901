"""All figures of a project, drawn once for both its files and its report."""

from typing import NamedTuple

import pandas as pd

from napari_biadd.data.arrays import Progress
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.catalogue import CATALOGUE
from napari_biadd.results.plots.static import pictures

ALWAYS_DRAWN = ("jumps", "msd", "survival", "spectrum", "angles")
"""Unless there are too few tracks."""


class Drawn(NamedTuple):
    name: str
    section: str
    """Of the report."""
    title: str
    caption: str
    numbers: pd.DataFrame
    """With `condition` first. It is empty where a figure is of all files."""
    pictures: dict[str, bytes]
    """By their endings."""


def draw_figures(overview: Overview, progress: Progress) -> list[Drawn]:
    kinds, drawn = overview.project.settings.figure_formats, []
    if not kinds or not overview.project.k or not overview.curves(progress).groups:
        return []
    for done, entry in enumerate(CATALOGUE.values()):
        progress("Drawing the figures", done / len(CATALOGUE))
        for figure in entry.make(overview):
            first, numbers = figure.panels[0], figure.numbers.copy()
            numbers.insert(
                0, "condition", numbers.pop("condition") if "condition" in numbers else ""
            )
            about = figure.name, entry.section, first.title, first.caption
            drawn.append(Drawn(*about, numbers, pictures(figure.panels, kinds)))
    return drawn
