"""A model of the same molecules, for frames of another length.

`pace` is the new frame interval over the old.
"""

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.model.laws import LAW_PARAMETERS
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.parameter import Values
from napari_biadd.model.parameters import RATES
from napari_biadd.model.states import NO_RATE, StateModel
from napari_biadd.model.switching import transitions_of

MOTION = (LOG_K, *LAW_PARAMETERS)
OF_THE_MOLECULES = (*MOTION, RATES)
"""What cameras share. A state's spread is each one's own: a spread in α is one in K as well, once
the frames have another length."""


def retimed(model: StateModel, pace: float) -> StateModel:
    """Its camera and its losses stay, as a start for the new camera's own."""
    return model.with_values(shared_values(model, pace))


def shared_values(model: StateModel, pace: float) -> Values:
    """Of the parameters `OF_THE_MOLECULES`."""
    values = {parameter: model[parameter].copy() for parameter in OF_THE_MOLECULES}
    for state, law in enumerate(model.laws):
        for parameter, value in law.retimed(model.of_state(state), pace).items():
            values[parameter][state] = value
    if model.k > 1 and pace != 1:
        log_rates = np.log(_rates_over(model.rates, pace) + 1e-300).clip(*RATES.bounds)
        values[RATES] = np.where(model.forbidden, NO_RATE, log_rates)
        slower = transitions_of(np.exp(values[RATES]) * model.off_diagonal)
        values[LOG_K] -= _idle_share(model, slower) - _idle_share(model, model.transitions)
    return values


def _idle_share(model: StateModel, transitions: Floats) -> Floats:
    """(k,): by how much of its K a state's steps fall short, for the time spent in slower ones.

    The step in which a molecule switches counts as the faster state's, and holds half of each.
    A visit has two such steps. Left out, this would lower α, as longer frames hold more switches.
    """
    K = np.exp(model[LOG_K]) * ~model.immobile + 1e-100
    return np.asarray((transitions * np.maximum(1 - K / K[:, None], 0)).sum(axis=1))


def _rates_over(rates: Floats, frames: float) -> Floats:
    """(k, k): the rates that give, in one long frame, the transitions of so many short ones.

    A molecule may leave a state and return within the long frame, so they aren't the product.
    """
    whole, rest = divmod(frames, 1)
    transitions = np.linalg.matrix_power(transitions_of(rates), int(whole))
    switches = transitions @ transitions_of(rates * rest) * (1 - np.eye(len(rates)))
    leaving = switches.sum(axis=1, keepdims=True).clip(1e-100, 1 - 1e-12)
    return np.asarray(-np.log1p(-leaving) * switches / leaving)
