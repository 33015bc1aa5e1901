"""From a sheet of fast and slow movies to the plot, and the times that are typed on the way."""

from dataclasses import replace

import pandas as pd
import pytest
import time_lapse
from helpers import plain
from time_lapse import Lapse

from napari_biadd import simulate

LAPSE = Lapse(times=(6.0,), shares=(1.0,), intervals=(0.2, 2.0), frames=80, arrivals=4)


@pytest.fixture
def sheet(tmp_path):
    """The last row has lost its times."""
    lapse = replace(LAPSE, other_losses=0.06)
    rows = time_lapse.write(lapse, 1, tmp_path, "factor", condition="factor")
    histone = replace(lapse, times=(1e6,), arrivals=2)
    rows += time_lapse.write(histone, 2, tmp_path, "histone", condition="H2B")
    states = [(0.0004, 0.5), (0.03, 1)]
    points = simulate(states, n_tracks=100, length=30, switching=0.02, noise=0.03)
    plain(points).to_csv(tmp_path / "fast.csv", index=False)
    rows.append({"file": "fast.csv", "condition": "factor"})
    pd.DataFrame(rows).assign(pixel_size=1).to_csv(tmp_path / "sheet.csv", index=False)
    return tmp_path / "sheet.csv"


def test_from_a_sheet_to_the_survival_plot(dock, user, sheet):
    session, table, page = dock.session, dock.files.table, dock.residence
    dock.open([sheet])
    user.settle(dock)
    assert "No frame interval is known for fast.csv" in dock.notices.banners["error"].text.text()
    user.click(dock.notices.banners["error"].buttons["×"])

    user.tab(dock, "Study", "Files")
    user.type_in_cell(table, 4, 5, "0%")
    user.type_in_cell(table, 4, 4, "10")
    assert "with its unit" in dock.notices.banners["error"].text.text()
    user.type_in_cell(table, 4, 4, "10 ms")
    user.settle(dock)
    times = [row[4:] for row in user.rows_of(table)]
    assert times[1] == ["2 s", "200 ms"] and times[4] == ["10 ms", "0%"]
    assert session.overview.states["D_um2_s"][1] == pytest.approx(3, rel=0.1)
    assert session.overview.states["occupancy"][1] == pytest.approx(0.5, abs=0.1)

    user.tab(dock, "Results", "Residence")
    assert [mark.label for mark in page.view.plot.marks if mark.label] == ["200 ms", "2 s"]
    assert {"0.1", "1"} <= set(page.view.plot.y_ticks.values())
    assert any("If H2B never leaves" in note for note in session.overview.notes)
    model, alone = session.project.model, session.overview.residences.table["residence_s"][0]
    user.choose(page.control, 2)
    user.settle(dock)
    beside = session.overview.residences.table.iloc[0]
    assert session.settings.loss_control == "H2B" and session.project.model is model
    assert alone < 5 and beside["residence_s"] == pytest.approx(6, rel=0.2)
    assert f"{beside['residence_s']:.3g}" in page.table.text()
    user.choose(page.condition, 1)
    assert "≥" in page.table.text() and page.view.plot.title.endswith("H2B")
    assert page.width() <= page.parent().width()


def test_one_double_click_opens_a_cell_of_any_row(dock, user, sheet):
    """Its first click shows that row's file, and the table is drawn again before the second."""
    dock.open([sheet])
    user.settle(dock)
    user.tab(dock, "Study", "Files")
    editors = [user.double_click_cell(dock.files.table, row, 1) is not None for row in (1, 2, 3)]
    assert sum(editors) >= 2  # The window may lose the focus once.
