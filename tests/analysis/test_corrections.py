from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from helpers import plain
from hypothesis import given, settings
from hypothesis import strategies as st

from napari_biadd import BiaddError, Result, Settings, read_tracks, simulate
from napari_biadd.analysis.edits import Edits, StateRef
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project, Recording, StateStyle
from napari_biadd.analysis.regions.region import Region
from napari_biadd.data.arrays import silent


@pytest.fixture(scope="module", params=["refined", "paper"])
def analysed(request):
    points = simulate([(0.01, 0.5), (0.2, 1), (4, 1)], n_tracks=60, length=100, switching=0.02)
    recording, engine = Recording("cell", read_tracks(plain(points))), Engine()
    return engine, engine.analyse(
        Project((recording,), Settings(method=request.param, k=3)), silent
    )


def table_of(project):
    return project.recordings[0].result.segments


def with_edits(engine, project, edits):
    return engine.correct(project.with_recording(0, edits=edits))


@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from("amrsx"), st.integers(0, 299), st.integers(0, 299)), max_size=8
    )
)
def test_any_corrections_leave_a_tiling_and_touch_nothing_else(analysed, actions):
    engine, original = analysed
    project, edits = original, Edits()
    for action, row, other in actions:
        table, last = table_of(project), row // 100 * 100 + 99
        cuts = table.query("changepoint and start < 300")["start"].tolist() or [0]
        cut, state = cuts[row % len(cuts)], StateRef.of(project.model.states, other % 3)
        try:
            if action == "a":
                edits = edits.add_changepoint(table, row, last)
            elif action == "m":
                edits = edits.move_changepoint(
                    table, cut, other, cut // 100 * 100 + 99, project.model.states
                )
            elif action == "r":
                edits = edits.remove_changepoint(table, cut, project.model.states)
            else:
                edits = (
                    edits.set_state(table, row, state)
                    if action == "s"
                    else edits.toggle_track(row // 100)
                )
        except BiaddError:
            continue
        project = with_edits(engine, project, edits)
    table = table_of(project)
    assert table["start"].tolist() == [0, *table["stop"][:-1]]
    for manual in (s for s in edits.segments if s.start // 100 not in edits.excluded):
        found = table.set_index("start").loc[manual.start]
        assert found["stop"] == manual.stop and found["manual"]
        assert manual.state is None or found["state"] == manual.state.index
    if original.settings.method == "refined":
        idle = (table["changepoint"] & (table["state"] == table["state"].shift())).any()
        warned = any("same state" in w for w in project.recordings[0].result.correction_warnings)
        assert idle <= warned <= ("a" in [action for action, *_ in actions])
    rest = (t.query("start >= 300").reset_index(drop=True) for t in (table, table_of(original)))
    pd.testing.assert_frame_equal(*rest)


def test_a_split_segment_is_estimated_again(analysed):
    engine, project = analysed
    longest = table_of(project).loc[table_of(project).eval("stop - start").idxmax()]
    edits = Edits().add_changepoint(table_of(project), longest["start"] + 30, -1)
    halves = table_of(with_edits(engine, project, edits)).query("manual")
    assert halves["state"].tolist() == [longest["state"]] * 2
    assert len({longest["alpha_network"], *halves["alpha_network"]}) == 3


def test_corrections_and_names_survive_a_new_lambda_and_k(analysed):
    engine, project = analysed
    edits = Edits().add_changepoint(table_of(project), 41, 99)
    project = with_edits(engine, project, edits)
    project = with_edits(
        engine,
        project,
        edits.set_state(table_of(project), 41, StateRef.of(project.model.states, 2)),
    )
    project = project.with_style(2, "Free", "#123456")

    def under(**changes):
        return Result(
            engine.analyse(replace(project, settings=replace(project.settings, **changes)), silent)
        )

    point = under(lambda_=0.95).points.iloc[41]
    assert point[["state", "state_name", "manual"]].tolist() == [2, "Free", True]
    merged = under(k=1)
    assert merged.segments.query("traj_idx == 0")["start_frame"].isin([41]).any()
    assert any("State 2 of k = 3 no longer exists" in warning for warning in merged.warnings)


def test_excluded_tracks_and_regions_leave_the_fit(analysed):
    engine, project = analysed
    labels = np.where(np.arange(6000) < 3000, 1, 2) * (np.arange(6000) % 100 < 80)
    edits = Edits(excluded=frozenset({0}), region=Region(np.zeros((1, 1), int), labels))
    limited = Result(engine.analyse(project.with_recording(0, edits=edits), silent))
    points = project.recordings[0].tracks.points.query("traj_idx > 0 and frame < 80")
    alone = Result(
        Engine().analyse(replace(project, recordings=(Recording("", read_tracks(points)),)), silent)
    )
    assert limited.states["K"].tolist() == pytest.approx(alone.states["K"].tolist(), rel=1e-3)
    assert limited.points["excluded"].value_counts().to_dict() == {
        "": 4720,
        "region": 1180,
        "manual": 100,
    }
    regions = limited.regions
    assert regions.groupby("region")["occupancy"].sum().tolist() == pytest.approx([1, 1], abs=1e-4)
    assert regions.groupby("region")["n_points"].sum().tolist() == [29 * 80, 30 * 80]


def test_two_states_with_one_name_keep_their_own_labels(refined):
    states = refined._project.model.states
    styles = tuple(StateStyle(StateRef.of(states, state), "bound", "#000000") for state in (0, 1))
    assert replace(refined._project, styles=styles).labels == ["bound (0)", "bound (1)"]
