import numpy as np
import pytest
from scipy.optimize import lsq_linear

from napari_biadd.inference import climbing


@pytest.mark.parametrize("guesses", [climbing._GUESSES, 1])
def test_a_bounded_step_is_the_best_in_its_box(monkeypatch, guesses):
    monkeypatch.setattr(climbing, "_GUESSES", guesses)
    rng, on_the_box = np.random.default_rng(0), 0
    for size in rng.integers(1, 30, 100):
        root = rng.normal(size=(size + 3, size)) * 10 ** rng.uniform(-2, 2, size)
        target, (down, up) = rng.normal(size=size + 3), rng.random((2, size))
        down *= -1.0 * (rng.random(size) < 0.8)  # Some entries start on a bound.
        step = climbing._bounded_step(root.T @ root, root.T @ target, down, up)
        best = lsq_linear(root, target, (down, up), method="bvls", tol=1e-14).x
        np.testing.assert_allclose(step, best, atol=1e-5)
        on_the_box += ((step == down) | (step == up)).sum()
    assert on_the_box > 300
