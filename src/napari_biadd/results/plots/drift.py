"""The motion that all molecules share."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.data.palette import SHADES
from napari_biadd.results.corrections import DRIFT_PLOT
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Line, Mark, Plot
from napari_biadd.results.shown import Shown


def drift(overview: Overview) -> Iterator[Figure]:
    shown, parts, leaps, applied = Shown(overview.model.calibration), [], list[float](), False
    time = f"time_{shown.time_name}"
    for one in overview.digests:
        if path := one.drift:
            labels = {"condition": one.about["condition"], "movie": one.about["file"]}
            names = (f"drift_{axis}_{shown.length_name}" for axis in "xyz")
            offsets = dict(zip(names, path.offset.T * shown.length, strict=False))
            times = {time: path.frames * (one.interval or 1), "turn_degrees": path.degrees}
            parts.append(pd.DataFrame(labels | times | offsets))
            leaps, applied = [*leaps, *path.jumps * (one.interval or 1)], path.applied
    if not parts:
        return
    rows = pd.concat(parts, ignore_index=True)
    marks: list[Mark] = [
        Line(rows[time].to_numpy(), rows[name].to_numpy(), colour, width=1.5, label=axis)
        for axis, name, colour in zip("xyz", rows.columns[4:], SHADES, strict=False)
    ]
    if leaps:
        marks.append(Dots(np.array(leaps), np.zeros(len(leaps)), hollow=True, label="Jump"))
    fate = "was taken out before the analysis" if applied else "was left in"
    plot = Plot(
        DRIFT_PLOT,
        "Time (s)" if shown.time_name == "s" else "Frame",
        f"Offset ({shown.length_unit})",
        marks,
        f"The motion that the molecules share. It {fate}. Exported positions are the file's own.",
    )
    yield Figure("drift", [plot], rows.drop(columns="turn_degrees").dropna(subset=time))
    if rows["turn_degrees"].any():
        turn = Line(rows[time].to_numpy(), rows["turn_degrees"].to_numpy(), SHADES[0], width=1.5)
        plot = replace(plot, title="Rotation", y_label="Angle (°)", marks=[turn])
        yield Figure("rotation", [plot], rows.iloc[:, :4].dropna(subset=time))
