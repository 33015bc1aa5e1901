"""Doubtful files, other plugins' layers, and files that aren't ours."""

import numpy as np
import pytest
from helpers import render, scattered


def test_what_any_release_offered_to_read_is_offered(user):
    import npe2

    def readers(name):
        found = npe2.PluginManager.instance()
        found.discover()
        return {reader.plugin_name for reader in found.iter_compatible_readers(name)}

    assert readers("picture.png") == {"napari"}
    endings = "biadd csv tif tiff tsv txt xml xlsx trxyt trc mdf pmx mat parquet"
    for ending in (*endings.split(), "csv.gz", "txt.gz", "xml.gz"):
        assert "napari-biadd" in readers(f"a.{ending}")


@pytest.mark.parametrize("is_on_the_welcome", [False, True])
def test_tracks_of_any_name_dropped_on_the_viewer(dock, viewer, pair, user, is_on_the_welcome):
    from qtpy.QtCore import QMimeData, QUrl
    from qtpy.QtGui import QDragEnterEvent, QDropEvent

    pair[1] = pair[1].rename(pair[1].with_name("cell.csv"))
    files, target = QMimeData(), viewer.window._qt_viewer
    target = getattr(target, "_welcome_widget", target) if is_on_the_welcome else target
    files.setUrls([QUrl.fromLocalFile(str(path)) for path in pair])
    rest = user.Qt.DropAction.CopyAction, files, user.LEFT, user.NO_KEYS
    user.QApplication.sendEvent(target, QDragEnterEvent(user.QPoint(9, 9), *rest))
    user.QApplication.sendEvent(target, QDropEvent(user.QPointF(9, 9), *rest))
    user.settle(dock)
    assert dock.session.recording.inputs == pair[::-1] and dock.session.project.k == 2
    assert "on the CPU, as " in dock.status.text.toolTip()


def test_a_guessed_order_can_be_checked(dock, user, tmp_path):
    from napari_biadd.gui.dialogs import ColumnPicker

    dock.session.set_settings(k=2, method="paper")
    points = scattered()
    points.to_csv(path := tmp_path / "bare.csv", header=False, index=False)
    dock.open([path])
    user.settle(dock)
    np.testing.assert_allclose(dock.session.recording.tracks.positions, points[["y", "x"]])
    user.click(dock.status.warnings)
    user.click(
        next(m.buttons["Check…"] for m in dock.notes.warnings.messages if "Check…" in m.buttons)
    )
    picker = dock.findChild(ColumnPicker)
    user.choose(picker.choices["x"], 3)
    user.choose(picker.choices["y"], 4)
    user.click(picker.ok)
    user.settle(dock)
    np.testing.assert_allclose(dock.session.recording.tracks.positions, points[["x", "y"]])
    assert not dock.session.recording.tracks.doubts


def test_the_offered_scale_for_z(dock, user, tmp_path):
    points = scattered()
    points.assign(z=100 * points["x"]).to_csv(path := tmp_path / "deep.csv", index=False)
    dock.open([path])
    user.settle(dock)
    (banner,) = dock.verdict.warnings.messages
    assert "--" not in banner.text.text() and not dock.session.recording.tracks.three_dimensional
    user.click(next(iter(banner.buttons.values())))
    user.settle(dock)
    np.testing.assert_allclose(dock.session.recording.tracks.positions[:, 2], points["x"], rtol=0.1)
    assert not dock.session.recording.tracks.doubts


@pytest.mark.parametrize("kind", ["shapes", "labels"])
def test_a_region_follows_affines_and_units(dock, viewer, user, kind):
    from napari_biadd.gui.regions import region_from_layer

    points, turn = scattered(20, 60), np.array([[0.0, -1, 30], [1, 0, 5], [0, 0, 1]])
    units = ("pixel", "um", "um")
    viewer.add_image(render(points, 60), scale=(1, 0.2, 0.2), units=units, affine=turn)
    theirs = viewer.add_tracks(points[["traj_idx", "frame", "y", "x"]].to_numpy())
    user.pause()
    dock.arrivals.use_layer(theirs)
    user.settle(dock)
    ours, first = viewer.layers["BI-ADD tracks"], points.loc[0]
    assert ours.data_to_world(ours.data[0, 1:])[1:] == pytest.approx(
        [30 - 0.2 * first["x"], 5 + 0.2 * first["y"]]
    )

    # Columns 0 to 39 of the video, in a layer with another unit and an affine of its own.
    place = {
        "scale": (200, 200),
        "units": ("nm", "nm"),
        "affine": turn * [1, 1, 1000] / [[1], [1], [1000]],
    }
    if kind == "shapes":
        layer = viewer.add_shapes(
            [[[-99, -99], [999, -99], [999, 39.5], [-99, 39.5]]], shape_type="polygon", **place
        )
    else:
        layer = viewer.add_labels(np.ones((999, 40), np.uint8), **place)
    recording = dock.session.recording
    placed = recording.tracks, dock.layers.placement.coordinates, dock.layers.geometry
    region = region_from_layer(layer, *placed, dock.session.project.alignment_of(recording))
    seen = (points[["x", "y"]] > 0).all(axis=1)
    assert 0 < region.labels.mean() < 1
    np.testing.assert_array_equal(region.labels[seen], points["x"][seen] < 39.5)
