"""The ways in: napari's reader and sample, drops, layers, the column picker, and studies."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import render, scattered, write_cells

from napari_biadd import read_tracks


def plugin_dock(viewer, user):
    user.pause(0.2)
    (dock,) = viewer.window.dock_widgets.values()
    user.settle(dock)
    return dock


def test_the_reader_and_the_writer(viewer, pair, user, tmp_path):
    (layer,) = viewer.open(str(pair[1]), plugin="napari-biadd")
    np.testing.assert_allclose(layer.data, pd.read_csv(pair[1])[["traj_idx", "frame", "y", "x"]])
    dock = plugin_dock(viewer, user)
    assert dock.session.project.k == 2 and dock.video.layer is None
    viewer.open(str(pair[0]), plugin="napari-biadd")
    user.settle(dock)
    assert dock.session.recording.video == pair[0]
    assert viewer.layers.index("cell") < viewer.layers.index("BI-ADD tracks")

    viewer.layers["BI-ADD tracks"].save(str(tmp_path / "saved.csv"))
    saved = pd.read_csv(tmp_path / "saved.csv")
    assert saved["state"].tolist() == dock.session.recording.result.per_point("state").tolist()
    viewer.layers["BI-ADD changepoints"].save(str(tmp_path / "cuts.csv"))
    assert (
        len(pd.read_csv(tmp_path / "cuts.csv"))
        == (saved.groupby("traj_idx")["segment"].max()).sum()
    )


def test_a_drop_and_the_offered_overlay(dock, viewer, pair, user):
    from qtpy.QtCore import QMimeData, QUrl
    from qtpy.QtGui import QDragEnterEvent, QDropEvent

    dock.session.set_settings(k=2, method="paper")
    points = pd.read_csv(pair[1])
    points.assign(x=points["y"] + 20, y=points["x"]).to_csv(pair[1], index=False)
    files = QMimeData()
    files.setUrls([QUrl.fromLocalFile(str(path)) for path in pair])
    rest = user.Qt.DropAction.CopyAction, files, user.LEFT, user.NO_KEYS
    user.QApplication.sendEvent(dock, QDragEnterEvent(user.QPoint(9, 9), *rest))
    user.QApplication.sendEvent(dock, QDropEvent(user.QPointF(9, 9), *rest))
    user.settle(dock)
    user.click(dock.notices.banners["overlay"].buttons["Apply"])
    user.settle(dock)
    np.testing.assert_allclose(
        viewer.layers["BI-ADD tracks"].data[0, 2:], points.loc[0, ["y", "x"]]
    )
    assert not dock.notices.banners

    user.tab(dock, "Settings", "Display")
    user.type_into(dock.view.overlay.fields["first_frame"].native, "-3")
    user.settle(dock)
    assert viewer.layers["BI-ADD tracks"].data[0, 1] == 3
    assert "frame 0 as the first" in dock.notices.banners["overlay"].text.text()


@pytest.mark.parametrize("extra_axes", [(), (1,), (1, 2)])
def test_other_plugins_layers(dock, viewer, user, extra_axes):
    points = scattered(20, 60)
    scale = (1, *[1] * len(extra_axes), 0.2, 0.2)
    units = (*["pixel"] * (len(scale) - 2), "um", "um")
    viewer.add_image(np.expand_dims(render(points, 60), extra_axes), scale=scale, units=units)
    theirs = viewer.add_tracks(points[["traj_idx", "frame", "y", "x"]].to_numpy(), name="theirs")
    user.pause()
    user.pick(dock.layers_button, "Tracks: theirs")
    user.settle(dock)
    ours = viewer.layers["BI-ADD tracks"]
    assert dock.session.recording.result.calibration.pixel_size == 0.2 and not theirs.visible
    assert ours.data_to_world(ours.data[0, 1:])[-2:] == pytest.approx(
        points.loc[0, ["y", "x"]].to_numpy() * 0.2
    )
    assert not dock.notices.banners


@pytest.mark.paints
def test_3d_odd_ids_and_a_stray_frame(dock, viewer, user, tmp_path):
    points = scattered(20, 60)
    points = points.assign(z=points["x"][::-1].to_numpy(), traj_idx=points["traj_idx"] + 10**12)
    points.loc[59, "frame"] = 10**9
    points.to_csv(path := tmp_path / "deep.csv", index=False)
    dock.open([path])
    user.settle(dock)
    data = viewer.layers["BI-ADD tracks"].data
    assert data.shape[1] == 5 and data[:, :2].max(axis=0).tolist() == [19, 59]
    assert dock.session.overview.summary["dimensions"] == 3


def test_the_column_picker_and_bad_files(dock, user, tmp_path):
    from napari_biadd.gui.dialogs import ColumnPicker

    dock.session.set_settings(k=2, method="paper")
    scattered().set_axis(["who", "when", "across", "down"], axis=1).to_csv(
        path := tmp_path / "odd.csv", index=False
    )
    dock.open([path])
    user.settle(dock)
    picker = dock.findChild(ColumnPicker)
    assert not picker.ok.isEnabled()
    for place, role in enumerate(("track", "frame", "x", "y"), start=1):
        user.choose(picker.choices[role], place)
    user.click(picker.ok)
    user.settle(dock)
    pd.testing.assert_frame_equal(
        dock.session.recording.tracks.points, read_tracks(scattered()).points
    )

    (tmp_path / "empty.csv").touch()
    dock.open([tmp_path / "empty.csv"])
    user.settle(dock)
    assert "empty.csv is empty" in dock.notices.banners["error"].text.text()
    assert dock.session.recording.name == "odd.csv"
    (tmp_path / "lone.csv").write_text("traj_idx,frame,x,y\n0,0,1,1\n")
    dock.open([tmp_path / "lone.csv"])
    user.settle(dock)
    list(user.visit_all_pages(dock))
    assert dock.session.project.k == 0 and dock.status.warnings.isVisible()


def test_a_study(dock, viewer, user, answer, tmp_path):
    names = write_cells(folder := tmp_path / "cells", [0.2, 0.2, 0.8, 0.8])
    for number in (0, 1):
        tifffile.imwrite(folder / f"cell{number}.tif", np.full((80, 9, 9), number, np.uint8))
    dock.session.set_settings(k=2, method="paper")
    answer(folder=folder)
    user.pick(dock.more_button, "Open folder")
    user.settle(dock)
    videos = [dock.video.layer.name]
    for _ in range(2):
        user.click(dock.file_bar.next)
        user.settle(dock)
        videos.append(dock.video.layer and dock.video.layer.name)
    assert videos == ["cell0", "cell1", None] and len(viewer.layers) == 4
    assert viewer.layers["BI-ADD tracks"].data[1, -1] == pytest.approx(
        pd.read_csv(folder / names[2])["x"][1]
    )

    answer(file_to_save=tmp_path / "s.biadd", files_to_open=[tmp_path / "s.biadd"])
    user.pick(dock.more_button, "Save study")
    user.settle(dock)
    centres = dock.session.project.model.states.centres
    dock.open([folder / names[3]])
    user.settle(dock)
    user.click(dock.notices.banners["question"].buttons["Open in its place"])
    user.tab(dock, "Settings", "Model")
    dock.model.apply.click()
    user.settle(dock)
    np.testing.assert_allclose(dock.session.project.model.states.centres, centres)


def test_the_real_pair(dock, viewer, real, user):
    dock.session.set_settings(k=2, method="paper")
    dock.open(
        [
            real / "video_pairs/real_sample2/video_first50.tiff",
            real / "biadd/inputs/sample2_traces.csv",
        ]
    )
    user.settle(dock)
    assert viewer.layers["BI-ADD tracks"].data[0, 1:].tolist() == [0, 26.0040738, 92.505782]
    assert viewer.dims.current_step[0] < 50 and list(dock.notices.banners) == ["length"]
    assert dock.session.recording.tracks.frames[dock.session.row] == viewer.dims.current_step[0]


def test_save_all_layers(loaded, viewer, pair, tmp_path):
    written = viewer.layers.save(str(folder := tmp_path / "all"))
    assert len(written) == len(viewer.layers) == len(list(folder.iterdir()))
    np.testing.assert_array_equal(tifffile.imread(folder / "cell.tif"), tifffile.imread(pair[0]))
    states = loaded.session.recording.result.per_point("state")
    assert pd.read_csv(folder / "BI-ADD tracks.csv")["state"].tolist() == states.tolist()
    assert len(pd.read_csv(folder / "BI-ADD selected track.csv")) == 69

    video = pair[0].read_bytes()
    with pytest.raises(OSError, match=r"cell\.tif is an input"):
        viewer.layers.save(str(tmp_path))
    assert pair[0].read_bytes() == video
