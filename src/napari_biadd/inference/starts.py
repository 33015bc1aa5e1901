"""The models from which the fits start."""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Mask, owners
from napari_biadd.data.corrections import Request
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.model.batches import Batches
from napari_biadd.model.camera import NOISE_LIKE_ALPHA, Camera
from napari_biadd.model.laws import LAWS
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.likelihood import evaluate
from napari_biadd.model.losses import stays_in_focus
from napari_biadd.model.parameter import Parameter, chance
from napari_biadd.model.parameters import (
    BLEACHING,
    FOCAL_DEPTH,
    INITIAL,
    K_SKEW,
    K_SPREAD,
    NOISE,
    NOISE_FLOOR,
    NOISE_SPREAD,
    RATES,
    SPREADS,
)
from napari_biadd.model.quadrature import DIRECTIONS
from napari_biadd.model.states import StateModel

_HALF_SPLIT = 0.5
"""How far each half of a split state moves: 0.25 in α, or a factor of 1.6 in K."""
FIRST_SKEW = 0.3
"""About that of a K which is normal, rather than log-normal, and as broad as it is large."""
_CHROMATIN_ALPHA = 0.5
_NODES_OF_TWO_STATES = 11
_LEVELS = 6
"""Of an uneven noise. In nuclei they lie a factor of 1.5 apart in σ, and more gain little."""
_SLIGHT_SPREAD, _SPREAD_IN_CELLS = 0.3, 1.5
"""Variances of ln σ²."""
_LONGEST_STEPS = 0.03
"""The share of the steps from which a rare, fast state starts."""
_SLAB_IN_STEPS = 3.0
"""Three in four molecules then stay in focus for a frame."""
_LAGS = np.arange(1, 9)
"""Frames over which a new kind starts with the MSD of the old."""
_FASTEST_SWITCHING = 0.1
"""Per frame. From a faster start, states blur into one mixture before they can part."""
_SLOWEST_SWITCHING = 0.015
"""Per frame, between the parts of a state that was split."""


@dataclass(frozen=True, eq=False)
class Clusters:
    """What BI-ADD finds."""

    means: Floats
    """(k, 2): α and log10 K, in the unit of the tracks."""
    switching: float
    """The rate per frame at which its segments change cluster."""


def one_state(sample: Steps, request: Request) -> StateModel:
    """Brownian motion with the sample's mean squared step."""
    scale, noise = sample.typical_step, request.noise
    square = np.square(sample.delta / scale).sum() / sample.durations.sum() / sample.dimensions
    variances = np.full(sample.dimensions - 1, NOISE.default)
    if noise is not None:
        variances[0] = (noise / scale) ** 2
    return StateModel(
        values={LOG_K: np.log([max(square / 2, 1e-6)]), NOISE: variances},
        kinds=np.array([Kind.POWER_LAW]),
        dimensions=sample.dimensions,
        scale=scale,
        camera=Camera(
            exposure=request.exposure or 0.0, fixed_noise=noise is not None, spot_noise=True
        ),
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


def under_camera_of(model: StateModel, first: StateModel) -> StateModel:
    """The model's slowest state and its noise, with the losses of the first start."""
    slowest = model.reordered(model.half_msd(1)[0].argmin(keepdims=True))
    kept = ALPHA, LOG_K, NOISE, NOISE_SPREAD
    return replace(first, camera=model.camera).with_values({p: slowest[p] for p in kept})


def one_more(model: StateModel, sample: Steps, clusters: Clusters | None) -> list[StateModel]:
    """Starts with one state more. `sample` is in the model's unit."""
    models = [_from_clusters(model, clusters)] if clusters else []
    models += [_split(model, state, by) for state in range(model.k) for by in (ALPHA, LOG_K)]
    if model.losses.wrong_links or model.camera.levels > 1:
        # Those flaws may have taken in a rare, fast state, which no split would reach.
        squares = sample.squares[sample.span == 1] / (2 * model.dimensions)
        log_K = np.log(np.quantile(np.r_[squares, 1.0], 1 - _LONGEST_STEPS / 2) + 1e-6)
        larger = _split(model, 0, LOG_K)
        own = {LOG_K: np.r_[model[LOG_K], log_K], ALPHA: np.r_[model[ALPHA], 0.0]}
        larger = larger.with_values(own | {INITIAL: np.r_[model[INITIAL] * 0, -2.0]})
        models.append(_with_room_for(larger, step=np.sqrt(2 * np.exp(log_K))))
    return models


def _with_room_for(model: StateModel, step: Floats) -> StateModel:
    """With a slab that keeps a molecule of this step in sight, and the first state's losses.

    Slow states alone can't tell a thin slab from bleaching, so the fitted depth may be anything.
    """
    depth = np.exp(model[FOCAL_DEPTH])
    if not model.losses.defocus or model.losses.fixed_depth or depth > _SLAB_IN_STEPS * step:
        return model
    slow_step = np.sqrt(2 * np.diff(model.half_msd(1, 2)[:, 0]) + NOISE_FLOOR)[0]
    kept = stays_in_focus(slow_step, depth) / stays_in_focus(slow_step, _SLAB_IN_STEPS * step)
    bleaching = scipy.special.logit(1 - kept * (1 - chance(model[BLEACHING])))
    return model.with_values({FOCAL_DEPTH: np.log(_SLAB_IN_STEPS * step), BLEACHING: bleaching})


def merged(model: StateModel, pair: tuple[int, int], steps: Floats) -> StateModel:
    """One state fewer: the pair as one broad, skewed state. `steps` are those in each state."""
    (kept, dropped), both = pair, list(pair)
    changes: dict[Parameter, Floats] = {}
    for mean, spread in zip((ALPHA, LOG_K), SPREADS, strict=True):
        centres, variances = model[mean].copy(), model[spread].copy()
        centre = np.average(centres[both], weights=steps[both])
        variances[kept] = np.average(
            (variances + (centres - centre) ** 2)[both], weights=steps[both]
        )
        centres[kept] = centre
        changes |= {mean: centres, spread: variances}
    nodes = model.nodes.copy()
    nodes[kept, SPREADS.index(K_SPREAD)] = _NODES_OF_TWO_STATES
    changes[K_SKEW] = np.where(np.arange(model.k) == kept, FIRST_SKEW, model[K_SKEW])
    whole = replace(model.with_values(changes), nodes=nodes)
    return whole.reordered(np.delete(np.arange(model.k), dropped))


def _from_clusters(model: StateModel, clusters: Clusters) -> StateModel:
    """The networks count noise as motion, so an even noise starts at 0."""
    alpha, log10_K = clusters.means.T
    log_K = np.maximum(log10_K * np.log(10) - 2 * np.log(model.scale), -14)
    noise = model[NOISE] if model.camera.fixed_noise or model.camera.levels > 1 else 0.0
    larger = model.reordered(np.zeros(len(alpha), np.int64))
    placed = larger.with_values({ALPHA: link_of(alpha), LOG_K: log_K, NOISE: noise})
    return _switching_evenly(placed, max(clusters.switching, 0.003))


def _split(model: StateModel, state: int, parameter: Parameter) -> StateModel:
    larger = model.reordered(np.r_[np.arange(model.k), state])
    values = larger[parameter].copy()
    values[[state, -1]] += [-_HALF_SPLIT, _HALF_SPLIT]
    return _switching_evenly(larger.with_values({parameter: values}), _leaving_rate(model))


def in_parts(model: StateModel, parts: Ints) -> StateModel:
    """Each state as so many narrow ones, side by side in K."""
    larger = model.reordered(owners(parts))
    is_cut, nodes = np.repeat(parts > 1, parts), larger.nodes.copy()
    nodes[is_cut, : len(SPREADS)] = 1
    place = np.concatenate([np.linspace(-1, 1, count) for count in parts]) * is_cut
    values = {
        LOG_K: larger[LOG_K] + place * np.maximum(np.sqrt(larger[K_SPREAD]), _HALF_SPLIT),
        K_SKEW: larger[K_SKEW] * ~is_cut,
    }
    return _switching_evenly(larger.with_nodes(nodes).with_values(values), _leaving_rate(model))


def _leaving_rate(model: StateModel) -> float:
    return max(float(model.rates.sum(axis=1).mean()), _SLOWEST_SWITCHING)


def _switching_evenly(model: StateModel, leaving_rate: float) -> StateModel:
    """The callers keep the rate above 0, from where its gradient would vanish."""
    rate = min(leaving_rate, _FASTEST_SWITCHING) / (model.k - 1)
    return model.with_values({RATES: np.log(rate), INITIAL: 0.0})


def with_kind(
    model: StateModel, state: int, kind: Kind, camera: Camera | None = None
) -> StateModel:
    """That state as another kind, with about the MSD that it has now."""
    law, is_state, nodes = LAWS[kind], np.arange(model.k) == state, model.nodes.copy()
    nodes[state, DIRECTIONS] = law.directions
    if not law.form:
        nodes[state, : len(SPREADS)] = 1
    kinds, recorded = np.where(is_state, kind, model.kinds), model.half_msd(*_LAGS)[:, state]
    start = replace(model.with_nodes(nodes), kinds=kinds, camera=camera or model.camera)
    if kind == Kind.IMMOBILE:
        return start.with_values({NOISE: model[NOISE] + recorded[0] * NOISE.free(model)})
    trials = law.values_at(law.trial_links, 0 * law.trial_links, model.dimensions)
    axes = law.axes(trials, trials[LOG_K], model.dimensions)
    shapes = start.half_msd_of(np.full(len(axes.link), state), axes, _LAGS)
    log_ratio = np.log(np.maximum(recorded, model.noise / 10) / shapes)
    weights = _LAGS**-2.0 / (_LAGS**-2.0).sum()  # The likelihood rests mostly on the first lags.
    log_amplitudes = log_ratio @ weights
    best = (np.square(log_ratio - log_amplitudes[:, None]) @ weights).argmin()
    own = {ALPHA: np.zeros(()), K_SKEW: model[K_SKEW] * bool(law.form)}
    own |= law.values_at(law.trial_links[best], log_amplitudes[best], model.dimensions)
    return start.with_values({p: np.where(is_state, value, model[p]) for p, value in own.items()})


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
    return max(both, key=lambda one: evaluate(replace(one, frozen=True), batches).log_likelihood)
