import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import plain, same_tables, shows_both_states

from napari_biadd import BiaddError, Result, analyze, read_tracks
from napari_biadd.cli import main
from napari_biadd.results.plots import scatter
from napari_biadd.results.plots.catalogue import CATALOGUE
from napari_biadd.results.plots.overlay import scale_bar
from napari_biadd.results.plots.static import save_figure


def test_exported_tables_equal_the_result_and_read_back(refined, tmp_path):
    refined.export(tmp_path)
    for name in ("points", "segments", "states", "transitions"):
        table = getattr(refined, name).drop(columns="excluded", errors="ignore")
        written = pd.read_csv(tmp_path / f"{name}.csv")[list(table)]
        pd.testing.assert_frame_equal(written, table, check_dtype=False, rtol=1e-6)
    summary = json.loads((tmp_path / "summary.json").read_text(), parse_constant=pytest.fail)
    assert {"settings", "k", "noise", "units", "device", "versions", "warnings"} <= set(summary)
    again = read_tracks(tmp_path / "points.csv")
    assert again.format == "napari-biadd" and again.points["x"].equals(refined.points["x"])
    first = (tmp_path / "andi2.txt").read_text().split("\n")[0].split(",")
    segments = refined.segments.query("traj_idx == 0")
    expected = np.c_[segments[["K", "alpha"]], [2] * len(segments), segments["end_frame"] + 1]
    assert list(map(float, first)) == pytest.approx([0, *expected.ravel()], rel=1e-5)


@pytest.mark.parametrize(("unit", "size"), [("px", 0.16), ("µm", None), ("nm", None)])
def test_our_points_file_keeps_its_units(truth, tmp_path, unit, size):
    analyze(plain(truth), k=1, length_unit=unit, pixel_size=size, frame_interval=0.03).export(
        tmp_path
    )
    found = read_tracks(tmp_path / "points.csv").calibration
    assert (found.length_unit, found.pixel_size, found.frame_interval) == (unit, size, 0.03)


def test_users_text_stays_text(truth, tmp_path, monkeypatch):
    monkeypatch.setattr("napari_biadd.results.figures.CATALOGUE", dict([*CATALOGUE.items()][:1]))
    points = plain(truth).assign(
        traj_idx="=A" + truth["traj_idx"].astype(str), state="mine", gain=-1.5
    )
    points["+note"] = 'é, "b"'
    points.to_csv(path := tmp_path / "<b>cell&.csv", index=False)
    name = "=<script>alert(1)</script> $x^$"
    result = Result(analyze(path, k=2)._project.with_style(0, name, "#112233"))
    result.export(out := tmp_path / "out")
    assert (out / "points.csv").read_bytes().startswith(b"\xef\xbb\xbf")
    first = pd.read_csv(out / "points.csv").iloc[0]
    assert first[["traj_idx", "input_state", "gain", "'+note"]].tolist() == [
        "'=A0",
        "mine",
        -1.5,
        'é, "b"',
    ]
    assert pd.read_csv(out / "states.csv")["state_name"][0] == "'" + name
    assert read_tracks(out / "points.csv").label(0) == "=A0"
    report = (out / "report.html").read_text()
    assert "<script" not in report and "<b>cell" not in report and "&lt;script&gt;" in report
    assert "http" not in report.replace("http-equiv", "").split("base64")[0] and "045027" in report


def test_a_failed_export_changes_nothing(refined, truth, tmp_path, monkeypatch):
    refined.export(tmp_path)
    before = {path: path.read_bytes() for path in tmp_path.rglob("*.*")}
    rename = Path.replace

    def locked(source, target):
        if source == tmp_path / "states.csv":
            raise PermissionError(13, "Permission denied")
        return rename(source, target)

    monkeypatch.setattr(Path, "replace", locked)
    with pytest.raises(BiaddError, match="Close it in other programs"):
        analyze(plain(truth), k=1).export(tmp_path)
    assert {path: path.read_bytes() for path in tmp_path.rglob("*.*")} == before


def test_an_input_is_never_replaced(tracks_file):
    path = tracks_file.rename(tracks_file.with_name("points.csv"))
    before, result = path.read_bytes(), analyze(path, k=1)
    for write, target in ((result.export, path.parent), (result.save, path)):
        with pytest.raises(BiaddError, match="is an input"):
            write(target)
    assert path.read_bytes() == before


@pytest.mark.parametrize(
    ("kind", "start"), [("svg", b"<?xml"), ("pdf", b"%PDF"), ("png", b"\x89PNG")]
)
def test_figures(refined, tmp_path, kind, start):
    save_figure(
        scatter.clusters(refined._overview, histogram=kind == "png"),
        path := tmp_path / f"a.{kind}",
    )
    assert path.read_bytes().startswith(start) and shows_both_states(path)
    assert kind != "svg" or "px²/frame^α" in path.read_text()


def test_scale_bar():
    assert scale_bar(144, 0.16) == (31.25, "5 µm") and scale_bar(100, None) == (20, "20 px")


def test_python_and_the_command_agree(refined, tracks_file, tmp_path):
    refined.export(tmp_path / "python")
    assert main(["run", str(tracks_file), "-o", str(tmp_path / "command")]) == 0
    same_tables(tmp_path / "python", tmp_path / "command")
