"""Each named rule, on tracks that call for it. In µm, and frames of 10 ms."""

import json
import re

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, STATES, plain, write_cells

from napari_biadd import analyze, simulate
from napari_biadd.cli import main
from napari_biadd.data.decisions import RULES
from napari_biadd.inference.selection.criterion import slowest_first
from napari_biadd.results.verdict import verdict_of

UNITS = {"length_unit": "um", "frame_interval": 0.01, "exposure": 0}
SHORT = {"n_tracks": 500, "length": 20, "noise": 0.03, "seed": 3}
XY = ["x", "y"]


def decided(result, rule):
    return [one for one in result.summary["decisions"] if one["name"] == rule]


def choices(result, rule):
    return [one["choice"] for one in decided(result, rule)]


def only_state(result):
    (state,) = result.states.to_dict("records")
    return state


def strewn(points, width):
    """Each track from a place of its own, in a square about the origin."""
    points = plain(points)
    places = np.random.default_rng(0).uniform(-width / 2, width / 2, (len(points), 2))
    points[XY] += places[points["traj_idx"]]
    return points


def test_the_manual_gives_a_reason_for_every_rule():
    rows = re.findall(r"^\| `([a-z -]+)` \|", (ROOT / "docs/choosing.md").read_text("utf-8"), re.M)
    assert sorted(rows) == sorted(RULES)


def test_every_decision_names_its_rule_and_gives_figures(refined):
    decisions = json.loads(json.dumps(refined.summary["decisions"], allow_nan=False))
    assert all(one["rule"] == RULES[one["name"]] and one["evidence"] for one in decisions)
    (why,) = decided(refined, "number of states")
    gains = why["evidence"]
    assert gains["gain_by_state_2"] > gains["margin"] > gains["gain_by_state_3"]


def test_a_state_of_single_steps_is_found_if_they_stand_out():
    hops = [[0.95, 0.05], [0.98, 0.02]]
    states = analyze(plain(simulate([(0.1, 1), (3, 1)], switching=hops, n_tracks=40))).states
    assert states["K"].tolist() == pytest.approx([0.1, 3], rel=0.2)
    assert states["occupancy"][1] == pytest.approx(0.05 / 1.03, abs=0.01)


@pytest.mark.parametrize(
    ("spread", "column"), [((0.6, 0), "log10_K_spread"), ((0, 0.6), "alpha_spread")]
)
def test_one_broad_population_is_one_state_with_a_spread(spread, column):
    points = simulate([(0.1, 1)], spread=spread, n_tracks=200, length=50, noise=0.05)
    result = analyze(plain(points))
    assert only_state(result)[column] == pytest.approx(0.6, rel=0.35)
    assert "(--k 1)" in analyze(plain(points), k=2).warnings[0]


def test_two_sizes_of_noise_are_not_two_states():
    still = [
        simulate([(0, 1)], n_tracks=150, length=20, noise=s, seed=n)
        for n, s in enumerate((0.02, 0.04))
    ]
    points = plain(pd.concat([still[0], still[1].assign(traj_idx=still[1]["traj_idx"] + 150)]))
    result = analyze(points, **UNITS)
    assert only_state(result)["motion"] == "immobile"
    assert "with levels of noise" in choices(result, "correction")
    forced = analyze(points, **UNITS, corrections="none")
    assert len(forced.states) == 1
    assert forced.summary["evidence"][1]["objection"] == "two states are both within the noise"


@pytest.mark.parametrize("exposure", [0, 1])
def test_steps_far_above_the_noise_are_not_immobile_at_a_low_alpha(exposure):
    points = plain(simulate([(0.1, 0.2)], exposure=exposure, **SHORT))
    result = analyze(points, **UNITS | {"exposure": exposure})
    state = only_state(result)
    assert state["motion"] == "subdiffusive" and state["alpha_low"] < 0.2 < state["alpha_high"]
    assert choices(result, "immobile") == ["power-law"]


def test_walls_without_a_plateau_above_the_noise_are_not_claimed():
    result = analyze(plain(simulate([(0.03, 1)], walls=0.23, **SHORT)), **UNITS)
    assert set(choices(result, "plateau")) == {"no plateau is seen"}
    assert choices(result, "kind") == ["power-law"]


def test_the_edge_of_a_cropped_field_is_no_wall():
    points = strewn(simulate([(0.3, 1)], n_tracks=3000, length=40, noise=0.03, seed=1), 3)
    has_left = (points[XY].abs().max(axis=1) > 1.5).groupby(points["traj_idx"]).cummax()
    result = analyze(points[~has_left], **UNITS)
    assert set(result.states["kind"]) == {"power-law"}
    assert "the field is cropped" in choices(result, "field of view")


def test_a_rod_needs_localisations_that_lie_in_cells():
    points = simulate([(0.03, 1)], walls=(0.8, 3), **SHORT | {"length": 30})
    result = analyze(strewn(points, 12), **UNITS)
    assert only_state(result)["kind"] == "power-law"
    assert choices(result, "rod-shaped cells") == ["no such cells are seen"]


def test_ends_are_evidence_only_if_they_fall_at_random(refined):
    assert choices(refined, "track ends") == ["no evidence"]
    lost = {"n_tracks": 1500, "length": 100, "bleaching": 0.1, "frames": 500, "noise": 0.03}
    whole, cut = (
        analyze(plain(simulate([(0.03, 1)], **lost, search_radius=radius)), **UNITS)
        for radius in (None, 0.6)
    )
    assert choices(whole, "track ends") == ["evidence"]
    assert (choices(whole, "search radius"), choices(cut, "search radius")) == (
        ["no cut"],
        ["cuts"],
    )
    assert only_state(cut)["K"] == pytest.approx(0.03, rel=0.08)


def test_an_afterglow_is_measured_and_leaves_alpha_as_it_is():
    points = plain(simulate([(0.03, 1)], exposure=1, afterglow=0.25, **SHORT | {"noise": 0.01}))
    result = analyze(points, length_unit="um")
    found, state = result.summary["corrections"]["exposure"], only_state(result)
    assert found["low"] < 1 + 2 * 0.25 < found["high"] < 1.8
    assert state["motion"] == "brownian" and state["K_low"] < 0.03 < state["K_high"]
    assert (
        "with an afterglow" in choices(result, "correction") and "afterglow" in result.warnings[0]
    )


def test_a_class_that_the_tracks_leave_open_says_what_else_it_could_be(refined):
    unsure = analyze(plain(simulate([(0.002, 0.8)], n_tracks=60, length=6, noise=0.05, seed=2)))
    state = only_state(unsure)
    assert state["alpha_low"] < 0.75 and state["alpha_high"] > 1.25
    assert state["motion"] == "brownian"
    assert state["motion_could_be"] == "subdiffusive or superdiffusive"
    assert "Brownian but of uncertain α" in verdict_of(unsure._overview).found
    assert refined.states["motion_could_be"].isna().all()


def test_where_alpha_is_held_at_1_D_and_K_have_one_interval():
    tracks = plain(simulate([(0.03, 1)], walls=0.4, **SHORT))
    state = only_state(analyze(tracks, **UNITS))
    for end in ("", "_low", "_high"):
        assert state[f"D_um2_s{end}"] == pytest.approx(state[f"K_um2_s{end}"])


@pytest.mark.parametrize("row", [0, 57, 119])
def test_a_wild_point_is_set_aside_and_named(truth, refined, row):
    """As a track's first point, within it, and as its last."""
    points = plain(truth)
    points.loc[row, "x"] += 250
    result = analyze(points)
    assert result.points.index[result.points["state"] < 0].tolist() == [row]
    assert f"track 0, frame {row} (row {row})" in result.warnings[0]
    assert result.states["K"].tolist() == pytest.approx(refined.states["K"], rel=0.02)


def test_one_cause_gives_one_message_for_all_files(tmp_path):
    names = write_cells(tmp_path, [0.5] * 3)
    for number, name in enumerate(names):
        points = pd.read_csv(tmp_path / name)
        points.loc[[10 + 100 * n for n in range(number + 1)], "y"] -= 300
        points.to_csv(tmp_path / name, index=False)
    assert main(["run", *(str(tmp_path / n) for n in names), "-o", str(tmp_path / "out")]) == 0
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    assert sum("wild point" in warning for warning in summary["warnings"]) == 1
    assert all("wild point" in " ".join(one["warnings"]) for one in summary["inputs"])
    assert summary["k"] == len(STATES)


def test_spare_states_are_parts_of_the_true_ones(truth, refined):
    result = analyze(plain(truth), k=6)
    assert len(result.states) == 6
    assert result.summary["verdict"] == "fails" and "(--k 2)" in result.warnings[0]
    assert slowest_first(result._project.model.states.refined.model).tolist() == list(range(6))
    is_slow = result.states["K"] < np.sqrt(STATES[0][0] * STATES[1][0])
    share = result.states["occupancy"][is_slow].sum()
    assert share == pytest.approx(refined.states["occupancy"][0], abs=0.02)


def test_a_k_beyond_the_automatic_ones_gets_its_own_best_fit():
    K = 0.01 * 4.0 ** np.arange(7)
    tracks = simulate([(one, 1) for one in K], n_tracks=200, length=150, switching=0.01, seed=4)
    result = analyze(plain(tracks), k=7)
    assert result.states["K"].tolist() == pytest.approx(K.tolist(), rel=0.1)
    assert [row["k"] for row in result.summary["evidence"]] == list(range(1, 8))
    assert not any("--k" in warning for warning in result.warnings)
