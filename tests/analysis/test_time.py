"""Occupancy and rates along the movie, and the shape of the dwell times."""

import re

import numpy as np
import pandas as pd
import pytest
from helpers import STATES, plain

from napari_biadd import analyze, simulate
from napari_biadd.cli import main

BEFORE, AFTER = [[0.92, 0.08], [0.02, 0.98]], [[0.98, 0.02], [0.03, 0.97]]
MOVIE = {"n_tracks": 1200, "bleaching": 0.06, "frames": 2000, "noise": 0.1, "switching": BEFORE}


def change_of(result):
    (change,) = result.summary["time_course"].values()
    return change


@pytest.fixture(scope="module")
def stimulated():
    return plain(simulate(STATES, event=(1000, AFTER), **MOVIE))


def test_a_response_is_found_and_followed(stimulated):
    result = analyze(stimulated)
    change, course = change_of(result), result.time_course.query("state == 0")
    assert change["changed"] and change["frame"] == pytest.approx(1000, abs=200)
    assert course.query("end_frame < 1000")["occupancy"].mean() == pytest.approx(0.2, abs=0.05)
    assert course.query("start_frame > 1050")["occupancy"].mean() == pytest.approx(0.6, abs=0.05)
    assert (course["start_frame"][1:].to_numpy() == course["end_frame"][:-1] + 1).all()
    assert course["n_steps"].sum() == len(stimulated) - stimulated["traj_idx"].nunique()
    (said,) = (warning for warning in result.warnings if "change during the movie" in warning)
    first, last = map(int, re.search(r"frames (\d+) to (\d+)", said).groups())
    assert first < 1000 < last
    assert course["start_frame"].between(first, last - 1).sum() == 2


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_an_event_gives_before_against_after(stimulated, method, tmp_path):
    result = analyze(stimulated, event=1000, method=method, k=2)
    rows = result.before_after.query("state == 0").set_index("measure")
    slack = 0.05 if method == "refined" else 0.15
    assert rows.loc["occupancy", ["before", "after"]].tolist() == pytest.approx(
        [0.2, 0.6], abs=slack
    )
    assert rows.loc["occupancy", "p"] < 1e-6 and 1000 in set(result.time_course["start_frame"])
    if method == "refined":
        leaving = rows.loc["probability"]
        assert leaving["before_low"] < 0.08 < leaving["before_high"]
        assert leaving["after_low"] < 0.02 < leaving["after_high"]
    result.save(tmp_path / "study.biadd")
    assert main(["run", str(tmp_path / "study.biadd"), "-o", str(tmp_path / "out")]) == 0
    saved = pd.read_csv(tmp_path / "out" / "before_after.csv")
    assert saved["after"].tolist() == pytest.approx(result.before_after["after"].tolist(), rel=1e-4)


def test_an_event_outside_the_movie_says_so(stimulated):
    result = analyze(stimulated, event=90_000)
    assert result.before_after.empty and any("outside the tracks" in w for w in result.warnings)


def test_a_steady_movie_has_no_change():
    assert change_of(analyze(plain(simulate(STATES, **MOVIE))))["changed"] is False


def test_bound_molecules_that_bleach_first_are_no_response():
    slow = {"switching": 0.004, "n_tracks": 900, "length": 200, "noise": 0.1}
    points, rng = simulate(STATES, **slow), np.random.default_rng(0)
    goes_dark = rng.random(len(points)) < np.where(points["state"] == 0, 0.03, 0.008)
    result = analyze(plain(points[pd.Series(goes_dark).groupby(points["traj_idx"]).cumsum() == 0]))
    bound = result.time_course.query("state == 0")["occupancy"].to_numpy()
    assert bound[0] - bound[-1] > 0.1 and not change_of(result)["changed"]


def test_a_crowd_in_the_first_frames_is_no_response():
    crowd = simulate(STATES[:1], n_tracks=600, length=5, noise=0.1, seed=1)
    crowd["traj_idx"] += 10_000
    tracks = pd.concat([plain(simulate(STATES, **MOVIE)), plain(crowd)])
    assert not change_of(analyze(tracks))["changed"]


def test_visits_that_end_at_random_fit_one_exponential(refined):
    assert refined.states["dwell_fit"].tolist() == ["exponential"] * 2


def test_brief_and_long_visits_to_one_state_depend_on_the_interval():
    switching = [[0.8, 0, 0.2], [0, 0.99, 0.01], [0.03, 0.02, 0.95]]
    states = [STATES[0], *STATES]
    result = analyze(plain(simulate(states, switching=switching, n_tracks=120, noise=0.1)), k=2)
    assert result.states["dwell_fit"][0] == "depends on the interval"
    assert any("depends on the interval" in warning for warning in result.warnings)


def test_visits_of_one_length_fit_no_exponential():
    """Each lasts 25 frames, from a random phase."""
    rng, frame = np.random.default_rng(0), np.arange(200)
    is_fast = (frame + rng.integers(50, size=(60, 1))) // 25 % 2
    places = np.cumsum(rng.normal(size=(60, 200, 2)) * (0.1 + is_fast)[..., None], axis=1)
    points = pd.DataFrame(places.reshape(-1, 2), columns=["x", "y"])
    result = analyze(points.assign(traj_idx=points.index // 200, frame=points.index % 200))
    assert result.states["dwell_fit"].tolist() == ["not exponential"] * 2
    assert any("One exponential doesn't fit" in warning for warning in result.warnings)


def test_visits_that_outlast_the_tracks_give_a_lower_bound():
    result = analyze(plain(simulate(STATES, **MOVIE | {"switching": 1e-4, "n_tracks": 500})))
    assert result.states["dwell_fit"].tolist() == ["lower bound"] * 2
    assert any("lower bound" in warning for warning in result.warnings)
