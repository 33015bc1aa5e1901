import tracemalloc
from dataclasses import replace

import numpy as np
import pytest
import tifffile
from helpers import render, scattered

from napari_biadd import BiaddError, read_tracks
from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.overlay_check import check_overlay
from napari_biadd.io.video import open_video
from napari_biadd.run.sources import Source

STACK = np.random.default_rng(0).integers(0, 4000, (6, 2, 20, 30), np.uint16)
IMAGEJ = {"imagej": True, "resolution": (6.25, 6.25)}
OME = {"axes": "TCYX", "PhysicalSizeX": 160, "PhysicalSizeXUnit": "nm", "TimeIncrement": 0.02}


@pytest.mark.parametrize("compression", [None, "lzw"])
@pytest.mark.parametrize(
    ("channels", "options"),
    [
        (1, {}),
        (1, {"bigtiff": True, "byteorder": ">"}),
        (1, {"metadata": None}),
        (2, {}),
        (1, IMAGEJ | {"metadata": {"axes": "ZYX", "unit": "micron", "finterval": 0.02}}),
        (2, IMAGEJ | {"metadata": {"axes": "TCYX", "unit": "um", "finterval": 0.02}}),
        (2, {"ome": True, "metadata": OME}),
    ],
)
def test_kinds_of_tiff(tmp_path, channels, options, compression):
    data = STACK if channels == 2 else STACK[:, 0]
    tifffile.imwrite(
        tmp_path / "v.tif", data, compression=compression, photometric="minisblack", **options
    )
    video = open_video(tmp_path / "v.tif")
    np.testing.assert_array_equal(np.stack(video.channels, axis=1), STACK[:, :channels])
    scales = video.calibration.pixel_size, video.calibration.frame_interval
    assert scales == ((0.16, 0.02) if options.get("metadata") else (None, None))


def test_one_series_to_a_page_and_truncation(tmp_path):
    with tifffile.TiffWriter(path := tmp_path / "v.tif") as writer:
        for page in STACK[:, 0]:
            writer.write(page)
    np.testing.assert_array_equal(open_video(path).channels[0], STACK[:, 0])
    tifffile.imwrite(path, STACK[:, 0], imagej=True)
    (tmp_path / "cut.tif").write_bytes(path.read_bytes()[:4000])
    with pytest.raises(BiaddError, match=r"cut\.tif is truncated"):
        open_video(tmp_path / "cut.tif")


def test_entities_in_a_tiff_are_refused(tmp_path):
    description = '<?xml version="1.0"?><!DOCTYPE a [<!ENTITY e "1">]><OME>&e;</OME>'
    tifffile.imwrite(tmp_path / "v.tif", STACK[:, 0], description=description, metadata=None)
    with pytest.raises(BiaddError, match="never expanded"):
        open_video(tmp_path / "v.tif")


def test_a_4_gb_stack_is_not_read(tmp_path):
    options = {"shape": (8200, 512, 512), "dtype": "uint16", "bigtiff": True}
    tifffile.imwrite(tmp_path / "big.tif", **options)  # A sparse file.
    tracemalloc.start()
    video = open_video(tmp_path / "big.tif").channels[0]
    assert np.asarray(video[8000]).shape == (512, 512)
    assert tracemalloc.get_traced_memory()[1] < 50e6
    tracemalloc.stop()


@pytest.mark.parametrize(
    "true",
    [
        Alignment(),
        Alignment(first_frame=1),
        Alignment(swap=True),
        Alignment(scale=1 / 0.107),
        Alignment(-1, True, 1, -31, 12.5),
    ],
)
def test_the_right_overlay_is_offered(true):
    points = scattered()
    video = render(points, 40)
    rows, columns = (
        (points["y"] - true.row_shift) / true.scale,
        (points["x"] - true.column_shift) / true.scale,
    )
    x, y = (rows, columns) if true.swap else (columns, rows)
    tracks = read_tracks(points.assign(x=x, y=y, frame=points["frame"] + true.first_frame))
    verdict = check_overlay(video, tracks, Alignment())
    assert verdict.on_spots and verdict.better == (None if true == Alignment() else true)


def test_another_video_is_noticed():
    verdict = check_overlay(
        render(scattered(seed=1), 40), read_tracks(scattered()), Alignment(), 0.1
    )
    assert (verdict.better, verdict.on_spots) == (None, False)


@pytest.mark.parametrize(
    ("video", "tracks", "true"),
    [
        ("real_sample2/video_first50.tiff", "../biadd/inputs/sample2_traces.csv", Alignment()),
        (
            "real_sample2/video_first50.tiff",
            "real_sample2/tracks_first50.trxyt",
            Alignment(1, scale=6.25),
        ),
        ("real_sample7/video.tiff", "real_sample7/sample7_traces.csv", Alignment()),
        ("palmtracer_stack/stack.tif", "palmtracer_stack/stack-tracking.csv", Alignment(1)),
        ("sim_sample3/video.tiff", "sim_sample3/sample3_traces.trxyt", Alignment(1, scale=6.25)),
        (
            "sim_andi2/video_zlib.tiff",
            "sim_andi2/trajs_exp_1_fov_0.csv",
            Alignment(-1, True, 1, -68, -50),
        ),
        (
            "sim_faketracks/FakeTracks_stacked.tif",
            "../mosaic/biotracks_FakeTracks.csv",
            replace(Alignment(), row_shift=-0.5, column_shift=-0.5),
        ),
    ],
)
def test_real_pairs_end_up_on_their_spots(real, video, tracks, true):
    opened = open_video(real / "video_pairs" / video)
    loaded = Source(real / "video_pairs" / tracks, video=opened.path).load().tracks
    usual = Alignment.usual(loaded, loaded.calibration)
    verdict = check_overlay(opened.channels[0], loaded, usual, opened.calibration.pixel_size)
    assert verdict.on_spots and (verdict.better or usual) == true
