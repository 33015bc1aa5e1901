"""The paper's plot: each segment's α against its log K, and where the states lie among them."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, Floats
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.marks import Dots, Figure, Heat, Line, Mark, Plot, stairs
from napari_biadd.results.plots.overlays import NO_CONDITION
from napari_biadd.results.shown import Shown

PLOT = "α and K of the segments"
_BINS = 36
_MARGIN = 0.25
"""Decades."""
_DEEPEST_STATE = 2.5
"""Decades under the lowest dots, to which the axis reaches for a state that noise hides."""


def placed(dots: Array, shown: Shown) -> Array:
    """(dots, 2): where these rows of `Digest.dots` lie in the plot."""
    return np.asarray(dots[:, :2] + [0, np.log10(shown.mobility)])


def side_by_side(overview: Overview) -> Iterator[Figure]:
    """A panel for each condition, on the same axes."""
    found = [one.about["condition"] for one in overview.digests]
    names = overview.project.groups_of(found)
    if len(names) <= 1:
        panels = [clusters(overview)]
    else:
        plots = {name or NO_CONDITION: clusters(overview, condition=name) for name in names}
        panels = [replace(plot, heading=name, top=[], right=[]) for name, plot in plots.items()]
    columns = ["alpha_network", "log10_K_network", "n_points", "state"]
    parts = (pd.DataFrame(_dots(overview, n), columns=columns).assign(condition=n) for n in names)
    numbers = pd.concat(parts, ignore_index=True).astype({"n_points": int, "state": int})
    yield Figure("scatter", panels, overview.named(numbers))


def _dots(overview: Overview, condition: str | None) -> Array:
    own = (one for one in overview.digests if condition in (None, one.about["condition"]))
    return np.vstack([one.dots for one in own])


def clusters(
    overview: Overview,
    histogram: bool = False,
    hidden: frozenset[int] = frozenset(),
    as_D: bool = False,
    condition: str | None = None,
) -> Plot:
    """Of all files, or of one `condition` on the axes of all."""
    project, mixture = overview.project, overview.model.states.mixture
    shown, states = Shown(overview.model.calibration, as_D), sorted(set(range(project.k)) - hidden)
    dots, heights = _dots(overview, condition), placed(_dots(overview, None), shown)[:, 1]
    dots[:, :2] = placed(dots, shown)
    centres = _states_without_noise(overview, shown)
    low, high = np.quantile(heights, [0.001, 0.999]) if len(heights) else (-1, 1)
    levels = centres[:, 1, 0][np.isfinite(centres[:, 1, 0])]
    low, high = max(levels.min(initial=low), low - _DEEPEST_STATE), levels.max(initial=high)
    y_range = (float(low) - _MARGIN, float(high) + _MARGIN)
    edges = np.linspace(0, 2, _BINS + 1), np.linspace(*y_range, _BINS + 1)
    marks: list[Mark] = []
    over: list[Mark] = []
    top, right = [], []
    for state in states:
        own, colour = dots[dots[:, 3] == state], project.colours[state]
        size = np.clip(np.round(np.sqrt(own[:, 2]) * 0.55 + 1), 2, 9).astype(int)
        marks.append(Dots(own[:, 0], own[:, 1], colour, 0.5, size, label=project.labels[state]))
        alphas, log_Ks = (stairs(e, np.histogram(own[:, i], e)[0]) for i, e in enumerate(edges))
        top.append(Line(*alphas, colour))
        right.append(Line(*log_Ks[::-1], colour))
        if mixture:
            outline = _ellipse(mixture.means[state], mixture.covariances[state])
            over.append(Line(outline[0], outline[1] + np.log10(shown.mobility), opacity=0.8))
        else:
            over += _state_marks(centres[state], own, colour, y_range[0], state == states[0])
    if histogram:
        visible = dots[np.isin(dots[:, 3], states)]
        counts = np.histogram2d(visible[:, 0], visible[:, 1], edges)[0]
        share = np.where(counts > 0, 100 * counts / max(len(visible), 1), np.nan)
        marks = [Heat(share, (0, 2, *y_range), "% of segments")]
    about_states = (
        "Ellipses are the clusters, at two standard deviations."
        if mixture
        else "A diamond is its state in all files once the noise is removed, as in the table, with "
        "95% intervals. One on the floor lies under it: an immobile state has K = 0."
    )
    return Plot(
        PLOT,
        "α (dots include the noise)",
        f"log₁₀ {shown.mobility_name} ({shown.mobility_unit})",
        [*marks, *over],
        "Each dot is the networks' estimate for one segment, and is larger for a longer one. It "
        f"includes the localisation noise, which lowers α and lengthens the steps. {about_states}",
        (-0.05, 2),
        y_range,
        top=top,
        right=right,
    )


def _states_without_noise(overview: Overview, shown: Shown) -> Floats:
    """(k, 2, 3): α and the log of the mobility, with their intervals, from the table of states."""
    if not overview.model.states.refined:
        return np.empty((0, 2, 3))
    column = "D_um2_s" if shown.mobility_name == "D" else "K"
    alpha, mobility = (
        overview.states[[name, f"{name}_low", f"{name}_high"]].to_numpy(float)
        for name in ("alpha", column)
    )
    with np.errstate(divide="ignore"):
        return np.stack([alpha, np.log10(mobility)], axis=1)


def _state_marks(centre: Floats, dots: Array, colour: str, floor: float, named: bool) -> list[Mark]:
    """Its intervals, a line to the middle of its dots, and the diamond."""
    x, y = centre[0], np.maximum(centre[1], floor + _MARGIN / 2)
    bars = np.array([[x[1], x[2], np.nan, x[0], x[0]], [y[0], y[0], np.nan, y[1], y[2]]])
    marks: list[Mark] = [Line(*bars)]
    if len(dots):
        middle = np.average(dots[:, :2], axis=0, weights=dots[:, 2])
        marks.append(Line(np.r_[middle[0], x[0]], np.r_[middle[1], y[0]], colour, dashed=True))
    rim = Dots(x[:1], y[:1], size=14, symbol="diamond", label="Without noise" * named)
    return [*marks, rim, Dots(x[:1], y[:1], colour, size=10, symbol="diamond")]


def _ellipse(mean: Array, covariance: Array) -> Floats:
    """(2, n): x and y."""
    values, vectors = np.linalg.eigh(covariance)
    angle = np.linspace(0, 2 * np.pi, 65)
    circle = np.array([np.cos(angle), np.sin(angle)])
    return np.asarray(mean[:, None] + vectors @ (2 * np.sqrt(values.clip(0))[:, None] * circle))
