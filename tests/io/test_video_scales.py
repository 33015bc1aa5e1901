"""Which frames a video's file stands for, and what it says of its scales."""

import json
import sys
from types import SimpleNamespace as Facts

import numpy as np
import pytest
import tifffile

from napari_biadd import BiaddError
from napari_biadd.cli import main
from napari_biadd.io.video import open_video

STACK = np.random.default_rng(0).integers(0, 4000, (10, 12, 16), np.uint16)


def write_ome(folder, images, times=np.arange(10) * 50, increment=50):  # noqa: B008
    """`images` holds, for each position, the frames in each of its files."""
    xml = ""
    for number, files in enumerate(images):
        places = [(name, page) for name, frames in files.items() for page in range(len(frames))]
        data = "".join(
            f'<TiffData FirstT="{t}" IFD="{page}" PlaneCount="1">'
            f'<UUID FileName="{name}">urn:uuid:{name}</UUID></TiffData>'
            for t, (name, page) in enumerate(places)
        )
        planes = "".join(
            f'<Plane TheC="0" TheZ="0" TheT="{t}" DeltaT="{time}" DeltaTUnit="ms" '
            'ExposureTime="0.02"/>'
            for t, time in enumerate(times)
        )
        xml += (
            f'<Image ID="Image:{number}"><Pixels ID="Pixels:{number}" DimensionOrder="XYCZT" '
            f'Type="uint16" SizeX="16" SizeY="12" SizeC="1" SizeZ="1" SizeT="{len(places)}" '
            f'PhysicalSizeX="0.{number + 1}" TimeIncrement="{increment}" TimeIncrementUnit="ms">'
            f'<Channel ID="Channel:{number}:0" SamplesPerPixel="1"/>{data}{planes}</Pixels></Image>'
        )
    for name, frames in (pair for files in images for pair in files.items()):
        text = f'<?xml version="1.0"?><OME UUID="urn:uuid:{name}">{xml}</OME>'
        tifffile.imwrite(
            folder / name, frames, description=text, metadata=None, photometric="minisblack"
        )


def test_info_prefers_the_recorded_times(tmp_path, capsys):
    write_ome(tmp_path, [{"a.ome.tif": STACK}], increment=1)
    assert main(["info", str(tmp_path / "a.ome.tif"), "--json"]) == 0
    facts = json.loads(capsys.readouterr().out)
    assert [facts[key] for key in ("frames", "pixel_size", "frame_interval", "exposure")] == [
        10,
        0.1,
        0.05,
        0.4,
    ]
    assert "TimeIncrement says 0.001 s" in facts["warnings"][0]


def test_a_pause_is_not_averaged_in(tmp_path):
    write_ome(
        tmp_path, [{"a.ome.tif": STACK}], times=np.arange(10) * 50 + 900 * (np.arange(10) > 6)
    )
    video = open_video(tmp_path / "a.ome.tif")
    assert video.calibration.frame_interval == 0.05 and "after frame 6" in video.warnings[0]


@pytest.mark.parametrize("position", [0, 1])
def test_each_position_shows_its_own_frames(tmp_path, position):
    write_ome(tmp_path, [{f"Pos{n}.ome.tif": STACK + n} for n in range(2)])
    for _ in range(2):  # Also once the other position's file is gone.
        video = open_video(tmp_path / f"Pos{position}.ome.tif")
        np.testing.assert_array_equal(video.channels[0], STACK + position)
        assert video.calibration.pixel_size == [0.1, 0.2][position] and not video.warnings
        (tmp_path / f"Pos{1 - position}.ome.tif").unlink(missing_ok=True)


def test_a_movie_in_two_files(tmp_path):
    write_ome(tmp_path, [{"a.ome.tif": STACK[:2], "a_1.ome.tif": STACK[2:]}])
    for name in ("a.ome.tif", "a_1.ome.tif"):
        np.testing.assert_array_equal(open_video(tmp_path / name).channels[0], STACK)
    (tmp_path / "a_1.ome.tif").unlink()
    with pytest.raises(BiaddError, match=r"a_1\.ome\.tif is missing"):
        open_video(tmp_path / "a.ome.tif")


@pytest.mark.parametrize("imagej", [False, True])
@pytest.mark.parametrize(
    ("unit", "count", "size"), [("cm", 1e5, 0.1), ("inch", 254_000, 0.1), ("inch", 300, None)]
)
def test_centimetres_and_inches(tmp_path, imagej, unit, count, size):
    options = {"resolutionunit": {"inch": 2, "cm": 3}[unit]}
    if imagej:
        options = {"imagej": True, "metadata": {"axes": "TYX", "unit": unit}}
    tifffile.imwrite(tmp_path / "v.tif", STACK, resolution=(count, count), **options)
    video = open_video(tmp_path / "v.tif")
    assert video.calibration.pixel_size == size
    assert ["print resolution" in warning for warning in video.warnings] == [True] * (not size)


def test_czi(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(tmp_path / "v.czi")) as writer:
        for frame, channel in np.ndindex(10, 2):
            writer.write(STACK[frame] + channel, plane={"T": frame, "C": channel})
        writer.write_metadata(scale_x=1.6e-7, scale_y=1.6e-7)
    video = open_video(tmp_path / "v.czi")
    np.testing.assert_array_equal(np.stack(video.channels), [STACK, STACK + 1])
    assert video.calibration.pixel_size == 0.16


class Nd2File:
    """The part of the nd2 library that is used, as it has no writer. Two positions alternate."""

    def __init__(self, _):
        volume = Facts(axesCalibration=(0.16, 0.16, 1.0), axesCalibrated=(True, True, False))
        self.sizes, self.dtype = {"T": 10, "P": 2, "Y": 12, "X": 16}, STACK.dtype
        self.metadata = Facts(channels=[Facts(volume=volume)])
        self.text_info = {"capturing": "Sample 1:\r\n  Exposure: 20 ms\r\n"}

    def read_frame(self, number):
        return STACK[number // 2] + number % 2

    def frame_metadata(self, number):
        return Facts(channels=[Facts(time=Facts(relativeTimeMs=25.0 * number))])

    def close(self):
        pass


@pytest.mark.filterwarnings("ignore:ND2File file not closed")
def test_nd2_and_its_extra(tmp_path, monkeypatch):
    (path := tmp_path / "v.nd2").write_bytes(b"\xda\xce\xbe\x0a" + bytes(99))
    with pytest.raises(BiaddError, match="truncated or damaged"):
        open_video(path)
    monkeypatch.setitem(sys.modules, "nd2", Facts(ND2File=Nd2File))
    video = open_video(path)
    np.testing.assert_array_equal(video.channels[0], STACK)
    units = video.calibration
    assert (units.pixel_size, units.frame_interval, units.exposure_time) == (0.16, 0.05, 0.02)
    monkeypatch.setitem(sys.modules, "nd2", None)
    with pytest.raises(BiaddError, match="pip install nd2`"):
        open_video(path)
