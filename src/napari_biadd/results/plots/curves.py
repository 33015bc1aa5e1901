"""Jumps, MSD, survival and track lengths by condition, each beside its fit."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.analysis import dwell
from napari_biadd.analysis.fit_check import JUMP_PLOT, LENGTH_PLOT, MSD_PLOT
from napari_biadd.data.words import counted
from napari_biadd.results.curves import shapes
from napari_biadd.results.curves.shapes import CurveTable
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Figure, Mark, Plot
from napari_biadd.results.plots.overlays import Overlay, Series, figures_of, with_key
from napari_biadd.results.plots.scales import on_log_axes
from napari_biadd.results.shown import Shown

LOG_SURVIVAL_PLOT = f"{dwell.PLOT}, on log axes"
_RAREST = 1e-3
"""The lowest share on a logarithmic axis."""


def jumps(overview: Overview) -> Iterator[Figure]:
    table = shapes.jumps(overview.curves(), Shown(overview.model.calibration))

    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        unit, panels = overlay.shown.length_unit, []
        labels = f"Jump in x, y ({unit})", f"Probability density (1/{unit})"
        for lag, own in rows.groupby("lag_frames"):
            plot = _plot(JUMP_PLOT, labels, overlay, overlay.by_condition(own), table)
            top = float(np.nanmax(own[[table.y, "model"]]) or 1)
            plot = replace(plot, x_range=(0, own[table.x].max()), y_range=(0, 1.15 * top))
            panels.append(replace(plot, heading=counted(int(lag), "frame")))
        return panels

    return figures_of(overview, "jumps", table.rows, draw)


def msd(overview: Overview) -> Iterator[Figure]:
    table = shapes.msd(overview.curves(), Shown(overview.model.calibration))

    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        shown, panels = overlay.shown, []
        labels = f"Lag ({shown.time_name})", f"MSD in x, y ({shown.length_unit}²)"
        about = "Within the visits to each state, as recorded: with the noise and the blur."
        for heading, series in overlay.by_state(rows).items():
            plot = _plot(MSD_PLOT, labels, overlay, series, table, about, dots=True)
            values = np.concatenate([one[table.y] for one in series])
            ends = values.min() / 1.5, values.max() * 1.5  # A wide band would flatten the curves.
            panels.append(on_log_axes(replace(plot, heading=heading, y_range=ends), True, True))
        return panels

    return figures_of(overview, "msd", table.rows[table.rows[table.y] > 0], draw)


def survival(overview: Overview, logarithmic: bool = False) -> Iterator[Figure]:
    table = shapes.visits(overview.curves(), Shown(overview.model.calibration))
    title = LOG_SURVIVAL_PLOT if logarithmic else dwell.PLOT
    verdicts = overview.states["dwell_fit"].replace(dwell.EXPONENTIAL, "one exponential fits")
    about = "".join(
        f"{label}: {verdict}. "
        for label, verdict in zip(overview.project.labels, verdicts, strict=True)
        if isinstance(verdict, str)
    )
    about += (
        "Kaplan and Meier's curves, from when each visit is first seen. The briefest visits are "
        "missed, in the data and in the fit alike, so quote the dwell times of the table."
    )

    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        labels = f"Time in the state ({overlay.shown.time_name})", "Share that lasts this long"
        panels = []
        for heading, series in overlay.by_state(rows).items():
            plot = replace(_plot(title, labels, overlay, series, table, about), heading=heading)
            lowest = min(one[table.y].min(initial=1) for one in series)
            if logarithmic:
                plot = replace(plot, y_range=(max(lowest, _RAREST) / 1.5, 1.1))
            panels.append(on_log_axes(plot, True, True) if logarithmic else _of_shares(plot))
        return panels

    return figures_of(overview, "survival" + "_log" * logarithmic, table.rows, draw)


def track_lengths(overview: Overview) -> Iterator[Figure]:
    table = shapes.track_lengths(overview.curves())

    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        labels = "Points in a track", "Share at least this long"
        about = "Tracks that were cut short count while they last."
        series = overlay.by_condition(rows)
        return [_of_shares(_plot(LENGTH_PLOT, labels, overlay, series, table, about))]

    # Where the ends of tracks say nothing, there is nothing to check.
    rows = table.rows if table.rows["model"].notna().any() else table.rows[:0]
    return figures_of(overview, "track_lengths", rows, draw)


def _of_shares(plot: Plot) -> Plot:
    return replace(plot, y_range=(0, 1.02))


def _plot(
    title: str,
    labels: tuple[str, str],
    overlay: Overlay,
    series: list[Series],
    table: CurveTable,
    about: str = "",
    dots: bool = False,
) -> Plot:
    marks: list[Mark] = []
    for one in series:
        marks += [*one.marks(table.x, table.y, ("low", "high"), dots), one.dashes(table.x, "model")]
    fit = " Dashes are the clusters' own α, K and shares."
    if overlay.overview.model.states.refined:
        fit = " Dashes are tracks simulated from each file's fit, through the same losses."
    has_fit = any(np.isfinite(one["model"]).any() for one in series)
    caption = about + fit * has_fit + overlay.about_bands
    return with_key(Plot(title, *labels, marks, caption.strip()), "Fit")
