import json
import shutil
import zipfile
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from helpers import ROOT, plain

from napari_biadd import BiaddError, analyze
from napari_biadd.cli import main
from napari_biadd.storage import schema
from napari_biadd.storage.archive import Archive, load_model

DATA = ROOT / "tests" / "stored"


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_a_saved_study_exports_the_same_without_recomputing(
    tracks_file, tmp_path, method, monkeypatch
):
    study, first, second = (tmp_path / name for name in ("s.biadd", "first", "second"))
    assert (
        main(["run", str(tracks_file), "-o", str(first), "--save", str(study), "--method", method])
        == 0
    )
    tracks_file.unlink()
    monkeypatch.delattr("napari_biadd.analysis.engine.Engine.analyse")
    assert main(["run", str(study), "-o", str(second)]) == 0
    for path in first.rglob("*.*"):
        assert path.read_bytes() == (second / path.relative_to(first)).read_bytes(), path.name


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_version_1_opens_whole(tmp_path, method):
    path = shutil.copy(DATA / f"version1_{method}.biadd", tmp_path)
    project = Archive(Path(path)).load()
    recording = project.recordings[0]
    assert (recording.video, recording.condition) == (tmp_path / "videos" / "a.tif", "control")
    assert recording.alignment.swap and recording.edits.excluded == {3} and recording.edits.region
    assert len(recording.edits.segments) == 2 and project.names[0] == "Bound"
    assert main(["run", path, "-o", str(tmp_path / "out")]) == 0
    stored = pd.read_csv(DATA / f"version1_{method}_segments.csv")
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out" / "segments.csv")[list(stored)], stored
    )
    assert main(["run", path, "-o", str(tmp_path / "again"), "--lambda", "0.150001"]) == 0
    assert (
        pd.read_csv(tmp_path / "again" / "segments.csv")["manual"].sum() == stored["manual"].sum()
    )


def test_damaged_and_newer_studies(refined, tmp_path):
    refined.save(path := tmp_path / "s.biadd")
    content = path.read_bytes()
    for damaged in (b"", content[: len(content) // 2], content[:9000] + b"oops" + content[9004:]):
        path.write_bytes(damaged)
        with pytest.raises(BiaddError, match=r"s\.biadd is damaged"):
            Archive(path).load()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("study.json", '{"format": "napari-biadd study", "version": 99}')
    with pytest.raises(BiaddError, match="newer napari-biadd"):
        Archive(path)


@pytest.mark.parametrize("method", ["refined", "paper"])
def test_every_json_file_is_strict(truth, tmp_path, method):
    result = analyze(plain(truth), k=1, method=method)
    result.export(tmp_path)
    result.save(tmp_path / "s.biadd")
    texts = [path.read_text() for path in tmp_path.glob("*.json")]
    with zipfile.ZipFile(tmp_path / "s.biadd") as archive:
        texts += [archive.read(name) for name in archive.namelist() if name.endswith(".json")]
    assert len([json.loads(text, parse_constant=pytest.fail) for text in texts]) == 4
    assert np.isnan(load_model(tmp_path / "model.json").kinetics.dwell).all()


def test_numbers_that_are_not_finite_survive():
    values = np.array([[0.1, np.nan], [np.inf, -np.inf]])
    text = json.dumps(schema.stored(values), allow_nan=False)
    np.testing.assert_array_equal(schema.restored(json.loads(text)), values)


@pytest.mark.parametrize(
    "damage",
    [
        lambda model: model["parameters"].update(log_K=[1.0]),
        lambda model: model["parameters"].update(unheard_of=1.0),
        lambda model: model["nodes"].update(log_K_variance=[1, 0]),
        lambda model: model.update(scale="wide"),
        lambda model: model.pop("kinds"),
    ],
)
def test_a_damaged_model_is_refused(refined, tmp_path, damage):
    refined.export(tmp_path)
    document = json.loads((path := tmp_path / "model.json").read_text())
    damage(document["model"]["states"]["refined"]["model"])
    path.write_text(json.dumps(document))
    with pytest.raises(BiaddError, match=r"model\.json is not a saved model, or is damaged"):
        load_model(path)
