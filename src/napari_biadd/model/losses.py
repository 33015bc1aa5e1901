"""What becomes of a molecule from one frame to the next: it is linked, linked over a gap, or lost.

Like those of `terms.py`, these formulas take leading axes and complex numbers. Lengths are in the
model's unit.
"""

from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats
from napari_biadd.model.parameter import Values, chance
from napari_biadd.model.parameters import BLEACHING, DIMMING, FOCAL_DEPTH, NOISE_FLOOR, RETURN

if TYPE_CHECKING:
    from napari_biadd.model.states import StateModel

_OVERSHOOT = 0.5826
"""−ζ(½)/√(2π). To a walk that is looked at once a frame, a wall lies this many steps further out
(Siegmund, Adv. Appl. Prob. 11, 701, 1979)."""


@dataclass(frozen=True)
class Losses:
    """The ways in which tracks end. By default, their ends say nothing."""

    has_ends: bool = False
    """Whether the end of a track counts as evidence. All the rest needs that."""
    alike: bool = False
    """Whether every molecule is lost alike all the same. The ends then tell only of wrong links,
    and the slab only shortens the steps along z."""
    defocus: bool = False
    """Whether molecules leave the focal slab, and the faster ones sooner."""
    fixed_depth: bool = False
    """Whether the user gave its depth."""
    truncated: bool = False
    """Whether the tracker lost the steps beyond `radius`."""
    wrong_links: bool = False
    radius: float = 0.0
    """The longest step over one frame."""
    gap_radius: float = 0.0
    """The longest step over a gap."""
    gap_span: int = 0
    """The typical frames that a step over a gap takes, or 0 without gaps."""
    fewest_steps: int = 1
    """Shorter tracks were removed."""

    @property
    def radii(self) -> Floats:
        return np.array([self.radius, self.gap_radius])

    @property
    def wrong_link_spans(self) -> Floats:
        """(2,): the shares of the wrong links that take one frame, and a gap."""
        return np.array([0.5, 0.5] if self.gap_span else [1.0, 0.0])

    def wrong_link_density(self, dimensions: int) -> Floats:
        """(2,): uniform within the radius. It is multiplied by (2π)^(n/2), as in the kernels."""
        unit_ball = (2, np.pi, 4 * np.pi / 3)[dimensions - 1]
        return np.asarray((2 * np.pi) ** (dimensions / 2) / (unit_ball * self.radii**dimensions))


class Fates(NamedTuple):
    """Probabilities for a detected molecule, with an axis of components."""

    detected: Floats
    """(components, 2): that it is next detected in the next frame, or after a gap."""
    too_far: Floats
    """(components, 2): that such a step is then beyond the tracker's radius."""
    axial_share: Floats
    """(components,): not a probability, but the share of the MSD along z that is seen."""

    @property
    def linked(self) -> Floats:
        """(components, 2): that the tracker links it in the next frame, or after a gap."""
        return np.asarray(self.detected * (1 - self.too_far))

    @property
    def lost(self) -> Floats:
        """(components,): that the tracker doesn't link it again."""
        return np.asarray(1 - self.linked.sum(axis=-1))


def fates(
    model: "StateModel", values: Values, motion: Floats, narrowest: Floats, noise: Floats
) -> Fates:
    """`motion` is half of each component's MSD over one frame, two frames and a gap, as the mean of
    x and y. `narrowest` is along its narrowest axis. `noise` is its σ² in x and y and, in 3D, in z.
    """
    losses, parts = model.losses, model.components
    one, two, over_gap = np.moveaxis(narrowest, -1, 0)
    if not losses.has_ends:
        return Fates(np.ones((*one.shape, 2)), np.zeros((*one.shape, 2)), np.ones(one.shape))
    direct = 1 - chance(values[BLEACHING][..., None] + values[DIMMING][..., None] * parts.dimness)
    axial_share: Floats = np.ones(direct.shape)
    if losses.defocus:
        # By the MSD's growth, which is K for Brownian motion whatever the blur. Motion within a
        # small space has large steps, but takes no molecule out of the slab.
        step = np.sqrt(2 * (two - one) + NOISE_FLOOR)
        depth = np.exp(values[FOCAL_DEPTH])[..., None]
        axial_share = seen_along_z(step, depth)
        direct = direct if losses.alike else direct * stays_in_focus(step, depth)
    returns = chance(values[RETURN])[..., parts.state] if losses.gap_span else 0.0
    detected = np.stack([direct, (1 - direct) * returns], axis=-1)
    if not losses.truncated:
        return Fates(detected, np.zeros(detected.shape), axial_share)
    error = (
        noise @ np.array([model.lateral_axes, 1])[: model.groups] / model.dimensions + NOISE_FLOOR
    )
    is_linear = model.is_linear[parts.state, None]  # It then leaves the radius along its line.
    one, two, over_gap = np.moveaxis(np.where(is_linear, 2 * motion - narrowest, narrowest), -1, 0)
    # Only the part of a step that the one before doesn't foretell can take it by surprise beyond
    # the radius. With the whole step, a straight runner could be both lost and linked for certain.
    correlation = (two + error) / (2 * (one + error)) - 1
    half_msd = np.stack([one + error, over_gap + error], axis=-1) * (1 - correlation**2)[..., None]
    too_far = beyond(losses.radii, half_msd, model.dimensions)
    if is_linear.any():
        too_far = np.where(is_linear, beyond(losses.radii, half_msd, 1), too_far)
    return Fates(detected, too_far, axial_share)


def stays_in_focus(step: Floats, depth: Floats) -> Floats:
    """The share of the molecules being tracked in a slab that are still in it a frame later.

    `step` is the standard deviation of a step along z. It is the slowest mode of diffusion between
    absorbing walls, exp(−π²·step²/2L²), with L the slab's depth and both overshoots.
    """
    return np.asarray(np.exp(-((np.pi * step / (depth + 2 * _OVERSHOOT * step)) ** 2) / 2))


def seen_along_z(step: Floats, depth: Floats) -> Floats:
    """The mean square of the steps along z that stay in a slab, over that of all steps.

    It joins two limits. For short steps it is 1 + d ln P / d ln step, with P = `stays_in_focus`.
    Long ones link two places that are drawn anew, and have a mean square of depth²/6.
    """
    widest = (np.pi / np.sqrt(6) - 1) * depth
    width = depth + widest * np.tanh(3 * _OVERSHOOT * step / widest)
    return np.asarray(1 / (1 + (np.pi * step / width) ** 2))


def beyond(radius: Floats, half_msd: Floats, dimensions: int) -> Floats:
    """The probability that a Gaussian step, of variance 2·`half_msd` on each axis, is longer."""
    x = radius / np.sqrt(4 * half_msd)
    if dimensions == 2:
        return np.asarray(np.exp(-(x**2)))
    return np.asarray(
        scipy.special.erfc(x) + (dimensions - 1) * x * np.exp(-(x**2)) / np.sqrt(np.pi)
    )
