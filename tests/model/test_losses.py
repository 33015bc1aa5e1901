"""The formulas for the losses, against walks that are acted out."""

import numpy as np
import pytest
from helpers import plain

from napari_biadd import analyze, simulate
from napari_biadd.model.losses import beyond, seen_along_z, stays_in_focus


@pytest.mark.parametrize("step", [0.03, 0.1, 0.3, 0.6])
def test_the_share_that_stays_in_a_slab(step):
    """The largest eigenvalue of one Gaussian step between the points of a slab of depth 1."""
    z = (np.arange(600) + 0.5) / 600
    kernel = np.exp(-(np.subtract.outer(z, z) ** 2) / (2 * step**2)) / np.sqrt(2 * np.pi) / step
    values, vectors = np.linalg.eigh(kernel / 600)
    lost, mode = 1 - values[-1], vectors[:, -1]
    square = mode @ (kernel / 600 * np.subtract.outer(z, z) ** 2) @ mode / values[-1] / step**2
    assert seen_along_z(np.array(step), np.array(1.0)) == pytest.approx(square, rel=0.025)
    assert 1 - stays_in_focus(np.array(step), np.array(1.0)) == pytest.approx(lost, rel=0.03)


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_share_of_steps_beyond_a_radius(dimensions):
    steps = np.random.default_rng(0).normal(0, np.sqrt(2 * 0.3), (200_000, dimensions))
    share = (np.linalg.norm(steps, axis=1) > 1.5).mean()
    assert beyond(np.array(1.5), np.array(0.3), dimensions) == pytest.approx(share, rel=0.02)


def test_gaps_out_of_focus_do_not_lengthen_the_fast_state_s_dwell():
    points = simulate(
        [(0.0004, 0.5), (0.08, 1)],
        switching=[[0.96, 0.04], [0.04, 0.96]],
        n_tracks=30_000,
        length=100,
        bleaching=1 / 14,
        frames=5000,
        focal_depth=0.7,
        longest_gap=2,
        noise=0.03,
        seed=3,
    )
    states = analyze(plain(points), k=2, exposure=0).states
    assert states["dwell_frames"][1] == pytest.approx(25, rel=0.12)
