"""Whether the frame intervals of a study agree. A true model has one answer at all of them.

Each file's own figures are carried to the shortest interval, and the cell is the unit.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.cameras import AGREEMENT_PLOT
from napari_biadd.analysis.model import Model
from napari_biadd.data.arrays import Floats, numbered_alike
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.units import SAME_INTERVAL, duration
from napari_biadd.results.digest import Digest
from napari_biadd.results.tables import apparent_D

NOUNS = {"D": "D", "D_um2_s": "D", "occupancy": "occupancy", "dwell_s": "dwell time"}
_ALLOWED = {"D": np.log(1.25), "occupancy": 0.08, "dwell time": np.log(1.4)}
"""Differences that would change no conclusion. Times and D are compared as logarithms."""
_MANY_TESTS = 1.3
"""Widens a 95% interval to 99%, since each state is tested in three ways."""
KEYS = ["condition", "measure", "state"]


def agreement_table(digests: Sequence[Digest], model: Model) -> pd.DataFrame:
    """One row for each condition, measure, state and interval. Empty with only one interval."""
    timed = [one for one in digests if one.kinetics and one.about["frame_interval_s"]]
    if len({one.pace == 1 for one in timed}) < 2:
        return pd.DataFrame()
    intervals = np.array([one.about["frame_interval_s"] for one in timed])
    timing, rows = numbered_alike(intervals, SAME_INTERVAL), []
    for one, own in zip(timed, timing, strict=True):
        interval = float(np.median(intervals[timing == own]))
        for measure, values in _figures(one, model).items():
            for state, (value, low, high) in enumerate(values):
                error = (high - low) / (2 * scipy.special.ndtri(0.975))
                rows.append((one.about["condition"], measure, state, interval, value, error**2))
    files = pd.DataFrame(rows, columns=[*KEYS, "frame_interval_s", "value", "variance"])
    files = files[np.isfinite(files["value"] + files["variance"])]
    parts = [_side_by_side(part) for _, part in files.groupby(KEYS, sort=False)]
    parts = [part for part in parts if len(part) > 1]
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()


def _figures(one: Digest, model: Model) -> dict[str, Floats]:
    """(k, 3) each, on the scale on which they are compared."""
    assert one.kinetics and model.calibration.frame_interval
    own, figures = one.kinetics.retimed(1 / one.pace), {}
    with np.errstate(divide="ignore", invalid="ignore"):
        if motion := one.motion_at_the_shortest(model.kinetics):
            name, D = apparent_D(motion.K, model.calibration).popitem()
            figures[name] = np.log(D)
        if len(own.occupancy) > 1:
            figures["occupancy"] = own.occupancy
            figures["dwell_s"] = np.log(own.dwell * model.calibration.frame_interval)
    return figures


def _side_by_side(files: pd.DataFrame) -> pd.DataFrame:
    """One figure at each interval. The scatter between cells is pooled over the intervals."""
    groups = files.groupby([*KEYS, "frame_interval_s"])
    table = groups["value"].agg(n_files="size", value="mean").reset_index()
    width = scipy.special.ndtri(0.975) * np.sqrt(groups["variance"].mean().to_numpy())
    if (freedom := len(files) - len(table)) > 1:
        scatter = np.square(files["value"] - groups["value"].transform("mean")).sum() / freedom
        width = np.maximum(width, scipy.special.stdtrit(freedom, 0.975) * np.sqrt(scatter))
    value, width = table["value"].to_numpy(), width / np.sqrt(table["n_files"].to_numpy())
    noun = NOUNS[table["measure"].iloc[0]]
    allowed = _ALLOWED[noun]
    agrees = all(
        abs(value[a] - value[b])
        <= max(allowed, allowed / 2 + _MANY_TESTS * np.hypot(*width[[a, b]]))
        for a, b in combinations(range(len(table)), 2)
    )
    ends = value[:, None] + width[:, None] * [0, -1, 1]
    table[["value", "low", "high"]] = ends.clip(0, 1) if noun == "occupancy" else np.exp(ends)
    return table.assign(agrees=agrees)


def doubted_dwell_times(table: pd.DataFrame) -> set[int]:
    """The states whose dwell time differs between the intervals."""
    return set(table.query("measure == 'dwell_s' and not agrees")["state"]) if len(table) else set()


def in_words(table: pd.DataFrame, labels: Sequence[str]) -> str:
    """The gravest disagreement, or that there is none."""
    if table["agrees"].all():
        return "The frame intervals agree with each other."
    ratios = table[~table["agrees"]].groupby(KEYS)["value"].transform(lambda v: v.max() / v.min())
    worst = table.loc[ratios[ratios == ratios.max()].index].sort_values("frame_interval_s")
    first, last = (
        worst.loc[at] for at in sorted((worst["value"].idxmin(), worst["value"].idxmax()))
    )
    unit = {"D_um2_s": " µm²/s", "dwell_s": " s"}.get(first["measure"], "")
    one, other = (
        f"{row['value']:.2g}{unit} at {duration(row['frame_interval_s'])}" for row in (first, last)
    )
    where = f" in {first['condition']}" if first["condition"] else ""
    return (
        f"The frame intervals disagree: the {NOUNS[first['measure']]} of {labels[first['state']]}"
        f"{where} comes out as {one}, but as {other}."
    )


def remarks(table: pd.DataFrame, labels: Sequence[str]) -> Remarks:
    if table.empty:
        return Remarks()
    plot = f'See the plot "{AGREEMENT_PLOT}".'
    if table["agrees"].all():
        return Remarks(notes=(f"{in_words(table, labels)} {plot}",))
    cause = "Either the model doesn't hold, or those cells differ, so the study's value is a blend."
    return Remarks((f"{in_words(table, labels)} {cause} {plot}",))
