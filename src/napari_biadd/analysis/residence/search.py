"""Fit mixtures of more and more residence times, and choose their number."""

from typing import NamedTuple

import numpy as np

from napari_biadd.analysis.residence.likelihood import Mixture, Movies, Values
from napari_biadd.data.arrays import Floats
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.inference.climbing import climb
from napari_biadd.inference.selection.criterion import DECISIVE

MOST_COMPONENTS = 4
"""Over the range of times that movies span, more exponentials can't be told apart."""
_MARGIN = 0.002
"""BIC for each event, so that small flaws of a large study don't buy a component."""
_APART = 2.5
"""A factor. Two rates that lie nearer are one, with the usual scatter between cells."""
_FEWEST_EVENTS = 10
"""That a component is expected to have among those that were seen."""
NEVER = 1e-9
"""Per second: the least rate. At 0 the formulas would divide by it."""
_BRIEFEST = 3.0
"""The highest rate, in e-folds over the shortest event that counts. One in twenty is then seen."""
_EVEN, _MOST_UNEVEN = 1e-4, 1.0
"""Variances of ln β: from 1% to a factor of e for each standard deviation."""
_FIRST_UNEVENNESS = 0.05
_TOLERANCE = 0.01


class Known(NamedTuple):
    """What isn't left to the fit."""

    losses: Floats | None = None
    """(lights,)"""
    unevenness: float | None = None
    slowest_stays: bool = False
    """Whether the slowest component never leaves, as in a control."""


class Found(NamedTuple):
    mixture: Mixture
    rival: Mixture | None
    """With one more component, if that fits nearly as well."""
    decision: Decision


def best_mixture(movies: Movies, known: Known) -> Found:
    """Its components run from the slowest to the fastest.

    An uneven light and a further component can stand in for each other. So components are added
    under an even light, and then each number of them gets the unevenness that suits it.
    """
    plain = known._replace(unevenness=known.unevenness or 0.0)
    ladder = [_fitted(movies, _first_guess(movies, plain), plain)]
    margin = _MARGIN * ladder[0].runs

    def cost(mixture: Mixture) -> float:
        return mixture.bic + margin * len(mixture.values.rates) if _is_sound(mixture) else np.inf

    while len(ladder) < MOST_COMPONENTS and ladder[-1] is min(ladder, key=cost):
        to_beat = ladder[-1].bic - margin + DECISIVE
        rivals = (_fitted(movies, one, plain, to_beat) for one in _one_more(ladder[-1], plain))
        if cost(richer := min(rivals, key=cost)) >= cost(ladder[-1]) + DECISIVE:
            break
        ladder.append(richer)
    for rung in reversed(range(len(ladder) * (known.unevenness is None))):
        start = ladder[rung].values._replace(unevenness=np.array([_FIRST_UNEVENNESS]))
        to_beat = min(map(cost, ladder[rung + 1 :]), default=np.inf) - margin * (rung + 1)
        ladder[rung] = _fitted(movies, start, known, to_beat)

    best = min(ladder, key=cost)
    count = len(best.values.rates)
    close = (one for one in ladder[count : count + 1] if cost(one) < cost(best) + DECISIVE)
    above = {f"bic_of_{n}": one.bic - best.bic for n, one in enumerate(ladder, start=1)}
    why = decision("residence times", f"{count} of them", None, **above, margin=margin)
    return Found(best, next(close, None), why)


def _first_guess(movies: Movies, known: Known) -> Values:
    lost = np.array([one.lost_per_frame for one in movies.events])
    least = np.array([lost[movies.light == light].min() for light in range(movies.light.max() + 1)])
    losses = least / (1 if known.slowest_stays else 2) if known.losses is None else known.losses
    rate = np.median(np.maximum(lost - losses[movies.light], lost / 10) / movies.interval)
    return Values(
        rates=np.array([NEVER if known.slowest_stays else rate]),
        log_shares=np.zeros(1),
        losses=losses,
        unevenness=np.array([max(known.unevenness or 0, _EVEN)]),
        before=np.full(movies.timing.max() + 1, -7.0),
        extra=np.zeros(1),
    )


def _one_more(fewer: Mixture, known: Known) -> list[Values]:
    """Starts with a rate above all others, below them, and between any two."""
    values, movies = fewer.values, fewer.movies
    rates = np.maximum(values.rates, 0.03 / movies.interval.max())
    highest = highest_rate(movies)
    new = [*np.sqrt(rates[1:] * rates[:-1]), np.sqrt(rates[-1] * highest)]
    new += [] if known.slowest_stays else [rates[0] / 5]
    shares = values.log_shares
    return [
        values._replace(
            rates=np.r_[values.rates, rate],
            log_shares=np.r_[shares, shares[np.abs(np.log(rates / rate)).argmin()] - 1],
        )
        for rate in new
    ]


def highest_rate(movies: Movies) -> float:
    return _BRIEFEST / min(one.interval * (one.fewest_points - 1) for one in movies.events)


def _fitted(movies: Movies, start: Values, known: Known, to_beat: float = np.inf) -> Mixture:
    def filled(**entries: float) -> Values:
        return Values(*(np.full(len(own), entries[name]) for name, own in start._asdict().items()))

    fits_losses, several = known.losses is None, len(start.rates) > 1
    fits_light = known.unevenness is None
    free = filled(
        rates=1, log_shares=1, losses=fits_losses, unevenness=fits_light, before=several, extra=0
    )
    free.rates[0], free.log_shares[0] = not known.slowest_stays, 0
    is_free = free.vector > 0
    low = filled(rates=NEVER, log_shares=-15, losses=0, unevenness=_EVEN, before=-14, extra=0)
    high = filled(
        rates=highest_rate(movies),
        log_shares=15,
        losses=3,
        unevenness=_MOST_UNEVEN,
        before=2,
        extra=0,
    )
    bounds = low.vector[is_free], high.vector[is_free]
    here = Mixture(movies, start, is_free, fits_light or start.unevenness[0] > _EVEN)
    here = here.moved_to(np.clip(here.vector, *bounds))
    top, _ = climb(here, bounds, tolerance=_TOLERANCE, to_beat=to_beat)
    if (np.diff(top.values.rates) >= 0).all():
        return top
    order = np.argsort(top.values.rates, kind="stable")
    shares = top.values.log_shares[order]
    values = top.values._replace(rates=top.values.rates[order], log_shares=shares - shares[0])
    return Mixture(movies, values, is_free, top.is_uneven)


def _is_sound(mixture: Mixture) -> bool:
    rates, seen = mixture.values.rates, mixture.movies.rows.number @ mixture.judged.at_head
    fewest = seen.reshape(len(rates), -1).sum(axis=1).min()
    is_apart = (rates[1:] > _APART * rates[:-1]).all()
    return len(rates) == 1 or bool(is_apart and fewest >= _FEWEST_EVENTS)
