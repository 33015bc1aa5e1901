"""Our reader may be the user's choice for every TIFF and CSV, and our writers spare their files."""

import numpy as np
import pandas as pd
import pytest
import tifffile
from helpers import scattered, write_cells

OURS = {"plugin": "napari-biadd"}


@pytest.mark.parametrize("name", ["Spots.csv", "cell1.csv", "points.csv", "A.CSV"])
def test_tracks_of_any_name(name, tmp_path, user):
    from napari.components import ViewerModel
    from napari.plugins import _initialize_plugins

    _initialize_plugins()
    scattered().to_csv(tmp_path / name, index=False)
    (layer,) = ViewerModel().open(str(tmp_path / name), **OURS)
    assert len(layer.data) == len(scattered())


def test_movies_pictures_and_naparis_own_tables(viewer, pair, tmp_path):
    (movie,) = viewer.open(str(pair[0]), **OURS)
    np.testing.assert_array_equal(movie.data, tifffile.imread(pair[0]))
    assert movie.metadata["biadd_video"].calibration.pixel_size == 0.125

    pictures = {"a.tif": (8, 9), "b.tif": (8, 9), "c.tiff": (5, 6), "colour.tif": (40, 50, 3)}
    for name, shape in pictures.items():
        tifffile.imwrite(tmp_path / name, np.ones(shape, np.uint8))
        (layer,) = viewer.open(str(tmp_path / name), **OURS)
        assert layer.data.shape == shape and layer.rgb == (len(shape) == 3)
    (stack,) = viewer.open([str(tmp_path / n) for n in ("a.tif", "b.tif")], stack=True, **OURS)
    assert stack.data.shape == (2, 8, 9)

    corners = np.array([[0.0, 1, 2], [0, 5, 2], [0, 5, 7]])
    for saved in (viewer.add_points(corners), viewer.add_shapes(corners, shape_type="polygon")):
        saved.save(str(path := tmp_path / f"{saved.name}.csv"))
        (layer,) = viewer.open(str(path), **OURS)
        assert type(layer) is type(saved)
        np.testing.assert_allclose(layer.data, saved.data)


def test_a_sheet_opens_its_study_and_localisations_are_offered_links(dock, viewer, user, tmp_path):
    dock.session.set_settings(k=2, method="paper")
    names = write_cells(tmp_path, [0.5, 0.5], n_tracks=5)
    pd.DataFrame({"file": names, "group": ["a", "A"]}).to_csv(tmp_path / "s.csv", index=False)
    viewer.open(str(tmp_path / "s.csv"), **OURS)
    user.settle(dock)
    assert dock.session.project.n_files == 2 and "'a' and 'A'" in dock.session.overview.warnings[0]
    scattered().drop(columns="traj_idx").to_csv(tmp_path / "spots.csv", index=False)
    viewer.open(str(tmp_path / "spots.csv"), **OURS)
    user.settle(dock)
    assert "Link them" in dock.notices.banners["question"].buttons


def test_the_dock_replaces_a_foreign_file_only_on_a_click(loaded, viewer, user, answer, tmp_path):
    (folder := tmp_path / "out").mkdir()
    writers = {
        folder / "states.csv": loaded.saving.export,
        tmp_path / "thesis.biadd": loaded.saving.save_study,
        tmp_path / "figure.png": lambda: loaded.saving.save_overlay(False),
    }
    for path, write in writers.items():
        path.write_text("mine")
        answer(folder=folder, file_to_save=path, choose="Replace")
        write()
        user.settle(loaded)
        banner = loaded.notices.banners["error"]
        assert path.read_text() == "mine" and path.name in banner.text.text()
        assert "--" not in banner.text.text().replace(str(path), "")
        user.click(banner.buttons["Overwrite"])
        user.settle(loaded)
        assert path.read_bytes() != b"mine"
        write()
        user.settle(loaded)
        assert not loaded.notices.banners

    (tmp_path / "raw.csv").write_text("traj_idx,frame,x,y\n")
    (folder / "cell.tif").write_text("another cell")
    for layers, target in ((viewer.layers["BI-ADD tracks"], "raw.csv"), (viewer.layers, "out")):
        with pytest.raises(OSError, match=r"(raw\.csv|cell\.tif) may hold"):
            layers.save(str(tmp_path / target))
    (folder / "cell.tif").unlink()
    viewer.layers.save(str(folder))
    loaded.session.set_settings(lambda_=0.9)
    user.settle(loaded)
    assert viewer.layers.save(str(folder))


def test_napari_offers_us_the_cameras_files_and_an_array_stays_an_image(viewer, tmp_path):
    import npe2

    for ending in ("nd2", "czi", "stk", "spe", "avi", "h5", "npy"):
        readers = npe2.PluginManager.instance().iter_compatible_readers([f"a.{ending}"])
        assert "napari-biadd" in {reader.plugin_name for reader in readers}
    np.save(path := tmp_path / "picture.npy", picture := np.arange(1600.0).reshape(40, 40))
    (layer,) = viewer.open(path, plugin="napari-biadd")
    np.testing.assert_array_equal(layer.data, picture)
