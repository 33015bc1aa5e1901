"""Spots and tracks from pixels, against movies whose optics the tracker does not assume."""

import numpy as np
import pytest
import scipy
import tifffile
from movies import film, score, twins

from napari_biadd import BiaddError, analyze, track
from napari_biadd.data.arrays import silent
from napari_biadd.data.settings import Settings
from napari_biadd.tracking.frames import Frames
from napari_biadd.tracking.from_video import spot_finder, spots_in


@pytest.mark.parametrize(
    ("optics", "links", "error"),
    [
        ({}, 0.95, 0.17),
        ({"photons": 220, "emccd": True, "gain": 40}, 0.85, 0.45),
        ({"lit": 30}, 0.85, 0.25),
        ({"K": (0.02, 2.5), "exposure": 1}, 0.85, 0.35),
        ({"cell": 60}, 0.9, 0.3),
        ({"width": 2.4, "photons": 2500, "lit": 4}, 0.9, 0.25),
    ],
    ids=["bright", "dim", "dense", "blurred", "cell", "wide"],
)
def test_movies(optics, links, error):
    video, truth = film(**optics)
    found = score(track(video).points, truth, video.shape)
    assert found.links > links and found.error < error


def test_what_it_measures_of_the_camera_and_the_spots():
    video, truth = film()
    tracks = track(video)
    points, twin = tracks.points, twins(tracks.points, truth)
    assert tracks.tracking.spot_width == pytest.approx(1.2, rel=0.1)
    assert tracks.tracking.gain == pytest.approx(2.5, rel=0.3)
    assert points["photons"].median() == pytest.approx(600, rel=0.35)
    missed = points[["x", "y"]].to_numpy() - truth[["x", "y"]].to_numpy()[twin]
    z = (missed / points[["uncertainty"]].to_numpy())[twin >= 0]
    assert np.abs(np.median(z, axis=0)).max() < 0.2
    assert scipy.stats.median_abs_deviation(z.ravel(), scale="normal") == pytest.approx(1, abs=0.25)


@pytest.mark.parametrize(
    "recorded",
    [
        lambda v: (v / v.max()).astype(np.float32),
        lambda v: ((v - v.min()) * (255 / np.ptp(v))).round().astype(np.uint8),
        lambda v: v.astype(">i4") - 1000,
        lambda v: 3000 - v,
    ],
    ids=["float", "8-bit", "signed", "dark"],
)
def test_the_scale_and_the_sign_of_the_pixels_do_not_matter(recorded):
    video, truth = film()
    found = score(track(recorded(video)).points, truth, video.shape)
    assert found.links > 0.93 and found.error < 0.2


@pytest.mark.parametrize("emccd", [False, True])
def test_the_stated_rate_of_false_spots_is_a_near_bound(emccd):
    video = film(lit=0, frames=24, shape=(128, 128), emccd=emccd, background=20).video
    finder = spot_finder(Frames(video, "noise"), Settings(), silent)
    found = sum((spots_in(frame, finder, 200, None).clarity > 1).sum() for frame in video)
    assert 0.15 < found / (200e-6 * video.size) < 1


def test_two_states_from_the_pixels_alone():
    states = analyze(track(film(frames=300, shape=(96, 112), lit=12).video)).states
    assert states["K"].tolist() == pytest.approx([0.02, 0.8], rel=0.15)
    assert (states["K_low"] < [0.02, 0.8]).all() and (states["K_high"] > [0.02, 0.8]).all()


@pytest.mark.parametrize(
    "video",
    [film(lit=0).video, film(lit=0, cell=60, emccd=True).video, np.full((9, 30, 30), 7)],
    ids=["noise", "cell", "blank"],
)
def test_no_spots_give_no_tracks(video):
    with pytest.raises(BiaddError, match="no spots were found"):
        track(video)


def test_warnings():
    video = film().video.copy()
    assert not track(video).doubts
    assert "saturated" in track(video.clip(max=330)).doubts[0].text
    video[20] = 0
    tracks = track(video)
    assert "1 blank or mostly saturated frame, first at frame 20" in " ".join(tracks.warnings)
    assert tracks.points.groupby("traj_idx")["frame"].agg(lambda f: {19, 21} <= set(f)).any()


def test_missing_pixels_are_no_spots():
    video, truth = film()
    video = video.astype(float)
    video[:, :3], video[5, 30, 30], video[-1] = np.nan, np.inf, np.nan
    assert score(track(video).points, truth, video.shape, border=7).links > 0.93


def test_channels_and_stacks(tmp_path):
    video, path = film().video, tmp_path / "cell.tif"
    both = np.stack([film(lit=0).video, video], axis=1)
    tifffile.imwrite(path, both, imagej=True, metadata={"axes": "TCYX"})
    with pytest.raises(BiaddError, match=r"cell.tif has 2 channels.*--channel"):
        track(path)
    assert track(path, channel=2).points.equals(track(video).points)
    with pytest.raises(BiaddError, match="3 channels or colours"):
        track(np.stack([video, both[:, 0], video], axis=-1))
    for colours in ([video] * 3, [0 * video, video, 0 * video]):  # Grey, and one colour alone.
        assert track(np.stack(colours, axis=-1)).points.equals(track(video).points)
    for pixels, metadata in (
        (both, {"axes": "TZYX"}),
        (video, {"axes": "ZYX", "spacing": 0.3, "unit": "um"}),
    ):
        tifffile.imwrite(path, pixels, imagej=True, metadata=metadata)
        with pytest.raises(BiaddError, match=r"z stack.*2D only"):
            track(path)
    with pytest.raises(BiaddError, match="single image"):
        track(video[0])


def test_a_region():
    video, region = film().video, np.zeros((64, 72), bool)
    region[:, 36:] = True
    assert 35.5 <= track(video, region=region).points["x"].min() < 37
    with pytest.raises(BiaddError, match="shape"):
        track(video, region=region.T)


def test_dim_molecules_that_never_move_are_not_taken_for_background():
    rng, (y, x) = np.random.default_rng(0), np.indices((64, 72))
    places = [(15.3, 14.6), (50.8, 20.1), (30.4, 47.7)]
    light = sum(np.exp(-((x - a) ** 2 + (y - b) ** 2) / 2.88) * 110 / 9.05 for a, b in places)
    points = track(film().video + 2.5 * rng.poisson(light, (60, 64, 72))).points
    seen = [(np.hypot(points["x"] - a, points["y"] - b) < 1.5).sum() for a, b in places]
    assert min(seen) > 48
