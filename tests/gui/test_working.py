"""Load, λ, k and export, with real clicks and drags."""

import random
import shlex
import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from helpers import same_tables, shows_both_states

from napari_biadd import Result
from napari_biadd.analysis.engine import Engine
from napari_biadd.cli import main
from napari_biadd.data.arrays import silent
from napari_biadd.results.plots.colouring import rgba


def run_copied_command(out):
    from qtpy.QtWidgets import QApplication

    words = shlex.split(QApplication.clipboard().text())
    words[words.index("-o") + 1] = str(out)
    assert main(words[1:]) == 0


@pytest.mark.parametrize("method", [0, 1])
def test_from_open_to_export(dock, viewer, pair, user, answer, tmp_path, method):
    answer(files_to_open=pair, folder=tmp_path / "dock")
    user.click(dock.open_button)
    user.settle(dock)
    session, view = dock.session, dock.signal.view
    assert "0.125 µm/px, 20 ms" in dock.file_bar.units.text()
    user.choose(dock.controls.method, method)
    user.choose(dock.controls.k, 2)
    user.settle(dock)
    cuts = len(viewer.layers["BI-ADD changepoints"].data)

    user.drag(view.canvas.viewport(), *(user.on_plot(view, 30, y) for y in (0.15, 0.4, 0.6, 0.8)))
    assert dock.controls.slider.value() == pytest.approx(80, abs=2)
    assert (dock.signal.fates.marks().merged.y > session.threshold).all()
    user.press(dock.controls.slider, "Left")
    assert dock.signal.threshold.value() == dock.controls.slider.value() / 100
    user.click(dock.export_button)  # At once: the export must wait for the latest λ.
    user.settle(dock)
    assert 0 < len(viewer.layers["BI-ADD changepoints"].data) < cuts

    points, layer = pd.read_csv(tmp_path / "dock" / "points.csv"), viewer.layers["BI-ADD tracks"]
    steps = points[points["traj_idx"].duplicated(keep="last")]
    np.testing.assert_allclose(layer.data[::2, 1:], steps[["frame", "y", "x"]])
    for end in (0, 1):
        np.testing.assert_allclose(
            layer.track_colors[end::2], rgba(session.project.colours)[steps["state"]]
        )
    user.pick(dock.more_button, "Copy as command")
    run_copied_command(tmp_path / "command")
    same_tables(tmp_path / "dock", tmp_path / "command")


def test_the_views_are_linked(loaded, viewer, user):
    dock, session = loaded, loaded.session
    tracks, result = session.recording.tracks, session.recording.result
    row = tracks.rows(5).start + session.frame
    user.click(user.canvas_of(viewer), user.on_canvas(viewer, *tracks.positions[row, ::-1]))
    user.settle(dock)
    assert session.track == 5 and dock.signal.title.text().startswith("Track 5")

    view = dock.signal.view
    user.click(view.canvas.viewport(), user.on_plot(view, 12, 0.6))
    assert viewer.dims.current_step[0] == 12
    viewer.dims.set_current_step(0, 50)
    assert dock.signal.cursor_line.value() == 50
    user.click(dock.signal.next)
    user.press(user.canvas_of(viewer), "PageDown")
    assert session.track == 7

    digest, view = session.overview.digests[0], dock.clusters.view
    dot = digest.dots[:, 0].argmax()
    user.click(view.canvas.viewport(), user.on_plot(view, *digest.dots[dot, :2]))
    user.settle(dock)
    start = result.segments["start"][digest.dot_rows[dot]]
    assert (session.track, viewer.dims.current_step[0]) == (
        tracks.track[start],
        tracks.frames[start],
    )
    assert viewer.scene.camera.center[-2:] == pytest.approx(tracks.positions[start, ::-1])

    user.tab(dock, "Tracks")
    table, header = dock.tracks.table, dock.tracks.table.horizontalHeader()
    for _ in range(2):
        user.click(header.viewport(), user.QPoint(header.sectionViewportPosition(2) + 20, 8))
    table.scrollToTop()
    user.click(table.viewport(), table.visualRect(table.model().index(0, 0)).center())
    user.settle(dock)
    cuts = dock.corrections.changepoints()
    assert (
        len(cuts)
        == result.segments.groupby(tracks.track[result.segments["start"]]).size().max() - 1
    )
    viewer.dims.set_current_step(0, 0)
    user.press(user.canvas_of(viewer), "Period")
    user.settle(dock)
    assert viewer.dims.current_step[0] == tracks.frames[cuts[0]]


def test_lasso_hiding_and_colouring(loaded, viewer, user):
    dock, view, layer = loaded, loaded.clusters.view, viewer.layers["BI-ADD tracks"]
    high = view.plot.y_range[1]
    assert view.plot.y_label == "log₁₀ K (px²/frame^α)"
    middle = dock.session.project.model.states.centres[:, 1].mean()
    loop = [(0.01, middle), (1, middle), (1.99, middle), (1.99, high - 0.05), (0.01, high - 0.05)]
    user.drag(view.canvas.viewport(), *(user.on_plot(view, *corner) for corner in loop))
    user.settle(dock)
    state = dock.session.recording.result.per_point("state")[dock.layers.placement.painted_by]
    assert ((layer.track_colors[:, 3] == 1) == (state == 1)).mean() > 0.95
    user.click(dock.clusters.clear)
    user.click(dock.clusters.histogram)
    assert np.nansum(view.plot.marks[0].values) == pytest.approx(100, abs=3)

    user.tab(dock, "Settings", "Display")
    user.click(dock.view.rows[0].shown)
    user.choose(dock.view.mode, 2)
    user.settle(dock)
    assert ((layer.track_colors[:, 3] == 0) == (state == 0)).all()
    assert len(np.unique(layer.track_colors, axis=0)) > 3 and "K" in dock.view.legend.text()


def test_correct_save_and_reopen(loaded, viewer, pair, user, answer, tmp_path, monkeypatch):
    dock, session, view = loaded, loaded.session, loaded.signal.view

    def cuts():
        user.settle(dock)
        return set(session.recording.tracks.frames[dock.corrections.changepoints()].tolist())

    user.tab(dock, "Tracks")
    original = cuts()
    frame = next(f for f in range(8, 60) if all(abs(f - cut) > 6 for cut in original))
    user.click(view.canvas.viewport(), user.on_plot(view, frame, 0.6))
    user.click(dock.tracks.add)
    assert cuts() == original | {frame}
    user.drag(view.canvas.viewport(), *(user.on_plot(view, frame + d, 0.6) for d in (0, 1, 2, 3)))
    assert cuts() == original | {frame + 3}
    user.click(dock.tracks.remove)
    assert cuts() == original
    user.click(dock.tracks.undo)
    assert cuts() == original | {frame + 3}
    user.press(dock.tracks.table, "Z", user.Qt.KeyboardModifier.ControlModifier)
    assert cuts() == original | {frame}
    user.click(dock.tracks.redo)
    user.settle(dock)
    other = 1 - session.recording.result.per_point("state")[session.row]
    user.pick(dock.tracks.state, f"State {other}")
    user.click(dock.signal.next)
    user.click(dock.tracks.exclude)
    user.tab(dock, "Settings", "Display")
    user.type_into(dock.view.rows[0].name, "<i>Bound")
    user.press(dock.controls.slider, "Right")

    answer(folder=tmp_path / "before", file_to_save=tmp_path / "s.biadd", choose="Save")
    user.click(dock.export_button)
    user.pick(dock.more_button, "Copy as command")
    user.settle(dock)
    points = pd.read_csv(tmp_path / "before" / "points.csv").set_index(["traj_idx", "frame"])
    assert points.loc[(0, frame), ["state", "manual"]].tolist() == [other, True]
    assert set(points.loc[1, "excluded"]) == {"manual"} and "<i>Bound" in set(points["state_name"])
    assert "&lt;i&gt;Bound" in dock.view.legend.text()
    run_copied_command(tmp_path / "command")
    same_tables(tmp_path / "before", tmp_path / "command")

    colours, moved = (
        viewer.layers["BI-ADD tracks"].track_colors,
        pair[0].rename(tmp_path / "moved.tif"),
    )
    monkeypatch.delattr("napari_biadd.analysis.engine.Engine.analyse")
    dock.open([tmp_path / "s.biadd"])
    user.settle(dock)
    answer(files_to_open=[moved])
    user.click(dock.notices.banners["video"].buttons["Find"])
    user.settle(dock)
    assert session.recording.video == moved and not dock.notices.banners
    np.testing.assert_array_equal(viewer.layers["BI-ADD tracks"].track_colors, colours)
    assert dock.controls.slider.value() == 16
    user.tab(dock, "Tracks")
    user.click(dock.tracks.reset)
    assert cuts() == original


def test_unsaved_corrections_are_never_lost(loaded, viewer, pair, user, answer):
    loaded.corrections.toggle_track()
    asked = answer(choose=None)
    loaded.open(pair)
    user.settle(loaded)
    assert "aren't saved" in asked[0] and loaded.session.recording.edits.excluded == {0}

    loaded.saving.recovery.writing.result()
    assert not loaded.saving.recovery.orphans()  # Not while its dock lives.
    loaded.saving.recovery.release()
    user.pause(0.2)
    dock = type(loaded)(viewer)
    viewer.window.add_dock_widget(dock, name="after the crash")
    user.pause()
    user.click(dock.notices.banners["recovery"].buttons["Recover"])
    user.settle(dock)
    assert dock.session.recording.result.segments["excluded"][0] == "manual" and dock.saving.unsaved


@pytest.mark.parametrize("movie", ["overlay.mp4", "overlay.gif"])
def test_figures_pictures_and_movies(loaded, user, answer, tmp_path, movie):
    import imageio.v2 as imageio

    dock = loaded
    for page, button, name in (
        ("States", dock.signal.view.save, "signal.svg"),
        ("States", dock.clusters.view.save, "clusters.pdf"),
        ("View", dock.view.state_map, "states.png"),
        ("View", dock.view.switch_map, "switches.svg"),
        ("View", dock.view.picture, "overlay.svg"),
        ("View", dock.view.movie, movie),
    ):
        answer(file_to_save=tmp_path / name)
        user.tab(dock, *["Settings", "Display"] if page == "View" else [page])
        user.click(button)
        user.settle(dock)
        assert shows_both_states(tmp_path / name), name
    assert "2 µm" in (tmp_path / "overlay.svg").read_text()
    with imageio.get_reader(tmp_path / movie) as images:
        assert sum(1 for _ in images) == 70


@pytest.mark.parametrize("theme", ["dark", "light"])
def test_it_fits_a_laptop_and_explains_itself(loaded, viewer, user, theme):
    from qtpy.QtWidgets import (
        QAbstractSpinBox,
        QCheckBox,
        QComboBox,
        QLineEdit,
        QPushButton,
        QSlider,
    )

    viewer.theme = theme
    window = viewer.window._qt_window
    for _ in user.visit_all_pages(loaded):
        assert window.height() <= 700 and window.width() <= 1366 and loaded.width() < 540
    user.tab(loaded, "Results", "Plots")
    plots = loaded.plots
    for index in range(plots.choice.count()):
        user.choose(plots.choice, index)
        user.settle(loaded)
        # These tracks last, stay put, and have one interval and no mask.
        absent = "Track lengths", "Drift", "Agreement", "Regions side by side", "Distance to"
        if plots.choice.currentText().startswith(absent):
            assert "no such plot" in plots.caption.text()
        else:
            assert plots.view.plot.marks and plots.view.plot.title == plots.choice.currentText()
    assert (loaded.clusters.view.canvas.backgroundBrush().color().lightness() > 128) == (
        theme == "light"
    )
    for kind in (QAbstractSpinBox, QCheckBox, QComboBox, QLineEdit, QPushButton, QSlider):
        controls = (
            w for w in loaded.findChildren(kind) if not isinstance(w.parent(), QAbstractSpinBox)
        )
        assert not [widget for widget in controls if not widget.toolTip()]


def test_settings_are_typed_and_checked(loaded, user):
    edits = loaded.model.form.edits | loaded.microscope.known.edits
    user.tab(loaded, "Settings", "Microscope")
    user.type_into(edits["noise"].native, "0,11")
    user.tab(loaded, "Model")
    user.type_into(edits["windows"].native, "10-14")
    user.type_into(edits["seed"].native, "-7")
    user.settle(loaded)
    assert loaded.session.overview.summary["noise"] == pytest.approx(0.11)
    assert loaded.session.project.settings.windows == (10, 12, 14)
    assert "from 0 to" in loaded.notices.banners["error"].text.text() and edits["seed"].value == "0"


@pytest.mark.paints
def test_cancel_deleting_layers_and_closing_do_no_harm(loaded, viewer, pair, user):
    session = loaded.session
    user.press(loaded.controls.k, "End")
    user.pause(0.2)
    user.click(loaded.status.cancel)
    user.settle(loaded)
    assert session.project.settings.k == "auto" and loaded.controls.k.currentText() == "Auto (2)"

    session.set_settings(k=3)
    viewer.layers.clear()
    user.click(loaded.signal.next)
    user.settle(loaded)
    assert session.project.k == 3 and not len(viewer.layers)
    user.tab(loaded, "Settings", "Display")
    user.click(loaded.view.restore)
    user.settle(loaded)
    assert len(np.unique(viewer.layers["BI-ADD tracks"].track_colors, axis=0)) > 1

    session.set_settings(k=5)
    loaded.open(pair)
    session.set_settings(k=1)
    user.settle(loaded)
    assert session.project.k == 1
    session.set_settings(k=6)
    viewer.close()
    user.pause(1.5)


def test_two_jobs_in_a_fresh_process(user, pair):
    """Nothing is loaded yet, and the window closes while a job runs."""
    script = f"""
import sys, napari
sys.path.insert(0, {user.__file__.removesuffix("user.py")!r})
import user
from napari_biadd.gui.launch import dock_of
dock = dock_of(viewer := napari.Viewer())
dock.session.set_settings(method="paper", engine="numpy")
dock.open({[str(path) for path in pair]!r})
user.settle(dock)
dock.session.set_settings(k=3)
user.settle(dock)
print(dock.session.project.k)
assert "tensorflow" not in sys.modules
dock.session.set_settings(method="refined", k=9)
viewer.close()
"""
    done = subprocess.run(
        [sys.executable, "-c", script], capture_output=True, text=True, timeout=200
    )
    assert (done.returncode, done.stdout.strip()) == (0, "3") and "Traceback" not in done.stderr


def test_any_sequence_in_the_dock_ends_as_a_fresh_start(loaded, user):
    """Some changes come while the last is computed, and some go back to a fit that is kept."""
    session, rng = loaded.session, random.Random(0)
    changes = [
        lambda: session.set_settings(k=rng.choice(["auto", 1, 2])),
        lambda: session.set_settings(lambda_=rng.choice([0.15, 0.6])),
        lambda: session.set_settings(frame_interval=rng.choice([0.01, 0.02]), hold="1:D_um2_s=0.4"),
        lambda: session.return_to(rng.choice(session.tried.beside(session.fitted))),
        loaded.corrections.toggle_track,
    ]
    for _ in range(5):
        for change in rng.sample(changes, 3):
            change()
            user.pause(rng.choice([0, 0.1]))
        user.settle(loaded)
        shown, fresh = Result(session.project), Result(Engine().analyse(session.project, silent))
        for table in ("states", "segments"):
            pd.testing.assert_frame_equal(getattr(shown, table), getattr(fresh, table), rtol=1e-4)
        pd.testing.assert_frame_equal(session.overview.states, fresh.states, rtol=1e-4)
