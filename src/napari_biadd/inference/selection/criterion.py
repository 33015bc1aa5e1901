"""The one criterion by which models are compared, and the fits that it compares.

It is the BIC plus a floor on the size of each effect. Every model is an idealisation, so with
enough data a richer one wins by the simpler one's small faults. The floor is a gain for each step.
That doesn't grow with the data, and so gives half of a cell's tracks the same answer as all.
"""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace

import numpy as np

from napari_biadd.data.arrays import Floats, Ints, Progress
from napari_biadd.data.kinds import Kind
from napari_biadd.inference.fit import Fit, assess, optimise
from napari_biadd.inference.selection.distinct import PERSISTENT_ALPHA
from napari_biadd.model.batches import Batches
from napari_biadd.model.parameters import SPREADS
from napari_biadd.model.states import StateModel, Structure

DECISIVE = 10.0
"""A difference in BIC that Kass and Raftery call very strong: odds of 150 to 1."""
FLOOR = 0.008
"""BIC for each step. It is what a misfit of 9% in the variance of the steps costs."""
MOST_AUTOMATIC = 6
"""Short tracks can't tell more states apart."""
_TOLERANCE = 1.0
"""In log likelihood: small beside the ln(steps)/2 that the BIC charges for a parameter."""


def price(model: StateModel, steps: Floats) -> float:
    """What is added to a model's BIC. `steps` are those in each state.

    Each state pays the floor on all steps, and walls, a line or a motor half of that. That a state
    moves at all pays half the floor on its own steps. A broad state can pass for two narrow ones,
    so it pays for two. A power law that persists like a run is no plainer than a motor: it pays as
    much, and yields to one in doubt.
    """
    persists = (model.alpha > PERSISTENT_ALPHA) & (model.kinds == Kind.POWER_LAW)
    is_unusual = persists | ((model.kinds != Kind.POWER_LAW) & ~model.immobile)
    total = max(steps.sum(), 2)
    halves = total * is_unusual.sum() + steps @ ~model.immobile
    floors = FLOOR * (total * (model.k + _broad_states(model)) + halves / 2)
    # Walls, motors, levels, an afterglow and switches that wait for a frame need decisive evidence.
    claims = (
        is_unusual.sum()
        + persists.sum()
        + (model.camera.levels > 1)
        + model.camera.afterglow
        + (model.k > 1 and not (model.camera.mixed_steps or model.camera.is_steered))
    )
    return float(floors + DECISIVE * claims)


def score(fit: Fit) -> float:
    """The lowest wins."""
    return fit.bic + price(fit.model, np.nan_to_num(fit.steps_by_state))


def score_with_free_spreads(fit: Fit) -> float:
    """For models of one k, among which a spread only has to be decisive."""
    return score(fit) + _broad_states(fit.model) * (DECISIVE - FLOOR * fit.evaluation.steps)


def _broad_states(model: StateModel) -> int:
    return int(np.any([model.has_spread(spread) for spread in SPREADS], axis=0).sum())


@dataclass(frozen=True)
class Evidence:
    """The best model that was found with k states."""

    k: int
    bic: float
    objection: str = ""
    """What speaks against its states being distinct. It describes, and doesn't choose."""
    price: float = 0.0
    """What is added to its BIC."""
    is_defensible: bool = True
    """Whether it would do as well as the best k, for some floor between 0 and twice `FLOOR`."""

    @property
    def score(self) -> float:
        return self.bic + self.price


def supported_k(evidence: Iterable[Evidence]) -> int:
    return min(evidence, key=lambda row: row.score).k


@dataclass(frozen=True)
class Fitter:
    """Fits models to one sample of steps, and keeps the best fit of each structure."""

    batches: Batches
    progress: Progress
    known: dict[Structure, Fit] = field(default_factory=dict)
    sorts: bool = False
    """Whether each fit gets its slowest state first."""

    def __call__(self, start: StateModel, rounds: int = 40, to_beat: float = np.inf) -> Fit:
        """It gives up once the BIC has no hope of falling to `to_beat`."""
        fit = optimise(
            start,
            self.batches,
            tolerance=_TOLERANCE,
            rounds=rounds,
            to_beat=to_beat,
            progress=self.progress,
            is_a_trial=True,
        )
        fit = in_order(fit) if self.sorts else fit
        if (earlier := self.known.get(fit.model.structure)) and earlier.bic <= fit.bic:
            return earlier
        self.known[fit.model.structure] = fit
        return fit

    def challenger(self, start: StateModel, holder: Fit, rounds: int = 25) -> Fit:
        """Fit a model with the holder's states, for as long as it may come near the holder."""
        if (earlier := self.known.get(start.structure)) and earlier.converged:
            return earlier
        to_beat = score(holder) - price(start, holder.steps_by_state)
        return self(start, rounds, max(to_beat, holder.bic) + DECISIVE)

    def best(self) -> dict[int, Fit]:
        """For each k, in ascending order.

        Narrow states must not win on price where the tracks show that they aren't narrow. So among
        the models of one k and one kind of noise, a spread only has to be decisive.
        """
        fits = sorted(self.known.values(), key=score_with_free_spreads, reverse=True)
        standing = {(fit.model.k, fit.model.camera.levels): fit for fit in fits}.values()
        return {f.model.k: f for f in sorted(standing, key=lambda f: (f.model.k, -score(f)))}

    def leader(self) -> Fit:
        return min(self.best().values(), key=score)

    def saying(self, stage: str) -> "Fitter":
        return replace(self, progress=lambda _, share: self.progress(stage, share))


def in_order(fit: Fit) -> Fit:
    """With the slowest state first."""
    order = slowest_first(fit.model)
    if (np.diff(order) > 0).all():
        return fit
    return replace(assess(fit.model.reordered(order), fit.batches), converged=fit.converged)


def slowest_first(model: StateModel) -> Ints:
    """By the recorded step over one frame. The second frame weighs just enough to break a tie."""
    one, two = model.half_msd(1, 2)
    return np.argsort(one**3 * two, kind="stable")
