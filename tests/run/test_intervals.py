"""Studies whose files differ in frame interval, exposure, noise or search radius."""

import json
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
import scipy
import time_lapse
from helpers import plain, same_tables
from time_lapse import Lapse

from napari_biadd import BiaddError, analyze, simulate
from napari_biadd.analysis.cameras import AGREEMENT_PLOT
from napari_biadd.cli import main
from napari_biadd.results.methods import methods_paragraph
from napari_biadd.results.plots.catalogue import CATALOGUE

BOUND_K, FREE_D = 0.004, 2.0
RATES = np.array([[-3.0, 3.0], [2.0, -2.0]])
"""Per second, so 40% are bound."""
CAMERAS = ((0.005, 0.2, 0.04), (0.02, 0.5, 0.02))
SLOW = Lapse(intervals=(0.2, 1.0, 5.0), frames=100, arrivals=12)


def fast(folder, name, interval, exposure, noise, D=FREE_D, seed=0, **others):
    """Write a movie, and return its row of a sample sheet."""
    points = simulate(
        [(BOUND_K * interval**0.5, 0.5), (D * interval, 1)],
        switching=scipy.linalg.expm(RATES * interval),
        **{"n_tracks": 250, "length": 25} | others,
        noise=noise,
        exposure=exposure,
        seed=seed,
    )
    plain(points).to_csv(folder / f"{name}.csv", index=False)
    return {"file": f"{name}.csv", "frame_interval (s)": interval, "exposure": exposure}


def sheet(folder, rows):
    pd.DataFrame(rows).to_csv(folder / "sheet.csv", index=False)
    return folder / "sheet.csv"


def study(folder, rows, **settings):
    return analyze(sheet(folder, rows), length_unit="um", kinds="power-law", **settings)


def covers(row, name, truth):
    return row[f"{name}_low"] <= truth <= row[f"{name}_high"]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("intervals")


@pytest.fixture(scope="module")
def rows(folder):
    return [fast(folder, f"fast{n}", *camera, seed=n) for n, camera in enumerate(CAMERAS)]


@pytest.fixture(scope="module")
def both(folder, rows):
    """Fast and slow movies of one condition, and slow ones of another."""
    slow = time_lapse.write(SLOW, 1, folder, "wt", condition="wt")
    slow += time_lapse.write(
        replace(SLOW, times=(1.5, 12.0)), 2, folder, "mutant", condition="mutant"
    )
    return study(folder, [row | {"condition": "wt"} for row in rows] + slow)


def test_the_molecules_are_shared_and_the_cameras_are_not(both):
    bound, free = both.states.to_dict("records")
    assert covers(free, "D_um2_s", FREE_D) and free["D_um2_s"] == pytest.approx(FREE_D, rel=0.05)
    assert covers(bound, "alpha", 0.5) and covers(bound, "K_um2_s", BOUND_K)
    assert covers(bound, "dwell_s", 1 / 3) and bound["dwell_s"] == bound["dwell_frames"] * 0.005
    noises = [one["noise"] for one in both.summary["set_ups"][:2]]
    assert noises == pytest.approx([0.04, 0.02], rel=0.12)
    assert both.summary["intervals_agree"] and both.summary["verdict"] == "holds"
    own = both.files.query("state == 1").set_index("file")
    assert own.loc["fast1.csv", "D_um2_s"] == pytest.approx(FREE_D, rel=0.1)
    assert own.loc["fast1.csv", "dwell_s"] == own.loc["fast1.csv", "dwell_frames"] * 0.02
    segments = both.segments.query("state == 1").groupby("file")["K"].median()
    assert segments["fast1.csv"] == pytest.approx(FREE_D * 0.02, rel=0.1)


def test_slow_movies_give_residence_times_and_leave_the_free_share_alone(both):
    assert covers(both.states.iloc[1], "occupancy", 0.6) and both.states["fraction"][1] < 0.45
    assert [one["in_the_states"] for one in both.summary["set_ups"]] == [True] * 2 + [False] * 3
    assert both.files.groupby("file")["occupancy"].count().eq(2).sum() == 2
    for (_, row), truth in zip(both.residence.iterrows(), (2, 25, 1.5, 12), strict=True):
        assert row["residence_fit"] == "fitted" and covers(row, "residence_s", truth)
    compared = both.comparisons.set_index("measure").loc["residence_s"]
    longest = both.residence.query("component == 1")["residence_s"]
    assert compared["difference"] == pytest.approx(np.diff(longest)[0]) and compared["n_a"] == 3
    methods = methods_paragraph(both._overview)
    assert "fitted jointly to 5 ms (fast0.csv) and 20 ms (fast1.csv)" in methods
    assert f"to {both.residence.groupby('condition')['n_events'].first().sum():,} tracks" in methods


def test_it_is_saved_reopened_and_exported_whole(both, tmp_path, monkeypatch):
    wanted = {title: CATALOGUE[title] for title in ("Survival of bound molecules", AGREEMENT_PLOT)}
    monkeypatch.setattr("napari_biadd.results.figures.CATALOGUE", wanted)
    both.export(tmp_path / "first")
    both.save(tmp_path / "study.biadd")
    assert main(["run", str(tmp_path / "study.biadd"), "-o", str(tmp_path / "again")]) == 0
    names = "states", "segments", "files", "residence", "intervals", "comparisons"
    same_tables(tmp_path / "first", tmp_path / "again", names)
    assert "Survival of bound molecules" in (tmp_path / "again/report.html").read_text()
    assert ">mutant<" in (tmp_path / "again/figures/residence.svg").read_text()
    summary = json.loads((tmp_path / "again" / "summary.json").read_text())
    assert {"slow movies", "residence times"} <= {one["name"] for one in summary["decisions"]}
    both.export(tmp_path / "first")  # Its own tables are known again.


def test_a_saved_model_serves_another_interval(both, folder, tmp_path):
    both.save(tmp_path / "model.biadd")
    fast(tmp_path, "new", 0.012, 1.0, 0.03, seed=5)
    settings = {"length_unit": "um", "frame_interval": 0.012, "exposure": 1}
    found = analyze(tmp_path / "new.csv", model=tmp_path / "model.biadd", **settings)
    assert found.states["K_um2_s"].tolist() == pytest.approx(both.states["K_um2_s"].tolist())
    assert found.summary["noise"] == pytest.approx(0.03, rel=0.1)
    assert covers(found.states.iloc[0], "occupancy", 0.4)
    bound = found.residence.iloc[-1]
    assert bound["residence_fit"] == "lower bound" and 0.15 < bound["residence_s_low"] < 1 / 3
    assert any("record at 100 ms, 400 ms and 2 s" in note for note in found.notes)


def test_intervals_that_disagree_are_named(folder, rows):
    found = study(folder, [rows[0], fast(folder, "slower", *CAMERAS[1], D=FREE_D / 2)], k=2)
    (warning,) = (text for text in found.warnings if "intervals disagree" in text)
    assert "D of State 1" in warning and "at 5 ms, but as" in warning
    assert found.summary["intervals_agree"] is False


@pytest.mark.parametrize(
    ("noise", "tracker"), [(0.045, {}), (0.015, {"search_radius": 0.3, "longest_gap": 0})]
)
def test_files_that_the_data_set_apart_get_their_own_camera(tmp_path, noise, tracker):
    rows = [fast(tmp_path, f"usual{n}", 0.01, 0, 0.015, seed=n, n_tracks=100) for n in range(2)]
    odd = fast(tmp_path, "odd", 0.01, 0, noise, seed=2, n_tracks=150, **tracker)
    found = study(tmp_path, [*rows, odd], corrections="radius" if tracker else "none")
    set_ups = found.summary["set_ups"]
    assert [one["files"] for one in set_ups] == [["usual0.csv", "usual1.csv"], ["odd.csv"]]
    assert set_ups[1]["noise"] == pytest.approx(noise, rel=0.2, abs=0.005)
    assert found.summary["k"] == 2 and covers(found.states.iloc[1], "D_um2_s", FREE_D)


def test_slow_movies_count_though_the_fast_ones_show_nothing_bound(tmp_path):
    plain(simulate([(0.03, 1)], n_tracks=60, length=20, noise=0.03)).to_csv(tmp_path / "f.csv")
    rows = [{"file": "f.csv", "frame_interval (s)": 0.01, "exposure": 0}]
    lapse = replace(SLOW, times=(10.0,), shares=(1.0,), arrivals=3)
    found = study(tmp_path, rows + time_lapse.write(lapse, 1, tmp_path), k=1)
    assert found.states["D_um2_s"].tolist() == pytest.approx([3], rel=0.15)
    assert found.residence["n_cells"].tolist() == [3]
    assert covers(found.residence.iloc[0], "residence_s", 10)


def test_the_papers_method_says_that_it_joins_no_intervals(folder, rows):
    found = study(folder, rows, method="paper", k=2)
    assert any("can't join frame intervals" in text for text in found.warnings)
    shares = found.segments.query("state >= 0").groupby("file")["state"].mean()
    assert shares.between(0.3, 0.8).all()


def test_a_file_without_an_interval_among_several_is_refused(folder, rows):
    fast(folder, "untimed", *CAMERAS[0], n_tracks=5)
    with pytest.raises(BiaddError, match=r"No frame interval is known for untimed\.csv"):
        study(folder, [*rows, {"file": "untimed.csv"}])


def test_conditions_at_different_intervals_each_keep_their_states(tmp_path):
    rows = [
        fast(tmp_path, f"{name}{n}", interval, 0.5, 0.03, D=D, seed=n, n_tracks=120)
        | {"condition": name}
        for name, interval, D in (("wt", 0.02, 1), ("quick", 0.005, 8))
        for n in range(2)
    ]
    found = study(tmp_path, rows)
    assert found.states["D_um2_s"][1:].tolist() == pytest.approx([1, 8], rel=0.08)
    shares = found.conditions.query("measure == 'occupancy'").pivot_table(
        "mean", "condition", "state"
    )
    assert shares.loc[["wt", "quick"]].to_numpy() == pytest.approx(
        np.array([[0.4, 0.6, 0], [0.4, 0, 0.6]]), abs=0.08
    )
    assert min(found.summary["evidence"], key=lambda row: row["score"])["k"] == 3
    assert found.summary["verdict"] == "holds"
    fewer = study(tmp_path, rows, k=2)
    assert fewer.summary["verdict"] == "fails" and fewer.files["occupancy"].notna().all()


def test_slow_movies_of_the_same_molecules_add_no_state(tmp_path):
    """The tracker's radius leaves them a remnant of the free state."""
    rows = [
        fast(tmp_path, "quick", 0.005, 0.5, 0.03, D=8),
        fast(tmp_path, "slow", 0.03, 0.1, 0.03, D=8, search_radius=0.6, n_tracks=500),
    ]
    found = study(tmp_path, rows)
    assert len(found.states) == 2 and covers(found.states.iloc[1], "occupancy", 0.6)


def test_a_mistyped_interval_is_refused_by_name(tmp_path):
    rows = [fast(tmp_path, f"cell{n}", 0.02, 0.5, 0.03, seed=n, n_tracks=40) for n in range(3)]
    rows[2]["frame_interval (s)"] = 0.002
    with pytest.raises(BiaddError, match=r"cell2\.csv is said to have a frame interval of 2 ms"):
        study(tmp_path, rows)
