"""Lay the user's kinds, held values and forbidden switches on a model."""

import numpy as np

from napari_biadd.data.kinds import HOLDABLE, KINDS, Constraints, Kind
from napari_biadd.inference.starts import with_kind
from napari_biadd.model.laws.confined import LOG_RADIUS
from napari_biadd.model.laws.directed import LOG_SPEED
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA, link_of
from napari_biadd.model.parameter import Parameter
from napari_biadd.model.parameters import FORM_SPREAD, RATES, SPREADS
from napari_biadd.model.states import NO_RATE, StateModel


def constrained(model: StateModel, constraints: Constraints) -> StateModel:
    """A start that obeys them. Held values are in the unit of the tracks, and in frames."""
    for state in range(model.k):
        if not _is_addressed(model, state, constraints):
            continue
        word, held = constraints.kind_of(state), constraints.values_of(state)
        kind = KINDS[word] if word else Kind(model.kinds[state])
        if kind == Kind.IMMOBILE and held and not word:  # A K can't be held at 0.
            kind = Kind.POWER_LAW
        is_named = any(one.state in (state, None) for one in constraints.kinds)
        if kind == Kind.POWER_LAW and model.is_linear[state] and not is_named:
            kind = Kind.LINE  # An α is held, which a line has too.
        if model.dimensions == 1:  # There, a line is a power law, and a rod has only its ends.
            kind = {Kind.LINE: Kind.POWER_LAW, Kind.ROD: Kind.CONFINED}.get(kind, kind)
        if kind != model.kinds[state]:
            model = with_kind(model, state, kind)
        for name, value in held.items():
            if kind != Kind.IMMOBILE and _has(kind, name):
                model = _holding(model, state, name, value)
    forbidden = np.zeros((model.k, model.k), bool)
    for pair in constraints.forbidden:
        if max(pair) < model.k:
            forbidden[pair] = True
    model = model.with_values({RATES: np.where(forbidden, NO_RATE, model[RATES])})
    return model.holding(RATES, forbidden)


def unheeded(model: StateModel, constraints: Constraints) -> list[str]:
    """Warnings for what the user laid down, and the fitted model doesn't have."""
    notes = []
    if (state := constraints.highest_state) >= model.k:
        notes.append(
            f"There is no state {state} at k = {model.k}, so what was set for it was ignored. "
            "States count from 0."
        )
    for state in np.flatnonzero(~model.immobile).tolist():
        kind = Kind(model.kinds[state])
        notes += [
            f"State {state} is set to {kind.word}, which has no {name} to hold."
            for name in constraints.values_of(state)
            if not _has(kind, name)
        ]
    return notes


def _has(kind: Kind, name: str) -> bool:
    return HOLDABLE[name] in (None, kind) or (kind, name) == (Kind.LINE, "alpha")


def _is_addressed(model: StateModel, state: int, constraints: Constraints) -> bool:
    """An entry without a number leaves an immobile state as it is."""
    numbers = {one.state for one in constraints.kinds} | {one.state for one in constraints.held}
    return state in numbers or (None in numbers and not model.immobile[state])


def _holding(model: StateModel, state: int, name: str, value: float) -> StateModel:
    fitted_as: dict[str, tuple[Parameter, float]] = {
        "alpha": (ALPHA, float(link_of(value))),
        "K": (LOG_K, np.log(value / model.scale**2)),
        "radius": (LOG_RADIUS, np.log(value / model.scale)),
        "width": (LOG_RADIUS, np.log(value / 2 / model.scale)),
        "speed": (LOG_SPEED, np.log(value / model.scale)),
    }
    (parameter, number), is_state = fitted_as[name], np.arange(model.k) == state
    if name == "alpha":  # It holds for every segment.
        nodes = model.nodes.copy()
        nodes[state, SPREADS.index(FORM_SPREAD)] = 1
        model = model.with_nodes(nodes)
    values = np.where(is_state, np.clip(number, *parameter.bounds), model[parameter])
    return model.with_values({parameter: values}).holding(parameter, is_state)
