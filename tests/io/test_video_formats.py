"""Folders of frames, movies and SPE, and the notes that programs leave in a TIFF."""

import struct
import sys

import numpy as np
import pytest
import tifffile
from PIL import Image

from napari_biadd import BiaddError, read_tracks
from napari_biadd.data.units import Acquisition
from napari_biadd.io.video import open_video
from napari_biadd.run.sources import find_sources

STACK = np.random.default_rng(0).integers(0, 60_000, (12, 16, 24), np.uint16)


def write_frames(folder, name="img_{}.tif", numbers=range(12), frames=STACK):
    folder.mkdir(parents=True, exist_ok=True)
    for number, frame in zip(numbers, frames, strict=False):
        Image.fromarray(frame).save(folder / name.format(number))
    return folder


@pytest.mark.parametrize(
    "name", ["img_{}.tif", "2024 cell3 t{:04}.png", "{}.TIFF", "s_z{:03}_c001.tif"]
)
def test_a_folder_of_frames_is_read_in_the_order_of_its_numbers(tmp_path, name):
    folder = write_frames(tmp_path / "movie [1]", name)
    for stray in ("mask.tif", "tracks_spots.png", "metadata.txt", "._" + name.format(3)):
        (folder / stray).write_bytes(b"II*\0")
    video = open_video(folder)
    np.testing.assert_array_equal(video.channels[0], STACK)
    assert not video.warnings


def test_the_channels_of_a_series(tmp_path):
    for channel in (0, 1):
        write_frames(tmp_path, f"img_channel00{channel}_time{{:03}}.tif", frames=STACK + channel)
    np.testing.assert_array_equal(open_video(tmp_path).channels, [STACK, STACK + 1])


def test_a_lost_frame_keeps_its_place_and_odd_folders_are_explained(tmp_path):
    folder = write_frames(tmp_path / "a", numbers=[*range(5), *range(6, 13)])
    video = open_video(folder)
    np.testing.assert_array_equal(video.channels[0], np.insert(STACK, 5, 0, axis=0))
    assert "lacks 1 frame, left blank: 5" in video.warnings[0]
    clock = write_frames(tmp_path / "b", numbers=[1000, 1033, 1067, 1100])
    assert open_video(clock).frames == 4 and "unevenly" in open_video(clock).warnings[0]
    Image.fromarray(STACK[0, :9]).save(folder / "img_3.tif")
    with pytest.raises(BiaddError, match=r"img_3\.tif holds \(9, 24\)"):
        np.asarray(video.channels[0])
    for names in (("cell1_{}.tif", "cell2_{}.tif"), ("wt{}.tif", "ko{}.tif")):
        both = [write_frames(tmp_path / names[0][:2], name) for name in names]
        with pytest.raises(BiaddError, match="frames of several movies"):
            open_video(both[0])


def test_folders_of_frames_in_a_study(tmp_path):
    cells = [write_frames(tmp_path / c / cell) for c in ("ko", "wt") for cell in ("c1", "c2")]
    write_frames(tmp_path / "figures", "plot{}.png", range(3))
    sources, _ = find_sources([tmp_path], {})
    assert [(one.path, one.condition) for one in sources] == [(c, c.parent.name) for c in cells]
    for given in ([cells[0]], sorted(cells[0].iterdir())):
        assert [one.path for one in find_sources(given, {})[0]] == cells[:1]
    (tracks := tmp_path / "ko" / "c1_tracks.csv").write_text("traj_idx,frame,x,y\n0,0,1,1\n")
    assert find_sources([tracks.parent], {})[0][0].video == cells[0]
    assert find_sources([cells[1], tracks], {})[0][0].video == cells[1]


def test_a_copy_for_a_player_is_no_second_cell(tmp_path):
    for name in ("a.czi", "a.mp4", "b.tif", "b.avi"):
        (tmp_path / name).touch()
    sources, remarks = find_sources([tmp_path], {})
    assert [one.path.name for one in sources] == ["a.czi", "b.tif"]
    assert "a.mp4, b.avi" in remarks.warnings[0]
    (tracks := tmp_path / "a.csv").write_text("traj_idx,frame,x,y\n0,0,1,1\n")
    assert find_sources([tmp_path], {})[0][0].video == tracks.with_suffix(".czi")


def write_movie(path, codec, pixels, frames, **options):
    av = pytest.importorskip("av")
    with av.open(str(path), "w") as file:
        stream = file.add_stream(codec, 25, options)
        stream.height, stream.width, stream.pix_fmt = *frames.shape[1:3], pixels
        kind = "rgb24" if frames.ndim == 4 else "gray16le" if frames.itemsize == 2 else "gray"
        for frame in frames:
            file.mux(stream.encode(av.VideoFrame.from_ndarray(frame, kind)))
        file.mux(stream.encode())
    return path


RAMP = (np.arange(70)[:, None, None] * 3 + np.indices((32, 32))[1]).astype(np.uint8)
"""Each frame tells its own number, also through compression."""


@pytest.mark.parametrize(
    ("name", "codec", "pixels", "options"),
    [
        ("v.avi", "rawvideo", "gray", {}),
        ("v.avi", "png", "rgb24", {}),
        ("v.avi", "mjpeg", "yuvj420p", {}),
        ("v.avi", "libx264", "yuv420p", {"crf": "5", "g": "20"}),
        ("v.mp4", "libx264", "yuv420p", {"crf": "5", "g": "20", "x264-params": "open-gop=1"}),
        ("v.mov", "mpeg4", "yuv420p", {"bf": "2", "qmax": "2"}),
    ],
)
def test_movies_give_each_frame_in_any_order(tmp_path, monkeypatch, name, codec, pixels, options):
    monkeypatch.setattr("napari_biadd.io.video.movies._KEPT_PIXELS", 0)
    video = open_video(path := write_movie(tmp_path / name, codec, pixels, RAMP, **options))
    (frames,) = video.channels
    is_exact = codec in ("rawvideo", "png")
    for page in (69, 0, 41, 40, 39, 20, 19, 65):
        assert abs(np.mean(np.asarray(frames[page]) - 1.0 * RAMP[page])) <= (0 if is_exact else 1.4)
    assert len(frames) == 70 and video.calibration == Acquisition()
    assert "25 frames a second" in video.warnings[-1]
    assert ("with loss" in video.warnings[0]) != is_exact
    with pytest.raises(BiaddError, match="is a video, not tracks"):
        read_tracks(path)
    (cut := tmp_path / f"cut{path.suffix}").write_bytes(
        path.read_bytes()[: -path.stat().st_size // 3]
    )
    with pytest.raises(BiaddError, match="truncated"):
        open_video(cut)


def test_deep_and_coloured_movies_and_their_extra(tmp_path, monkeypatch):
    path = write_movie(tmp_path / "deep.avi", "ffv1", "gray16le", STACK)
    np.testing.assert_array_equal(open_video(path).channels[0], STACK)
    colours = np.stack([RAMP, 255 - RAMP, 0 * RAMP], axis=-1)[:3]
    video = open_video(write_movie(tmp_path / "colour.mov", "png", "rgb24", colours))
    np.testing.assert_array_equal(video.channels, np.moveaxis(colours, -1, 0))
    monkeypatch.setitem(sys.modules, "av", None)
    with pytest.raises(BiaddError, match=r"pip install av`.*TIFF"):
        open_video(path)


@pytest.mark.parametrize("stamp", [None, 0, 16], ids=["WinView", "LightField", "time stamps"])
def test_spe(tmp_path, stamp):
    header, size = bytearray(4100), STACK[0].nbytes
    pixels = b"".join(frame.tobytes() + b"\x07" * (stamp or 0) for frame in STACK)
    fields = {10: ("f", 0.02), 42: ("H", 24), 108: ("h", 3), 656: ("H", 16), 1446: ("i", 12)}
    footer = ""
    if stamp is not None:
        fields |= {1992: ("f", 3.0), 678: ("Q", 4100 + len(pixels))}
        footer = (
            f'<SpeFormat><DataBlock type="Frame" count="12" size="{size}" stride="{size + stamp}"/>'
            '<ExposureTime type="Double">20</ExposureTime></SpeFormat>'
        )
    for offset, (form, value) in fields.items():
        struct.pack_into(f"<{form}", header, offset, value)
    (path := tmp_path / "v.SPE").write_bytes(header + pixels + footer.encode())
    video = open_video(path)
    np.testing.assert_array_equal(video.channels[0], STACK)
    assert video.calibration.exposure_time == 0.02
    (cut := tmp_path / "cut.spe").write_bytes(header + pixels[:-900])
    if stamp is None:  # An acquisition that was stopped keeps the count that was planned.
        np.testing.assert_array_equal(open_video(cut).channels[0], STACK[:10])
        assert "only 10 of the 12 frames" in open_video(cut).warnings[0]
    else:
        with pytest.raises(BiaddError, match="truncated"):
            open_video(cut)


def test_metamorphs_parts_are_one_movie_and_one_cell(tmp_path):
    for name, part in zip(
        ("c.tif", "c-file002.tif", "c-file003.tif"), np.split(STACK, 3), strict=True
    ):
        tifffile.imwrite(tmp_path / name, part, photometric="minisblack")
    np.testing.assert_array_equal(open_video(tmp_path / "c-file002.tif").channels[0], STACK)
    assert [one.path.name for one in find_sources([tmp_path], {})[0]] == ["c.tif"]


def test_a_drawn_overlay_is_no_video_of_the_cell(tmp_path):
    for name in ("cell1.tif", "cell1_traces.tiff"):
        tifffile.imwrite(tmp_path / name, STACK)
    assert [one.path.name for one in find_sources([tmp_path], {})[0]] == ["cell1.tif"]
    (tmp_path / "cell1_traces.csv").write_text("traj_idx,frame,x,y\n0,0,1,1\n")
    (source,), remarks = find_sources([tmp_path], {})
    assert source.video.name == "cell1.tif" and not remarks.warnings


def test_the_time_stamps_that_a_czi_has_attached(tmp_path):
    czi = pytest.importorskip("pylibCZIrw.czi")
    with czi.create_czi(str(path := tmp_path / "v.czi")) as file:
        for frame, pixels in enumerate(STACK):
            file.write(pixels[..., None], plane={"T": frame})

    def segment(name, content):
        return struct.pack("<16sqq", name, len(content), len(content)) + content

    content, stamps = bytearray(path.read_bytes()), 3600 + 0.025 * np.arange(len(STACK))
    entry = struct.pack("<2s10xqi16x8s80s", b"A1", len(content), 0, b"CZTIMS", b"TimeStamps")
    data = struct.pack("<ii", 8 + stamps.nbytes, len(stamps)) + stamps.tobytes()
    content += segment(
        b"ZISRAWATTACH", (struct.pack("<q8x", len(data)) + entry).ljust(256, b"\0") + data
    )
    struct.pack_into("<q", content, 104, len(content))
    path.write_bytes(content + segment(b"ZISRAWATTDIR", struct.pack("<i252x", 1) + entry))
    assert open_video(path).calibration.frame_interval == 0.025


@pytest.mark.parametrize("options", [{"ome": True}, {"metadata": None}, {"compression": "zlib"}])
@pytest.mark.parametrize("share", [0.2, 0.5, 0.8])
def test_part_of_a_tiff_is_never_taken_for_the_whole(tmp_path, capfd, options, share):
    tifffile.imwrite(path := tmp_path / "v.tif", STACK, **options)
    path.write_bytes(path.read_bytes()[: int(share * path.stat().st_size)])
    with pytest.raises(BiaddError, match="truncated"):
        open_video(path)
    assert not capfd.readouterr().err


def test_imagejs_units(tmp_path):
    def described(text, **tags):
        text = "ImageJ=1.54f\nimages=12\n" + text.replace(" ", "\n")
        tifffile.imwrite(tmp_path / "v.tif", STACK, description=text, metadata=None, **tags)
        return open_video(tmp_path / "v.tif")

    video = described("frames=12 unit=um", resolution=(80_000, 80_000), resolutionunit=3)
    assert video.calibration.pixel_size == 0.125
    text = r"frames=3 slices=4 unit=nm zunit=\u00B5m spacing=0.3 finterval=250 tunit=\u00B5s"
    video = described(text, resolution=(0.008, 0.008), resolutionunit=1)
    assert (video.calibration, video.slice_spacing) == (Acquisition("px", 0.125, 0.00025), 0.3)


@pytest.mark.parametrize(("state", "size"), [("on", 0.107), ("off", None)])
def test_metamorphs_scales_in_a_stack_and_in_a_folder(tmp_path, state, size):
    def write(file, page):
        facts = {
            "Description": "Exposure: 8 ms&#13;&#10;Binning: 1 x 1",
            "spatial-calibration-state": state,
            "spatial-calibration-x": 107,
            "spatial-calibration-y": 107,
            "spatial-calibration-units": "nm",
            "acquisition-time-local": f"20231231 23:59:{50 + page // 4}.{page % 4 * 250:03}",
        }
        props = "".join(f'<prop id="{k}" type="string" value="{v}"/>' for k, v in facts.items())
        text = f"<MetaData>{props}</MetaData>"
        file.write(STACK[page], description=text, metadata=None, software="MetaSeries")

    (folder := tmp_path / "frames").mkdir()
    with tifffile.TiffWriter(path := tmp_path / "v.tif") as stack:
        for page in range(12):
            write(stack, page)
            with tifffile.TiffWriter(folder / f"v_w1_t{page + 1}.TIF") as single:
                write(single, page)
    for source in (path, folder):
        assert open_video(source).calibration == Acquisition("px", size, 0.25, 0.008)
