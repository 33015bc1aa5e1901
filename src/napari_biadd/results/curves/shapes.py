"""Jumps, MSD, survival and the spectrum of D: one row for each point of each condition's curve."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_biadd.analysis.curves.jumps import LAGS
from napari_biadd.analysis.curves.of_a_file import JUMP_LAGS, Shapes
from napari_biadd.data.arrays import Array, Floats
from napari_biadd.results.curves.groups import Group, StudyCurves
from napari_biadd.results.shown import Shown


@dataclass(frozen=True, eq=False)
class CurveTable:
    """Its rows also have `condition`, the band's `low` and `high`, `n` and `unit`."""

    rows: pd.DataFrame
    x: str
    y: str
    """The names of two of its columns, which hold their units."""


def jumps(curves: StudyCurves, shown: Shown) -> CurveTable:
    edges, x = curves.grids.jump_edges, f"jump_{shown.length_name}"
    places = {"lag_frames": JUMP_LAGS[:, None], x: (edges[:, 1:] + edges[:, :-1]) / 2}
    parts = (_beside_the_model(g, places, "density", lambda s: s.jumps) for g in curves.groups)
    return CurveTable(_joined(parts, curves), x, "density")


def msd(curves: StudyCurves, shown: Shown) -> CurveTable:
    x, y, parts = f"lag_{shown.time_name}", f"msd_{shown.length_name}2", []
    for group in curves.groups:
        places = {"state": _states(group), "lag_frames": LAGS} | {x: LAGS * (group.interval or 1)}
        rows = _beside_the_model(group, places, y, lambda shapes: shapes.msd)
        # On the scale of the plot, so that a wide band stays above 0.
        factor = np.exp(((rows["high"] - rows[y]) / rows[y]).clip(upper=20))
        parts.append(rows.assign(low=rows[y] / factor, high=rows[y] * factor))
    return CurveTable(_joined(parts, curves), x, y)


def visits(curves: StudyCurves, shown: Shown) -> CurveTable:
    x, parts = f"time_{shown.time_name}", []
    for group in curves.groups:
        frames = np.arange(1, group.files[0].data.visits.shape[1] + 1)
        places = {"state": _states(group), x: frames * (group.interval or 1)}
        parts.append(_survival(group, places, lambda shapes: shapes.visits))
    return CurveTable(_joined(parts, curves), x, "survival")


def track_lengths(curves: StudyCurves) -> CurveTable:
    parts = (
        _survival(g, {"points": np.arange(len(g.files[0].data.tracks)) + 2}, lambda s: s.tracks)
        for g in curves.groups
    )
    return CurveTable(_joined(parts, curves), "points", "survival")


def spectrum(curves: StudyCurves, shown: Shown) -> CurveTable:
    x, parts = _D_name(shown), []
    for group in curves.groups:
        shares = [one.spectrum for one in group.files]
        rows = _rows(group, {x: curves.grids.D}, "share", shares, most=1)
        below = _rows(group, {}, "cumulative", list(np.cumsum(shares, axis=1)), most=1)
        ends = {f"cumulative_{end}": below[end] for end in ("low", "high")}
        parts.append(rows.assign(cumulative=below["cumulative"], **ends))
    return CurveTable(_joined(parts, curves), x, "share")


def profiles(curves: StudyCurves, shown: Shown, name: str) -> pd.DataFrame:
    """Of one of the local ratios. A single cell's band is over its tracks."""
    middles, parts = ((curves.distances[1:] + curves.distances[:-1]) / 2).round(9), []
    for group in curves.groups:
        for region in sorted({region for file in group.profiles for region in file}):
            unknown = np.full((len(middles), 3), np.nan)
            values = np.array([file.get(region, {}).get(name, unknown) for file in group.profiles])
            y, most = name, 1.0
            if name == "mobile_D":
                y, most = f"mobile_{_D_name(shown)}", np.inf
            places = {"region": np.array(region), f"distance_{shown.length_name}": middles}
            parts.append(_rows(group, places, y, list(values[..., 0]), most=most))
            if len(values) == 1:
                parts[-1][["low", "high"]] = values[0, :, 1:].clip(0, most)
    return _joined(parts, curves) if parts else pd.DataFrame()


def _D_name(shown: Shown) -> str:
    return f"D_{shown.length_name}2_{shown.D_unit.rpartition('/')[2]}"


def _states(group: Group) -> Array:
    return np.arange(len(group.files[0].data.msd))[:, None]


def _survival(
    group: Group, places: dict[str, Array], of: Callable[[Shapes], Floats]
) -> pd.DataFrame:
    """The units' chances to last one frame more are averaged. A mean of their curves would leap
    wherever one of them runs out.
    """

    def going_on(shapes: Shapes) -> Floats:
        shares = of(shapes)
        with np.errstate(divide="ignore", invalid="ignore"):
            chances = shares[..., 1:] / shares[..., :-1]
        return np.concatenate([1 + 0 * chances[..., :1], chances], axis=-1)

    return _beside_the_model(group, places, "survival", going_on, lambda c: c.cumprod(axis=-1), 1)


def _beside_the_model(
    group: Group,
    places: dict[str, Array],
    name: str,
    of: Callable[[Shapes], Floats],
    then: Callable[[Floats], Floats] = np.asarray,
    most: float = np.inf,
) -> pd.DataFrame:
    data = [of(one.data) for one in group.files]
    # A file's model counts only where its data do.
    model = group.band(
        [of(one.model) + 0 * own for one, own in zip(group.files, data, strict=True)], then
    )[0]
    rows = _rows(group, places, name, data, then, most)
    rows.insert(rows.columns.get_loc("n"), "model", model.ravel())
    return rows


def _rows(
    group: Group,
    places: dict[str, Array],
    name: str,
    values: list[Floats],
    then: Callable[[Floats], Floats] = np.asarray,
    most: float = np.inf,
) -> pd.DataFrame:
    mean, width, n = group.band(values, then)
    ends = {"low": (mean - width).clip(0, most), "high": (mean + width).clip(0, most)}
    columns = places | {name: mean} | ends | {"n": n}
    flat = {key: np.broadcast_to(column, mean.shape).ravel() for key, column in columns.items()}
    return pd.DataFrame({"condition": group.condition} | flat)


def _joined(parts: Iterable[pd.DataFrame], curves: StudyCurves) -> pd.DataFrame:
    """Without the rows that have no value."""
    table = pd.concat(parts, ignore_index=True).assign(unit=curves.unit)
    return table[table.iloc[:, table.columns.get_loc("low") - 1].notna()]
