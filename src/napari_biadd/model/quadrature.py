"""The spread of values within a state, as a weighted sum over a few components."""

from functools import cache, lru_cache
from itertools import product
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, offsets_of, owners

_MOST_GAUSSIAN_NODES = 3
_WIDEST = 3.2
"""Standard deviations that evenly spaced nodes reach at most. 0.14% of a normal lies beyond."""
DIRECTIONS = 2
"""The column of `StateModel.nodes` after those of the two spreads."""


class Components(NamedTuple):
    """The values that a segment can draw: the quadrature nodes, state after state."""

    bounds: Ints
    """(k + 1,): each state's first component, then the number of components."""
    state: Ints
    """(components,)"""
    offset: Floats
    """(components, 2): standard deviations from the state's mean, for each of `SPREADS`."""
    weight: Floats
    """(components,): they sum to 1 in each state."""
    turn: Floats
    """(components,): its direction, as a share of all that its law has."""
    dimness: Floats
    """(components,): standard deviations of its ln σ² from the median. It counts fastest."""

    def total(self, values: Floats) -> Floats:
        """From a last axis of components to one of states, by summing."""
        return np.add.reduceat(values, self.bounds[:-1], axis=-1)

    def mean(self, values: Floats) -> Floats:
        """Likewise, by the weighted mean."""
        return self.total(values * self.weight)

    def within_level(self, levels: int) -> Floats:
        """(components,): the weight of each among those of its state and its level of noise."""
        return self.weight.reshape(-1, levels).sum(axis=1).repeat(levels)


class Rule(NamedTuple):
    places: Floats
    weights: Floats


@cache
def _standard_normal(nodes: int) -> Rule:
    """Places and weights with mean 0 and, from two nodes up, variance 1."""
    if nodes <= _MOST_GAUSSIAN_NODES:
        places, weights = np.polynomial.hermite_e.hermegauss(nodes)
        return Rule(places, weights / weights.sum())
    # A long segment's likelihood is a narrow peak, which even spacing misses least. More nodes
    # go partly to a finer spacing and partly to the tails.
    places = np.linspace(-1, 1, nodes) * min(1.5 + nodes / 7, _WIDEST)
    weights = np.exp(-(places**2) / 2)
    weights /= weights.sum()
    return Rule(places / np.sqrt(weights @ places**2), weights)


@cache
def level_rule(levels: int) -> Rule:
    """Evenly spaced and equally likely, with mean 0 and, from two levels up, variance 1."""
    places = np.arange(levels) - (levels - 1) / 2
    return Rule(places / (places.std() or 1), np.full(levels, 1 / levels))


@lru_cache(maxsize=64)
def components_of(nodes: tuple[tuple[int, ...], ...], levels: int) -> Components:
    """All combinations of the nodes in each row of `StateModel.nodes` and the levels of noise."""
    places, weights = [], []
    for in_form, in_K, directions in nodes:
        even = Rule(np.arange(directions) / directions, np.full(directions, 1 / directions))
        rules = _standard_normal(in_form), _standard_normal(in_K), even, level_rule(levels)
        places += list(product(*(rule.places for rule in rules)))
        weights += list(product(*(rule.weights for rule in rules)))
    sizes, table = np.prod(nodes, axis=1) * levels, np.array(places)
    return Components(
        bounds=offsets_of(sizes),
        state=owners(sizes),
        offset=table[:, :DIRECTIONS],
        weight=np.prod(weights, axis=1),
        turn=table[:, DIRECTIONS],
        dimness=table[:, -1],
    )
