import numpy as np
import pytest

from napari_biadd import simulate


def test_drift_is_shown_and_can_be_put_back(dock, user, tmp_path):
    points = simulate([(0.02, 1)], n_tracks=60, length=60, field=50, drift=(0.3, -0.2), seed=1)
    points[["traj_idx", "frame", "x", "y"]].to_csv(path := tmp_path / "tracks.csv", index=False)
    dock.open([path])
    user.settle(dock)
    user.tab(dock, "Settings", "Microscope")
    page = dock.microscope
    assert page.outcomes["drift"].text().startswith("✓")
    extent = dock.session.overview.corrections["drift"].value
    assert extent == pytest.approx(59 * np.hypot(0.3, 0.2), rel=0.25)
    assert dock.session.overview.states["motion"].tolist() == ["brownian"]

    buttons = dock.verdict.warnings.messages[0].buttons
    user.click(buttons["Show the plot"])
    user.settle(dock)
    assert dock.plots.view.isVisible() and dock.plots.view.plot.title == "Drift"
    user.click(buttons["Put it back"])
    user.tab(dock, "Settings", "Microscope")
    user.settle(dock)
    assert dock.session.project.settings.corrections == "auto,no-drift"
    assert page.outcomes["drift"].text().startswith("–")
    assert dock.session.overview.states["motion"].tolist() == ["directed"]
    user.choose(page.modes["drift"], 0)
    assert dock.session.project.settings.corrections == "auto"
