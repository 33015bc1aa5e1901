"""The figures of a three-condition study, their numbers and their files."""

import json
from dataclasses import replace
from itertools import combinations

import numpy as np
import pandas as pd
import pytest
from defusedxml import ElementTree
from helpers import plain
from skimage.color import deltaE_ciede2000, rgb2lab

from napari_biadd import BiaddError, Result, Settings, analyze, simulate
from napari_biadd.analysis import comparison
from napari_biadd.cli import main
from napari_biadd.data.palette import SHADES, STATE_COLOURS
from napari_biadd.results.paper_table import to_its_precision
from napari_biadd.results.plots import page, static
from napari_biadd.results.plots.catalogue import CATALOGUE
from napari_biadd.results.plots.conditions import of_the_conditions, panels_of
from napari_biadd.results.plots.marks import Text

CONDITIONS = {
    "=mutant <b> with a very long name, 2 h": (0.2, 1),
    "slowed": (0.5, 0.7),
    "wt": (0.5, 1),
}
"""The bound share, and α of the free state."""


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder, rows = tmp_path_factory.mktemp("study"), []
    for condition, (bound, alpha) in [*CONDITIONS.items()] * 4:
        switching = np.eye(2) * 0.94 + 0.06 * np.array([bound, 1 - bound])
        options = {"n_tracks": 40, "length": 40, "noise": 0.02, "seed": len(rows)}
        points = simulate([(0.0005, 0.6), (0.03, alpha)], switching=switching, **options)
        plain(points).to_csv(folder / f"{len(rows)}.csv", index=False)
        rows.append((f"{len(rows)}.csv", condition))
    pd.DataFrame(rows, columns=["file", "condition"]).to_csv(folder / "sheet.csv", index=False)
    units = {"length_unit": "um", "frame_interval": 0.01, "exposure": 0}
    return analyze(folder / "sheet.csv", k=2, control="wt", kinds="power-law", **units)


@pytest.fixture(scope="module")
def exported(study, tmp_path_factory):
    study.export(folder := tmp_path_factory.mktemp("out"))
    return folder


def regrouped(study, names, **settings):
    project = study._project
    own = [replace(one, condition=n) for one, n in zip(project.recordings, names, strict=False)]
    return Result(replace(project, recordings=own, settings=replace(project.settings, **settings)))


def test_each_figure_has_its_numbers_and_its_text(exported):
    names = {path.stem for path in (exported / "figures").glob("*.svg")}
    assert {"jumps", "msd", "survival", "spectrum", "angles", "scatter", "compare_alpha"} <= names
    for name in names - {"evidence"}:
        order = pd.read_csv(exported / f"figures/{name}.csv")["condition"].unique().tolist()
        assert order == ["wt", "'" + next(iter(CONDITIONS)), "slowed"]
        picture = ElementTree.parse(exported / f"figures/{name}.svg").getroot()
        assert any(text.startswith("wt") for text in picture.itertext())
        assert round(float(picture.get("width")[:-2]) / 72 * 25.4) in (85, 174)
    report = (exported / "report.html").read_text()
    marks = [
        "states:",
        "Occupancy (%)",
        'alt="Spectrum',
        "<h2>Results",
        "<h2>Checks",
        "<h2>Methods",
    ]
    assert sorted(marks, key=report.index) == marks and "<b> with" not in report


def test_each_condition_has_its_own_curve_and_fit(exported):
    msd = pd.read_csv(exported / "figures/msd.csv").query("state == 1 and lag_frames == 8")
    truth = 4 * (0.03 * 8 ** np.array([1, 1, 0.7]) + 0.02**2)
    assert (msd["low"] < 1.05 * truth).all() and (msd["high"] > 0.95 * truth).all()
    assert msd["model"].tolist() == pytest.approx(truth, rel=0.1) and (msd["n"] == 4).all()
    slow = pd.read_csv(exported / "figures/spectrum.csv").query("D_um2_s < 0.4")
    bound = slow.groupby("condition", sort=False)["share"].sum()
    assert bound.tolist() == pytest.approx([0.5, 0.2, 0.5], abs=0.07)
    free = pd.read_csv(exported / "angles.csv").query("state == 1 and lag_frames == 1")
    free = free.query("min_step_um == 0")
    assert (free["fold_low"] > free["fold_brownian_high"]).tolist() == [False, False, True]


def test_alpha_is_compared_with_the_control(study, exported):
    own = study.files.query("state == 1").groupby("condition", sort=False)["alpha"].mean()
    assert own.tolist() == pytest.approx([1, 0.7, 1], abs=0.05)
    tests = study.comparisons.query("measure == 'alpha' and state == 1")
    assert (tests["condition_a"] == "wt").all() and (tests["p"] < 0.05).tolist() == [False, True]
    assert "K" in set(study.comparisons["measure"])
    plot = panels_of(study._overview, of_the_conditions(study._overview, "alpha"))[1]
    assert [mark.text for mark in plot.marks if isinstance(mark, Text)][1] == "p = 0.11"
    assert plot.x_ticks[0] == "wt\nn = 4"
    short = pd.read_csv(exported / "paper_table.csv")
    assert short.shape == (6, 8) and short["α"].iloc[-1].startswith(("0.6", "0.7"))


def test_one_question_counts_once():
    def compared(*measures):
        rows = [
            (condition, str(unit) + condition, *key, (1 + unit + 9 * (condition == "b")) * sign)
            for *key, sign in measures
            for condition in "ab"
            for unit in range(4)
        ]
        columns = ["condition", "name", "measure", "state", "to_state", "value"]
        table = comparison.compare(pd.DataFrame(rows, columns=columns), "cell", 0)
        return (table["p_holm"] * 35).round(6).tolist(), (table["p_study"] * 35).round(6).tolist()

    shares = [("occupancy", state, None, 1) for state in range(3)]
    assert compared(*shares[:2]) == ([1, 1], [1, 1]) and compared(*shares)[0] == [3, 3, 3]
    assert compared(("D_um2_s", 0, None, 100), ("K", 0, None, 1))[1] == [1, 1]
    dwell, ways_out = ("dwell_s", 0, None, 1), [("probability", 0, to, -1) for to in (1, 2)]
    assert compared(dwell, ways_out[0])[1] == [1, 1] and compared(dwell, *ways_out)[1] == [3, 3, 3]
    # A switch that is forbidden is 0 in all cells, which is no test.
    assert compared(dwell, ways_out[0], ("probability", 0, 2, 0))[1][:2] == [1, 1]


def overprinted(panels):
    from matplotlib.backends.backend_agg import FigureCanvasAgg

    with static.paper_style():
        figure = static.drawn(panels)
        renderer, texts = FigureCanvasAgg(figure).get_renderer(), []
        for axes in figure.axes:
            axes.apply_aspect()
            texts += [*axes.texts, *(axes.get_xticklabels() + axes.get_yticklabels()) * axes.axison]
        boxes = [
            (t.get_text(), t.get_window_extent(renderer).padded(-0.5))
            for t in texts
            if t.get_text()
        ]
    cut_off = [text for text, box in boxes if figure.bbox.count_contains(box.corners()) < 4]
    return cut_off + [
        (a, b) for (a, one), (b, other) in combinations(boxes, 2) if one.overlaps(other)
    ]


def test_no_label_overprints_another(study):
    for entry in CATALOGUE.values():
        for figure in entry.make(study._overview):
            assert overprinted(figure.panels) == [], figure.name


def test_many_conditions_get_more_figures_and_room(study):
    names = [f"condition_with_no_space_in_it_{number // 2}" for number in range(4)] + list(
        "cdefghij"
    )
    overview = regrouped(study, names, control=None)._overview
    first, second = CATALOGUE["Spectrum of D"].make(overview)
    assert (second.name, second.numbers["condition"].unique()[0]) == ("spectrum_2", names[0])
    assert (
        overprinted(first.panels)
        == overprinted(panels_of(overview, of_the_conditions(overview, "occupancy")))
        == []
    )
    with static.paper_style():
        assert page.wrapped("a very long name that ends in 12", 40, 1).endswith("12")


@pytest.mark.parametrize("colours", [("#000000", *SHADES), STATE_COLOURS[:5]])
def test_colours_stay_apart_for_the_colour_blind(colours):
    """Dichromats, by Machado, Oliveira and Fernandes (2009)."""
    eyes = [
        [[0.152, 1.053, -0.205], [0.115, 0.786, 0.099], [-0.004, -0.048, 1.052]],
        [[0.367, 0.861, -0.228], [0.280, 0.673, 0.047], [-0.012, 0.043, 0.969]],
    ]
    linear = (np.array([list(bytes.fromhex(colour[1:])) for colour in colours]) / 255) ** 2.2
    for eye in eyes:
        seen = rgb2lab((linear @ np.transpose(eye)).clip(0, 1) ** (1 / 2.2))
        assert min(deltaE_ciede2000(*pair) for pair in combinations(seen, 2)) > 10


def test_formats_and_a_figure_that_the_user_has_edited(refined, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_biadd.results.figures.CATALOGUE", dict([*CATALOGUE.items()][:1]))
    refined.save(saved := tmp_path / "one.biadd")
    out, figures = tmp_path / "out", tmp_path / "out/figures"

    def run(*flags):
        return main(["run", str(saved), "-o", str(out), *flags])

    assert run("--figures", "png,svg,pdf") == 0
    assert sorted(path.suffix for path in figures.iterdir()) == [".csv", ".pdf", ".png", ".svg"]
    (figures / "spectrum.svg").write_text(edited := (figures / "spectrum.svg").read_text() + " ")
    assert run() == 0 and (out / "kept_1/figures/spectrum.svg").read_text() == edited
    assert run("--figures", "none") == 0
    assert not figures.exists()
    assert "<img" not in (out / "report.html").read_text() and (out / "angles.csv").exists()
    assert json.loads((out / "summary.json").read_text())["figures"] == {}
    with pytest.raises(BiaddError, match="figures is jpg"):
        Settings(figures="jpg")


def test_values_are_rounded_to_their_precision():
    assert to_its_precision(35.123, 28.04, 42.2) == "35 [28, 42]"
    assert to_its_precision(1.00612, 0.9701, 1.0423) == "1.006 [0.970, 1.042]"
    assert to_its_precision(1234.5, 800, 1700) == "1230 [800, 1700]"
    assert to_its_precision(np.nan, np.nan, np.nan) == "–"
