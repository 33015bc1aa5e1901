"""Only our own earlier output of the same kind is replaced, by every writer."""

import json
import os
import zipfile

import pandas as pd
import pytest
import tifffile
from helpers import plain, write_cells
from movies import film

from napari_biadd import BiaddError, analyze
from napari_biadd.cli import main
from napari_biadd.paper.networks.inference import PACKAGED_WEIGHTS
from napari_biadd.writing import kinds
from napari_biadd.writing.files import replacing

THEIRS = {
    "points.csv": "traj_idx,frame,x,y,state\n0,0,1,1,0\n",
    "segments.csv": "traj_idx,start_frame,end_frame,n_points\n0,0,5,6\n",
    "states.csv": "state,capital\n",
    "transitions.csv": "from_state,to_state,probability\n0,1,0.5\n",
    "time_course.csv": "minute,signal\n",
    "summary.json": json.dumps({"outputs": ["points.csv"], "versions": {}}),
    "model.json": json.dumps({"class_name": "Sequential"}),
    "report.html": "<title>My report</title>",
    "andi2.txt": "0,0.1,1.0,2,200\n",
}


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def biadd(*words):
    return main([str(word) for word in words])


@pytest.fixture
def cells(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for condition in ("wt", "ko"):
        write_cells(tmp_path / "cells" / condition, [0.5, 0.5], n_tracks=5)
    return tmp_path / "cells"


@pytest.mark.parametrize("name", THEIRS)
def test_an_export_leaves_a_namesake_of_any_of_its_files(refined, tmp_path, name):
    (tmp_path / name).write_text(THEIRS[name])
    with pytest.raises(BiaddError, match=rf"{name} is not .* \(overwrite=True\)"):
        refined.export(tmp_path)
    assert contents(tmp_path) == {tmp_path / name: THEIRS[name].encode()}
    refined.export(tmp_path, overwrite=True)
    assert kinds.kind_of_result(name).shows_in(tmp_path / name)


def test_empty_files_and_our_own_are_replaced(refined, truth, tmp_path):
    for name in (*THEIRS, "s.biadd"):
        (tmp_path / name).touch()
    for result in (refined, analyze(plain(truth), k=1, method="paper"), refined):
        result.export(tmp_path)
        result.save(tmp_path / "s.biadd")
        assert len(pd.read_csv(tmp_path / "states.csv")) == result.summary["k"]


def test_save_that_swallows_the_first_file_of_a_pattern(cells, capsys):
    before, files = contents(cells), sorted((cells / "wt").iterdir())
    assert biadd("run", "--save", *files, "-o", "out") == 2
    assert "cell0.csv is not a study" in capsys.readouterr().err
    assert contents(cells.parent) == before and not os.path.lexists("out")


def test_a_study_beside_the_users_tables(cells, capsys):
    for name in ("conditions.csv", "files.csv"):
        (cells.parent / name).write_text("name,condition\n")
    before = contents(cells.parent)
    assert biadd("run", "cells", "-o", ".", "--k", 1) == 2
    assert "files.csv, conditions.csv are not" in capsys.readouterr().err
    assert contents(cells.parent) == before
    assert biadd("run", "cells", "-o", ".", "--k", 1, "--overwrite") == 0
    assert biadd("run", "cells", "-o", ".", "--k", 1) == 0
    assert biadd("run", "cells/wt/cell0.csv", "-o", ".", "--k", 1) == 0
    assert not {"andi2", "files.csv", "comparisons.csv"} & {p.name for p in cells.parent.iterdir()}


def test_overwrite_never_takes_an_input(cells):
    before, tracks = contents(cells), cells / "wt" / "cell0.csv"
    assert biadd("run", "cells", "-o", "out", "--save", tracks, "--overwrite") == 2
    with pytest.raises(BiaddError, match="is an input"):
        analyze(tracks, k=1).save(tracks, overwrite=True)
    assert contents(cells) == before


def test_track_replaces_only_tracks_that_it_found(tmp_path, capsys):
    for name in ("a.tif", "b.tif"):
        tifffile.imwrite(tmp_path / name, film().video)
    (tmp_path / "tracks.csv").write_text("particle,frame,x,y\n0,0,1,1\n")
    assert biadd("run", tmp_path / "a.tif", "-o", tmp_path / "out", "--k", 1) == 0
    before = contents(tmp_path)
    for name in ("b.tif", "tracks.csv", "out/points.csv"):
        assert biadd("track", tmp_path / "a.tif", "-o", tmp_path / name) == 2
        assert f"{name} is not a table of tracks" in capsys.readouterr().err
    assert contents(tmp_path) == before
    for flags in (["--overwrite"], ["--longest-gap", 0]):
        assert biadd("track", tmp_path / "a.tif", "-o", tmp_path / "tracks.csv", *flags) == 0


def test_train_and_the_demo_refuse_before_they_start(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("napari_biadd.cli.commands._window_problem", lambda: "No display.")
    with zipfile.ZipFile(tmp_path / "weights.npz", "w") as theirs:
        theirs.writestr("layer0.npy", "")
    (tmp_path / "overlay.png").write_bytes(b"\x89PNG of mine")
    before = contents(tmp_path)
    assert biadd("train", "-o", tmp_path / "weights.npz") == biadd("demo", "-o", tmp_path) == 2
    said = capsys.readouterr().err
    assert "weights.npz is not" in said and "overlay.png is not" in said
    assert contents(tmp_path) == before and kinds.WEIGHTS.shows_in(PACKAGED_WEIGHTS)


def test_a_figure_is_ours_until_the_user_edits_it(tmp_path):
    def draw(text, kind=kinds.FIGURE):
        with replacing(path, kind) as temporary:
            temporary.write_text(text)

    path = tmp_path / "plot.svg"
    draw("first")
    draw("second")
    with pytest.raises(BiaddError, match="not a layer"):
        draw("another kind", kinds.LAYER)
    path.write_text("second, with an arrow")
    with pytest.raises(BiaddError, match=r"plot\.svg is not"):
        draw("third")
    assert contents(tmp_path) == {path: b"second, with an arrow"}


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_a_device_or_a_folder_is_no_empty_file(refined, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for target in (tmp_path / "pipe", tmp_path):
        with pytest.raises(BiaddError, match="can't be written"):
            refined.save(target, overwrite=True)
    assert (tmp_path / "pipe").is_fifo()
