"""What a camera makes of motion: blur, afterglow, and a localisation error that comes and goes.

In a cell, a spot's error depends on its molecule's depth and brightness, so it differs between
molecules and wanders along a track. The model gives it a few hidden levels of ln σ².
Each step is predicted from the earlier ones as if its level had held for them too.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.laws.confined import well_shape
from napari_biadd.model.laws.law import Law
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.parameter import Parameter, Values, chance
from napari_biadd.model.parameters import (
    DIMMING,
    EXPOSURE,
    K_SPREAD,
    NOISE_SKEW,
    NOISE_SPREAD,
    NOISE_WANDER,
)
from napari_biadd.model.quadrature import level_rule

if TYPE_CHECKING:
    from napari_biadd.model.states import StateModel

NOISE_RANGE = 9.0
"""In σ². The dimmest spots that are detected have up to three times the mean error."""
NOISE_LIKE_ALPHA = 0.25
"""Below this, ten frames take a molecule under a third further than one."""
_BLURRED_ALPHA = 0.15
"""The lowest under blur. A whole frame's exposure then hides five sixths of a step's variance."""
_NOTABLE_BLUR = 0.05
"""Frames of exposure. Tracks without any blur are fitted with less."""
_TWO_STEPS = 2.0
"""Frames: the shortest visit whose steps can be correlated."""
_ALWAYS_ALLOWED = 0.5
"""Variance of ln K: a factor of 2 to each deviation."""
_AFTERGLOW_BOUNDS = (1.01, 2.5)
"""Frames. At the most, three quarters of an image's light come from earlier frames."""
_FOR_EVER = 1000
"""Frames, after which nothing is left of an error."""
_FADING = 0.5 ** np.arange(1, 17)
"""How the afterglow is shared between the frames before: it fades by half in each."""


@dataclass(frozen=True)
class Camera:
    """Times are in the model's frames."""

    interval: int = 1
    """From one image to the next."""
    fits_exposure: bool = False
    """Whether `EXPOSURE` is left to the tracks, as nobody gave it."""
    afterglow: bool = False
    """Whether it is then sought above one frame, rather than below."""
    fixed_noise: bool = False
    """Whether the user gave the lateral noise."""
    spot_noise: bool = False
    """Whether each spot's noise follows the uncertainty or the photons in its file."""
    levels: int = 1
    """Of noise. One, where it is even."""
    wild_points: bool = False
    """Whether a point may lie far from its molecule: see `_kernels/flaws.py`."""
    mixed_steps: bool = False
    """Whether molecules switch at any moment, as real ones do, and not only between steps."""

    is_steered: bool = False
    """See `Acquisition`."""
    rounding: tuple[float, float] = (0.0, 0.0)
    """What a grid of positions adds to σ², in x and y and in z: a twelfth of its spacing squared.
    A still molecule may never leave its place on the grid, and would then show no noise at all."""

    @property
    def is_uneven(self) -> bool:
        """Whether the noise differs between spots."""
        return self.levels > 1 or self.spot_noise

    @property
    def exposure_bounds(self) -> tuple[float, float]:
        return _AFTERGLOW_BOUNDS if self.afterglow else (0.0, 1.0)

    def error_shape(self, lags: Ints, log_lag: Floats) -> Floats:
        """(len(lags),): the error's part of g(t), over σ². A camera's errors are independent.

        A steered beam trails its molecule as a bead does a trap, and each localisation averages
        over a whole frame.
        """
        if not self.is_steered:
            return np.asarray(1.0 * (lags > 0))
        shape = well_shape(np.r_[lags * self.interval, _FOR_EVER], np.exp(log_lag), 1.0)
        return np.asarray(shape[:-1] / shape[-1])

    def shape(self, law: Law, lags: Ints, link: Floats, exposure: complex) -> Floats:
        """(*link.shape, len(lags)): the law's shape, for images that lie `lags` apart.

        Video compression, running averages and slow detectors leave an afterglow: a share f of each
        position comes from earlier frames, two back on average, so the light spans 1 + 2f frames.
        With w(d) the weight of two copies that lie d frames apart,

            shape′(t) = Σ w(d)·[shape(|t + d|) − shape(|d|)].
        """
        lags = lags * self.interval
        if exposure.real <= 1:
            return law.shape(lags, link, exposure)
        share = (exposure - 1) / 2
        copies = np.r_[1 - share, share * _FADING]
        apart = np.arange(1 - len(copies), len(copies))
        distances, place = np.unique(np.abs(np.r_[0, lags][:, None] + apart), return_inverse=True)
        mixed = law.shape(distances, link, 1.0)[..., place] @ np.convolve(copies, copies[::-1])
        return np.asarray(mixed[..., 1:] - mixed[..., :1])


def physical_bounds(
    model: "StateModel", is_a_trial: bool
) -> dict[Parameter, tuple[Floats | float, Floats | float]]:
    """The ranges that keep one part of this model from standing in for another.

    As α nears 0, motion becomes one more localisation error. So where dim spots could make a
    state's steps, what doesn't grow with the lag is theirs. Blur hides nearly all of such motion,
    so that its K would grow without limit, however long the steps are. Only a trial, whose K isn't
    reported, may go there: that is how the search learns of an uneven noise.
    Under levels, a mobile state may not grow so broad that it takes in the bound molecules.

    A visit of one step can't show that it keeps its direction, so its α is at most 1. And the odds
    of missing a spot rise at most in proportion to its σ². With a steeper slope, the levels would
    describe who is near the edge of the focus, and no longer the noise.
    """
    step, has_levels = model.half_msd(1)[0] / model.noise, model.camera.levels > 1
    is_blurred = model.exposure > _NOTABLE_BLUR
    is_doubtful = (step < NOISE_RANGE) & (has_levels or is_blurred)
    of_others = link_of(_BLURRED_ALPHA) if is_blurred and not is_a_trial else ALPHA.bounds[0]
    lowest = np.where(is_doubtful, link_of(NOISE_LIKE_ALPHA), of_others)
    deviation = np.log(np.maximum(step, 1)) / 4  # Its outer nodes lie half way to the noise.
    least = _ALWAYS_ALLOWED if has_levels else K_SPREAD.bounds[1]
    return {
        ALPHA: (lowest, np.where(model.dwell < _TWO_STEPS, 0.0, ALPHA.bounds[1])),
        K_SPREAD: (K_SPREAD.bounds[0], np.clip(deviation**2, least, K_SPREAD.bounds[1])),
        DIMMING: (0.0, np.sqrt(model[NOISE_SPREAD])),
        EXPOSURE: model.camera.exposure_bounds,
    }


def level_factors(values: Values, levels: int) -> Floats:
    """(levels,): each level's σ² over `NOISE`, which is their mean."""
    places, weights = level_rule(levels)
    places = places + values[NOISE_SKEW][..., None] * places**2
    factors = np.exp(np.sqrt(values[NOISE_SPREAD])[..., None] * places)
    return np.asarray(factors / (factors @ weights)[..., None])


def level_moves(values: Values, levels: int) -> Floats:
    """(levels, levels): the probability of each level of noise one step later.

    A move by n levels weighs qⁿ, so that most are to a neighbour, but a spot can also flare or dim
    at once.
    """
    level = np.arange(levels)
    moves = chance(values[NOISE_WANDER])[..., None, None] ** np.abs(level[:, None] - level)
    return np.asarray(moves / moves.sum(axis=-1, keepdims=True))
