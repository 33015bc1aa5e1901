"""`biadd track`, `biadd run VIDEO` and `track()` are one tracker."""

import json

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import same_tables
from movies import film
from PIL import Image

from napari_biadd import read_tracks, track
from napari_biadd.cli import main
from napari_biadd.data.units import Acquisition
from napari_biadd.storage.archive import Archive


def write(path, seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    metadata = {"axes": "TYX", "unit": "um", "finterval": 0.02}
    tifffile.imwrite(path, film(seed).video, imagej=True, resolution=(8, 8), metadata=metadata)
    return path


def biadd(*words):
    return main([str(word) for word in words])


def test_three_ways_one_result(tmp_path, capsys):
    video, table = write(tmp_path / "cell.tif"), tmp_path / "found.csv"
    assert biadd("track", video, "-o", table) == 0
    assert "px wide" in capsys.readouterr().out
    assert list(pd.read_csv(table))[:6] == ["traj_idx", "frame", "x", "y", "uncertainty", "photons"]
    read, found = read_tracks(table), track(video)
    pd.testing.assert_frame_equal(read.points[list(found.points)], found.points)
    assert read.calibration == found.calibration == Acquisition("px", 0.125, 0.02)

    saved, one, two = tmp_path / "cell.biadd", tmp_path / "one", tmp_path / "two"
    assert biadd("run", video, "-o", one, "--save", saved) == 0
    assert biadd("run", table, "-o", two) == 0
    assert (one / "tracks.csv").read_bytes() == table.read_bytes()
    assert (one / "tracks_spots.png").read_bytes() == (tmp_path / "found_spots.png").read_bytes()
    same_tables(one, two, ("segments", "states"))
    assert Archive(saved).load().recordings[0].tracks.tracking == track(video).tracking
    assert biadd("run", video, "-o", one) == 0  # Its own tracks.csv may be replaced.


def test_the_picture_has_its_rings_on_the_spots_and_replaces_no_other(tmp_path, capsys):
    video, truth = film(lifetime=None, K=(0,), lit=1, frames=12, shape=(40, 56))
    tifffile.imwrite(path := tmp_path / "cell.tif", video)
    for _ in range(2):  # Its own picture may be replaced.
        assert biadd("track", path, "-o", tmp_path / "t.csv") == 0
    assert "no picture" not in capsys.readouterr().err
    picture = np.asarray(Image.open(tmp_path / "t_spots.png"))[:400, :560]
    ring = np.argwhere((picture == (0xE6, 0x9F, 0x00)).all(axis=-1)).mean(axis=0)
    assert (ring + 0.5) / 10 - 0.5 == pytest.approx(truth[["y", "x"]].iloc[0].tolist(), abs=0.4)

    Image.new("L", (3, 3)).save(mine := tmp_path / "u_spots.png")
    assert biadd("track", path, "-o", tmp_path / "u.csv") == 0
    assert "no picture" in capsys.readouterr().err and Image.open(mine).size == (3, 3)


def test_one_turn_of_two_reads_back_with_its_times(tmp_path):
    one, other = (film(seed, frames=30).video for seed in (0, 1))
    pixels, table = np.stack([other, one], axis=1).reshape(60, 64, 72), tmp_path / "t.csv"
    times = {"TimeIncrement": 0.01, "Plane": {"ExposureTime": [0.005] * 60}}
    tifffile.imwrite(path := tmp_path / "v.ome.tif", pixels, metadata={"axes": "TYX", **times})
    assert biadd("track", path, "-o", table, "--frames", "2/2", "--pixel-size", 0.1) == 0
    read, alone = read_tracks(table), track(one)
    assert read.calibration == Acquisition("px", 0.1, 0.02, 0.005) and not read.doubts
    np.testing.assert_array_equal(read.positions, alone.positions)
    np.testing.assert_array_equal(read.ticks, alone.frames)
    np.testing.assert_array_equal(read.frames, 2 * alone.frames + 1)


def test_nothing_is_written_without_spots_or_over_an_input(tmp_path, capsys):
    tifffile.imwrite(empty := tmp_path / "empty.tif", film(lit=0).video)
    assert biadd("track", empty, "-o", tmp_path / "t.csv") != 0
    assert "empty.tif: no spots" in capsys.readouterr().err and not (tmp_path / "t.csv").exists()
    video = write(tmp_path / "cell.tif")
    assert biadd("track", video, "-o", video) != 0
    (tmp_path / "tracks.csv").write_text("mine")
    assert biadd("run", video, "-o", tmp_path) != 0
    assert (tmp_path / "tracks.csv").read_text() == "mine"


def test_a_folder_of_videos_is_a_study_also_on_dask(tmp_path):
    distributed = pytest.importorskip("distributed")
    for seed, name in enumerate(("a", "b")):
        write(tmp_path / "videos" / f"{name}.tif", seed)
    tifffile.imwrite(tmp_path / "videos" / "empty.tif", film(lit=0).video)
    biadd("run", tmp_path / "videos", "-o", tmp_path / "out", "--jobs", 1)
    local = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    with distributed.LocalCluster(n_workers=1, **local) as cluster:
        address = cluster.scheduler_address
        biadd("run", tmp_path / "videos", "-o", tmp_path / "dask", "--scheduler", address)
    same_tables(tmp_path / "out", tmp_path / "dask", ("tracks", "segments", "states"))
    found = pd.read_csv(tmp_path / "out" / "tracks.csv").groupby("file")["x"]
    assert found.get_group("b.tif").tolist() == track(film(1).video).points["x"].tolist()
    assert list(found.groups) == ["a.tif", "b.tif"]
    assert "empty.tif: no spots" in json.dumps(
        json.loads((tmp_path / "out" / "summary.json").read_text())
    )
