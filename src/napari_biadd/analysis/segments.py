"""The table of segments that the pipeline, the corrections and the result pass around.

Its rows cover all points, in order. `start` and `stop` are rows of the points.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from napari_biadd.analysis import motion_classes
from napari_biadd.analysis.runs import runs_of
from napari_biadd.analysis.states import States
from napari_biadd.data.arrays import Array, Floats, Ints, Progress, offsets_of, ranges, rows_of
from napari_biadd.data.kinetics import Kinetics, counted
from napari_biadd.data.steps import Steps
from napari_biadd.paper.networks.inference import Estimates


@dataclass(frozen=True, eq=False)
class Describer:
    """Describes any segments of these steps under these states."""

    steps: Steps
    states: States
    estimates: Estimates
    probabilities: Floats
    """(points, k) under the refined method, and (points, 0) under the paper's."""

    def likeliest_state(self, starts: Ints, stops: Ints) -> Ints:
        """Each segment's state, or −1 where it is too short to tell."""
        if not self.states.k:
            return np.full(len(starts), -1)
        weights = self._state_weights(starts, stops)
        return np.where(np.isnan(weights[:, 0]), -1, np.nan_to_num(weights).argmax(axis=1))

    def table(self, starts: Ints, stops: Ints, state: Ints, progress: Progress) -> pd.DataFrame:
        """Estimate the given segments, whose starts ascend."""
        steps, refined, known = self.steps, self.states.refined, state >= 0
        network_alpha, network_log_K = self.estimates(starts, stops, progress).T
        radius, speed, run_length = np.full((3, len(starts)), np.nan)
        if refined:
            values = refined.estimate(
                steps, starts, steps.step_counts(starts, stops), state, progress
            )
            values[known & np.isneginf(network_log_K), :2] = 0  # It never moves at all.
            alpha, K, radius = values[:, 0], values[:, 1], values[:, 2, 0]
            motion = motion_classes.of_states(alpha, K[:, 0], state, refined)
            speed, run_length = runs_of(steps, starts, stops, state, refined.model)
        else:
            alpha, K = np.full((2, len(starts), 3), np.nan)
            alpha[:, 0], K[:, 0] = network_alpha, 10**network_log_K
            rough = motion_classes.network_interval(network_alpha, stops - starts)
            motion = motion_classes.of_states(rough, K[:, 0], state, None)
        probability = np.full(len(starts), np.nan)
        if self.states.k:
            probability[known] = self._state_weights(starts, stops)[known, state[known]]
        return pd.DataFrame(
            {
                "start": starts,
                "stop": stops,
                "state": state,
                "motion": motion,
                **dict(zip(("alpha", "alpha_low", "alpha_high"), alpha.T, strict=True)),
                **dict(zip(("K", "K_low", "K_high"), K.T, strict=True)),
                "alpha_network": network_alpha,
                "K_network": 10**network_log_K,
                "state_probability": probability,
                "changepoint": steps.offsets[steps.track[starts]] != starts,
                "confidence": np.nan,
                "manual": False,
                "excluded": "",
                "radius": radius,
                "speed": speed,
                "run_length": run_length,
            }
        )

    def _state_weights(self, starts: Ints, stops: Ints) -> Floats:
        """(segments, k): the probability of each state."""
        if mixture := self.states.mixture:
            return mixture.with_pooled_covariance().posterior(self.estimates(starts, stops))
        return _mean_over(self.probabilities, starts, stops)


def count_kinetics(steps: Steps, table: pd.DataFrame, k: int) -> Kinetics:
    """The paper's method fits no rates, so they are counted from its segments."""
    starts = table["start"].to_numpy()
    with np.errstate(divide="ignore"):
        values = np.column_stack([table["alpha_network"], np.log10(table["K_network"])])
    frames = np.add.reduceat(steps.durations, starts)
    state, follows = table["state"].to_numpy(), table["changepoint"].to_numpy()
    return counted(k, steps.track[starts], state, follows, frames, values)


def _mean_over(probabilities: Array, starts: Array, stops: Array) -> Array:
    counts = stops - starts
    rows = rows_of(probabilities, ranges(starts, counts)).astype(np.float64)
    return np.asarray(np.add.reduceat(rows, offsets_of(counts)[:-1]) / counts[:, None])


def changes_in(table: pd.DataFrame) -> Ints:
    """The rows of the changepoints among these segments."""
    return np.asarray(table["start"].to_numpy(int)[table["changepoint"].to_numpy()])
