import numpy as np
import pytest
import tifffile


def labels_of(dock):
    return dock.session.recording.edits.region.labels


def test_drawing_a_region_updates_the_table(loaded, viewer, user):
    page, canvas = loaded.regions, user.canvas_of(viewer)
    x, y = loaded.session.recording.tracks.positions.T
    user.tab(loaded, "Regions")
    user.click(page.outside)
    user.click(page.draw)
    shown = []
    for left, right in ((4, 38), (42, 76)):
        user.drag(canvas, user.on_canvas(viewer, 4, left), user.on_canvas(viewer, 60, right))
        user.settle(loaded)
        shown.append(page.table.text())
        reach = np.hypot((x - (left + right) / 2) / 17, (y - 32) / 28)
        assert (labels_of(loaded) == len(shown))[reach < 0.9].all() and (reach < 0.9).any()
        assert (labels_of(loaded) != len(shown))[reach > 1.1].all()
    table = loaded.session.overview.regions.table
    assert set(table["region"]) == {0, 1, 2} and f">{table['occupancy'].iloc[-1]:.3g}<" in shown[1]
    assert [text.count("<tr>") for text in shown] == [7, 9] and "outside" in shown[0]
    assert "mask moved at random" in page.sentence.text()

    user.click(page.maps)
    user.settle(loaded)
    density = viewer.layers["Map: Localisations per µm²"]
    peak = density.data_to_world(np.unravel_index(density.data.argmax(), density.data.shape))
    assert density.data.sum() / 8**2 == pytest.approx(len(x), rel=0.02)
    assert (np.hypot(y - peak[0], x - peak[1]) < 6).mean() > 0.05
    assert viewer.layers["Map: Bound share"].visible
    user.click(page.whole)
    user.settle(loaded)
    assert not page.table.text() and not {"BI-ADD region", density.name} & {
        one.name for one in viewer.layers
    }


def test_layers_and_files_as_masks(loaded, viewer, user, tmp_path):
    painted = np.zeros((70, 64, 80), int)
    painted[3, :32] = 7
    viewer.add_labels(painted, name="nucleus")
    user.tab(loaded, "Regions")
    user.pick(loaded.regions.choose, "nucleus")
    user.settle(loaded)
    recording = loaded.session.recording
    x, y = recording.tracks.positions.round().T
    is_on_it = (y >= 0) & (y < 64) & (x >= 0) & (x < 80)
    np.testing.assert_array_equal(labels_of(loaded), 7 * (is_on_it & (y < 32)))
    assert ((recording.result.per_point("excluded") == "region") == (labels_of(loaded) == 0)).all()

    moving = np.ones((70, 64, 80), np.uint8)
    moving[35:, :20] = 2
    tifffile.imwrite(path := tmp_path / "any_mask.tif", moving)
    loaded.open([path])
    user.settle(loaded)
    np.testing.assert_array_equal(
        labels_of(loaded), is_on_it * (1 + (recording.tracks.frames >= 35) * (y < 20))
    )
    assert np.asarray(viewer.layers["BI-ADD region"].data[[34, 35], 0, 0]).tolist() == [1, 2]


def test_the_objects_of_a_mask_become_the_cells_of_a_study(loaded, user, tmp_path):
    halves = np.ones((64, 80), np.uint8)
    halves[:, 40:] = 2
    tifffile.imwrite(path := tmp_path / "any_mask.tif", halves)
    loaded.open([path])
    user.settle(loaded)
    tracks = len(loaded.session.recording.tracks)
    user.click(loaded.regions.cells)
    user.settle(loaded)
    cells = loaded.session.project.recordings
    assert [cell.name for cell in cells] == ["cell_traces.csv #1", "cell_traces.csv #2"]
    assert sum(len(cell.tracks) for cell in cells) == tracks and loaded.session.overview.is_study
