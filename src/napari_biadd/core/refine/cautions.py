"""Plain warnings for when the data can't support the answer."""

import numpy as np

from napari_biadd.core.arrays import Array
from napari_biadd.core.mixture import USUAL_FLOOR
from napari_biadd.core.refine.decoding import Posterior
from napari_biadd.core.refine.optimise import Optimum
from napari_biadd.core.refine.separation import objection
from napari_biadd.core.refine.uncertainty import FEWEST_TRACKS, Uncertainty

_FEW_LONG_TRACKS = 20
_FEW_SWITCHES = 20
_CLEAR = 0.85
_WIDE_ALPHA = 0.2


def cautions(
    fitted: Optimum, spread: Uncertainty, posterior: Posterior, lengths: Array, confined: Array
) -> tuple[str, ...]:
    model, notes = fitted.model, []
    if not fitted.converged:
        notes.append("The fit did not converge, so its figures are rough. Try a smaller k.")
    if reason := objection(model, fitted.evaluation):
        notes.append(f"k = {model.k} is more than the data support: {reason}. Try a smaller k.")
    probability = posterior.states.astype(np.float64)
    clarity = np.square(probability).sum(axis=0) / probability.sum(axis=0)
    if (clarity < _CLEAR).any():
        notes.append(
            f"States overlap: a point of {_states(clarity < _CLEAR)} is assigned correctly as "
            f"seldom as {clarity.min():.0%} of the time. Trust the state table more than single "
            "segments."
        )
    if (long := (lengths > USUAL_FLOOR).sum()) < _FEW_LONG_TRACKS:
        notes.append(
            f"Too few long tracks: {long} with more than {USUAL_FLOOR} points. α and the dwell "
            "times rest on little data."
        )
    if len(lengths) < FEWEST_TRACKS:
        notes.append(
            f"With under {FEWEST_TRACKS} tracks, the intervals can't include the differences "
            "between molecules."
        )
    leaving = fitted.evaluation.switches.sum(axis=(0, 2))
    if model.k > 1 and (leaving < _FEW_SWITCHES).any():
        notes.append(
            f"Too few switches: under {_FEW_SWITCHES} out of {_states(leaving < _FEW_SWITCHES)}. "
            "Those rates and dwell times are rough."
        )
    width = np.ptp(spread.kinetics.alpha, axis=1)
    noise_like = (model.alpha < 0.3) & (model.noise[0] * model.scale**2 > model.K)
    tangled = (width > _WIDE_ALPHA) & (spread.noise_correlation > 0.6) | noise_like
    if not model.fixed_noise and (tangled & ~model.immobile).any():
        notes.append(
            f"Localisation noise can't be told from α in {_states(tangled & ~model.immobile)}. "
            "If you know your localisation precision, fix the noise to it."
        )
    if confined.any():
        notes.append(
            f"The MSD levels off in {_states(confined)}, so α and K describe that motion only "
            "roughly."
        )
    return tuple(notes)


def _states(chosen: Array) -> str:
    return " and ".join(f"state {state}" for state in np.flatnonzero(chosen))
