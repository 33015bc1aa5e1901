"""The likelihood of the tracks' lengths, under a mixture of residence times.

A molecule of component j leaves at the rate kⱼ and is lost to the light at β a frame, so it lasts
a frame of length Δ with probability q = exp(−kⱼ·Δ − β). If it does, the tracker next links it
d frames later with probability c_d. So a track that spans n frames, and is then watched for w more
without a link, has the probability

    qⁿ · E,    E = 1 − Σ c_d·q^d over d ≤ w,

up to factors that all components share. It counts only if it reached the fewest points, after h
frames. With W the odds that a track which begins at that moment is of each component,

    likelihood = Σ W·qⁿ·E / Σ W·q^h.

The light is uneven, so the sums run over a few levels of β as well. The formulas take leading axes
and complex numbers.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.analysis.residence.events import STARTS, Events, Rows
from napari_biadd.data.arrays import Floats, Ints, Mask, offsets_of, owners

_LEVELS, _LEVEL_WEIGHTS = np.polynomial.hermite_e.hermegauss(5)
"""Of ln β, in standard deviations."""
_NUDGE = 1e-30
"""The complex step."""
_PRIOR_LOSS, _PRIOR_WIDTH = np.log(1e-3), 3.0
"""Of ln `Values.before`, which says nothing where there is one component."""


class Values(NamedTuple):
    """Their last axes, end to end, make up the vector."""

    rates: Floats
    """(components,): k, per second."""
    log_shares: Floats
    """(components,): ln of the shares of the binding events, up to a constant."""
    losses: Floats
    """(lights,): the median β."""
    unevenness: Floats
    """(1,): the variance of ln β between molecules."""
    before: Floats
    """(intervals,): ln of the loss per frame before a movie began, as by looking for the cell."""
    extra: Floats
    """(1,): added to every β. It stays 0, and gives the response to an error in any loss."""

    @property
    def vector(self) -> Floats:
        return np.concatenate(self, axis=-1)

    def like(self, vectors: Floats) -> "Values":
        edges = accumulate((part.shape[-1] for part in self), initial=0)
        return Values(*(vectors[..., first:stop] for first, stop in pairwise(edges)))


@dataclass(frozen=True, eq=False)
class Movies:
    """The events of one condition. The first axis of each array is that of the files."""

    events: Sequence[Events]
    light: Ints
    """Files with the same number share their β."""
    timing: Ints
    """Files with the same number share their frame interval."""
    linking: Floats
    """(files, longest gap): c_d."""
    restarting: Floats
    """The chance per frame that a molecule which is still there begins a new track."""
    missed: Floats
    """The chance that it isn't detected in a frame."""

    @cached_property
    def interval(self) -> Floats:
        return np.array([one.interval for one in self.events])

    @cached_property
    def rows(self) -> Rows:
        return Rows(*map(np.concatenate, zip(*(one.rows for one in self.events), strict=True)))

    @cached_property
    def offsets(self) -> Ints:
        return offsets_of(np.array([len(one.rows.number) for one in self.events]))

    @cached_property
    def file(self) -> Ints:
        """(rows,)"""
        return owners(np.diff(self.offsets))


class Tables(NamedTuple):
    """Logarithms, with last axes (files, …, classes). A class is a component at one level of β."""

    lasting: Floats
    """q"""
    starting: Floats
    """W, for each of `STARTS`."""
    ending: Floats
    """E, for each w from 0."""


def tables_of(movies: Movies, values: Values, is_uneven: bool) -> Tables:
    levels, weights = (_LEVELS, _LEVEL_WEIGHTS) if is_uneven else (np.zeros(1), np.ones(1))
    rates, shares = (np.repeat(v, len(levels), axis=-1)[..., None, :] for v in values[:2])
    components, interval = values.rates.shape[-1], movies.interval[:, None]
    brightness = np.exp(np.sqrt(values.unevenness) * np.tile(levels, components))[..., None, :]
    loss = values.losses[..., movies.light, None] * brightness + values.extra[..., None]
    lasting = -rates * interval - loss

    spans = np.arange(1, movies.linking.shape[1] + 1)[:, None]
    linked = np.cumsum(movies.linking[..., None] * np.exp(lasting[..., None, :] * spans), axis=-2)
    ending = np.log(np.concatenate([1 + 0 * linked[..., :1, :], 1 - linked], axis=-2) + 1e-12)

    arriving = -np.expm1(-rates * interval) / rates
    present = 1 / (rates + np.exp(values.before)[..., movies.timing, None] / interval)
    starting = _starts(movies, lasting, arriving, present)
    starting += (shares + np.log(np.tile(weights, components)))[..., None, :]
    return Tables(lasting, starting, ending)


def _starts(movies: Movies, lasting: Floats, arriving: Floats, present: Floats) -> Floats:
    """ln W for one binding event a second, of which `arriving` stay until the next frame.

    The first frame shows all that are `present`, which favours the long visits. So does a track
    that breaks and begins again, in proportion to the molecules in sight.
    """
    frame, restarting = STARTS[:, None], movies.restarting[:, None, None]
    lasting, arriving, present = (a[..., None, :] for a in (lasting, arriving, present))
    # Breaks that the tracks don't show as such are part of β, but take no molecule away.
    kept = lasting + (restarting - 1 + movies.linking.sum(axis=1)[:, None, None]) - 1e-9
    in_sight = present * np.exp(kept * frame) + arriving * np.expm1(kept * frame) / np.expm1(kept)
    late = present * np.exp(lasting * frame) * movies.missed[:, None, None] ** frame
    return np.asarray(np.log(late + (arriving + restarting * in_sight) * (frame > 0)))


class Judged(NamedTuple):
    """What the events make of some values."""

    log_likelihood: float
    scores: Floats
    """(rows, entries of `Values.vector`): the gradient of one event of each row."""
    at_head: Floats
    """(rows, classes): the probability of each, before the rest of the track is known."""
    tables: Tables


def judge(movies: Movies, values: Values, is_uneven: bool) -> Judged:
    vector, rows, file = values.vector, movies.rows, movies.file
    nudged = tables_of(movies, values.like(vector + 1j * _NUDGE * np.eye(len(vector))), is_uneven)
    tables = Tables(*(table[0].real for table in nudged))
    # Each row of events looks up one row of each table, which holds all classes.
    places = (
        file,
        file * len(STARTS) + rows.start,
        file * tables.ending.shape[1] + rows.watched,
    )
    classes = tables.lasting.shape[-1]
    lasting, starting, ending = (
        table.reshape(-1, classes)[place] for table, place in zip(tables, places, strict=True)
    )
    frames, head = rows.frames[:, None], rows.head[:, None]
    whole, at_end = _mixed(starting + frames * lasting + ending)
    counted, at_head = _mixed(starting + head * lasting)
    by_table = frames * at_end - head * at_head, at_end - at_head, at_end
    scores = sum(map(_chained, by_table, places, nudged))
    return Judged(float(rows.number @ (whole - counted)), np.asarray(scores), at_head, tables)


def _chained(by_table: Floats, place: Ints, nudged: Floats) -> Floats:
    """(rows, entries): the chain rule, from the slopes by the values that each row looked up."""
    (rows, classes), slopes = by_table.shape, nudged.imag.reshape(len(nudged), -1).T / _NUDGE
    columns = (place[:, None] * classes + np.arange(classes)).ravel()
    layout = by_table.ravel(), columns, np.arange(rows + 1) * classes
    return np.asarray(scipy.sparse.csr_array(layout, (rows, len(slopes))) @ slopes)


def _mixed(logs: Floats) -> tuple[Floats, Floats]:
    """ln of the sum over the classes, and each one's share of it."""
    by_class = np.ascontiguousarray(logs.T)  # NumPy is slow along a short last axis.
    top = by_class.max(axis=0)
    terms = np.exp(by_class - top)
    total = terms.sum(axis=0)
    return top + np.log(total), (terms / total).T


@dataclass(frozen=True, eq=False)
class Mixture:
    """Values, and what the events make of them: a `Foothold`."""

    movies: Movies
    values: Values
    free: Mask
    """Which entries of `Values.vector` are fitted."""
    is_uneven: bool

    @cached_property
    def judged(self) -> Judged:
        return judge(self.movies, self.values, self.is_uneven)

    @property
    def vector(self) -> Floats:
        return self.values.vector[self.free]

    @cached_property
    def _prior(self) -> tuple[Floats, Floats]:
        """Each entry's precision, and its distance from the centre. All but `before` are so weak
        that they only keep the information from being singular."""
        precision = self.values.like(1e-4 / self._all_reaches**2)
        precision.before[:] = _PRIOR_WIDTH**-2
        distance = self.values.like(np.zeros(len(self.free)))
        distance.before[:] = self.values.before - _PRIOR_LOSS
        return precision.vector[self.free], distance.vector[self.free]

    @property
    def objective(self) -> float:
        precision, distance = self._prior
        found = self.judged.log_likelihood - float(precision @ distance**2) / 2
        return found if np.isfinite(found) else -np.inf

    @property
    def gradient(self) -> Floats:
        precision, distance = self._prior
        of_events = self.movies.rows.number @ self.judged.scores
        return np.asarray(of_events[self.free] - precision * distance)

    @property
    def runs(self) -> int:
        return int(self.movies.rows.number.sum())

    @property
    def bic(self) -> float:
        """Only the rates and the shares are charged for, since all rivals have the rest."""
        return float(2 * len(self.values.rates) * np.log(self.runs) - 2 * self.objective)

    def information(self) -> Floats:
        scores = self.judged.scores[:, self.free]
        return np.asarray(scores.T * self.movies.rows.number @ scores + np.diag(self._prior[0]))

    @cached_property
    def _all_reaches(self) -> Floats:
        values, slowest = self.values, 0.01 / self.movies.interval.max()
        sizes = values.like(np.full(len(self.free), 1.5))._replace(
            rates=0.7 * values.rates + slowest,
            losses=0.7 * values.losses + 0.01,
            unevenness=np.full(1, 0.2),
        )
        return sizes.vector

    def reach(self) -> Floats:
        return self._all_reaches[self.free]

    def moved_to(self, vector: Floats) -> "Mixture":
        whole = self.values.vector
        whole[self.free] = vector
        return replace(self, values=self.values.like(whole))
