"""The directions of rod-shaped cells, from their outlines."""

import numpy as np

from napari_biadd.data.arrays import Array, Floats

_ELONGATED = 1.3
"""Length over width, below which an outline has no direction."""


def cell_angles(mask: Array, pixels: Array, swap: bool) -> Floats:
    """For each point, the angle from x toward y of its cell's long axis. NaN where it has none.

    `mask` holds labels on the video's pixels. Cells that share a label and don't touch count apart.
    `pixels` are the points' rows and columns, and `swap` says that x is the row.
    """
    from skimage.measure import label, regionprops

    cells = label(mask)
    angles = np.full(cells.max() + 1, np.nan)
    for cell in regionprops(cells):
        if cell.axis_major_length > _ELONGATED * cell.axis_minor_length:
            from_rows = cell.orientation  # Toward the columns.
            angles[cell.label] = from_rows if swap else np.pi / 2 - from_rows
    row, column = np.clip(pixels, 0, np.array(mask.shape) - 1).T
    return np.asarray(angles[cells[row.astype(int), column.astype(int)]])
