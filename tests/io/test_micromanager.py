"""Micro-Manager's acquisitions, written here as its documentation lays them out."""

import json
import struct

import numpy as np
import pytest
from helpers import SHARED

from napari_biadd import BiaddError
from napari_biadd.data.units import Acquisition
from napari_biadd.io.video import open_video
from napari_biadd.run.sources import find_sources

STACK = np.random.default_rng(0).integers(0, 4000, (10, 12, 16), np.uint16)
SCALES = Acquisition("px", 0.11, 0.025, 0.01)


def write_part(path, pages, planned=10, description="", clock=lambda frame: 25 * frame, blank=0):
    """`pages` are rows of (channel, frame, position). Each shows its frame, plus the other two."""
    summary = json.dumps({"MicroManagerVersion": "2.0.3", "Frames": planned}).encode()
    body, index = bytearray(40) + summary, []
    for number, (channel, frame, position) in enumerate(pages):
        facts = {"Exposure-ms": 10, "PixelSizeUm": 0.11, "ElapsedTime-ms": clock(frame)}
        pixels = (STACK[frame % 10] + 10 * channel + position).tobytes()
        notes, text = json.dumps(facts).encode() + b"\0", description.encode().ljust(8) + b"\0"
        start = len(body) + 2 + 11 * 12 + 4
        end = start + len(pixels) + len(notes) + len(text)
        tags = [
            *((code, 4, 1, value) for code, value in ((256, 16), (257, 12), (258, 16), (259, 1))),
            (262, 4, 1, 1),
            (270, 2, len(text), end - len(text)),
            *((code, 4, 1, value) for code, value in ((273, start), (277, 1), (278, 12))),
            (279, 4, 1, len(pixels)),
            (51123, 2, len(notes), start + len(pixels)),
        ]
        index.append((channel, 0, frame, position, len(body)))
        body += struct.pack("<H", 11) + b"".join(struct.pack("<HHII", *tag) for tag in tags)
        body += struct.pack("<I", end * (number < len(pages) - 1)) + pixels + notes + text
    marks = (54773648, len(body), 483765892, 0, 99384722, 0, 2355492, len(summary))
    body[:40] = struct.pack("<2sHI8I", b"II", 42, index[0][-1], *marks)
    index += [(0,) * 5] * blank
    body += struct.pack("<II", 3453623, len(index)) + np.array(index, "<u4").tobytes()
    path.parent.mkdir(exist_ok=True)
    path.write_bytes(body)
    return path


def pages(frames, position=0, channels=1):
    return [(channel, frame, position) for frame in frames for channel in range(channels)]


def test_a_movie_in_parts_is_one_cell_and_positions_are_two(tmp_path):
    folder = tmp_path / "day [3]"
    first = write_part(folder / "a_MMStack_Pos.ome.tif", pages(range(6)))
    second = write_part(folder / "a_MMStack_Pos_1.ome.tif", pages(range(6, 10)))
    other = write_part(folder / "a_MMStack_Pos_2.ome.tif", pages(range(10), position=1))
    for path, position in ((first, 0), (second, 0), (other, 1)):
        video = open_video(path)
        np.testing.assert_array_equal(video.channels[0], STACK + position)
        assert video.calibration == SCALES and not video.warnings
    (sheet := tmp_path / "sheet.csv").write_text(
        "file,condition\n" + "".join(f"day [3]/{p.name},wt\n" for p in (first, second, other))
    )
    for given in ([folder], [second, first, other], [sheet]):
        assert [one.path for one in find_sources(given, {})[0]] == [first, other]


def test_stopped_between_two_channels(tmp_path):
    path = write_part(tmp_path / "a_MMStack.ome.tif", pages(range(7), channels=2)[:-1])
    video = open_video(path)
    np.testing.assert_array_equal(video.channels, [STACK[:6], STACK[:6] + 10])
    assert "6 frames of the 10 that were planned" in video.warnings[0]


def test_a_missing_part_is_named_and_a_cut_one_refused(tmp_path):
    files = "".join(f'<UUID FileName="a_MMStack{n}.ome.tif"/>' for n in ("", "_1", "_2"))
    xml = f'<?xml version="1.0"?><OME><Pixels SizeT="10">{files}</Pixels></OME>'
    path = write_part(tmp_path / "a_MMStack.ome.tif", pages(range(4)), description=xml)
    last = write_part(tmp_path / "a_MMStack_2.ome.tif", pages(range(7, 10)))
    video = open_video(path)
    np.testing.assert_array_equal(video.channels[0][7:], STACK[7:])
    assert not np.asarray(video.channels[0][4:7]).any()
    assert "a_MMStack_1.ome.tif is missing" in " ".join(video.warnings)
    last.write_bytes(last.read_bytes()[:900])
    with pytest.raises(BiaddError, match=r"a_MMStack_2\.ome\.tif is truncated"):
        open_video(last)


@pytest.mark.parametrize(
    ("name", "frames", "warning"),
    [
        ("micromanager_split/a_MMStack_Pos0_1.ome.tif", 30, ""),
        ("micromanager_positions/a_MMStack_Pos1.ome.tif", 10, ""),
        ("micromanager_stopped/a_MMStack_Pos0.ome.tif", 10, ""),
        ("micromanager_part_missing/a_MMStack_Pos0.ome.tif", 6, "Pos0_1.ome.tif is missing"),
        ("metamorph.tif", 10, ""),
        ("imagej_cm_tags.tif", 10, ""),
    ],
)
def test_files_from_bug_reports(name, frames, warning):
    if not (path := SHARED / "inputs" / "more" / name).exists():
        pytest.skip("needs ../shared/inputs, which isn't in the repository")
    video = open_video(path)
    assert (video.frames, video.calibration.pixel_size) == (frames, 0.16)
    assert video.calibration.frame_interval == 0.03
    assert [warning in text for text in video.warnings] == [True] * bool(warning)


@pytest.mark.parametrize(
    "clock",
    [
        lambda frame: 20 * (frame // 2) + 0.3 * (frame % 2),
        lambda frame: 400 * (frame // 40) + 0.1 * (frame % 40),
        lambda frame: 15.625 * (10 * frame // 15.625),
    ],
    ids=["in pairs", "in bursts of 40", "by a coarse clock"],
)
def test_frames_that_are_stamped_late(tmp_path, clock):
    path = write_part(tmp_path / "a_MMStack.ome.tif", pages(range(401)), 401, clock=clock)
    assert open_video(path).calibration.frame_interval == pytest.approx(0.01, rel=0.03)


def test_a_camera_that_slows_down_late_has_no_one_interval(tmp_path):
    def clock(frame):
        return 20 * frame + 20 * max(frame - 250, 0)

    video = open_video(
        write_part(tmp_path / "a_MMStack.ome.tif", pages(range(400)), 400, "", clock)
    )
    assert video.calibration.frame_interval is None
    assert "changes from 0.02 to 0.04 s" in video.warnings[0]


def test_a_stack_that_was_never_closed(tmp_path):
    path = write_part(tmp_path / "a_MMStack.ome.tif", pages(range(6)), blank=50)
    np.testing.assert_array_equal(open_video(path).channels[0], STACK[:6])


@pytest.mark.skipif(not (SHARED / "mishaps").is_dir(), reason="needs ../shared/mishaps")
def test_ndtiffs_parts_are_one_cell_with_its_interval():
    (source,), _ = find_sources([SHARED / "mishaps/ndtiff"], {})
    video = open_video(source.path)
    assert (video.frames, len(video.files)) == (30, 2) and video.calibration.frame_interval
