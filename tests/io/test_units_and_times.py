import numpy as np
import pandas as pd
import pytest
from writers import walkers

from napari_biadd import analyze, read_tracks, simulate
from napari_biadd.cli import main


def in_unit(unit, per_pixel):
    points = walkers((40, 40))
    points[["x", "y"]] *= per_pixel
    return points.rename(columns={axis: f"{axis} ({unit})" for axis in "xy"})


@pytest.mark.parametrize(("unit", "size"), [("m", 1e6), ("cm", 1e4), ("mm", 1e3), ("inch", 25400)])
def test_large_units_are_honoured(unit, size):
    result = analyze(in_unit(unit, 0.1 / size), frame_interval=0.02, k=1)
    usual = analyze(in_unit("um", 0.1), frame_interval=0.02, k=1)
    np.testing.assert_allclose(result.points["x_um"], usual.points["x_um"])
    assert result.states["D_um2_s"][0] == pytest.approx(usual.states["D_um2_s"][0], rel=1e-3)


@pytest.mark.parametrize(
    ("unit", "per_pixel"), [("inch", 1 / 96), ("inch", 1 / 300), ("cm", 1 / 28.3)]
)
def test_a_print_resolution_gives_no_micrometres(unit, per_pixel):
    tracks = read_tracks(in_unit(unit, per_pixel))
    assert tracks.length_unit == unit and "print resolution" in tracks.doubts[0].text
    assert "D_um2_s" not in analyze(tracks, frame_interval=0.02, k=1).states
    mended = analyze(tracks, length_unit="px", pixel_size=0.1 / per_pixel, k=1)
    np.testing.assert_allclose(mended.points["x_um"], walkers((40, 40))["x"] * 0.1)


@pytest.mark.parametrize(("unit", "interval"), [("pixel", None), ("micron", 1)])
def test_exactly_one_second(unit, interval):
    tracks = read_tracks(in_unit(unit, 1).assign(**{"t (sec)": lambda table: table["frame"]}))
    assert tracks.calibration.frame_interval == interval
    assert ("exactly 1 s" in " ".join(tracks.warnings)) == (interval is None)


@pytest.mark.parametrize("with_frames", [False, True])
@pytest.mark.parametrize("by", ["frame", "row"])
@pytest.mark.parametrize("seed", range(4))
def test_jittered_times(seed, by, with_frames):
    points = walkers([60] * 12, seed).sample(frac=0.9, random_state=seed).sort_index()
    jitter = np.random.default_rng(seed).uniform(-0.004, 0.004, 1000)
    times = 0.03 * points["frame"] + jitter[points["frame"] if by == "frame" else points.index]
    table = points.assign(**{"time (s)": times.round(4)})
    tracks = read_tracks(table if with_frames else table.drop(columns="frame"))
    within = np.diff(tracks.track) == 0
    np.testing.assert_array_equal(np.diff(tracks.ticks)[within], np.diff(points["frame"])[within])
    assert tracks.calibration.frame_interval == pytest.approx(0.03, rel=0.005)
    assert any("jitter" in warning for warning in tracks.warnings)


@pytest.mark.parametrize(("interval", "digits"), [(1 / 30, 2), (1 / 30, 3), (0.0075, 3), (0.1, 1)])
def test_rounded_times_are_no_jitter(interval, digits):
    points = walkers([60] * 4)
    tracks = read_tracks(points.assign(**{"t (s)": (points["frame"] * interval).round(digits)}))
    assert tracks.calibration.frame_interval == pytest.approx(interval, rel=1e-3)
    assert not tracks.warnings and tracks.tick_column is None


def test_a_pause_between_tracks_leaves_the_interval_alone():
    points = walkers([60] * 4)
    times = points["frame"] * 0.02 + 0.3 * (points["frame"] > 180)
    assert read_tracks(points.assign(**{"t (s)": times})).calibration.frame_interval == 0.02


def test_two_frame_rates_are_one_state(tmp_path):
    ticks = np.r_[np.arange(30), 30 + 10 * np.arange(30)]
    points = simulate([(0.0015, 1)], n_tracks=60, length=330, field=9, noise=0.01)
    points = points[points["frame"].isin(ticks)].iloc[:, :4].reset_index(drop=True)
    table = points.assign(**{"t (s)": points["frame"] * 0.03}, frame=np.tile(np.arange(60), 60))
    result = analyze(table, length_unit="um")
    assert result.states["D_um2_s"].tolist() == pytest.approx([0.05], rel=0.1)
    assert result.points["frame"].equals(table["frame"]) and any(
        "uneven" in w for w in result.warnings
    )
    np.testing.assert_allclose(result.points["time_s"], table["t (s)"])
    result.save(tmp_path / "a.biadd")
    assert main(["run", str(tmp_path / "a.biadd"), "-o", str(tmp_path / "out")]) == 0
    np.testing.assert_allclose(
        pd.read_csv(tmp_path / "out" / "points.csv")["time_s"], table["t (s)"]
    )


@pytest.mark.parametrize("rhythm", ["used as they are", "binned"])
def test_uneven_times_give_the_true_D(rhythm):
    rng, count = np.random.default_rng(0), 60 * 100
    waits = 1.3e-4 * (2 + (rng.poisson(3, count) if rhythm != "binned" else rng.gamma(3, 1, count)))
    places = np.cumsum(rng.normal(size=(count, 2)) * np.sqrt(2 * 0.8e6 * waits)[:, None], axis=0)
    table = pd.DataFrame(places + rng.normal(0, 6, places.shape), columns=["x", "y"])
    result = analyze(table.assign(tid=np.arange(count) // 100, tim=np.cumsum(waits)))
    assert result.states["motion"].tolist() == ["brownian"]
    assert result.states["D_um2_s_low"][0] < 0.8 < result.states["D_um2_s_high"][0] < 1.1
    assert any(rhythm in warning for warning in result.warnings)


@pytest.mark.parametrize(
    ("order", "first", "name"),
    [
        ("traj_idx frame y x", 0, "napari array"),
        ("traj_idx frame z y x", 0, "napari array"),
        ("traj_idx frame z y x", 1, "napari array"),
        ("traj_idx frame x y", 1, "PALMTracer trc"),
        ("x y z frame traj_idx", 1, "Crocker–Grier matrix"),
        ("x y mass frame traj_idx", 1, "Crocker–Grier matrix"),
    ],
)
def test_a_guessed_order_is_said_to_be_one(tmp_path, order, first, name):
    points = walkers().assign(z=walkers(seed=1)["x"], mass=walkers(seed=2)["x"] * 99.9)
    points["frame"] += first - 1
    points[order.split()].to_csv(path := tmp_path / "bare.csv", header=False, index=False)
    tracks = read_tracks(path)
    np.testing.assert_allclose(tracks.positions, points[["x", "y", *["z"] * ("z" in order)]])
    assert tracks.format == name and "is a guess" in tracks.doubts[0].text
    assert tracks.doubts[0].preview.guess["x"] == f"column {order.split().index('x') + 1}"


def test_an_index_is_the_track_only_if_it_runs_on():
    points = walkers()
    assert len(read_tracks(points.rename(columns={"traj_idx": "index"}))) == 4
    with pytest.raises(ValueError, match="no track id"):
        read_tracks(points.drop(columns="traj_idx").assign(index=np.arange(50) % 25))


def test_trackmates_short_names():
    names = {"traj_idx": "Track ID", "frame": "Frame", "x": "X", "y": "Y"}
    table = walkers().rename(columns=names).assign(Label="a", R=0.25, **{"Spot ID": range(50)})
    tracks = read_tracks(table)
    assert (tracks.format, tracks.length_unit) == ("TrackMate CSV", "µm")
    assert "µm is assumed" in tracks.warnings[0]


def test_a_unit_that_is_not_known_is_named():
    assert "'furlong', is not known" in read_tracks(in_unit("furlong", 1)).warnings[0]
