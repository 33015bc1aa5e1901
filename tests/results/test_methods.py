"""The methods paragraph against summary.json, and against what each part really does."""

import numpy as np
import pandas as pd
from helpers import STATES, plain, write_cells

from napari_biadd import analyze, read_tracks, simulate
from napari_biadd.analysis import pipeline
from napari_biadd.analysis.candidates import changes_of
from napari_biadd.results.methods import methods_paragraph
from napari_biadd.results.tried import agreement


def methods(result):
    return methods_paragraph(result._overview)


def test_the_refined_method_names_what_places_the_cuts(truth):
    result, free = (analyze(plain(truth), lambda_=level) for level in (0.7, 0))
    text, counts = methods(result), result.summary["changepoints"]
    assert "hidden Markov model" in text and "segmented" not in text and "λ = 0.7" in text
    assert counts["at_lambda_0"] == free.summary["changepoints"]["found"] > counts["found"]
    assert counts["found"] == len(result.segments) - truth["traj_idx"].nunique()
    assert f"left {counts['found']} changepoints, against {counts['at_lambda_0']} without" in text


def test_as_it_says_S_only_vetoes(truth, monkeypatch):
    free = analyze(plain(truth), k=2, lambda_=0)
    monkeypatch.setattr(pipeline.candidates, "support", lambda steps, S: np.ones(len(S)))
    assert analyze(plain(truth), k=2, lambda_=0.9).points["state"].equals(free.points["state"])


def test_the_papers_method_gives_its_candidates(truth):
    result = analyze(plain(truth), method="paper", k=2, lambda_=0.3)
    text, counts = methods(result), result.summary["changepoints"]
    assert f"the {counts['candidates']:,} candidates" in text and "Markov" not in text
    assert f"merged, which left {counts['found']} changepoints" in text and "λ = 0.3" in text


def test_a_study_counts_all_its_files_and_names_an_immobile_state():
    states, options = [(0, 1), STATES[1]], {"switching": 0.03, "noise": 0.1, "length": 40}
    files = [
        plain(simulate(states, n_tracks=n, seed=n, frames=400, **options)) for n in (150, 2, 3)
    ]
    files[0].loc[100, "x"] += 500
    result = analyze(files)
    text, summary = methods(result), result.summary
    tested = sum(bool(one and one["p"] is not None) for one in summary["time_course"].values())
    assert 0 < tested < 3 and f"could be made in {tested} of the 3 files" in text
    assert result.states["kind"][0] == "immobile" and "State 0 was instead immobile" in text
    assert summary["excluded_points"] == {"wild": 1} and "left out 1 wild point" in text
    assert f"k = {summary['k']} states" in text and f"{summary['noise']:.3g} px" in text


def test_the_control_comes_first_and_is_in_every_comparison(tmp_path):
    names = write_cells(tmp_path, [0.5] * 6, n_tracks=5)
    pd.DataFrame({"file": names, "condition": list("aabbcc")}).to_csv(tmp_path / "s.csv")
    result = analyze(tmp_path / "s.csv", k=1, control="B")
    pairs = result.comparisons[["condition_a", "condition_b"]].drop_duplicates()
    assert pairs.to_numpy().tolist() == [["b", "a"], ["b", "c"]]
    assert "Each condition was compared with b" in methods(result)
    assert "No condition is named 'd'" in "".join(
        analyze(tmp_path / "s.csv", k=1, control="d").warnings
    )


def test_changes_go_to_their_nearest_candidate_in_their_own_track():
    frames = [*range(30), *range(100, 110), *range(20)]
    points = pd.DataFrame({"traj_idx": [0] * 40 + [1] * 20, "frame": frames})
    tracks = read_tracks(points.assign(x=np.sin(np.arange(60)), y=np.cos(np.arange(60) ** 2)))
    candidates, changes = np.array([5, 12, 20, 28, 38]), np.array([3, 6, 17, 31, 41])
    # 3 loses to 6. 31 lies beyond a gap, and 41 in the next track.
    assert changes_of(candidates, changes, tracks).tolist() == [6, -1, 17, -1, -1]


def test_the_agreement_of_the_methods_by_hand(truth, refined):
    paper = analyze(plain(truth), method="paper", k=2)
    same = (paper.points["state"] == refined.points["state"]).mean()
    text = agreement(paper._project, refined._project)
    assert f"state of {same:.0%} of the points." in text and same < 1
    assert f"finds {paper.summary['changepoints']['found']} changes" in text
    assert "100%" in agreement(refined._project, refined._project)
