"""Masks as labs really have them: each gives the labels of a clean one, or is refused."""

import tracemalloc
from dataclasses import replace
from pathlib import Path
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
import roifile
import scipy
import tifffile
from helpers import plain, render, scattered
from PIL import Image

from napari_biadd import BiaddError, Settings, analyze, simulate
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project
from napari_biadd.analysis.regions.masking import following, with_mask
from napari_biadd.cli import main
from napari_biadd.data.arrays import silent
from napari_biadd.data.units import Acquisition
from napari_biadd.io.masks import is_named_a_mask
from napari_biadd.run.sources import Source, find_sources

ROWS, COLUMNS = np.indices((90, 100))


def disc(row, column, radius):
    return (np.hypot(ROWS - row, COLUMNS - column) < radius).astype(np.uint8)


NUCLEUS = disc(45, 55, 26)


def tracks_in(density, n_tracks=400, seed=0):
    rng = np.random.default_rng(seed)
    starts = rng.choice(density.size, n_tracks, p=(density / density.sum()).ravel())
    points = plain(simulate([(0.05, 1)], n_tracks=n_tracks, length=6, noise=0.1, seed=seed))
    for axis, start in zip("yx", np.unravel_index(starts, density.shape), strict=True):
        points[axis] += start[points["traj_idx"]] - points.groupby("traj_idx")[axis].transform(
            "first"
        )
    return points.assign(frame=points["frame"] + points["traj_idx"] % 5)


POINTS = tracks_in(NUCLEUS + 0.02 * disc(45, 50, 42))


def under(mask, points=POINTS):
    return mask[tuple(points[["y", "x"]].round().astype(int).to_numpy().T)]


@pytest.fixture
def load(tmp_path):
    def load(mask, name="mask.tif", points=POINTS, **settings):
        points.to_csv(tmp_path / "cell.csv", index=False)
        if callable(mask):
            mask(tmp_path / name)
        elif name.endswith(".png"):
            Image.fromarray(mask).save(tmp_path / name)
        else:
            tifffile.imwrite(tmp_path / name, mask)
        (source,), _ = find_sources([tmp_path / "cell.csv"], {}, tmp_path / name)
        return source.load(Settings(**settings))

    return load


def roi_of(row, column, radius):
    """ImageJ's pixels have their centres at 0.5."""
    angle = np.linspace(0, 2 * np.pi, 200, endpoint=False)
    return roifile.ImagejRoi.frompoints(
        np.c_[column + radius * np.cos(angle), row + radius * np.sin(angle)] + 0.5
    )


WHITE, OUTLINE = 255 * NUCLEUS, NUCLEUS - scipy.ndimage.binary_erosion(NUCLEUS, iterations=2)
FORMS = {
    "255.tif": WHITE,
    "inverted.tif": 255 - WHITE,
    "nan.tif": np.where(NUCLEUS, 1, np.nan).astype(np.float32),
    "rgba.tif": np.dstack([WHITE] * 3 + [0 * WHITE + 255]),
    "alpha.png": np.dstack([0 * WHITE] * 3 + [WHITE]),
    "grey_and_alpha.png": np.dstack([0 * WHITE + 255, WHITE]),
    "outline.png": 255 * OUTLINE,
    "soft.png": scipy.ndimage.uniform_filter(WHITE, 3),
    "one_frame.tif": NUCLEUS * (np.arange(10) == 3)[:, None, None].astype(np.uint8),
    "placeholder.tif": lambda path: tifffile.imwrite(
        path, WHITE, imagej=True, resolution=(1, 1), metadata={"unit": "micron"}
    ),
    "nucleus.roi": lambda path: roi_of(45, 55, 25.99).tofile(path),
}


@pytest.mark.parametrize("name", FORMS)
def test_each_form_gives_the_labels_of_a_clean_mask(load, name):
    recording = load(FORMS[name], name)
    differing = (recording.edits.region.labels != under(NUCLEUS)).mean()
    assert differing <= 0.01 * (name == "soft.png") and not recording.tracks.calibration.pixel_size


def test_a_set_of_rois_counts_from_one_with_the_small_on_top(load):
    rois = [roi_of(40, 50, 7.99), roi_of(45, 55, 25.99)]
    recording = load(lambda path: roifile.roiwrite(path, rois), "RoiSet.zip")
    assert (recording.edits.region.labels == under(2 * NUCLEUS - disc(40, 50, 8))).all()


@pytest.mark.parametrize(
    "mask",
    [disc(40, 45, 12), NUCLEUS * (COLUMNS > 55), NUCLEUS | disc(12, 12, 10), 1 - disc(40, 45, 8)],
)
def test_a_mask_that_is_meant_to_hold_only_some_tracks_is_left_as_it_is(load, mask):
    assert (load(mask).edits.region.labels == under(mask)).all()


def test_a_rim_in_which_the_tracks_crowd_is_no_outline(load):
    points = tracks_in(OUTLINE + 0.01 * NUCLEUS)
    assert (load(OUTLINE, points=points).edits.region.labels == under(OUTLINE, points)).all()


def test_tracks_that_count_from_one_are_moved_onto_small_cells(load):
    cells = sum(disc(row, column, 2.5) for row in (20, 50, 70) for column in (20, 40, 80))
    points = tracks_in(cells)
    recording = load(cells, points=points.assign(x=points["x"] + 1, y=points["y"] + 1))
    assert (recording.edits.region.labels == under(cells, points)).all()


@pytest.mark.parametrize("shift", [(12, 0), (-9, 11), (5, -25)])
def test_a_shifted_mask_is_refused_with_its_shift(load, shift):
    with pytest.raises(BiaddError, match=r"mask\.tif holds \d+% .* after a shift") as refusal:
        load(np.roll(NUCLEUS, shift, (0, 1)))
    words = str(refusal.value).split()
    found = [int(words[words.index(axis) - back]) for axis, back in (("y.", 2), ("x", 3))]
    assert np.abs(np.add(found, shift)).max() <= 2


def test_a_picture_of_few_greys_is_no_mask(load):
    grain = scipy.ndimage.gaussian_filter(np.random.default_rng(0).normal(size=NUCLEUS.shape), 2)
    picture = scipy.ndimage.gaussian_filter(10.0 * NUCLEUS, 2) + 8 * grain + 3
    with pytest.raises(BiaddError, match="looks like a picture"):
        load(picture.clip(0).astype(np.uint8))


def test_labels_that_change_from_frame_to_frame_are_followed(load):
    left, right = disc(45, 25, 20), disc(45, 72, 20)
    points = tracks_in(left + right)
    numbers = [(1, 2), (2, 1), (7, 3), (1, 2), (3, 1)] * 2
    stack = np.array([a * left + b * right for a, b in numbers])
    assert (load(stack, points=points).edits.region.labels == under(stack[0], points)).all()
    assert load(stack, points=points, regions="1-:nucleus").edits.region.labels.any()


def test_names_for_labels_that_change_are_refused_also_in_a_saved_study(
    tmp_path, monkeypatch, capsys
):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("m.tif", np.array([NUCLEUS] * 5 + [2 * NUCLEUS] * 5))
    POINTS.to_csv("c.csv", index=False)
    with pytest.raises(BiaddError, match=r"objects of m\.tif change their labels"):
        analyze("c.csv", mask="m.tif", regions="1:before,2:after")
    words = "run c.csv --mask m.tif --k 1 --figures none --save s.biadd -o a"
    assert main(words.split()) == 0
    assert main(["run", "s.biadd", "--regions", "1:before,2:after", "-o", "b"]) == 2
    assert "change their labels" in capsys.readouterr().err


def test_a_mask_is_checked_when_the_pixel_size_comes_after_it(tmp_path):
    POINTS.eval("x = x * 0.16\ny = y * 0.16").to_csv(tmp_path / "c.csv", index=False)
    unknown = Settings(length_unit="um", k=1)

    def analysed(mask, settings):
        tifffile.imwrite(tmp_path / "c_mask.tif", mask)
        recording = Source(tmp_path / "c.csv").load()
        in_um = replace(recording.tracks, calibration=Acquisition("µm"))
        recording = with_mask(replace(recording, tracks=in_um), tmp_path / "c_mask.tif", None)
        before = Project((recording,), unknown)
        return Engine().analyse(following(replace(before, settings=settings), before), silent)

    with pytest.raises(BiaddError, match="without the size of a pixel"):
        analysed(NUCLEUS, unknown)
    known = replace(unknown, pixel_size=0.16)
    assert (analysed(1 - NUCLEUS, known).recordings[0].edits.region.labels == under(NUCLEUS)).all()
    with pytest.raises(BiaddError, match="after a shift of"):
        analysed(np.roll(NUCLEUS, -22, axis=1), known)


@pytest.mark.parametrize(
    "name",
    ["c1_Simple Segmentation.tif", "c1_Object Identities.tiff", "c1_cp_masks.png", "c1_labels.tif"],
)
def test_a_segmenters_name_is_found_in_a_subfolder_and_by_no_other_cell(tmp_path, name):
    (tmp_path / "masks").mkdir()
    Image.fromarray(NUCLEUS).save(tmp_path / "masks" / name)
    (tmp_path / "c1_cp_outlines.txt").write_text("1,2,3,4,5,6\n")
    for cell in ("c1", "c1_2"):
        POINTS.to_csv(tmp_path / f"{cell}.csv", index=False)
    masks = [source.mask and source.mask.name for source in find_sources([tmp_path], {})[0]]
    assert masks == [name, None]


def test_none_in_a_sheet_means_no_mask(tmp_path):
    POINTS.to_csv(tmp_path / "c.csv", index=False)
    tifffile.imwrite(tmp_path / "c_mask.tif", NUCLEUS)
    (sheet := tmp_path / "sheet.csv").write_text("file,mask\nc.csv,None\n")
    for mask in (None, tmp_path / "c_mask.tif"):
        assert (analyze(sheet, mask=mask, k=1).points["state"] == 0).all()


def test_a_stack_that_is_longer_than_its_video_is_refused(tmp_path):
    scattered().to_csv(tmp_path / "c.csv", index=False)
    tifffile.imwrite(tmp_path / "c.tif", render(scattered(), 40))
    tifffile.imwrite(tmp_path / "m.tif", np.ones((80, 64, 80), np.uint8))
    with pytest.raises(BiaddError, match=r"80 images, but the video of c\.csv has 40"):
        analyze([tmp_path / "c.csv", tmp_path / "c.tif"], mask=tmp_path / "m.tif")


def test_the_video_places_the_tracks_under_the_mask_outside_the_dock_too(tmp_path):
    points, mask = scattered().query("0 < x < 79 and 0 < y < 63"), 1 + (COLUMNS[:64, :80] > 40)
    points.assign(x=points["x"] + 6).to_csv(tmp_path / "c.csv", index=False)
    tifffile.imwrite(tmp_path / "c.tif", render(points, 40))
    result = analyze([tmp_path / "c.csv", tmp_path / "c.tif"], mask=mask, k=1)
    assert (result.points["region"] == under(mask, points)).all()


def test_a_saved_mask_follows_a_corrected_pixel_size(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    tifffile.imwrite("m.tif", halves := (1 + (COLUMNS > 55)).astype(np.uint8))
    POINTS.eval("x = x * 0.16\ny = y * 0.16").to_csv("c.csv", index=False)
    words = "run c.csv --mask m.tif --length-unit um --pixel-size 0.2 --k 1 --save s.biadd -o a"
    assert main(words.split()) == main(["run", "s.biadd", "--pixel-size", "160nm", "-o", "b"]) == 0
    assert (pd.read_csv("b/points.csv")["region"] == under(halves)).all()


def test_memory_follows_the_tracks_and_a_mask_has_a_limit(load, monkeypatch):
    huge = np.pad(NUCLEUS, [(0, 4096 - side) for side in NUCLEUS.shape])
    analyze(POINTS, mask=NUCLEUS, k=1)  # The first run loads and compiles.
    tracemalloc.start()
    assert len(analyze(POINTS, mask=huge, k=1).regions) == 1
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 8 * huge.size
    monkeypatch.setattr("napari_biadd.io.masks.MOST_PIXELS", huge.size - 1)
    with pytest.raises(BiaddError, match="over the limit"):
        load(huge)


def test_a_control_character_in_a_name_leaves_the_figures_well_formed(tmp_path):
    mask = NUCLEUS + disc(40, 45, 12)
    analyze(POINTS, mask=mask, k=1, regions="1:nucle\x07us,2:spot").export(tmp_path)
    texts = ["".join(ElementTree.parse(p).getroot().itertext()) for p in tmp_path.rglob("*.svg")]
    assert any("nucle us" in text for text in texts)


def test_each_object_counts_as_a_cell_on_request(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    nuclei = disc(20, 20, 12) + 2 * disc(25, 70, 12) + 3 * disc(65, 45, 12)
    for seed, condition in enumerate(("ko", "wt")):
        (tmp_path / "cells" / condition).mkdir(parents=True)
        for field in (1, 2):
            points = tracks_in((nuclei > 0) + 0.003 * disc(45, 50, 42), 150, 2 * seed + field)
            points.to_csv(f"cells/{condition}/f{field}.csv", index=False)
            tifffile.imwrite(
                f"cells/{condition}/f{field}_mask.tif", 255 * (nuclei > 0).astype("u1")
            )
    assert main(["run", "cells", "-o", "out", "--k", "1", "--objects-as-cells"]) == 0
    written = pd.read_csv("out/points.csv")
    assert len(written) == 4 * len(points) and set(pd.read_csv("out/conditions.csv")["n"]) == {6}
    kept = written[written["excluded"].isna()]
    assert (
        kept.assign(nucleus=under(nuclei, kept)).groupby("file")["nucleus"].nunique() == 1
    ).all()
    in_python = analyze("cells", k=1, objects_as_cells=True).points
    assert in_python["file"].tolist() == written["file"].tolist()


def test_fijis_masks_hold_the_nuclei(real):
    shares = {}
    for path in sorted((real / "masks").glob("*/*.csv")):
        (source,), _ = find_sources([path], {})
        labels = source.load(Settings(pixel_size=0.107)).edits.region.labels
        shares[path.parent.name] = labels.mean()
    assert min(shares["HSF"], shares["SWR1"]) > 0.8 and 0.4 < shares["yeast"] < 0.6


def test_a_cropped_video_and_zipped_tracks_are_no_masks():
    names = "c_roi.tif", "c_labels.zip", "c_RoiSet.zip", "c_rois.zip", "c.roi"
    assert [is_named_a_mask(Path(name)) for name in names] == [False, False, True, True, True]
