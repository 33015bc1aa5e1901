"""A new user's two ways through the dock, on our own sample: one cell, and a study."""

import json
import re
import shutil
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

from napari_biadd.data import sample


def counts(dock):
    """Candidates, kept and merged."""
    return list(map(int, re.findall(r"\d+", dock.controls.counts.text().replace(",", ""))))[:3]


def warning(dock):
    (message,) = dock.verdict.warnings.messages
    assert message.text.height() >= message.text.heightForWidth(message.text.width())
    return message


def open_with_the_button(dock, user, answer, *paths):
    answer(files_to_open=list(paths))
    user.click(dock.open_button)
    user.settle(dock)


@pytest.mark.paints
def test_one_cell(dock, viewer, user, answer, tmp_path):
    from qtpy.QtWidgets import QApplication, QToolTip

    user.pick(dock.more_button, "Open the sample")
    user.settle(dock)
    session, view = dock.session, dock.signal.view
    for widget in (dock.open_button, dock.controls, view, dock.clusters, dock.export_button):
        assert widget.visibleRegion().boundingRect() == widget.rect()
    assert viewer.window._qt_window.height() <= 700 and view.plot.y_label == "S"
    assert "P(change)" in view.legend.text()

    # Every peak above λ has its mark, and the marks and the counts follow the slider.
    found, seen = dock.signal._found, []
    for level in (15, 40, 75):
        dock.controls.slider.setValue(level)
        at_once = counts(dock)[0]
        user.settle(dock)
        marks, heights = dock.signal.fates.marks(), found.signal[found.peaks]
        assert sorted([*marks.kept.y, *marks.merged.y]) == sorted(heights[heights > level / 100])
        assert len(marks.kept.x) + len(marks.added.x) == len(dock.corrections.changepoints())
        candidates, kept, merged = counts(dock)
        assert at_once == candidates == kept + merged
        assert candidates == session.overview.summary["changepoints"]["candidates"]
        seen.append((candidates, kept))
    assert all(a[0] > b[0] and a[1] > b[1] for a, b in pairwise(seen))
    dock.controls.slider.setValue(15)
    user.settle(dock)
    marks = dock.signal.fates.marks()
    for dots, words in ((marks.merged, "same state on both sides"), (marks.kept, "before it, and")):
        user.point_at(view.canvas.viewport(), user.on_plot(view, dots.x[0], dots.y[0]))
        assert words in QToolTip.text() and "P(change) is" in QToolTip.text()
    QToolTip.hideText()

    # The diamonds are the table's states, in K at first and in D after a click.
    for column in ("K", "D_um2_s"):
        plot, states = dock.clusters.view.plot, session.overview.states
        diamonds = [m for m in plot.marks if getattr(m, "symbol", "") == "diamond" and m.colour]
        assert plot.y_label.startswith(f"log₁₀ {column[0]} (") and "noise" in plot.x_label
        assert [mark.x[0] for mark in diamonds] == states["alpha"].tolist()
        assert [10 ** mark.y[0] for mark in diamonds] == pytest.approx(states[column].tolist())
        user.click(dock.clusters.as_D)

    # A wrong k says what is wrong, and its button leads back.
    first = session.overview
    for k, words in ((1, "too few"), (3, "can't be told apart")):
        session.set_settings(k=k)
        user.settle(dock)
        assert "fails" in dock.verdict.text.text() and words in warning(dock).text.text()
        user.click(warning(dock).buttons["Try k = 2"])
        user.settle(dock)
        assert "holds" in dock.verdict.text.text() and not dock.verdict.warnings.messages
    user.choose(dock.controls.method, 1)
    user.settle(dock)
    assert re.match(r"The two methods agree on the state of [89]\d%", dock.clusters.sentence.text())

    user.click(dock.status.warnings)
    assert dock.notes.isVisible() and len(dock.notes.notes.messages) == len(session.overview.notes)
    user.tab(dock, "Tried")
    rows = user.rows_of(dock.tried.table)
    assert [(row[0], row[3]) for row in rows] == [
        *(("2 (auto)", "holds"), ("1", "fails"), ("2", "holds"), ("3", "fails")),
        ("2", "not checked"),
    ]
    bound, D = first.states["occupancy"][0], first.states["D_um2_s"][1]
    assert rows[0][1:3] == rows[3][1:3] == [f"{bound:.0%}", f"{D:.2g} µm²/s"]
    rows_view, top_row = user.cell(dock.tried.table, 0, 0)
    user.QTest.mouseClick(rows_view, user.LEFT, user.NO_KEYS, top_row)  # With no pause after it.
    assert session.overview is first and not session.busy
    assert dock.controls.k.currentText() == "Auto (2)" and dock.controls.method.currentIndex() == 0
    user.click(dock.tried.copy)
    assert QApplication.clipboard().text().splitlines()[1].split("\t") == rows[0]

    answer(folder=tmp_path / "out")
    user.click(dock.export_button)
    user.settle(dock)
    assert json.loads((tmp_path / "out" / "summary.json").read_text())["verdict"] == "holds"


LONG = "20240612_a_cell_line_with_a_long_name_and_its_dye"
CONDITIONS = ["knocked down for two days", "treated with the drug", "untreated wild type"]


@pytest.fixture
def cells(tmp_path):
    """The sample's tracks, dealt out to nine files that give no scales."""
    points, paths = pd.read_csv(sample.tracks_path()), []
    for number in range(9):
        paths.append(tmp_path / "cells" / CONDITIONS[number // 3] / f"{LONG}_{number}.csv")
        paths[-1].parent.mkdir(parents=True, exist_ok=True)
        points[points["traj_idx"] % 9 == number].to_csv(paths[-1], index=False)
    return paths


def test_a_study(dock, viewer, user, answer, cells, tmp_path):
    late, session, form = cells[-1].rename(tmp_path / "late.csv"), dock.session, dock.scales
    answer(folder=tmp_path / "cells")
    user.pick(dock.more_button, "Open folder")
    user.settle(dock)
    user.QTest.keyClicks(form.edits["pixel_size"], "0.1")
    user.QTest.keyClicks(form.edits["frame_interval"], "20")
    user.type_into(form.edits["exposure"], "30")
    assert "longer than the interval" in dock.notices.banners["error"].text.text()
    user.pause(0.1)  # Under the form and a banner, all can still be scrolled to.
    assert dock.tabs.parent().rect().contains(dock.tabs.geometry())
    user.type_into(form.edits["exposure"], "0.1")
    user.settle(dock)
    assert (session.settings.frame_interval, session.settings.exposure) == (0.02, "0.1ms")
    assert not form.isVisible() and "µm²/s" in dock.verdict.text.text()
    user.tab(dock, "Results", "Tried")
    assert "pixel size 0.1 µm, frame interval 0.02 s" in user.rows_of(dock.tried.table)[-1][-1]

    # Nothing replaces the study, or joins one of its cells, unasked.
    before = session.overview
    open_with_the_button(dock, user, answer, sample.video_path())
    assert "Is molecules.tif the video of" in dock.notices.banners["question"].text.text()
    user.click(dock.notices.banners["question"].buttons["×"])
    open_with_the_button(dock, user, answer, late)
    assert session.overview is before and dock.video.layer is None
    user.click(dock.notices.banners["question"].buttons["Add to the study"])
    user.settle(dock)
    assert session.project.n_files == 9 and not session.project.recordings[8].video

    user.tab(dock, "Study", "Files")
    table = dock.files.table
    assert table.viewport().rect().contains(user.cell(table, 7, 4)[1])
    table.scrollToBottom()
    user.type_in_cell(table, 8, 1, CONDITIONS[2])
    user.settle(dock)
    table.scrollToTop()
    user.click(*user.cell(table, 1, 0))
    user.click(dock.files.remove)
    user.settle(dock)
    answer(files_to_open=[cells[0]])
    user.click(dock.files.add)
    user.settle(dock)
    assert "already has" in dock.notices.banners["error"].text.text()
    assert [row[0][-5] for row in user.rows_of(table)] == list("0234567e")
    assert f"{cells[1].name} was taken out of the study by hand." in session.overview.notes

    user.tab(dock, "Conditions")
    model = session.project.model
    user.click(*user.cell(dock.conditions.table, 1, 0))
    user.click(dock.conditions.up)
    user.settle(dock)
    dock.conditions.control.setCurrentIndex(3)
    dock.conditions.control.activated.emit(3)
    user.settle(dock)
    assert session.project.model is model  # Nothing was fitted again.
    user.tab(dock, "Compare")
    plot, axis = dock.compare.view.plot, dock.compare.view.axes.getAxis("bottom")
    assert [text.partition("\nn = ")[0] for text in plot.x_ticks.values()] == CONDITIONS[::-1]
    lines = [line for _, text in axis._tickLevels[0] for line in text.split("\n")]
    assert max(map(dock.fontMetrics().horizontalAdvance, lines)) < axis.width() / 3
    assert dock.compare.width() <= dock.compare.parent().width()  # Nothing is cut off at the side.

    answer(folder=tmp_path / "out", file_to_save=tmp_path / "s.biadd")
    user.click(dock.export_button)
    user.settle(dock)
    tests = pd.read_csv(tmp_path / "out" / "comparisons.csv")
    assert set(tests["condition_a"]) == {CONDITIONS[2]} and tests["condition_b"][0] == CONDITIONS[1]
    user.pick(dock.more_button, "Save study")
    user.settle(dock)
    open_with_the_button(dock, user, answer, tmp_path / "s.biadd")
    assert session.overview.condition_names == CONDITIONS[::-1] and counts(dock)[0] > 100


def test_the_scales_are_asked_for_once(dock, user, answer, cells):
    session, form = dock.session, dock.scales
    session.set_settings(k=1, method="paper")
    open_with_the_button(dock, user, answer, cells[0])
    user.QTest.keyClicks(form.edits["pixel_size"], "0,16")
    user.type_into(form.edits["frame_interval"], "7.5")
    open_with_the_button(dock, user, answer, cells[1])
    assert (session.settings.pixel_size, session.settings.frame_interval) == (0.16, 0.0075)
    assert form.isVisible() and f"as you entered for {cells[0].name}" in form.text.text()

    # In another folder they are only offered, and if declined, no longer.
    open_with_the_button(dock, user, answer, cells[3])
    assert session.settings.pixel_size is None and form.edits["pixel_size"].text() == "0,16"
    user.click(form.skip)
    open_with_the_button(dock, user, answer, cells[4])
    assert session.settings.pixel_size is None and not form.isVisible()
    user.click(dock.file_bar.edit)
    user.choose(form.unit, 1)
    user.click(form.use)
    assert session.settings.length_unit == "µm"


def test_what_asks_for_a_scale_has_a_button_and_goes_once_it_is_given(dock, user, cells, tmp_path):
    points = pd.read_csv(cells[0])
    points.rename(columns={"traj_idx": "molecule"}).to_csv(cells[0], index=False)
    dock.session.set_settings(k=1, method="paper")
    dock.open([cells[0]])
    user.settle(dock)
    user.click(dock.scales.skip)
    user.click(dock.status.warnings)
    (asking,) = (m for m in dock.notes.warnings.messages if "unit of length" in m.text.text())
    user.click(asking.buttons["Enter unit of x and y"])
    user.click(dock.scales.use)
    user.settle(dock)
    assert "unit of length" not in "".join(dock.session.overview.warnings)

    dock.session.set_settings(method="refined", focal_depth=0.7)
    user.settle(dock)
    banner = dock.notices.banners["error"]
    assert "needs the size of a pixel" in banner.text.text() and "--" not in banner.text.text()
    user.click(dock.file_bar.edit)
    user.type_into(dock.scales.edits["pixel_size"], "0.1")
    assert not dock.notices.banners


def test_a_file_that_does_not_fit_leaves_the_study_as_it_is(dock, user, answer, cells, tmp_path):
    dock.session.set_settings(k=2, method="paper")
    dock.session.set_settings(k=1)
    dock.open(cells[:2])
    user.settle(dock)
    before, points = dock.session.overview, pd.read_csv(cells[2])
    points.assign(z=np.flip(points["x"].to_numpy())).to_csv(cells[2], index=False)
    namesake = shutil.copy(cells[3], tmp_path / cells[0].name)
    user.tab(dock, "Study", "Files")
    answer(files_to_open=[cells[2]])
    user.click(dock.files.add)
    user.settle(dock)
    assert "2D and 3D" in dock.notices.banners["error"].text.text()
    assert dock.session.overview is before
    answer(files_to_open=[namesake])
    user.click(dock.files.add)
    user.settle(dock)
    assert dock.session.overview.files["file"].nunique() == 3

    dock.session.set_settings(frame_interval=0.02)
    points.assign(time_s=points["frame"] * 0.05).to_csv(cells[2], index=False)
    answer(files_to_open=[cells[2]])
    user.click(dock.files.add)
    user.settle(dock)
    assert "0.05 s, but 0.02 s was entered" in dock.notices.banners["error"].text.text()


def test_what_napari_opens_beside_a_study_is_asked_about(dock, viewer, user, cells, pair):
    dock.session.set_settings(k=1, method="paper")
    dock.open(cells[:2])
    user.settle(dock)
    viewer.open(str(pair[0]), plugin="napari")
    user.settle(dock)
    assert dock.session.recording.video is None
    user.click(dock.file_bar.next)
    user.click(dock.notices.banners["question"].buttons["Yes, show it"])
    user.settle(dock)
    assert [one.video for one in dock.session.project.recordings] == [pair[0], None]
    # The video has given one of the cells a scale, and the other needs it too.
    user.click(dock.notices.banners["error"].buttons["Enter pixel size"])
    user.type_into(dock.scales.edits["pixel_size"], "0.125")
    user.settle(dock)
    viewer.open(str(cells[2]), plugin="napari-biadd")
    user.settle(dock)
    user.click(dock.notices.banners["question"].buttons["Add to the study"])
    user.settle(dock)
    assert dock.session.project.n_files == 3 and cells[2].stem not in viewer.layers
