"""Fits of the same tracks side by side: whether a conclusion rests on k, or on the method."""

import re
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
import scipy

from napari_biadd.analysis.candidates import tally
from napari_biadd.analysis.judgement import level_of
from napari_biadd.analysis.project import Project
from napari_biadd.data.settings import DECLARED, Setting, Settings, settings_in
from napari_biadd.data.words import counted
from napari_biadd.paper.candidates import REACH
from napari_biadd.results import display
from napari_biadd.results.overview import Overview
from napari_biadd.results.shown import Shown

BOUND_BELOW = 0.2
"""Of the fastest state's D. It is a ratio, so that it holds in any unit and under any k."""


def of_the_fit(settings: Settings) -> Settings:
    """Without those that leave the fit what it is. λ is among them: it has a slider."""
    idle = "lambda_", *settings.after_the_fit, *(one.name for one in settings_in("time"))
    return replace(settings, **{name: DECLARED[name].default for name in idle})


def figures_of(overview: Overview) -> dict[str, str]:
    """One fit's row, but for its settings."""
    states, shown = overview.states, Shown(overview.model.calibration)
    D, shares = states["D_um2_s" if shown.has_D else "D"].to_numpy(), states["occupancy"].to_numpy()
    is_bound = (D == 0) | np.less(D, BOUND_BELOW * np.nanmax(D, initial=0))
    is_mobile = ~is_bound & (shares > 0)
    mobile_D = np.average(D[is_mobile], weights=shares[is_mobile]) if is_mobile.any() else np.nan
    unit = "µm²/s" if shown.has_D else f"{overview.model.calibration.length_unit}²/frame"
    return {
        "k": f"{overview.project.k}{' (auto)' * (overview.project.settings.k == 'auto')}",
        "Bound": f"{np.nansum(shares[is_bound]):.0%}" if is_bound.any() else "–",
        "Mobile D": f"{display.number(float(f'{mobile_D:.2g}'))} {unit}"
        if is_mobile.any()
        else "–",
        "Verdict": str(level_of(overview.model.states) or "not checked"),
    }


def table_of(fits: Sequence[tuple[Settings, bool, dict[str, str]]]) -> pd.DataFrame:
    """From each fit's settings, whether it had a saved model, and its `figures_of`."""
    asked = [of_the_fit(settings) for settings, *_ in fits]
    varied = [
        setting
        for name, setting in DECLARED.items()
        if name not in ("k", "method") and len({getattr(one, name) for one in asked}) > 1
    ]
    rows = []
    for settings, is_saved, figures in fits:
        words = ["saved model" if is_saved else settings.method]
        words += [f"λ {settings.lambda_}"] * (settings.method == "paper" and not is_saved)
        for setting in varied:
            if (value := getattr(settings, setting.name)) != setting.default:
                words.append(_in_words(setting, value))
        rows.append(figures | {"Settings": ", ".join(words)})
    return pd.DataFrame(rows, columns=["k", "Bound", "Mobile D", "Verdict", "Settings"])


def _in_words(setting: Setting, value: object) -> str:
    """As "exposure 0.5 frames". The unit is the one in brackets in the setting's label."""
    unit = re.search(r"\((.+)\)$", setting.label) if isinstance(value, float) else None
    words = f"{setting.flag[2:].replace('-', ' ')} {setting.kind.text(value)}"
    return f"{words} {unit[1]}" if unit else words


def agreement(paper: Project, refined: Project) -> str:
    """Of two results for the same tracks.

    States are paired by the points that they share. Under different k, each state of the richer
    fit goes with one of the other's.
    """
    shared, changes, matched = np.zeros((paper.k, refined.k)), np.zeros(2, int), 0
    for pair in zip(paper.recordings, refined.recordings, strict=True):
        theirs, ours = (recording.result for recording in pair)
        assert theirs and ours
        a, b = theirs.per_point("state"), ours.per_point("state")
        both = (a >= 0) & (b >= 0)
        shared += np.bincount(a[both] * refined.k + b[both], None, shared.size).reshape(
            shared.shape
        )
        changes += len(theirs.changes), len(ours.changes)
        matched += tally(theirs.changes, ours.changes, pair[0].tracks).kept
    if not shared.any():
        return ""
    if paper.k == refined.k:
        same = shared[scipy.optimize.linear_sum_assignment(shared, maximize=True)].sum()
        grouped = ""
    else:
        same = shared.max(axis=int(paper.k > refined.k)).sum()
        fewer, more = sorted((paper.k, refined.k))
        grouped = f" ({more} states grouped into {fewer})"
    return (
        f"The two methods agree on the state of {same / shared.sum():.0%} of the points{grouped}. "
        f"The paper's finds {counted(changes[0], 'change')} and the refined {changes[1]:,}; "
        f"{matched:,} are within {REACH} frames in both."
    )
