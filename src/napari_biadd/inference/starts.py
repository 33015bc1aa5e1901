"""The models from which the fits start."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import Floats, Mask
from napari_biadd.data.corrections import Request
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.model.batches import Batches
from napari_biadd.model.camera import NOISE_LIKE_ALPHA, Camera
from napari_biadd.model.design import BY_WINDOW
from napari_biadd.model.laws import LAWS
from napari_biadd.model.laws.directed import HEADING
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.likelihood import evaluate
from napari_biadd.model.parameter import Parameter
from napari_biadd.model.parameters import (
    DIMMING,
    EXPOSURE,
    INITIAL,
    K_SKEW,
    NOISE,
    NOISE_FLOOR,
    NOISE_SPREAD,
    RATES,
    RETURN,
    SPREADS,
)
from napari_biadd.model.quadrature import DIRECTIONS
from napari_biadd.model.states import StateModel

_HALF_SPLIT = 0.5
"""How far each half of a split state moves: 0.25 in α, or a factor of 1.6 in K."""
_FIRST_EXPOSURE = 0.5
"""Frames: the middle of what a camera can have."""
_CHROMATIN_ALPHA = 0.5
_LEVELS = 6
"""Of an uneven noise. In nuclei they lie a factor of 1.5 apart in σ, and more gain little."""
_SLIGHT_SPREAD, _SPREAD_IN_CELLS = 0.3, 1.5
"""Variances of ln σ²."""
_SPACED_STEPS = (0.15, 0.97)
"""The quantiles of the steps between which states are spaced. The last is for a rare, fast state,
which wrong links may have taken in, and which no split would then reach."""
_LAGS = np.arange(1, 9)
"""Frames over which a new kind starts with the MSD of the old."""
_SWITCHING = 0.03
"""Per frame: the rate at which a new state is left. From a much faster start, states blur into one
mixture before they can part, and near 0 the rate's gradient vanishes."""


def one_state(sample: Steps, request: Request) -> StateModel:
    """Brownian motion with the sample's mean squared step."""
    scale, noise = sample.typical_step, request.noise
    square = np.square(sample.delta / scale).sum() / sample.durations.sum() / sample.axes
    variances = np.full(sample.dimensions - 1, NOISE.default)
    if noise is not None:
        variances[0] = (noise / scale) ** 2
    elif request.is_steered:  # From a small noise, a low α would take the place of its lag.
        variances[0] = square / 2
    exposure = _FIRST_EXPOSURE if request.exposure is None else request.exposure
    return StateModel(
        values={
            LOG_K: np.log([max(square / 2, 1e-6)]),
            NOISE: variances,
            EXPOSURE: np.array(exposure),
        },
        kinds=np.array([Kind.POWER_LAW]),
        dimensions=sample.axes,
        scale=scale,
        camera=Camera(
            fits_exposure=request.exposure is None,
            fixed_noise=noise is not None,
            spot_noise=not request.is_steered,
            wild_points=request.wanted.decide("links", True),
            mixed_steps=not request.is_steered,
            is_steered=request.is_steered,
        ),
    )


def losing_alike(model: StateModel) -> StateModel:
    """Blind to who is lost: see `Losses.alike`."""
    evened = model.with_values({DIMMING: 0.0, RETURN: float(model[RETURN].mean())})
    return evened.with_losses(
        alike=True, truncated=False, defocus=model.losses.defocus and model.dimensions == 3
    )


def with_levels(model: StateModel) -> StateModel:
    """With an uneven noise. If a state goes nowhere, that is likely to be its dim spots."""
    step, idle = model.half_msd(1)[0], (model.alpha < NOISE_LIKE_ALPHA) & model.fits(ALPHA)
    uneven = model.with_camera(levels=_LEVELS).with_values({NOISE_SPREAD: _SLIGHT_SPREAD})
    if not idle.any():
        return uneven
    as_noise = step[idle].min() / 2 * NOISE.free(model)
    moving = uneven.with_values({ALPHA: np.where(idle, link_of(0.5), model[ALPHA])})
    shrinking = (step - as_noise[0] * idle + 1e-9) / (moving.half_msd(1)[0] + 1e-9)
    return moving.with_values(
        {
            LOG_K: model[LOG_K] + np.log(shrinking),
            NOISE: model[NOISE] + as_noise,
            NOISE_SPREAD: _SPREAD_IN_CELLS,
        }
    )


def with_levels_for(fit: Fit, idle: Mask) -> StateModel:
    """With an uneven noise in place of these states, and one bound state for their molecules."""
    model, steps = fit.model, fit.steps_by_state * idle
    if idle.sum() < 2:
        return with_levels(model)
    noise = np.average(model.half_msd(1)[0] + model.noise, weights=steps) / model.noise
    kept = np.r_[steps.argmax(), np.flatnonzero(~idle)]
    fewer = model.reordered(kept).with_camera(levels=_LEVELS)
    fewer = with_bound_motion(fewer, kept == kept[0], np.log(model.noise / 4))
    values = {
        NOISE: (model[NOISE] + NOISE_FLOOR) * np.where(NOISE.free(model), noise, 1),
        NOISE_SPREAD: _SPREAD_IN_CELLS,
    }
    return fewer.with_nodes(fewer.nodes * 0 + 1).with_values(values)


def spaced(like: StateModel, sample: Steps, k: int) -> StateModel:
    """k narrow power laws, evenly spaced in ln K over the steps, under the camera of `like`.

    `sample` is in the model's unit. The slowest starts as chromatin does, and the others Brownian.
    """
    squares = np.r_[sample.squares[sample.span == 1] / (2 * like.dimensions), 1.0]
    slowest, fastest = np.log(np.quantile(squares, _SPACED_STEPS) + 1e-6)
    log_K = np.linspace(slowest, fastest, k)
    model = like.reordered(np.zeros(k, np.int64))
    model = replace(model.with_nodes(model.nodes * 0 + 1), kinds=np.full(k, Kind.POWER_LAW))
    noise = np.where(NOISE.free(like), np.minimum(like[NOISE], np.exp(log_K[0])), like[NOISE])
    alpha = link_of(np.r_[_CHROMATIN_ALPHA, np.ones(k - 1)])
    values = {LOG_K: log_K, ALPHA: alpha, NOISE: noise, RATES: np.log(_SWITCHING / (k - 1))}
    return model.with_values(values | {INITIAL: 0.0, K_SKEW: 0.0})


def split(fit: Fit, state: int, by_spread: int) -> StateModel:
    """One state more: this one as two narrow halves, apart in α or K, as in `SPREADS`.

    Each half takes half of the switches into the state, and both leave it as it was left.
    """
    model = fit.model
    if model.immobile[state]:
        model = with_bound_motion(model, model.immobile, np.log(model.noise / 4))
    larger, halves = model.reordered(np.r_[np.arange(model.k), state]), [state, -1]
    parameter = (model.laws[state].form or (LOG_K,))[0] if by_spread == 0 else LOG_K
    nodes, values = (
        larger.nodes.copy(),
        {p: larger[p].copy() for p in (parameter, RATES, INITIAL, K_SKEW)},
    )
    distance = max(_HALF_SPLIT, 0.8 * np.sqrt(model[SPREADS[by_spread]][state]))
    values[parameter][halves] += [-distance, distance]
    values[RATES][:, halves] -= np.log(2)
    values[RATES][halves, halves[::-1]] = np.log(_SWITCHING)
    values[INITIAL][halves] -= np.log(2)
    nodes[halves, by_spread], values[K_SKEW][halves] = 1, 0
    return larger.with_values(values).with_nodes(nodes)


def merged(fit: Fit, slower: int) -> StateModel:
    """One state fewer: this one and the next as one, with their mean.

    It has the spreads that either of them had, widened by the distance between the two.
    """
    model, steps = fit.model, fit.steps_by_state + 1e-6
    dropped, kept = both = sorted((slower, slower + 1), key=lambda state: steps[state])
    nodes = model.nodes.copy()
    if model.kinds[kept] == model.kinds[dropped]:
        nodes[kept] = nodes[both].max(axis=0)
    values = {p: model[p].copy() for p in (ALPHA, LOG_K, *SPREADS, RATES, INITIAL)}
    for mean, spread in zip((ALPHA, LOG_K), SPREADS, strict=True):
        if model.kinds[kept] == model.kinds[dropped]:
            values[mean][kept] = np.average(model[mean][both], weights=steps[both])
            scatter = model[spread] + (model[mean] - values[mean][kept]) ** 2
            values[spread][kept] = np.average(scatter[both], weights=steps[both])
    rates = model.rates + 1e-6
    rates[kept] = np.average(rates[both], axis=0, weights=steps[both])
    rates[:, kept] += rates[:, dropped]
    values[RATES], values[INITIAL][kept] = np.log(rates), np.logaddexp(*model[INITIAL][both])
    whole = replace(model.with_values(values), nodes=nodes).with_nodes(nodes)
    return whole.reordered(np.delete(np.arange(model.k), dropped))


def with_kind(model: StateModel, state: int, kind: Kind) -> StateModel:
    """That state as another kind, with about the MSD that it has now."""
    law, is_state, nodes = LAWS[kind], np.arange(model.k) == state, model.nodes.copy()
    nodes[state, DIRECTIONS] = law.directions if model.dimensions > 1 else min(law.directions, 2)
    if not law.form:
        nodes[state, : len(SPREADS)] = 1
    if law.is_linear:  # Each node costs as much as all its directions.
        nodes[state, : len(SPREADS)] = 1, min(nodes[state, 1], 3)
    kinds, recorded = np.where(is_state, kind, model.kinds), model.half_msd(*_LAGS)[:, state]
    start = replace(model.with_nodes(nodes), kinds=kinds)
    if kind == Kind.IMMOBILE:
        return start.with_values({NOISE: model[NOISE] + recorded[0] * NOISE.free(model)})
    trials = law.values_at(law.trial_links, 0 * law.trial_links, model.dimensions)
    axes = law.axes(trials, trials[LOG_K], model.dimensions)
    shapes = start.motion_of(np.full(len(axes.link), state), axes, _LAGS)[0]
    # What was taken for noise may be motion within walls, but can't be a run.
    least = model.noise * (1e-3 if kind == Kind.DIRECTED else 0.1)
    log_ratio = np.log(np.maximum(recorded, least) / shapes)
    weights = _LAGS**-2.0 / (_LAGS**-2.0).sum()  # The likelihood rests mostly on the first lags.
    log_amplitudes = log_ratio @ weights
    best = (np.square(log_ratio - log_amplitudes[:, None]) @ weights).argmin()
    own = {ALPHA: np.zeros(()), K_SKEW: model[K_SKEW] * bool(law.form)}
    own |= law.values_at(law.trial_links[best], log_amplitudes[best], model.dimensions)
    return start.with_values({p: np.where(is_state, value, model[p]) for p, value in own.items()})


def with_many_speeds(model: StateModel, state: int) -> StateModel:
    """That state, which is directed, with a spread of speeds in place of its directions."""
    nodes, is_state = model.nodes.copy(), np.arange(model.k) == state
    nodes[state] = 1, 3, 1
    return model.with_nodes(nodes).with_values({HEADING: model[HEADING] * ~is_state})


def with_bound_motion(model: StateModel, states: Mask, log_K: float) -> StateModel:
    """These states as power laws with this ln K, and the α of chromatin."""
    for state in np.flatnonzero(states).tolist():
        model = with_kind(model, state, Kind.POWER_LAW)
    start: dict[Parameter, Floats | float] = {ALPHA: link_of(_CHROMATIN_ALPHA), LOG_K: log_K}
    return model.with_values({p: np.where(states, start[p], model[p]) for p in start})


def facing_outlines(model: StateModel, batches: Batches) -> StateModel:
    """With each rod along its outline, if that fits better. A region needn't be a cell."""
    if not (batches.outlined and model.has_two_axes.any()):
        return model
    nodes = model.nodes.copy()
    nodes[model.has_two_axes, DIRECTIONS] = 1
    both = model, replace(model, nodes=nodes)
    return max(both, key=lambda one: evaluate(one.under(BY_WINDOW), batches).log_likelihood)
