import json
import re
import subprocess
import sys
import tomllib
from importlib.resources import files

import pandas as pd
import pytest
from helpers import ROOT, shows_both_states

from napari_biadd import metrics
from napari_biadd.cli import main


def loaded_after(code):
    script = f"import sys\n{code}\nprint(*sys.modules)"
    return set(subprocess.check_output([sys.executable, "-c", script], text=True).split())


def test_info(tracks_file, capsys):
    assert main(["info", str(tracks_file), "--json", "--pixel-size", "0.2"]) == 0
    facts = json.loads(capsys.readouterr().out)
    expected = {"format": "FreeTrace CSV", "tracks": 80, "points": 9600, "length_unit": "px"}
    assert facts | expected | {"warnings": [], "pixel_size": 0.2} == facts


def test_heavy_packages_load_only_when_needed(tracks_file):
    assert not {"numpy", "pandas"} & loaded_after("import napari_biadd.cli")
    info = loaded_after(f"from napari_biadd.cli import main; main(['info', {str(tracks_file)!r}])")
    assert not {"tensorflow", "numba", "napari"} & info
    assert not {"tensorflow", "napari", "qtpy"} & loaded_after(
        "import napari_biadd.cli.run, napari_biadd.api"
    )


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["run", "missing.csv", "-o", "out"], "missing.csv"),
        (["run", "missing.biadd", "-o", "out"], "missing.biadd"),
        (["run", "cell.csv", "-o", "cell.csv/out"], "can't be written"),
        (["run", "cell.csv", "-o", "out", "--k", "0"], "k is 0"),
        (["run", "cell.csv", "-o", "out", "--columns", "x=nope"], "no column 'nope'"),
        (["run", "cell.csv", "-o", "out", "--save", "cell.csv"], "is an input"),
        (["run", "cell.csv", "-o", "out", "--model", "cell.csv"], "not a saved model"),
        (["info", "."], "is a folder"),
        (["gui"], "no display"),
    ],
)
def test_bad_input_exits_with_2(tracks_file, monkeypatch, capsys, words, message):
    monkeypatch.chdir(tracks_file.parent)
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert main(words) == 2
    assert message in capsys.readouterr().err
    assert not list(tracks_file.parent.glob("out/*"))


def test_demo_without_a_display(tmp_path, monkeypatch, capsys):
    monkeypatch.setenv("QT_QPA_PLATFORM", "offscreen")
    assert main(["demo", "-o", str(tmp_path)]) == 0
    assert "no display" in capsys.readouterr().out
    truth = pd.read_csv(ROOT / "sample_data" / "molecules_truth.csv")
    assert metrics.score(pd.read_csv(tmp_path / "points.csv"), truth).jsc > 0.85
    assert shows_both_states(tmp_path / "overlay.png")


def test_the_installed_manifest_and_sample_are_current():
    for path in (ROOT / "napari.yaml", *(ROOT / "sample_data").iterdir()):
        installed = files("napari_biadd_data") / path.relative_to(ROOT).as_posix()
        assert installed.read_bytes() == path.read_bytes(), "reinstall the package"


def test_the_citation_and_the_upgrade_notes_are_of_this_version():
    version = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))["project"]["version"]
    assert f"\nversion: {version}\n" in (ROOT / "CITATION.cff").read_text("utf-8")
    assert f"## {version}\n" in (ROOT / "CHANGELOG.md").read_text("utf-8")


def test_every_link_of_the_manual_leads_somewhere():
    def anchors(page):
        titles = re.findall(r"^#+ (.*)", page.read_text("utf-8"), re.M)
        return {re.sub(r"[^\w -]", "", title.lower()).replace(" ", "-") for title in titles}

    pages = [ROOT / "README.md", *(ROOT / "docs").glob("*.md")]
    links = [
        (p, to) for p in pages for to in re.findall(r"\]\((?!http)(.+?)\)", p.read_text("utf-8"))
    ]
    assert len(links) > 100
    for page, link in links:
        name, _, anchor = link.partition("#")
        target = page.parent / (name or page.name)
        assert target.exists() and (not anchor or anchor in anchors(target)), (page.name, link)
