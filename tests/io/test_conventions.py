"""Columns and axes that are not what they seem."""

import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
from helpers import SHARED, plain

from napari_biadd import BiaddError, Settings, analyze, read_tracks, simulate, track
from napari_biadd.analysis.alignment import Alignment
from napari_biadd.cli import main


def walkers(states=((0.1, 1),), **options):
    options = {"n_tracks": 30, "length": 40, "field": 200, "noise": 0.05} | options
    return plain(simulate(list(states), **options))


@pytest.mark.parametrize("row", [0, 700, 1199])
def test_a_word_among_the_times_costs_only_its_row(tmp_path, row):
    points = walkers().rename(columns={"traj_idx": "trajectory"})
    points = points.assign(t=points["frame"] * 0.0075, photons=500.5).astype(object)
    points.loc[row, ["t", "photons"]] = "dropped"
    points.to_csv(path := tmp_path / "a.csv", index=False)
    tracks = read_tracks(path)
    assert tracks.calibration.frame_interval == 0.0075 and len(tracks.points) == 1200
    assert tracks.points["photons"].median() == 500.5
    assert f"'t' holds text in 1 row, first 'dropped' at line {row + 2}" in tracks.warnings[0]


def test_times_that_give_no_interval_are_named():
    assert "gives no frame interval" in read_tracks(walkers().assign(time="noon")).warnings[0]


@pytest.mark.parametrize(("apart", "jitter"), [(2000, 0), (20_000, 300)])
def test_frames_that_are_numbered_far_apart(truth, refined, apart, jitter):
    offsets = np.random.default_rng(0).integers(0, jitter + 1, 120)
    points = plain(truth).assign(frame=truth["frame"] * apart + offsets[truth["frame"]])
    result = analyze(points)
    figures = ["alpha", "K", "dwell_frames"]
    pd.testing.assert_frame_equal(result.states[figures], refined.states[figures], rtol=1e-3)
    assert result.points["frame"].equals(points["frame"]) and "counted anew" in result.warnings[0]
    timed = read_tracks(points.assign(time_s=truth["frame"] * 0.02))
    assert jitter or timed.calibration.frame_interval == 0.02


def test_every_tenth_frame_keeps_its_numbers_with_a_word():
    tracks = read_tracks(walkers(length=400).query("frame % 10 == 0"))
    assert tracks.tick_column is None and "numbered 10 or more apart" in tracks.warnings[0]
    assert not read_tracks(walkers(length=400).sample(frac=0.3, random_state=0)).warnings


@pytest.mark.parametrize("factor", [1 / 4, 1 / 2, 2, 3.3])
def test_z_in_planes_is_offered_its_scale(factor):
    points = walkers(dimensions=3)
    (doubt,) = read_tracks(points.assign(z=points["z"] * factor)).doubts
    offered = next(iter(doubt.remedies.values()))
    assert float(offered["z_scale"]) == pytest.approx(1 / factor, rel=0.15)


@pytest.mark.parametrize("seed", range(10))
def test_a_noisier_z_is_no_other_scale(seed):
    points = walkers([(0.02, 1)], dimensions=3, seed=seed)
    points["z"] += np.random.default_rng(seed).normal(0, 0.4, len(points))
    assert not read_tracks(points).warnings


@pytest.mark.parametrize("axis", ["x", "y"])
def test_one_axis_in_whole_pixels(axis):
    points = walkers()
    (warning,) = read_tracks(points.assign(**{axis: points[axis].round()})).warnings
    assert f"along {axis} are whole pixels" in warning


@pytest.mark.parametrize("size", [1, 0.16, 0.107, 130])
@pytest.mark.parametrize(
    "states", [[(3, 1)], [(0.02, 1), (8, 1), (9, 1)], [(0.3, 1), (30, 1)], [(5, 1.9)], [(300, 1.9)]]
)
def test_no_whole_pixel_is_taken_for_an_artefact(states, size):
    points = walkers(states, n_tracks=60, switching=0.01 * (len(states) > 1))
    points[["x", "y"]] = (points[["x", "y"]].round() * size).round(4)
    tracks = read_tracks(points)
    assert tracks.artefacts is None
    assert len(states) == 1 or "coarse beside the steps" in tracks.warnings[0]


@pytest.fixture
def picasso(tmp_path):
    """z is in nm, at 130 nm to a pixel."""
    points = walkers(dimensions=3)
    spots = points.iloc[:, 1:].assign(photons=900.0, lpx=0.05, lpy=0.05)
    spots["z"] = (points["z"] - points.groupby("traj_idx")["z"].transform("first")) * 130
    with h5py.File(path := tmp_path / "locs.hdf5", "w") as file:
        file["locs"] = spots.to_records(index=False)
    return path, spots


@pytest.mark.parametrize("way", ["yaml", "setting", "factor"])
def test_picassos_z_is_brought_to_pixels(picasso, way):
    path, _ = picasso
    if way == "yaml":
        path.with_suffix(".yaml").write_text("Width: 256\n---\nPixelsize: 130\n")
    given = {"setting": {"pixel_size": 0.13}, "factor": {"columns": {"z_scale": "1/130"}}}
    tracks = track(path, **given.get(way, {}))
    assert len(tracks) == 30 and tracks.three_dimensional
    np.testing.assert_allclose(tracks.points["z"] * 130, tracks.points["z_input"])


def test_a_z_that_cannot_be_converted_does_not_break_the_links(picasso):
    path, spots = picasso
    for source in (path, spots[["frame", "x", "y", "z"]]):
        tracks = track(source)
        assert len(tracks) == 30 and not tracks.three_dimensional
        assert "z_scale" in tracks.doubts[0].text


def test_thunderstorms_pixel_centres_survive_the_linking(tmp_path):
    points = walkers()
    columns = {"id": range(len(points)), "frame": points["frame"] + 1, "uncertainty [nm]": 10.0}
    columns |= {f"{axis} [nm]": (points[axis] + 0.5) * 160 for axis in "xy"}
    pd.DataFrame(columns).to_csv(path := tmp_path / "storm.csv", index=False)
    assert main(["track", str(path), "-o", str(tmp_path / "t.csv")]) == 0
    for tracks in (track(path), read_tracks(tmp_path / "t.csv")):
        placed = Alignment.usual(tracks, Settings(pixel_size=0.16).over(tracks.calibration))
        assert placed.pixels(tracks.positions).mean(axis=0) == pytest.approx(
            points[["y", "x"]].mean()
        )


def test_names_beyond_ascii_in_pandas_table_layout(tmp_path):
    points = walkers()
    rows = np.zeros(len(points), [("values_block_0", float, 2), ("values_block_1", int, 2)])
    rows["values_block_0"], rows["values_block_1"] = points.iloc[:, 2:], points.iloc[:, :2]
    with h5py.File(path := tmp_path / "t.h5", "w") as file:
        file.create_group("t").attrs["pandas_type"] = "frame_table"
        file["t/table"] = rows
        # The two kinds of mu are pickled in different ways.
        for block, names in enumerate([["x (\xb5m)", "y (\u03bcm)"], ["particle", "frame"]]):
            file["t/table"].attrs[f"values_block_{block}_kind"] = np.bytes_(pickle.dumps(names, 0))
    tracks = read_tracks(path)
    assert tracks.length_unit == "µm" and not tracks.warnings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "utf-16-le"])
@pytest.mark.parametrize(("rows", "zeros"), [(5, 4096), (1200, 6), (1200, 3_000_000)])
def test_a_tail_of_zero_bytes(tmp_path, encoding, rows, zeros):
    text, path = walkers().head(rows).to_csv(index=False), tmp_path / "a.csv"
    path.write_bytes(text.encode(encoding))
    assert not read_tracks(path).warnings
    path.write_bytes(text.encode(encoding) + bytes(zeros))
    with pytest.raises(BiaddError, match=r"a\.csv .* zero bytes.* damaged"):
        read_tracks(path)


@pytest.mark.skipif(not (SHARED / "inputs/more").is_dir(), reason="needs ../shared/inputs/more")
def test_files_modelled_on_bug_reports():
    folder = SHARED / "inputs/more"
    assert len(track(folder / "picasso_3d.hdf5")) == 40
    assert read_tracks(folder / "pandas_um_table.h5").length_unit == "µm"
    assert "z_scale=4" in read_tracks(folder / "z_in_planes.csv").warnings[0]
    assert "along x" in read_tracks(folder / "whole_pixels_x_only.csv").warnings[0]
    result = analyze(folder / "one_wild_point.csv")
    assert result.states["D"].tolist() == pytest.approx([0.02, 0.5], rel=0.3)
    assert "line 335" in result.warnings[0]
