"""Whether the verdict tells right figures from wrong ones: python benchmarks/verdicts.py [DRAWS].

Each scene breaks an assumption of the model, or gives it a wrong setting. A fit is called right if
it has two states, the slow one's share is within 5 points, and the fast one's K within 15%.
"""

import sys

import numpy as np
import pandas as pd
from common import TRACK_COLUMNS

from napari_biadd import analyze, simulate

STATES, NOISE, FIRST_SEED = [(0.02, 0.7), (0.5, 1.0)], 0.1, 7000


def tracks(seed: int, **options) -> pd.DataFrame:
    options = {"n_tracks": 150, "length": 60, "switching": 0.03, "noise": NOISE} | options
    return simulate(STATES, seed=seed, **options)


def heavy_tailed_errors(seed: int) -> pd.DataFrame:
    points = tracks(seed, noise=0)
    points[["x", "y"]] += NOISE * np.random.default_rng(seed).standard_t(3, (len(points), 2))
    return points


def steps_too_alike(seed: int) -> pd.DataFrame:
    """The fast state's steps keep their mean square, but lose most of their spread."""
    points = tracks(seed, noise=0)
    steps = points.groupby("traj_idx")[["x", "y"]].diff().fillna(0).to_numpy().copy()
    is_fast = (points.groupby("traj_idx")["state"].shift() == 1).to_numpy()
    lengths = np.hypot(*steps[is_fast].T)[:, None]
    wanted = lengths**0.3
    steps[is_fast] *= wanted / lengths * np.sqrt(4 * STATES[1][0] / np.mean(wanted**2))
    errors = np.random.default_rng(seed).normal(0, NOISE, steps.shape)
    points[["x", "y"]] = steps.cumsum(axis=0) + errors
    return points


def tracks_that_last_alike(seed: int) -> pd.DataFrame:
    """Bleaching in several steps, which gives no exponential lengths."""
    lengths = 2 + np.random.default_rng(seed).gamma(2.5, 6, 600).astype(int)
    return tracks(seed, n_tracks=len(lengths), length=lengths, frames=3000, field=500)


SCENES = {
    "as modelled": (tracks, {}),
    "errors with heavy tails": (heavy_tailed_errors, {}),
    "steps too alike": (steps_too_alike, {}),
    "tracks that last alike": (tracks_that_last_alike, {}),
    "a state too few": (tracks, {"k": 1}),
    "a state too many": (tracks, {"k": 3}),
    "K held 30% low": (tracks, {"k": 2, "hold": "1:K=0.35"}),
    "α held at 0.7, not 1": (tracks, {"k": 2, "hold": "1:alpha=0.7"}),
    "noise given 3 times too large": (tracks, {"noise": 3 * NOISE}),
    "a flash, given as full exposure": (tracks, {"exposure": 1}),
}


def one_draw(scene: str, seed: int) -> dict:
    make, settings = SCENES[scene]
    truth = make(seed)
    result = analyze(truth[TRACK_COLUMNS], **settings)
    states = result.states
    is_right = (
        len(states) == 2
        and abs(states["occupancy"][0] - (truth["state"] == 0).mean()) < 0.05
        and abs(states["K"][1] / STATES[1][0] - 1) < 0.15
    )
    figures = "right" if is_right else "wrong"
    return {"scene": scene, "figures": figures, "verdict": result.summary["verdict"]}


if __name__ == "__main__":
    seeds = range(FIRST_SEED, FIRST_SEED + int(sys.argv[1] if len(sys.argv) > 1 else 10))
    rows = pd.DataFrame([one_draw(scene, seed) for scene in SCENES for seed in seeds])
    print(pd.crosstab([rows["scene"], rows["figures"]], rows["verdict"]).to_string())
