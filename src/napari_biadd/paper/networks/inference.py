"""Batched, cached estimates of α and K."""

from dataclasses import replace
from functools import cache
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, Progress, run_offsets, silent, split_evenly
from napari_biadd.data.settings import NetworkChoice
from napari_biadd.data.steps import Steps
from napari_biadd.data.threads import THREADS, WORKERS
from napari_biadd.paper.networks import features
from napari_biadd.paper.networks.devices import why_no_gpu
from napari_biadd.paper.networks.in_numpy import NumpyNetworks
from napari_biadd.paper.networks.in_tensorflow import TensorflowFailed, TensorflowNetworks

PACKAGED_WEIGHTS = Path(__file__).with_name("weights.npz")
_STEPS_PER_BATCH = 24_000  # Keeps a batch's activations in the processor's cache.


class Networks:
    """The two regressors. Whenever TensorFlow fails, NumPy takes over, which needs no cuDNN."""

    def __init__(self, path: Path, engine: str) -> None:
        self.notes: list[str] = []
        self._plain = NumpyNetworks(path)
        self._engine: NumpyNetworks | TensorflowNetworks = self._plain
        if engine == "tensorflow" or (engine == "auto" and not why_no_gpu()):
            try:
                self._engine = TensorflowNetworks(path)
            except TensorflowFailed as failure:
                self._fall_back(failure)

    @property
    def device(self) -> str:
        return self._engine.device

    @property
    def batches_at_once(self) -> int:
        """TensorFlow has threads of its own."""
        return WORKERS if self._engine is self._plain else 1

    def predict(self, steps: Steps, starts: Array, counts: Array) -> Array:
        """(α, log10 K) for segments of similar length."""
        segments = steps.delta, steps.span, starts, counts
        try:
            alpha = self._engine.alpha(*features.alpha_inputs(*segments))[:, 0]
            log_K = self._engine.k(*features.k_inputs(*segments, alpha))[:, 0]
        except TensorflowFailed as failure:
            self._fall_back(failure)
            return self.predict(steps, starts, counts)
        return np.column_stack([alpha, log_K]).astype(np.float64)

    def _fall_back(self, failure: TensorflowFailed) -> None:
        what = "The GPU" if self.device == "GPU" else "TensorFlow"
        self.notes.append(f"{what} failed ({failure}), so the networks ran on the CPU, in NumPy.")
        self._engine = self._plain


@cache
def load(choice: NetworkChoice) -> Networks:
    return Networks(Path(choice.weights) if choice.weights else PACKAGED_WEIGHTS, choice.engine)


class Estimates:
    """Calls the networks for the segments of one set of tracks, and remembers the answers."""

    def __init__(self, steps: Steps, networks: Networks) -> None:
        self._steps = steps.scaled(1 / steps.typical_step)  # Keeps float32 blind to the unit.
        if steps.axes == 1:
            # They were trained in the plane, and take K from the mean step. With this factor, two
            # copies of x have the mean step that x and an independent y would have.
            copies = self._steps.delta[:, [0, 0]] * np.pi / np.sqrt(8)
            self._steps = replace(self._steps, delta=np.ascontiguousarray(copies))
        self._log_unit = 2 * np.log10(steps.typical_step)
        self._rank = steps.rank[steps.track]
        self._moves = np.r_[0, np.cumsum(steps.squares > 0)]
        self._networks = networks
        self._known = pd.Index([], dtype=np.int64)
        self._values = np.empty((0, 2))

    def __call__(self, starts: Array, stops: Array, progress: Progress = silent) -> Array:
        """(α, log10 K) of each segment: NaN under five points, and (0, −∞) without motion."""
        keys = pd.Index(starts * (len(self._steps) + 1) + stops)
        new = keys[self._known.get_indexer(keys) < 0].unique()
        if len(new):
            firsts, ends = np.divmod(new.to_numpy(), len(self._steps) + 1)
            values = self._estimate(firsts, ends, progress)
            self._known, self._values = self._known.append(new), np.vstack([self._values, values])
        return self._values[self._known.get_indexer(keys)]

    def _estimate(self, starts: Array, stops: Array, progress: Progress) -> Array:
        counts = self._steps.step_counts(starts, stops)
        long_enough = stops - starts > features.FEWEST_STEPS
        # Like the paper, average over pieces when a segment is longer than those trained on.
        first, size, segment = split_evenly(starts, counts, features.MOST_STEPS)
        wanted = long_enough[segment] & (self._moves[first + size] > self._moves[first])
        order = np.lexsort((first, self._rank[first], size))
        order = order[wanted[order]]
        first, size, segment = first[order], size[order], segment[order]

        pieces = np.empty((len(first), 2))
        batches = [slice(*ends) for ends in pairwise(_batch_offsets(size))]

        def predict(batch: slice) -> None:
            pieces[batch] = self._networks.predict(self._steps, first[batch], size[batch])

        at_once = self._networks.batches_at_once
        for done in range(0, len(batches), at_once):
            progress("Estimating α and K", done / len(batches))
            list(THREADS.map(predict, batches[done : done + at_once]))
        weight = np.bincount(segment, minlength=len(starts))
        sums = [np.bincount(segment, column, len(starts)) for column in pieces.T]
        values = np.column_stack(sums) / np.maximum(weight, 1)[:, None] + [0, self._log_unit]
        values[weight == 0] = 0, -np.inf
        values[~long_enough] = np.nan
        return np.asarray(values)


def _batch_offsets(sizes: Array) -> Array:
    """Group ascending lengths so that neither padding nor the number of calls is large."""
    if not len(sizes):
        return np.zeros(1, np.int64)
    by_length = run_offsets(np.log(sizes) // np.log(1.6))
    return np.union1d(by_length, run_offsets(np.cumsum(sizes) // _STEPS_PER_BATCH))
