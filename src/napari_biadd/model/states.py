"""The refined model: values for the table of parameters, and which of them are fitted."""

from collections.abc import Callable, Hashable, Mapping
from copy import copy
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import product
from typing import Any, NamedTuple

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats, Ints, Mask
from napari_biadd.data.kinds import Kind
from napari_biadd.model.camera import Camera
from napari_biadd.model.design import WHOLE, Design
from napari_biadd.model.laws import LAW_PARAMETERS, LAWS
from napari_biadd.model.laws.law import LOG_K, Axes, Law
from napari_biadd.model.laws.power_law import ALPHA, alpha_of
from napari_biadd.model.losses import Losses
from napari_biadd.model.parameter import Parameter, Values
from napari_biadd.model.parameters import (
    EXPOSURE,
    INITIAL,
    LEAST_VARIANCE,
    NOISE,
    NOISE_FLOOR,
    PARAMETERS,
    RATES,
    SPOT_TRUST,
    SPREADS,
)
from napari_biadd.model.quadrature import DIRECTIONS, Components, components_of
from napari_biadd.model.switching import transitions_of

NO_RATE = -60.0
"""ln of the rate of a forbidden switch."""
FIRST_VARIANCE = 0.1
"""Of a new spread. Near zero the likelihood bends too sharply to climb from there."""


class Structure(NamedTuple):
    """What a model is made of, apart from its values. Equal structures share one best fit."""

    states: tuple[tuple[int, bool, bool], ...]
    """Each state's `Kind`, and whether it has each of the two `SPREADS`."""
    camera: Camera
    losses: Losses


@dataclass(frozen=True, eq=False, kw_only=True)
class StateModel:
    """States of motion that switch. `model[NOISE]` gives a parameter's values."""

    values: Values = field(default_factory=dict)
    """On the fitted scale. Those left out have their default."""
    kinds: Ints
    """(k,): each state's `Kind`."""
    nodes: Ints = field(default_factory=lambda: np.ones(DIRECTIONS + 1, np.int64))
    """(k, 3): each state's quadrature nodes for the two `SPREADS`, and its directions. One node
    means no spread."""
    held: Mapping[Parameter, Mask] = field(default_factory=dict)
    """The entries that stay as they are, though the model could fit them."""
    dimensions: int
    """1 where the tracks have no y, as those of a kymograph."""
    scale: float
    """The model's unit of length, in that of the tracks."""
    camera: Camera = field(default_factory=Camera)
    losses: Losses = field(default_factory=Losses)
    design: Design = WHOLE
    """Whose parameters are fitted. The others stand as they were found on more steps."""

    def __post_init__(self) -> None:
        sizes = {"state": self.k, "noise": self.groups}
        values = {}
        for parameter in PARAMETERS:
            shape = tuple(sizes[axis] for axis in parameter.axes)
            values[parameter] = np.full(shape, self.values.get(parameter, parameter.default), float)
        object.__setattr__(self, "values", values)
        object.__setattr__(self, "nodes", np.full((self.k, DIRECTIONS + 1), self.nodes, np.int64))

    def __getitem__(self, parameter: Parameter) -> Floats:
        return self.values[parameter]

    def with_values(self, changes: Mapping[Parameter, Floats | float]) -> "StateModel":
        return replace(self, values={**self.values, **changes})  # type: ignore[dict-item]

    def is_held(self, parameter: Parameter) -> Mask:
        return np.full(self[parameter].shape, self.held.get(parameter, False))

    def holding(self, parameter: Parameter, entries: Mask | bool = True) -> "StateModel":
        return replace(self, held={**self.held, parameter: self.is_held(parameter) | entries})

    @cached_property
    def fingerprint(self) -> Hashable:
        """Equal for equal models, so that a result can be remembered under it."""
        masks = (self.is_held(parameter) for parameter in PARAMETERS)
        arrays = (*self.values.values(), self.nodes, self.kinds, *masks)
        others = (getattr(self, f.name) for f in fields(self))
        return *(a.tobytes() for a in arrays), *(o for o in others if isinstance(o, Hashable))

    @property
    def structure(self) -> Structure:
        spreads = (self.has_spread(spread).tolist() for spread in SPREADS)
        return Structure(
            tuple(zip(self.kinds.tolist(), *spreads, strict=True)), self.camera, self.losses
        )

    def under(self, design: Design) -> "StateModel":
        return replace(self, design=design)

    def with_camera(self, **changes: Any) -> "StateModel":
        return replace(self, camera=replace(self.camera, **changes))

    def with_losses(self, **changes: Any) -> "StateModel":
        return replace(self, losses=replace(self.losses, **changes))

    def with_nodes(self, nodes: Ints) -> "StateModel":
        """A spread that is new starts at `FIRST_VARIANCE`, and one that is gone is cleared."""
        changes = {}
        for spread, old, new in zip(SPREADS, self.nodes.T, nodes.T, strict=False):
            variance = np.where(old > 1, self[spread], FIRST_VARIANCE)
            changes[spread] = np.where(new > 1, variance, LEAST_VARIANCE)
        return replace(self.with_values(changes), nodes=nodes)

    def reordered(self, order: Ints) -> "StateModel":
        """The model whose states are these of ours. A state may be repeated or left out."""

        def taken(parameter: Parameter, value: Any) -> Any:
            for place, axis in enumerate(parameter.axes):
                value = value.take(order, place) if axis == "state" else value
            return value

        return replace(
            self,
            values={p: taken(p, value) for p, value in self.values.items()},
            held={p: taken(p, mask) for p, mask in self.held.items()},
            nodes=self.nodes[order],
            kinds=self.kinds[order],
        )

    # What the parameters mean.

    @property
    def k(self) -> int:
        return len(self.kinds)

    @property
    def groups(self) -> int:
        """Of axes that share a noise: the lateral ones and, in 3D, z."""
        return 1 + (self.dimensions == 3)

    @property
    def lateral_axes(self) -> int:
        return min(self.dimensions, 2)

    @cached_property
    def laws(self) -> list[Law]:
        return [LAWS[kind] for kind in self.kinds.tolist()]

    @cached_property
    def immobile(self) -> Mask:
        return np.asarray(self.kinds == Kind.IMMOBILE)

    @property
    def alpha(self) -> Floats:
        """(k,): each state's median α."""
        return alpha_of(self[ALPHA]) * ~self.immobile

    @property
    def K(self) -> Floats:
        """(k,): each state's median K, in (the unit of the tracks)²/frame^α."""
        return np.asarray(np.exp(self[LOG_K]) * ~self.immobile * self.scale**2)

    @cached_property
    def off_diagonal(self) -> Mask:
        return ~np.eye(self.k, dtype=bool)

    @property
    def rates(self) -> Floats:
        """(k, k): per frame, from row to column."""
        return np.asarray(np.exp(self[RATES]) * self.off_diagonal)

    @property
    def forbidden(self) -> Mask:
        """(k, k): the switches that never happen."""
        return self[RATES] <= NO_RATE

    @property
    def allowed(self) -> Mask:
        """(k, k): the switches to another state that can happen."""
        return self.off_diagonal & ~self.forbidden

    @property
    def initial(self) -> Floats:
        """(k,): the probability that a track starts in each state."""
        return np.asarray(scipy.special.softmax(self[INITIAL]))

    @property
    def transitions(self) -> Floats:
        """(k, k): the probability of each state one frame later."""
        return transitions_of(self.rates, self.camera.mixed_steps)

    @property
    def dwell(self) -> Floats:
        """(k,): the mean frames of a visit, which are whole ones unless steps are mixed."""
        leaving = self.rates.sum(axis=1) + 1e-30
        return np.asarray(1 / (leaving if self.camera.mixed_steps else -np.expm1(-leaving)))

    @property
    def exposure(self) -> float:
        return float(self[EXPOSURE])

    @property
    def spot_share(self) -> float:
        """The share of σ² that scales with each spot's uncertainty."""
        return float(self[SPOT_TRUST]) * self.camera.spot_noise

    @cached_property
    def components(self) -> Components:
        return components_of(tuple(map(tuple, self.nodes.tolist())), self.camera.levels)

    @cached_property
    def has_two_axes(self) -> Mask:
        """(k,): see `Law`."""
        return np.array([law.has_two_axes for law in self.laws])

    @cached_property
    def is_linear(self) -> Mask:
        """(k,): see `Law`."""
        return np.array([law.is_linear for law in self.laws])

    @cached_property
    def angles(self) -> Floats:
        """(components,): the direction of each, in radians from x."""
        parts = self.components
        return np.asarray(np.where(self.has_two_axes, 1, 2)[parts.state] * np.pi * parts.turn)

    def has_spread(self, spread: Parameter) -> Mask:
        """(k,): the states whose segments differ in this respect."""
        return self.nodes[:, SPREADS.index(spread)] > 1

    def fits(self, parameter: Parameter) -> Mask:
        """(k,): the states whose law has this parameter."""
        return np.array([parameter in law.parameters for law in self.laws])

    def of_state(self, state: int) -> Values:
        """The values that its law needs."""
        return {p: self[p][state] for p in (LOG_K, *self.laws[state].parameters)}

    def axes_of(self, values: Values, state: Ints, log_K: Floats) -> Axes:
        """Of components that belong to these states and have this ln K."""
        found = np.empty((len(Axes._fields), *log_K.shape), log_K.dtype)
        for law, own in self._by_law(state):
            theirs = {p: values[p][..., state[own]] for p in (LOG_K, *law.parameters)}
            found[..., own] = law.axes(theirs, log_K[..., own], self.dimensions)
        return Axes(*found)

    def shape_of(
        self, state: Ints, link: Floats, lags: Ints, exposure: Floats | None = None
    ) -> Floats:
        """(..., components, lags), for components that belong to these states.

        `exposure` is the model's own, or one for each of several models.
        """
        exposure = self[EXPOSURE] if exposure is None else exposure
        shape = np.empty((*link.shape, len(lags)), np.result_type(link, exposure))
        for (law, of_law), lit in product(self._by_law(state), set(exposure.ravel().tolist())):
            own = np.broadcast_to((exposure == lit)[..., None] & of_law, link.shape)
            links, place = np.unique(link[own], return_inverse=True)
            shape[own] = self.camera.shape(law, lags, links, lit if lit.imag else lit.real)[place]
        return shape

    def _by_law(self, state: Ints) -> list[tuple[Law, Mask]]:
        kinds = self.kinds[state]
        return [(LAWS[kind], kinds == kind) for kind in set(kinds.tolist())]

    def motion_of(
        self, state: Ints, axes: Axes, lags: Ints, exposure: Floats | None = None
    ) -> tuple[Floats, Floats]:
        """(components, lags) each: half the MSD as recorded, without noise, in the model's unit.

        The first is the mean of x and y, and the second is along the narrowest axis.
        """
        links = np.array([axes.link, axes.link + axes.across])
        amplitudes = np.exp([axes.log_amplitude, axes.log_amplitude + axes.log_sideways])
        motion = amplitudes[..., None] * self.shape_of(state, links, lags, exposure)
        steady = (axes.velocity[..., None] * lags * self.camera.interval) ** 2 / (
            2 * self.lateral_axes
        )
        return motion.mean(axis=0) + steady, motion[1]

    def half_msd(self, *lags: int) -> Floats:
        """(lags, k): the first of those, for each state's median."""
        states = np.arange(self.k)
        axes = self.axes_of(self.values, states, self[LOG_K])
        return self.motion_of(states, axes, np.array(lags))[0].T

    @property
    def noise(self) -> float:
        """The mean σ² in x and y, with that of the rounding."""
        return float(self[NOISE][0] + self.camera.rounding[0] + NOISE_FLOOR)

    # The fitted entries of all parameters, end to end, make up the vector that is optimised.

    @cached_property
    def free(self) -> dict[Parameter, Mask]:
        """For each parameter that is fitted at all, which of its entries are."""
        fitted = (p for p in PARAMETERS if p in self.design)
        masks = {p: np.full(self[p].shape, p.free(self)) & ~self.is_held(p) for p in fitted}
        for parameter in masks.keys() & set(LAW_PARAMETERS):
            masks[parameter] &= self.fits(parameter)
        return {parameter: mask for parameter, mask in masks.items() if mask.any()}

    @cached_property
    def places(self) -> dict[Parameter, slice]:
        """Where each fitted parameter lies in the vector."""
        places, start = {}, 0
        for parameter, mask in self.free.items():
            places[parameter] = slice(start, start := start + int(mask.sum()))
        return places

    @cached_property
    def vector(self) -> Floats:
        return np.concatenate([[], *(self[p][mask] for p, mask in self.free.items())])

    def per_entry(self, value_of: Callable[[Parameter], float]) -> Floats:
        """A vector that holds one value for all the entries of each parameter."""
        counts = [place.stop - place.start for place in self.places.values()]
        return np.repeat(np.array([value_of(p) for p in self.places], float), counts)

    def entries_of(self, *parameters: Parameter) -> Mask:
        """Which entries of the vector belong to these parameters."""
        return self.per_entry(lambda parameter: parameter in parameters) > 0

    def unpack(self, vectors: Floats) -> Values:
        """The values for vectors shaped (..., entries). The leading axes are kept."""
        values, leading = dict(self.values), vectors.shape[:-1]
        for parameter in self.values if leading else self.places:
            values[parameter] = np.empty(leading + self[parameter].shape, vectors.dtype)
            values[parameter][...] = self[parameter]
        for parameter, place in self.places.items():
            values[parameter][..., self.free[parameter]] = vectors[..., place]
        return values

    def with_vector(self, vector: Floats) -> "StateModel":
        """The optimiser's inner step. The structure is the same, so it isn't worked out again."""
        values, moved = self.unpack(vector), copy(self)
        vars(moved).update(values=values, vector=vector)
        vars(moved).pop("fingerprint", None)
        return moved
