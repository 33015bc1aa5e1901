"""Ask of each fitted power law whether noise, walls or a motor explain its state better."""

from dataclasses import replace

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.kinds import Kind
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection import walls
from napari_biadd.inference.selection.criterion import (
    DECISIVE,
    Candidate,
    Fitter,
    margin_of,
    slowest_first,
)
from napari_biadd.inference.selection.distinct import ABOVE_NOISE, PASSED, motion_over_noise
from napari_biadd.inference.starts import facing_outlines, with_kind
from napari_biadd.model.camera import NOISE_LIKE_ALPHA
from napari_biadd.model.laws import LAWS

_DOUBTFUL_ALPHA = 0.35
"""Noise looks like α = 0, and short tracks can put it this high."""
_LEAST_SEEN = 0.01
"""In σ², over a visit. Less doesn't show in the steps under an uneven noise. It can still gain, as
loss from a very thin slab stands in for bleaching that doesn't depend on brightness."""
_NO_STEP = 1e-4
"""In squared typical steps: what the prior leaves of K where every step is 0."""


def with_immobile(candidate: Candidate, fit: Fitter) -> Candidate:
    """Set the slowest state's K to zero if noise alone explains its steps."""
    moving, model = candidate.fitted, candidate.model
    state = int(slowest_first(model)[0])
    moves_plainly = (
        model.alpha[state] > _DOUBTFUL_ALPHA
        and motion_over_noise(model)[state] > ABOVE_NOISE
        and model.half_msd(1)[0, state] > _NO_STEP
    )
    if moves_plainly or model.kinds[state] != Kind.POWER_LAW:
        return candidate
    margin = margin_of(model) * moving.evaluation.occupancy[:, state].sum()
    still = fit(with_kind(model, state, Kind.IMMOBILE), to_beat=moving.bic + margin + DECISIVE)
    gain = still.bic - moving.bic
    over_noise = (
        model.half_msd(round(walls.typical_visit(moving)[state]) + 1)[0, state] / model.noise
    )
    is_seen = over_noise > _LEAST_SEEN or model.camera.levels == 1
    chosen, rival = (moving, still) if gain > margin and is_seen else (still, moving)
    word = Kind(chosen.model.kinds[state]).word
    evidence = {"gain_by_motion": gain, "margin": margin, "visit_over_noise": over_noise}
    found = decision("immobile", word, state, **evidence)
    return candidate.then(chosen, found, rival=rival)


def with_best_kinds(
    candidate: Candidate, recorded: Steps, exposure_is_known: bool, fit: Fitter
) -> Candidate:
    """State by state, from the fastest, which holds the most evidence.

    `recorded` are all the steps, in the model's unit.
    """
    for state in reversed(range(candidate.model.k)):
        power_law, model = candidate.fitted, candidate.model
        margin = DECISIVE + margin_of(model) * power_law.evaluation.occupancy[:, state].sum()
        # A power law takes most of the motion in a small space for noise. Walls may give it back.
        is_worth_it = motion_over_noise(model)[state] > 1 or (
            model.alpha[state] < NOISE_LIKE_ALPHA and model.camera.levels == 1
        )
        rivals = {
            kind: _best_fit(power_law, state, kind, exposure_is_known, fit)
            for kind, law in LAWS.items()
            if law.resembles[0] < model.alpha[state] < law.resembles[1]
            and model.kinds[state] == Kind.POWER_LAW
            and is_worth_it
        }
        best, tests = power_law, list[Decision]()
        for rival in sorted(rivals.values(), key=lambda one: one.bic):
            if best is power_law and power_law.bic - rival.bic > margin:
                tests += (own := walls.tests_of(rival, state, recorded))
                best = rival if all(test.choice == PASSED for test in own) else best
        if rivals:
            gains = {kind.word: power_law.bic - rival.bic for kind, rival in rivals.items()}
            word = Kind(best.model.kinds[state]).word
            others = (one for one in (power_law, *rivals.values()) if one is not best)
            found = decision("kind", word, state, **gains, margin=margin)
            candidate = candidate.then(best, found, *tests, rival=min(others, key=lambda o: o.bic))
    return candidate


def _best_fit(power_law: Fit, state: int, kind: Kind, exposure_is_known: bool, fit: Fitter) -> Fit:
    """Blur lets a power law pass for walls. So blur that was only inferred is tried away too."""
    model, fits = power_law.model, []
    for exposure in {model.camera.exposure, model.camera.exposure * exposure_is_known}:
        start = with_kind(model, state, kind, replace(model.camera, exposure=exposure))
        start = facing_outlines(start, fit.batches)
        fits.append(fit(start, rounds=25, to_beat=power_law.bic + DECISIVE))
    return min(fits, key=lambda one: one.bic + DECISIVE * bool(one.model.camera.exposure))


def gains_of(decisions: tuple[Decision, ...], k: int) -> Floats:
    """(k, kinds): how much lower the BIC is than with a power law. NaN where it wasn't tried."""
    gains = np.full((k, len(Kind)), np.nan)
    gains[:, Kind.POWER_LAW] = 0
    for one in decisions:
        if one.rule == "kind":
            for kind in Kind:
                gains[one.state, kind] = one.evidence.get(kind.word, gains[one.state, kind])
    return gains
