"""Which files make a study, under which conditions, and what is said of the rest."""

import json
import os
import sys

import pandas as pd
import pytest
from helpers import plain, write_cells

from napari_biadd import Result, analyze
from napari_biadd.cli import main
from napari_biadd.run.sources import find_sources

TRACKS = "track,frame,x,y\n0,0,1.5,2.5\n0,1,1.6,2.4\n"
STUDY = ["ko/1.csv", "ko/2.csv", "wt/1.csv", "wt/2.csv"]
CONDITIONS = ["ko", "ko", "wt", "wt"]


def found_in(folder, files):
    for name, text in files.items():
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_text(text)
    return find_sources([folder], {})


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("notes.txt", "Imaged 12 cells on 3 May\nLaser at 40 mW for 2 min\n"),
        ("wt/notes.txt", "Dim.\n"),
        ("plate.csv", "well,dose\nA1,5\n"),
        ("empty.txt", ""),
    ],
)
def test_a_stray_file_is_named_and_changes_nothing(tmp_path, name, text):
    sources, remarks = found_in(tmp_path, dict.fromkeys(STUDY, TRACKS) | {name: text})
    assert [source.condition for source in sources] == CONDITIONS
    assert remarks.notes == (f"Passed over 1 file without tracks: {name}.",)


def test_tracks_in_the_root_and_a_damaged_file_keep_the_conditions(tmp_path):
    files = dict.fromkeys([*STUDY, "z.csv"], TRACKS) | {"wt/3.csv": ""}
    assert [source.condition for source in found_in(tmp_path, files)[0]] == [*CONDITIONS, "wt", ""]


def test_a_linked_condition_is_followed_and_a_loop_is_not(tmp_path):
    found_in(tmp_path / "drive", dict.fromkeys(STUDY, TRACKS))
    (study := tmp_path / "study").mkdir()
    (tmp_path / "drive" / "wt").rename(study / "wt")
    (study / "ko").symlink_to(tmp_path / "drive" / "ko")
    (study / "wt" / "up").symlink_to(study)
    assert [source.condition for source in find_sources([study], {})[0]] == CONDITIONS


def test_videos_without_tracks_are_named(tmp_path):
    files = {"cell1_tracks.csv": TRACKS} | dict.fromkeys(["cell1.tif", "cell2.tif", "b.nd2"], "")
    (source,), remarks = found_in(tmp_path, files)
    assert source.video.name == "cell1.tif" and "2 videos" in remarks.warnings[0]
    assert "b.nd2, cell2.tif" in remarks.warnings[0]


def test_what_a_folders_sheet_leaves_out_is_named(tmp_path):
    sheet = "file,condition\nko/1.csv,a\nwt/1.csv,b\n"
    sources, remarks = found_in(
        tmp_path, dict.fromkeys(STUDY, TRACKS) | {"a.csv": sheet, "b.csv": sheet}
    )
    assert len(sources) == 2 and "leaves out ko/2.csv, wt/2.csv" in remarks.notes[0]
    assert "sample sheet: b.csv" in remarks.warnings[0]


@pytest.fixture
def sheet(tmp_path):
    names = write_cells(tmp_path, [0.5] * 4, n_tracks=5)
    labels = {"Conditions": ["WT", "wt", "KO", "KO"], "Biological replicate": ["day 1", "Day2"] * 2}
    pd.DataFrame({"file": names, **labels, "laser": 5}).to_csv(tmp_path / "s.csv", index=False)
    return tmp_path / "s.csv"


def test_how_a_sheet_was_read_reaches_every_result(sheet, tmp_path):
    result = analyze(sheet, k=1)
    assert result.files["condition"].tolist() == ["WT", "WT", "KO", "KO"]
    assert set(result.conditions["unit"]) == {"replicate"}
    assert "'laser'" in result.warnings[0] and "'WT' and 'wt'" in result.warnings[1]
    result.save(tmp_path / "s.biadd")
    for source in ("s.csv", "s.biadd"):
        assert main(["run", str(tmp_path / source), "-o", str(tmp_path / "out"), "--k", "1"]) == 0
        summary = json.loads((tmp_path / "out" / "summary.json").read_text())
        assert summary["warnings"] == result.warnings


def test_labels_that_were_typed_are_questioned_too(sheet):
    project = analyze(sheet, k=1)._project.with_recording(0, condition="wt", replicate="")
    said = " ".join(Result(project).warnings)
    assert "The conditions 'wt', 'WT' differ only" in said
    assert "No replicate is named for cell0.csv, so cells are the unit" in said


@pytest.mark.parametrize(("size", "is_odd"), [(3.3, True), (0.002, True), (1.6, False)])
def test_an_odd_pixel_size_whose_steps_are_possible(tmp_path, size, is_odd):
    (name,) = write_cells(tmp_path, [0.5], n_tracks=5)
    (tmp_path / "s.csv").write_text(f"file,pixel_size\n{name},{size}\n")
    for result in (
        analyze(tmp_path / "s.csv", k=1),
        analyze(tmp_path / name, k=1, pixel_size=size),
    ):
        assert (
            any(w.startswith(f"The pixel size is {size:g} µm") for w in result.warnings) == is_odd
        )


@pytest.mark.skipif(sys.platform != "linux", reason="other systems have no such names")
def test_names_in_latin_1(truth, tmp_path):
    folder = tmp_path / os.fsdecode(b"\xe9tude")
    (folder / folder.name).mkdir(parents=True)
    tracks, other, broken = (folder / folder.name / f"{folder.name}{n}.csv" for n in range(3))
    for path in (tracks, other):
        plain(truth).head(600).to_csv(path, index=False)
    broken.write_text("a,b\n")
    out, saved = folder / "out", folder / "s.biadd"
    assert main(["info", str(tracks), "--json"]) == 0
    assert main(["run", str(tracks), "-o", str(out), "--k", "1"]) == 0
    assert main(["run", str(folder), "-o", str(out), "--k", "1", "--save", str(saved)]) == 2
    assert main(["run", str(saved), "-o", str(out)]) == 0
    assert pd.read_csv(out / "files.csv").loc[0, ["file", "condition"]].tolist() == [
        "étude0.csv",
        "étude",
    ]
    assert "étude2.csv" in (out / "report.html").read_text("utf-8")
