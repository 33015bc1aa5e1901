"""The plots of a study with several frame intervals."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.analysis.cameras import AGREEMENT_PLOT
from napari_biadd.data.palette import SHADES
from napari_biadd.data.units import duration
from napari_biadd.data.words import listed
from napari_biadd.results import agreement, residence_words
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Line, Mark, Plot, bars
from napari_biadd.results.plots.scales import on_log_axes

_MOST_DOTS = 25
_WIDEST_RATIO = 10.0


def residence(overview: Overview) -> Iterator[Figure]:
    """Where the movies look made for this."""
    if not overview.residences.is_time_lapse:
        return
    fits, parts = overview.residences.fits, []
    for name, fit in fits.items():
        for curve in fit.curves:
            rows = {"condition": name, "frame_interval_s": curve.interval, "time_s": curve.time}
            parts.append(pd.DataFrame(rows | {"survival": curve.seen, "model": curve.expected}))
    panels = [
        replace(survival(overview, name), title=residence_words.PLOT, heading=name) for name in fits
    ]
    yield Figure("residence", panels, pd.concat(parts).query("survival > 0"))


def survival(overview: Overview, condition: str) -> Plot:
    fits, marks, lowest = overview.residences.fits, list[Mark](), 0.1
    intervals = sorted({curve.interval for fit in fits.values() for curve in fit.curves})
    colours = {
        name: SHADES[n % len(SHADES)]
        for n, name in enumerate(dict.fromkeys(map(duration, intervals)))
    }
    for curve in fits[condition].curves:
        known, label = int((curve.seen > 0).sum()), duration(curve.interval)
        some = np.unique(np.geomspace(1, known, _MOST_DOTS).round().astype(int)) - 1
        marks.append(Dots(curve.time[some], curve.seen[some], colours[label], size=4, label=label))
        marks.append(Line(curve.time[:known], curve.expected[:known], colours[label]))
        lowest = min(lowest, curve.seen[known - 1])
    plot = Plot(
        residence_words.PLOT + (f": {condition}" if condition else ""),
        "Time bound and in sight (s)",
        "Share that lasts this long",
        marks,
        "Dots are the tracks at each frame interval, and lines the fit, with its bleaching.",
        y_range=(lowest / 1.6, 1.25),
    )
    return on_log_axes(plot, x=True, y=True)


def agreement_of_intervals(overview: Overview) -> Iterator[Figure]:
    if (table := overview.agreement).empty:
        return
    project, marks = overview.project, list[Mark]()
    measures, intervals = list(table["measure"].unique()), np.unique(table["frame_interval_s"])
    logs = np.log10(table[["value", "low", "high"]].clip(lower=1e-9))
    logs = logs.sub(
        logs["value"].groupby([table[key] for key in agreement.KEYS]).transform("mean"), axis=0
    )
    across = 0.7 * (
        np.searchsorted(intervals, table["frame_interval_s"]) / (len(intervals) - 1) - 0.5
    )
    x = (
        table["measure"].map(measures.index)
        + across
        + (table["state"] - (project.k - 1) / 2) * 0.04
    )
    named = set()
    for (_, _, state), own in table.groupby(agreement.KEYS):
        at, values = x[own.index].to_numpy(), 10 ** logs.loc[own.index].to_numpy()
        colour, label = project.colours[state], "" if state in named else project.labels[state]
        marks += [bars(at, values, colour), Line(at, values[:, 0], colour, opacity=0.5)]
        marks.append(Dots(at, values[:, 0], colour, label=label))
        named.add(state)
    x_range = -0.5, len(measures) - 0.5
    reach = float(np.clip(np.abs(logs.to_numpy()).max(), np.log10(1.6), np.log10(_WIDEST_RATIO)))
    plot = Plot(
        AGREEMENT_PLOT,
        f"Left to right: {listed([duration(interval) for interval in intervals])}",
        "Over their mean",
        [Line(np.array(x_range), np.ones(2), dashed=True, opacity=0.5), *marks],
        f"{agreement.in_words(table, project.labels)} Each dot is what one interval's files give "
        "on their own, with its 95% interval. A true model leaves the lines level.",
        x_range=x_range,
        y_range=(10**-reach, 10**reach),
        x_ticks={at: agreement.NOUNS[name].capitalize() for at, name in enumerate(measures)},
        names_its_ticks=True,
    )
    numbers = table.assign(over_their_mean=10 ** logs["value"])
    yield Figure("intervals", [on_log_axes(plot, y=True)], overview.named(numbers))
