"""Turning angles by condition: their histogram, and the ratio of backward to onward turns."""

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.curves.turns import BACKWARD, ONWARD, SECTORS
from napari_biadd.data.arrays import Floats
from napari_biadd.results.curves.groups import Group, StudyCurves
from napari_biadd.results.shown import Shown

FEWEST_ANGLES = 100
"""For a point in a figure. A third of them count toward the ratio, which is then good to 35%."""
_NORMAL = scipy.special.ndtri(0.975)
_RATIOS = ["n_angles", "fold", "fold_low", "fold_high"]
_RATIOS += ["fold_brownian", "fold_brownian_low", "fold_brownian_high", "n", "unit"]


def by_lag(curves: StudyCurves) -> pd.DataFrame:
    """angles.csv"""
    rows = _ratios(curves).query("step_to == inf")
    columns = ["condition", "state", "lag_frames", "min_step_um", *_RATIOS, "frame_interval_s"]
    return rows[columns].reset_index(drop=True)


def by_step(curves: StudyCurves, shown: Shown) -> pd.DataFrame:
    """Over one frame, by the mean length of the two steps."""
    rows = _ratios(curves).query("step_to < inf")
    lengths = {"step": np.sqrt(rows["step_from"] * rows["step_to"])}
    lengths |= {name: rows[name] for name in ("step_from", "step_to")}
    named = {f"{name}_{shown.length_name}": values for name, values in lengths.items()}
    return rows.assign(**named)[["condition", "state", *named, *_RATIOS]]


def histogram(curves: StudyCurves) -> pd.DataFrame:
    """Of all steps over one frame. A cell weighs by its turns, as it does in the ratio."""
    parts = []
    for group in curves.groups:
        counts = group.totals(np.array([one.turns.counts[:, 0] for one in group.files]))
        total = counts.sum(axis=(0, 2))[:, None]
        with np.errstate(divide="ignore", invalid="ignore"):
            share = counts.sum(axis=0) / total
            width = _between_units((counts - share * counts.sum(axis=2, keepdims=True)) / total)
            brownian = _brownian_counts(group)[:, 0]
            expected = brownian / brownian.sum(axis=1, keepdims=True)
        state, sector = np.indices(share.shape)
        columns = {"state": state, "angle_deg": (sector + 0.5) * 180 / SECTORS, "share": share}
        columns |= {"low": (share - width).clip(0), "high": share + width, "brownian": expected}
        columns["n_angles"] = (total + 0 * sector).astype(int)
        flat = {name: values.ravel() for name, values in columns.items()}
        parts.append(pd.DataFrame({"condition": group.condition} | flat | {"n": group.n}))
    table = pd.concat(parts, ignore_index=True).assign(unit=curves.unit)
    return table[table["n_angles"] >= FEWEST_ANGLES]


def _ratios(curves: StudyCurves) -> pd.DataFrame:
    """One row for each condition, state and choice of turns."""
    choices = [(one.lag, one.least, *one.between) for one in curves.grids.choices]
    chosen = pd.DataFrame(choices, columns=["lag_frames", "min_step_um", "step_from", "step_to"])
    parts = []
    for group in curves.groups:
        number = np.sum([one.turns.counts for one in group.files], axis=(0, 3))
        rows = pd.concat([chosen.assign(state=state) for state in range(len(number))])
        with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
            folds = np.dstack([_fold(group), _brownian_fold(group)]).reshape(-1, 6)
        rows[_RATIOS[1:7]] = np.where(np.isfinite(folds), folds, np.nan)
        about = {"n": group.n, "unit": curves.unit, "frame_interval_s": group.interval or np.nan}
        parts.append(rows.assign(condition=group.condition, n_angles=number.ravel(), **about))
    return pd.concat(parts, ignore_index=True).astype({"n_angles": int})


def _fold(group: Group) -> Floats:
    """(k, choices, 3). The interval is between the units, but never tighter than between tracks."""
    back, on = _back_and_on(group.totals(np.array([one.turns.counts for one in group.files])))
    all_back, all_on = back.sum(axis=0), on.sum(axis=0)
    sums = np.sum([one.turns.by_tracks for one in group.files], axis=0)
    of_tracks = _NORMAL * np.sqrt(_variance_of_log(all_back, all_on, sums))
    width = np.fmax(of_tracks, _between_units(back / all_back - on / all_on))
    return _around(all_back / all_on, width, width)


def _brownian_fold(group: Group) -> Floats:
    """Likewise. Its interval holds the simulation's chance, and what the fit leaves open."""
    back, on = _back_and_on(_brownian_counts(group))
    drawn = [one.brownian for one in group.files if one.brownian]
    if not drawn:
        return _around(back, back, back)
    counts = _back_and_on(np.sum([turns.counts for turns in drawn], axis=0))
    variance = _variance_of_log(*counts, np.sum([turns.by_tracks for turns in drawn], axis=0))
    number = np.array([turns.counts.sum(axis=2, keepdims=True) for turns in drawn])
    doubts = np.array([one.doubt for one in group.files if one.brownian], float)
    doubt = (doubts * number).sum(axis=0) / number.sum(axis=0)
    down, up = np.hypot(_NORMAL * np.sqrt(variance), np.moveaxis(doubt, -1, 0))
    return _around(back / on, down, up)


def _brownian_counts(group: Group) -> Floats:
    """Each file's simulated turns, scaled to be as many as its recorded ones."""
    total = np.zeros(group.files[0].turns.counts.shape)
    for one in group.files:
        if not one.brownian:
            return total * np.nan
        drawn = one.brownian.counts
        factor = one.turns.counts.sum(axis=2) / drawn.sum(axis=2).clip(1)
        total += drawn * factor[..., None]
    return total


def _back_and_on(counts: Floats) -> tuple[Floats, Floats]:
    return counts[..., BACKWARD].sum(axis=-1), counts[..., ONWARD].sum(axis=-1)


def _variance_of_log(back: Floats, on: Floats, by_tracks: Floats) -> Floats:
    """Of ln(back/on), with the track as the unit. It is at least that of independent turns."""
    bb, bf, ff = np.moveaxis(by_tracks, -1, 0)
    return np.maximum(bb / back**2 - 2 * bf / (back * on) + ff / on**2, 1 / back + 1 / on)


def _between_units(moves: Floats) -> Floats:
    """Half of a 95% interval, from how far each unit moves the estimate. NaN for one unit."""
    n = len(moves)
    error = np.sqrt(np.square(moves).sum(axis=0) * n / max(n - 1, 1))
    return np.asarray(scipy.special.stdtrit(n - 1, 0.975) * error)


def _around(ratio: Floats, down: Floats, up: Floats) -> Floats:
    return np.stack([ratio, ratio * np.exp(-down), ratio * np.exp(up)], axis=-1)
