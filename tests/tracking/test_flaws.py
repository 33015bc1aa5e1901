"""The videos that labs really record: the right spots, or the real cause."""

import numpy as np
import pytest
import scipy
from movies import KINDS, LASTING, film, found_and_false

from napari_biadd import BiaddError, Settings, track
from napari_biadd.data.arrays import silent
from napari_biadd.tracking.frames import Frames
from napari_biadd.tracking.from_video import spot_finder
from napari_biadd.tracking.pattern import _filled

NAMED = {
    "colloids": "the particles' rings",
    "dark colloids": "the particles' rings",
    "still colloids": "the particles' rings",
    "noisy pixels": "faulty pixels",
    "blinking pixels": "faulty pixels",
    "stripes": "stripes along the columns",
    "banding": "stripes along the rows",
    "hot column": "stripes along the columns",
    "clock": "a burnt-in label",
    "registered": "a blank border",
    "creeping cell": "a background that moves",
    "drifting cell": "a background that moves",
}


def doubts(tracks):
    return " ".join(doubt.text for doubt in tracks.doubts)


@pytest.mark.parametrize("kind", KINDS)
def test_the_spots_are_found_and_only_the_true_flaw_is_named(kind):
    # In so few frames, a molecule can stay on a filament throughout: a known limit.
    options = {"frames": 60 if kind == "filaments" else 24} | KINDS[kind]
    video, truth = film(**options)
    tracks = track(video)
    found, false = found_and_false(tracks.points, truth, video.shape)
    assert found > 0.85 and false < 0.1
    assert tracks.tracking.allowed_for == ((NAMED[kind],) if kind in NAMED else ())
    assert len(tracks.doubts) == (kind == "fiducials")
    if "colloids" not in kind:
        assert tracks.tracking.spot_width == pytest.approx(options.get("width", 1.2), rel=0.15)


def test_beads_are_named_by_their_tracks():
    tracks = track(film(frames=24, **KINDS["fiducials"]).video)
    beads = tracks.points.groupby("traj_idx")["photons"].mean().nlargest(2).index.sort_values()
    assert "fiducial beads" in doubts(tracks) and f"({beads[0]}, {beads[1]})" in doubts(tracks)


@pytest.mark.parametrize(
    "flaws",
    [{"mottle": 80}, {"nucleus": 150, "creep": 6}, {"filaments": 60}, {"clock": True}],
    ids=lambda flaws: next(iter(flaws)),
)
def test_a_background_alone_gives_no_tracks(flaws):
    with pytest.raises(BiaddError, match="no spots were found"):
        track(film(lit=0, frames=16, **flaws).video)


def test_a_texture_alone_has_no_spots():
    with pytest.raises(BiaddError, match="no spots were found"):
        track(film(3, lit=0, frames=16, mottle=300, width=1.0).video)


def test_interpolation_is_not_counted_as_noise_in_every_round():
    finder = spot_finder(
        Frames(film(frames=24, **KINDS["registered"]).video, ""), Settings(), silent
    )
    # Before it was smoothed, the noise had a variance of 2.5/gain in these photons.
    assert 0.5 < finder.rules.dispersion / (2.5 / finder.camera.gain) < 1


def test_a_very_bright_bead_does_not_pass_for_noise():
    video, truth = film(frames=12, **LASTING)
    y, x = np.indices(video.shape[1:])
    bead = 20_000 * np.exp(-((x - 35) ** 2 + (y - 8) ** 2) / 2.88)
    video = video + 2.5 * np.random.default_rng(0).poisson(bead, video.shape)
    assert found_and_false(track(video).points, truth, video.shape)[0] > 0.95


def test_dark_spots_in_one_corner_of_a_large_frame():
    video, truth = film(frames=6, **KINDS["dark colloids"])
    field = np.random.default_rng(0).normal(video.mean(), 50, (6, 700, 80))
    field[:, -64:, :72] = video
    points = track(field).points
    assert found_and_false(points.assign(y=points["y"] - 636), truth, video.shape) == (1, 0)


def test_shuffled_frames_are_refused_unless_the_user_vouches_for_them():
    video = np.random.default_rng(0).permutation(film(**LASTING).video)
    with pytest.raises(BiaddError, match=r"no better than those of shuffled.*--reach"):
        track(video)
    assert len(track(video, reach=8).points) > 300
    strangers = np.array([film(seed, frames=2).video[0] for seed in range(12)])
    with pytest.raises(BiaddError, match="shuffled"):
        track(strangers)


@pytest.mark.parametrize("frames", [3, 9, 12])
def test_a_short_video_of_one_molecule_is_not_taken_for_shuffled(frames):
    video = film(lifetime=None, K=(0.5,), lit=1, frames=frames).video
    assert track(video).lengths.tolist() == [frames]


@pytest.mark.parametrize(
    ("others", "cycle"),
    [({"lit": 0}, 2), ({"seed": 1}, 2), ({"photons": 300}, 2), ({"lit": 0}, 3), (None, 2)],
    ids=["dark", "other molecules", "dimmer", "three turns", "blank"],
)
def test_alternating_excitation(others, cycle):
    own = film(frames=16, **LASTING).video
    other = film(frames=16, **LASTING | others).video if others else 0 * own
    video = np.stack([own, *[other] * (cycle - 1)], axis=1).reshape(-1, 64, 72)
    assert f"(--frames 1/{cycle}, --frames 2/{cycle}" in doubts(track(video))
    assert not track(video, frames=f"1/{cycle}").doubts


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"lit": 60, "K": (4,), "frames": 12}, "too dense"),
        ({"lit": 9, "K": (14,), "frames": 24}, "move too far"),
        ({"photons": 65, "lit": 6, "K": (3,), "frames": 60}, "too dim"),
    ],
)
def test_doubtful_links_are_blamed_on_their_cause(options, cause):
    assert cause in doubts(track(film(**options).video))


@pytest.mark.parametrize("seed", [103, 105, 112])
def test_a_cells_grains_make_no_tracks(seed):
    video, truth = film(seed, **KINDS["mottled cell"])
    found, false = found_and_false(track(video).points, truth, video.shape)
    assert found > 0.85 and false < 0.02


def test_an_edge_is_carried_on_beneath_a_still_spot():
    rows, columns = np.indices((40, 40))
    rim = 20 + 150 * scipy.special.ndtr((0.6 * (rows - 20) + 0.8 * (columns - 21)) / 1.2)
    hole = np.hypot(rows - 20, columns - 20) < 5
    assert _filled(rim + 500 * hole, hole) == pytest.approx(rim, abs=15)
