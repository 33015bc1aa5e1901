"""The corrections that a model makes, and the tracker's limits that the steps show."""

from collections.abc import Iterable
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.data.arrays import Floats
from napari_biadd.data.corrections import Mode, Request, Wanted
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.data.steps import LONGEST_SPAN, Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.selection.criterion import Fitter, score
from napari_biadd.inference.starts import with_levels
from napari_biadd.model.losses import Losses
from napari_biadd.model.parameters import (
    BLEACHING,
    EXPOSURE,
    FOCAL_DEPTH,
    NOISE,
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
_SMOOTH_ALPHA = 1.05
"""An afterglow makes every state look superdiffusive, so it is tried only if one does."""
_FIRST_AFTERGLOW = 1.4
"""Frames of exposure, at which a fifth of an image's light is that of earlier frames."""


class Option(NamedTuple):
    """A part of the `Camera` or of the `Losses` that the likelihood decides on."""

    title: str
    correction: str
    """The setting that turns it on or off."""
    field: str

    def is_in(self, model: StateModel) -> bool:
        value = getattr(model.camera, self.field, None) or getattr(model.losses, self.field, False)
        return bool(value > 1 if self is NOISE_LEVELS else value)

    def switched(self, model: StateModel, on: bool) -> StateModel:
        if self is NOISE_LEVELS:
            return with_levels(model) if on else model.with_camera(levels=1)
        if self is _AFTERGLOW:
            model = model.with_values({EXPOSURE: _FIRST_AFTERGLOW if on else 1.0})
        change = model.with_camera if hasattr(model.camera, self.field) else model.with_losses
        return change(**{self.field: on})


NOISE_LEVELS = Option("levels of noise", "noise", "levels")
_AFTERGLOW = Option("an afterglow", "", "afterglow")
MIXED_STEPS = Option("switches within frames", "", "mixed_steps")
OF_THE_TRACKER = (
    Option("wrong links", "links", "wrong_links"),
    Option("loss from focus", "defocus", "defocus"),
)
_OF_THE_SPOTS = (
    Option("wild points", "links", "wild_points"),
    Option("the file's uncertainties", "noise", "spot_noise"),
    NOISE_LEVELS,
)


def are_levels_wanted(model: StateModel, mode: Mode) -> bool:
    """Where the file has no uncertainties, the levels are all that "on" can mean."""
    return mode == "on" and not model.camera.spot_noise


def with_telling_ends(
    model: StateModel, suspected: Losses, wanted: Wanted, fitter: Fitter
) -> tuple[Fit, list[Decision]]:
    """Let a model that loses all molecules alike lose each by its own motion and brightness."""
    fit = fitter(replace(model, losses=replace(suspected, wrong_links=model.losses.wrong_links)))
    return contested(fit, [one for one in OF_THE_TRACKER if one.is_in(fit.model)], wanted, fitter)


def with_best_corrections(fit: Fit, wanted: Wanted, fitter: Fitter) -> tuple[Fit, list[Decision]]:
    """A fit starts with every correction that its steps may need, and here drops the idle ones."""
    model = fit.model
    options = [one for one in (*_OF_THE_SPOTS, *OF_THE_TRACKER) if one.is_in(model)]
    if EXPOSURE in model.places and (model.alpha.max() > _SMOOTH_ALPHA or model.camera.afterglow):
        options.insert(0, _AFTERGLOW)
    if model.k > 1 and not model.camera.is_steered:  # A mixed step takes its errors to be white.
        options.insert(0, MIXED_STEPS)
    return contested(fit, options, wanted, fitter)


def contested(
    fit: Fit, options: Iterable[Option], wanted: Wanted, fitter: Fitter
) -> tuple[Fit, list[Decision]]:
    """With each option or without it, as the user or the criterion prefers."""
    decisions = []
    for option in options:
        mode, has_it = wanted.mode(option.correction), option.is_in(fit.model)
        if mode == ("on" if has_it else "off"):
            continue
        start = option.switched(fit.model, not has_it)
        # A new part starts too far from its best for its first step to show what it can gain.
        other = fitter.challenger(start if has_it else fitter(start, rounds=3).model, fit)
        richer, simpler = (fit, other) if has_it else (other, fit)
        gain = score(simpler) - score(richer)
        fit = richer if gain > 0 else simpler
        choice = f"{'with' if fit is richer else 'without'} {option.title}"
        decisions.append(decision("correction", choice, k=fit.model.k, gain=gain))
    return fit, decisions


def without_idle_ends(model: StateModel) -> StateModel:
    """Where every molecule is lost alike, the ends of the tracks say nothing."""
    left = model.losses
    is_even = not (left.defocus or left.truncated or left.wrong_links or model.camera.levels > 1)
    return replace(model, losses=Losses()) if is_even else model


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
    """With the same corrections as far as these steps can show them, and their own limits."""
    has_column = bool(steps.all_marks["excess_noise"].any())
    model, losses = (
        model.with_camera(spot_noise=model.camera.spot_noise and has_column),
        model.losses,
    )
    if NOISE in model.design:  # Where the noise stands, the rounding does too.
        model = model.with_camera(rounding=tuple(one / model.scale**2 for one in steps.rounding))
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
