"""Each program's format, from files of our own making and from other people's."""

import gzip
import pickle

import h5py
import numpy as np
import pandas as pd
import pytest
import writers
from writers import WRITERS, cell, each, mat5, mat73, struct, walkers

from napari_biadd import BiaddError, read_tracks
from napari_biadd.run.sources import find_sources

KEYS = ["frame", "x", "y"]
versions = pytest.mark.parametrize("save", [mat5, mat73])


@pytest.fixture
def path(tmp_path):
    return tmp_path / "no ending"


@pytest.mark.parametrize("name", WRITERS)
def test_a_format_is_found_by_content_and_read_whole(path, name):
    (write, unit), points = WRITERS[name], walkers()
    write(path, points)
    tracks = read_tracks(path)
    assert (tracks.format, tracks.length_unit) == (name.split("/")[0], unit)
    assert tracks.lengths.tolist() == [12, 1, 30, 7] and not tracks.three_dimensional
    np.testing.assert_allclose(tracks.points[KEYS], points[KEYS])


@pytest.mark.parametrize("name", ["Icy table", "TRamWAy"])
def test_as_a_spreadsheet_saves_it(path, name):
    WRITERS[name][0](path, points := walkers())
    separator = "\t" if name == "TRamWAy" else ","
    lines = [line.upper() + separator for line in path.read_text().splitlines()]
    path.write_text("\r\n".join(["Cell 3", *lines[:9], separator * 5, *lines[9:], ""]))
    np.testing.assert_allclose(read_tracks(path).points[KEYS], points[KEYS])


def test_scales_outside_the_table(path):
    mat5(path, writers.spot_on(walkers()))
    assert read_tracks(path).calibration.describe() == "x, y in µm; 0.16 µm/px; 0.0075 s/frame"
    writers.dom(path, walkers())
    assert read_tracks(path).calibration.pixel_size == 0.064


@versions
def test_utracks_gaps_and_branches(path, save):
    trunk, _, branch, _ = each(walkers())
    trunk, branch = (
        trunk.drop(index=4).assign(frame=lambda t: t["frame"] + 4),
        branch[:5].assign(frame=range(9, 14)),
    )
    rows = np.vstack([writers.utrack_row(one, 5, 16) for one in (trunk, branch)])
    events = np.array([[5, 1, 1, np.nan], [9, 1, 2, 1], [13, 2, 2, np.nan], [16, 2, 1, np.nan]])
    save(path, {"tracksFinal": struct([{"tracksCoordAmpCG": rows, "seqOfEvents": events}])})
    tracks = read_tracks(path)
    assert tracks.points["traj_idx"].unique().tolist() == ["1_1", "1_2"]
    assert tracks.frames.tolist() == [5, 6, 7, 8, *range(10, 17), *range(9, 14)]
    assert (tracks.first_frame, tracks.pixel_centre) == (1, 1) and "split" in tracks.warnings[0]


@versions
@pytest.mark.parametrize("extra", ["", "z", "state", "z state"])
def test_vbspts_true_state_is_never_a_position(path, save, extra):
    points = walkers().assign(z=walkers(seed=1)["x"])
    points[["x", "y", "z"]] *= 100.001
    points["state"] = 1 + points["frame"] % 2
    matrices = [one[["x", "y", *extra.split()]].to_numpy() for one in each(points)]
    save(path, {"mine": cell(matrices), "timestep": 0.003})
    tracks = read_tracks(path)
    np.testing.assert_array_equal(tracks.positions, points[["x", "y", *["z"] * ("z" in extra)]])
    assert (tracks.length_unit, tracks.calibration.frame_interval) == ("nm", 0.003)
    assert any("guess" in doubt.text for doubt in tracks.doubts) == bool(extra)


@versions
def test_a_cell_whose_rows_start_with_the_time(path, save):
    points = walkers().drop(index=20).assign(t=lambda table: table["frame"] * 0.02)
    save(path, {"tracks": cell([one[["t", "x", "y"]].to_numpy() for one in each(points)])})
    np.testing.assert_allclose(read_tracks(path).points[KEYS], points[KEYS])


@versions
def test_matlab_without_tracks_or_with_two_sets(path, save):
    save(path, {"settings": 3.0, "image": np.random.default_rng(0).random((64, 64))})
    with pytest.raises(BiaddError, match=r"no tracks with ids.*(image, settings|settings, image)"):
        read_tracks(path)
    save(path, writers.utrack(walkers()) | {"wider": writers.utrack(walkers())["tracksFinal"]})
    assert "wider could be tracks too" in read_tracks(path).doubts[0].text


@pytest.mark.parametrize("write", [writers.icy_xml, writers.icy_table])
def test_icys_virtual_points_become_gaps(path, write):
    write(path, walkers().assign(type=lambda table: 1 + table["frame"].isin([3, 4])))
    tracks = read_tracks(path)
    assert tracks.frames[:4].tolist() == [1, 2, 5, 6] and "Left out 2 points" in tracks.warnings[0]


def test_mtrackjs_clusters_reuse_their_numbers(path):
    points = walkers((9, 9, 9, 9))
    table = points.rename(columns={"x": "x [micron]", "y": "y [micron]"})
    table = table.assign(
        CID=(points["traj_idx"] + 1) // 2, TID=1 + (points["traj_idx"] + 1) % 2, PID=0
    )
    table.assign(**{"t [sec]": points["frame"] / 20}).iloc[:, 2:].to_csv(path, index=False)
    tracks = read_tracks(path)
    assert tracks.points["traj_idx"].unique().tolist() == ["1_1", "1_2", "2_1", "2_2"]
    np.testing.assert_allclose(tracks.positions, points[["x", "y"]])


def minflux():
    points, rng = walkers((150, 200, 90)), np.random.default_rng(1)
    cycles = 2 + rng.poisson(3, len(points))
    times = 7 + np.cumsum(cycles * 1.3e-4) + rng.normal(0, 2e-6, len(points))
    return points.assign(tim=times, cycles=cycles)


def abberior(points, nested):
    """Two iterations for each point, of which the first is rough, and one invalid point."""
    final = np.c_[points[["x", "y"]] * 1e-9, np.zeros(len(points))]
    places, kinds = (
        np.stack([final + 1e-7, final], axis=1),
        [("tid", "i4"), ("tim", "f8"), ("vld", "?")],
    )
    if nested:
        records = np.ones(len(points), [*kinds, ("itr", [("loc", "f8", 3)], 2)])
        records["itr"]["loc"] = places
    else:
        records = np.ones((len(points), 2), [*kinds, ("fnl", "?"), ("loc", "f8", 3)])
        records["loc"], records["fnl"] = places, [False, True]
    records["tid"].T[...], records["tim"].T[...] = points["traj_idx"], points["tim"]
    records = np.concatenate([records, records[:1]])
    records["vld"][-1] = False
    return records.ravel()


@pytest.mark.parametrize("layout", ["nested", "flat", "npz", "pmx", "csv", "mat"])
def test_minflux(path, layout):
    points = minflux()
    table = points.rename(columns={"traj_idx": "tid"})[["tid", "tim", "x", "y"]]
    with path.open("wb") as file:
        if layout in ("nested", "flat"):
            np.save(file, abberior(points, layout == "nested"))
        elif layout == "npz":  # Cut tracks, each of which starts at 0.
            elapsed = table["tim"] - table.groupby("tid")["tim"].transform("min")
            arrays = {"X": table["x"] * 1e-9, "Y": table["y"] * 1e-9, "T": elapsed}
            np.savez(file, **arrays, ID=table["tid"], TID=table["tid"] // 2, EFO=elapsed * 0)
        elif layout == "csv":
            table.to_csv(file, index=False)
    if layout == "pmx":
        with h5py.File(path, "w") as file:
            file["paraview/dataframe"] = table.to_numpy()
            file["paraview/dataframe"].attrs["column_names"] = list(table)
    elif layout == "mat":
        records = abberior(points, nested=True)
        mat5(
            path,
            {n: records[n] for n in ("tid", "tim", "vld")}
            | {"itr": {"loc": records["itr"]["loc"]}},
        )
    tracks = read_tracks(path)
    assert tracks.format == "MINFLUX" and tracks.lengths.tolist() == [150, 200, 90]
    np.testing.assert_allclose(
        tracks.positions * tracks.calibration.micrometres * 1e3, points[["x", "y"]]
    )
    within = np.diff(tracks.track) == 0
    np.testing.assert_array_equal(np.diff(tracks.ticks)[within], points["cycles"][1:][within])
    assert tracks.calibration.frame_interval == pytest.approx(1.3e-4, rel=1e-3)
    assert any("used as they are" in warning for warning in tracks.warnings)


class Trap:
    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return open, (str(self.path), "w")


def test_nothing_is_unpickled(path, tmp_path):
    trap = Trap(tmp_path / "sprung")
    with path.open("wb") as file:
        np.savez(file, **walkers(), fit=np.array([trap], object))
    assert read_tracks(path).warnings == ("Pickled objects are never loaded: fit.",)
    with path.open("wb") as file:
        np.save(file, np.array([trap], object))
    with pytest.raises(BiaddError, match="never loaded"):
        read_tracks(path)
    path.write_bytes(pickle.dumps(trap))
    with pytest.raises(BiaddError, match="is a pickle"):
        read_tracks(path)
    assert not trap.path.exists()


def test_pandas_table_layout_and_a_table_for_each_frame(path):
    points = walkers()
    with h5py.File(path, "w") as file:
        for frame, rows in points.groupby("frame"):
            records = np.zeros(
                len(rows), [("index", "i8"), ("values_block_0", "f8", 3), ("frame", "i8")]
            )
            records["values_block_0"], records["frame"] = rows[["x", "y", "traj_idx"]], frame
            table = file.create_dataset(f"Frame_{frame}/table", data=records)
            table.attrs["values_block_0_kind"] = np.bytes_(pickle.dumps(["x", "y", "particle"], 0))
            table.parent.attrs["pandas_type"] = np.bytes_("frame_table")
    np.testing.assert_allclose(read_tracks(path).points[KEYS], points[KEYS])


@pytest.mark.parametrize(
    ("name", "header", "footer"),
    [
        ("ThunderSTORM", '"id,""frame"",""x [nm]"",""y [nm]"",""uncertainty [nm]"""', ""),
        ("Nanoimager", "Channel,Frame,X (nm),Y (nm),Photons", ""),
        (
            "Elyra",
            "Index\tFirst Frame\tPosition X [nm]\tPosition Y [nm]\tZ Slice",
            "\0\nSizeX : 32\n",
        ),
    ],
)
def test_localisations_are_called_that(path, name, header, footer):
    rows = walkers().iloc[:, 1:].assign(last=9.5).to_csv(header=False, sep="\t" if footer else ",")
    path.write_text(f"{header}\n{rows}{footer}")
    with pytest.raises(BiaddError, match=f"50 localisations from {name}.*Link them"):
        read_tracks(path)


def test_picassos_groups_are_tracks_only_on_request(path):
    spots = walkers().rename(columns={"traj_idx": "group"}).assign(photons=900.0, lpx=0.1, lpy=0.1)
    with h5py.File(path, "w") as file:
        file["locs"] = spots.astype({"frame": "u4"}).to_records(index=False)
    with pytest.raises(BiaddError, match="50 localisations from Picasso"):
        read_tracks(path)
    assert len(read_tracks(path, columns={"track": "group"})) == 4


def test_an_error_inside_an_archive_names_the_archive(tmp_path):
    (path := tmp_path / "cell.csv.gz").write_bytes(gzip.compress(b"track,frame,x,y\n1,0,a,1\n"))
    with pytest.raises(BiaddError) as error:
        read_tracks(path)
    assert str(error.value).startswith(f"{path}, line 2: 'x' is 'a'")


def test_a_folder_gives_each_cell_once(tmp_path):
    for name in ("a/1.csv", "a/1.csv.gz", "a/2.csv.gz", "a/workspace.mat", "b/1.mat", "b/2.h5"):
        (tmp_path / name).parent.mkdir(exist_ok=True)
        (tmp_path / name).write_text("track,frame,x,y\n0,0,1,1\n")
    sources, remarks = find_sources([tmp_path], {})
    assert [one.name for one in sources] == ["1.csv", "2.csv.gz", "1.mat", "2.h5"]
    assert "a/1.csv.gz, a/workspace.mat" in remarks.notes[0]


def test_other_peoples_files(real):
    for row in pd.read_csv(real / "more_files.csv").itertuples():
        if not row.tracks:
            words = f"{row.points:,} localisations" if row.points else "no tracks"
            with pytest.raises(BiaddError, match=words):
                read_tracks(real / row.name)
            continue
        tracks = read_tracks(real / row.name)
        missing = sum(int(w.split()[2]) for w in tracks.warnings if "without a position" in w)
        assert (len(tracks), len(tracks.points) + missing) == (row.tracks, row.points), row.name
        assert row.length_unit.split()[0] in (tracks.length_unit, "not"), row.name
