"""What a new user meets first."""

import numpy as np
import pandas as pd
import tifffile


def test_the_menu_and_the_sample_share_one_dock(viewer, pair, user):
    from napari_biadd.gui.dock import Dock

    menu = viewer.window.plugins_menu
    menu.aboutToShow.emit()
    next(action for action in menu.actions() if action.text().startswith("BI-ADD")).trigger()
    user.pause(0.1)
    (dock,) = viewer.window._qt_window.findChildren(Dock)
    assert dock.clusters.evidence.axes.opacity() == 0  # No numbers on axes that show nothing.
    viewer.open_sample("napari-biadd", "switching_molecules")
    user.pause(0.2)
    (dock,) = viewer.window._qt_window.findChildren(Dock)
    user.settle(dock)
    assert dock.session.project.k == 2 and dock.video.layer is viewer.layers[0]
    assert dock.session.recording.result.calibration.pixel_size == 0.1
    assert "2 states:" in dock.verdict.text.text() and "holds" in dock.verdict.text.text()
    assert not dock.notices.banners and len(viewer.layers) == 5
    assert not dock.session.overview.warnings and not dock.scales.isVisible()
    assert viewer.window._qt_window.height() <= 700 and dock.clusters.evidence.axes.opacity() == 1

    # The user's own tracks, here without a video, must not lie under the sample's.
    dock.open(pair[1:])
    user.settle(dock)
    assert "molecules" not in viewer.layers and dock.video.layer is None
    assert dock.session.recording.result.calibration.pixel_size is None


def test_the_dock_fills_its_side_after_other_docks_have_opened(viewer, user):
    from qtpy.QtWidgets import QVBoxLayout, QWidget

    for name in "abc":
        QVBoxLayout(other := QWidget())
        viewer.window.remove_dock_widget(viewer.window.add_dock_widget(other, name=name))
    _, dock = viewer.window.add_plugin_dock_widget("napari-biadd", "BI-ADD")
    user.pause(0.1)
    assert dock.height() - dock.status.geometry().bottom() < 10


def test_the_scatter_and_the_bars_follow_the_selection_and_k(loaded, user):
    dock, session = loaded, loaded.session
    session.select(0, 0)
    user.settle(dock)
    for figure in ("K {:.2g} px²/frame^α", "D {:.2g} µm²/s"):
        (alpha,), (height,) = dock.clusters.selected.getData()
        assert f"α {alpha:.2f}, {figure.format(10**height)}" in dock.signal.title.text()
        user.click(dock.clusters.as_D)

    bars = dock.clusters.evidence
    assert dock.clusters.sentence.text().startswith("Of 1 to 6 states, 2 fit best")
    before = session.overview
    user.click(bars.canvas.viewport(), user.on_plot(bars, 1, bars.plot.y_range[1] / 2))
    user.settle(dock)
    assert session.project.k == 1 and "k = 2 fits clearly better" in dock.clusters.sentence.text()
    session.set_settings(k="auto")
    assert session.overview is before and not session.busy  # At once, as it was tried.


def test_stale_figures_look_stale_and_a_cancelled_analysis_can_run_again(
    dock, pair, user, monkeypatch
):
    from napari_biadd.analysis.engine import Engine

    def endless(_, __, progress):
        while True:
            progress("Waiting", 0.5)
            user.time.sleep(0.01)

    with monkeypatch.context() as patch:
        patch.setattr(Engine, "analyse", endless)
        dock.open(pair)
        while not (dock.session.recording and dock.status.cancel.isVisible()):
            user.pause()
        user.click(dock.status.cancel)
    user.click(dock.status.again)
    user.settle(dock)
    assert dock.session.project.k == 2 and not dock.status.again.isVisible()
    assert not dock.veils[0].isVisible()

    monkeypatch.setattr(Engine, "analyse", endless)
    dock.session.set_settings(k=3)
    user.pause(0.5)
    assert dock.veils[0].isVisible()
    user.click(dock.status.cancel)
    assert not dock.veils[0].isVisible()


def test_a_failure_in_the_window_reaches_the_user(dock, viewer, pair, user, monkeypatch, caplog):
    def broken(*_, **__):
        raise KeyError("pixel")

    monkeypatch.setattr(type(viewer), "add_image", broken)
    dock.open(pair[:1])
    user.settle(dock)
    assert "Opening the video failed" in dock.notices.banners["error"].text.text()
    caplog.clear()


def test_a_short_video_a_long_list_and_a_narrow_table(dock, pair, user):
    tifffile.imwrite(pair[0], tifffile.imread(pair[0])[:50])
    dock.session.set_settings(k=4, method="paper")
    dock.open(pair)
    user.settle(dock)
    beyond = (pd.read_csv(pair[1])["frame"] > 49).sum()
    assert (
        f"frame 49, and the tracks at 69. All are analysed, but {beyond} points"
        in dock.notices.banners["length"].text.text()
    )

    dock.session.select(23)
    user.tab(dock, "Tracks")
    table = dock.tracks.table
    assert table.viewport().rect().contains(table.visualRect(table.currentIndex()).center())
    assert table.currentIndex().row() == 23

    user.tab(dock, "Results", "Table")
    figures, text = dock.table.states, dock.table.states.text()
    assert figures.minimumSizeHint().width() <= figures.width() < dock.width()
    alphas = dock.session.overview.states["alpha"]
    assert all(f"{alpha:.3g}" in text for alpha in alphas) and len(alphas) == 4


def test_a_dragged_changepoint_keeps_its_states(loaded, user):
    session, result = loaded.session, loaded.session.recording.result
    row = int(result.segments.query("changepoint")["start"].iloc[0])
    session.select(int(session.recording.tracks.track[row]))
    loaded.corrections.move(row, session.recording.tracks.frames[row] + 99)
    user.settle(loaded)
    np.testing.assert_array_equal(
        session.recording.result.segments["state"], result.segments["state"]
    )
    assert row not in loaded.corrections.changepoints()
