"""The residence times of one condition: which movies count, and what they can and can't tell."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from enum import StrEnum
from functools import lru_cache
from typing import NamedTuple

import numpy as np
import scipy

from napari_biadd.analysis.residence.curves import Curve, curves_of
from napari_biadd.analysis.residence.errors import Errors, errors_of
from napari_biadd.analysis.residence.events import Events
from napari_biadd.analysis.residence.likelihood import Values
from napari_biadd.analysis.residence.movies import lights, movies_of, timings
from napari_biadd.analysis.residence.search import NEVER, Found, Known, best_mixture, highest_rate
from napari_biadd.data.arrays import Floats, Ints, Mask
from napari_biadd.data.decisions import Decision
from napari_biadd.data.threads import without_blas_threads

_LEAST_RANGE = 1.5
"""Of the intervals under one light. Nearer ones differ less in their losses than cells do."""
SLOW_INTERVAL = 0.1
"""Seconds. In faster movies, visits end by being misread about as often as by leaving."""
_BEYOND_CHANCE = 3.0
"""Standard errors by which a rate must differ from 0, for its molecules to be seen to leave."""


class Basis(StrEnum):
    """What tells leaving from the other losses."""

    INTERVALS = "intervals"
    CONTROL = "control"
    NOTHING = "nothing"


class Movie(NamedTuple):
    file: str
    cell: str
    """Movies of one cell have the same."""
    events: Events


@dataclass(frozen=True, eq=False)
class Residence:
    """Components run from the briefest. The last axis of the figures is (estimate, low, high)."""

    movies: tuple[Movie, ...]
    """Those that were fitted."""
    basis: Basis
    times: Floats
    """Seconds. A lower bound is its own low end, and has no high one."""
    of_events: Floats
    of_bound: Floats
    """Shares of the binding events, and of the molecules that are bound at any moment.
    They take each new track for a new binding."""
    if_activated: Floats
    """(2, components, 3): those two shares, if each was a molecule that was lit while bound."""
    is_lower_bound: Mask
    by_cell: dict[str, Floats]
    """(3, components) for each cell: a value of those three figures whose mean over the cells is
    the estimate, and whose scatter is the cells' own."""
    losses: Floats
    """(lights,): the median loss per frame that isn't leaving."""
    curves: list[Curve]
    is_too_brief: bool
    """Whether the briefest time may lie under what the movies can show."""
    may_hold_more: bool
    """Whether one more component fits nearly as well. The times' intervals then reach to its."""
    decision: Decision

    def however_lit(self) -> "Residence":
        """With intervals for the shares that hold under photoactivation too, in whole or in part.

        Long visits are then overcounted, in proportion to their length. The times hold. Movies that
        show the free molecules too tell a binding from a lighting by themselves.
        """
        if not any(one.events.whole_tracks for one in self.movies):
            return self
        shares = np.array([self.of_events, self.of_bound])
        shares[..., 1] = np.minimum(shares[..., 1], self.if_activated[..., 1])
        shares[..., 2] = np.maximum(shares[..., 2], self.if_activated[..., 2])
        return replace(self, of_events=shares[0], of_bound=shares[1])


@lru_cache(maxsize=64)
@without_blas_threads()
def residence_of(movies: tuple[Movie, ...], control: tuple[Movie, ...] = ()) -> Residence:
    """`control` is of molecules that never leave. It may be these movies themselves."""
    is_control, movies = movies == control, _slow(movies)
    control = () if is_control else _slow(control)
    covered = tuple(one for one in movies if any(_are_alike(one, other) for other in control))
    if covered and (len(covered) == len(movies) or not _can_tell(movies)) and _is_slow(covered):
        return _beside_a_control(covered, control)
    if _can_tell(movies):
        events = _events(movies)
        found = best_mixture(movies_of(events, lights(events)), Known())
        unknown = 0 * found.mixture.values.losses
        return _described(movies, Basis.INTERVALS, found, unknown, is_control)
    # Every loss is then put down to leaving. The slowest movies lose the least in a second.
    timing = timings(_events(movies))
    movies = tuple(one for one, own in zip(movies, timing, strict=True) if own == timing.max())
    alone = movies_of(_events(movies), np.zeros(len(movies), np.int64))
    return _described(
        movies, Basis.NOTHING, best_mixture(alone, Known(np.zeros(1), 0.0)), np.zeros(1)
    )


def _events(movies: Sequence[Movie]) -> list[Events]:
    return [one.events for one in movies]


def _cells(movies: Sequence[Movie]) -> tuple[list[str], Ints]:
    names, number = np.unique([one.cell for one in movies], return_inverse=True)
    return names.tolist(), number


def _slow(movies: tuple[Movie, ...]) -> tuple[Movie, ...]:
    """Movies that show only bound molecules, where there are any, and others under their light."""
    light, whole = lights(_events(movies)), np.array([m.events.whole_tracks for m in movies], bool)
    is_known = np.array([one.events.lit is not None for one in movies], bool)
    wanted = whole | (np.isin(light, light[whole]) & is_known) | ~whole.any()
    return tuple(one for one, own in zip(movies, wanted, strict=True) if own)


def _is_slow(movies: Sequence[Movie]) -> bool:
    """Whether the ends of the events can be trusted to be those of molecules."""
    events = _events(movies)
    is_slow = any(one.whole_tracks or one.interval >= SLOW_INTERVAL for one in events)
    return is_slow and not any(one.longest_removed for one in events)


def _can_tell(movies: Sequence[Movie]) -> bool:
    light, interval = lights(_events(movies)), np.array([m.events.interval for m in movies])
    ranges = (interval[light == one].max() / interval[light == one].min() for one in set(light))
    return max(ranges) >= _LEAST_RANGE and _is_slow(movies)


def _set_ups(events: Sequence[Events]) -> Ints:
    return np.unique([lights(events), timings(events)], axis=1, return_inverse=True)[1].ravel()


def _are_alike(a: Movie, b: Movie) -> bool:
    return not _set_ups([a.events, b.events]).any()


def _beside_a_control(movies: tuple[Movie, ...], control: tuple[Movie, ...]) -> Residence:
    """All that ends the tracks of the control's slowest component is a loss, at each interval."""
    control = tuple(one for one in control if any(_are_alike(one, other) for other in movies))
    ours, theirs = _events(movies), _events(control)
    set_up = _set_ups([*ours, *theirs])
    by_set_up = movies_of(theirs, set_up[len(ours) :], ours)
    measured = best_mixture(by_set_up, Known(slowest_stays=True)).mixture
    values = measured.values
    # β and its unevenness trade off, but it is only their joint effect that is handed on.
    free = values.like(1.0 * measured.free)._replace(unevenness=np.zeros(1)).vector > 0
    slopes = values.like(np.eye(len(free))).losses[free]
    errors = errors_of(replace(measured, free=free), slopes, _cells(control)[1], 0 * values.losses)
    known = Known(values.losses, float(values.unevenness[0]))
    found = best_mixture(movies_of(ours, set_up[: len(ours)], theirs), known)
    variance = (errors.half_width / scipy.special.ndtri(0.975)) ** 2
    return _described(movies, Basis.CONTROL, found, variance)


def _described(
    movies: tuple[Movie, ...],
    basis: Basis,
    found: Found,
    loss_variance: Floats,
    is_control: bool = False,
) -> Residence:
    fitted, rival, why = found
    (names, cell), rates = _cells(movies), fitted.values.rates

    def errors(rate_shift: Floats) -> tuple[Floats, Errors]:
        """Of `_figures`, by the complex step."""
        vectors = fitted.values.vector + 1e-30j * np.eye(len(fitted.free))[fitted.free]
        figures = _figures(fitted.values.like(vectors), rate_shift)
        flat = errors_of(fitted, figures.imag / 1e-30, cell, loss_variance)
        shape = 4, len(rates)
        return figures[0].real.reshape(shape), Errors(
            *(part.reshape(*part.shape[:-1], *shape) for part in flat)
        )

    _, of_rates = errors(0 * rates)
    margin = of_rates.half_width[0]
    is_bound = rates <= np.maximum(margin, _BEYOND_CHANCE * of_rates.standard[0])
    is_bound |= basis is Basis.NOTHING
    is_bound[0] |= is_control  # Whatever seems to leave there is taken to be a loss.
    figures, error = errors(margin * is_bound)

    times = 1 / np.stack([figures[0], rates + margin, np.where(is_bound, 1, rates - margin)], -1)
    times[is_bound, 2] = np.inf
    shares = scipy.special.expit(figures[1:, :, None] + error.half_width[1:, :, None] * [0, -1, 1])
    if len(rates) == 1:
        shares[:] = 1
    elif is_bound.any():  # A longer time would hold more of the bound molecules, up to all.
        shares[1, is_bound, 2], shares[1, is_bound.sum() - is_bound > 0, 1] = 1, 0
        shares[2, is_bound, 1], shares[2, is_bound.sum() - is_bound > 0, 2] = 0, 1
    is_too_brief = bool(rates[-1] + margin[-1] >= highest_rate(fitted.movies) and len(rates) > 1)
    if is_too_brief and not is_bound[-1]:  # Any number of still briefer events would go unseen.
        times[-1, 1], shares[0, -1, 2], shares[0, :-1, 1] = 0, 1, 0
    if rival:
        _reach_to(rival.values.rates, rates, times, is_bound)
    estimates = np.stack([times[:, 0], *shares[:2, :, 0]])
    per_figure = np.stack([-(times[:, 0] ** 2), *(shares * (1 - shares))[:2, :, 0]])
    by_cell = (estimates + per_figure * error.by_cell[:, :3])[..., ::-1]
    return Residence(
        movies=movies,
        basis=basis,
        times=times[::-1],
        of_events=shares[0, ::-1],
        of_bound=shares[1, ::-1],
        if_activated=shares[[2, 0], ::-1],
        is_lower_bound=is_bound[::-1],
        by_cell=dict(zip(names, by_cell, strict=True)),
        losses=fitted.values.losses,
        curves=curves_of(fitted),
        is_too_brief=is_too_brief,
        may_hold_more=rival is not None,
        decision=why,
    )


def _reach_to(theirs: Floats, rates: Floats, times: Floats, is_bound: Mask) -> None:
    """Widen each interval to the rival's times that lie nearest: it may be a blend of them."""
    for rate in theirs:
        nearest = int(np.abs(np.log(rates / rate)).argmin())
        if not is_bound[nearest]:
            time = 1 / rate if rate > NEVER else np.inf
            times[nearest, 1:] = min(times[nearest, 1], time), max(times[nearest, 2], time)


def _figures(values: Values, rate_shift: Floats) -> Floats:
    """The rates, and the log odds of the shares as they are, times τ and over τ, end to end."""
    rates, events = values.rates + rate_shift, np.exp(values.log_shares)
    others = 1 - np.eye(rates.shape[-1])
    odds = (
        np.log(own / (own @ others + 1e-100)) for own in (events, events / rates, events * rates)
    )
    return np.concatenate([rates, *odds], axis=-1)
