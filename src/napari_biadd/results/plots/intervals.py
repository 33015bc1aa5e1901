"""The plots of a study with several frame intervals."""

import numpy as np

from napari_biadd.analysis.cameras import AGREEMENT_PLOT
from napari_biadd.data.palette import SHADES
from napari_biadd.data.units import duration
from napari_biadd.data.words import listed
from napari_biadd.results import agreement, residence_words
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot, bars, log_ticks

_MOST_DOTS = 25
_WIDEST_RATIO = 10.0


def survival(overview: Overview, condition: str) -> Plot:
    fit, marks = overview.residences.fits[condition], list[Mark]()
    times, lowest = list[float](), 0.1
    for curve, colour in zip(fit.curves, SHADES * len(fit.curves), strict=False):
        known = int((curve.seen > 0).sum())
        some = np.unique(np.geomspace(1, known, _MOST_DOTS).round().astype(int)) - 1
        time, expected = np.log10(curve.time[:known]), np.maximum(curve.expected[:known], 1e-9)
        label = duration(curve.interval)
        marks.append(Dots(time[some], np.log10(curve.seen[some]), colour, size=4, label=label))
        marks.append(Line(time, np.log10(expected), colour))
        times, lowest = [*times, *time[[0, -1]]], min(lowest, curve.seen[known - 1])
    x_range, y_range = (min(times) - 0.1, max(times) + 0.1), (float(np.log10(lowest)) - 0.2, 0.1)
    return Plot(
        residence_words.PLOT + (f": {condition}" if condition else ""),
        "Time bound and in sight (s)",
        "Share that lasts this long",
        marks,
        "Dots are the tracks at each frame interval, and lines the fit, with its bleaching.",
        x_range=x_range,
        y_range=y_range,
        x_ticks=log_ticks(*x_range),
        y_ticks=log_ticks(*y_range),
    )


def agreement_of_intervals(overview: Overview) -> Plot | None:
    if (table := overview.agreement).empty:
        return None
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
        at, values = x[own.index].to_numpy(), logs.loc[own.index].to_numpy()
        colour, label = project.colours[state], "" if state in named else project.labels[state]
        marks += [bars(at, values, colour), Line(at, values[:, 0], colour, opacity=0.5)]
        marks.append(Dots(at, values[:, 0], colour, label=label))
        named.add(state)
    x_range = -0.5, len(measures) - 0.5
    reach = float(np.clip(np.abs(logs.to_numpy()).max(), np.log10(1.6), np.log10(_WIDEST_RATIO)))
    return Plot(
        AGREEMENT_PLOT,
        f"Left to right: {listed([duration(interval) for interval in intervals])}",
        "Over their mean",
        [Line(np.array(x_range), np.zeros(2), dashed=True, opacity=0.5), *marks],
        f"{agreement.in_words(table, project.labels)} Each dot is what one interval's files give "
        "on their own, with its 95% interval. A true model leaves the lines level.",
        x_range=x_range,
        y_range=(-reach, reach),
        x_ticks={at: agreement.NOUNS[name].capitalize() for at, name in enumerate(measures)},
        y_ticks=log_ticks(-reach, reach),
    )
