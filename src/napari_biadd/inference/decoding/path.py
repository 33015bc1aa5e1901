"""From the probabilities of the states to segments."""

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Mask, Singles, rows_of
from napari_biadd.data.compiled import compiled, inner
from napari_biadd.data.steps import Steps
from napari_biadd.inference.decoding.posterior import Posterior
from napari_biadd.model.states import StateModel
from napari_biadd.paper.candidates import threshold_below

_CONFIDENCE_RADIUS = 5
"""Points. A switch that lies this near counts as the one that was found."""
_KEPT_SWITCHES = 0.995
"""The share of the expected switches that an automatic λ lets through."""

_CERTAIN_SWITCH = 0.25
"""The strength that a switch has by being certain. A λ above it leaves the choice to S again."""
_CLEAR_STEP = 0.6
"""The probability from which a lone step is given its own state."""
_EXPECTED_VISITS = (0.88, 1.25)
"""One-step visits found for each that the rates predict. Fewer mean a least dwell time, and more
mean that the odd steps are something else, such as a hop between two traps."""

# The rewards of a path. They were tuned together, for the JSC on simulations.
_STEP_WEIGHT = 0.3
"""For a step whose state is certainly right. More of it follows brief flickers of the posterior."""
_TOLL = 0.6
"""The probability that a switch must have nearby to pay for itself without help from its steps."""
_WIDTH = 4
"""Steps over which the credit for a switch falls to 0, as a parabola."""


def strength(steps: Steps, found: Posterior, support: Floats) -> Floats:
    """What λ is compared with: S nearby, raised where the model is sure of a switch.

    S compares stretches of 10 steps and more, so it is weak at brief visits, and between states
    that are alike.
    """
    return np.asarray(support + (1 - support) * _CERTAIN_SWITCH * change_chance(steps, found))


def change_chance(steps: Steps, found: Posterior) -> Floats:
    """The probability of a switch within two points of each. A sure one is spread over so many."""
    running, row = np.r_[0, np.cumsum(found.switching)], np.arange(len(steps))
    first = np.maximum(row - 2, steps.offsets[steps.track])
    stop = np.minimum(row + 3, steps.offsets[steps.track + 1])
    return np.asarray(np.clip(running[stop] - running[first], 0, 1))


def decode_brief_visits(
    steps: Steps, found: Posterior, model: StateModel, allowed: Mask, is_markov: bool
) -> Ints:
    """The path, with visits as brief as the model can vouch for.

    A dim spot or a wrong link makes one odd step, so with those a visit needs two steps. Otherwise
    the visits of one step test the model. If they are as common as its rates predict, each step
    that is clearly in another state than its segment gets its own. If they aren't, the switching
    has a memory, the probabilities of brief visits are off, and a visit needs three steps.
    Tracks that were simulated from a model have none, and for those `is_markov` is true.
    """
    if model.k == 1 or model.losses.wrong_links or model.camera.levels > 1:
        return decode(steps, found, allowed, 2)
    if not _has_single_steps(steps, found, model):
        return decode(steps, found, allowed, 2 if is_markov else 3)
    path = decode(steps, found, allowed, 2)
    may_change = allowed & np.roll(allowed, -1) & (steps.span > 0)
    for state, chance in enumerate(found.states.T):
        path[may_change & (chance > _CLEAR_STEP)] = state
    last = steps.offsets[1:][steps.lengths > 1] - 1
    path[last] = path[last - 1]
    return path


def _has_single_steps(steps: Steps, found: Posterior, model: StateModel) -> bool:
    """Whether the data hold as many visits of one step as a Markov chain would."""
    rows = np.flatnonzero((steps.span[:-1] > 0) & (steps.span[1:] > 0))
    entered = rows_of(np.einsum("nab->nb", found.switches), rows)
    left = rows_of(np.einsum("nab->na", found.switches), rows + 1)
    seen = (entered * np.minimum(left / (rows_of(found.states, rows) + 1e-9), 1)).sum(
        dtype=np.float64
    )
    expected = (entered @ (1 - np.diag(model.transitions))).sum()
    fewest, most = expected * np.array(_EXPECTED_VISITS)
    # Where molecules switch within frames, a step may also be odd for a visit that it holds whole.
    return bool(fewest < seen and (seen < most or model.camera.mixed_steps))


def automatic_threshold(found: Posterior, strength: Floats) -> float:
    """The highest λ, in hundredths, that keeps nearly all the expected switches."""
    expected = found.switching
    if expected.sum() < 1:
        return 0.99
    level = np.quantile(strength, 1 - _KEPT_SWITCHES, weights=expected, method="inverted_cdf")
    return threshold_below(float(level))


def decode(steps: Steps, found: Posterior, allowed: Mask, min_steps: int) -> Ints:
    """The state of each row, or −1 for a lone point.

    The path is the one that gains most from two rewards: for each step, the probability of its
    state, and for each switch, the probability that it happened near there, less a toll. Unlike
    the single likeliest path, this keeps a switch that is certain but hard to place.
    """
    longest, k = int(steps.lengths.max()), found.states.shape[1]
    path, source = np.full(len(steps), -1), np.empty((longest, k), np.int64)
    work = np.zeros((4, longest, k)), np.empty((longest, k, k)), source
    _best_paths(steps.offsets, found.states, found.switches, allowed, min_steps, *work, path)
    return path


def confidence(steps: Steps, found: Posterior, rows: Ints, before: Ints, after: Ints) -> Floats:
    """The probability of a switch between these states within five points of each row."""
    near = rows[:, None] + np.arange(-_CONFIDENCE_RADIUS, _CONFIDENCE_RADIUS + 1)
    inside = (near >= 0) & (near < len(steps))
    near = near.clip(0, len(steps) - 1)
    inside &= steps.track[near] == steps.track[rows, None]
    expected = found.switches[near, before[:, None], after[:, None]] * inside
    return np.asarray(np.minimum(expected.sum(axis=1, dtype=np.float64), 1))


@inner()
def _switch_rewards(
    states: Singles, switches: Singles, least: int, before: Floats, after: Floats, rewards: Floats
) -> None:
    """Fill (steps, k, k) with the reward for a switch between two states just before each step.

    Only switches with `least` steps on each side count, so that brief visits aren't stretched.
    `before` is the probability that the state had lasted that long, and `after` that it will.
    """
    count, k = states.shape
    for t in range(count):
        for old in range(k):
            before[t, old] = after[t, old] = 1.0
            for new in range(k):
                rewards[t, old, new] = -_TOLL
    for t in range(1, count):
        for state in range(k):
            entered = 0.0
            for other in range(k):
                entered += switches[t, other, state]
            stayed = max(states[t, state] - entered, 0.0)
            for back in range(t + 1, min(t + least, count)):
                before[back, state] *= min(stayed / (states[t, state] + 1e-9), 1.0)
            for ahead in range(max(t - least + 1, 0), t):
                after[ahead, state] *= min(stayed / (states[t - 1, state] + 1e-9), 1.0)
    for t in range(1, count):
        for old in range(k):
            for new in range(k):
                lasting = switches[t, old, new] * before[t, old] * after[t, new]
                if lasting > 1e-4:
                    for u in range(max(t - _WIDTH + 1, 0), min(t + _WIDTH, count)):
                        credit = lasting * (1 - (u - t) * (u - t) / (_WIDTH * _WIDTH))
                        rewards[u, old, new] = min(rewards[u, old, new] + credit, 1 - _TOLL)


@compiled()
def _best_paths(
    offsets: Ints,
    states: Singles,
    switches: Singles,
    allowed: Mask,
    least: int,
    work: Floats,
    rewards: Floats,
    source: Ints,
    path: Ints,
) -> None:
    """Dynamic programming over each track, for segments of at least `least` steps.

    best[t, state] is the highest reward of the first t steps that ends in a long enough segment of
    that state. source[t, state] is the state before that segment if it has just `least` steps, else
    −1. totals[t, state] is the reward for giving all the first t steps that state.
    """
    k, totals, best = states.shape[1], work[0], work[1]
    for track in range(len(offsets) - 1):
        first, last = offsets[track], offsets[track + 1] - 1
        if first == last:
            continue
        _switch_rewards(states[first:last], switches[first:last], least, work[2], work[3], rewards)
        for t in range(1, last - first + 1):
            cut = t - least
            for state in range(k):
                gain = _STEP_WEIGHT * states[first + t - 1, state]
                totals[t, state] = totals[t - 1, state] + gain
                best[t, state], source[t, state] = best[t - 1, state] + gain, -1
                for other in range(k if cut >= least and allowed[first + cut] else 0):
                    value = best[cut, other] + rewards[cut, other, state]
                    value += totals[t, state] - totals[cut, state]
                    if other != state and value > best[t, state]:
                        best[t, state], source[t, state] = value, other
        t, state = last - first, 0
        for other in range(k):
            state = other if best[t, other] > best[t, state] else state
        path[last] = state
        while t > 0:
            size = least if source[t, state] >= 0 else 1
            for row in range(first + t - size, first + t):
                path[row] = state
            state = source[t, state] if source[t, state] >= 0 else state
            t -= size
