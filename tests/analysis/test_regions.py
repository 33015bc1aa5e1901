"""Regions against dense algebra, and against molecules that are simulated by where they are."""

from dataclasses import replace

import droplets
import numpy as np
import pandas as pd
import pytest
import scipy
import tifffile
from helpers import plain, same_tables, steps_of

from napari_biadd import analyze, simulate
from napari_biadd.cli import main
from napari_biadd.inference.regions.fit import Point
from napari_biadd.inference.regions.model import Mixing, RegionModel
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.parameters import NOISE, RATES
from napari_biadd.model.states import StateModel
from napari_biadd.results.plots import regions as plots

SCENE = droplets.Droplets()


@pytest.fixture(scope="module")
def cell():
    return droplets.observe(SCENE, 1)


@pytest.fixture(scope="module")
def result(cell):
    return analyze(cell[0], mask=cell[1], kinds="power-law", **SCENE.settings)


def small_model(k):
    steps = steps_of(plain(simulate([(0.1, 1), (1, 1)], n_tracks=20, length=5, switching=0.2)))
    values = {LOG_K: np.log([0.1, 1.0][-k:]), NOISE: 0.05, RATES: np.log(0.2)}
    whole = StateModel(values=values, kinds=np.zeros(k, int), dimensions=2, scale=1.0)
    region = np.random.default_rng(0).integers(3, size=len(steps))
    model = RegionModel(whole, steps, region, Mixing(*np.tile(np.eye(3), (2, k, 1, 1))))
    return model, np.random.default_rng(1).normal(0, 0.4, len(model.start))


def test_the_likelihood_equals_dense_algebra():
    model, vector = small_model(1)
    K, noise = np.exp(vector.reshape(2, 3)) * [[1], [0.05]]
    expected = 0
    for delta, region in zip(
        model.steps.delta.reshape(20, 5, 2), model.region.reshape(20, 5), strict=True
    ):
        sigma = np.sqrt(noise[region[:4]])
        covariance = np.diag(2 * K[region[:4]]) + np.outer(sigma, sigma) * scipy.linalg.toeplitz(
            [2, -1, 0, 0]
        )
        expected += scipy.stats.multivariate_normal(cov=covariance).logpdf(delta[:4].T).sum()
    assert Point.at(model, vector).log_likelihood - 80 * np.log(2 * np.pi) == pytest.approx(
        expected, abs=0.01
    )


def test_the_gradient_is_that_of_the_likelihood():
    model, vector = small_model(2)
    shifts = 0.02 * np.eye(len(vector))
    up, down = (
        [Point.at(model, vector + sign * s).log_likelihood for s in shifts] for sign in (1, -1)
    )
    gradient = Point.at(model, vector).gradients.sum(axis=0)
    assert (
        gradient == pytest.approx(np.subtract(up, down) / 0.04, abs=0.05)
        and np.abs(gradient).min() > 0.01
    )


def test_each_region_gets_its_own_figures(cell, result):
    table = result.regions.set_index(["region_name", "state"])
    assert result.regions["region"].tolist() == [1, 1, 2, 2] and cell[1].max() == 8
    for place, name in enumerate(("nucleus", "droplet")):
        bound, free = table.loc[name, 0], table.loc[name, 1]
        assert bound["occupancy"] == pytest.approx(cell[2][place], abs=0.05)
        assert free["D_um2_s"] == pytest.approx(SCENE.free_D[place], rel=0.1)
        times = [bound["dwell_s"], free["dwell_s"]]
        assert times == pytest.approx(
            1 / np.array([SCENE.unbinding, SCENE.binding])[:, place], rel=0.25
        )
        assert bound["p_occupancy"] < 0.01 and free["p_D"] < 0.01 and bound["p_dwell"] > 0.05
    enrichment = table["enrichment"].xs(1, level="state")
    assert enrichment["droplet"] / enrichment["nucleus"] == pytest.approx(2.5 / 0.8, rel=0.15)
    assert table.loc[("droplet", 1), "leaving"] == pytest.approx(
        table.loc[("nucleus", 1), "entering"], rel=0.02
    )
    assert any("regions differ in the occupancy, the D of State 1" in note for note in result.notes)
    assert set(result.points["region_name"]) - {""} == {"nucleus", "droplet"}


def test_a_slower_place_is_no_third_state(result):
    assert [row["objection"] for row in result.summary["evidence"]][2].endswith("different regions")
    assert result.summary["k"] == 2


def test_leaving_is_as_often_as_the_points_do(result):
    points = result.points
    inside = points[(points["region"] > 1) & (points["traj_idx"].shift(-1) == points["traj_idx"])]
    left = points["region"].shift(-1)[inside.index] <= 1
    expected = np.average(left, weights=inside["p_state_1"].fillna(0)) / SCENE.interval
    assert result.regions["leaving_per_s"].iloc[-1] == pytest.approx(expected, rel=0.05)


def test_a_mask_without_an_effect_claims_none_in_a_patchy_cell():
    """The places do differ, so that a test between tracks would find that in this mask."""
    same = {"free_D": (2.5, 2.5), "binding": (4.0, 4.0), "noise": (0.03, 0.05)}
    scene = replace(SCENE, patchiness=0.4, molecules=1500, **same)
    points, mask, _ = droplets.observe(scene, 4)
    found = analyze(points, mask=mask, k=2, kinds="power-law", **scene.settings)
    assert found.regions.filter(regex="^p_").min(axis=None) > 0.05
    assert any("differ no more than" in note for note in found.notes)
    # A brighter background isn't motion.
    assert (found.regions.query("state == 0")["D_um2_s_low"] < 1.2 * scene.bound_D).all()


def test_steps_that_leave_the_mask_still_count():
    """Without them, the small droplets would keep only the short steps."""
    scene = replace(SCENE, free_D=(3.0, 3.0), binding=(0, 0), radius=0.45, molecules=1500)
    points, mask, _ = droplets.observe(scene, 3)
    settings = scene.settings | {"regions": "1:droplet", "k": 1, "kinds": "power-law"}
    found = analyze(points, mask=mask > 1, **settings)
    assert found.regions["D_um2_s"].item() == pytest.approx(3, rel=0.12)
    (warning,) = (text for text in found.warnings if "steps leave its mask" in text)
    assert "(--regions 0:outside,1:droplet)" in warning
    both = analyze(points, mask=mask > 1, **settings | {"regions": "0:outside,1:droplet"})
    assert both.regions["region"].tolist() == [0, 1] and (both.points["excluded"] != "region").all()
    assert both.regions["enrichment"].tolist() == pytest.approx([1, 1], abs=0.2)


def test_halves_of_one_population_do_not_differ(refined, truth):
    points = plain(truth)
    points[["x", "y"]] += np.random.default_rng(0).uniform(50, 150, (80, 2))[points["traj_idx"]]
    found = analyze(points, mask=1 + np.indices((200, 200))[0] // 100, k=2)
    assert found.regions.filter(regex="^p_").min(axis=None) > 0.05
    assert found.regions["D"].tolist() == pytest.approx([*refined.states["D"]] * 2, rel=0.2)


def test_the_profile_and_the_maps_show_the_droplets(cell, result, tmp_path):
    share, D = (figure.numbers for figure in plots.edges(result._overview))
    deep, far = (D["distance_um"].between(*ends) for ends in ((-0.7, -0.3), (0.4, 1.2)))
    assert [D[at]["mobile_D_um2_s"].mean() for at in (far, deep)] == pytest.approx(
        SCENE.free_D, rel=0.2
    )
    assert share.query("0.4 < distance_um < 1.2")["bound_share"].mean() == pytest.approx(
        cell[2][0], abs=0.05
    )
    result.export(tmp_path)
    with tifffile.TiffFile(tmp_path / "maps/density.tif") as file:
        density, pixels_in_a_um = file.asarray(), file.pages[0].resolution[0]
        assert file.imagej_metadata["unit"] == "um" and 1 / pixels_in_a_um == pytest.approx(0.12)
    assert density.sum() * 0.12**2 == pytest.approx(len(cell[0]), rel=0.01)
    mobile = tifffile.imread(tmp_path / "maps/mobile_D.tif")[:72, :90]
    core = scipy.ndimage.binary_erosion(cell[1] > 1, iterations=3)
    assert np.nanmedian(mobile[core]) < 1.1 and np.nanmedian(mobile[cell[1] == 1]) > 2


def test_a_map_is_blank_where_no_steps_are(cell, tmp_path):
    left = cell[0].query("traj_idx < 900")
    left = left[left.groupby("traj_idx")["x"].transform("max") < 4]
    lone = pd.DataFrame(
        {"traj_idx": -1, "frame": range(9), "x": 10 + np.arange(9) % 3 / 9, "y": 4.0}
    )
    analyze(pd.concat([left, lone]), k=2, **SCENE.settings | {"regions": None}).export(tmp_path)
    share = tifffile.imread(tmp_path / "maps/bound_share.tif")
    assert np.isnan(share[:, 60:]).all() and np.isfinite(share[:, :25]).mean() > 0.8


def test_the_mask_and_its_figures_are_saved(result, tmp_path):
    result.export(tmp_path / "first")
    result.save(saved := tmp_path / "cell.biadd")
    assert main(["run", str(saved), "-o", str(tmp_path / "again")]) == 0
    same_tables(tmp_path / "first", tmp_path / "again", ("regions", "points"))


def test_regions_and_conditions_are_compared_by_cell(tmp_path, monkeypatch):
    from napari_biadd.results import figures

    wanted = {name: figures.CATALOGUE[name] for name in (plots.SIDE_BY_SIDE, plots.MAP_PLOT)}
    monkeypatch.setattr(figures, "CATALOGUE", wanted)
    for number in range(6):
        condition, binding = [("plain", (4.0, 4.0)), ("sticky", (4.0, 16.0))][number % 2]
        scene = replace(SCENE, free_D=(2.0, 2.0), binding=binding, molecules=300, radius=1.2)
        points, mask, _ = droplets.observe(scene, 10 + number)
        (folder := tmp_path / "cells" / condition).mkdir(parents=True, exist_ok=True)
        points.to_csv(folder / f"cell{number}.csv", index=False)
        tifffile.imwrite(folder / f"cell{number}_mask.tif", mask)
    found = analyze(tmp_path / "cells", k=2, kinds="power-law", **SCENE.settings)
    tests = found.region_comparisons.query("measure == 'occupancy' and state == 0")
    assert tests.iloc[:, :4].to_numpy().tolist() == [
        ["plain", 1, "plain", 2],
        ["sticky", 1, "sticky", 2],
        ["plain", 1, "sticky", 1],
        ["plain", 2, "sticky", 2],
    ]
    assert tests["paired"].tolist() == [True, True, False, False] and (tests["n_a"] == 3).all()
    assert (tests["low"] > 0).tolist() == [False, True, False, True]
    assert not any("video" in warning or "mask" in warning for warning in found.warnings)
    found.export(out := tmp_path / "cells" / "results")
    numbers = pd.read_csv(out / "figures/regions_occupancy.csv")
    assert len(numbers) == 6 * 2 * 2 and set(numbers["condition"]) == {"plain", "sticky"}
    assert (out / "figures/maps_2.svg").exists() and len(list((out / "maps").iterdir())) == 18
    from napari_biadd.run.sources import find_sources

    sources, remarks = find_sources([tmp_path / "cells"], {})
    assert len(sources) == 6 and not remarks.warnings  # The results are neither tracks nor videos.
