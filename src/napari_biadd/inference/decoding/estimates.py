"""Each segment's α and K, corrected for noise: its likelihood on a fine grid, times its state."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Progress, offsets_of, run_offsets, split_evenly
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.posterior import in_parts
from napari_biadd.model.batches import Batches
from napari_biadd.model.camera import level_factors
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.likelihood import run_likelihoods
from napari_biadd.model.parameters import FORM_SPREAD, K_SKEW, K_SPREAD, skewed
from napari_biadd.model.states import StateModel
from napari_biadd.model.terms import terms_of

# Pairs are for the link, such as logit(α/2), and for ln K.
_LEAST_VARIANCE = np.array([0.1, 0.05]) ** 2
"""No fit can rule out a spread this small: about 0.05 in α, and 5% in K."""
_SPACING = np.array([0.17, 0.14])
"""Of the grid: about the standard errors from a segment of 100 steps."""
_MOST_NODES = np.array([25, 33])
"""Along each axis. Broader states get a coarser grid, which bounds the time."""
_REACH = 3.5
"""Standard deviations of the state that the grid covers. 0.2% of its segments lie beyond."""
_LONGEST_PIECE = 600
"""Steps. A longer segment is summed over pieces, which keeps all lanes busy."""
_POOLING_GAIN = 5
"""The log Bayes factor, about 150 to 1, above which a track's visits are pooled."""


class _Likelihoods(NamedTuple):
    """For some whole tracks."""

    segments: slice
    values: Floats
    """(segments, nodes of the grid): logarithms."""
    track_offsets: Ints
    """Each track's first row of `values`, then their number."""

    @property
    def by_track(self) -> Floats:
        return np.add.reduceat(self.values, self.track_offsets[:-1])


class StateGrid:
    """The values that a segment of one state may have, with their prior.

    The state's law must have a `form`. A segment is taken to have one level of noise throughout.
    """

    def __init__(self, model: StateModel, state: int, mean_variance: Floats) -> None:
        form = model.laws[state].form
        assert form
        self._model, self._state, (self._form, self._per_link) = model, state, form
        terms, groups = terms_of(model), slice(model.groups)
        # (2, groups): what the focus adds to the link and to ln K along each group of axes.
        both = np.array([terms.link.T[groups], terms.log_amplitude.T[groups]])
        self._by_group = model.components.mean(both - both[:, :1])[..., state]
        mean = np.array([0, model[LOG_K][state]])
        spread = np.array([model[FORM_SPREAD][state], model[K_SPREAD][state]])
        variance = np.maximum(spread, _LEAST_VARIANCE) + mean_variance
        deviation = np.sqrt(np.fmin(variance, 9))  # Also where the fit gave no interval.
        nodes = np.clip(2 * np.ceil(_REACH * deviation / _SPACING) + 1, 7, _MOST_NODES).astype(int)
        axes = [np.linspace(-_REACH, _REACH, count) for count in nodes]
        offset = np.stack(np.meshgrid(*axes), axis=-1).reshape(-1, 2)
        offset = offset[np.square(offset).sum(axis=1) <= _REACH**2 + 1e-9]
        self._values = mean + skewed(offset, np.array([0, model[K_SKEW][state]])) * deviation
        self._cell = 2 * _REACH * deviation / (nodes - 1)
        self._log_prior = np.log(scipy.special.softmax(-np.square(offset).sum(axis=1) / 2))

    def estimate(
        self, steps: Steps, starts: Ints, counts: Ints, pooled: bool, progress: Progress
    ) -> Floats:
        """(segments, 2, 3): the form, on its fitted scale, and K, with intervals. Starts ascend."""
        found = np.empty((len(starts), 2, 3))
        for part in self._likelihoods(steps, starts, counts):
            progress("Estimating the segments", part.segments.start / len(starts))
            likelihood = part.values
            if pooled:
                likelihood = part.by_track.repeat(np.diff(part.track_offsets), axis=0)
            weights = scipy.special.softmax(likelihood + self._log_prior, axis=1)
            mean = weights @ self._values
            # A peak that is narrower than the grid can lie anywhere in its cell.
            variance = np.maximum(weights @ self._values**2 - mean**2, self._cell**2 / 12)
            found[part.segments] = mean[..., None] + np.sqrt(variance)[..., None] * [0, -1.96, 1.96]
        form = self._model[self._form][self._state] + self._per_link * found[:, 0]
        return np.stack([form, np.exp(found[:, 1]) * self._model.scale**2], 1)

    def molecules_keep_values(self, steps: Steps, starts: Ints, counts: Ints) -> bool:
        """Whether a track's visits to this state share one α and K, rather than draw anew."""
        gain = 0.0
        for part in self._likelihoods(steps, starts, counts):
            gain += scipy.special.logsumexp(part.by_track + self._log_prior, axis=1).sum()
            gain -= scipy.special.logsumexp(part.values + self._log_prior, axis=1).sum()
        return gain > _POOLING_GAIN

    def _likelihoods(self, steps: Steps, starts: Ints, counts: Ints) -> Iterator[_Likelihoods]:
        """In parts, so that memory stays bounded."""
        if not len(starts):
            return
        model, tracks = self._model, run_offsets(steps.track[starts])
        state, (offset, log_K) = np.full(len(self._values), self._state), self._values.T
        link = model.axes_of(model.values, state, log_K).link + offset
        link, log_K = np.array([link, log_K])[:, None] + self._by_group[..., None]
        is_linear = model.is_linear[self._state]
        lateral_axes = 1 if is_linear else model.lateral_axes
        cost = np.add.reduceat(counts + len(self._values) // 32, tracks[:-1])
        for group in in_parts(cost):
            edges = tracks[group.start : group.stop + 1]
            part = slice(edges[0], edges[-1])
            first, size, run = split_evenly(starts[part], counts[part], _LONGEST_PIECE)
            pieces = steps.excerpt(first, size).scaled(1 / model.scale)
            pieces = _turned_onto_x(pieces) if is_linear else pieces
            batches = Batches(pieces, offsets_of(size + 1)[:-1], size)
            half_msd = np.exp(log_K)[..., None] * model.shape_of(state, link, batches.lags)
            by_level = [
                run_likelihoods(model, batches, half_msd.swapaxes(0, 1), level, lateral_axes)
                for level in level_factors(model.values, model.camera.levels)
            ]
            each = np.logaddexp.reduce(by_level)
            yield _Likelihoods(part, np.add.reduceat(each, run_offsets(run)[:-1]), edges - edges[0])


def _turned_onto_x(steps: Steps) -> Steps:
    """With the principal axis of each track's steps along x."""
    lateral = steps.delta[:, 0] + 1j * steps.delta[:, 1]
    angle = np.angle(np.add.reduceat(lateral**2, steps.offsets[:-1])) / 2
    marks = steps.all_marks.copy()
    marks["cell_angle"] = angle[steps.track]
    return replace(steps, marks=marks)
