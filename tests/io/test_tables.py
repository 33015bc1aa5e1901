import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from napari_biadd import BiaddError, read_tracks
from napari_biadd.data.errors import ColumnsUnclear
from napari_biadd.io import limits

KEYS = ["traj_idx", "frame", "x", "y"]
HEADER = "traj_idx,frame,x,y\n"


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "tracks.csv"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read_tracks(path, **options)

    return write_and_read


def example(seed=0):
    rng = np.random.default_rng(seed)
    table = pd.DataFrame(
        {"traj_idx": np.repeat([3, 8, 21], 8), "frame": np.tile([0, 1, 2, 3, 5, 6, 7, 9], 3)}
    )
    table[["x", "y"]] = rng.uniform(-99, 1999, (3, 2)).repeat(8, axis=0) + rng.normal(size=(24, 2))
    return table


@given(
    seed=st.integers(0, 99),
    names=st.sampled_from(
        [
            KEYS,
            ["particle", "frame", "x", "y"],
            ["Track ID", "Frame", "X [µm]", "Y [µm]"],
            ["TRACK_ID", "FRAME", "POSITION_X", "POSITION_Y"],
        ]
    ),
    order=st.permutations(range(4)),
    delimiter=st.sampled_from(",;\t |"),
    decimal=st.sampled_from(".,"),
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"]),
    ending=st.sampled_from(["\n", "\r\n", "\r", "\n\n"]),
    title=st.sampled_from(["", "Résumé, run 2 of 5\n\n", "# exported 2024\n"]),
    ids=st.sampled_from([int, float, "cell {:02}".format, lambda i: 10**20 + i]),
    index=st.booleans(),
    lower=st.booleans(),
)
def test_any_dialect_reads_back_the_same(
    tmp_path_factory,
    seed,
    names,
    order,
    delimiter,
    decimal,
    encoding,
    ending,
    title,
    ids,
    index,
    lower,
):
    table = example(seed)
    written = table.assign(traj_idx=[ids(int(i)) for i in table["traj_idx"]]).sample(
        frac=1, random_state=seed
    )
    written = written.set_axis([name.lower() if lower else name for name in names], axis=1).iloc[
        :, list(order)
    ]
    content = title + written.to_csv(
        sep=delimiter, decimal=decimal, index=index, lineterminator="\n"
    )
    path = tmp_path_factory.getbasetemp() / "dialect.txt"
    path.write_bytes(content.replace("\n", ending).encode(encoding))
    tracks = read_tracks(path)
    assert tracks.offsets.tolist() == [0, 8, 16, 24]
    pd.testing.assert_frame_equal(tracks.points[KEYS[1:]], table[KEYS[1:]], check_exact=True)


@pytest.mark.parametrize(
    ("content", "name", "unit", "interval"),
    [
        ("traj_idx,frame,x,y,z\n4,1,1.5,2.5,0\n4,2,1.75,2.25,0\n", "FreeTrace CSV", "px", None),
        ("traj_idx,frame,x,y\n4.0,1.0,1.5,2.5\n4.0,2.0,1.75,2.25\n", "AnDi2", "px", None),
        ("4\t1.5\t2.5\t0.020\n4\t1.75\t2.25\t0.040\n", "trxyt", "µm", 0.02),
        ("1.5\t2.5\t1\t4\t99.5\n1.75\t2.25\t2\t4\t98.5\n", "evalSPT", "px", None),
        (
            ",frame,t,trajectory,x,y\n0,1,0.01,4,1.5,2.5\n1,2,0.02,4,1.75,2.25\n",
            "Spot-On CSV",
            "µm",
            0.01,
        ),
        (
            "y,x,frame,trajectory\n2.5,1.5,1,4\n9,9,1,-1\n2.25,1.75,2,4\n",
            "quot / saspt",
            "px",
            None,
        ),
        ("frame,y,x,frame,particle\n1,2.5,1.5,1,4\n2,2.25,1.75,2,4\n", "trackpy", "px", None),
        ("TrackID,t,x,y\n4,1,1.5,2.5\n4,2,1.75,2.25\n", "napari tracks", "px", None),
        (
            "POSITION_X,POSITION_Y,FRAME,TRACK_ID,PRED_0,\n1.5,2.5,1,4,.5\n1.75,2.25,2,4,.5\n",
            "ExTrack",
            "µm",
            None,
        ),
        (
            "TRACK_ID,POSITION_X,POSITION_Y,POSITION_T,FRAME\nTrack ID,X,Y,T,Frame\n"
            ",(micron),(micron),(ms),\n4,1.75,2.25,60,2\nø,1,1,0,0\n4,1.5,2.5,30,1\n",
            "TrackMate CSV",
            "µm",
            0.03,
        ),
        (
            "\nPosition\n ==== \n"
            "Position X,Position Y,Position Z,Unit,Birth [s],Death [s],TrackID,ID,\n"
            "1.5,2.5,7,um,30,60,4,1,\n1.75,2.25,7,um,60,90,4,2,\n",
            "Imaris",
            "µm",
            30,
        ),
        (
            "Width\tHeight\tPixel_Size(um)\tFrame_Duration(s)\n256\t256\t0.16\t0.05\n"
            "Track\tPlane\tCentroidX(px)\tCentroidY(px)\n"
            " 4\t 1\t 1.5\t 2.5\n 4\t 2\t 1.75\t 2.25\n",
            "PALMTracer",
            "px",
            0.05,
        ),
        ('"track" "frame" "x" "y"\n"1" 4 1 1.5 2.5\n"2" 4 2 1.75 2.25\n', "table", "px", None),
        ("# id time_ms x_nm y_nm\n4   10  1.5 2.5\n4   20 1.75 2.25\n", "table", "nm", 0.01),
    ],
)
def test_each_format(read, content, name, unit, interval):
    tracks = read(content)
    assert tracks.points[KEYS].to_numpy().tolist() == [[4, 1, 1.5, 2.5], [4, 2, 1.75, 2.25]]
    assert (tracks.format, tracks.length_unit) == (name, unit)
    assert tracks.calibration.frame_interval == pytest.approx(interval)


def test_workbook_and_dataframe(tmp_path):
    with pd.ExcelWriter(path := tmp_path / "book.xlsx") as book:
        pd.DataFrame({"Notes": ["none"]}).to_excel(book, sheet_name="Read me")
        example().to_excel(book, sheet_name="Tracks", startrow=2, startcol=1)
    for source in (path, example().set_index("frame"), example().set_index("frame", drop=False)):
        pd.testing.assert_frame_equal(read_tracks(source).points, example())


def test_rounded_times_do_not_drift(read):
    frames = np.r_[1:4000, 4500:9000]
    rows = "".join(f"{f // 50}\t{f}.5\t1.5\t{f * 0.01068:.3f}\n" for f in frames)
    tracks = read(rows)
    assert tracks.frames.tolist() == frames.tolist()
    assert tracks.calibration.frame_interval == pytest.approx(0.01068, rel=1e-4)


def test_what_is_left_out_is_counted(read):
    tracks = read(
        HEADER + "1,0,1,1\n\n1,1,,\n,,,\n,2,5,5\nNone,3,5,5\n1,2,2,NaN\n1,3,2,2\n1,3,2,2\n"
    )
    assert tracks.frames.tolist() == [0, 3]
    assert tracks.warnings == (
        "Left out 2 rows without a position, first at line 4.",
        "Left out 2 rows of untracked spots, first at line 6.",
        "1 rows repeat another row exactly, and were read once.",
    )


def test_ids_and_extra_columns_stay_as_written(read):
    rows = (
        "007,0,1,1,0012,2024-01-02,5\n7,0,2,2,0013,x,\n1.10,0,3,3,0014,y,-6\n1.1,0,4,4,0015,z,7\n"
    )
    points = read("traj_idx,frame,x,y,well,day,mass\n" + rows).points.sort_values("x")
    assert points["traj_idx"].tolist() == ["007", "7", "1.10", "1.1"]
    assert points.iloc[0][["well", "day", "mass"]].tolist() == ["0012", "2024-01-02", 5]


@pytest.mark.parametrize("how", ["column", "pasted", "headers", "by frame"])
def test_movies_in_one_file_stay_apart(read, how):
    first, second = example(1), example(2)
    if how == "column":
        second["frame"] += 50  # Nothing but the column tells them apart.
        content = pd.concat([first.assign(Movie="a"), second.assign(Movie="b")]).to_csv(index=False)
    else:
        tables = (t.sort_values("frame") if how == "by frame" else t for t in (first, second))
        content = "".join(
            t.to_csv(index=False, header=how == "headers" or not i) for i, t in enumerate(tables)
        )
    tracks = read(content)
    assert tracks.lengths.tolist() == [8] * 6
    assert tracks.points["x"].tolist() == [*first["x"], *second["x"]]
    assert "2 movies" in tracks.warnings[0]


def test_branches_without_edges_are_never_joined(read):
    tracks = read(
        HEADER
        + "5,0,0,0\n5,1,0,1\n5,2,-9,2\n5,2,9,2\n5,3,9,3\n5,3,-9,3\n5,4,9,4\n5,5,9,5\n6,0,1,1\n"
    )
    assert tracks.lengths.tolist() == [2, 1, 1, 1, 1, 2, 1]
    assert tracks.points["traj_idx"].tolist()[:3] == ["5_1", "5_1", "5_2"]
    assert tracks.points["source_track"].tolist() == [5] * 8 + [6]


def test_ambiguous_columns_are_asked_for(read):
    content = "track,particle,frame,a,b\n1,7,0,1.5,2\n1,7,1,2.5,3\n"
    with pytest.raises(
        ColumnsUnclear, match="'track', 'particle' could each be the track"
    ) as error:
        read(content)
    assert error.value.preview.rows[0] == ["1", "7", "0", "1.5", "2"]
    tracks = read(content, columns={"track": "Particle", "x": "b", "y": "4"})
    assert tracks.points[KEYS].iloc[1].tolist() == [7, 1, 3, 2.5]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ("", "is empty"),
        (HEADER, "no rows"),
        ("id,frame,x,y\n1,0,1,1\n2,0,2,2\n", "link them into tracks"),
        ("traj_idx,frame,x\n1,0,1\n", "recognised as y"),
        (HEADER + "1,0,1,1\n\n1,1,abc,1\n", "line 4: 'x' is 'abc'"),
        (HEADER + "1,0.5,1,1\n", "line 2: frame 0.5 is not a whole number"),
        (HEADER + "1,0,1,1\n1,,1,1\n", "line 3: the frame is missing"),
        (HEADER + "1,0,1,1\n1,1,1,1\n1,2,1,5,1\n", "line 4 has 5 values"),
        (HEADER + "1,0,1,1\n1,1,1,1\n1,2,1.", "truncated"),
        (HEADER + "1,0,1,1\n1,1,1.5,", "truncated"),
        ('traj_idx,frame,x,y,note\n1,0,1,1,"a\n1,1,1,1,b\n1,2,1,1,c\n', "line 2: a quote"),
        (bytes(range(256)) * 9, "not a text file"),
        (b"PK\x03\x04 cut short", "truncated or damaged"),
        ("x" * 300_000, "characters long"),
        (",".join(["1"] * 3000) + "\n", "limit of 2,000 columns"),
    ],
    ids=lambda value: repr(value[-12:]),
)
def test_bad_files_get_a_clear_message(read, content, words):
    with pytest.raises(BiaddError, match=f"tracks.csv.*{words}"):
        read(content)


def test_a_last_value_that_was_cut_short(read):
    content = example().to_csv(index=False)
    assert not read(content[:-1]).warnings
    assert "may be truncated" in read(content[:-14]).warnings[0]


def test_a_column_that_changes_its_kind_late(read):
    rows = "".join(f"1,{frame},{frame**2 % 97}.125,{frame**3 % 89}.125,5\n" for frame in range(500))
    tracks = read("traj_idx,frame,x,y,n\n" + rows + "None,0,1,1,5\n2,1,3,4,0.5\n")
    assert tracks.points.iloc[-1].tolist() == [2, 1, 3, 4, 0.5] and len(tracks.warnings) == 1


def test_limits_on_size_and_rows(read, monkeypatch):
    monkeypatch.setattr(limits, "MOST_ROWS", 20)
    with pytest.raises(BiaddError, match="limit of 20 rows"):
        read(example().to_csv())
    monkeypatch.setitem(limits.MOST_BYTES, "table", 100)
    with pytest.raises(BiaddError, match="GB"):
        read(example().to_csv())


@given(st.binary(max_size=40), st.integers(0, 400))
def test_damage_never_gives_a_traceback(tmp_path_factory, junk, place):
    content = example().to_csv(index=False).encode()
    (path := tmp_path_factory.getbasetemp() / "damaged.csv").write_bytes(
        content[:place] + junk + content[place + 9 :]
    )
    try:
        assert 0 < len(read_tracks(path).points) <= 25
    except BiaddError as error:
        assert "damaged.csv" in str(error)


@pytest.mark.parametrize(
    ("name", "n_tracks", "n_points", "unit"),
    [
        ("andi2/trajs_exp_0_fov_0.csv", 84, 16111, "px"),
        ("biadd/inputs/parp1_traces.csv", 2864, 21948, "px"),
        ("extrack/tracks_with_predictions.csv", 891, 9823, "µm"),
        ("imaris/behav3d_CD8green_Position.csv", 321, 29535, "µm"),
        ("isbi_xml/freetrace_sample2.xml", 235, 3982, "px"),
        ("mosaic/spoton_MOSAIC.csv", 643, 1957, "px"),
        ("napari_tracks/two_tracks.csv", 2, 29, "px"),
        ("palmtracer/sdt_legacy_tracks.trc", 23, 46, "px"),
        ("saspt_quot/quot_u2os_ht_nls_region_0.csv", 2387, 3907, "px"),
        ("spoton/evalSPT.txt", 5686, 25624, "px"),
        ("spoton/standard_csv.csv", 3151, 9383, "µm"),
        ("swift/Fab_CS5_cell02.tracked.csv", 3552, 12465, "nm"),
        ("trackmate_csv_v6/spoton_TrackMate.csv", 22, 215, "µm"),
        ("trackmate_csv_v7/cellseg_spots.csv", 461, 4523, "px"),
        ("trackmate_xml/Celegans_3d.xml", 4, 87, "µm"),
        ("trackmate_xml/FakeTracks_pycellin.xml", 2, 84, "µm"),
        ("trackpy/reproduce_v0.3.1.csv", 412, 1881, "px"),
        ("tracks_xml/spoton_TrackMate.xml", 22, 215, "µm"),
        ("trxyt/freetrace_sample2.trxyt", 229, 3981, "µm"),
        ("video_pairs/palmtracer_stack/stack-tracking.csv", 101, 226, "px"),
    ],
)
def test_other_peoples_files(real, name, n_tracks, n_points, unit):
    tracks = read_tracks(real / name)
    ids = tracks.points.get("source_track", tracks.points["traj_idx"])
    assert (ids.nunique(), len(ids), tracks.length_unit) == (n_tracks, n_points, unit)
    assert not tracks.points.duplicated(["traj_idx", "frame"]).any()


@pytest.mark.parametrize("ending", ["\n", "\r\n", "\r", "\r\r\n", "\n\n"])
def test_too_many_rows_are_counted_and_never_parsed(read, monkeypatch, ending):
    text = example().to_csv(index=False, lineterminator=ending)
    monkeypatch.setattr(limits, "MOST_ROWS", rows := len(example()))
    assert len(read(text.encode()).points) == rows
    monkeypatch.setattr(limits, "MOST_ROWS", rows - 3)
    monkeypatch.delattr("napari_biadd.io.tracks.tables.cells._regular_table")
    with pytest.raises(BiaddError, match=f"limit of {rows - 3} rows"):
        read(text.encode())
