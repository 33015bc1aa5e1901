"""The class of a state's or a segment's motion, and the others that its interval allows."""

import numpy as np

from napari_biadd.data.arrays import Array, Floats, Ints
from napari_biadd.inference.final import RefinedFit

_DIRECTED = 1.9
"""The α from which the AnDi challenge calls motion directed."""
_BROWNIAN_MARGIN = 0.1
"""An α this near 1 is Brownian, however tight its interval."""
_DOUBTFUL_MARGIN = 0.25
"""An α this near 1 is Brownian if its interval reaches that margin."""
_NETWORKS_MARGIN = 0.4
"""Likewise for the networks' rougher α, if its interval includes 1."""
_BY_ALPHA = np.array(["subdiffusive", "brownian", "superdiffusive"])


def of_states(alpha: Floats, K: Floats, state: Ints, refined: RefinedFit | None) -> Array:
    """A word for each row of `alpha`, which holds (estimate, low, high). Unknown is empty.

    A state with walls or a motor gives that class to all its rows.
    """
    (estimate, low, high), by_law = alpha.T, np.full(len(K), "")
    margin = np.where((low <= 1) & (high >= 1), _NETWORKS_MARGIN, _BROWNIAN_MARGIN)
    if refined and not refined.read_plainly:
        reaches = (low <= 1 + _BROWNIAN_MARGIN) & (high >= 1 - _BROWNIAN_MARGIN)
        margin = np.where(reaches, _DOUBTFUL_MARGIN, _BROWNIAN_MARGIN)
    if refined:
        words = [law.motion for law in refined.model.laws]
        was_confined = np.array(refined.stored_motion or words) == "confined"
        by_law = np.where(was_confined, "confined", words)[state]
    return np.select(
        [
            np.isnan(estimate),
            K == 0,
            by_law != "",
            np.abs(estimate - 1) <= margin,
            estimate >= _DIRECTED,
            estimate < 1,
        ],
        ["", "immobile", by_law, "brownian", "directed", "subdiffusive"],
        "superdiffusive",
    )


def could_be(motion: Array, low: Floats, high: Floats) -> Array:
    """The other classes that α's interval reaches into, as in "brownian or superdiffusive".

    None where the data tell, and for the classes that don't rest on α.
    """
    below, above = 1 - _BROWNIAN_MARGIN, 1 + _BROWNIAN_MARGIN
    allowed = np.column_stack([low < below, (low <= above) & (high >= below), high > above])
    is_own = np.asarray(motion, object)[:, None] == _BY_ALPHA
    others = allowed & ~is_own & is_own.any(axis=1, keepdims=True)
    bits = 2 ** np.arange(len(_BY_ALPHA))
    words = [" or ".join(_BY_ALPHA[code & bits > 0]) or None for code in range(2 * bits[-1])]
    return np.array(words, object)[others @ bits]


def network_interval(alpha: Floats, n_points: Ints) -> Floats:
    """(segments, 3): α ± 1.5/√points, about twice the network's error on noise-free fBm."""
    return alpha[:, None] + np.outer(1.5 / np.sqrt(n_points), [0, -1, 1])
