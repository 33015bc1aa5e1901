"""The figures of a region that are ratios of sums over steps."""

import numpy as np
import scipy

from napari_biadd.analysis.regions.region import Region
from napari_biadd.data.arrays import Floats, Ints, Singles, numbered
from napari_biadd.data.kinetics import ratio_over_tracks
from napari_biadd.data.steps import Steps


class Counter:
    def __init__(self, steps: Steps, unit: Ints, chance: Singles, molecules: Floats) -> None:
        """For each row: its independent unit, from 0; and, for each state, the probability of its
        step and the molecules that this stands for, which are 0 outside the regions.
        """
        self._unit, self._chance, self._is_step = unit, chance, steps.span > 0
        self._region, self._next = steps.regions, np.roll(steps.regions, -1)
        self._molecules, self._time = molecules, chance * steps.durations[:, None]
        self._all_molecules, self._all_time = (
            self._by_unit(each, np.arange(len(steps))) for each in (molecules, self._time)
        )

    def figures(self, region: int, share_of_area: float) -> dict[str, Floats]:
        """(k, 3) each."""
        is_here, is_next = self._region == region, self._next == region
        rows = np.flatnonzero(is_here & self._is_step)
        here, time = (self._by_unit(each, rows) for each in (self._molecules, self._time))
        entries, exits = (
            self._by_unit(self._chance, np.flatnonzero(crosses & self._is_step))
            for crosses in (is_next & ~is_here, is_here & ~is_next)
        )
        with np.errstate(divide="ignore", invalid="ignore"):
            return {
                "occupancy": _occupancy(here, self._chance[rows]),
                "enrichment": _positive_ratio(here, self._all_molecules) / share_of_area,
                "entering": _positive_ratio(entries, self._all_time - time),
                "leaving": _positive_ratio(exits, time),
            }

    def _by_unit(self, values: Floats, rows: Ints) -> Floats:
        unit, size = self._unit[rows], self._unit.max() + 1
        return np.column_stack([np.bincount(unit, column, size) for column in values[rows].T])


def _occupancy(molecules: Floats, chance: Singles) -> Floats:
    """Probabilities lean toward the mean, and so scatter less than the share is in doubt. For the
    weights of a mixture, the error is larger by p·(1 − p) over their variance.
    """
    share = ratio_over_tracks(molecules, 0 * molecules + molecules.sum(axis=1, keepdims=True))
    mean, p = chance.mean(axis=0), share[:, :1].clip(1e-9, 1 - 1e-9)
    widening = np.clip(mean * (1 - mean) / chance.var(axis=0), 1, 10)[:, None]
    reach = (share[:, 1:] - share[:, :1]) * widening / (p * (1 - p))
    return np.column_stack([p, scipy.special.expit(scipy.special.logit(p) + reach)])


def _positive_ratio(top: Floats, bottom: Floats) -> Floats:
    """With its interval drawn in the logarithm, so that it stays above 0."""
    ratio = ratio_over_tracks(top, bottom)
    factor = np.exp((ratio[:, 1:] / ratio[:, :1] - 1).clip(-20, 20))
    return np.column_stack([ratio[:, 0], ratio[:, :1] * factor])


def shares_of_the_area(pictures: Ints, mask: Region, numbers: Ints) -> Floats:
    """Within the hull of the points, since a mask may reach where nothing was lit."""
    from skimage.morphology import convex_hull_image

    seen, weights = np.ones(pictures.shape[1:], bool), np.ones(len(pictures), np.int64)
    if mask.places is not None and len(places := mask.places[mask.is_on_the_mask()]):
        seen[:] = False
        seen[places[:, 1], places[:, 2]] = True
        seen, weights = convex_hull_image(seen), np.bincount(places[:, 0], minlength=len(pictures))
    size = len(numbers) + 1
    counts = [np.bincount(numbered(one[seen], numbers), minlength=size) for one in pictures]
    areas = (weights @ counts)[:-1]
    return np.where(areas > 0, areas, np.nan) / max(areas.sum(), 1)
