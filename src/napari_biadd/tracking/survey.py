"""Learn from some frames of a video what its camera, its background and its spots are like."""

from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from functools import partial

import numpy as np

from napari_biadd.data.arrays import Array, Progress
from napari_biadd.data.settings import Settings
from napari_biadd.tracking.background import CellOutline, CellPicture, outlined
from napari_biadd.tracking.blobs import sign_and_width
from napari_biadd.tracking.frames import Frames, median_frame
from napari_biadd.tracking.pattern import first_picture
from napari_biadd.tracking.registration import covered_after, moved, shift_between
from napari_biadd.tracking.rings import rings_of
from napari_biadd.tracking.rounds import FALSE_SPOTS, Learnt, Rounds, shadows
from napari_biadd.tracking.sample import Sample
from napari_biadd.tracking.spots import SpotFinder, threshold_for
from napari_biadd.tracking.typical import NEVER, first_rules

_STAGE = "Looking at the video"
_SOME_SHADOW = 0.001
"""The share of the pixels in shadows from which the cell may move. Noise gives 0.00003."""
_FAR_FEWER, _FEWER_SPOTS = 1 / 3, 0.9
"""The share of the shadows, or of the spots, to which a moving background must bring them down."""
_SAME_WIDTH = 1.15
"""A factor. It changes what a still peak needs by a third."""
_DRIFTED = 0.3
"""Pixels, over the whole video. A shift is measured to about a tenth."""
_RESHAPED = 2.0
"""Standard deviations of a pixel, by which a frame's outline differs from the usual one."""


def survey(
    frames: Frames, settings: Settings, pool: ThreadPoolExecutor, progress: Progress
) -> SpotFinder:
    progress(_STAGE, 0)
    sample = Sample.of(frames)
    images, dispersion = sample.images, sample.dispersion()
    sign, width = sign_and_width(sample.pairs, median_frame(images), dispersion, settings.spots)
    if rings := rings_of(images[:: max(len(images) // 4, 1)], sign, width):
        images, width = np.array([rings.taken_from(image) for image in images]), rings.width
    width = settings.spot_width or width
    threshold = threshold_for(FALSE_SPOTS, width)
    first = SpotFinder(
        defects=sample.defects,
        camera=sample.camera,
        rings=rings,
        background=CellPicture(width, images[0]),
        rules=first_rules(sign, width, sample.camera, dispersion, threshold),
        graininess=sample.graininess(),
        grains=np.zeros(images.shape[1:], bool),
    )
    first.fit(images[0], NEVER)  # The kernels compile on this thread, which can say so.
    rounds = Rounds(images, bool(settings.spot_width), pool, partial(progress, _STAGE))
    best = fixed = _pictured(first, rounds, images, drifts=False)
    if fixed.shadows > _SOME_SHADOW:
        for rival in filter(None, (_drifting(first, rounds), _reshaping(first, rounds, fixed))):
            best = rival if _is_better(rival, best) else best
    return best.finder


def _is_better(rival: Learnt, best: Learnt) -> bool:
    """What a background misses shows as shadows on one side, and as false spots on the other."""
    if rival.spots < _FEWER_SPOTS * best.spots:
        return rival.shadows < max(best.shadows, _SOME_SHADOW)
    has_far_fewer = best.shadows > max(rival.shadows / _FAR_FEWER, _SOME_SHADOW)
    return has_far_fewer and best.spots > _FEWER_SPOTS * rival.spots


def _pictured(first: SpotFinder, rounds: Rounds, aligned: Array, drifts: bool) -> Learnt:
    """Which still peaks are spots depends on the width, so a poor first one means a second try."""
    for _ in range(2):
        picture, still = first_picture(aligned, first.rules.sign, first.width)
        background = CellPicture(first.width, picture, drifts)
        learnt = rounds.learn(
            replace(first, background=background, grains=still.grains), still.covered
        )
        ratio = learnt.finder.width / first.width
        if ratio < _SAME_WIDTH and (ratio > 1 / _SAME_WIDTH or not still.covered.any()):
            break
        first = replace(first, rules=first.rules._replace(log_width=learnt.finder.rules.log_width))
    return learnt


def _drifting(first: SpotFinder, rounds: Rounds) -> Learnt | None:
    """With a picture that is laid anew over each frame."""
    images, width = rounds.images, first.width
    middle = images[len(images) // 2]
    shifts = np.array([shift_between(image, middle, width) for image in images])
    if np.ptp(shifts, axis=0).max() < _DRIFTED:
        return None
    aligned = [
        np.where(covered_after(image.shape, shift), moved(image, shift), middle)
        for image, shift in zip(images, shifts, strict=True)
    ]
    return _pictured(first, rounds, np.array(aligned), drifts=True)


def _reshaping(first: SpotFinder, rounds: Rounds, fixed: Learnt) -> Learnt | None:
    """With no picture, but each frame's own outline. That is slow, so a few frames are tried."""
    few = rounds.images[:: 1 + len(rounds.images) // 6]
    # Where an outline has moved, half of what changed is shadow. A bead's flicker moves none.
    if _share_reshaped(few, first.width) < fixed.shadows / 2:
        return None
    finder = replace(first, background=CellOutline(first.width))
    if shadows(rounds.fit(finder, few), first.rules.sign) > fixed.shadows:
        return None
    return rounds.learn(finder, np.zeros_like(first.grains))


def _share_reshaped(images: Array, width: float) -> float:
    usual = CellPicture(width, outlined(median_frame(images), width))
    outlines = np.array([outlined(image, width) for image in images])
    change = np.abs(outlines - [usual.fitted_to(one) for one in outlines])
    return float((change > _RESHAPED * np.sqrt(np.maximum(outlines, 1))).mean())
