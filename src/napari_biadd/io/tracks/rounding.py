"""Whether the positions along an axis lie on a grid: whole pixels, or too few digits."""

from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.tracks import Doubt
from napari_biadd.data.units import Acquisition

_FINE = 0.01
"""Of the root-mean-square step along the axis. Two positions then coincide by chance once in
60,000 steps."""
_COARSE = 0.5
"""Likewise. Rounding then adds 4% to the MSD."""
_FINEST_PIXEL_GRID = 0.25
"""Pixels. The error of rounding to it, 0.07 px, is that of locating a bright spot."""
_MANY_ZEROS = 0.05
"""Of the steps. Then the slowest molecules are lost in the grid, however fast the others are."""
_FEWEST_STEPS = 20


class Rounding(NamedTuple):
    """Of one axis, in the unit of the tracks."""

    last_digit: float
    """The decimal to which the positions are rounded, or 0."""
    grid: float
    """The spacing on which they all lie, in any unit. 0 if it is too fine to matter."""
    usual_step: float
    """The root mean square, from a quantile, which leaps don't move."""
    zeros: float
    """The share of the steps that are exactly 0."""
    is_in_pixels: bool
    """Whether the grid is the camera's, rather than that of the digits."""

    @property
    def is_coarse(self) -> bool:
        """Whether it changes the results."""
        hides_slow_ones = self.is_in_pixels and self.zeros > _MANY_ZEROS
        return bool(self.grid) and (self.grid >= _COARSE * self.usual_step or hides_slow_ones)


def rounding_of(positions: Floats, steps: Floats, units: Acquisition) -> Rounding:
    """From samples of the positions along one axis, and of the steps within tracks."""
    sizes = np.abs(steps[steps != 0])
    usual = float(np.quantile(sizes, 0.68)) if len(sizes) else 0.0
    exact = (
        n for n in range(8) if np.allclose(positions, positions.round(n), 2e-7, 10.0 ** -(n + 3))
    )
    digits = next(exact, None)
    last_digit = 0.0 if digits is None or 10.0**-digits > 10 * usual else 10.0**-digits
    grid = _spacing(steps, sizes, usual)
    if not grid and last_digit * units.pixels >= 1 and len(np.unique(sizes)) >= _FEWEST_STEPS:
        grid = last_digit  # Whole pixels, under steps that are many pixels long.
    is_in_pixels = grid * units.pixels >= _FINEST_PIXEL_GRID or grid > 1.5 * last_digit
    zeros = 1 - len(sizes) / max(len(steps), 1)
    return Rounding(last_digit, grid, usual, zeros, bool(grid and is_in_pixels))


def _spacing(steps: Floats, sizes: Floats, usual: float) -> float:
    if len(sizes) < _FEWEST_STEPS or sizes.min() < _FINE * usual:
        return 0.0
    spacing = float(np.median(sizes[sizes < 1.5 * sizes.min()]))
    counts = sizes[sizes < 8 * spacing] / spacing
    # Steps that all have one length are those of a steady mover, or of made-up data.
    is_varied = len(np.unique(np.round(steps / spacing))) > 2
    is_on_grid = len(counts) >= _FEWEST_STEPS and np.abs(counts - counts.round()).max() < 0.1
    return spacing if is_on_grid and is_varied else 0.0


def rounding_doubts(axes: dict[str, Rounding], unit: str) -> list[Doubt]:
    """`axes` are by their names."""
    if not (coarse := {name: one for name, one in axes.items() if one.is_coarse}):
        return []
    worst = max(coarse.values(), key=lambda one: one.zeros)
    is_whole = unit == "px" and abs(worst.grid - 1) < 1e-6
    grid = "whole pixels" if is_whole else f"multiples of {worst.grid:.3g} {unit}"
    along = f" along {' and '.join(coarse)}" * (len(coarse) < len(axes))
    text = (
        f"The positions{along} are {grid}, which is coarse beside the steps: {worst.zeros:.0%} of "
        "those are exactly 0. The refined method counts that as noise, but the paper's gets "
        "too low an α. Sub-pixel positions, or more digits, would show slower motion."
    )
    return [Doubt(text)]
