"""Ask of each fitted power law whether noise, walls or a motor explain its state better."""

from collections.abc import Iterator

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection import walls
from napari_biadd.inference.selection.criterion import DECISIVE, Fitter, score
from napari_biadd.inference.selection.distinct import (
    DOUBTFUL_ALPHA,
    may_be_noise,
    motion_over_noise,
)
from napari_biadd.inference.starts import facing_outlines, with_kind
from napari_biadd.model.laws import LAWS
from napari_biadd.model.parameters import EXPOSURE, NOISE
from napari_biadd.model.states import StateModel

_BLURRED = 0.5
"""Frames of exposure."""
_NO_STEP = 1e-4
"""In squared typical steps: what the prior leaves of K where every step is 0."""


def with_immobile(fit: Fit, fitter: Fitter) -> tuple[Fit, list[Decision]]:
    """Set the slowest state's K to zero if noise alone explains its steps."""
    model = fit.model
    moves_plainly = not may_be_noise(model)[0] and model.half_msd(1)[0, 0] > _NO_STEP
    if moves_plainly or model.kinds[0] != Kind.POWER_LAW:
        return fit, []
    still = fitter.challenger(with_kind(model, 0, Kind.IMMOBILE), fit)
    best = min(still, fit, key=score)
    word = Kind(best.model.kinds[0]).word
    return best, [decision("immobile", word, 0, gain_by_motion=score(still) - score(fit))]


def with_best_kinds(fit: Fit, recorded: Steps, fitter: Fitter) -> tuple[Fit, list[Decision]]:
    """State by state, from the fastest, which holds the most evidence.

    `recorded` are all the steps, in the model's unit. Walls that the tracks don't show are struck
    from the fitter's record, whatever their score.
    """
    decisions = []
    for state in reversed(range(fit.model.k)):
        if fit.model.kinds[state] not in (Kind.POWER_LAW, Kind.IMMOBILE):
            # It came with a split or a merge, and has to be earned again at this k.
            del fitter.known[fit.model.structure]
            fit = fitter(with_kind(fit.model, state, Kind.POWER_LAW))
        model = fit.model
        # A power law takes most of the motion in a small space for noise. Walls may give it back.
        is_worth_it = motion_over_noise(model)[state] > 1 or (
            model.alpha[state] < DOUBTFUL_ALPHA and model.camera.levels == 1
        )
        kinds = [
            k for k, law in LAWS.items() if law.resembles[0] < model.alpha[state] < law.resembles[1]
        ]
        if not (kinds and is_worth_it and model.kinds[state] == Kind.POWER_LAW):
            continue
        fits, gains, tests = [fit], {}, list[Decision]()
        for kind in kinds:
            for start in _starts(model, state, kind):
                to_beat = fit.bic + DECISIVE
                rival = fitter(facing_outlines(start, fitter.batches), 25, to_beat)
                gains[kind.word] = fit.bic - rival.bic
                if score(rival) < score(fit):
                    tests += (own := walls.tests_of(rival, state, recorded))
                    if all(test.choice == walls.PASSED for test in own):
                        fits.append(rival)
                        break
                    del fitter.known[rival.model.structure]
        fit = min(fits, key=score)
        decisions += [decision("kind", Kind(fit.model.kinds[state]).word, state, **gains), *tests]
    return fit, decisions


def _starts(model: StateModel, state: int, kind: Kind) -> Iterator[StateModel]:
    """Blur and noise can hide walls. So an exposure that was only inferred is tried away too."""
    yield with_kind(model, state, kind)
    if EXPOSURE in model.places and model.exposure > _BLURRED and kind == Kind.CONFINED:
        quieter = model[NOISE] * np.where(NOISE.free(model), 0.1, 1)
        yield with_kind(model.with_values({EXPOSURE: 0.0, NOISE: quieter}), state, kind)


def gains_of(decisions: tuple[Decision, ...], k: int) -> Floats:
    """(k, kinds): how much lower the BIC is than with a power law. NaN where it wasn't tried."""
    gains = np.full((k, len(Kind)), np.nan)
    gains[:, Kind.POWER_LAW] = 0
    for one in decisions:
        if one.rule == "kind":
            for kind in Kind:
                gains[one.state, kind] = one.evidence.get(kind.word, gains[one.state, kind])
    return gains
