"""From a file's coordinates to a video's pages and pixels."""

from dataclasses import dataclass

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.tracks import Tracks
from napari_biadd.data.units import Acquisition


@dataclass(frozen=True)
class Alignment:
    first_frame: int = 0
    """The tracks' frame number of the video's first image."""
    swap: bool = False
    """Whether x is the row."""
    scale: float = 1.0
    """Pixels in one unit of the tracks."""
    row_shift: float = 0.0
    column_shift: float = 0.0

    @classmethod
    def usual(cls, tracks: Tracks, calibration: Acquisition) -> "Alignment":
        """What the format's convention gives."""
        shift = 0.0 - tracks.pixel_centre
        return cls(tracks.first_frame, False, calibration.pixels, shift, shift)

    def pixels(self, positions: Array) -> Array:
        """(row, column) of each (x, y)."""
        ordered = positions[:, :2] if self.swap else positions[:, 1::-1]
        return np.asarray(ordered * self.scale + [self.row_shift, self.column_shift])

    def changes_from(self, other: "Alignment") -> str:
        shifts = self.row_shift - other.row_shift, self.column_shift - other.column_shift
        changes = {
            f"frame {self.first_frame} as the first image": self.first_frame != other.first_frame,
            "x and y swapped": self.swap != other.swap,
            f"{self.scale:.4g} pixels to a unit": self.scale != other.scale,
            f"a shift of {shifts[0]:g} rows and {shifts[1]:g} columns": any(shifts),
        }
        return ", ".join(change for change, made in changes.items() if made)
