import numpy as np
import pandas as pd
import pytest
from helpers import plain
from statsmodels.stats.multitest import multipletests

from napari_biadd import analyze
from napari_biadd.analysis import comparison
from napari_biadd.results.methods import methods_paragraph


def methods(points, **settings):
    return methods_paragraph(analyze(plain(points), **settings)._overview)


def test_the_methods_say_what_was_fitted(truth, refined):
    text = methods_paragraph(refined._overview)
    assert "k = 2 states, chosen by BIC" in text and "windows of 20 to 40 points" in text
    assert f"noise (fitted at {refined.summary['noise']:.3g} px)" in text
    text = methods(truth, k=1, noise=0.09, min_points=5, exposure=0.5)
    assert "k = 1 state, set by hand" in text and "fixed at 0.09 px" in text
    assert "left out tracks under 5 points" in text
    assert "exposure of 0.5 frames" in text and "switching" not in text
    assert "windows of 8, 16 points" in methods(truth, k=2, windows="8,16")


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_the_methods_describe_no_fit_under_a_saved_model(truth, tmp_path, method):
    analyze(plain(truth), k=2, noise=0.09, method=method).export(tmp_path)
    text = methods(truth, model=tmp_path / "model.json")
    assert "taken from a saved model" in text
    assert not any(words in text for words in ("maximum likelihood", "clustered", "None"))
    assert ("noise (0.09 px) were kept" in text) == (method == "refined")


def test_a_rate_gives_its_probability_within_one_frame(truth):
    table = analyze(plain(truth), k=2, frame_interval=0.05).transitions
    moves = table.query("from_state != to_state")
    assert (1 - np.exp(-moves["rate_per_s"] * 0.05)).tolist() == pytest.approx(moves["probability"])
    assert moves["rate_per_s"].tolist() == pytest.approx([0.02 / 0.05] * 2, rel=0.3)
    assert table.query("from_state == to_state")["rate_per_s"].isna().all()


def test_holm_and_welch_by_hand():
    """Four cells each: the exact p are 2/70 where the groups don't overlap, and 1 where equal."""
    cells = {0: [1, 2, 3, 4, 11, 12, 13, 14], 1: [1, 2, 3, 4] * 2, 2: [5, 6, 7, 8, 1, 2, 3, 4]}
    rows = [
        ("ab"[place // 4], place, "occupancy", state, None, value)
        for state, values in cells.items()
        for place, value in enumerate(values)
    ]
    columns = ["condition", "name", "measure", "state", "to_state", "value"]
    values = pd.DataFrame(rows, columns=columns)
    table = comparison.compare(values, "cell", 0)
    assert table["p"].tolist() == pytest.approx([2 / 70, 1, 2 / 70])
    assert table["p_holm"].tolist() == pytest.approx([6 / 70, 1, 6 / 70])
    width = 2.446912 * np.sqrt(2 * (5 / 3) / 4)  # Student's t with six degrees of freedom.
    assert table.loc[0, ["low", "high"]].tolist() == pytest.approx([10 - width, 10 + width])
    assert comparison.welch_interval((1, 1), (3, 3)) == (2, 2, 2)


@pytest.mark.parametrize("count", [1, 2, 7, 30])
def test_holm_is_that_of_statsmodels_over_the_tests_that_could_be_made(count):
    # Rounding makes ties.
    p = np.random.default_rng(count).uniform(0, 0.3, count).round(2)
    adjusted = comparison._holm(pd.Series([np.nan, *p]))
    assert np.isnan(adjusted[0])
    assert adjusted[1:].tolist() == pytest.approx(multipletests(p, method="holm")[1])
    assert comparison._holm(pd.Series([np.nan])).isna().all()
