"""What a camera or a program adds to the picture, and no optics could: find it, and mend it."""

from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats, Mask
from napari_biadd.tracking.frames import median_frame, robust_spread

_FEWEST_FRAMES = 5
"""With fewer, a faulty pixel can't be told from noise."""
_STANDS_OUT = 6.0
"""Standard errors by which a faulty pixel, a stripe or ink differs from its surroundings."""
_SHARPEST = 0.2
"""The share of its excess that a faulty pixel's neighbours may have. A spot of 0.6 px, the
narrowest, gives them 0.25."""
_WILDEST = 4.0
"""Standard deviations. No frame counts for more, so that one cosmic ray condemns no pixel."""
_STRIPE_WINDOW = 25
"""Lines. A stripe is judged against so many, and anything broader is left to the background."""
_WEAKEST_STRIPES = 0.15
"""Their variance over a pixel's. A spot sums four rows of them, so this adds half to its noise."""
_QUIET = 0.3
"""Ink changes from frame to frame by less than this share of the dimmest parts' noise."""
_LEAST_INK = 6
"""Pixels in a label. A saturated narrow spot has up to four."""
_LETTER_GAP = 4
"""Pixels around ink that belong to its label."""
_BLEEDING = 1
"""Pixels beside a registration's border, into which interpolation has mixed it."""
_CROSS = [[0, 1, 0], [1, 1, 1], [0, 1, 0]]
_BESIDE = np.array([[0, 0, 1, -1], [1, -1, 0, 0]])


class Mended(NamedTuple):
    counts: Array
    """(rows, columns), as floats."""
    blind: Mask | None
    """Where the frame shows no specimen. What lies next to it is mirrored there, noise and all."""


@dataclass(frozen=True, eq=False)
class Defects:
    fill: float | None = None
    """The value that a registration or a crop left where there is no image."""
    labels: Mask | None = None
    """(rows, columns): a clock or a scale bar that was drawn into the frames."""
    striped: tuple[int, ...] = ()
    """The axes along which stripes run: 0 for columns with their own offsets, and 1 for rows."""
    faulty: tuple[Array, ...] = field(default=(np.empty(0, int),) * 2)
    """The rows and the columns of the hot, dead, noisy and blinking pixels."""

    def mend(self, frame: Array) -> Mended:
        counts: Array = frame.astype(np.float64 if frame.dtype.itemsize > 2 else np.float32)
        blind = self._blind(frame)
        if blind is not None:
            _mirror_into(counts, blind)
        for axis in self.striped:
            counts -= np.expand_dims(_stripes(counts, axis), axis)
        if len(self.faulty[0]):
            beside = zip(self.faulty, _BESIDE, counts.shape, strict=True)
            rows, columns = (_reflected(at[:, None] + by, size) for at, by, size in beside)
            counts[self.faulty] = np.median(counts[rows, columns], axis=1)
        return Mended(counts, blind)

    def mend_all(self, frames: Array) -> Array:
        """(frames, rows, columns), as floats."""
        return np.array([self.mend(frame).counts for frame in frames])

    def _blind(self, frame: Array) -> Mask | None:
        masks = [] if self.labels is None else [self.labels]
        if self.fill is not None:
            masks.append(_grown(frame == self.fill, _BLEEDING))
        if frame.dtype.kind == "f":
            masks.append(~np.isfinite(frame))
        blind = np.logical_or.reduce(masks)
        return blind if blind.any() else None


def find_defects(sample: Array, following: Array) -> Defects:
    """`sample` is (frames, rows, columns), and `following` holds the frame after each."""
    defects = Defects(fill=_fill_value(sample))
    if len(sample) < _FEWEST_FRAMES:
        return defects
    defects = replace(defects, labels=_labels(*map(defects.mend_all, (sample, following))))
    few = defects.mend_all(sample[:: len(sample) // 3])
    defects = replace(defects, striped=tuple(axis for axis in (0, 1) if _is_striped(few, axis)))
    return replace(defects, faulty=np.nonzero(_faulty(defects.mend_all(sample))))


def _grown(mask: Mask, pixels: int) -> Mask:
    return np.asarray(scipy.ndimage.maximum_filter(mask, 2 * pixels + 1, axes=(-2, -1)))


def _reflected(index: Array, size: int) -> Array:
    return np.clip(size - 1 - abs(size - 1 - abs(index)), 0, size - 1)


def _mirror_into(counts: Array, blind: Mask) -> None:
    if blind.all():
        counts[:] = 0
        return
    edge = scipy.ndimage.distance_transform_edt(blind, return_distances=False, return_indices=True)
    nearest = edge[:, blind]
    opposite = 2 * nearest - np.nonzero(blind)
    opposite = np.array([_reflected(*axis) for axis in zip(opposite, blind.shape, strict=True)])
    counts[blind] = counts[tuple(np.where(blind[tuple(opposite)], nearest, opposite))]


def _fill_value(sample: Array) -> float | None:
    """The lowest value, if it fills whole areas, from which the picture rises in a single step.

    Where a background was subtracted or never drawn, the spots rise from it gradually.
    """
    lowest = (
        np.min(sample, initial=np.inf, where=np.isfinite(sample))
        if sample.dtype.kind == "f"
        else sample.min()
    )
    filled = sample == lowest
    if filled.sum(axis=(1, 2)).max() < min(sample.shape[1:]):
        return None
    rim, near, inner = (_grown(filled, pixels) for pixels in (1, 2, 5))
    if inner.mean() > 0.9:
        return None
    at_the_rim, further = (np.nanmedian(sample[part]) for part in (near & ~rim, inner & ~near))
    return float(lowest) if at_the_rim - lowest > 0.7 * (further - lowest) else None


def _labels(counts: Array, following: Array) -> Mask | None:
    """Boxes around ink: pixels with hard edges that have no noise from one frame to the next."""
    change = np.abs(following - counts)
    noise = np.quantile(scipy.ndimage.uniform_filter(change.mean(axis=0), 5), 0.1)
    quiet = change < _QUIET * noise
    excess = np.abs(counts - np.median(counts[0]))
    ink = (quiet & (excess > _STANDS_OUT * noise)).mean(axis=0) >= 0.5
    if ink.sum() < _LEAST_INK:
        return None
    contrast = scipy.ndimage.morphological_gradient(counts, (1, 3, 3))
    hard = (contrast > _STANDS_OUT * noise).mean(axis=0) >= 0.5
    # No optics fall so steeply as ink does, from one pixel to the next.
    ink &= scipy.ndimage.minimum_filter(
        excess.mean(axis=0), footprint=_CROSS
    ) < _SHARPEST * excess.mean(axis=0)
    boxes = np.zeros_like(ink)
    for rows, columns in scipy.ndimage.find_objects(
        scipy.ndimage.label(_grown(ink, _LETTER_GAP))[0]
    ):
        inked = np.flatnonzero(ink[rows, columns].any(axis=1)) + rows.start
        # Thin strokes and changing digits have noise, but go on along the same line.
        busy = hard[inked[0] : inked[-1] + 1].any(axis=0)
        words = scipy.ndimage.label(scipy.ndimage.maximum_filter1d(busy, 2 * _LETTER_GAP + 1))[0]
        line = words == words[columns][ink[rows, columns].any(axis=0)][0]
        # A saturated bead has no noise either, but it is round.
        is_long = line.sum() > 1.5 * (np.ptp(inked) + 1 + 2 * _LETTER_GAP)
        boxes[rows, line] |= is_long and ink[rows, line].sum() >= _LEAST_INK
    return boxes if boxes.any() else None


def _stripes(counts: Array, axis: int) -> Floats:
    """The offset of each line along that axis, from the usual step between it and the next.

    A spot or a cell's outline lies in too few of a line's pixels to move that.
    """
    steps = np.moveaxis(np.diff(counts, axis=1 - axis), axis, 0)
    usual = np.median(steps, axis=0)
    scatter = steps - usual
    limit = 3 * robust_spread(scatter[::4])
    # The mean, unlike the median, has errors that cancel as the steps are added up.
    profile = np.r_[0, np.cumsum(usual + scatter.clip(-limit, limit).mean(axis=0))]
    return np.asarray(profile - scipy.ndimage.median_filter(profile, _STRIPE_WINDOW, mode="mirror"))


def _is_striped(counts: Array, axis: int) -> bool:
    """Whether lines stand out, up and down again, all along them and enough to matter.

    A seam or a large particle gives steps too, but the next step doesn't undo them.
    """
    steps = np.moveaxis(np.diff(counts, axis=2 - axis), 1 + axis, 0)
    quarters = np.array([median_frame(part) for part in np.array_split(steps, 4)])
    # (2, frames, lines), for two pairs of quarters. Its mean is the stripes' variance.
    undone = -quarters[:2, :, 1:] * quarters[2:, :, :-1]
    noise = robust_spread(np.diff(counts, axis=1 + axis)) ** 2 / 2  # A pixel's variance.
    error = 4 * noise * np.pi / len(steps)  # That of the median of a quarter of the steps.
    least = max(_WEAKEST_STRIPES * noise, _STANDS_OUT * error / undone.size**0.5)
    many = undone.clip(-3 * noise, 3 * noise).mean(axis=(1, 2)).min() > least  # Not one filament.
    is_high = np.median(undone, axis=1).min(axis=0) > max(noise, _STANDS_OUT * error)
    bends = np.median(np.diff(quarters), axis=1)  # (4, lines): twice a lone stripe's height.
    single = (is_high & (np.ptp(bends, axis=0) < np.abs(bends.mean(axis=0)) / 2)).any()
    return bool(noise and (many or single))


def _faulty(counts: Array) -> Mask:
    """Pixels that often differ from their surroundings, along both axes, and all alone."""
    changes = np.square(np.diff(counts, axis=0)).mean(axis=0) / 2
    noise = np.sqrt(1.5 * scipy.ndimage.uniform_filter(changes, 7).clip(0)) + 1e-30
    faulty = np.ones(counts.shape[1:], bool)
    for axis in (1, 2):
        excess = scipy.ndimage.correlate1d(counts, [-0.5, 0, 1, 0, -0.5], axis, mode="mirror")
        beside = scipy.ndimage.correlate1d(counts, [-0.5, 0.5, 0, 0.5, -0.5], axis, mode="mirror")
        z = (excess / noise).clip(-_WILDEST, _WILDEST)
        faulty &= np.square(z).mean(axis=0) > 1 + _STANDS_OUT * np.sqrt(2 / len(counts))
        faulty &= (z * beside).sum(axis=0) < _SHARPEST * (z * excess).sum(axis=0)
    return faulty
