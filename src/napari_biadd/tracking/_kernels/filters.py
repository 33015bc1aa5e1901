"""Passes over a whole frame."""

from math import sqrt

import numpy as np

from napari_biadd.data.arrays import Array
from napari_biadd.data.compiled import compiled
from napari_biadd.tracking._kernels.patch import DARKEST


@compiled(fastmath=True, error_model="numpy")
def matched_filter(image: Array, model: Array, taps: Array, padded: Array, out: Array) -> None:
    """`out` gets how many standard errors of a spot each place has over the model.

    `taps` are a spot's profile, with squares that sum to 1. `padded` is the frame's size with a
    border of zeros, of half their number, all round.
    """
    (height, width), reach = image.shape, len(taps) // 2
    darkest, line = np.float32(DARKEST), np.empty(padded.shape[1], np.float32)
    for row in range(height):
        seen, expected, residual = image[row], model[row], padded[row + reach, reach:]
        for column in range(width):
            mean = max(expected[column], darkest)
            residual[column] = (seen[column] - mean) / sqrt(mean)
    for row in range(height):
        target = out[row]
        for column in range(len(line)):
            line[column] = 0
        for column in range(width):
            target[column] = 0
        for tap in range(len(taps)):
            source, weight = padded[row + tap], taps[tap]
            for column in range(len(line)):
                line[column] += weight * source[column]
        for tap in range(len(taps)):
            source, weight = line[tap:], taps[tap]
            for column in range(width):
                target[column] += weight * source[column]


@compiled(error_model="numpy", _nrt=False)
def local_peaks(
    image: Array,
    model: Array,
    scores: Array,
    sign: float,
    floor: float,
    sharpest: float,
    found: Array,
) -> int:
    """Fill `found` with (x, y, strength) of the peaks over the floor, and return their number.

    The strength is the filter's sum of photons. A cosmic ray, or a pixel that flickers, has over
    `sharpest` times that in itself, and is wiped from the image instead.
    """
    (height, width), count = scores.shape, 0
    for row in range(height):
        for column in range(width):
            value = sign * scores[row, column]
            if value <= floor or count == len(found):
                continue
            highest = True
            for i in range(max(row - 1, 0), min(row + 2, height)):
                for j in range(max(column - 1, 0), min(column + 2, width)):
                    highest &= sign * scores[i, j] <= value
            expected = max(model[row, column], DARKEST)
            strength = value * sqrt(expected)
            if highest and sign * (image[row, column] - expected) > sharpest * strength:
                image[row, column] = expected
            elif highest:
                found[count, 0], found[count, 1], found[count, 2] = column, row, strength
                count += 1
    return count


@compiled(fastmath=True, error_model="numpy")
def graininess(image: Array, cap: float) -> float:
    """The variance from pixel to pixel, over Poisson's. Each square counts for at most `cap`.

    It is that of the second difference along both axes, which spots and slopes hardly reach.
    """
    total, count = 0.0, 0
    for row in range(1, image.shape[0] - 1, 2):
        above, here, below = image[row - 1], image[row], image[row + 1]
        for left in range(image.shape[1] - 2):
            corners = above[left] + above[left + 2] + below[left] + below[left + 2]
            sides = above[left + 1] + below[left + 1] + here[left] + here[left + 2]
            variance = corners + 4 * sides + 16 * here[left + 1]
            total += min((corners - 2 * sides + 4 * here[left + 1]) ** 2 / (variance + 1), cap)
            count += 1
    return total / max(count, 1)


@compiled(fastmath=True, error_model="numpy", _nrt=False)
def add_profiles(total: Array, spots: Array, profile: Array, step: float) -> None:
    """Around each row of (x, y, factor), add the radial profile, whose values are `step` apart."""
    (height, width), last = total.shape, len(profile) - 1
    reach = last * step
    for spot in range(len(spots)):
        x, y, factor = spots[spot, 0], spots[spot, 1], spots[spot, 2]
        for row in range(max(int(y - reach), 0), min(int(y + reach) + 1, height)):
            for column in range(max(int(x - reach), 0), min(int(x + reach) + 1, width)):
                place = sqrt((column - x) ** 2 + (row - y) ** 2) / step
                if place < last:
                    below, beyond = int(place), place - int(place)
                    value = (1 - beyond) * profile[below] + beyond * profile[below + 1]
                    total[row, column] += factor * value
