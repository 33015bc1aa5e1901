"""Warnings and notes, for when the data can't support the answer."""

from collections.abc import Iterable

import numpy as np

from napari_biadd.data.arrays import Floats, Ints
from napari_biadd.data.corrections import Correction
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.kinds import Constraints, Kind
from napari_biadd.data.steps import Steps
from napari_biadd.data.words import numbered_states
from napari_biadd.inference.constraints import unheeded
from napari_biadd.inference.decoding.posterior import Posterior
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.corrections import LONGEST_FILTER
from napari_biadd.inference.selection.criterion import DECISIVE
from napari_biadd.inference.uncertainty import FEWEST_TRACKS, Uncertainty
from napari_biadd.model.laws import LAWS
from napari_biadd.model.parameters import NOISE
from napari_biadd.paper.mixture import USUAL_FLOOR

_FEW_LONG_TRACKS = 20
_FEW_SWITCHES = 20
"""With fewer, a rate's interval spans more than a factor of 2.5."""
_CLEAR = 0.85
"""The mean probability of a state on its own points, below which many segments are wrong."""
_SCARCE = 0.2
"""Of its share in the whole study."""
_WIDE_ALPHA = 0.2
"""An interval this wide can change a state's class."""
_MOSTLY_LOST = 0.5
_MANY_TOO_FAR = 0.1
"""Of all steps. The fastest state's D then rests on the shape of a tail that wasn't seen."""
_MANY_CROWDED = 0.35
"""Just under the most that are ever set aside."""
_CLEARLY_ANOMALOUS = 0.2
"""Nearer to α = 1, nobody would read walls or a motor into the state."""
_CONTRADICTED = 2 * DECISIVE


def of_the_fit(
    fitted: Fit, errors: Uncertainty, posterior: Posterior, lengths: Ints, exposure_is_set: bool
) -> Remarks:
    model, warnings, notes = fitted.model, [], []
    if not fitted.converged:
        warnings.append(
            "The fit did not converge, so its figures are rough. Try another seed (--seed)."
        )
    if len(lengths) < FEWEST_TRACKS:
        warnings.append(
            f"With under {FEWEST_TRACKS} tracks, the intervals can't include the differences "
            "between molecules. Record more tracks."
        )
    if exposure_is_set and _wants_blur(fitted):
        warnings.append(
            "The steps are smoother than the model allows, as motion blur makes them, so α may be "
            "too high. Check the exposure (--exposure)."
        )
    probability = posterior.states.astype(np.float64)
    clarity = np.square(probability).sum(axis=0) / probability.sum(axis=0)
    # A state that the other cameras of a study have, and this one lacks, can't be judged here.
    is_here = (
        _SCARCE * errors.kinetics.occupancy_seen[:, 0]
        < fitted.steps_by_state / fitted.evaluation.steps
    )
    clarity = np.where(is_here, clarity, 1)
    if (clarity < _CLEAR).any():
        notes.append(
            f"States overlap: the points of {numbered_states(clarity < _CLEAR)} are hard to assign "
            f"({clarity.min():.0%} certain, at worst). Trust the table of states more than single "
            "segments."
        )
    if (long := (lengths > USUAL_FLOOR).sum()) < _FEW_LONG_TRACKS:
        notes.append(
            f"Too few long tracks: {long} with more than {USUAL_FLOOR} points. α and the dwell "
            "times rest on little data."
        )
    if (
        model.k > 1
        and (few := is_here & (fitted.evaluation.switches.sum(axis=1) < _FEW_SWITCHES)).any()
    ):
        notes.append(
            f"Too few switches: under {_FEW_SWITCHES} out of {numbered_states(few)}. Those rates "
            "and dwell times are rough."
        )
    width = np.ptp(errors.kinetics.alpha, axis=1)
    noise_like = (model.alpha < 0.3) & (10 * errors.kinetics.noise[0, 2] ** 2 > model.K)
    tangled = (
        (width > _WIDE_ALPHA) & (errors.noise_correlation > 0.6) | noise_like
    ) & ~model.immobile
    if tangled.any() and not model.camera.fixed_noise:
        notes.append(
            f"Localisation noise can't be told from α in {numbered_states(tangled)}. If you know "
            "your localisation precision, fix the noise to it (--noise)."
        )
    return Remarks(tuple(warnings), tuple(notes))


def of_the_kinds(fitted: Fit, gains: Floats, constraints: Constraints, cost: float) -> Remarks:
    """Where the kind of a state is in doubt, or the user's own doesn't fit."""
    model, warnings, notes = fitted.model, [], []
    if cost > _CONTRADICTED:
        warnings.append(
            f"The data speak against the kinds, values or switches that were set by hand: the BIC "
            f"is {cost:,.0f} worse with them. The intervals take them to be true, so check them "
            "(--hold)."
        )
    warnings += unheeded(model, constraints)
    is_open = (model.kinds == Kind.POWER_LAW) & (np.abs(model.alpha - 1) > _CLEARLY_ANOMALOUS)
    for state in np.flatnonzero(is_open).tolist():
        close = [LAWS[kind].noun for kind in list(Kind)[1:] if gains[state, kind] > -DECISIVE]
        if close and not constraints.kind_of(state):
            notes.append(
                f"The tracks can neither show nor rule out {' or '.join(close)} in state {state}. "
                "It is reported as a power law."
            )
    return Remarks(tuple(warnings), tuple(notes))


def of_the_recording(corrections: Iterable[Correction]) -> Remarks:
    """Where a flaw of the recording is too large to be corrected with confidence."""
    found, warnings = {correction.name: correction for correction in corrections}, []

    def figure(correction: str, name: str) -> Floats:
        return np.asarray(found[correction].details.get(name, 0.0), float)

    detected = 1 - figure("defocus", "missed_per_frame")
    if (mostly_lost := detected < (1 - _MOSTLY_LOST) * detected.max()).any():
        warnings.append(
            f"Over half the molecules of {numbered_states(mostly_lost)} leave the focus in each "
            "frame, so the occupancies rest on a large correction. Shorter frames would help."
        )
    if (aside := figure("links", "links_set_aside")) > _MANY_CROWDED:
        warnings.append(
            f"The spots are crowded: {aside:.0%} of the links were left out of the fit, and more "
            "may be wrong, which shortens the dwell times. Light fewer molecules at a time."
        )
    if (too_far := figure("radius", "steps_lost")) > _MANY_TOO_FAR:
        warnings.append(
            f"The tracker's search radius cuts off {too_far:.0%} of the steps, so D rests on a "
            "large correction. Tracking again with a larger radius is safer."
        )
    if (found["exposure"].value or 0) > 1:
        warnings.append(
            "Each image seems to hold an afterglow of earlier frames, as in compressed or averaged "
            "video, and α rests on how that was modelled. Raw frames would be safer."
        )
    return Remarks(tuple(warnings))


def of_the_lengths(steps: Steps) -> list[str]:
    """Of one file, since each may have had a filter of its own."""
    marks = steps.all_marks
    fewest, lost = int(marks["owed"].max()), marks["lost"].sum() / (steps.lengths > 1).sum()
    # Tracks that last the whole movie can make its length the commonest.
    fewest = min(fewest, int(np.quantile(steps.lengths[steps.lengths > 1], 0.05)) - 1)
    if fewest <= LONGEST_FILTER or lost <= 0.5:
        return []
    return [
        f"Hardly a track has under {fewest + 1} points: if shorter ones were removed, fast "
        "molecules are missing, and the occupancies can't be corrected. Give the unfiltered tracks."
    ]


def _wants_blur(fitted: Fit) -> bool:
    """Whether the fit would make the noise variance negative if it could."""
    model = fitted.model
    camera = model.camera
    if camera.fixed_noise or model[NOISE][0] > 0 or model.exposure >= 1 or model.immobile.any():
        return False
    place = model.places[NOISE].start
    error = np.sqrt(np.linalg.inv(fitted.information())[place, place])
    return bool(fitted.evaluation.gradients[:, place].sum() * error < -3)
