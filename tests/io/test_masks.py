"""Masks from files: how they are found, where they lie, and how a wrong one is refused."""

import numpy as np
import pytest
import tifffile
from helpers import scattered
from PIL import Image

from napari_biadd import BiaddError, Settings
from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project
from napari_biadd.cli import main
from napari_biadd.data.arrays import silent
from napari_biadd.data.regions import Naming
from napari_biadd.run.sources import NO_MASK, find_sources

MASK = np.zeros((64, 80), np.uint8)
MASK[:, :40], MASK[:20, 40:] = 1, 7
POINTS = scattered().query("0 < x < 79 and 0 < y < 63")
UNDER = MASK[tuple(POINTS[["y", "x"]].round().astype(int).to_numpy().T)]


@pytest.fixture
def tracks(tmp_path):
    POINTS.to_csv(path := tmp_path / "cell1_traces.csv", index=False)
    return path


def loaded(*paths, mask=None, **settings):
    (source,), remarks = find_sources(paths, {}, mask)
    return source.load(Settings(**settings)), remarks


def with_palette(path, mask):
    image = Image.fromarray(mask)
    image.putpalette(np.random.default_rng(0).integers(255, size=768).tolist())
    image.save(path)


@pytest.mark.parametrize(
    ("name", "write"),
    [
        ("cell1_mask.tif", tifffile.imwrite),
        ("Cell1 Mask.tiff", lambda path, mask: tifffile.imwrite(path, mask.astype(np.float32))),
        (
            "cell1_cp_masks.png",
            lambda path, mask: Image.fromarray(mask.astype(np.uint16)).save(path),
        ),
        ("mask_cell1.png", with_palette),
        ("cell1-mask.png", lambda path, mask: Image.fromarray(mask).convert("RGBA").save(path)),
    ],
)
def test_a_mask_beside_the_tracks_is_taken(tracks, name, write):
    write(tracks.with_name(name), MASK)
    tifffile.imwrite(tracks.with_name("cell10_mask.tif"), MASK * 0)
    recording, remarks = loaded(tracks)
    assert (recording.edits.region.labels == UNDER).all() and name in remarks.notes[0]
    assert recording.video is None and tracks.with_name(name) in recording.inputs
    assert "cell10_mask.tif" in loaded(tracks.parent)[1].warnings[0]
    assert loaded(tracks, mask=NO_MASK)[0].edits.region is None


def test_a_sheet_names_the_mask_and_the_mask_its_pixel_size(tracks):
    (POINTS * [1, 1, 0.2, 0.2]).astype({"frame": int}).to_csv(tracks, index=False)
    tifffile.imwrite(tracks.with_name("nuclei.tif"), MASK)
    (sheet := tracks.with_name("sheet.csv")).write_text(
        f"file,Mask file\n{tracks.name},nuclei.tif\n"
    )
    with pytest.raises(BiaddError, match="without the size of a pixel"):
        loaded(sheet, length_unit="um")
    scale = {"imagej": True, "resolution": (5, 5), "metadata": {"unit": "um"}}
    tifffile.imwrite(tracks.with_name("nuclei.tif"), MASK, **scale)
    assert (loaded(sheet, length_unit="um")[0].edits.region.labels == UNDER).all()
    with pytest.raises(BiaddError, match=r"pixels of 0\.2 µm, but cell1_traces\.csv has 0\.1 µm"):
        loaded(sheet, length_unit="um", pixel_size=0.1)


def test_the_dock_keeps_a_mask_until_the_scales_are_given(tracks):
    (POINTS * [1, 1, 0.1, 0.1]).astype({"frame": int}).to_csv(tracks, index=False)
    tifffile.imwrite(tracks.with_name("cell1_mask.tif"), MASK * (MASK == 7))
    recording = find_sources([tracks], {})[0][0].load()
    with pytest.raises(BiaddError, match=r"misses the tracks.*give their unit"):
        Engine().analyse(Project((recording,)), silent)
    region = recording.edits.region.realigned(recording.tracks, Alignment(scale=10))
    assert (region.labels == UNDER * (UNDER == 7)).all() and region.labels.any()


def test_a_stack_is_a_mask_that_moves(tracks):
    stack = np.array([np.roll(MASK, frame, axis=1) for frame in range(40)])
    tifffile.imwrite(path := tracks.with_name("moving.tif"), stack)
    region = loaded(tracks, mask=path)[0].edits.region
    assert (
        region.labels == stack[tuple(POINTS[["frame", "y", "x"]].round().astype(int).to_numpy().T)]
    ).all()
    assert (region.picture_at(17) == stack[17]).all() and (region.labels != UNDER).any()


@pytest.mark.parametrize(
    ("mask", "message"),
    [
        (MASK[::2, ::2], "is 40 × 32 pixels, but .*% of the points of cell1_traces.csv lie beyond"),
        (MASK * 0, "misses the tracks of cell1_traces.csv, which lie at pixels x = "),
        (np.array([MASK] * 20), "has 20 images, but cell1_traces.csv runs from image 1 to 40"),
        (MASK / np.float32(10), "fractional values"),
        (np.random.default_rng(0).poisson(99, MASK.shape).astype(np.uint16), "picture of the cell"),
        (np.dstack([MASK, MASK * 0, MASK]), "several colours"),
    ],
)
def test_a_wrong_mask_is_refused_by_name(tracks, mask, message, capsys):
    tifffile.imwrite(path := tracks.with_name("cell1_mask.tif"), mask)
    with pytest.raises(BiaddError, match=f"cell1_mask.tif.*{message}"):
        loaded(tracks, mask=path)
    assert main(["run", str(tracks), "--mask", str(path), "-o", str(tracks.parent / "out")]) == 2
    with pytest.raises(BiaddError, match=f"{message}.*taken for its name.*--mask none"):
        loaded(tracks)


def test_a_mask_of_another_size_than_the_video(tracks):
    tifffile.imwrite(
        path := tracks.with_name("large.tif"), np.kron(MASK + 1, np.ones((2, 2), np.uint8))
    )
    POINTS.query("x < 75 and y < 60").to_csv(tracks, index=False)
    assert "may be larger than the video" in loaded(tracks, mask=path)[0].tracks.warnings[-1]
    (source,), _ = find_sources([tracks], {}, path)
    assert "may be larger than the video" in " ".join(source.load().tracks.warnings)  # As the dock.
    tifffile.imwrite(tracks.with_name("cell1.tif"), np.zeros((40, 64, 80), np.uint16))
    with pytest.raises(BiaddError, match=r"is 160 × 128 pixels, but the video .* is 80 × 64"):
        loaded(tracks.parent, mask=path)


def test_labels_with_one_name_are_one_region():
    naming = Settings(regions="7-: drop , 1=nucleus, 3-4:drop").naming
    assert naming.text == "1:nucleus,3-4:drop,7-:drop" and naming.title_of(2) == "Region 2"
    assert naming.regions(np.array([0, 1, 2, 4, 255], np.uint8)).tolist() == [-1, 1, 2, 3, 3]
    assert naming.with_outside(True).with_outside(False) == naming
    assert Naming().with_outside(True).regions(np.arange(2)).tolist() == [0, 1]
    for text in ("1:a,1:b", "1-:a,5:b", "3-2:a", "nucleus", "1:"):
        with pytest.raises(BiaddError, match="each label in it once"):
            Settings(regions=text)
