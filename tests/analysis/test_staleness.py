"""Whatever was changed before, and in whatever order, the result is that of a fresh start."""

import json
import random
from dataclasses import replace

import pandas as pd
import pytest
from helpers import STATES, plain

from napari_biadd import BiaddError, Result, Settings, read_tracks, simulate
from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import silent
from napari_biadd.data.settings import DECLARED
from napari_biadd.data.strict_json import to_json
from napari_biadd.data.units import Acquisition

VALUES = {
    "lambda_": [0.15, 0.4, "auto"],
    "k": ["auto", 1, 2, 3, 4],
    "method": ["refined", "refined", "paper"],
    "min_length": ["auto", 5],
    "seed": [0, 1],
    "windows": ["20-40", "8-12"],
    "pixel_size": [0.1, 0.16],
    "frame_interval": [0.01, 0.02],
    "length_unit": [None, "µm"],
    "corrections": ["auto", "none", "no-drift"],
    "exposure": ["auto", 0.5],
    "focal_depth": [None, 0.7],
    "noise": [None, 0.1],
    "kinds": [None, "0:immobile"],
    "hold": [None, "1:D_um2_s=0.5", "alpha=1"],
    "forbid": [None, "0:1"],
    "event": [None, 15],
    "pairing": ["auto", "none"],
    "control": [None, "b"],
    "loss_control": [None, "b"],
    "lighting": ["unknown", "steady"],
    "regions": [None, "1:nucleus"],
    "figures": ["svg", "none"],
    "min_points": [None, 30],
    "max_points": [None, 38],
    "first_frame": [None, 3],
    "last_frame": [None, 35],
    "artefacts": ["exclude", "keep"],
}


def project_of(files, **settings):
    recordings = []
    for seed in range(files):
        points = simulate(STATES, n_tracks=24, length=40, switching=0.04, noise=0.1, seed=seed)
        points = plain(points).query("frame < 25 + traj_idx")
        units = Acquisition(frame_interval=0.01 if seed < 2 else 0.015)
        tracks = replace(read_tracks(points), calibration=units)
        recordings.append(Recording(f"cell{seed}", tracks, condition="aba"[seed]))
    return Project(tuple(recordings), Settings(pixel_size=0.1, **settings))


def outcome(engine, project):
    try:
        return Result(engine.analyse(project, silent))
    except BiaddError as error:
        return str(error)


def to_four_digits(summary):
    return json.loads(to_json(summary), parse_float=lambda text: f"{float(text):.4g}")


def assert_same(found, fresh):
    if isinstance(fresh, str):
        assert found == fresh
        return
    for name in (
        "states",
        "transitions",
        "segments",
        "time_course",
        "before_after",
        "files",
        "residence",
    ):
        # The networks' float32 sums depend on which other segments share their batch.
        pd.testing.assert_frame_equal(getattr(found, name), getattr(fresh, name), rtol=1e-4)
    assert to_four_digits(found.summary) == to_four_digits(fresh.summary)


def test_every_setting_of_the_analysis_is_varied():
    left_out = {name for name, setting in DECLARED.items() if setting.group == "tracking"}
    assert set(VALUES) == set(DECLARED) - left_out - {"networks", "engine"}


def test_a_held_D_follows_the_frame_interval():
    engine, project = Engine(), project_of(1, k=2, hold="1:D_um2_s=0.5")
    for interval in (0.01, 0.02):
        project = replace(project, settings=replace(project.settings, frame_interval=interval))
        assert outcome(engine, project).states["D_um2_s"][1] == pytest.approx(0.5)


@pytest.mark.parametrize(("seed", "files"), [(0, 1), (1, 1), (2, 2), (3, 3), (4, 3)])
def test_any_sequence_of_changes_ends_as_a_fresh_start(seed, files):
    rng, engine, project = random.Random(seed), Engine(), project_of(files)
    outcome(engine, project)
    for name in rng.sample([*VALUES, "k", "k", "excluded"], 8):
        if name == "excluded":
            project = project.with_recording(0, edits=Edits(excluded=frozenset({3})))
        else:
            others = [v for v in VALUES[name] if v != getattr(project.settings, name)]
            settings = replace(project.settings, **{name: rng.choice(others)})
            project = replace(project, settings=settings)
        assert_same(outcome(engine, project), outcome(Engine(), project))
