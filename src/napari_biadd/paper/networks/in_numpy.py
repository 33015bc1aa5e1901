"""The two networks in NumPy, layer for layer as in `architectures.py`.

They are so small that running them takes less time than loading TensorFlow.
"""

from pathlib import Path
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Singles
from napari_biadd.data.errors import BiaddError
from napari_biadd.paper.networks.features import CHANNELS


class _Dense(NamedTuple):
    kernel: Singles
    bias: Singles

    def __call__(self, inputs: Singles) -> Singles:
        """On the last axis."""
        outputs = inputs.reshape(-1, len(self.kernel)) @ self.kernel
        outputs += self.bias
        return outputs.reshape(*inputs.shape[:-1], -1)


class NumpyNetworks:
    device = "CPU"

    def __init__(self, path: Path) -> None:
        try:
            with np.load(path) as arrays:
                alpha = [arrays[f"alpha_{i}"].astype(np.float32) for i in range(13)]
                k = [arrays[f"k_{i}"].astype(np.float32) for i in range(6)]
            self._convolution = _Dense(alpha[0].reshape(4 * CHANNELS, -1), alpha[1])
            self._mixing, self._gates = _Dense(*alpha[2:4]), _Dense(alpha[4], alpha[6])
            self._recurrent = alpha[5]
            self._alpha_head = [_Dense(*alpha[i : i + 2]) for i in (7, 9, 11)]
            self._k_head = [_Dense(*k[i : i + 2]) for i in (0, 2, 4)]
            # Shapes that don't fit together fail here, rather than in the analysis.
            self.alpha(*(np.zeros(s, np.float32) for s in ((1, 2, 4, CHANNELS), (1, 2), (1, 3))))
            self.k(np.zeros((1, 1), np.float32), np.zeros((1, 5), np.float32))
        except Exception as error:  # A wrong file can fail in zip, in NumPy or in the sums.
            raise BiaddError(
                f"{path}: can't load the networks ({error}). Give a file written by `biadd train`."
            ) from error

    def alpha(self, sequences: Singles, weights: Singles, context: Singles) -> Singles:
        """(segments, 1), from `features.alpha_inputs`."""
        segments, axes, steps, _ = sequences.shape
        # The convolution has a width of 4 and a stride of 2: a pair of steps, and the one before.
        pairs = sequences.reshape(segments * axes, steps // 2, 2 * CHANNELS).transpose(1, 0, 2)
        windows = np.zeros((*pairs.shape[:2], 4 * CHANNELS), np.float32)
        windows[1:, :, : 2 * CHANNELS], windows[:, :, 2 * CHANNELS :] = pairs[:-1], pairs
        local = np.maximum(self._mixing(np.maximum(self._convolution(windows), 0)), 0)
        share = np.repeat(weights, axes, axis=0) / np.float32(axes)
        pooled = [
            np.einsum("st,tsf->sf", share, features).reshape(segments, axes, -1).sum(axis=1)
            for features in (local, self._lstm(local))
        ]
        return 2 * _sigmoid(_head(self._alpha_head, np.hstack([*pooled, context])))

    def k(self, log_mean_step: Singles, context: Singles) -> Singles:
        """(segments, 1), from `features.k_inputs`."""
        return 2 * log_mean_step + _head(self._k_head, context)

    def _lstm(self, inputs: Singles) -> Singles:
        """(time, sequences, units). Keras orders the gates as input, forget, cell, output."""
        units = len(self._recurrent)
        outputs = np.empty((*inputs.shape[:2], units), np.float32)
        output = cell = np.zeros((units, inputs.shape[1]), np.float32)
        # sigmoid(x) = [1 + tanh(x/2)]/2, so one tanh serves all four gates.
        half = np.array([0.5, 0.5, 1, 0.5], np.float32).repeat(units)[:, None]
        kernel, bias = self._gates.kernel.T * half, self._gates.bias[:, None] * half
        recurrent = self._recurrent.T * half
        for time, given in enumerate(inputs):
            gates = kernel @ given.T
            gates += recurrent @ output
            gates += bias
            np.tanh(gates, out=gates)
            gates *= half
            gates += 1 - half
            enter, forget, new, leave = gates.reshape(4, units, -1)
            cell = forget * cell + enter * new
            output = leave * np.tanh(cell)
            outputs[time] = output.T
        return outputs


def _head(layers: list[_Dense], values: Singles) -> Singles:
    """Dense layers, with swish after all but the last."""
    for layer in layers[:-1]:
        values = layer(values)
        values *= _sigmoid(values)
    return layers[-1](values)


def _sigmoid(values: Singles) -> Singles:
    """Through tanh, which can't overflow, and which NumPy vectorises."""
    return np.asarray(0.5 + 0.5 * np.tanh(0.5 * values))
