"""Tracks drawn from a fitted model through its own losses, to be set beside the recorded ones."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import (
    Floats,
    Ints,
    Mask,
    offsets_of,
    owners,
    ranges,
    rows_of,
    run_offsets,
)
from napari_biadd.data.steps import LONGEST_SPAN, MARKS, Steps
from napari_biadd.model._kernels.flaws import WILD_FREEDOM, WILD_SCALE
from napari_biadd.model.mixed_steps import DAMPING, cases_of
from napari_biadd.model.parameters import ERROR_LAG
from napari_biadd.model.states import StateModel
from napari_biadd.model.switching import Switching
from napari_biadd.model.terms import Terms, behaviour_of, terms_of
from napari_biadd.simulation.fractional import stationary, stationary_steps

_MOST_REMOVED = 10
"""Steps drawn for each one that is wanted, where the filter on length removes most tracks."""
_LONGEST_GAP = 20
"""Frames. Longer gaps are drawn at this length, which is past every lag that is compared."""


class _Walk(NamedTuple):
    """One entry for each step, track after track."""

    track: Ints
    component: Ints
    span: Ints
    opens_a_visit: Mask
    earlier: Ints
    """The component that it was in before, or −1 for a new molecule."""


def replicate(model: StateModel, like: Steps, budget: int, seed: int) -> Steps:
    """About `budget` steps, in the unit of the tracks.

    What the model doesn't describe is taken from `like`: where tracks were cut short by us or by
    the movie, the spots' uncertainties and, if the model has no losses, the lengths and gaps.
    """
    rng, terms = np.random.default_rng(seed), terms_of(model)
    walk = _walk(model, terms, like, budget, rng)
    counts = np.diff(run_offsets(walk.track))
    offsets = offsets_of(counts + 1)
    rows = ranges(offsets[:-1], counts)
    span, marks = np.zeros(offsets[-1], np.int64), np.zeros(offsets[-1], MARKS)
    span[rows] = walk.span
    if model.camera.spot_noise:
        marks["excess_noise"] = _excess_noise(counts + 1, like, rng)

    # A track's last point has the noise of the step that reached it.
    step_of_point = np.cumsum(span > 0) - 1
    component = np.minimum(walk.component[step_of_point], len(terms.noise) - 1)
    variance = rows_of(terms.noise[:, [0, 0, 1][: model.dimensions]], component)
    rounding = np.array(model.camera.rounding)[[0, 0, 1][: model.dimensions]]
    variance = (variance - rounding).clip(0) * (
        1 + model.spot_share * marks["excess_noise"][:, None]
    )
    normal = rng.standard_normal(variance.shape)
    if model.camera.is_steered:
        lags = np.arange(len(normal) + 1)
        correlation = 1 - model.camera.error_shape(lags, model[ERROR_LAG])
        normal = stationary(correlation[None], model.dimensions, rng)[0]
    error = np.sqrt(variance) * normal
    wild = np.flatnonzero(rng.random(len(error)) < np.exp(terms.log_wild))
    if len(wild):
        size = (
            WILD_SCALE
            * np.exp(terms.log_bridge[component[wild]] / 2)[:, [0, 0, 1][: model.dimensions]]
        )
        tails = rng.chisquare(WILD_FREEDOM, (len(wild), 1)) / WILD_FREEDOM
        leaps = rng.normal(0, size) / np.sqrt(tails)
        # The tracker would have linked none that lies further off than the longest step.
        is_near = np.linalg.norm(leaps, axis=1) * model.scale < np.sqrt(like.squares.max())
        error[wild[is_near]] += leaps[is_near]
    moved = _motion(model, terms, walk, rng)
    velocity = terms.velocity[:, None] * np.column_stack(
        [np.cos(model.angles), np.sin(model.angles)]
    )
    moved[:, :2] += rows_of(velocity[:, : model.dimensions], component[rows]) * walk.span[:, None]
    if len(terms.case_gain):
        _mix(moved, model, terms, walk, rng)
    delta = np.zeros(error.shape)
    delta[rows] = moved + rows_of(error, rows + 1) - rows_of(error, rows)
    wrong = rows[walk.component == len(terms.noise)]
    delta[wrong] = _in_a_ball(_radii(model, span[wrong]), model.dimensions, rng)
    for axis in np.flatnonzero(rounding):
        grid, path = np.sqrt(12 * rounding[axis]), np.cumsum(np.r_[0, delta[:, axis]])
        delta[:, axis] = np.diff(np.round(path / grid)) * grid
    drawn = Steps(offsets, np.pad(delta, [(0, 0), (0, int(model.dimensions == 1))]), span, marks)
    return (_tracked(drawn, model, like, rng) if model.losses.has_ends else drawn).scaled(
        model.scale
    )


def _excess_noise(lengths: Ints, like: Steps, rng: np.random.Generator) -> Floats:
    """For each track, that of a recorded one of about its length, since dim spots are soon lost."""
    order = np.argsort(like.lengths, kind="stable")
    first, stop = (
        np.searchsorted(like.lengths[order], lengths, side) for side in ("left", "right")
    )
    twin = order[np.minimum(rng.integers(first, np.maximum(stop, first + 1)), len(order) - 1)]
    place = ranges(0 * lengths, lengths) % np.repeat(like.lengths[twin], lengths)
    return np.asarray(
        like.all_marks["excess_noise"][np.repeat(like.offsets[twin], lengths) + place]
    )


def _walk(
    model: StateModel, terms: Terms, like: Steps, budget: int, rng: np.random.Generator
) -> _Walk:
    """The hidden chain of all the tracks, one step at a time."""
    chain = behaviour_of(model, spans=np.arange(1, _LONGEST_GAP + 1)).switching
    longest, has_ends = int(like.lengths.max()) - 1, model.losses.has_ends
    count = len(like.lengths) * -(-budget // len(like))
    if has_ends:
        count = _molecules_for(budget, chain, longest, min(model.losses.fewest_steps, longest))
    first, wrong = chain.first, len(chain.first) - 1
    recorded = np.cumsum(np.exp(terms.log_span), axis=1)
    spans = np.array([1, model.losses.gap_span, 0])
    relinked = chain.to_wrong[0] / (chain.to_wrong[0] + chain.ends[0] + 1e-300)

    track: Ints = np.arange(count)
    component: Ints = rng.choice(len(first), count, p=first / first.sum())
    earlier, opens, taken = np.full(count, -1), np.ones(count, bool), []
    if model.camera.mixed_steps:
        moved, switched = _next(chain, component, np.ones(count, np.int64), rng)
        switched &= component < wrong
        earlier[switched], component[switched] = component[switched], moved[switched]
    for step in range(longest):
        if has_ends:
            span = np.where(component < 0, 0, spans[_drawn(recorded[component], rng)])
            is_wrong = (span == 0) & (rng.random(len(track)) < relinked) & (step > 0)
            component[is_wrong], opens[is_wrong] = wrong, True
            span[is_wrong] = spans[_drawn(recorded[component[is_wrong], :1], rng)]
        else:
            span = like.span[like.offsets[track % len(like.lengths)] + step]
        span = np.where(span > LONGEST_SPAN, 1, np.minimum(span, _LONGEST_GAP))
        linked = span > 0
        track, component, span = track[linked], component[linked], span[linked]
        taken.append(_Walk(track, component, span, opens[linked], earlier[linked]))
        earlier = np.where(component < wrong, component, -1)
        component, opens = _next(chain, component, span, rng)
    columns = [np.concatenate(column) for column in zip(*taken, strict=True)]
    order = np.argsort(columns[0], kind="stable")
    return _Walk(*(column[order] for column in columns))


def _drawn(cumulative: Floats, rng: np.random.Generator) -> Ints:
    """An index for each row of cumulative probabilities. What they leave over is one more."""
    return np.asarray(np.einsum("ij->i", rng.random((len(cumulative), 1)) > cumulative, dtype=int))


def _next(
    chain: Switching, component: Ints, span: Ints, rng: np.random.Generator
) -> tuple[Ints, Mask]:
    """The next step's component, or −1 after a stray spot, and whether it opens a visit."""
    parts, levels = chain.parts, len(chain.wander)
    was_wrong = component == len(parts.state)
    state, level = parts.state[component * ~was_wrong], component % levels
    target = _drawn(np.cumsum(chain.renew * chain.recorded[0], axis=2)[span - 1, state], rng)
    following = component - level + _drawn(np.cumsum(chain.wander, axis=1)[level, :-1], rng)
    renews = np.flatnonzero((target < len(parts.bounds) - 1) & ~was_wrong)
    weights = (parts.state == target[renews, None]) * chain.within_level
    following[renews] = (
        _drawn(np.cumsum(weights[:, ::levels], axis=1)[:, :-1], rng) * levels + level[renews]
    )
    restarted = np.searchsorted(np.cumsum(chain.restart), rng.random(np.count_nonzero(was_wrong)))
    following[was_wrong] = np.where(restarted < len(parts.state), restarted, -1)
    was_wrong[renews] = True
    return following, was_wrong


def _molecules_for(budget: int, chain: Switching, longest: int, fewest: int) -> int:
    """How many molecules leave `budget` steps in the tracks that are long enough."""
    reaching = np.array([step.sum() for step in chain.first_steps(longest)]) / chain.first.sum()
    kept = reaching[fewest:].sum() + fewest * reaching[fewest - 1]
    return int(np.ceil(budget / max(kept, max(reaching.sum(), 1) / _MOST_REMOVED)))


def _motion(model: StateModel, terms: Terms, walk: _Walk, rng: np.random.Generator) -> Floats:
    """(steps, dimensions): blurred, but without noise. The memory restarts with each visit."""
    visits, state = np.flatnonzero(walk.opens_a_visit), model.components.state
    component = np.minimum(walk.component[visits], len(state) - 1)
    frames = np.add.reduceat(walk.span, visits)
    by_frame = np.empty((frames.sum(), model.dimensions))
    # Visits of about the same length are drawn together.
    size_class = np.ceil(np.log2(np.maximum(frames, 2))).astype(int)
    for size in 2 ** np.unique(size_class):
        own = 2**size_class == size
        shape = model.shape_of(state, terms.link.T, np.arange(size + 2)).swapaxes(0, 1)
        half_msd = (np.exp(terms.log_amplitude)[..., None] * shape)[component[own]]
        groups = enumerate((model.lateral_axes, 1)[: model.groups])
        drawn = np.dstack([stationary_steps(half_msd[:, g], axes, rng) for g, axes in groups])
        if (rods := model.has_two_axes[state[component[own]]]).any():
            across = stationary_steps(half_msd[rods, -1], 1, rng)[..., 0]
            angle = model.angles[component[own][rods], None]
            turned = (drawn[rods, :, 0] + 1j * across) * np.exp(1j * angle)
            drawn[rods, :, 0], drawn[rods, :, 1] = turned.real, turned.imag
        used = np.arange(size) < frames[own, None]
        by_frame[ranges(offsets_of(frames)[:-1][own], frames[own])] = drawn[used]
    return np.add.reduceat(by_frame, offsets_of(walk.span)[:-1])


def _mix(
    moved: Floats, model: StateModel, terms: Terms, walk: _Walk, rng: np.random.Generator
) -> None:
    """Give each step that holds a switch the variance of one of its cases, less the noise."""
    parts, (first, other, *_) = model.components, cases_of(model.k)
    is_mixed = walk.opens_a_visit & (walk.earlier >= 0) & (walk.component < len(parts.state))
    a, b = (parts.state[one[is_mixed]][:, None] for one in (walk.earlier, walk.component))
    across, back = np.exp(terms.log_case_weights).sum(axis=2).T
    weights = (first == a) * np.where(a == b, back, across * (other == b))
    case = _drawn(np.cumsum(weights, axis=1)[:, :-1], rng)
    noise = parts.mean(terms.noise.T)[: model.groups, first].T
    motion = np.exp(terms.log_case_variance[0]) - 2 * noise
    motion[:, 0] += terms.case_gain**2 * DAMPING / terms.damping[first] / (1 + 2 * DAMPING) ** 2
    variance = motion.clip(0)[case][:, [0, 0, 1][: model.dimensions]] * walk.span[is_mixed, None]
    moved[is_mixed] = rng.normal(0, np.sqrt(variance))


def _radii(model: StateModel, span: Ints) -> Floats:
    return np.where(span > 1, model.losses.gap_radius, model.losses.radius)


def _in_a_ball(radii: Floats, dimensions: int, rng: np.random.Generator) -> Floats:
    direction = rng.normal(size=(len(radii), dimensions))
    length = radii * rng.random(len(radii)) ** (1 / dimensions)
    return np.asarray(direction * (length / np.linalg.norm(direction, axis=1))[:, None])


def _tracked(drawn: Steps, model: StateModel, like: Steps, rng: np.random.Generator) -> Steps:
    """End a track at its first step beyond the radius, filter by length, and cut like `like`."""
    starts, counts, longest = drawn.offsets[:-1], drawn.lengths - 1, like.lengths.max() - 1
    if model.losses.truncated:
        beyond = np.sqrt(drawn.squares) > _radii(model, drawn.span)
        place = np.arange(len(drawn)) - starts[owners(drawn.lengths)]
        counts = np.minimum(counts, np.minimum.reduceat(np.where(beyond, place, longest), starts))
    long_enough = counts >= max(min(model.losses.fewest_steps, counts.max()), 1)
    kept = drawn.excerpt(starts[long_enough], counts[long_enough])
    marks, last = kept.all_marks.copy(), like.offsets[1:] - 1
    cut_short = ~like.all_marks["lost"][last] & (like.lengths <= longest)
    marks["crowded"] = rng.random(len(kept)) < cut_short.sum() / len(like)
    marks["lost"][kept.offsets[1:] - 1] = kept.lengths <= longest
    marks["lost"] &= ~marks["crowded"]
    return replace(kept, marks=marks).for_fitting()
