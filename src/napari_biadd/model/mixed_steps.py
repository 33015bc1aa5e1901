"""The steps during which a molecule changes its state.

A step that spends a share f of its time in state a, and the rest in state b, is Gaussian with the
variance f·Vₐ + (1 − f)·V_b. Here V is the variance of a pure step along one axis, with its blur and
its noise. The molecule may end the step in b, or be back in a. With q the two rates between the
states, λ the rates of leaving each, and x = q_ab·q_ba·f·(1 − f), the densities of f are

    ending in b:  q_ab · I₀(2√x) · exp(−λₐ·f − λ_b·(1 − f)),
    back in a:    q_ab·q_ba·f · I₁(2√x)/√x · exp(−λₐ·f − λ_b·(1 − f)).

They count any number of switches between the two. A step that visits a third state is treated as
one between its first and its last. The integral over f takes a few nodes, and each pair of states
at each node is a case. The formulas take leading axes and complex numbers.
"""

from functools import cache
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints

NODES = 3
"""They are spaced in the step's standard deviation, over which its density varies least."""
DAMPING = 1 / 12
"""In 1/V. A step of six times the usual square, as one pure step in 400 has, counts half."""
_NEVER = 1e-200


class MixedSteps(NamedTuple):
    """The terms of `_kernels/mixing.py`. Lengths are in the model's unit."""

    log_case_weights: Floats
    """(cases, 2, 2): ln of a case's probability, given the states in which the step starts and
    ends. The second axis is for ending in the other state or back in the first. The third is for
    whether the next step is predicted from this one, or starts afresh."""
    case_gain: Floats
    """(cases,): the expected step, over the step before."""
    log_case_variance: Floats
    """(spans, cases, 1 or 2): ln of the variance about that, along x or y and, in 3D, along z."""
    damping: Floats
    """(k,)"""


@cache
def cases_of(k: int) -> tuple[Ints, Ints, Floats, Floats]:
    """(cases,) each: the first state, the other state, and the place and the weight of the node."""
    first, other = (states.repeat(NODES) for states in np.nonzero(~np.eye(k, dtype=bool)))
    places, weights = np.polynomial.legendre.leggauss(NODES)
    return first, other, np.resize((places + 1) / 2, len(first)), np.resize(weights, len(first))


def mixed_steps(rates: Floats, variance: Floats, noise: Floats, overlap: Floats) -> MixedSteps:
    """The cases of k states.

    Parameters
    ----------
    rates
        (k, k), per image.
    variance
        (spans, k, 1 or 2): V, for x and y and, in 3D, for z. The first span is one image.
    noise
        (k,): σ² in x and y.
    overlap
        (k,): the covariance of two successive pure steps, without their noise.
    """
    k, leading = rates.shape[-1], rates.shape[:-2]
    a, b, place, weight = cases_of(k)
    pure = variance[..., 0, :, 0]
    size = np.sqrt(pure)
    mixed_size, both = (
        place * size[..., a] + (1 - place) * size[..., b],
        size[..., a] + size[..., b],
    )
    f = place * (mixed_size + size[..., b]) / both

    leaving, exchange = rates.sum(axis=-1), rates[..., a, b] * rates[..., b, a] + _NEVER
    x = exchange * f * (1 - f)
    common = weight * mixed_size / both * np.exp(-leaving[..., a] * f - leaving[..., b] * (1 - f))
    # The series of the two Bessel functions. The bounds of the rates keep x under 0.7.
    across = (common * (1 + x * (1 + x / 4))).reshape(*leading, k * (k - 1), NODES)
    back = (common * exchange * f * (1 + x / 2)).reshape(*leading, k, (k - 1) * NODES)
    outcomes = np.stack(
        [(part / part.sum(axis=-1, keepdims=True)).reshape(f.shape) for part in (across, back)], -1
    )
    # The next step shares a point with this one. Its best prediction is the pure one's times
    # V_end/V_mixed, and a mixture of the pure prediction and of none has that mean.
    heeded = np.stack([pure[..., b], pure[..., a]], axis=-1) / mixed_size[..., None] ** 2
    heeded = np.where(heeded.real < 1, heeded, 1)
    weights = outcomes[..., None] * np.stack([heeded, 1 - heeded], axis=-1)

    covariance = overlap[..., a] * np.sqrt(f) - noise[..., a]
    share = f[..., None, :, None]
    total = share * variance[..., a, :] + (1 - share) * variance[..., b, :]
    total[..., 0] -= (covariance**2 / pure[..., a])[..., None, :]
    # The gain makes up for the damping of a step of the usual square, 2V.
    gain = covariance / pure[..., a] * (1 + 2 * DAMPING)
    return MixedSteps(np.log(weights + _NEVER), gain, np.log(total), DAMPING / pure)
