"""Turning angles by condition, each beside those of Brownian motion."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.analysis.curves.turns import SECTORS
from napari_biadd.data.arrays import Array
from napari_biadd.data.palette import UNKNOWN_COLOUR
from napari_biadd.results.curves import angles
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import (
    Area,
    Figure,
    Line,
    Mark,
    Plot,
    Text,
    bars,
    line_through,
)
from napari_biadd.results.plots.overlays import Overlay, Series, figures_of, with_key
from napari_biadd.results.plots.scales import on_log_axes
from napari_biadd.results.shown import Shown

PLOT, LAG_PLOT, STEP_PLOT = "Turning angles", "Turning back, by lag", "Turning back, by step length"
_KEY = "Brownian"
_POINTS_IN_AN_ARC = 4


def histogram(overview: Overview) -> Iterator[Figure]:
    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        caption = (
            "Between successive steps in one state: 0° is straight on. Left and right turns count "
            "together. The grey circle is an even share." + _about_brownian(overview)
        )
        panels = []
        for state, own in rows.groupby("state"):
            series = overlay.by_condition(own)
            if len(series) == 1:
                series = [Series(own, overview.project.colours[state], "")]
            plot = _polar(series, caption + overlay.about_bands)
            panels.append(with_key(replace(plot, heading=overview.project.labels[state]), _KEY))
        return panels

    return figures_of(overview, "angles", angles.histogram(overview.curves()), draw)


def _polar(series: list[Series], caption: str) -> Plot:
    """An even share has a radius of 1."""
    series = [one for one in series if len(one.rows)]
    reach = 1.1 * SECTORS * max(np.nanmax([one["share"], one["brownian"]]) for one in series)
    cross = reach * np.array([[-1, 1, np.nan, 0, 0], [0, 0, np.nan, -1, 1]])
    even = _outline(np.full(SECTORS, 1 / SECTORS))
    marks: list[Mark] = [line_through(lines, UNKNOWN_COLOUR, width=0.6) for lines in (cross, even)]
    for one in series:
        outline, is_alone = _outline(one["share"]), len(series) == 1
        if np.isfinite(one["low"]).all():
            outer = _outline(np.minimum(one["high"], reach / SECTORS))
            x, y = np.hstack([outer, _outline(one["low"])[:, ::-1]])
            marks.append(Area(x, y, one.colour))
        elif is_alone:
            marks.append(Area(outline[0], outline[1], one.colour))
        marks.append(line_through(outline, one.colour, width=1.4, label=one.label))
        colour = None if is_alone else one.colour
        marks.append(line_through(_outline(one["brownian"]), colour, dashed=True))
    marks += [Text(reach, 0, " 0°", (0, 0.5)), Text(-reach, 0, "180° ", (1, 0.5))]
    marks.append(Text(0, reach, "90°", (0.5, 0)))
    ranges = (-1.55 * reach, 1.35 * reach), (-1.05 * reach, 1.35 * reach)
    return Plot(PLOT, "", "", marks, caption, *ranges, is_polar=True, least_width=100)


def _outline(shares: Array) -> Array:
    """(2, n): once around, with the lower half a mirror of the upper."""
    edges = np.linspace(0, 2 * np.pi, 2 * SECTORS + 1)
    angle = np.linspace(edges[:-1], edges[1:], _POINTS_IN_AN_ARC).T.ravel()
    radius = SECTORS * np.repeat(np.r_[shares, shares[::-1]], _POINTS_IN_AN_ARC)
    return np.array([radius * np.cos(angle), radius * np.sin(angle)])


def by_lag(overview: Overview) -> Iterator[Figure]:
    rows = angles.by_lag(overview.curves()).query("min_step_um == 0").drop(columns="min_step_um")
    return _ratios(overview, "angles_by_lag", LAG_PLOT, rows, "lag_frames", "Lag (frames)")


def by_step(overview: Overview) -> Iterator[Figure]:
    shown = Shown(overview.model.calibration)
    rows, x = angles.by_step(overview.curves(), shown), f"step_{shown.length_name}"
    label = f"Mean length of the two steps ({shown.length_unit})"
    return _ratios(overview, "angles_by_step", STEP_PLOT, rows, x, label)


def _ratios(
    overview: Overview, name: str, title: str, table: pd.DataFrame, x: str, x_label: str
) -> Iterator[Figure]:
    unit = (
        f"{overview.unit} or the track, whichever gives the wider" if overview.is_study else "track"
    )
    caption = (
        "Turns within 30° of straight back, over those within 30° of straight on. Bars are 95% "
        f"intervals, and their unit is the {unit}." + _about_brownian(overview)
    )
    if overview.model.states.refined:
        caption += " Its band is what the fit leaves open. Claim an effect only beyond that."

    def draw(overlay: Overlay, rows: pd.DataFrame) -> list[Plot]:
        plot = Plot(title, x_label, "Backward over onward", [], caption)
        panels = overlay.by_state(rows).items()
        return [_panel(replace(plot, heading=heading), series, x) for heading, series in panels]

    is_known = (table["n_angles"] >= angles.FEWEST_ANGLES) & (table["fold"] > 0)
    return figures_of(overview, name, table[is_known], draw)


def _panel(plot: Plot, series: list[Series], x: str) -> Plot:
    rows, is_by_lag = pd.concat([one.rows for one in series]), x == "lag_frames"
    across = rows[x].agg(["min", "max"]).to_numpy()
    marks: list[Mark] = [Line(across, np.ones(2), UNKNOWN_COLOUR, width=0.6)]
    for place, one in enumerate(series):
        aside = place - (len(series) - 1) / 2  # So that the bars don't hide each other.
        at = one[x] + 0.08 * aside if is_by_lag else one[x] * 1.04**aside
        moved = replace(one, rows=one.rows.assign(**{x: at}))
        marks += moved.marks(x, "fold", ("fold_brownian_low", "fold_brownian_high"), dots=True)
        marks.append(bars(at, one.rows[["fold", "fold_low", "fold_high"]].to_numpy(), one.colour))
        marks.append(moved.dashes(x, "fold_brownian"))
    folds = np.r_[1, rows["fold"], rows["fold_brownian"][rows["fold_brownian"] > 0]]
    ticks = {float(lag): f"{lag}" for lag in rows[x].unique()} if is_by_lag else {}
    plot = replace(plot, marks=marks, y_range=(folds.min() / 1.3, folds.max() * 1.3), x_ticks=ticks)
    return on_log_axes(with_key(plot, _KEY), x=not is_by_lag, y=True)


def _about_brownian(overview: Overview) -> str:
    if not overview.model.states.refined:
        return " Noise alone makes steps turn back. Only the refined method can say by how much."
    return " Dashes are Brownian motion, through the same noise, blur and tracker."
