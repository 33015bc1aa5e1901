"""What each release wrote still opens, and what was written against it still runs.

Each zip was made by record.py under its release. Never rebuild one.
"""

import json
import runpy
import shutil
from pathlib import Path
from zipfile import ZipFile

import numpy as np
import pandas as pd
import pytest
from record import RUNS, arguments_in

from napari_biadd.cli import main

HERE = Path(__file__).parent
AS_RELEASED = {
    "fd38312": ["--corrections", "none", "--pairing", "none", "--engine", "tensorflow"],
    "5769d2b": [],
    "24e2995": [],
}
"""The flags that ask for each release's model."""


@pytest.fixture(scope="module", params=AS_RELEASED)
def released(request, tmp_path_factory):
    with ZipFile(HERE / f"{request.param}.zip") as archive:
        archive.extractall(folder := tmp_path_factory.mktemp("release") / request.param)
    return folder


def run_again(released, output, *words):
    words = *arguments_in(released, words), *AS_RELEASED[released.name]
    assert main(["run", *words, "-o", str(output)]) == 0


def assert_holds(new, old, tolerance):
    """Every old key is there, with its value."""
    if isinstance(old, dict):
        for key in old:
            assert_holds(new[key], old[key], tolerance)
    elif isinstance(old, list):
        for pair in zip(new, old, strict=True):
            assert_holds(*pair, tolerance)
    else:
        assert new == (pytest.approx(old, tolerance, tolerance / 10) if type(old) is float else old)


def assert_same_table(found, expected, tolerance, name):
    """An interval comes from differences of gradients, so its ends are judged by its width."""
    ends = []
    for low in (column for column in expected if column.endswith("low")):
        pair = [low, low.replace("low", "high")]
        width = expected[pair[1]] - expected[low]
        for end in pair:
            allowed = 3 * tolerance * width.where(np.isfinite(width), expected[end].abs()).fillna(0)
            assert np.isclose(found[end], expected[end], tolerance, allowed, True).all(), (
                name,
                end,
            )
        ends += pair
    tables = (table.drop(columns=ends) for table in (found, expected))
    pd.testing.assert_frame_equal(*tables, rtol=tolerance, atol=tolerance / 10, obj=name)


def assert_same_results(new, old, tolerance, but=()):
    before, after = (json.loads((folder / "summary.json").read_text()) for folder in (old, new))
    assert set(before["outputs"]) <= set(after["outputs"])
    for name in (name for name in before["outputs"] if name.endswith(".csv")):
        expected, found = pd.read_csv(old / name), pd.read_csv(new / name)
        assert [column for column in found if column in expected] == list(expected)
        if "measure" in expected:  # Later releases compare more.
            found = found[found["measure"].isin(expected["measure"])].reset_index(drop=True)
        # The first two releases counted one question twice.
        if "p_holm" in expected and old.parent.name != "24e2995":
            adjusted = expected.filter(["p_holm", "p_study"])
            is_share = expected["measure"] == "occupancy"
            assert found["p_holm"].tolist() == pytest.approx(
                adjusted["p_holm"].mask(is_share, expected["p"])
            )
            expected = expected.drop(columns=adjusted.columns)
        assert_same_table(found[list(expected)], expected, tolerance, name)
    assert set(before) <= set(after) and set(before["settings"]) <= set(after["settings"])
    for key in set(before) - {
        "versions",
        "outputs",
        "warnings",
        "settings",
        "device",
        "figures",
        *but,
    }:
        assert_holds(after[key], before[key], tolerance * (10 if key == "noise_interval" else 1))


@pytest.mark.parametrize("run", RUNS)
def test_a_saved_study_opens_with_its_numbers(released, tmp_path, run):
    again = str(tmp_path / "again.biadd")
    first = ["run", str(released / f"{run}.biadd"), "-o", str(tmp_path / "a"), "--save", again]
    assert main(first) == main(["run", again, "-o", str(tmp_path / "b")]) == 0
    for folder in ("a", "b"):
        assert_same_results(tmp_path / folder, released / run, 1e-7)


def test_the_papers_method_gives_the_same_tables(released, tmp_path):
    run_again(released, tmp_path, *RUNS["paper"])
    assert_same_results(tmp_path, released / "paper", 2e-2, but=["decisions"])


@pytest.mark.parametrize("run", ["study", "one_state", "applied"])
def test_the_same_command_gives_every_column_and_figures_within_their_intervals(
    released, tmp_path, run
):
    """`applied` reads that release's model.json."""
    run_again(released, tmp_path, *RUNS[run])
    for path in (released / run).glob("*.csv"):
        old, new = pd.read_csv(path), pd.read_csv(tmp_path / path.name)
        assert [column for column in new if column in old] == list(old)
    new, old = (pd.read_csv(folder / "states.csv") for folder in (tmp_path, released / run))
    for name in ("alpha", "K", "occupancy"):
        assert new[name].between(old[f"{name}_low"], old[f"{name}_high"]).all(), name


@pytest.mark.parametrize("run", ["one_state", "paper", "deep"])
def test_each_kind_of_model_file_is_applied(released, tmp_path, run):
    run_again(released, tmp_path, *RUNS[run], "--model", f"{run}/model.json")
    new, old = (pd.read_csv(folder / "segments.csv") for folder in (tmp_path, released / run))
    pd.testing.assert_frame_equal(new[list(old)], old, rtol=2e-3, atol=1e-4)


@pytest.mark.parametrize("released", ["fd38312"], indirect=True)
def test_a_program_that_uses_every_public_name(released, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(HERE / "program_fd38312.py"))["use_everything"](released)


def test_a_rerun_into_a_releases_folder_works_and_loses_nothing(released, tmp_path):
    name = next(iter(RUNS))
    old = {p.relative_to(released / name): p for p in (released / name).rglob("*") if p.is_file()}
    shutil.copytree(released / name, out := tmp_path / "out")
    assert main(["run", str(released / f"{name}.biadd"), "-o", str(out)]) == 0
    assert len(old) > 5 and "checksums" in json.loads((out / "summary.json").read_bytes())
    assert all((out / "kept_1" / one).read_bytes() == old[one].read_bytes() for one in old)
