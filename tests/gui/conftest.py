import gc
import os
import sys

import pytest
import tifffile
from helpers import render, scattered

from napari_biadd.cli.commands import _window_problem

PACKAGES = (
    "xvfb xauth libgl1 libegl1 libgl1-mesa-dri libglx-mesa0 libdbus-1-3 libxkbcommon-x11-0 "
    "libxcb-cursor0 libxcb-icccm4 libxcb-keysyms1 libxcb-shape0 libxcb-xinerama0 libxcb-image0 "
    "libxcb-render-util0 libglib2.0-0 libfontconfig1"
)


@pytest.fixture(scope="session")
def user():
    if problem := _window_problem():
        reason = f"{problem} Viewer tests need `xvfb-run -a pytest` and these packages: {PACKAGES}"
        (pytest.fail if os.environ.get("BIADD_REQUIRE_VIEWER") else pytest.skip)(reason)
    import napari._qt.qt_main_window  # noqa: F401  Before the first freeze.
    import user

    return user


@pytest.fixture(scope="session")
def open_viewers(user):
    """One is kept from test to test, as a window takes a second to open and to close."""
    yield (viewers := [])
    for viewer in viewers:
        viewer.close()


def _empty(viewer):
    from napari_biadd.gui.dock import Dock

    docks = viewer.window._qt_window.findChildren(Dock)
    viewer.window.remove_dock_widget("all")
    for dock in docks:
        dock.deleteLater()


@pytest.fixture
def viewer(user, open_viewers, monkeypatch, tmp_path, caplog, request):
    import napari

    if not request.node.get_closest_marker("looks_ahead"):
        monkeypatch.setattr("napari_biadd.gui.look_ahead.LookAhead.start", lambda *_: None)
    if not request.node.get_closest_marker("paints"):
        monkeypatch.setattr("vispy.scene.canvas.SceneCanvas._draw_scene", lambda *_, **__: None)
    # napari collects all garbage whenever a layer goes. What outlived earlier tests can be skipped.
    gc.collect()
    gc.freeze()
    monkeypatch.setattr("napari_biadd.gui.recovery.user_state_path", lambda _: tmp_path / "state")
    monkeypatch.setattr(
        "napari_biadd.gui.microscopes.user_config_path", lambda _: tmp_path / ".config"
    )
    viewer, crashes = open_viewers.pop() if open_viewers else napari.Viewer(), []
    monkeypatch.setattr(sys, "excepthook", lambda *error: crashes.append(error[1]))
    window = viewer.window._qt_window
    window.resize(1366, 700)
    window.activateWindow()
    user.pause(0.1)
    yield viewer
    if napari.current_viewer() is viewer:
        _empty(viewer)
        user.pause()
        viewer.layers.clear()
        viewer.reset()
        viewer.theme = "dark"
        open_viewers.append(viewer)
    user.pause(0.1)
    for crash in crashes:
        raise crash
    assert not [r for r in caplog.get_records("call") if r.name.startswith("napari_biadd")]


@pytest.fixture
def dock(viewer, user):
    _, dock = viewer.window.add_plugin_dock_widget("napari-biadd", "BI-ADD")
    user.pause(0.1)
    return dock


@pytest.fixture
def pair(tmp_path):
    """A video and its tracks."""
    points, video, tracks = scattered(24, 70), tmp_path / "cell.tif", tmp_path / "cell_traces.csv"
    metadata = {"axes": "ZYX", "unit": "um", "finterval": 0.02}
    tifffile.imwrite(video, render(points, 70), imagej=True, resolution=(8, 8), metadata=metadata)
    points.to_csv(tracks, index=False)
    return [video, tracks]


@pytest.fixture
def loaded(dock, pair, user):
    dock.open(pair)
    user.settle(dock)
    assert dock.session.project.k == 2 and not dock.notices.banners
    return dock


@pytest.fixture
def answer(monkeypatch, user):
    """answer(folder=path) stands in for the user at that dialog, and returns what was asked."""

    def set_answers(**answers):
        asked = []
        for name, value in answers.items():
            monkeypatch.setattr(
                f"napari_biadd.gui.dialogs.{name}",
                lambda _, text, *__, v=value: asked.append(text) or v,
            )
        return asked

    return set_answers
