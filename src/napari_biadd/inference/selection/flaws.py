"""Which flaws of a recording a model allows for, and the tracker's limits that the steps show."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.corrections import Request, Wanted
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import LONGEST_SPAN, Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.criterion import DECISIVE, MARGIN, Candidate, Fitter
from napari_biadd.inference.starts import with_levels
from napari_biadd.model.losses import Losses
from napari_biadd.model.parameters import (
    BLEACHING,
    FOCAL_DEPTH,
    RETURN,
)
from napari_biadd.model.states import StateModel

LONGEST_FILTER = 30
"""Steps. Where tracks under a greater length were removed, too much is gone to be made up."""
_FEWEST_ENDS = 30
"""Fewer lost tracks say too little about who is lost."""
_HIGHEST_LOSS = 0.8
"""Tracks that end faster than this, once they are free to, were cut to a length."""
_LEAST_DIRECT = 0.55
"""The share of the steps that take one frame. With fewer, the gaps are a clock's, not losses."""
_RIM = 0.97
"""Steps longer than this share of the longest lie on the rim."""
_STEPS_ON_A_RIM = 7
"""A Gaussian tail puts about 2 steps there, and this many once in a hundred recordings."""


class Flaw(NamedTuple):
    """One that the likelihood decides on."""

    title: str
    correction: str
    """The setting that turns it on or off."""
    field: str
    """Of the `Camera` or of the `Losses`."""
    margin: float = 0.0
    """For each step. Levels of noise need one, since they can also stand in for other misfits."""

    def is_in(self, model: StateModel) -> bool:
        value = getattr(model.camera, self.field, None) or getattr(model.losses, self.field, False)
        return bool(value > 1 if self.field == "levels" else value)

    def switched(self, model: StateModel, on: bool) -> StateModel:
        if self.field == "levels":
            return with_levels(model) if on else model.with_camera(levels=1)
        change: Callable[..., StateModel]
        change = model.with_camera if hasattr(model.camera, self.field) else model.with_losses
        return change(**{self.field: on})


NOISE_LEVELS = Flaw("levels of noise", "noise", "levels", MARGIN)
WILD_POINTS = Flaw("wild points", "links", "wild_points")
OF_THE_SPOTS = (WILD_POINTS, NOISE_LEVELS, Flaw("the file's uncertainties", "noise", "spot_noise"))
OF_THE_TRACKER = (
    Flaw("wrong links", "links", "wrong_links"),
    Flaw("loss from focus", "defocus", "defocus"),
)


def contested(candidate: Candidate, flaw: Flaw, wanted: Wanted, fit: Fitter) -> Candidate:
    """With the flaw or without it, as the user or the BIC prefers."""
    fitted, mode, has_it = (
        candidate.fitted,
        wanted.mode(flaw.correction),
        flaw.is_in(candidate.model),
    )
    if mode == "off" or (mode == "on" and has_it):
        return candidate
    needed = flaw.margin * fitted.evaluation.steps + DECISIVE * (not has_it)
    # Where the file has no uncertainties, the levels are all that "on" can mean.
    if mode == "on" and flaw is NOISE_LEVELS and not fitted.model.camera.spot_noise:
        needed = -np.inf
    start = flaw.switched(fitted.model, not has_it)
    other = fit(start, rounds=20, to_beat=fitted.bic + (needed if has_it else -needed))
    richer, simpler = (fitted, other) if has_it else (other, fitted)
    earlier = tuple(one for one in candidate.decisions if not one.choice.endswith(flaw.title))
    chosen = richer if simpler.bic - richer.bic > needed else simpler
    return replace(candidate, decisions=earlier).then(
        chosen, verdict(flaw, richer, simpler, needed)
    )


def verdict(flaw: Flaw, richer: Fit, simpler: Fit, needed: float) -> Decision:
    gain = simpler.bic - richer.bic
    choice = f"{'with' if gain > needed else 'without'} {flaw.title}"
    return decision("correction", choice, k=richer.model.k, gain=gain, margin=needed)


def without_unused(
    candidate: Candidate, flaws: tuple[Flaw, ...], wanted: Wanted, fit: Fitter
) -> Candidate:
    for flaw in flaws:
        if flaw.is_in(candidate.model):
            candidate = contested(candidate, flaw, wanted, fit)
    model, left = candidate.model, candidate.model.losses
    # Then every molecule is lost alike, and the ends say nothing.
    is_even = not (left.defocus or left.truncated or left.wrong_links or model.camera.levels > 1)
    if left.has_ends and is_even:
        return candidate.then(fit(replace(model, losses=Losses())))
    return candidate


def with_suspected_losses(
    model: StateModel, steps: Steps, request: Request
) -> tuple[StateModel, list[Decision]]:
    """Under every loss that the steps may have and the user allows, at their mean rate of loss."""
    wanted, ends = request.wanted, _track_ends(steps)
    on_rim = _steps_on_the_rim(steps)
    losses = Losses(
        defocus=wanted.decide("defocus", True),
        fixed_depth=request.focal_depth is not None,
        truncated=wanted.decide("radius", on_rim >= _STEPS_ON_A_RIM),
        wrong_links=wanted.decide("links", True),
    )
    losses = replace(losses, has_ends=losses.defocus or losses.truncated or losses.wrong_links)
    model = adapted(replace(model, losses=losses), steps)
    if not model.losses.has_ends:
        return model, [ends] if losses.has_ends else []
    lost, gaps = steps.all_marks["lost"].sum() + 1, (steps.span > 1).sum() + 1
    missed = np.log((lost + gaps) / ((steps.span == 1).sum() + 1))
    # A slab that loses a few of the longest steps: from a deeper one, the gradient would vanish.
    depth = request.focal_depth or max(5 * float(np.quantile(_lengths(steps), 0.9)), model.scale)
    values = {
        BLEACHING: missed,
        RETURN: np.log(gaps / lost),
        FOCAL_DEPTH: np.log(depth / model.scale),
    }
    rim = decision("search radius", "cuts" if losses.truncated else "no cut", steps_on_rim=on_rim)
    return model.with_values(values), [ends, rim]


def adapted(model: StateModel, steps: Steps) -> StateModel:
    """With the same flaws as far as these steps can show them, and these steps' own limits."""
    has_column = bool(steps.all_marks["excess_noise"].any())
    model, losses = (
        model.with_camera(spot_noise=model.camera.spot_noise and has_column),
        model.losses,
    )
    if not losses.has_ends or _track_ends(steps).choice != "evidence":
        return replace(model, losses=Losses())
    radius = float(_lengths(steps).max() / model.scale)
    if _steps_on_the_rim(steps) < _STEPS_ON_A_RIM:  # Then the limit may lie further out.
        radius = max(radius, losses.radius)
    over_gaps = (steps.span > 1) & (steps.span <= LONGEST_SPAN)
    jumps = np.sqrt(steps.squares[over_gaps]) / model.scale
    return model.with_losses(
        radius=radius,
        gap_radius=float(jumps.max(initial=radius)),
        gap_span=round(steps.span[over_gaps].mean()) if over_gaps.any() else 0,
        fewest_steps=max(1, int(steps.all_marks["owed"].max())),
    )


def _track_ends(steps: Steps) -> Decision:
    """Whether enough tracks were lost, in a way that can say something about their states."""
    marks = steps.all_marks
    lost, survived = marks["lost"].sum(), ((steps.span > 0) & (marks["owed"] == 0)).sum()
    loss, direct = lost / max(lost + survived, 1), (steps.span == 1).sum() / (steps.span > 0).sum()
    at_random = lost >= _FEWEST_ENDS and loss < _HIGHEST_LOSS and direct > _LEAST_DIRECT
    is_evidence = at_random and marks["owed"].max() <= LONGEST_FILTER and _lengths(steps).any()
    return decision(
        "track ends",
        "evidence" if is_evidence else "no evidence",
        tracks_lost=lost,
        lost_per_step=loss,
        fewest_steps=marks["owed"].max(),
        share_without_gaps=direct,
    )


def search_radius(steps: Steps) -> float:
    """Infinite unless the steps show that it cut off the longest."""
    return longest_step(steps) if _steps_on_the_rim(steps) >= _STEPS_ON_A_RIM else np.inf


def longest_step(steps: Steps) -> float:
    return float(_lengths(steps).max(initial=0))


def _lengths(steps: Steps) -> Floats:
    """Of the steps over one frame."""
    return np.asarray(np.sqrt(steps.squares[steps.span == 1]))


def _steps_on_the_rim(steps: Steps) -> int:
    # Our own tracker says how far it looked, so a rim that lies elsewhere is chance.
    if 0 < steps.all_marks["reach_used"].max(initial=0) < _RIM:
        return 0
    lengths = _lengths(steps)
    return int((lengths > _RIM * lengths.max(initial=0)).sum())
