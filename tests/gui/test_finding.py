import numpy as np
import pandas as pd
import pytest
import tifffile
from movies import film, score
from qtpy.QtWidgets import QPushButton

from napari_biadd import track
from napari_biadd.results.methods import methods_paragraph


@pytest.fixture
def video(tmp_path):
    tifffile.imwrite(path := tmp_path / "cell.tif", film().video, imagej=True)
    return path


def begin(dock, user):
    user.settle(dock)
    user.click(dock.notices.banners["finding"].buttons["Find tracks…"])
    user.settle(dock)
    return dock.finder


def test_from_a_video_to_states(dock, viewer, user, video, tmp_path):
    dock.open([video])
    panel, truth = begin(dock, user), film().truth
    for page in (10, 40):
        viewer.dims.set_point(0, page)
        user.settle(dock)
        rings, true = viewer.layers["BI-ADD spots"].data, truth[truth["frame"] == page]
        apart = np.linalg.norm(rings[:, None] - true[["y", "x"]].to_numpy(), axis=-1).min(axis=1)
        assert len(rings) > 2 and np.median(apart) < 0.3
        assert panel.found.text().startswith(f"{len(rings)} spots in frame {page}")

    user.press(panel.slider, "End")
    user.settle(dock)
    assert len(viewer.layers["BI-ADD spots"].data) > len(rings)
    assert panel.chance.text() == "Noise may give 5 false spots in each frame."
    for _ in range(12):
        user.press(panel.slider, "Left")
    user.click(panel.run)
    user.settle(dock)
    session = dock.session
    pd.testing.assert_frame_equal(
        session.recording.tracks.points, track(video, false_spots=1).points
    )
    assert session.project.k == 2 and session.settings.false_spots == 1
    assert dock.controls.isVisible() and "BI-ADD spots" not in viewer.layers
    assert dock.video.path == video and not dock.notices.banners

    # The next video is not taken for that of these tracks, and Close brings theirs back.
    tifffile.imwrite(other := tmp_path / "other.tif", film(1).video)
    dock.open([other])
    user.settle(dock)
    assert panel.title.text() == "Find tracks in other.tif" and session.recording.video == video
    user.click(panel.back)
    user.settle(dock)
    assert dock.video.path == video and dock.controls.isVisible()


def test_a_colour_layer_inside_a_region(dock, viewer, user):
    dock.session.set_settings(k=1, method="paper")
    movie = film()
    colours = np.stack([film(lit=0).video, movie.video, 0 * movie.video], axis=-1)
    viewer.add_image(colours, rgb=True, scale=(1, 0.1, 0.1), translate=(0, 5, 0))
    panel = begin(dock, user)
    assert "3 channels" in panel.found.text() and not panel.run.isEnabled()
    user.choose(panel.channel, 1)
    user.settle(dock)
    user.click(panel.run)
    user.settle(dock)
    assert "no spots were found" in dock.notices.banners["error"].text.text()

    user.choose(panel.channel, 2)
    viewer.add_shapes([[[4, -1], [12, 3.55]]], shape_type="rectangle", name="left")
    user.choose(panel.region, 1)
    user.settle(dock)
    assert viewer.layers["BI-ADD spots"].data[:, 1].max() < 35.5
    user.click(panel.run)
    user.settle(dock)
    points = dock.session.recording.tracks.points
    assert 34 < points["x"].max() < 35.5
    assert score(points, movie.truth[movie.truth["x"] < 35.5], colours.shape[:3]).spots > 0.9


def test_alternating_lasers_are_noticed_and_one_is_chosen(dock, viewer, user):
    lasers = [film(frames=30, **options).video for options in ({"lit": 0}, {"stripes": 7})]
    dock.session.set_settings(k=1, method="paper")
    viewer.add_image(np.stack(lasers, axis=1).reshape(60, 64, 72))
    user.click(begin(dock, user).run)
    user.settle(dock)
    (button,) = (
        b for b in dock.findChildren(QPushButton) if b.text() == "Use frames 2/2" and b.isVisible()
    )
    user.click(button)
    user.settle(dock)
    assert "allows for stripes along the columns" in dock.finder.found.text()
    user.click(dock.finder.run)
    user.settle(dock)
    tracks = dock.session.recording.tracks
    assert (tracks.frames % 2 == 1).all() and not tracks.doubts
    assert "One frame in 2 was used" in methods_paragraph(dock.session.overview)


def test_cancel_a_z_stack_and_a_folder(dock, viewer, user, video):
    dock.session.set_settings(k=1, method="paper")
    stack = viewer.add_image(np.zeros((5, 6, 20, 20)))
    panel = begin(dock, user)
    assert "z stack" in panel.found.text() and not panel.run.isEnabled()
    viewer.layers.remove(stack)

    tifffile.imwrite(video.with_name("cell2.tif"), film(1).video)
    dock.open([video.parent])
    user.settle(dock)
    assert panel.run.text() == "Find tracks in 2 videos"
    panel.run.click()
    dock.status.cancel.click()
    user.settle(dock)
    assert dock.session.recording is None and panel.isVisible()
    user.click(panel.run)
    user.settle(dock)
    assert [r.video.name for r in dock.session.project.recordings] == ["cell.tif", "cell2.tif"]
    assert dock.session.overview and not panel.isVisible()


def test_localisations_are_offered_linking(dock, user, tmp_path):
    truth = film().truth
    truth[["frame", "x", "y"]].sort_values("frame").to_csv(path := tmp_path / "s.csv", index=False)
    dock.open([path])
    user.settle(dock)
    user.click(dock.notices.banners["question"].buttons["Link them"])
    user.settle(dock)
    assert score(dock.session.recording.tracks.points, truth, (64, 72)).links > 0.95
