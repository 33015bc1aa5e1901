"""Only what is still exactly as we wrote it is replaced, by every writer."""

import errno
import json
import os
from dataclasses import replace
from pathlib import Path

import pandas as pd
import pytest
import tifffile
from helpers import plain, write_cells
from movies import film

from napari_biadd import BiaddError, analyze
from napari_biadd.cli import main
from napari_biadd.io.writing.files import replacing
from napari_biadd.storage.archive import save_project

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
    with pytest.raises(BiaddError, match=rf"{name} may hold your own .* \(overwrite=True\)"):
        refined.export(tmp_path)
    assert contents(tmp_path) == {tmp_path / name: THEIRS[name].encode()}
    refined.export(tmp_path, overwrite=True)
    assert (tmp_path / name).read_bytes() != THEIRS[name].encode()


@pytest.mark.filterwarnings("error:.*moved to")
def test_empty_files_and_our_own_are_replaced(refined, truth, tmp_path):
    for name in (*THEIRS, "s.biadd"):
        (tmp_path / name).touch()
    for result in (refined, analyze(plain(truth), k=1, method="paper"), refined):
        result.export(tmp_path)
        result.save(tmp_path / "s.biadd")
        assert len(pd.read_csv(tmp_path / "states.csv")) == result.summary["k"]
    assert not list(tmp_path.glob("kept*"))


def test_edited_results_are_put_aside_whether_or_not_they_are_written_again(cells, capsys):
    assert biadd("run", "cells", "-o", "cells/out", "--k", 1) == 0
    out, edited = cells / "out", {}
    for name in ("segments.csv", "files.csv", "figures/spectrum.csv", "summary.json"):
        edited[name] = (out / name).read_text("utf-8").replace("1", "2", 1).encode()
        (out / name).write_bytes(edited[name])
    for _ in range(2):
        assert biadd("run", "cells/wt/cell0.csv", "-o", out, "--k", 1, "--overwrite") == 0
    assert contents(out / "kept_1") == {
        out / "kept_1" / name: text for name, text in edited.items()
    }
    assert not (out / "files.csv").exists() and not (out / "kept_2").exists()
    assert capsys.readouterr().err.count("kept_1, as edited since the last export") == 1
    assert biadd("run", "cells", "-o", "again", "--k", 1) == 0
    assert len(pd.read_csv("again/files.csv")["file"].unique()) == 4


def test_a_folder_that_has_lost_its_summary_gets_only_new_results(cells):
    assert biadd("run", "cells", "-o", "out", "--k", 1) == 0
    Path("out/summary.json").unlink()
    assert biadd("run", "cells/wt/cell0.csv", "-o", "out", "--k", 1) == 0
    now = {p.as_posix()[4:] for p in contents(Path("out")) if "kept_1" not in p.parts}
    assert now == set(json.loads(Path("out/summary.json").read_bytes())["outputs"])
    assert Path("out/kept_1/comparisons.csv").exists()


def test_a_summary_leads_to_no_file_but_results(refined, tmp_path):
    refined.export(out := tmp_path / "out")
    summary = json.loads((out / "summary.json").read_bytes())
    summary["outputs"] += ["../states.csv", "thesis.txt", "figures/../../states.csv"]
    (out / "summary.json").write_text(json.dumps(summary))
    for path in (theirs := (tmp_path / "states.csv", out / "thesis.txt")):
        path.write_text("mine")
    with pytest.warns(UserWarning, match=r"export: summary\.json\.$"):
        refined.export(out)
    assert [path.read_text() for path in theirs] == ["mine"] * 2


def test_a_read_only_result_is_kept(refined, tmp_path):
    refined.export(tmp_path)
    (tmp_path / "states.csv").chmod(0o444)
    before = contents(tmp_path)
    with pytest.raises(BiaddError, match=r"states\.csv is read-only"):
        refined.export(tmp_path, overwrite=True)
    assert contents(tmp_path) == before


def test_figures_behind_a_link_to_another_drive_are_replaced(refined, tmp_path, monkeypatch):
    (elsewhere := tmp_path / "elsewhere").mkdir()
    (out := tmp_path / "out").mkdir()
    (out / "figures").symlink_to(elsewhere)
    rename = Path.replace

    def within_a_drive(source, target):
        if out / "figures" in (source.parent, target.parent):
            raise OSError(errno.EXDEV, "Invalid cross-device link")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", within_a_drive)
    for _ in range(2):
        refined.export(out)
    assert (elsewhere / "spectrum.svg").exists() and not (out / "kept_1").exists()


def test_an_input_under_another_spelling_is_not_cleared_away(cells):
    """As `Results/` is for `results/`, where the case of letters doesn't count."""
    assert biadd("run", "cells", "-o", "out", "--k", 1) == 0
    Path("out/files.csv").unlink()
    os.link(cells / "wt" / "cell0.csv", "out/files.csv")
    assert biadd("run", "cells/wt/cell0.csv", "-o", "out", "--k", 1) == 0
    assert Path("out/files.csv").samefile(cells / "wt" / "cell0.csv")


def test_a_file_that_a_scanner_holds_is_tried_again(tmp_path, monkeypatch):
    held, rename = [PermissionError(13, "In use") for _ in range(2)], Path.replace

    def scanned(source, target):
        if held:
            held[-1].winerror = 32
            raise held.pop()
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", scanned)
    with replacing(tmp_path / "a.png") as temporary:
        temporary.write_text("whole")
    assert contents(tmp_path) == {tmp_path / "a.png": b"whole"}


def test_names_are_cut_by_their_bytes(cells):
    (cells / "wt" / "cell0.csv").rename(cells / "wt" / f"{'细胞' * 40}.csv")
    assert biadd("run", "cells", "-o", "out", "--k", 1) == 0
    assert len(list(Path("out/andi2").glob("*细胞*"))) == 1


@pytest.mark.parametrize("work", ["excluded", "named", "dock"])
def test_a_study_with_work_by_hand_is_kept(refined, tmp_path, work):
    project, path = refined._project, tmp_path / "s.biadd"
    edits = replace(project.recordings[0].edits, excluded=frozenset({1}))
    worked = {
        "excluded": project.with_recording(0, edits=edits),
        "named": project.with_style(0, "bound", "#112233"),
    }
    save_project(worked.get(work, project), path, by_hand=work == "dock")
    before = path.read_bytes()
    with pytest.raises(BiaddError, match="may hold your own work"):
        refined.save(path)
    assert path.read_bytes() == before


def test_a_study_that_was_saved_without_its_ending_opens(cells):
    assert biadd("run", "cells/wt/cell0.csv", "-o", "a", "--k", 1, "--save", "mine") == 0
    assert biadd("run", "mine", "-o", "b") == 0
    assert Path("a/states.csv").read_bytes() == Path("b/states.csv").read_bytes()


def test_save_that_swallows_the_first_file_of_a_pattern(cells, capsys):
    before, files = contents(cells), sorted((cells / "wt").iterdir())
    assert biadd("run", "--save", *files, "-o", "out") == 2
    assert "cell0.csv may hold your own work" in capsys.readouterr().err
    assert contents(cells.parent) == before and not os.path.lexists("out")


def test_a_study_beside_the_users_tables(cells, capsys):
    for name in ("conditions.csv", "files.csv"):
        (cells.parent / name).write_text("name,condition\n")
    before = contents(cells.parent)
    assert biadd("run", "cells", "-o", ".", "--k", 1) == 2
    assert "files.csv, conditions.csv may hold" in capsys.readouterr().err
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
        assert f"{name} may hold your own work" in capsys.readouterr().err
    assert contents(tmp_path) == before
    for flags in (["--overwrite"], ["--longest-gap", 0]):
        assert biadd("track", tmp_path / "a.tif", "-o", tmp_path / "tracks.csv", *flags) == 0


def test_train_and_the_demo_refuse_before_they_start(tmp_path, capsys, monkeypatch):
    monkeypatch.setattr("napari_biadd.cli.commands._window_problem", lambda: "No display.")
    for name in ("weights.npz", "overlay.png"):
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    assert biadd("train", "-o", tmp_path / "weights.npz") == biadd("demo", "-o", tmp_path) == 2
    said = capsys.readouterr().err
    assert "weights.npz may hold" in said and "overlay.png may hold" in said
    assert contents(tmp_path) == before


def test_a_figure_is_ours_until_the_user_edits_it(tmp_path):
    def draw(text):
        with replacing(path) as temporary:
            temporary.write_text(text)

    path = tmp_path / "plot.svg"
    draw("first")
    draw("second")
    path.write_text("SECOND")
    with pytest.raises(BiaddError, match=r"plot\.svg may hold"):
        draw("third")
    assert contents(tmp_path) == {path: b"SECOND"}


@pytest.mark.skipif(os.name == "nt", reason="needs a named pipe")
def test_a_device_or_a_folder_is_no_empty_file(refined, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    for target in (tmp_path / "pipe", tmp_path):
        with pytest.raises(BiaddError, match="can't be written"):
            refined.save(target, overwrite=True)
    assert (tmp_path / "pipe").is_fifo()
