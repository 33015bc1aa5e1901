"""Linking localisations, and what the analysis learns from the tracker."""

import numpy as np
import pandas as pd
import pytest
from movies import score, twins

from napari_biadd import BiaddError, analyze, read_tracks, simulate, track
from napari_biadd.analysis.recording.marks import prepare
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import Steps

STATES = [(0.02, 1), (1, 1)]


def spots(field=100, seed=0, n_tracks=200):
    options = {"length": 25, "frames": 100, "switching": 0.03, "noise": 0.1}
    return simulate(STATES, n_tracks=n_tracks, field=field, seed=seed, **options)


def unlinked(truth):
    return truth[["frame", "x", "y"]].sample(frac=1, random_state=0)


def test_links_and_their_probabilities_are_right():
    truth = spots(field=70)
    points = track(unlinked(truth)).points
    assert len(points) == len(truth) and score(points, truth, (70, 70)).links > 0.93
    twin, chance = twins(points, truth, 1e-6), points["link_probability"].to_numpy()[:-1]
    right = np.diff(twin) == 1
    doubtful, sure = chance < 0.9, chance >= 0.9
    assert right[doubtful].mean() == pytest.approx(chance[doubtful].mean(), abs=0.12)
    assert right[sure].mean() > 0.985


def test_the_unit_and_the_order_of_the_rows_do_not_matter(tmp_path):
    truth = spots()
    table = truth[["frame", "x", "y"]].assign(note="=a", x=truth["x"] * 100, y=truth["y"] * 100)
    table.rename(columns={"x": "x [nm]", "y": "y [nm]"}).to_csv(tmp_path / "t.csv", index=False)
    in_nm, in_pixels = track(tmp_path / "t.csv"), track(unlinked(truth))
    assert in_nm.length_unit == "nm" and (in_nm.points["note"] == "=a").all()
    assert in_nm.tracking.reach == pytest.approx(100 * in_pixels.tracking.reach, rel=0.01)
    assert (
        score(in_nm.points.eval("x = x / 100\ny = y / 100"), in_pixels.points, (100, 100)).links
        > 0.995
    )


def test_movies_in_one_table_are_linked_apart():
    table = unlinked(spots(n_tracks=40))
    points = track(pd.concat([table.assign(movie="a"), table.assign(movie="b")])).points
    assert (points.groupby("traj_idx")["movie"].nunique() == 1).all()


def test_the_limits_are_kept():
    truth = spots().sample(frac=0.85, random_state=1)
    points = track(unlinked(truth), reach=2, longest_gap=1).points
    steps = points.groupby("traj_idx")[["frame", "x", "y"]].diff().dropna()
    assert set(steps["frame"]) == {1, 2}
    assert 1.9 < (np.hypot(steps["x"], steps["y"]) / np.sqrt(steps["frame"])).max() <= 2
    with pytest.raises(BiaddError, match="could be linked"):
        track(truth[["frame", "x", "y"]].assign(frame=np.arange(len(truth)) * 10))


def test_the_analysis_hears_of_doubtful_links_and_of_the_reach():
    def marks(points):
        tracks = read_tracks(points)
        steps = Steps.from_points(tracks.offsets, tracks.ticks, tracks.positions)
        return prepare(tracks, steps, Settings(), None).steps.all_marks

    tracks = track(unlinked(spots(field=50)))
    ours = marks(tracks.points)
    assert ours["link_doubt"].sum() == pytest.approx((1 - tracks.points["link_probability"]).sum())
    assert ours["crowded"].any() and 0.5 < ours["reach_used"].max() <= 1
    assert not marks(tracks.points.eval("x = 160 * x\ny = 160 * y"))["reach_used"].any()

    told, untold = (
        analyze(points, k=2).states
        for points in (tracks.points, tracks.points.drop(columns="link_probability"))
    )
    assert told["K_high"][1] > untold["K_high"][1] and told["K_low"][1] < 1 < told["K_high"][1]


@pytest.mark.parametrize("in_frame", [2, 10, 100])
def test_strangers_are_not_linked(in_frame):
    rng, count = np.random.default_rng(in_frame), 3000
    x, y = rng.normal(0, 10, count) + 100 * rng.integers(2, size=count), rng.normal(0, 15, count)
    table = pd.DataFrame({"frame": rng.integers(count // in_frame, size=count), "x": x, "y": y})
    pair = pd.DataFrame({"frame": range(12), "x": 300 + rng.normal(0, 0.1, 12), "y": 0.0})
    tracks = track(pd.concat([table.assign(photons=rng.choice([50, 5000], count)), pair]))
    assert tracks.points["link_probability"].count() < 0.06 * count
    assert any("could not be linked" in doubt.text for doubt in tracks.doubts)
