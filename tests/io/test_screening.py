"""Faults of the data, each of which would make a false state."""

import json

import numpy as np
import pandas as pd
import pytest

from napari_biadd import analyze, read_tracks, simulate
from napari_biadd.cli import main

XY = ["x", "y"]


def brownian(digits=3, **options):
    points = simulate([(0.12, 1)], **{"n_tracks": 30, "length": 50, "field": 90} | options)
    return points.iloc[:, : 2 + options.get("dimensions", 2)].round(digits)


def padded(points):
    points.loc[points["frame"] >= 50 - points["traj_idx"] % 10, XY] = 0.0
    return points


def held(points):
    points.loc[points["frame"] >= 50 - points["traj_idx"] % 10, XY] = np.nan
    return points.ffill()


def motionless(points):
    points.loc[points["traj_idx"] < 6, XY] = points.groupby("traj_idx")[XY].transform("first")
    return points


def interpolated(points):
    points.loc[points["frame"].between(20, 27) | points["frame"].isin([5, 40]), XY] = np.nan
    return points.interpolate().round(3)


@pytest.mark.parametrize(
    ("spoil", "words", "excluded"),
    [
        (padded, "135 rows of padding", {}),
        (held, "held in 27 tracks, for 135 points", {"held": 135}),
        (motionless, "6 motionless tracks", {"motionless": 300}),
        (interpolated, "300 points, in 30 tracks, lie on exact straight", {"interpolated": 300}),
    ],
)
def test_a_fault_is_named_and_makes_no_state(spoil, words, excluded):
    tracks = read_tracks(spoil(brownian()))
    assert [words in doubt.text for doubt in tracks.doubts] == [True]
    result = analyze(tracks)
    assert result.states["motion"].tolist() == ["brownian"]
    assert result.states["K"][0] == pytest.approx(0.12, rel=0.15)
    counts = result.points["excluded"].value_counts().drop("", errors="ignore")
    assert counts.to_dict() == excluded
    assert (analyze(tracks, artefacts="keep", k=1).points["excluded"] == "").all()


@pytest.mark.parametrize("spoil", [padded, held, motionless, interpolated])
def test_faults_are_found_in_any_unit_and_precision(spoil):
    points = spoil(brownian())
    points[XY] = (points[XY] * 106.7).astype(np.float32)
    assert len(read_tracks(points).doubts) == 1


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"field": None},
        {"digits": 2, "n_tracks": 2000},
        {"digits": 1, "n_tracks": 2000},
        {"digits": 12, "missing": 0.3, "dimensions": 3, "noise": (0.1, 0.1, 0.4)},
        {"length": 2, "n_tracks": 3000, "field": None},
    ],
)
def test_clean_tracks_get_no_warning(options):
    assert not read_tracks(brownian(**options)).warnings


@pytest.mark.parametrize("states", [[(1, 1.95)], [(0, 1), (1, 1)]])
def test_straight_or_trapped_motion_is_kept(states):
    assert read_tracks(simulate(states, n_tracks=300, switching=0.1).iloc[:, :4]).artefacts is None


def test_the_shared_cases_are_clean(real):
    cases = list((real.parent / "cases").glob("*.npz"))
    assert cases and not [path.name for path in cases if read_tracks(path).warnings]


@pytest.mark.parametrize(("size", "words"), [(1, "whole pixels"), (0.16, "multiples of 0.16")])
def test_whole_pixels(size, words):
    points = brownian(0)
    points[XY] *= size
    tracks = read_tracks(points)
    assert [words in warning for warning in tracks.warnings] == [True] and tracks.artefacts is None


@pytest.mark.parametrize(("factor", "dimensions"), [(130, 2), (1 / 130, 2), (9, 3)])
def test_z_on_another_scale(factor, dimensions):
    points = brownian(9, dimensions=3)
    tracks = read_tracks(table := points.assign(z=points["z"] * factor))
    (doubt,) = tracks.doubts
    assert tracks.positions.shape[1] == dimensions and "another scale" in doubt.text
    assert float(next(iter(doubt.remedies.values()))["z_scale"]) == pytest.approx(
        1 / factor, rel=0.1
    )
    mended = read_tracks(table, columns={"z_scale": f"1/{factor}"})
    np.testing.assert_allclose(mended.positions, points[[*XY, "z"]])
    assert not mended.warnings and mended.points["z_input"].equals(table["z"])


@pytest.mark.parametrize("at_the_end", [False, True])
@pytest.mark.parametrize("apart", [0.5, 40])
def test_a_second_spot_is_no_second_movie(at_the_end, apart):
    points = brownian(n_tracks=5)
    extra = points.query("traj_idx == 2 and 8 <= frame <= 10").assign(x=lambda t: t["x"] + apart)
    place = len(points) if at_the_end else extra.index[-1] + 1
    tracks = read_tracks(pd.concat([points[:place], extra, points[place:]]))
    assert tracks.movie_column is None and tracks.points["source_track"].nunique() == 5
    assert "repeated in 1 track," in tracks.doubts[0].text


def test_cells_that_reuse_ids_one_after_the_other():
    first, second = brownian(), brownian(seed=1).assign(frame=lambda table: table["frame"] + 50)
    tracks = read_tracks(pd.concat([first.assign(cell=1), second.assign(cell=2)]))
    assert (len(tracks), tracks.movie_column) == (60, "cell")


def test_info_names_the_frame_of_a_stage_jump(tmp_path, capsys):
    points = brownian()
    points.loc[points["frame"] >= 27, XY] += [6, -4]
    points.to_csv(path := tmp_path / "jump.csv", index=False)
    assert main(["info", str(path), "--json"]) == 0
    (warning,) = json.loads(capsys.readouterr().out)["warnings"]
    assert "a sudden jump just before frame 27" in warning
