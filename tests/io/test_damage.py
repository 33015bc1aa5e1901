"""Files that are cut, corrupted, or far larger than they look."""

import gzip
import struct
import tracemalloc
import zipfile
import zlib

import h5py
import numpy as np
import pandas as pd
import pytest
from writers import WRITERS, cell, mat5_plain, mat73, walkers

from napari_biadd import BiaddError, read_tracks
from napari_biadd.io import limits

ROW_BY_ROW = ("Icy table", "DiaTrack", "rapidSTORM", "DoM", "Mastodon", "TRamWAy")
"""These have no mark of their end, so a cut between two rows leaves a valid file."""


@pytest.mark.filterwarnings("error::RuntimeWarning")
@pytest.mark.parametrize("name", WRITERS)
def test_damage_gives_a_message_or_tracks(tmp_path, name):
    WRITERS[name][0](path := tmp_path / "damaged", walkers())
    whole, rng = path.read_bytes(), np.random.default_rng(0)
    for trial in range(30):
        cut, content = trial % 2, bytearray(whole)
        for place in rng.integers(len(whole), size=3):
            content[place] = rng.integers(256)
        path.write_bytes(whole[: rng.integers(len(whole) - 30)] if cut else content)
        try:
            tracks = read_tracks(path)
        except BiaddError as error:
            assert str(path) in str(error)
        else:
            assert np.isfinite(tracks.positions).all()
            assert not cut or name in ROW_BY_ROW or len(tracks.points) == 50


def npy(path):
    with path.open("wb") as file:
        np.lib.format.write_array_header_1_0(
            file, {"descr": "<f8", "fortran_order": False, "shape": (2**28, 4)}
        )


def npz(path):
    npy(path)
    member = path.read_bytes()
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("x.npy", member)
        archive.writestr("y.npy", member)


def hdf5(path):
    with h5py.File(path, "w") as file:
        file.create_dataset(
            "locs", (2**28,), [("frame", "u4"), ("x", "f4"), ("y", "f4")], chunks=True
        )


def mat73_cell(path):
    mat73(path, {})
    with h5py.File(path, "r+") as file:
        file.create_dataset("X", (2**28, 1), h5py.ref_dtype, chunks=True)


def mat5_cell(path):
    mat5_plain(path, {"X": cell([np.ones((3, 2))] * 7)})
    path.write_bytes(
        path.read_bytes().replace(struct.pack("<ii", 1, 7), struct.pack("<ii", 1, 2**30))
    )


def mat5_stream(path):
    mat5_plain(path, {})
    packed = zlib.compress(struct.pack("<II", 14, 2**31) + bytes(999))
    path.write_bytes(path.read_bytes() + struct.pack("<II", 15, len(packed)) + packed)


def parquet(path):
    pd.DataFrame(
        dict.fromkeys(["track", "frame", "x", "y"], np.zeros(4_000_000, np.int8))
    ).to_parquet(path)


def gz(path):
    path.write_bytes(gzip.compress(b"0" * 2**24) * 600)


@pytest.mark.parametrize("write", [npy, npz, hdf5, mat73_cell, mat5_cell, mat5_stream, parquet, gz])
def test_a_small_file_that_declares_a_huge_array(tmp_path, write):
    write(path := tmp_path / "small")
    tracemalloc.start()
    with pytest.raises(BiaddError, match=r"small.*(over the limit|damaged)"):
        read_tracks(path)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 50e6


@pytest.mark.parametrize("name", ["FreeTrace CSV/zip", "FreeTrace CSV/xz"])
def test_the_limit_is_on_the_unpacked_bytes(tmp_path, monkeypatch, name):
    WRITERS[name][0](path := tmp_path / "packed", walkers((300,)))
    monkeypatch.setitem(limits.MOST_BYTES, "table", path.stat().st_size + 100)
    with pytest.raises(BiaddError, match="once unpacked, is over the limit"):
        read_tracks(path)


def test_hdf5_is_not_followed_into_other_files(tmp_path):
    WRITERS["trackpy"][0](other := tmp_path / "other.h5", walkers())
    with h5py.File(path := tmp_path / "linked.h5", "w") as file:
        file["tracks"] = h5py.ExternalLink(str(other), "tracks")
    with pytest.raises(BiaddError, match="no table"):
        read_tracks(path)
