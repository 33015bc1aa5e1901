"""Where each scale comes from, and the scales that can't be right."""

import json

import numpy as np
import pandas as pd
import pytest
import scipy
from helpers import plain
from writers import walkers

from napari_biadd import BiaddError, Settings, analyze, read_tracks, simulate
from napari_biadd.cli import main

POINTS = plain(simulate([(0.5, 1)], n_tracks=40, length=30, noise=0.1, exposure=0.5))
UNITS = {"pixel_size": 0.16, "frame_interval": 0.01, "k": 1}


@pytest.mark.parametrize("exposure", ["5ms", "5 ms", "0,005 s", "5000µs", "50%", "0.5", 0.5])
def test_an_exposure_is_a_time_or_a_share(exposure):
    summary = analyze(POINTS, **UNITS, exposure=exposure).summary
    assert summary["corrections"]["exposure"]["value"] == pytest.approx(0.5)
    assert Settings.from_dict(summary["settings"]) == Settings(**UNITS, exposure=exposure)


def test_sizes_and_intervals_take_their_units():
    assert Settings(pixel_size="160 nm", frame_interval="100Hz", k=1) == Settings(**UNITS)


@pytest.mark.parametrize(
    ("settings", "cause"),
    [
        ({"exposure": 0.005}, r"looks like seconds.*5ms, or 0\.5%"),
        ({"exposure": 0.03, "frame_interval": 0.03}, "looks like seconds"),
        ({"exposure": "20ms"}, "longer than the interval of 10 ms"),
        ({"exposure": "5ms", "frame_interval": None}, "needs the frame interval"),
        ({"exposure": "150%"}, "must be a time such as 5ms"),
        ({"pixel_size": 160}, "no microscope"),
        ({"pixel_size": 4.6, "frame_interval": 0.1}, "no microscope"),
        ({"length_unit": "mm"}, "no microscope"),
        ({"pixel_size": 0.00016}, "no microscope"),
        ({"frame_interval": 2e-6}, "more than that of water"),
    ],
)
def test_what_cannot_be_right_is_refused(settings, cause):
    with pytest.raises(BiaddError, match=cause):
        analyze(POINTS, **UNITS | settings)


@pytest.mark.parametrize(
    ("exposure", "interval"), [("0.5%", 0.01), (0.5, 3e-4), (0.025, 2), (0, 0.01)]
)
def test_a_brief_exposure_that_is_meant_is_taken(exposure, interval):
    assert len(analyze(POINTS, **UNITS | {"exposure": exposure, "frame_interval": interval}).states)


def test_a_flag_fills_only_the_blanks_of_a_sheet_also_once_saved(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name in "ab":
        POINTS.to_csv(f"{name}.csv", index=False)
    (tmp_path / "sheet.csv").write_text(
        "file,interval (ms),pixel size (nm)\na.csv,10,160\nb.csv,,\n"
    )
    flags = "--k 1 --frame-interval 10.1ms --pixel-size 0.161 --save s.biadd -o first"
    assert main(["run", "sheet.csv", *flags.split()]) == 0
    assert main(["run", "s.biadd", "--frame-interval", "9.9ms", "-o", "again"]) == 0
    for out, filled in (("first", 0.0101), ("again", 0.0099)):
        inputs = json.loads((tmp_path / out / "summary.json").read_bytes())["inputs"]
        assert [one["frame_interval_s"] for one in inputs] == [0.01, filled]
    capsys.readouterr()
    assert (
        main(["info", "sheet.csv"]) == 0 and "a sample sheet of 2 files" in capsys.readouterr().out
    )


def test_a_file_in_which_nothing_moves_is_kept_out_of_a_study():
    with pytest.raises(BiaddError, match="tracks 2: no point ever moves"):
        analyze([POINTS, POINTS.assign(x=POINTS["traj_idx"] + 0.123, y=5.678)], **UNITS)


@pytest.mark.parametrize("per_um", [1, 1000])
def test_slimfast_writes_either_unit_and_counts_pixels_from_one(tmp_path, per_um):
    points = walkers((12, 30, 7))
    tracks = [
        {
            "xy": (one[["x", "y"]].to_numpy() + 1) * 0.16 * per_um,
            "Frame": one[["frame"]].to_numpy() + 1,
        }
        for _, one in points.groupby("traj_idx")
    ]
    records = np.array([tuple(one.values()) for one in tracks], [("xy", "O"), ("Frame", "O")])
    settings = {"px2micron": 0.16, "Delay": 0.01, "Width": 128, "Height": 128}
    scipy.io.savemat(path := tmp_path / "c.mat", {"trackedPar": records, "settings": settings})
    read = read_tracks(path)
    in_pixels = read.positions * read.calibration.pixels - read.pixel_centre
    np.testing.assert_allclose(in_pixels, points[["x", "y"]])


@pytest.mark.parametrize(
    "titles",
    [
        "track.id,frame,x [nm],y [nm],seg.id,intensity [photon],offset [photon]",
        "Track_ID,Frame_Number,X_(px),Y_(px),Particle_ID,a,b",
    ],
    ids=["swift", "DoM"],
)
def test_formats_whose_pixel_centres_are_at_a_half(titles):
    table = POINTS.assign(a=1, b=2.5, c=3.5).set_axis(titles.split(","), axis=1)
    assert read_tracks(table).pixel_centre == 0.5


def test_tracks_that_trackmate_hides_are_left_out_and_counted():
    table = POINTS.set_axis(["TRACK_ID", "FRAME", "POSITION_X", "POSITION_Y"], axis=1)
    tracks = read_tracks(table.assign(TRACK_VISIBLE=1 * (table["TRACK_ID"] < 4)))
    assert len(tracks) == 4 and "1080 rows of tracks that were filtered out" in tracks.warnings[0]
    assert pd.unique(tracks.points["traj_idx"]).tolist() == [0, 1, 2, 3]
