"""Compile the kernels in processes of their own, while the user or the command does other things.

This happens once after installing. Whoever needs a kernel meanwhile waits for it, and then finds it
in the cache (`data/kernel_cache.py`). So a helper that fails costs nothing but its time.
"""

import atexit
import subprocess
import sys
from collections.abc import Callable
from contextlib import suppress
from functools import cache

import numpy as np

from napari_biadd.data import sample
from napari_biadd.data.arrays import silent
from napari_biadd.data.compiled import awaits_compiling
from napari_biadd.data.corrections import Request
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.threads import CORES
from napari_biadd.inference.decoding.path import decode
from napari_biadd.inference.decoding.posterior import Posterior, infer
from napari_biadd.inference.starts import one_state
from napari_biadd.io.video import open_video
from napari_biadd.model._kernels import lattice, sweep
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.likelihood import run_likelihoods
from napari_biadd.paper import candidates, signal
from napari_biadd.paper.networks.inference import Estimates, load
from napari_biadd.run.finding import find_tracks

_POINTS = 100
_FRAMES = 20


@cache
def compile_ahead(*, tracker: bool) -> None:
    """The model's kernel takes longest, so it gets a process to itself."""
    if CORES < 2 or getattr(sys, "frozen", False):
        return
    others = ["others"] * awaits_compiling(lattice.run_totals)
    if tracker:
        from napari_biadd.tracking._kernels import beliefs

        others += ["tracker"] * awaits_compiling(beliefs.read_beliefs)
    for parts in filter(None, (["model"] * awaits_compiling(sweep.sweep_batches), others)):
        with suppress(OSError):
            helper = subprocess.Popen(
                [sys.executable, "-P", "-m", __name__, *parts],
                stdin=subprocess.DEVNULL,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
            )
            atexit.register(helper.wait)
            atexit.register(helper.kill)  # The last comes first.


def _one_track() -> Steps:
    positions = np.random.default_rng(0).normal(size=(_POINTS, 2)).cumsum(axis=0)
    return Steps.from_points(np.array([0, _POINTS]), np.arange(_POINTS), positions)


def _model() -> None:
    steps = _one_track()
    infer(steps, one_state(steps, Request()), silent)


def _others() -> None:
    """In the order in which an analysis needs them."""
    steps, settings = _one_track(), Settings(engine="numpy")
    candidates.peaks(steps, signal.signal(steps, settings.windows), settings.min_steps)
    Estimates(steps, load(settings.network_choice))(steps.offsets[:-1], steps.offsets[1:])
    certain = Posterior(np.ones((_POINTS, 1), np.float32), np.zeros((_POINTS, 1, 1), np.float32))
    decode(steps, certain, np.ones(_POINTS, bool), settings.min_steps)
    batches = whole_tracks(steps)
    run_likelihoods(one_state(steps, Request()), batches, 1.0 * batches.lags[None, None], 1.0, 2)


def _tracker() -> None:
    find_tracks(
        np.asarray(open_video(sample.video_path()).channels[0][:_FRAMES]), Settings(), silent
    )


_PARTS: dict[str, Callable[[], None]] = {"model": _model, "others": _others, "tracker": _tracker}

if __name__ == "__main__":
    for part in sys.argv[1:]:
        _PARTS[part]()
