"""What cells, cameras and programs add to a movie. Each is an option of `movies.film`."""

from dataclasses import dataclass

import numpy as np
import scipy
from PIL import Image, ImageDraw, ImageFont


@dataclass(frozen=True)
class Flaws:
    """Heights are in photons a pixel."""

    nucleus: float = 0
    """The height of a lobed patch with a sharp rim, which bleaches by a fifth."""
    creep: float = 0
    """Pixels that it moves in the whole movie. It turns and swells too."""
    mottle: float = 0
    """The mean height of a fixed texture, whose grains are twice as wide as the spots."""
    drift: float = 0
    """Pixels that this texture and the filaments move in the whole movie."""
    filaments: float = 0
    seam: float = 0
    """By which the right half is brighter."""
    stripes: float = 0
    """The s.d. of the columns' offsets."""
    banding: float = 0
    """The s.d. of the rows' offsets, which are new in each frame."""
    hot_column: float = 0
    noisy_pixels: float = 0
    """The read noise of one pixel in a hundred."""
    blinking_pixels: float = 0
    """By which one pixel in 400 jumps, for a few frames at a time."""
    clock: bool = False
    registration: float = 0
    """Pixels by which the last frame was shifted back, leaving zeros."""

    def light(self, shape, frames, width, rng):
        """(frames, rows, columns), before any noise."""
        wider = np.add(shape, 2 * (margin := int(np.ceil(self.drift))))
        y, x = np.indices(wider) - wider[:, None, None] / 2
        grains = scipy.ndimage.gaussian_filter(rng.normal(size=wider), 2 * width)
        fixed = self.mottle * np.exp(0.4 * grains / grains.std()) + self.seam * (x > 0)
        for angle, offset, bend in rng.uniform([0, -15, -0.01], [np.pi, 15, 0.01], (2, 3)):
            along, across = (f(angle) * x + g(angle) * y for f, g in _TURNED)
            away = across - offset - bend * along**2
            fixed = fixed + self.filaments * np.exp(-((away / width) ** 2) / 2)
        phase, light = rng.uniform(0, 2 * np.pi), np.empty((frames, *wider))
        for page, time in enumerate(np.linspace(0, 1, frames)):
            moved = self.creep * time
            dx, dy = x - moved * np.cos(phase), y - moved * np.sin(phase)
            lobes = 1 + 0.1 * np.cos(2 * np.arctan2(dy, dx) + phase + moved / 20) + moved / 100
            inside = scipy.special.ndtr((0.3 * min(shape) * lobes - np.hypot(dx, dy)) / width)
            drifted = self.drift * time * np.array([np.sin(phase), np.cos(phase)])
            texture = scipy.ndimage.shift(fixed, drifted, mode="nearest") if margin else fixed
            light[page] = texture.clip(0) + self.nucleus * (1 - time / 5) * inside
        return light[:, margin : margin + shape[0], margin : margin + shape[1]]

    def readout(self, shape, frames, rng):
        """(frames, rows, columns): what the camera adds."""
        size = (frames, *shape)
        added = rng.normal(0, self.noisy_pixels, size) * (rng.random(shape) < 0.01)
        is_on = (rng.integers(2, size=shape) + np.cumsum(rng.random(size) < 0.2, axis=0)) % 2
        added += self.blinking_pixels * is_on * (rng.random(shape) < 0.0025)
        added += rng.normal(0, self.stripes, shape[1])
        added += rng.normal(0, self.banding, (frames, shape[0], 1))
        added[..., rng.integers(shape[1])] += self.hot_column
        return added

    def edited(self, video):
        """As a program leaves it. The stage had drifted, so the registered molecules stay put."""
        video = video.astype(float)
        for page, shift in enumerate(np.linspace(0, self.registration, len(video))):
            if shift:
                video[page] = _registered(video[page], shift)
        white = 1.5 * video.max()
        for page in range(len(video) if self.clock else 0):
            ink = Image.new("L", video.shape[:0:-1])
            ImageDraw.Draw(ink).text(
                (2, 1), f"{page * 0.03:.2f} s", 255, ImageFont.load_default(11)
            )
            video[page] += (white - video[page]) * np.asarray(ink) / 255
        return video


_TURNED = ((np.cos, np.sin), (lambda angle: -np.sin(angle), np.cos))


def _registered(frame, shift):
    """Linear interpolation mixes neighbours by the shift's fraction, and here keeps the centre."""
    for axis, by in enumerate((0.6 * shift, shift)):
        part, lines = by % 1, np.moveaxis(frame, axis, 0)
        side = (1 - np.sqrt(1 - 3 * part * (1 - part))) / 3  # For the same loss of variance.
        lines[:] = scipy.ndimage.correlate1d(lines, [side, 1 - 2 * side, side], axis=0)
        lines[: int(by)] = 0
        lines[int(by)] *= 1 - part
    return frame
