"""From the parameters to the numbers that enter the likelihood.

The kernels give the derivative of the log likelihood by each term. The terms' own derivatives come
from a complex step, f′(x) = Im f(x + ih)/h, which is exact to rounding. So no gradient is written
by hand, but every formula on the way must be analytic: no abs, and no function that refuses complex
numbers.
"""

from typing import NamedTuple, TypeVar

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.model.camera import level_factors
from napari_biadd.model.laws.law import LOG_K, Axes
from napari_biadd.model.losses import Fates, fates
from napari_biadd.model.mixed_steps import MixedSteps, mixed_steps
from napari_biadd.model.parameter import Values
from napari_biadd.model.parameters import (
    AXIAL_SHIFT,
    ERROR_LAG,
    EXPOSURE,
    FORM_SPREAD,
    K_SKEW,
    K_SPREAD,
    NOISE,
    NOISE_FLOOR,
    RATES,
    SMEAR_NOISE,
    SPOT_TRUST,
    skewed,
)
from napari_biadd.model.states import StateModel
from napari_biadd.model.switching import Switching, switching_of

COMPLEX_STEP = 1e-30
"""The h of the complex step. Nothing is subtracted, so it can be far below rounding."""
_NEVER = 1e-200
"""Stands for a probability of 0 under a logarithm."""
_ONE_FRAME = np.ones(1, np.int64)
_Arrays = TypeVar("_Arrays", bound=tuple)


class Behaviour(NamedTuple):
    """All that the model says of its components."""

    axes: Axes
    motion: Floats
    """(components, 2 + spans): half the MSD without noise over 1 and 2 frames, then each span."""
    noise: Floats
    """(components, 1 or 2): σ² in x and y and, in 3D, in z."""
    fates: Fates
    switching: Switching


class Terms(NamedTuple):
    """Each may have a leading axis of models. For components⁺, see `switching.py`.

    The groups of axes are x and y; then z, in 3D, as far as the focus shows it; then the short
    axis of the components that have two, whose long one is the first group.
    """

    link: Floats
    log_amplitude: Floats
    noise: Floats
    """(components, groups) each."""
    velocity: Floats
    """(components,)"""
    spot_share: Floats
    """(): see `SPOT_TRUST`."""
    exposure: Floats
    error_lag: Floats
    log_first: Floats
    log_stay: Floats
    log_renew: Floats
    log_wander: Floats
    log_to_wrong: Floats
    log_restart: Floats
    log_wild: Floats
    """See `Switching`."""
    log_span: Floats
    """(components⁺, 2): ln of the probability that a step is recorded, directly or over a gap."""
    log_end: Floats
    """(components⁺,): ln of the probability that no step follows this one."""
    log_bridge: Floats
    """(components, 2): ln of the variance of a step over two frames, in x and y, and in z. It has
    no rows if the model has no wild points."""
    log_total: Floats
    """(fewest steps,): ln of the probability of a run of at least 1, 2, … steps. Shorter ones were
    never seen, so a run's likelihood is divided by this."""
    log_case_weights: Floats
    case_gain: Floats
    log_case_variance: Floats
    damping: Floats
    """See `MixedSteps`. There are no cases if molecules switch only between steps."""


def behaviour_of(
    model: StateModel, values: Values | None = None, spans: Ints = _ONE_FRAME
) -> Behaviour:
    """Of the model, or of other values under the model's structure."""
    values, parts = values or model.values, model.components
    in_form, in_K = (np.sqrt(values[p][..., parts.state]) for p in (FORM_SPREAD, K_SPREAD))
    offset = skewed(parts.offset[:, 1], values[K_SKEW][..., parts.state])
    axes = model.axes_of(values, parts.state, values[LOG_K][..., parts.state] + in_K * offset)
    axes = axes._replace(link=axes.link + in_form * parts.offset[:, 0])
    levels = model.camera.levels
    factor = np.tile(level_factors(values, levels), len(parts.state) // levels)
    noise = values[NOISE][..., None, :] * factor[..., None] + model.camera.rounding[: model.groups]
    # Brownian motion spreads its light with a variance of K·e/3 in an exposure of e.
    exposure = values[EXPOSURE]
    lit = np.where(exposure.real <= 1, exposure, 1)[..., None]
    smear = np.exp(axes.log_amplitude) * lit / 3 * (levels > 1)
    noise = noise + (values[SMEAR_NOISE][..., None] * smear)[..., None]
    lags = np.r_[max(model.losses.gap_span, 1), 1, 2, spans]
    motion, narrowest = model.motion_of(parts.state, axes, lags, exposure)
    fate = fates(model, values, motion[..., [1, 2, 0]], narrowest[..., [1, 2, 0]], noise)
    return Behaviour(axes, motion[..., 1:], noise, fate, switching_of(model, values, fate, spans))


def _mixed_steps(model: StateModel, values: Values, found: Behaviour) -> MixedSteps:
    """A mixed step has each state's mean motion and mean noise."""
    mean, leading = model.components.mean, found.motion.shape[:-2]
    if not model.camera.mixed_steps or model.k == 1:
        shapes = (0, 2, 2), (0,), (found.motion.shape[-1] - 2, 0, 1), (0,)
        return MixedSteps(*(np.zeros(leading + shape) for shape in shapes))
    motion, noise = mean(found.motion.swapaxes(-1, -2)), mean(found.noise.swapaxes(-1, -2))
    seen = mean(found.fates.axial_share)[..., None] ** np.arange(model.groups)
    error = noise.swapaxes(-1, -2) + NOISE_FLOOR
    variance = 2 * (motion[..., 2:, :, None] * seen[..., None, :, :] + error[..., None, :, :])
    rates = np.exp(values[RATES]) * model.off_diagonal * model.camera.interval
    return mixed_steps(rates, variance, error[..., 0], motion[..., 1, :] - 2 * motion[..., 0, :])


def terms_of(model: StateModel, values: Values | None = None, spans: Ints = _ONE_FRAME) -> Terms:
    values, losses = values or model.values, model.losses
    axes, motion, noise, fate, chain = found = behaviour_of(model, values, spans)
    groups = [(axes.link, axes.log_amplitude, noise[..., 0])]
    if model.dimensions == 3:
        shift = values[AXIAL_SHIFT][..., model.components.state] * losses.defocus
        amplitude = axes.log_amplitude + axes.log_sideways + np.log(fate.axial_share)
        groups.append((axes.link + axes.across + shift, amplitude, noise[..., 1]))
    if model.has_two_axes.any():
        groups.append(
            (axes.link + axes.across, axes.log_amplitude + axes.log_sideways, noise[..., 0])
        )
    link, log_amplitude, variance = (np.stack(term, axis=-1) for term in zip(*groups, strict=True))
    wrong = np.broadcast_to(losses.wrong_link_spans, fate.detected[..., :1, :].shape)
    bridge = noise[..., :0, [0, 0]]
    if model.camera.wild_points:
        variance_over_two = 2 * (motion[..., 1:2] + noise[..., [0, -1]] + NOISE_FLOOR)
        bridge = variance_over_two ** [1, model.groups - 1]
    tame = 1 - chain.wild[..., None, None]
    first, renew = chain.first.copy(), chain.renew * chain.recorded[..., 1 * (spans > 1), :, :]
    if model.camera.mixed_steps and model.k > 1:  # A first step can switch, but can't be wild.
        first[..., :-1] /= tame[..., 0]
    totals = [step.sum(axis=-1) for step in chain.first_steps(losses.fewest_steps)]
    return Terms(
        link=link,
        log_amplitude=log_amplitude,
        noise=variance,
        velocity=axes.velocity * model.camera.interval,
        spot_share=values[SPOT_TRUST],
        exposure=values[EXPOSURE],
        error_lag=values[ERROR_LAG],
        log_first=np.log(first + _NEVER),
        log_stay=np.log(chain.stay * tame + _NEVER),
        log_renew=np.log(renew * tame[..., None] + _NEVER),
        log_wander=np.log(chain.wander),
        log_to_wrong=np.log(chain.to_wrong + _NEVER),
        log_restart=np.log(chain.restart),
        log_wild=np.log(chain.wild + _NEVER),
        log_span=np.log(np.concatenate([fate.detected, wrong], axis=-2) + _NEVER),
        log_end=np.log(chain.ends) if losses.has_ends else chain.ends,
        log_bridge=np.log(bridge),
        log_total=np.log(np.stack(totals, axis=-1)),
        **_mixed_steps(model, values, found)._asdict(),
    )


def terms_and_slopes(model: StateModel, spans: Ints) -> tuple[Terms, Terms]:
    """The terms, and their derivatives with a leading axis for the entries of the vector."""
    return values_and_slopes(terms_of(model, model.unpack(complex_steps(model.vector)), spans))


def complex_steps(vector: Floats) -> Floats:
    """(entries + 1, entries): the vector with each entry moved by ih in turn, and then as it is."""
    return np.asarray(vector + 1j * COMPLEX_STEP * np.eye(len(vector) + 1, len(vector)))


def values_and_slopes(moved: _Arrays) -> tuple[_Arrays, _Arrays]:
    """Of a named tuple of arrays that were computed from `complex_steps`."""
    values = type(moved)(*(array[-1].real for array in moved))
    return values, type(moved)(*(array[:-1].imag / COMPLEX_STEP for array in moved))
