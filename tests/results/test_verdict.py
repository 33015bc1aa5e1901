import re

import numpy as np
import pytest
from helpers import plain

from napari_biadd import analyze
from napari_biadd.results import verdict
from napari_biadd.results.plots import catalogue, checks


def test_the_verdict_gives_the_figures_and_the_gravest_warning(refined, truth):
    found, (slow, fast) = verdict.verdict_of(refined._overview), refined.states["occupancy"]
    assert re.match(rf"2 states: {slow:.0%} subdiffusive .* and {fast:.0%} Brownian", found.found)
    assert found.holds and found.fit == "The fit holds."
    assert verdict.verdict_of(analyze(plain(truth), k=1)._overview).holds is False
    assert "may be too many" in verdict.verdict_of(analyze(plain(truth), k=3)._overview).caveats[0]


def test_plots_are_in_micrometres_and_seconds(refined, truth):
    calibrated = analyze(plain(truth), pixel_size=0.1, frame_interval=0.02)._overview
    for make, unit, shift in (
        (catalogue.clusters, "µm²/s", 0.01 / 0.02),
        (checks.msd, "µm²", 0.01),
    ):
        bare, scaled = make(refined._overview), make(calibrated)
        assert unit in scaled.y_label and "px" in bare.y_label
        assert scaled.marks[0].y == pytest.approx(bare.marks[0].y + np.log10(shift), abs=1e-4)
    *_, model = checks.step_lengths(calibrated).marks
    assert np.trapezoid(model.y, model.x) == pytest.approx(1, abs=0.02) and model.x.max() < 0.5
