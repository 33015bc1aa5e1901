"""The model's likelihood, its gradient, and the posterior of the states."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Singles
from napari_biadd.model._kernels.chain import Chain
from napari_biadd.model._kernels.flaws import IMPOSSIBLE, Flaws, log_student_factor
from napari_biadd.model._kernels.lanes import LANES
from napari_biadd.model._kernels.lattice import (
    AXIAL,
    LATERAL,
    MEANS,
    NO_AXES,
    ONLY_X,
    Covariances,
    single_axis,
)
from napari_biadd.model._kernels.mixing import Mixing
from napari_biadd.model._kernels.sweep import run_totals, sweep
from napari_biadd.model.batches import Batches
from napari_biadd.model.mixed_steps import cases_of
from napari_biadd.model.parameters import ERROR_LAG, EXPOSURE, NOISE, NOISE_FLOOR
from napari_biadd.model.states import StateModel
from napari_biadd.model.terms import Terms, terms_and_slopes, terms_of

_NUDGE = 3e-3
"""The relative step of the kernels' finite differences: about the root of float32's rounding."""
_LINK_NUDGE = 3 * _NUDGE
"""In the link, which moves the covariances a third as much."""
_LEAST_CHANCE = 1e-12
"""Of a segment going on, or of a move between levels. Products must stay within float32."""
_MOST_BINS = 512 // LANES
"""Runs are summed into 512 groups, one for each lane of a bin, unless each is asked for. Groups are
as independent as runs, and these give the curvature of 60 parameters to about 10%."""


@dataclass(frozen=True, eq=False)
class Evaluation:
    """The arrays have a row for each run, or for each group of runs."""

    log_likelihood: float
    """Without the constant (n/2)·ln 2π of each step."""
    gradients: Floats
    """(rows, entries of `StateModel.vector`)."""
    in_components: Floats
    """(rows, components): expected steps."""
    occupancy: Floats
    """(rows, k): expected steps in each state."""
    filtered: Floats
    """(rows,): the runs that had to pass the filter on the tracks' length."""
    switches: Floats
    """(k, k): expected switches in all runs."""
    wrong_links: float
    wild_points: float
    """Their expected numbers."""
    steps: int
    typical_run: float
    """The mean, over the steps, of the length of their run."""


class Ratios(NamedTuple):
    """(labels, components, groups): ln of the factors on the terms, for the steps of each label."""

    amplitude: Floats
    noise: Floats


def evaluate(model: StateModel, batches: Batches, *, by_run: bool = False) -> Evaluation:
    """The log likelihood, with its gradient by Fisher's identity.

    The gradient is the posterior mean of the one that we would have if the states were known.
    """
    return evaluate_terms(model, batches, *terms_and_slopes(model, batches.spans), by_run=by_run)


def evaluate_terms(
    model: StateModel,
    batches: Batches,
    terms: Terms,
    slopes: Terms,
    by_label: tuple[Ratios, Ratios] | None = None,
    *,
    by_run: bool = False,
) -> Evaluation:
    """For any vector, on which the `slopes` are. `by_label` are ratios and their slopes."""
    ratios, of_ratios = by_label or (None, None)
    variants = _Variants(model, terms, batches, model.design.moves_covariances, ratios)
    bins = len(batches) if by_run else min(len(batches), _MOST_BINS)
    chain, flaws = _chain(model, terms), _flaws(model, terms)
    found = sweep(batches, variants.covariances, chain, flaws, bins=bins, keep_steps=False)
    counted = [
        (sums, getattr(slopes, f"log_{name}")) for name, sums in found.events._asdict().items()
    ]
    for named in (found.flaws, found.cases):
        counted += [(sums, getattr(slopes, name)) for name, sums in named._asdict().items()]
    if model.design.moves_covariances:
        counted.append((found.changes, variants.weights(slopes, of_ratios)))
    by_lane = np.zeros((bins, len(slopes.link), LANES), np.float32)
    for sums, weights in counted:
        if weights.any():
            by_lane += _weighted(sums, weights)

    is_grouped = bins < len(batches)
    row = (
        batches.batch % bins * LANES + batches.lane if is_grouped else np.arange(len(batches.lane))
    )

    def in_rows(values: Singles) -> Floats:
        if is_grouped:
            return values.swapaxes(1, 2).reshape(bins * LANES, -1).astype(np.float64)
        return batches.per_run(values)

    # A run is here only because it had at least so many steps.
    choices = len(terms.log_total)
    fewest = np.clip(np.minimum(batches.owed, batches.counts), 1, choices) - 1
    steps = in_rows(found.flaws.log_span.sum(axis=2))
    runs = np.bincount(row * choices + fewest, None, len(steps) * choices).reshape(-1, choices)
    return Evaluation(
        log_likelihood=float(found.evidence.sum(dtype=np.float64) - runs.sum(0) @ terms.log_total),
        gradients=in_rows(by_lane) - runs @ slopes.log_total.T,
        in_components=steps[:, :-1],
        occupancy=model.components.total(steps[:, :-1]),
        filtered=np.bincount(row, batches.owed >= choices).astype(float),
        switches=found.events.renew.sum(axis=0).sum(axis=(0, 3), dtype=float) * model.off_diagonal,
        wrong_links=float(steps[:, -1].sum()),
        wild_points=float(found.events.wild.sum(dtype=np.float64)),
        steps=int(batches.counts.sum()),
        typical_run=float(batches.counts @ batches.counts / batches.counts.sum()),
    )


def _weighted(sums: Singles, weights: Floats) -> Singles:
    """(bins, entries, lanes), from (bins, ..., lanes) and (entries, ...)."""
    flat = sums.reshape(len(sums), sums[0, ..., 0].size, sums.shape[-1])
    return np.asarray(weights.reshape(len(weights), flat.shape[1]).astype(np.float32) @ flat)


def smoothed(
    model: StateModel, batches: Batches, terms: Terms | None = None, ratios: Ratios | None = None
) -> tuple[Singles, Singles]:
    """For each step, run after run, the probability of each state, and (k, k) that of a switch on
    the way to it, by the state left and the state entered. The rest is that of a wrong link.

    A mixed step has the state in which it ends.
    """
    terms = terms or terms_of(model, spans=batches.spans)
    variants = _Variants(model, terms, batches, False, ratios)
    chain, flaws = _chain(model, terms), _flaws(model, terms)
    bins = min(len(batches), _MOST_BINS)
    found = sweep(batches, variants.covariances, chain, flaws, bins=bins, keep_steps=True)
    return batches.per_step(found.states), batches.per_step(found.switches)


def run_likelihoods(
    model: StateModel, batches: Batches, motion: Floats, level: float, lateral_axes: int
) -> Floats:
    """(runs, candidates): the log likelihood of each whole run under each row of `motion`.

    `motion` is (candidates, groups of axes or 1, `batches.lags`): half the noise-free MSD along one
    axis. The noise is the model's, at a level of so many times its mean.
    """
    camera, spot_share = model.camera, model.spot_share
    variance = (model[NOISE] * level + camera.rounding[: model.groups] + NOISE_FLOOR)[:, None]
    error = variance * camera.error_shape(batches.lags, model[ERROR_LAG])
    tables = batches.covariances(motion + error)[:, :, None]
    scaled = np.full(tables.shape[:3], variance * spot_share, np.float32)
    return run_totals(
        batches,
        Covariances(
            tables,
            scaled,
            _usual_axes(len(tables), tables.shape[1], lateral_axes)[:, :, None].copy(),
        ),
    )


def _usual_axes(components: int, groups: int, lateral_axes: int) -> Singles:
    lateral = LATERAL if lateral_axes == 2 else ONLY_X
    return np.array([[lateral, AXIAL][:groups]], np.float32).repeat(components, axis=0)


def _axes(model: StateModel, velocity: Floats) -> Singles:
    """For the groups of `Terms`, and one variant."""
    angle, turned = model.angles, model.has_two_axes[model.components.state]
    axes = _usual_axes(len(angle), model.groups, model.lateral_axes)
    if turned.any():
        axes = np.insert(axes, axes.shape[1], NO_AXES, axis=1)
        axes[turned, 0] = single_axis(angle[turned])
        axes[turned, -1] = single_axis(angle[turned] + np.pi / 2)
    if velocity.any():
        axes[:, 0, MEANS] = velocity[:, None] * np.column_stack(
            [np.cos(angle), np.sin(angle).round(9)]
        )
    return axes


def _singles(values: Floats) -> Singles:
    return np.array(values, np.float32, order="C")


def _chain(model: StateModel, terms: Terms) -> Chain:
    parts, levels = model.components, model.camera.levels
    return Chain(
        bounds=parts.bounds,
        level=np.arange(len(parts.state)) % levels,
        weights=_singles(parts.within_level(levels)),
        first=_singles(np.exp(terms.log_first)),
        stay=_singles(np.exp(terms.log_stay).clip(_LEAST_CHANCE)),
        renew=_singles(np.exp(terms.log_renew)),
        wander=_singles(np.exp(terms.log_wander).clip(_LEAST_CHANCE)),
        to_wrong=_singles(np.exp(terms.log_to_wrong)),
        restart=_singles(np.exp(terms.log_restart) * model.losses.wrong_links),
        wild=float(np.exp(terms.log_wild)) * model.camera.wild_points,
        mixing=Mixing(
            other=cases_of(model.k)[1][: len(terms.case_gain)].copy(),
            weights=_singles(np.exp(terms.log_case_weights)),
            gain=_singles(terms.case_gain),
            variance=_singles(np.exp(terms.log_case_variance)),
            damping=_singles(terms.damping),
            lateral_axes=model.lateral_axes,
        ),
    )


def _flaws(model: StateModel, terms: Terms) -> Flaws:
    log_span, dimensions = terms.log_span.copy(), model.dimensions
    log_span[-1] += (
        np.log(model.losses.wrong_link_density(dimensions))
        if model.losses.wrong_links
        else IMPOSSIBLE
    )
    gaussian = -terms.log_bridge @ [model.lateral_axes / 2, 0.5]
    return Flaws(
        log_span=_singles(log_span),
        log_end=_singles(terms.log_end),
        bridge_precision=_singles(np.exp(-terms.log_bridge)),
        bridge_constant=_singles(np.add.outer(gaussian, [log_student_factor(dimensions), 0])),
        dimensions=dimensions,
    )


class _Variants:
    """Each component's covariances as they are, with the link nudged, and with K or σ² nudged.

    K stands for the amplitude here.

    The kernel gives exactly the derivative by the log of the whole covariance, which is the sum
    of those by ln K and by ln σ². So only the smaller of the two needs a nudge, and the larger
    follows by subtraction without a loss of digits. Where spots differ, a fourth variant nudges
    the part of σ² that follows them. Where there are runs, one more nudges their velocity,
    and others the exposure and the error's lag, where those are fitted.
    Where steps have labels, each label has two more: for its own K and for its own σ².
    """

    def __init__(
        self, model: StateModel, terms: Terms, batches: Batches, nudged: bool, ratios: Ratios | None
    ) -> None:
        lags, moves = (
            np.r_[batches.lags, 1, 2],
            model.camera.error_shape(batches.lags, model[ERROR_LAG]),
        )
        links = terms.link.T + _LINK_NUDGE * np.arange(1 + nudged)[:, None, None]
        shapes = model.shape_of(model.components.state, links, lags).swapaxes(1, 2)
        shape, one, two = shapes[0, ..., :-2], shapes[0, ..., -2], shapes[0, ..., -1]
        K, noise = np.exp(terms.log_amplitude), terms.noise + NOISE_FLOOR
        self._K, self._noise, self._noise_is_smaller = K, noise, noise < K
        self._has_spots, self._has_runs = model.camera.spot_noise, terms.velocity.any()
        # Sized by the part of a step that can't be predicted, which vanishes as α nears 2.
        self._nudge = nudge = _NUDGE * (noise + K * np.minimum(2 * one - two / 2, one))
        self._push = np.sqrt(noise + K)[:, :1]  # Errors are linear in the velocity.

        motion, error = K[..., None] * shape, noise[..., None] * moves
        by_spot, axes = noise * model.spot_share, _axes(model, terms.velocity)
        variants = [(motion, error, by_spot, axes)]
        if nudged:
            variants.append((K[..., None] * shapes[1, ..., :-2], error, by_spot, axes))
            to_noise = nudge * self._noise_is_smaller
            more = (
                motion + (nudge - to_noise)[..., None] * shape,
                error + to_noise[..., None] * moves,
            )
            variants.append((*more, by_spot + to_noise * model.spot_share, axes))
        if nudged and self._has_spots:
            variants.append((motion, error, by_spot + nudge, axes))
        if nudged and self._has_runs:
            variants.append(
                (motion, error, by_spot, _axes(model, terms.velocity + self._push[:, 0]))
            )
        self._longer = 0.0
        if nudged and EXPOSURE in model.places and not ratios:
            self._longer = -_NUDGE if 0.5 < model.exposure <= 1 else _NUDGE
            lit = np.array(model.exposure + self._longer)
            blurred = model.shape_of(model.components.state, links[0], batches.lags, lit)
            variants.append((K[..., None] * blurred.swapaxes(0, 1), error, by_spot, axes))
        self._lags_more = nudged and ERROR_LAG in model.places and not ratios
        if self._lags_more:
            later = model.camera.error_shape(batches.lags, model[ERROR_LAG] + _NUDGE)
            variants.append((motion, noise[..., None] * later, by_spot, axes))
        self._by_label = self._nudges_of(ratios) if ratios and nudged else []
        variants += variants[:1] * len(self._by_label)
        *parts, spots, all_axes = (np.stack(part, axis=2) for part in zip(*variants, strict=True))
        if ratios:
            # (2, components, groups, variants, labels)
            factors = np.moveaxis(np.exp(ratios), 1, -1)[..., None, :].repeat(len(variants), axis=3)
            for variant, (part, label, share) in enumerate(self._by_label, -len(self._by_label)):
                factors[part, ..., variant, label] *= 1 + share
            tables = batches.covariances_by_label(*zip(parts, factors, strict=True))
        else:
            tables = batches.covariances(parts[0] + parts[1])
        self.covariances = Covariances(tables, spots.astype(np.float32), all_axes)

    def _nudges_of(self, ratios: Ratios) -> list[tuple[int, int, Floats]]:
        """Which of the two ratios, which label, and the share by which it is raised."""
        shares = [np.minimum(self._nudge / size, 1) for size in (self._K, self._noise)]
        labels = range(len(ratios.amplitude))
        return [(part, label, share) for part, share in enumerate(shares) for label in labels]

    def weights(self, slopes: Terms, of_ratios: Ratios | None) -> Floats:
        """(entries, components, groups, variants): of each variant's change, in the gradient."""
        by_K, by_noise = slopes.log_amplitude, slopes.noise / self._noise
        smaller = np.where(self._noise_is_smaller, self._noise, -self._K)
        weights = [
            np.where(self._noise_is_smaller, by_K, by_noise),
            slopes.link / _LINK_NUDGE,
            smaller * (by_noise - by_K) / self._nudge,
        ]
        if self._has_spots:
            weights.append(slopes.spot_share[:, None, None] * self._noise / self._nudge)
        if self._has_runs:
            weights.append(slopes.velocity[..., None] / self._push + 0 * by_K)
        if self._longer:
            weights.append(slopes.exposure[:, None, None] / self._longer + 0 * by_K)
        if self._lags_more:
            weights.append(slopes.error_lag[:, None, None] / _NUDGE + 0 * by_K)
        for part, label, share in self._by_label:
            assert of_ratios
            weights.append(of_ratios[part][:, label] / share)
        return np.stack(weights, axis=-1)
