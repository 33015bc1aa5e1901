"""How many tracks last how long at each interval, in the data and by the fit."""

from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.residence.likelihood import Mixture
from napari_biadd.analysis.survival import survival
from napari_biadd.data.arrays import Floats

_LONGEST = 1000
"""Frames of a curve."""
_ALLOWED, _BEYOND_CHANCE = 0.04, 3.0
"""Of the events, on the wrong side of some duration, and standard errors on top of that."""


class Curve(NamedTuple):
    interval: float
    events: int
    time: Floats
    """Seconds, from the first point of a track."""
    seen: Floats
    error: Floats
    expected: Floats
    """The share of the events that last that long. NaN where too few are left."""

    @property
    def misfit(self) -> float:
        """The largest difference that matters and that chance can't explain, or 0."""
        off = np.nan_to_num(np.abs(self.seen - self.expected))
        is_clear = off > _ALLOWED + _BEYOND_CHANCE * np.nan_to_num(self.error)
        return float(off[is_clear].max(initial=0))


def curves_of(fitted: Mixture) -> list[Curve]:
    """From the shortest interval. Each counts from the point at which a track was long enough."""
    movies, rows = fitted.movies, fitted.movies.rows
    beyond = rows.frames - rows.head
    longest = int(np.clip(beyond.max(), 1, _LONGEST))
    classes = np.add.reduceat(fitted.judged.at_head * rows.number[:, None], movies.offsets[:-1])
    lasting = np.einsum("nfc,fc->fn", _lasting(fitted, longest), classes)
    curves = []
    for timing in range(movies.timing.max() + 1):
        files = movies.timing == timing
        own, interval = files[movies.file], float(np.median(movies.interval[files]))
        frames, ended, head = (
            np.repeat(values[own], rows.number[own])
            for values in (beyond + 1, rows.watched > 0, rows.head)
        )
        # As for any track's steps, one that wasn't seen to end had no chance to at its last.
        seen = survival(frames - ~ended, ended, longest + 1)
        time = (np.arange(longest + 1) + np.median(head)) * interval
        expected = lasting[files].sum(axis=0) / len(frames)
        curves.append(Curve(interval, len(frames), time, seen.value, seen.error, expected))
    return curves


def _lasting(fitted: Mixture, longest: int) -> Floats:
    """(longest + 1, files, classes): S(n) = Σ c_d·q^d·S(n − d), the chance of n more frames."""
    linking, lasting = fitted.movies.linking.T[::-1], fitted.judged.tables.lasting
    gap = len(linking)
    links = linking[..., None] * np.exp(np.arange(gap, 0, -1)[:, None, None] * lasting)
    found = np.ones((gap + longest, *lasting.shape))
    for frame in range(longest):
        found[gap + frame] = (links * found[frame : gap + frame]).sum(axis=0)
    return found[gap - 1 :]
