"""From a camera's counts to photons, with what the video itself shows of the camera.

The variance of a pixel is a straight line in its mean: gain·(mean − offset), where the offset
takes in the read noise. So (counts − offset)/gain has a variance equal to its mean, as photons do
(Huang et al., Nat. Methods 10, 653, 2013). An EMCCD's excess noise halves their number.
"""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_biadd.data.arrays import Array, Floats

_FINE = np.array([1, -4, 6, -4, 1]) / np.sqrt(70)
"""The fourth difference. Along both axes it passes white noise whole, and 1% of a spot's peak."""
_SMOOTH = np.array([1, 4, 6, 4, 1]) / 16
_LEVELS = (0, 0.05, 0.2, 0.4, 0.6, 0.8, 0.9, 0.95, 0.98, 0.99, 0.995, 0.998, 0.9995, 1)
"""Quantiles of brightness between which the variance is averaged. Spots are the top few."""
_MOST_PIXELS = 300_000
_MOST_PHOTONS = 1e5
"""In a pixel of the background. Noise that doesn't grow with the light is treated as this many."""
_COSMIC = 6.0
"""Standard deviations. No pixel counts with more."""
_FINEST_DRAWING = 1e-3
"""Of its range: the noise that is granted to a picture without any."""


@dataclass(frozen=True, eq=False)
class Camera:
    gain: float
    """Counts for each photon."""
    offset: float
    gain_is_measured: bool
    ceiling: float
    """In counts: the value of a saturated pixel."""

    def photons(self, counts: Array) -> Array:
        """As float32."""
        image = ((counts - self.offset) / self.gain).astype(np.float32, copy=False)
        return np.maximum(image, 0, out=image)

    @property
    def photon_ceiling(self) -> float:
        return (self.ceiling - self.offset) / self.gain * (1 - 1e-6)


def ceiling_of(sample: Array) -> float:
    """The type's highest value, or a lower one at which pixels pile up, as with 12 bits in 16."""
    known = sample[np.isfinite(sample)] if sample.dtype.kind == "f" else sample
    if not known.size or (top := known.max()) == known.min():
        return np.inf
    below = known[known < top].max()
    if (known == top).sum() > 5 + 5 * (known == below).sum():
        return float(top)
    return float(np.iinfo(sample.dtype).max) if sample.dtype.kind in "ui" else np.inf


def measure_camera(counts: Array, ceiling: float, is_rounded: bool) -> Camera:
    """`counts` are mended frames from all along the video, as (frames, rows, columns)."""
    images = counts[:: 1 + counts.size // _MOST_PIXELS].astype(float)
    mean, variance, count = _transfer_curve(images, ceiling)
    drawing = (_FINEST_DRAWING * np.ptp(images)) ** 2
    if variance.min() <= max(is_rounded / 12, drawing / 1e4):
        variance = np.maximum(variance, max(is_rounded / 12, drawing, 1e-30))
    level, usual = (float(np.average(v, weights=count)) for v in (mean, variance))
    gain, error = _slope(mean, variance, count)
    measured = bool(gain > max(3 * error, np.sqrt(usual / _MOST_PHOTONS)))
    gain = gain if measured else np.sqrt(usual / _MOST_PHOTONS)
    # The darkest parts must keep the noise that they have.
    offset = min(level - usual / gain, mean[0] - variance[0] / gain / 2)
    return Camera(float(gain), float(offset), measured, ceiling)


def _transfer_curve(images: Floats, ceiling: float) -> tuple[Floats, Floats, Floats]:
    """The mean, the variance and the number of the pixels at each level of brightness."""

    def filtered(taps: Floats) -> Floats:
        along = scipy.ndimage.correlate1d(images, taps, axis=1)
        return np.asarray(scipy.ndimage.correlate1d(along, taps, axis=2)[:, 2:-2, 2:-2])

    usable = ~scipy.ndimage.maximum_filter(images >= ceiling, (1, 5, 5))[:, 2:-2, 2:-2]
    usable |= not usable.any()
    square, mean, level = (filtered(taps)[usable] for taps in (_FINE, _FINE**2, _SMOOTH))
    place = np.searchsorted(np.quantile(level, _LEVELS[1:-1]), level)
    count, square = np.bincount(place), square**2
    rough = np.bincount(place, square) / np.maximum(count, 1)
    square = np.minimum(square, _COSMIC**2 * rough[place])  # Cosmic rays.
    mean, variance = (np.bincount(place, v)[count > 0] / count[count > 0] for v in (mean, square))
    return mean, variance, count[count > 0].astype(float)


def _slope(mean: Floats, variance: Floats, count: Floats) -> tuple[float, float]:
    """By weighted least squares, with its standard error."""
    # The filter leaves about one pixel in four independent. The quietest bins must not decide: on
    # a dark EMCCD they are the pixels that happened to get no electron.
    weights = count / (8 * np.maximum(variance, np.average(variance, weights=count)) ** 2)
    centred = mean - np.average(mean, weights=weights)
    information = weights @ centred**2 + 1e-300
    return float(weights @ (centred * variance) / information), float(information**-0.5)
