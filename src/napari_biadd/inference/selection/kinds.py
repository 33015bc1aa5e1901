"""Ask of each fitted power law whether noise, walls, a line or a motor explain its state better."""

from collections.abc import Iterator

import numpy as np

from napari_biadd.data.arrays import Floats, Mask, owners
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection import walls
from napari_biadd.inference.selection.criterion import (
    DECISIVE,
    Fitter,
    score,
    score_with_free_spreads,
)
from napari_biadd.inference.selection.distinct import (
    DOUBTFUL_ALPHA,
    may_be_noise,
    motion_over_noise,
)
from napari_biadd.inference.starts import facing_outlines, with_kind, with_many_speeds
from napari_biadd.model.laws import LAWS
from napari_biadd.model.likelihood import smoothed
from napari_biadd.model.parameters import EXPOSURE, NOISE
from napari_biadd.model.states import StateModel

_BLURRED = 0.5
"""Frames of exposure."""
_ALIGNED, _BEYOND_CHANCE = 0.1, 4.0
"""The mean of cos 2θ, and standard errors. It is 0.1 for steps that are twice as long along one
axis as across it, and 1 for a perfect line."""
_NO_STEP = 1e-4
"""In squared typical steps: what the prior leaves of K where every step is 0."""


def with_immobile(fit: Fit, fitter: Fitter) -> tuple[Fit, list[Decision]]:
    """Set the slowest state's K to zero if noise alone explains its steps."""
    model = fit.model
    moves_plainly = not may_be_noise(model)[0] and model.half_msd(1)[0, 0] > _NO_STEP
    if moves_plainly or model.immobile[0]:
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
        if not is_worth_it or model.kinds[state] != Kind.POWER_LAW:
            continue
        kinds = [
            kind
            for kind, law in LAWS.items()
            if law.resembles[0] < model.alpha[state] < law.resembles[1]
            and (model.dimensions > 1 or not law.has_two_axes)
            and (not law.is_linear or keeps_to_axes(fit)[state])
        ]
        if not kinds:
            continue
        fits, gains, tests = [fit], dict[str, float](), list[Decision]()
        for kind in kinds:
            for start in _starts(model, state, kind):
                to_beat = min(one.bic for one in fits) + DECISIVE
                rival = fitter(facing_outlines(start, fitter.batches), 25, to_beat)
                gains[kind.word] = max(fit.bic - rival.bic, gains.get(kind.word, -np.inf))
                if score_with_free_spreads(rival) < score_with_free_spreads(fit):
                    tests += (own := walls.tests_of(rival, state, recorded))
                    if all(test.choice == walls.PASSED for test in own):
                        fits.append(rival)
                    else:
                        del fitter.known[rival.model.structure]
        fit = min(fits, key=score_with_free_spreads)
        decisions += [decision("kind", Kind(fit.model.kinds[state]).word, state, **gains), *tests]
    return fit, decisions


def keeps_to_axes(fit: Fit) -> Mask:
    """(k,): whether a state's steps tend to lie along the axis of the last but one.

    A line has heavier tails than the plane, and could win by those alone, so it must be seen in the
    directions too. Neighbouring steps aren't compared, as they share a point's error.
    """
    batches, chance = fit.batches, smoothed(fit.model, fit.batches)[0]
    lateral, run = batches.per_step(batches.layout.delta)[:, :2] @ [1, 1j], owners(batches.counts)
    turns = lateral[2:] * lateral[:-2].conj()
    weights = chance[2:] * chance[:-2] * ((run[2:] == run[:-2]) & (turns != 0))[:, None]
    by_chance = _BEYOND_CHANCE * np.sqrt(np.square(weights).sum(axis=0) / 2)
    needed = np.maximum(by_chance, _ALIGNED * weights.sum(axis=0))
    return np.asarray((np.cos(2 * np.angle(turns)) @ weights > needed) & (fit.model.dimensions > 1))


def _starts(model: StateModel, state: int, kind: Kind) -> Iterator[StateModel]:
    """Blur and noise can hide walls. So an exposure that was only inferred is tried away too."""
    yield (start := with_kind(model, state, kind))
    if kind == Kind.DIRECTED:
        yield with_many_speeds(start, state)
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
