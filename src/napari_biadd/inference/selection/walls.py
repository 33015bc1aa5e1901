"""Walls that fit better than a power law must also be seen.

A mixture of motions, an uneven noise or a small field of view can all bend an MSD.
"""

from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.data.arrays import Floats, thinned
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.distinct import ABOVE_NOISE
from napari_biadd.model.occupancy import typical_visit

PASSED = "passed"
_RELAXATIONS = 2.0
"""In a typical visit. The MSD then gets 86% of the way to its plateau."""
_BRIEFEST = 0.2
"""Frames of relaxation. Faster motion leaves no trace of one position in the next, and is noise."""
_ROOMY = 3.0
"""Widths of the walls. A wider field can't be what bounds the molecules."""
_EDGE_LOSS = 3.0
"""Standard errors by which more tracks must end at the field's edge than within it."""
_ROD_REACH = 1.5
"""Widths. Within that of a point, the localisations have a standard deviation across them of 0.25
to 0.3 widths if they fill a rod, and of 0.75 if they fill the plane."""
_ROD_ACROSS = 0.45
_LONGEST_ROD = 10
"""Widths. A longer one has ends that no track feels, so its fitted length says nothing."""
_FEWEST_PLACES = 15
"""Squares of a quarter of the width. A rod has up to 48 within reach, and a bound molecule one."""
_PROBES = 300


class _Field(NamedTuple):
    """(rows, 2) each, of the box around the points of each row's movie."""

    place: Floats
    size: Floats


def tests_of(fitted: Fit, state: int, recorded: Steps) -> list[Decision]:
    """The choice of each is `PASSED`, or what is missing. `recorded` is in the model's unit."""
    model, law, values = fitted.model, fitted.model.laws[state], fitted.model.of_state(state)
    if not (plateau := law.plateau(values)):
        return []
    height, lasted = (
        plateau.height / model.noise,
        typical_visit(model, fitted.evaluation)[state] / plateau.relaxation,
    )
    is_seen = height > ABOVE_NOISE and lasted > _RELAXATIONS and plateau.relaxation > _BRIEFEST
    choice = PASSED if is_seen else "no plateau is seen"
    tests = [decision("plateau", choice, state, over_noise=height, relaxations_in_a_visit=lasted)]
    if recorded.places is None:
        return tests
    by_movie = pd.DataFrame(recorded.places).groupby(recorded.all_marks["movie"])
    low, high = (by_movie.transform(end).to_numpy() for end in ("min", "max"))
    field = _Field(recorded.places - low, high - low)
    step = np.sqrt(2 * (model.half_msd(1)[0, state] + model.noise))
    tests.append(_field_of_view(recorded, field, state, 4 * float(plateau.height) ** 0.5, step))
    if law.has_two_axes and not recorded.all_marks["outlined"].any():
        sizes = law.log_extents(values, np.ones(()))
        width, length = (float(np.exp(sizes[name])) for name in ("width", "length"))
        tests.append(_rod_shaped_cells(recorded, field, state, width, length))
    return tests


def _field_of_view(steps: Steps, field: _Field, state: int, width: float, step: float) -> Decision:
    """A wall turns molecules back, but the edge of a cropped field loses them."""
    room = np.median(field.size.min(axis=1)) / width
    to_edge = np.minimum(field.place, field.size - field.place).min(axis=1)
    at_edge = to_edge < min(step, np.median(to_edge))
    is_missed, excess = steps.all_marks["lost"] | (steps.span > 1), 0.0
    if is_missed.any() and at_edge.any():
        variance = is_missed.var() * (1 / at_edge.sum() + 1 / (~at_edge).sum())
        excess = (is_missed[at_edge].mean() - is_missed[~at_edge].mean()) / np.sqrt(
            variance + 1e-12
        )
    choice = "the field is cropped" if room < _ROOMY and excess > _EDGE_LOSS else PASSED
    return decision("field of view", choice, state, field_over_walls=room, z_lost_at_edge=excess)


def _rod_shaped_cells(
    steps: Steps, field: _Field, state: int, width: float, length: float
) -> Decision:
    room = np.median(field.size.max(axis=1)) / length
    # Each square counts once, or the bound molecules would outweigh the cell that they lie in.
    squares = np.round(field.place / (width / 4)) / 4
    squares = np.column_stack([squares, 2 * _ROD_REACH * steps.all_marks["movie"]])
    tree, is_narrow = scipy.spatial.KDTree(np.unique(squares, axis=0)), []
    for near in tree.query_ball_point(thinned(squares, _PROBES), _ROD_REACH):
        is_seen = len(near) >= _FEWEST_PLACES
        across = np.linalg.eigvalsh(np.cov(tree.data[near, :2].T))[0] if is_seen else np.inf
        is_narrow.append(across < _ROD_ACROSS**2)
    # Tracks that were each moved to a common origin hide their cells, but stay within one length.
    share, is_centred = np.mean(is_narrow), room < _ROD_REACH and length < _LONGEST_ROD * width
    choice = PASSED if share > 0.5 or is_centred else "no such cells are seen"
    return decision("rod-shaped cells", choice, state, share_in_rods=share, field_over_length=room)
