"""A running median, by bisection, which unlike sorting runs on the processor's vector units."""

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.compiled import compiled

_FAR = 1e30
_HALVINGS = 11
"""They leave a 4,000th of the range of the pixels around."""


@compiled(fastmath=True, error_model="numpy")
def running_median(padded: Array, offsets: Array, out: Array) -> None:
    """`out` gets the median of the pixels of `padded` at (rows, columns) `offsets` from each."""
    height, width = out.shape
    middle, step, votes = np.empty((3, width), np.float32)
    one = np.float32(1)
    for row in range(height):
        low, high = middle, step
        for column in range(width):
            low[column], high[column] = _FAR, -_FAR
        for at in range(len(offsets)):
            line = padded[row + offsets[at, 0], offsets[at, 1] :]
            for column in range(width):
                low[column] = min(low[column], line[column])
                high[column] = max(high[column], line[column])
        for column in range(width):
            step[column] = (high[column] - low[column]) / 2
            middle[column] += step[column]
        for _ in range(_HALVINGS):
            for column in range(width):
                votes[column] = 0
            for at in range(len(offsets)):
                line = padded[row + offsets[at, 0], offsets[at, 1] :]
                for column in range(width):
                    votes[column] += one if line[column] > middle[column] else -one
            for column in range(width):
                step[column] /= 2
                middle[column] += step[column] if votes[column] > 0 else -step[column]
        for column in range(width):
            out[row, column] = middle[column]
