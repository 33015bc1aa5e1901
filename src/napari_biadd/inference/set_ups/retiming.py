"""A model of the same molecules, for frames of another length.

`pace` is the new frame interval over the old.
"""

import numpy as np

from napari_biadd.model.design import BY_CAMERA
from napari_biadd.model.parameter import Values
from napari_biadd.model.parameters import PARAMETERS, RATES
from napari_biadd.model.states import NO_RATE, StateModel

OF_THE_MOLECULES = tuple(parameter for parameter in PARAMETERS if parameter not in BY_CAMERA)


def retimed(model: StateModel, pace: float) -> StateModel:
    """Its camera and its losses stay, as a start for the new camera's own."""
    return model.with_values(shared_values(model, pace))


def shared_values(model: StateModel, pace: float) -> Values:
    """Of the parameters `OF_THE_MOLECULES`."""
    values = {parameter: model[parameter].copy() for parameter in OF_THE_MOLECULES}
    for state, law in enumerate(model.laws):
        for parameter, value in law.retimed(model.of_state(state), pace).items():
            values[parameter][state] = value
    if pace != 1:
        log_rates = (model[RATES] + np.log(pace)).clip(*RATES.bounds)
        values[RATES] = np.where(model.forbidden, NO_RATE, log_rates)
    return values
