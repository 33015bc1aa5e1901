import json
import os
import signal
import subprocess
import sys
import time
from concurrent.futures import wait

import numpy as np
import pandas as pd
import pytest
from helpers import same_tables, write_cells

from napari_biadd import BiaddError, analyze
from napari_biadd.analysis import comparison
from napari_biadd.cli import main
from napari_biadd.data.arrays import silent
from napari_biadd.run import batch
from napari_biadd.run.sources import find_sources
from napari_biadd.run.workers import Workers, usual_jobs

SHARES = [0.3] * 4 + [0.7] * 4
ALL = ("points", "segments", "states", "transitions", "files", "conditions", "comparisons")


def run(*words):
    return main(["run", *map(str, words)])


@pytest.fixture(scope="module")
def study(tmp_path_factory):
    folder = tmp_path_factory.mktemp("study")
    sheet = pd.DataFrame(
        {"File": write_cells(folder, SHARES), "Condition": ["ctrl"] * 4 + ["drug"] * 4}
    )
    sheet.to_csv(folder / "sheet.csv", sep=";", index=False)
    assert run(folder / "sheet.csv", "-o", folder / "out", "--save", folder / "study.biadd") == 0
    return folder


def test_a_real_shift_is_found(study):
    files = pd.read_csv(study / "out" / "files.csv").query("state == 0")
    assert files["occupancy"].tolist() == pytest.approx(SHARES, abs=0.15)
    found = pd.read_csv(study / "out" / "comparisons.csv").query("measure == 'occupancy'").iloc[0]
    assert found["low"] < 0.4 < found["high"] and found["p"] == pytest.approx(2 / 70)
    assert found[["unit", "n_a", "n_b"]].tolist() == ["cell", 4, 4]
    assert pd.read_csv(study / "out" / "points.csv")["file"].nunique() == 8
    assert "Occupancy by condition" in (study / "out" / "report.html").read_text()


def test_equal_conditions_differ_about_one_time_in_twenty():
    rng = np.random.default_rng(0)
    draws = [(tuple(rng.beta(4, 6, 6)), tuple(rng.beta(4, 6, 7))) for _ in range(500)]
    assert 0.025 < np.mean([comparison.permutation_p(a, b, 0) <= 0.05 for a, b in draws]) < 0.075
    intervals = np.array([comparison.welch_interval(a, b) for a, b in draws])
    assert 0.925 < ((intervals[:, 1] < 0) & (intervals[:, 2] > 0)).mean() < 0.98


def test_replicates_are_the_unit_when_there_are_several(study, tmp_path):
    sheet = pd.read_csv(study / "sheet.csv", sep=";").assign(replicate=[1, 1, 2, 2] * 2)
    sheet.assign(File=[str(study / name) for name in sheet["File"]]).to_excel(
        tmp_path / "s.xlsx", index=False
    )
    result = analyze(tmp_path / "s.xlsx", k=2, pairing="none")
    assert result.comparisons.iloc[0][["unit", "n_a", "n_b"]].tolist() == ["replicate", 2, 2]
    assert any("too few replicates" in warning for warning in result.warnings)


def test_python_a_folder_and_the_saved_study_give_the_same(study, tmp_path):
    analyze(study).export(tmp_path / "python")
    assert run(study / "study.biadd", "-o", tmp_path / "saved") == 0
    for other in ("python", "saved"):
        same_tables(study / "out", tmp_path / other, ALL)


def test_pixel_sizes_are_pooled_in_micrometres(study, tmp_path):
    points = pd.read_csv(study / "cell0.csv")
    points.to_csv(tmp_path / "a.csv", index=False)
    points.assign(x=points["x"] / 2, y=points["y"] / 2).to_csv(tmp_path / "b.csv", index=False)
    sheet = tmp_path / "sheet.csv"
    sheet.write_text("file,pixel_size,frame_interval\na.csv,0.1,0.02\nb.csv,0.2,0.02\n")
    result = analyze(sheet, lambda_=0)
    a, b = (part.reset_index() for _, part in result.points.groupby("file"))
    assert result.summary["units"]["length"] == "µm" and a["state"].equals(b["state"])
    assert result.states["K"].iloc[1] == pytest.approx(0.5 * 0.1**2, rel=0.15)
    assert (a["K"] / 4).tolist() == pytest.approx(b["K"].tolist(), rel=1e-3)
    sheet.write_text("file,pixel_size,frame_interval\na.csv,0.1,0.02\nb.csv,,0.02\n")
    with pytest.raises(BiaddError, match=r"size is known for b\.csv"):
        analyze(sheet)


@pytest.mark.parametrize("saved", ["out/model.json", "study.biadd"])
def test_a_saved_model_keeps_its_states(study, tmp_path, saved):
    (name,) = write_cells(tmp_path, [0.9])
    assert run(tmp_path / name, "-o", tmp_path / "out", "--model", study / saved) == 0
    new, old = (pd.read_csv(folder / "out" / "states.csv") for folder in (tmp_path, study))
    assert new[["alpha", "K"]].equals(old[["alpha", "K"]])
    assert new["occupancy"][0] == pytest.approx(0.9, abs=0.08)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["verdict"] == "holds"


def test_one_bad_file_is_reported_and_the_rest_finish(tmp_path, capsys):
    write_cells(tmp_path / "in", [0.5, 0.5])
    (tmp_path / "in" / "broken.csv").write_text("a,b\n1,2\n")
    assert run(tmp_path / "in", "-o", tmp_path / "out", "--k", 2) == 2
    assert "broken.csv" in capsys.readouterr().err
    assert "broken.csv" in json.loads((tmp_path / "out" / "summary.json").read_text())["failed"][0]
    assert set(pd.read_csv(tmp_path / "out" / "segments.csv")["file"]) == {"cell0.csv", "cell1.csv"}


def test_an_interrupted_run_resumes(study, tmp_path, monkeypatch):
    segment, done = batch._segment, []

    def stop_once(source, *others):
        done.append(source.name)
        if len(done) == 4:
            raise KeyboardInterrupt
        return segment(source, *others)

    monkeypatch.setattr(batch, "_segment", stop_once)
    assert run(study / "sheet.csv", "-o", tmp_path) == 130
    assert not (tmp_path / "points.csv").exists()
    monkeypatch.delattr(batch, "Pool")
    assert run(study / "sheet.csv", "-o", tmp_path) == 0
    assert done[4:] == [f"cell{number}.csv" for number in range(3, 8)]
    same_tables(study / "out", tmp_path, ALL)
    assert not (tmp_path / batch.WORK_FOLDER).exists()


def test_videos_pair_by_name_and_subfolders_are_conditions(tmp_path):
    names = [
        "wt/cell1_traces.csv",
        "wt/cell1_loc.csv",
        "wt/cell10_traces.csv",
        "ko/cell1_Tracks.xml",
    ]
    for name in (*names, "wt/cell1.tif", "wt/Cell10.ome.tiff", "ko/cell11.tif"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).touch()
    sources, remarks = find_sources([tmp_path], {})
    found = {s.name: (s.condition, s.video and s.video.name) for s in sources}
    assert found == {
        "cell1_Tracks.xml": ("ko", None),
        "cell10_traces.csv": ("wt", "Cell10.ome.tiff"),
        "cell1_traces.csv": ("wt", "cell1.tif"),
    }
    assert "cell1_loc.csv" in remarks.notes[0]


def test_local_workers_give_the_same(study, tmp_path):
    assert run(study / "sheet.csv", "-o", tmp_path, "--jobs", 2) == 0
    same_tables(study / "out", tmp_path, (*ALL, "angles"))


def pid_of(number, progress):
    progress("", 0)
    return 1 / number, os.getpid()


def test_unasked_workers_take_over_once_they_are_up():
    tasks, here = [(1,), (2,), (4,)], os.getpid()
    with Workers(2, unasked=True) as workers:
        assert workers.for_each(pid_of, tasks, "", silent) == [(1, here), (0.5, here), (0.25, here)]
        wait(workers._starting)
        pids = {pid for _, pid in workers.map(os.getpid, [()] * 4)}
    assert len(pids) <= 2 and here not in pids


@pytest.mark.skipif(os.name != "posix", reason="needs process groups")
def test_ctrl_c_stops_the_command_and_its_workers_without_a_traceback(study, tmp_path):
    line = [sys.executable, "-m", "napari_biadd", "run", study / "sheet.csv", "-o", tmp_path]
    with subprocess.Popen(line, stderr=subprocess.PIPE, text=True, start_new_session=True) as run:
        while not list(tmp_path.rglob("model.json")):
            assert run.poll() is None
            time.sleep(0.02)
        os.killpg(run.pid, signal.SIGINT)
        said = run.communicate(timeout=60)[1]
    assert run.returncode == 130 and "interrupted" in said and "Traceback" not in said


def test_few_files_and_few_cores_get_no_workers(monkeypatch):
    monkeypatch.setattr("napari_biadd.run.workers.CORES", 16)
    assert [usual_jobs(files) for files in (1, 5, 6, 100)] == [1, 1, 2, 4]
    monkeypatch.setattr("napari_biadd.run.workers.CORES", 1)
    assert usual_jobs(100) == 1


def test_a_file_that_kills_its_process_fails_alone():
    with Workers(jobs=2) as workers:
        tasks = [(signal.SIGCONT,), (signal.SIGKILL,), (signal.SIGCONT,), (signal.SIGCONT,)]
        outcomes = dict(workers.map(signal.raise_signal, tasks))
    assert [isinstance(outcomes[n], Exception) for n in range(4)] == [False, True, False, False]


def test_a_cluster_gives_the_same_though_a_worker_dies(study, tmp_path, monkeypatch):
    distributed = pytest.importorskip("distributed")
    options = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**options) as cluster, distributed.Client(cluster) as client:
        pids, write, killed = client.run(os.getpid), batch.write_bytes, []

        def kill_a_busy_worker(path, content):
            write(path, content)
            busy = [address for address, tasks in client.processing().items() if tasks]
            if path.suffix == ".biadd" and busy and not killed:
                killed.append(pids[busy[0]])
                os.kill(killed[0], signal.SIGKILL)

        monkeypatch.setattr(batch, "write_bytes", kill_a_busy_worker)
        assert (
            run(study / "sheet.csv", "-o", tmp_path, "--scheduler", cluster.scheduler_address) == 0
        )
    assert killed
    same_tables(study / "out", tmp_path, ALL)
