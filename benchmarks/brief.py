"""Brief visits and four states: the default, beside a decoder that is told the truth."""

import numpy as np
import pandas as pd
from common import TRACK_COLUMNS, show

from napari_biadd import analyze, metrics, read_tracks, simulate
from napari_biadd.data.arrays import silent
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.path import decode
from napari_biadd.inference.decoding.posterior import infer
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.parameters import NOISE, RATES
from napari_biadd.model.states import StateModel

SCENARIOS = {
    "12 frames, K 10-fold": ([(0.02, 0.7), (0.2, 1)], 1 / 12, 0.12),
    "12 frames, K 50-fold": ([(0.02, 0.5), (1, 1)], 1 / 12, 0.1),
    "4 states, by K": ([(0.005, 0.5), (0.05, 1), (0.4, 1), (3, 1)], 0.02, 0.05),
    "4 states, by K and α": ([(0.01, 0.4), (0.1, 0.8), (0.5, 1.2), (3, 1.5)], 0.03, 0.0),
}
"""The states, the probability per frame of leaving one, and the noise."""
SEEDS = range(5000, 5003)


def informed(truth: pd.DataFrame, states: list, leaving: float, noise: float) -> float:
    """The best JSC of the likeliest states, and of our decoder without λ at three least lengths."""
    (K, alpha), k = np.transpose(states), len(states)
    rate = -np.log1p(-leaving) / (k - 1)
    model = StateModel(
        values={ALPHA: link_of(alpha), LOG_K: np.log(K), NOISE: noise**2, RATES: np.log(rate)},
        kinds=np.full(k, Kind.POWER_LAW),
        dimensions=2,
        scale=1.0,
    )
    tracks = read_tracks(truth[TRACK_COLUMNS])
    steps = Steps.from_points(tracks.offsets, tracks.frames, tracks.positions)
    posterior, anywhere = infer(steps, model, silent), np.ones(len(steps), bool)
    paths = [decode(steps, posterior, anywhere, least) for least in (1, 2, 3)]
    paths.append(posterior.states.argmax(axis=1))
    segments = (np.cumsum(np.diff(path, prepend=0) != 0) for path in paths)
    return max(metrics.score(truth.assign(segment=found), truth).jsc for found in segments)


def scores(states: list, leaving: float, noise: float, seed: int) -> dict[str, float]:
    truth = simulate(states, switching=leaving, noise=noise, n_tracks=500, seed=seed)
    settings = {"default": {}, "λ 0.6": {"lambda_": 0.6}}
    found = {name: analyze(truth[TRACK_COLUMNS], **one).points for name, one in settings.items()}
    jsc = {name: metrics.score(points, truth).jsc for name, points in found.items()}
    return {"informed": informed(truth, states, leaving, noise), **jsc}


if __name__ == "__main__":
    means = {
        name: pd.DataFrame([scores(*scenario, seed) for seed in SEEDS]).mean()
        for name, scenario in SCENARIOS.items()
    }
    show("JSC", pd.DataFrame(means).T)
