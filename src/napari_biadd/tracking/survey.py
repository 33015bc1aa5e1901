"""Learn from some frames of a video what its camera, its background and its spots are like."""

from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from napari_biadd.data.arrays import Array, Mask, Progress
from napari_biadd.data.settings import Settings
from napari_biadd.tracking._kernels import psf, search
from napari_biadd.tracking._kernels.patch import DARKEST
from napari_biadd.tracking.background import FixedBackground, MovingBackground, outlined
from napari_biadd.tracking.blobs import sign_and_width
from napari_biadd.tracking.frames import Frames, median_frame, robust_spread
from napari_biadd.tracking.pattern import better_picture, first_picture
from napari_biadd.tracking.rings import rings_of
from napari_biadd.tracking.sample import Sample
from napari_biadd.tracking.spots import FittedFrame, SpotFinder, threshold_for
from napari_biadd.tracking.typical import NEVER, first_rules, typical_spot

_STAGE = "Looking at the video"
_FALSE_SPOTS = 0.1
"""In a million pixels: so few that they don't sway what is learnt."""
_ROUNDS = 3
"""Of fitting the spots, and learning from them. A fourth changes the width by under 1%."""
_MANY_DIM = 0.03
"""The share of the spots near the threshold from which it is worth looking below it."""
_SHADOW = 4.0
"""Standard errors by which a place is darker than the model. No spot can explain that."""
_SOME_SHADOW = 0.002
"""The share of the pixels in such shadows that is worth a second look. Noise gives 0.00003."""
_MOVED = 2.0
"""Standard deviations of a pixel, by which a frame's outline differs from the usual one."""

_Fit = Callable[[SpotFinder, Array], list[FittedFrame]]


def survey(
    frames: Frames, settings: Settings, pool: ThreadPoolExecutor, progress: Progress
) -> SpotFinder:
    def fit(finder: SpotFinder, images: Array) -> list[FittedFrame]:
        threshold = threshold_for(_FALSE_SPOTS, finder.width)
        return list(pool.map(partial(finder.fit, threshold=threshold), images))

    progress(_STAGE, 0)
    sample = Sample.of(frames)
    images, dispersion = sample.images, sample.dispersion()
    sign, width = sign_and_width(sample.pairs, median_frame(images), dispersion, settings.spots)
    if rings := rings_of(sample.pairs[::2], sign, width):
        images, width = np.array([rings.taken_from(image) for image in images]), rings.width
    width = settings.spot_width or width
    picture, still = first_picture(images, sign, width)
    finder = SpotFinder(
        defects=sample.defects,
        camera=sample.camera,
        rings=rings,
        background=FixedBackground(width, picture),
        rules=first_rules(
            sign, width, sample.camera, dispersion, threshold_for(_FALSE_SPOTS, width)
        ),
        graininess=sample.graininess(),
        grains=still.grains,
    )
    finder.fit(images[0], NEVER)  # The kernels compile on this thread, which can say so.

    def learnt(finder: SpotFinder) -> tuple[SpotFinder, list[FittedFrame]]:
        for done in range(1, _ROUNDS + 1):
            fits = fit(finder, images)
            rules, unexplained = typical_spot(fits, finder.rules), _shadows(finder, fits)
            if settings.spot_width:
                rules = rules._replace(log_width=finder.rules.log_width)
            finder = _with_background(replace(finder, rules=rules), fits, still.covered)
            progress(_STAGE, done / _ROUNDS)
        return replace(finder, is_dim=_is_dim(finder, fits), unexplained=unexplained), fits

    fixed, fits = learnt(finder)
    moving = replace(finder, background=MovingBackground(width), grains=np.zeros_like(still.grains))
    return learnt(moving)[0] if _cell_moves(fixed, fits, moving, fit) else fixed


def _cell_moves(fixed: SpotFinder, fits: list[FittedFrame], moving: SpotFinder, fit: _Fit) -> bool:
    """Whether the cell's outline changes, and following it leaves far fewer shadows."""
    fits, width = fits[:: 1 + len(fits) // 6], moving.width
    # What the fixed picture misses has been taken for noise, in part.
    shadows = _shadows(fixed, fits, np.sqrt(fixed.rules.dispersion / moving.rules.dispersion))
    if shadows < _SOME_SHADOW:
        return False
    images = np.array([one.image for one in fits])
    usual = FixedBackground(width, outlined(median_frame(images), width))
    outlines = np.array([outlined(image, width) for image in images])
    change = np.abs(outlines - [usual.fitted_to(one) for one in outlines])
    # Where an outline has moved, half of what changed is shadow. A bead's flicker moves none.
    if (change > _MOVED * np.sqrt(np.maximum(outlines, 1))).mean() < shadows / 2:
        return False
    return _shadows(moving, fit(moving, images)) < shadows / 3


def _shadows(finder: SpotFinder, fits: list[FittedFrame], scale: float = 1.0) -> float:
    scores = np.array([one.scores for one in fits])
    return float((finder.rules.sign * scale * scores < -_SHADOW).mean())


def _is_dim(finder: SpotFinder, fits: list[FittedFrame]) -> bool:
    """Whether many spots are near the threshold for want of light, and not for overlapping."""
    table = np.concatenate([fit.table for fit in fits])
    threshold = threshold_for(_FALSE_SPOTS, finder.width)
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
    if isinstance(finder.background, MovingBackground):
        return replace(finder, rules=rules, background=MovingBackground(width))
    residuals = np.array([fit.image - fit.model for fit in fits])
    picture = better_picture(
        backgrounds.mean(axis=0), residuals, 1 / (1 + cover), still, rules.sign, width
    )
    return replace(finder, rules=rules, background=FixedBackground(width, picture))
