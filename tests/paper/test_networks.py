import os
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import numpy as np
import pytest
from helpers import plain, steps_of

from napari_biadd import BiaddError, analyze, simulate
from napari_biadd.cli import main
from napari_biadd.data.settings import NetworkChoice
from napari_biadd.paper.networks import devices, inference
from napari_biadd.paper.networks.inference import Estimates, load


def estimate(points, networks=None):
    steps = steps_of(points)
    return Estimates(steps, networks or load(NetworkChoice()))(
        steps.offsets[:-1], steps.offsets[1:]
    )


@pytest.mark.parametrize("alpha", [0.3, 1.0, 1.6])
@pytest.mark.parametrize("options", [{}, {"missing": 0.25}, {"dimensions": 3}, {"length": 900}])
def test_alpha_and_k_are_recovered(alpha, options):
    found = estimate(simulate([(0.1, alpha)], **{"n_tracks": 150, "length": 100} | options))
    assert np.median(found, axis=0) == pytest.approx([alpha, -1], abs=0.04)


def test_any_scale_of_k():
    small, large = (estimate(simulate([(K, 0.8)], n_tracks=20, length=30)) for K in (1e-12, 1e9))
    np.testing.assert_allclose(large - small, [[0, 21]] * 20, atol=1e-4)


def test_an_estimate_does_not_depend_on_its_batch():
    points = simulate([(1, 1)], n_tracks=30, length=range(5, 35))
    alone = np.vstack([estimate(track) for _, track in points.groupby("traj_idx")])
    np.testing.assert_allclose(estimate(points), alone, atol=1e-4)


def test_short_and_motionless_segments():
    points = simulate([(1, 1)], n_tracks=3, length=[4, 5, 9])
    points.loc[points["traj_idx"] == 2, ["x", "y"]] = 7.0
    short, five, still = estimate(points)
    assert np.isnan(short).all() and np.isfinite(five).all()
    assert still.tolist() == [0, -np.inf]


@pytest.mark.parametrize("dimensions", [2, 3])
def test_the_two_engines_agree(dimensions):
    points = simulate(
        [(1, 0.5), (9, 1.5)], length=range(5, 305, 3), dimensions=dimensions, missing=0.1
    )
    with ThreadPoolExecutor(1) as passing:  # TensorFlow would crash if this thread imported it.
        tensorflow = passing.submit(load, NetworkChoice(engine="tensorflow")).result()
    np.testing.assert_allclose(estimate(points), estimate(points, tensorflow), atol=2e-5)
    assert not tensorflow.notes


def test_a_failing_gpu_falls_back_to_numpy():
    def out_of_memory(*_):
        import tensorflow as tf

        raise tf.errors.ResourceExhaustedError(None, None, "OOM on the GPU")

    networks = inference.Networks(inference.PACKAGED_WEIGHTS, "tensorflow")
    networks._engine.device, networks._engine._alpha = "GPU", out_of_memory
    points = simulate([(1, 1)], n_tracks=3)
    np.testing.assert_array_equal(estimate(points, networks), estimate(points))
    assert networks.device == "CPU" and "The GPU failed (OOM on the GPU" in networks.notes[0]


@pytest.mark.parametrize(
    ("platform", "driver", "packages", "words"),
    [
        ("win32", True, ["nvidia-cudnn"], "WSL2"),
        ("darwin", False, [], "macOS"),
        ("linux", False, ["nvidia-cudnn"], "no NVIDIA GPU"),
        ("linux", True, [], "tensorflow[and-cuda]"),
        ("linux", True, ["nvidia-cudnn"], ""),
    ],
)
def test_why_there_is_no_gpu(monkeypatch, platform, driver, packages, words):
    monkeypatch.setattr(devices, "sys", SimpleNamespace(platform=platform))
    monkeypatch.setattr(devices, "_NVIDIA_DRIVERS", [__file__] * driver)
    monkeypatch.setattr(devices, "_installed", packages.__contains__)
    monkeypatch.setattr(devices, "find_library", lambda _: None)
    reason = devices.why_no_gpu.__wrapped__()
    assert words in reason and bool(reason) == bool(words)


def test_on_a_cpu_keras_is_left_to_other_plugins():
    program = (
        "import os, sys, napari_biadd as b;"
        "b.analyze(b.simulate([(1, 1)], n_tracks=9).iloc[:, :4], method='paper', engine='numpy');"
        "print({'keras', 'tensorflow'} & set(sys.modules), os.environ.get('KERAS_BACKEND'))"
    )
    environment = {name: value for name, value in os.environ.items() if name != "KERAS_BACKEND"}
    run = subprocess.run([sys.executable, "-c", program], capture_output=True, env=environment)
    assert run.stdout.split() == [b"set()", b"None"], run.stderr


def test_training_learns_and_its_weights_can_be_used(tmp_path, truth):
    path = tmp_path / "small.npz"
    assert main(["train", "-o", str(path), "--samples", "40000", "--width", "8"]) == 0
    networks = load(NetworkChoice(str(path)))
    low, high = (estimate(simulate([(1, a)], length=60), networks)[:, 0].mean() for a in (0.4, 1.6))
    assert low < 0.7 and high > 1.3
    path.with_name("junk.npz").write_text("junk")
    with pytest.raises(BiaddError, match="biadd train"):
        analyze(plain(truth), networks=path.with_name("junk.npz"))


def test_packaged_weights_are_small():
    assert inference.PACKAGED_WEIGHTS.stat().st_size < 5e6
