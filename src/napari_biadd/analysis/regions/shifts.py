"""Test whether the regions differ, against the same mask moved at random within the cell.

Real cells differ from place to place, whatever the mask shows. A test that took the tracks as
independent would find that in any mask. Here the tracks stay as they are, and the mask is shifted
under them, around the cell's bounding box as on a torus. Steps that then lie on label 0 drop out.

Each step has a score for each figure, under the model without regions: how much more of it the
step holds than the mean. A region's scores are summed, and divided by their root mean square over
the shifts. The largest of these, over all regions and figures, is what each shift is judged by, so
each p is adjusted for all the others (Westfall and Young, 1993).
"""

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Singles
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.posterior import Posterior

FIGURES = ("occupancy", "D", "dwell")
SHIFTS = 399
_MOST_STEPS = 200_000


def shift_test(
    steps: Steps, posterior: Posterior, pictures: Ints, places: Ints, count: int, seed: int
) -> Floats:
    """(`count`, `FIGURES`, k): p of each region against the rest of the cell.

    `pictures` number the regions that are tested from 0, and have `count` for the others and −1
    outside. `places` are the rows' (picture, row, column).
    """
    rows = np.flatnonzero(steps.span > 0)
    rows = rows[:: 1 + len(rows) // _MOST_STEPS]
    low, high = places[rows, 1:].min(axis=0).clip(0), places[rows, 1:].max(axis=0) + 1
    cell = pictures[:, low[0] : high[0], low[1] : high[1]]
    inside = np.clip(places[rows] - [0, *low], 0, np.array(cell.shape) - 1)
    # Steps in one pixel move together, so they are summed beforehand.
    pixels, pixel = np.unique(np.ravel_multi_index(inside.T, cell.shape), return_inverse=True)
    by_pixel = _sums(pixel, len(pixels), _scores(steps, posterior, rows))
    picture, row, column = np.unravel_index(pixels, cell.shape)

    shifts = np.random.default_rng(seed).integers(cell.shape[1:], size=(SHIFTS + 1, 2))
    shifts[0], sizes = 0, np.empty((len(shifts), count, by_pixel.shape[1] // 2))
    for number, (down, across) in enumerate(shifts):
        region = cell[picture, (row + down) % cell.shape[1], (column + across) % cell.shape[2]]
        values, exposures = np.hsplit(_sums(region + 1, count + 2, by_pixel)[1:].astype(float), 2)
        share = exposures / np.maximum(exposures.sum(axis=0), 1e-300)
        excess = values - share * values.sum(axis=0)
        sizes[number] = (np.abs(excess) / np.sqrt(exposures * (1 - share) + 1))[:count]
    typical = np.sqrt(np.square(sizes).mean(axis=0))
    is_tested = typical > 1e-6
    sizes *= is_tested / np.maximum(typical, 1e-6)
    p = (sizes.max(axis=(1, 2))[:, None, None] >= sizes[0]).mean(axis=0)
    return np.where(is_tested, p, np.nan).reshape(count, len(FIGURES), -1)


def _scores(steps: Steps, posterior: Posterior, rows: Ints) -> Singles:
    """(rows, 2 · `FIGURES` · k): each figure's values, and then the exposures that go with them.

    For D it is by how much the squared displacement grows from one frame to two. The noise drops
    out of that, so a region with a brighter background doesn't pass for a faster one.
    """
    chance, before = (np.nan_to_num(posterior.states[at]) for at in (rows, rows - 1))
    in_a_row = (steps.span[rows - 1] == 1) & (steps.span[rows] == 1)
    both = chance * before * in_a_row[:, None]
    delta, earlier = (steps.delta[at] / steps.typical_step for at in (rows, rows - 1))
    growth = (delta * (delta + 2 * earlier)).sum(axis=1, keepdims=True)
    # Each state on its own scale, where the few far larger steps of another don't outweigh it.
    squares = np.square(delta).sum(axis=1) @ both / (both.sum(axis=0) + 1)
    growth = np.clip(growth / np.maximum(squares, 1e-12), -10, 10)
    values = chance, both * growth, posterior.switches[rows].sum(axis=2)
    exposures = np.ones(chance.shape), both, before * steps.span[rows - 1, None].clip(max=1)
    return np.hstack([*values, *exposures], dtype=np.float32)


def _sums(group: Ints, groups: int, values: Singles) -> Singles:
    size = len(group)
    members = scipy.sparse.csc_array(
        (np.ones(size, np.float32), group, np.arange(size + 1)), (groups, size)
    )
    return np.asarray(members @ values)
