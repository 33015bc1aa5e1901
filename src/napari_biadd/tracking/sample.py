"""Some frames from all along a video, mended and in photons, and what their noise is like."""

from dataclasses import dataclass

import numpy as np
import scipy

from napari_biadd.data.arrays import Array
from napari_biadd.tracking._kernels import filters
from napari_biadd.tracking.camera import Camera, ceiling_of, measure_camera
from napari_biadd.tracking.defects import Defects, find_defects
from napari_biadd.tracking.frames import Frames, robust_spread
from napari_biadd.tracking.spots import GRAIN_CAP

_FRAMES, _FEWEST_FRAMES, _PIXELS = 24, 8, 6_000_000
"""As many frames as hold so many pixels, within those bounds."""
_PIXELS_IN_PAIRS = 90_000


@dataclass(frozen=True, eq=False)
class Sample:
    defects: Defects
    camera: Camera
    images: Array
    """(frames, rows, columns)"""
    pairs: Array
    """Likewise: a few of those, each followed by the video's next frame."""

    @classmethod
    def of(cls, frames: Frames) -> "Sample":
        wanted = np.clip(_PIXELS // np.prod(frames.array.shape[1:]), _FEWEST_FRAMES, _FRAMES)
        count = min(int(wanted), len(frames) - 1)
        pages = ((np.arange(count) + 0.5) * (len(frames) - 1) / count).astype(int).tolist()
        raw = np.array([frames.read(page, page + 2) for page in pages])
        ceiling = ceiling_of(raw[:, 0])
        blank = np.array([[is_blank(frame, ceiling) for frame in pair] for pair in raw])
        raw[blank[:, 0]] = raw[blank[:, 0], ::-1]  # The light may be on in every other frame.
        raw = raw if blank.all() else raw[~blank.all(axis=1)]
        defects = find_defects(raw[:, 0], raw[:, 1])
        counts = defects.mend_all(raw[:, 0])
        camera = measure_camera(counts, ceiling, is_rounded=raw.dtype.kind != "f")
        pairs = defects.mend_all(np.concatenate(raw[:: 1 + raw.size // _PIXELS_IN_PAIRS]))
        return cls(defects, camera, camera.photons(counts), camera.photons(pairs))

    def dispersion(self) -> float:
        """The noise's variance at the scale of a spot, over Poisson's, from the pairs' changes."""
        first, second = self.pairs[::2], self.pairs[1::2]
        change = (second - first) / np.sqrt(np.maximum(first + second, 1))
        blurred = scipy.ndimage.gaussian_filter(change, 1.0, axes=(1, 2))[:, ::2, ::2]
        spread = np.median(robust_spread(blurred.reshape(len(change), -1), axis=1))
        return max(1.0, float(spread**2 * 4 * np.pi))  # That blur leaves 1/4π of the variance.

    def graininess(self) -> float:
        """That of a typical frame, or 0 if a frame's own says nothing of the noise under spots.

        Scaling a frame changes its noise at all scales. Interpolating it smooths only the finest.
        """
        rows, columns = np.array(self.images.shape[1:]) // 2
        binned = sum(self.images[:, i::2, j::2][:, :rows, :columns] for i, j in np.ndindex(2, 2))
        fine, coarse = (
            np.log([filters.graininess(image, GRAIN_CAP) + 1e-9 for image in np.asarray(frames)])
            for frames in (self.images, binned)
        )
        return float(np.exp(np.median(fine))) if (coarse - fine).std() < coarse.std() else 0.0


def is_blank(frame: Array, ceiling: float) -> bool:
    """A frame that is one value, as with a shutter or a dropped frame, or is mostly saturated."""
    is_even = (frame == frame[0, 0]).all() or (np.isnan(frame[0, 0]) and np.isnan(frame).all())
    return bool(is_even or (frame[::2, ::2] >= ceiling).mean() > 0.5)
