"""The data beside the model, and the drift. A plot with nothing to show is None."""

import numpy as np

from napari_biadd.analysis.checks import LAGS, Observed
from napari_biadd.analysis.fit_check import JUMP_LAGS, JUMP_PLOT, LENGTH_PLOT, MSD_PLOT, SHARES
from napari_biadd.data.arrays import Array
from napari_biadd.data.palette import SHADES, UNKNOWN_COLOUR
from napari_biadd.results.corrections import DRIFT_PLOT
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Line, Mark, Plot, stairs
from napari_biadd.results.shown import Shown

_FEWEST_PAIRS = 10
_SIMULATED = "tracks simulated from the model, through the same losses"


def msd(overview: Overview) -> Plot:
    project, units, check = (
        overview.project,
        overview.model.calibration,
        overview.model.states.check,
    )
    with np.errstate(divide="ignore", invalid="ignore"):
        seen, expected = np.log10(check.msd if check else _msd_without_simulation(overview))
    shown = Shown(units)
    seen, expected = (values + 2 * np.log10(shown.length) for values in (seen, expected))
    marks: list[Mark] = []
    for state, (colour, label) in enumerate(zip(project.colours, project.labels, strict=True)):
        for kind, values, name in ((Dots, seen[state], label), (Line, expected[state], "")):
            finite = np.isfinite(values)
            marks.append(kind(np.log10(LAGS[finite]), values[finite], colour, label=name))
    scale = units.frame_interval or 1
    return Plot(
        MSD_PLOT,
        f"Lag ({'s' if units.frame_interval else 'frames'}, log scale)",
        f"log₁₀ MSD in x, y ({shown.length_unit}²)",
        marks,
        f"Dots are the data within segments, and lines {_SIMULATED if check else 'the model'}.",
        x_ticks={float(np.log10(lag)): f"{lag * scale:.3g}" for lag in (1, 2, 3, 5, 10)},
    )


def _msd_without_simulation(overview: Overview) -> Array:
    squares = np.sum([one.squares for one in _observed(overview)], axis=0)
    pairs = np.sum([one.pairs for one in _observed(overview)], axis=0)
    expected = [overview.expected.msd(state) for state in range(overview.project.k)]
    return np.array([np.where(pairs >= _FEWEST_PAIRS, squares / pairs, np.nan), expected])


def _observed(overview: Overview) -> list[Observed]:
    """Of the files whose camera the model's own frames and noise describe."""
    set_ups = overview.model.set_ups
    own = [one for one in overview.digests if not set_ups or one.about["file"] in set_ups[0].files]
    return [one.observed for one in own or overview.digests]


def step_lengths(overview: Overview) -> Plot:
    project, seen = overview.project, _observed(overview)
    shown = Shown(overview.model.calibration)
    lengths = np.concatenate([one.step_lengths for one in seen]) * shown.length
    sizes = [len(one.step_lengths) for one in seen]
    weights = np.repeat([one.n_steps / max(len(one.step_lengths), 1) for one in seen], sizes)
    edges = np.linspace(0, (np.quantile(lengths, 0.995) if len(lengths) else 0) or 1, 51)
    density = np.histogram(lengths, edges, weights=weights)[0] / (weights.sum() or 1) / edges[1]
    marks: list[Mark] = [Line(*stairs(edges, density), UNKNOWN_COLOUR, filled=True, label="Data")]
    grid, total = np.linspace(0, edges[-1], 300), np.zeros(300)
    for state, share in enumerate(overview.states["occupancy_seen"].fillna(0)):
        curve = (
            share
            * np.nan_to_num(overview.expected.step_density(state, grid / shown.length))
            / shown.length
        )
        marks.append(Line(grid, curve, project.colours[state], label=project.labels[state]))
        total += curve
    return Plot(
        "Step lengths",
        f"Step in x, y over one frame ({shown.length_unit})",
        "Probability density",
        [*marks, Line(grid, total, dashed=True, label="Model")],
        "The dashed line, the sum of the states, should follow the data.",
        y_range=(0, float(density.max() or 1) * 1.25),
    )


def jumps(overview: Overview) -> Plot | None:
    if not (check := overview.model.states.check):
        return None
    shown, marks = Shown(overview.model.calibration), list[Mark]()
    for lag, colour, seen, expected in zip(
        JUMP_LAGS, SHADES[: len(JUMP_LAGS)], *check.jumps * shown.length, strict=True
    ):
        if np.isfinite(seen).all():
            label = f"{lag} frame{'s' * int(lag > 1)}"
            marks += [
                Dots(seen, SHARES, colour, size=4, label=label),
                Line(expected, SHARES, colour),
            ]
    return Plot(
        JUMP_PLOT,
        f"Jump in x, y ({shown.length_unit})",
        "Share that is shorter",
        marks,
        f"Dots are the data, and lines {_SIMULATED}.",
        y_range=(0, 1),
    )


def track_lengths(overview: Overview) -> Plot | None:
    if not (check := overview.model.states.check) or not check.survival.size:
        return None
    known = np.isfinite(check.survival[0])
    points, (seen, expected) = np.flatnonzero(known) + 2, check.survival[:, known]
    return Plot(
        LENGTH_PLOT,
        "Points in a track",
        "Share at least this long",
        [
            Dots(points, seen, SHADES[1], size=4, label="Data"),
            Line(points, expected, label="Model"),
        ],
        f"The line is from {_SIMULATED}. Tracks that were cut short count while they last.",
        y_range=(0, 1.02),
    )


def drift(overview: Overview) -> Plot | None:
    if not (paths := [one.drift for one in overview.digests if one.drift]):
        return None
    units = overview.model.calibration
    scales = [one.interval or 1 for one in overview.digests if one.drift]
    time, leaps = (
        np.concatenate([getattr(path, name) * s for path, s in zip(paths, scales, strict=True)])
        for name in ("frames", "jumps")
    )
    offset = np.vstack([path.offset for path in paths]) * (units.micrometres or 1)
    marks: list[Mark] = [
        Line(time, values, colour, width=1.5, label=axis)
        for axis, values, colour in zip("xyz", offset.T, SHADES[::2], strict=False)
    ]
    if len(leaps):
        marks.append(Dots(leaps, leaps * 0, hollow=True, label="Jump"))
    fate = "was taken out before the analysis" if paths[0].applied else "was left in"
    return Plot(
        DRIFT_PLOT,
        "Time (s)" if units.frame_interval else "Frame",
        f"Offset ({'µm' if units.micrometres else units.length_unit})",
        marks,
        f"The motion that the molecules share. It {fate}. Exported positions are the file's own.",
    )


PLOTS = (msd, step_lengths, jumps, track_lengths, drift)
