import pytest

from napari_biadd import BiaddError, read_tracks

DETECTIONS = '<particle><detection t="3" x="1.5" y="2" z="0"/>'
DETECTIONS += '<detection t="5" x="2.5" y="3" z="0"/></particle>'


@pytest.fixture
def read(tmp_path):
    def write_and_read(content, encoding="utf-8"):
        (path := tmp_path / "tracks.xml").write_text(content, encoding)
        return read_tracks(path)

    return write_and_read


@pytest.mark.parametrize("encoding", ["utf-8", "utf-16", "cp1252"])
def test_tracks_xml(read, encoding):
    facts = 'nTracks="3" spaceUnits="µm" frameInterval="20" timeUnits="ms"'
    tracks = read(
        f'<?xml version="1.0" encoding="UTF-8"?><Tracks {facts}>{DETECTIONS * 2}</Tracks>', encoding
    )
    assert tracks.points[["traj_idx", "frame", "x"]].to_numpy().tolist()[1:3] == [
        [0, 5, 2.5],
        [1, 3, 1.5],
    ]
    assert (tracks.length_unit, tracks.calibration.frame_interval) == ("µm", 0.02)
    assert tracks.warnings == ("The file declares 3 tracks but holds 2.",)


def test_a_session_is_cut_at_its_branches(read):
    frames = {1: 0, 2: 1, 3: 2, 4: 2, 5: 3, 6: 4, 7: 0, 8: 1, 9: 5}
    spots = "".join(
        f'<Spot ID="{i}" FRAME="{f}" POSITION_X="{i}" POSITION_Y="0" QUALITY="9"/>'
        for i, f in frames.items()
    )

    def track(number, *edges):
        links = "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}"/>' for a, b in edges)
        return f'<Track TRACK_ID="{number}">{links}</Track>'

    tracks = read(
        f'<TrackMate><Model spatialunits="micron" timeunits="sec"><AllSpots>{spots}</AllSpots>'
        f"<AllTracks>{track(4, (1, 2), (2, 3), (2, 4), (5, 3), (4, 6))}"
        f"{track(5, (7, 8))}</AllTracks>"
        '<FilteredTracks><TrackID TRACK_ID="4"/></FilteredTracks></Model>'
        '<Settings><ImageData pixelwidth="0.2" timeinterval="0.5"/></Settings></TrackMate>'
    )
    assert tracks.points.groupby("traj_idx")["ID"].agg(list).to_dict() == {
        "4_1": [1, 2],
        "4_2": [3, 5],
        "4_3": [4, 6],
    }
    assert (tracks.calibration.pixel_size, tracks.calibration.frame_interval) == (0.2, 0.5)
    assert "1 untracked" in tracks.warnings[0] and "filtered out" in tracks.warnings[1]


@pytest.mark.parametrize(
    ("content", "words"),
    [
        ('<!DOCTYPE a [<!ENTITY e "1">]><Tracks>&e;</Tracks>', "Entities are never expanded"),
        ('<!DOCTYPE a [<!ENTITY e SYSTEM "other.txt">]><Tracks>&e;</Tracks>', "Entities are never"),
        (f"<Tracks>{DETECTIONS}"[:-20], "truncated"),
        ("<a>" * 100, "over 64 deep"),
        ("<Tracks></particle>", "damaged"),
        ('<Tracks>\n<particle><detection t="1" x="a" y="1"/></particle></Tracks>', "line 2"),
        ("<html></html>", "not TrackMate's"),
        ("<Tracks></Tracks>", "no tracks"),
    ],
)
def test_bad_xml(read, content, words):
    with pytest.raises(BiaddError, match=words):
        read(content)
