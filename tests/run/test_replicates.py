"""Conditions that share days or cells, and each cell's own motion."""

import numpy as np
import pandas as pd
import pytest
from helpers import plain
from scipy.stats import ttest_rel

from napari_biadd import analyze, simulate
from napari_biadd.analysis import comparison
from napari_biadd.results.plots.conditions import of_the_conditions, panels_of
from napari_biadd.results.plots.marks import Dots

DAYS = {"Mon": 0.30, "Tue": 0.36, "Wed": 0.43, "Thu": 0.5}
"""The radius on each day. The drug widens it by less than the days differ."""
WIDER = 1.15


@pytest.fixture(scope="module")
def sheet(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("days"), []
    for day, radius in DAYS.items():
        for condition, factor in (("ctrl", 1), ("drug", WIDER)):
            options = {"n_tracks": 60, "length": 30, "noise": 0.02, "seed": len(rows)}
            points = simulate([(0.02, 1)], walls=radius * factor, **options)
            plain(points).to_csv(folder / f"{len(rows)}.csv", index=False)
            rows.append((f"{len(rows)}.csv", condition, day))
    pd.DataFrame(rows, columns=["file", "condition", "day"]).to_csv(folder / "s.csv", index=False)
    return folder / "s.csv"


def analysed(sheet, **settings):
    units = {"length_unit": "um", "frame_interval": 0.01, "exposure": 0}
    return analyze(sheet, k=1, kinds="confined", **units, **settings)


def test_pairing_by_day_finds_what_the_days_would_hide(sheet):
    result = analysed(sheet)
    radii = result.files["radius_um"].to_numpy().reshape(-1, 2)
    assert radii == pytest.approx(np.outer(list(DAYS.values()), [1, WIDER]), rel=0.08)
    assert result.files["D_um2_s"].mean() == pytest.approx(2, rel=0.12)
    paired, apart = (
        one.comparisons.set_index("measure") for one in (result, analysed(sheet, pairing="none"))
    )
    assert paired["paired"].all() and not apart["paired"].any()
    assert paired.loc["radius_um", "p"] == pytest.approx(ttest_rel(*radii.T).pvalue)
    assert paired.loc["radius_um", "p"] < 0.05 < apart.loc["radius_um", "p"]

    (plot,) = panels_of(result._overview, of_the_conditions(result._overview, "radius_um"))
    dots = [mark for mark in plot.marks if isinstance(mark, Dots)]
    assert {one.label for one in dots} - {""} == {f"Replicate {day}" for day in DAYS}
    assert len({one.colour for one in dots}) == len(DAYS)


def test_a_unit_without_a_partner_is_counted():
    names = ["Mon", "Tue", "Wed", "Thu", "Mon", "Tue", "Wed"]
    values = pd.DataFrame(
        {"condition": list("aaaabbb"), "name": names, "value": [1, 2, 3, 9, 2.1, 3, 3.9]}
    ).assign(measure="D", state=0, to_state=None)
    (row,) = comparison.compare(values, "replicate", 0).to_dict("records")
    assert (row["n_a"], row["n_unpaired"], row["difference"]) == (3, 1, pytest.approx(1))
