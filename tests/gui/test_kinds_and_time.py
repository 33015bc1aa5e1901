import numpy as np
import pytest
from helpers import STATES, plain

from napari_biadd import simulate


def opened(dock, user, points, path, *pages):
    plain(points).to_csv(path, index=False)
    dock.open([path])
    user.settle(dock)
    user.tab(dock, *pages)


@pytest.mark.paints
def test_runs_are_arrows_until_the_user_says_otherwise(dock, viewer, user, tmp_path):
    options = {"n_tracks": 40, "length": 50, "noise": 0.1, "switching": 0.02, "field": 80}
    points = simulate([(0.005, 1)] * 2, speeds=[0, 0.5], **options)
    opened(dock, user, points, tmp_path / "motors.csv", "Settings", "Model")
    page = dock.model.kinds
    assert page.reasons[1].text().startswith("A motor: clearly better")
    arrows, segments = viewer.layers["BI-ADD runs"].data, dock.session.recording.result.segments
    lengths = np.linalg.norm(arrows[:, 1, -2:], axis=1)
    assert lengths.sum() == pytest.approx(segments["run_length"].sum(), rel=0.05)

    user.choose(page.choices[1], 1)
    user.settle(dock)
    assert dock.session.project.settings.kinds == "1:power-law"
    assert page.reasons[1].text() == "Set by hand."
    assert "BI-ADD runs" not in viewer.layers or not len(viewer.layers["BI-ADD runs"].data)


def test_a_click_on_the_time_course_goes_there_and_marks_the_event(dock, viewer, user, tmp_path):
    event = 150, [[0.99, 0.01], [0.06, 0.94]]
    options = {"n_tracks": 300, "length": 25, "frames": 280, "field": 80, "noise": 0.1}
    points = simulate(STATES, switching=0.05, event=event, **options)
    opened(dock, user, points, tmp_path / "stimulus.csv", "Results", "Time")
    page = dock.course
    user.click(page.view.canvas.viewport(), user.on_plot(page.view, 150, 0.5))
    frame = viewer.dims.point[0]
    assert frame == pytest.approx(150, abs=3) and page.cursor_line.value() == frame
    user.click(page.mark)
    user.settle(dock)
    assert dock.session.project.settings.event == frame
    assert page.table.isVisible() and "After" in page.table.text()
