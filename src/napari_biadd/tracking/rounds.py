"""Fit the spots of a sample of frames, learn from them, and fit again."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Array, Mask
from napari_biadd.tracking._kernels import psf, search
from napari_biadd.tracking._kernels.patch import DARKEST
from napari_biadd.tracking.background import CellOutline, moves
from napari_biadd.tracking.frames import robust_spread
from napari_biadd.tracking.pattern import better_picture
from napari_biadd.tracking.registration import covered_after, moved
from napari_biadd.tracking.spots import FittedFrame, SpotFinder, threshold_for
from napari_biadd.tracking.typical import typical_spot

FALSE_SPOTS = 0.1
"""In a million pixels: so few that they don't sway what is learnt."""
_ROUNDS = 3
"""Five gave the same tracks."""
_SETTLED, _NO_SHADOWS = 0.01, 1e-4
"""The change in ln width, and the share of the pixels in shadows, at which two rounds suffice."""
_MANY_DIM = 0.03
"""The share of the spots near the threshold from which it is worth looking below it."""
_SHADOW = 4.0
"""Standard errors by which a place is darker than the model. No spot can explain that."""


class Learnt(NamedTuple):
    finder: SpotFinder
    shadows: float
    """As its `unexplained`, but against the camera's noise. It takes some misfit for more noise."""
    spots: int
    """In the whole sample."""


@dataclass(frozen=True, eq=False)
class Rounds:
    images: Array
    """(frames, rows, columns), in photons."""
    width_is_given: bool
    pool: ThreadPoolExecutor
    progress: Callable[[float], None]

    def fit(self, finder: SpotFinder, images: Array) -> list[FittedFrame]:
        threshold = threshold_for(FALSE_SPOTS, finder.width)
        return list(self.pool.map(partial(finder.fit, threshold=threshold), images))

    def learn(self, finder: SpotFinder, still: Mask) -> Learnt:
        """`still` marks the spots that its picture has left out."""
        first = finder.rules
        for done in range(1, _ROUNDS + 1):
            fits, used = self.fit(finder, self.images), finder.rules
            rules = typical_spot(fits, used)
            rules = rules._replace(log_width=first.log_width) if self.width_is_given else rules
            finder = _with_background(replace(finder, rules=rules), fits, still)
            self.progress(done / _ROUNDS)
            has_settled = abs(rules.log_width - used.log_width) < _SETTLED
            if done > 1 and has_settled and shadows(fits, used.sign) < _NO_SHADOWS:
                break
        finder = replace(finder, is_dim=_is_dim(finder, fits), unexplained=shadows(fits, used.sign))
        factor = used.sign * np.sqrt(used.dispersion / first.dispersion)
        return Learnt(finder, shadows(fits, factor), sum(len(fit.table) for fit in fits))


def shadows(fits: list[FittedFrame], factor: float) -> float:
    """The share of the pixels whose scores, times the factor, are far below 0."""
    return float(np.mean([(factor * fit.scores < -_SHADOW).mean() for fit in fits]))


def _is_dim(finder: SpotFinder, fits: list[FittedFrame]) -> bool:
    """Whether many spots are near the threshold for want of light, and not for overlapping."""
    table = np.concatenate([fit.table for fit in fits])
    threshold = threshold_for(FALSE_SPOTS, finder.width)
    noise = np.mean([fit.background.mean() for fit in fits]) * finder.rules.dispersion
    z_squared = np.exp(2 * table[:, psf.LOG_PHOTONS]) / (4 * np.pi * finder.width**2 * noise)
    near = (table[:, search.EVIDENCE] < 1.5 * threshold) & (z_squared < 3 * threshold)
    return bool(near.sum() > _MANY_DIM * len(table))


def _with_background(finder: SpotFinder, fits: list[FittedFrame], still: Mask) -> SpotFinder:
    """With the picture and the noise that these fits leave."""
    rules, width = finder.rules, finder.width
    backgrounds = np.array([fit.background for fit in fits])
    light = np.array([fit.model for fit in fits]) - backgrounds
    cover = np.square(10 * light) / np.maximum(backgrounds, DARKEST)  # 1 at a tenth of the noise.
    scores = np.array([fit.scores for fit in fits])[cover <= max(1, cover.min())]
    # Compression and interpolation leave more noise at the scale of a spot than between pixels.
    excess = robust_spread(scores[:: 1 + len(scores) // 100_000]) ** 2
    rules = rules._replace(dispersion=float(max(1.0, rules.dispersion * excess)))
    if isinstance(finder.background, CellOutline):
        return replace(finder, rules=rules, background=CellOutline(width))

    def aligned(frames: Array, order: int = 3) -> Array:
        if not moves(finder.background):
            return frames
        return np.array(
            [moved(one, -fit.shift, order) for one, fit in zip(frames, fits, strict=True)]
        )

    seen = np.array([covered_after(still.shape, -fit.shift) for fit in fits])
    weights = np.where(seen, aligned(1 / (1 + cover), order=1), np.float32(1e-6))
    residuals = aligned(np.array([fit.image - fit.model for fit in fits]))
    usual = np.average(aligned(backgrounds), 0, seen + np.float32(1e-6))
    picture = better_picture(usual, residuals, weights, still, rules.sign, width)
    background = replace(finder.background, width=width, picture=picture)
    return replace(finder, rules=rules, background=background)
