"""No input is replaced, no output is taken as an input, and ids stay as written."""

import json

import pandas as pd
import pytest
from helpers import plain, write_cells

from napari_biadd import BiaddError, analyze, read_tracks
from napari_biadd.cli import main
from napari_biadd.run.sources import find_sources


def contents(folder):
    return {p: p.read_bytes() for p in folder.glob("*") if p.is_file()}


@pytest.fixture
def cells(tmp_path, monkeypatch):
    names = write_cells(tmp_path / "cells", [0.3, 0.7], n_tracks=10)
    sheet = pd.DataFrame({"file": names, "condition": ["a", "b"]})
    sheet.to_csv(tmp_path / "cells" / "conditions.csv", index=False)
    (tmp_path / "link").symlink_to(tmp_path / "cells")
    monkeypatch.chdir(tmp_path)
    return tmp_path / "cells"


@pytest.mark.parametrize(
    "words",
    [
        "cells/conditions.csv -o cells",
        "cells -o link",
        "link/conditions.csv -o cells/new/..",
        "cells -o out --save cells/cell1.csv",
        "cells -o out --save link/conditions.csv",
    ],
)
def test_a_sheet_and_its_files_are_never_replaced(cells, words, capsys):
    before = contents(cells)
    assert main(["run", *words.split(), "--k", "1"]) == 2
    assert "is an input" in capsys.readouterr().err and contents(cells) == before


def test_a_saved_study_remembers_its_sheet(cells):
    before = contents(cells)
    result = analyze(cells, k=1)
    with pytest.raises(BiaddError, match=r"conditions\.csv is an input"):
        result.export(cells)
    result.save("s.biadd")
    assert main(["run", "s.biadd", "-o", "link"]) == 2 and contents(cells) == before


@pytest.mark.parametrize(
    "words", ["--model out/model.json -o out", "--model out/s.biadd -o new --save out/s.biadd"]
)
def test_a_model_is_never_replaced(cells, words):
    assert main(["run", "cells/cell0.csv", "-o", "out", "--save", "out/s.biadd", "--k", "1"]) == 0
    before = contents(cells.parent / "out")
    assert main(["run", "cells/cell1.csv", *words.split()]) == 2
    with pytest.raises(BiaddError, match="is an input"):
        analyze("cells/cell1.csv", model="out/model.json").export("out")
    assert contents(cells.parent / "out") == before


def test_results_among_the_inputs_neither_join_nor_hide_them(tmp_path):
    for condition in ("wt", "ko"):
        write_cells(tmp_path / condition, [0.5, 0.5], n_tracks=10)
    (tmp_path / "ko" / "cell1.csv").rename(tmp_path / "ko" / "points.csv")
    before = find_sources([tmp_path], {})
    assert [source.condition for source in before[0]] == ["ko", "ko", "wt", "wt"]
    result = analyze(tmp_path, k=1)
    for folder in (tmp_path / "wt", tmp_path / "results", tmp_path):
        result.export(folder)
    assert find_sources([tmp_path], {}) == before
    (tmp_path / "results" / "summary.json").unlink()
    sources, remarks = find_sources([tmp_path], {})
    assert sources == before[0] and "as the results of an earlier run" in remarks.notes[0]


def test_a_copied_model_doesnt_make_the_users_files_pass_for_results(refined, tmp_path):
    refined.export(tmp_path / "results")
    (mine := tmp_path / "mine" / "figures" / "cell.png").parent.mkdir(parents=True)
    mine.write_text("mine")
    (tmp_path / "results" / "model.json").rename(tmp_path / "mine" / "model.json")
    refined.points[["traj_idx", "frame", "x", "y"]].to_csv(tmp_path / "mine" / "a.csv", index=False)
    (tmp_path / "mine" / "conditions.csv").write_text("file,condition\na.csv,wt\n")
    assert [one.condition for one in find_sources([tmp_path / "mine"], {})[0]] == ["wt"]
    refined.export(tmp_path / "mine", overwrite=True)
    assert mine.read_text() == "mine"


def test_a_users_file_under_an_old_outputs_name_is_not_cleared_away(refined, tmp_path):
    summary = {"outputs": ["conditions.csv", "summary.json"], "versions": {"napari-biadd": "0.1.0"}}
    (tmp_path / "summary.json").write_text(json.dumps(summary))
    (tmp_path / "conditions.csv").write_text("file,condition\na.csv,wt\n")
    with pytest.warns(UserWarning, match="moved to"):
        refined.export(tmp_path)
    assert (tmp_path / "kept_1" / "conditions.csv").read_text() == "file,condition\na.csv,wt\n"


@pytest.mark.parametrize(
    "pattern", ["20240101.{:03}", "1.{}", "{}E1", "{:03}", "9007199254740993{}"]
)
@pytest.mark.parametrize("name", ["particle", "spot"])
def test_ids_stay_as_written_in_every_export(truth, tmp_path, pattern, name):
    points = plain(truth).query("frame < 6")
    ids = [pattern.format(number + 1) for number in points["traj_idx"]]
    points.assign(traj_idx=ids).rename(columns={"traj_idx": name}).to_csv(
        path := tmp_path / "in.csv", index=False
    )
    analyze(read_tracks(path, columns={"track": name}), k=1).export(out := tmp_path / "out")
    for table in ("points", "segments"):
        assert set(pd.read_csv(out / f"{table}.csv", dtype=str)["traj_idx"]) == set(ids)
    assert {line.split(",")[0] for line in (out / "andi2.txt").read_text().split()} == set(ids)


def test_ids_that_change_their_spelling_far_down_and_movies_stay_apart(tmp_path):
    rows = [f"{track},{frame},1.5,2.5,1.100" for track in range(300) for frame in range(2)]
    rows += ["007,0,1.5,2.5,1.100", "007,1,1.5,2.5,1.100", "7,0,3.5,2.5,1.1", "7,1,3.5,2.5,1.1"]
    (path := tmp_path / "in.csv").write_text("\n".join(["track,frame,x,y,movie", *rows, ""]))
    tracks = read_tracks(path)
    assert len(tracks) == 302 and set(tracks.points["movie"]) == {"1.1", "1.100"}


def test_fractional_ids_of_a_dataframe_keep_their_digits(truth, tmp_path):
    points = plain(truth).assign(traj_idx=20240101 + (truth["traj_idx"] + 1) / 128)
    analyze(points, k=1).export(tmp_path)
    written = pd.read_csv(tmp_path / "segments.csv", dtype=str)
    assert set(map(float, written["traj_idx"])) == set(points["traj_idx"])
