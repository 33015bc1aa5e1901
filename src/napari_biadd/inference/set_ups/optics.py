"""A first look at one file's noise and focal depth, to tell whether it shares a camera.

The states aren't known yet, and under one noise for all files they would take up what differs. So
each file gets the same plain model. Its figures are rough, but they err alike for all files.
"""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Progress
from napari_biadd.data.corrections import Request
from napari_biadd.data.steps import Steps
from napari_biadd.inference import starts
from napari_biadd.inference.selection import corrections
from napari_biadd.inference.selection.criterion import Fitter
from napari_biadd.inference.selection.moves import LONGEST_RUN, MEMORY
from napari_biadd.model.batches import whole_tracks
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.parameters import EXPOSURE, FOCAL_DEPTH, NOISE

_STEPS, _FEWEST_STEPS = 3_000, 300
"""They give σ to about 4%. The fewest leave it open by as much as files may differ."""
_ALPHAS = np.array([0.5, 1.0, 1.0])
_QUANTILES = (0.2, 0.6, 0.9)
"""Of a bound, a slow and a fast state, and of the squared steps at which they start."""


class OwnOptics(NamedTuple):
    """(2,) each: ln σ and ln of the focal depth, and their variances. Infinite if not fitted."""

    value: Floats
    variance: Floats


def optics_of(steps: Steps, request: Request, seed: int, progress: Progress) -> OwnOptics:
    sample, _ = steps.for_fitting().sample(_STEPS, LONGEST_RUN, seed)
    if (sample.span == 1).sum() < _FEWEST_STEPS:
        return OwnOptics(np.zeros(2), np.full(2, np.inf))
    one = starts.one_state(sample, request).with_camera(
        spot_noise=False, wild_points=False, fits_exposure=False, mixed_steps=False
    )
    one = one.with_values({EXPOSURE: request.exposure or 0.0})
    squares = np.square(sample.delta[sample.span == 1, :2] / one.scale).sum(axis=1)
    K = np.quantile(squares, _QUANTILES) / 4 + 1e-4
    values = {ALPHA: link_of(_ALPHAS), LOG_K: np.log(K / [2, 1, 1])}
    values |= {} if one.camera.fixed_noise else {NOISE: np.full(one.groups, K[0] / 2)}
    start = one.reordered(np.zeros(len(K), np.int64)).with_values(values).holding(ALPHA)
    start, _ = corrections.with_suspected_losses(start, sample, request)
    fit = Fitter(whole_tracks(sample.scaled(1 / one.scale), MEMORY), progress)
    fitted = fit(start, rounds=20)
    found = fitted.model
    variances = np.diag(np.linalg.inv(fitted.information()))
    of_noise, of_depth = (
        variances[found.places[p].start] if p in found.places else np.inf
        for p in (NOISE, FOCAL_DEPTH)
    )
    of_noise = np.inf if found.camera.fixed_noise else of_noise / (2 * found.noise) ** 2
    logs = np.r_[np.log(found.noise) / 2, found[FOCAL_DEPTH]] + np.log(found.scale)
    return OwnOptics(logs, np.r_[of_noise, of_depth])
