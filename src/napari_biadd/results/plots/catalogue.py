"""Every figure, declared once for the dock, the report and the files."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Literal, NamedTuple

from napari_biadd.analysis import dwell, fit_check
from napari_biadd.analysis.cameras import AGREEMENT_PLOT
from napari_biadd.results import corrections, course, residence_words
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots import (
    angles,
    conditions,
    curves,
    drift,
    evidence,
    intervals,
    kinetics,
    regions,
    scatter,
    spectrum,
)
from napari_biadd.results.plots.marks import Figure


class Entry(NamedTuple):
    make: Callable[[Overview], Iterable[Figure]]
    """It gives none where there is nothing to show. The project must have states."""
    section: Literal["main", "result", "check"] = "result"
    """Of the report."""
    page: str = "Plots"
    """Of the dock."""


CATALOGUE = {
    spectrum.PLOT: Entry(spectrum.spectrum, "main"),
    residence_words.PLOT: Entry(intervals.residence, "main", page="Residence"),
    "Comparisons": Entry(conditions.all_measures, page="Compare"),
    fit_check.JUMP_PLOT: Entry(curves.jumps),
    fit_check.MSD_PLOT: Entry(curves.msd),
    dwell.PLOT: Entry(curves.survival),
    curves.LOG_SURVIVAL_PLOT: Entry(partial(curves.survival, logarithmic=True)),
    angles.PLOT: Entry(angles.histogram),
    angles.LAG_PLOT: Entry(angles.by_lag),
    angles.STEP_PLOT: Entry(angles.by_step),
    scatter.PLOT: Entry(scatter.side_by_side),
    regions.SIDE_BY_SIDE: Entry(regions.side_by_side),
    regions.EDGE_PLOT: Entry(regions.edges),
    regions.MAP_PLOT: Entry(regions.maps, page="Regions"),
    evidence.PLOT: Entry(evidence.figure, "check"),
    fit_check.LENGTH_PLOT: Entry(curves.track_lengths, "check"),
    course.PLOT: Entry(kinetics.time_courses, "check", page="Time"),
    AGREEMENT_PLOT: Entry(intervals.agreement_of_intervals, "check"),
    corrections.DRIFT_PLOT: Entry(drift.drift, "check"),
}
"""By the titles under which the dock lists them, and warnings name them."""
