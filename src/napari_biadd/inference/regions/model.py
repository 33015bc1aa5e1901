"""A likelihood in which the region of each step selects its parameters. No track is cut.

A step has the K and the noise of the region in which it starts, and so has a switch within it. A
switch between two steps has the rates of the region of the point between them. All depend only on
what came before, so the likelihood is a proper one, and doesn't mind that slow molecules stay
longer in a small region.

A molecule near an edge spends part of its step beyond it. So the steps that start in a region show
a mean over regions, whose weights are the `Mixing`. The parameters are the regions' own.

A track's first state, and its losses, are those of the region in which it starts.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Mask, Singles, ranges
from napari_biadd.data.steps import Steps
from napari_biadd.model.batches import Batches, Labels
from napari_biadd.model.design import BY_REGION
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.likelihood import Evaluation, Ratios, evaluate_terms, smoothed
from napari_biadd.model.parameter import Parameter, Values
from napari_biadd.model.parameters import INITIAL, K_SPREAD, NOISE, NOISE_FLOOR, RATES
from napari_biadd.model.states import StateModel
from napari_biadd.model.terms import Terms, complex_steps, terms_of, values_and_slopes

_PRIOR_WIDTHS = {LOG_K: 2.0, NOISE: 0.7, RATES: 2.0, INITIAL: 3.0}
"""Of each region's shift from the whole cell's value, in its logarithm. Too wide to matter, but
for what a region says nothing about."""
_MEMORY = 4
"""Predecessors of a step. With α given, more would hardly tell K better."""
_FURTHEST = 8.0


class Mixing(NamedTuple):
    """(k, regions, regions): for a state and the region of a point, the share that each has in…"""

    steps: Floats
    """…the time of the step that leaves it;"""
    switches: Floats
    """…and the switches that are seen there."""


def mixing_of(whole: StateModel, steps: Steps, region: Ints, posterior: Singles) -> Mixing:
    """From the share q of the steps that end in another region.

    For diffusion across an edge, q grows as the root of the time, so its mean over a frame is 2q/3.
    The term in q² gives the limit for a region that is left at once. A switch is seen at the point
    where the molecule rests, which only the noise misplaces: by q/√2, if its steps are all noise.
    """
    rows, count = np.flatnonzero(steps.span > 0), int(region.max()) + 1
    pairs = region[rows] * count + region[rows + 1]
    moves = np.array([np.bincount(pairs, chance, count**2) for chance in posterior[rows].T])
    moves = moves.reshape(-1, count, count)
    crossing = moves / (moves.sum(axis=2, keepdims=True) + 1) * ~np.eye(count, dtype=bool)
    q = crossing.sum(axis=2, keepdims=True)
    by_noise = (whole.noise / (whole.noise + whole.half_msd(1)[0]))[:, None, None]
    in_time = 2 / 3 * (1 - q) + q
    factors = in_time, in_time if whole.camera.mixed_steps else by_noise / np.sqrt(2)
    shares = (crossing * factor for factor in factors)
    return Mixing(*(s + np.eye(count) * (1 - s.sum(axis=2, keepdims=True)) for s in shares))


class Start(NamedTuple):
    """The tracks that start in one region."""

    region: int
    tracks: Ints
    batches: Batches


@dataclass(frozen=True, eq=False)
class RegionModel:
    """Its vector holds the common spreads of K, and then each region's shifts."""

    whole: StateModel
    """Fitted without regions."""
    steps: Steps
    """In the model's unit. Every track has a step."""
    region: Ints
    """Of each row, from 0."""
    mixing: Mixing

    @property
    def count(self) -> int:
        return self.mixing.steps.shape[1]

    @cached_property
    def free(self) -> dict[Parameter, Mask]:
        """What each region has of its own. A file's uncertainties already tell its noise."""
        own = dict(self.whole.under(BY_REGION).free)
        if self.whole.camera.spot_noise or self.whole.camera.fixed_noise:
            own.pop(NOISE, None)
        return own

    @cached_property
    def _spreads(self) -> Mask:
        return self.whole.has_spread(K_SPREAD)

    @cached_property
    def places(self) -> dict[Parameter, Ints]:
        """(regions, a parameter's free entries): where they lie in the vector."""
        places, start = dict[Parameter, Ints](), int(self._spreads.sum())
        for parameter, mask in self.free.items():
            stop = start + self.count * int(mask.sum())
            places[parameter], start = np.arange(start, stop).reshape(self.count, -1), stop
        return places

    @cached_property
    def start(self) -> Floats:
        """No region differs."""
        size = sum(place.size for place in self.places.values())
        return np.r_[self.whole[K_SPREAD][self._spreads], np.zeros(size)]

    @cached_property
    def precision(self) -> Floats:
        """Of the prior, which is normal around `start`."""
        precision = np.ones(len(self.start))
        for parameter, place in self.places.items():
            precision[place] = _PRIOR_WIDTHS[parameter] ** -2
        return precision

    @property
    def bounds(self) -> tuple[Floats, Floats]:
        low, high = np.full((2, len(self.start)), [[-_FURTHEST], [_FURTHEST]])
        spreads = slice(int(self._spreads.sum()))
        low[spreads], high[spreads] = K_SPREAD.bounds[0], self.start[spreads] + 1e-6
        if RATES in self.places:
            high[self.places[RATES]] = RATES.bounds[1] - self.whole[RATES][self.free[RATES]] + 1e-6
        return low, high

    def own_values(self, vectors: Floats) -> Values:
        """With the leading axes (vectors, regions)."""
        leading = len(vectors), self.count
        values = {
            p: np.zeros(leading + v.shape, vectors.dtype) + v for p, v in self.whole.values.items()
        }
        values[K_SPREAD][..., self._spreads] = vectors[:, None, : self._spreads.sum()]
        for parameter, place in self.places.items():
            if parameter is NOISE:  # The only one that isn't fitted as a logarithm.
                values[NOISE][..., self.free[NOISE]] *= np.exp(vectors[:, place])
            else:
                values[parameter][..., self.free[parameter]] += vectors[:, place]
        return values

    def in_region(self, vector: Floats, region: int) -> StateModel:
        values = self.own_values(vector[None])
        return self.whole.with_values({p: value[0, region] for p, value in values.items()})

    @cached_property
    def starts(self) -> list[Start]:
        first, counts, found = self.steps.offsets[:-1], self.steps.lengths - 1, []
        of_switching = self.region if self.whole.camera.mixed_steps else np.roll(self.region, -1)
        labels = Labels(self.region, of_switching, self.count)
        for region in np.unique(self.region[first]):
            own = np.flatnonzero(self.region[first] == region)
            found.append(
                Start(region, own, Batches(self.steps, first[own], counts[own], _MEMORY, labels))
            )
        return found

    def evaluations(self, vector: Floats) -> list[Evaluation]:
        """One for each of `starts`."""
        model = self.whole.under(BY_REGION)
        return [
            evaluate_terms(
                model, start.batches, *values_and_slopes(terms), values_and_slopes(ratios)
            )
            for start, terms, ratios in self._terms(complex_steps(vector))
        ]

    def posterior(self, vector: Floats) -> Singles:
        """(rows, k): the probability of each state. What a row lacks is that of a wrong link."""
        found = np.zeros((len(self.steps), self.whole.k), np.float32)
        for start, terms, ratios in self._terms(vector[None]):
            given = Terms(*(term[0] for term in terms)), Ratios(*(ratio[0] for ratio in ratios))
            rows = ranges(self.steps.offsets[start.tracks], start.batches.counts)
            found[rows] = smoothed(self.whole, start.batches, *given)[0]
        return found

    def _terms(self, vectors: Floats) -> Iterator[tuple[Start, Terms, Ratios]]:
        """With a leading axis of vectors."""
        values, leading = dict(self.own_values(vectors)), (len(vectors), self.count)
        values[LOG_K] = np.log(np.einsum("sab,vbs->vas", self.mixing.steps, np.exp(values[LOG_K])))
        values[RATES] = np.log(
            np.einsum("sab,vbst->vast", self.mixing.switches, np.exp(values[RATES]))
        )
        flat = {p: value.reshape(-1, *value.shape[2:]) for p, value in values.items()}
        spans = np.unique(np.concatenate([start.batches.spans for start in self.starts]))
        every = Terms(
            *(t.reshape(leading + t.shape[1:]) for t in terms_of(self.whole, flat, spans))
        )
        logs = every.log_amplitude, np.log(every.noise + NOISE_FLOOR)
        for start in self.starts:
            own = np.searchsorted(spans, start.batches.spans)
            # By span, and within each by region, as `Batches` numbers them.
            stay, renew, mixed = (
                term[:, :, own]
                .swapaxes(1, 2)
                .reshape(len(vectors), self.count * len(own), *term.shape[3:])
                for term in (every.log_stay, every.log_renew, every.log_case_variance)
            )
            terms = Terms(*(term[:, start.region] for term in every))
            ratios = Ratios(*(log - log[:, start.region, None] for log in logs))
            yield (
                start,
                terms._replace(log_stay=stay, log_renew=renew, log_case_variance=mixed),
                ratios,
            )
