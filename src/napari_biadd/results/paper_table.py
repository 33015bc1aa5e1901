"""The short table that a paper could print: a row for each condition and state, as text."""

import numpy as np
import pandas as pd

from napari_biadd.analysis.dwell import BY_INTERVAL, LOWER_BOUND
from napari_biadd.results import display
from napari_biadd.results.course import ENDINGS
from napari_biadd.results.overview import Overview

_MOST_DIGITS = 4


def paper_table(overview: Overview) -> pd.DataFrame:
    """Without conditions, it has the figures of states.csv. With them, those of conditions.csv."""
    states, titles = overview.states, display.titles(overview) | {"occupancy": "Occupancy (%)"}
    names = ["D_um2_s" if "D_um2_s" in states else "D", "alpha", *display.shown_extents(states)]
    if overview.project.k > 1:
        names = ["occupancy", *names, "dwell_s" if "dwell_s" in states else "dwell_frames"]
    means, rows = overview.conditions if overview.is_study else pd.DataFrame(), []
    for condition in overview.condition_names if len(means) else [""]:
        for state, own in enumerate(states.to_dict("records")):
            row = {"State": overview.project.labels[state]}
            row["Motion"] = display.motion(own["motion"], own["motion_could_be"])
            figures = np.array([[own[name + ending] for ending in ENDINGS] for name in names])
            if len(means):
                is_its = (means["condition"] == condition) & (means["state"] == state)
                found = means[is_its & means["measure"].isin(names)].set_index("measure")
                figures = found.reindex(names)[["mean", "low", "high"]].to_numpy()
                counts = dict.fromkeys(str(end(found["n"], default=0)) for end in (min, max))
                row = {
                    "Condition": condition,
                    f"{overview.unit.title()}s": " to ".join(counts),
                } | row
            for name, values in zip(names, figures, strict=True):
                verdict = own["dwell_fit"] if name.startswith("dwell") else None
                row[titles[name]] = _cell(values * (100 if name == "occupancy" else 1), verdict)
            rows.append(row)
    return pd.DataFrame(rows)


def about_the_table(overview: Overview) -> str:
    if overview.is_study and len(overview.conditions):
        return f"Means over {overview.unit}s, with 95% intervals. The motion is that of all files."
    return "Brackets hold 95% intervals, with the track as the unit."


def _cell(values: np.ndarray, verdict: object) -> str:
    text = to_its_precision(*values)
    if verdict == LOWER_BOUND and np.isfinite(values[0]):
        return f"≥ {display.number(float(f'{np.nanmin(values):.2g}'))}"
    return f"{text}, {verdict}" if verdict == BY_INTERVAL else text


def to_its_precision(value: float, low: float, high: float) -> str:
    """Down to the second digit of the interval's width, as in "0.35 [0.28, 0.42]"."""
    if not (np.isfinite([value, low, high]).all() and high > low and value):
        return display.interval(value, low, high)
    first = int(np.floor(np.log10(abs(value))))
    last = np.clip(np.floor(np.log10(high - low)) - 1, first + 1 - _MOST_DIGITS, first - 1)
    texts = [f"{round(x, -int(last)):.{max(-int(last), 0)}f}" for x in (value, low, high)]
    return "{} [{}, {}]".format(*texts)
