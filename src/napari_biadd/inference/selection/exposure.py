"""Settle an exposure that nobody gave, from the likelihood's profile over it.

Blur lowers the MSD at every lag by the same amount, and noise raises it. So the two can be told
apart only where a slow state shows the noise on its own. Otherwise the data can at most say that
there is blur, when without it the noise would have to be negative.
"""

from dataclasses import dataclass, replace

import numpy as np
import scipy

from napari_biadd.data.arrays import Ints
from napari_biadd.data.corrections import Source
from napari_biadd.data.decisions import Decision, decision
from napari_biadd.inference.allowances import Quantities
from napari_biadd.inference.fit import Fit, optimise
from napari_biadd.inference.selection.criterion import DECISIVE, MARGIN, Fitter
from napari_biadd.model.laws import LAW_PARAMETERS
from napari_biadd.model.laws.confined import LOG_RADIUS
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.parameters import NOISE
from napari_biadd.model.states import StateModel

_NODES = (0.0, 0.25, 0.5, 0.75, 1.0)
"""The exposures that are fitted. The profile is too far from a parabola for fewer."""
_AFTERGLOW_NODES = (1.25, 1.5, 1.75, 2.0, 2.5)
"""See `Camera.shape`."""
_AFTERGLOW_ALPHA = 1.05
"""An afterglow makes every state look superdiffusive, so it is tried only if one does."""
_CLEAR = DECISIVE / 2
"""The log likelihood by which blur must win to be believed: 3.2 standard errors."""
_PLAUSIBLE = 2.0
"""The fall in log likelihood at the ends of a 95% interval."""
_LEAST_DOUBT = 0.05
"""Frames. Real light isn't switched on and off as cleanly as the model's."""
_SLOW = 3.0
"""A state shows the noise if its motion over one frame is under this many times σ²."""


@dataclass(frozen=True, eq=False)
class Exposure:
    """In frames."""

    value: float
    source: Source
    low: float
    high: float
    """The range that the data leave open."""
    shifts: Quantities
    """How far each parameter moves over that range, with a last axis of (down, up)."""
    start: StateModel | None = None
    """For the final fit, if the search had another exposure."""

    def for_states(self, states: Ints) -> "Exposure":
        """For a model whose states are these of ours."""
        shifts = {p: shift if p is NOISE else shift[states] for p, shift in self.shifts.items()}
        return replace(self, shifts=shifts, start=None)


def given(value: float, source: Source) -> Exposure:
    return Exposure(value, source, value, value, {})


def sharp_or_blurred(fitted: Fit, fit: Fitter) -> Fit:
    """The better of no exposure and a full one. Tracks may have no blur, so it must show."""
    is_blurred = bool(fitted.model.camera.exposure)
    to_beat = fitted.bic + (DECISIVE if is_blurred else -DECISIVE)
    other = fit(fitted.model.with_camera(exposure=float(not is_blurred)), to_beat=to_beat)
    return other if other.bic < to_beat else fitted


def settle(
    model: StateModel, fit: Fitter, is_filmed: bool
) -> tuple[StateModel, Exposure, Decision]:
    """The model at the exposure to use. It comes from `sharp_or_blurred`.

    Tracks from our own tracker, and those whose noise is uneven, were surely filmed, and so have
    some blur. Where it doesn't show, they get the mean of the exposures that the data allow.
    """
    measurable = _shows_its_noise(model)
    fits = _profile(model, fit, measurable, finely=measurable or is_filmed)
    nodes = np.array([one.model.camera.exposure for one in fits])
    grid = np.round(np.arange(nodes[0], nodes[-1] + 0.005, 0.01), 2)
    profile = scipy.interpolate.CubicSpline(nodes, [one.objective for one in fits])(grid)
    plausible = grid[profile >= profile.max() - _PLAUSIBLE]
    margin = MARGIN * fits[0].evaluation.steps / 2 * measurable
    blurred = grid[0] > 0 or profile[0] < profile.max() - _CLEAR - margin
    source: Source = "assumed"
    if nodes[-1] > 1 or (measurable and np.ptp(profile) > _CLEAR):
        value, source = float(grid[profile.argmax()]) if blurred else 0.0, "fit"
        low = max(min(plausible[0], value - _LEAST_DOUBT), 0)
        high = min(max(plausible[-1], value + _LEAST_DOUBT), max(nodes[-1], 1))
    elif blurred:
        value, low, high = 1.0, plausible[0], 1.0
    else:
        value, low, high = 0.0, 0.0, 1.0
    if is_filmed and not blurred:
        value = round(float(np.average(grid, weights=np.exp(profile - profile.max()))), 2)
        high = max(high, value + _LEAST_DOUBT)
    shifts: Quantities = {}
    for parameter in (LOG_K, NOISE, *LAW_PARAMETERS):
        along = scipy.interpolate.make_interp_spline(nodes, [f.model[parameter] for f in fits], k=1)
        moves = along([value, low, high]) - along(value)
        shifts[parameter] = np.column_stack([moves.min(axis=0), moves.max(axis=0)])
    shifts |= dict.fromkeys(("radius", "width", "length"), shifts[LOG_RADIUS])
    nearest = fits[int(np.abs(nodes - value).argmin())].model.with_camera(exposure=value)
    falls = {
        f"fall_at_{at:g}": profile.max() - one.objective
        for at, one in zip(nodes, fits, strict=True)
    }
    choice = f"{value:g} frames{', with an afterglow' * (value > 1)} ({source})"
    why = decision("exposure", choice, **falls, noise_is_seen=measurable)
    return (
        nearest,
        Exposure(value, source, round(float(low), 2), round(float(high), 2), shifts),
        why,
    )


def under_known_motion(model: StateModel, fit: Fitter) -> Fit:
    """The likeliest exposure, for a model whose motion is held at what another camera found."""
    return max(_walk(model, _NODES[::-1], fit), key=lambda one: one.objective)


def _profile(model: StateModel, fit: Fitter, measurable: bool, finely: bool) -> list[Fit]:
    """Fits by ascending exposure, which start from the model's own."""
    is_smooth = model.alpha.max() > _AFTERGLOW_ALPHA
    if model.camera.exposure or (is_smooth and not measurable):
        fits = _walk(model, _NODES[::-1], fit)
    elif finely:
        fits = _walk(model, _NODES, fit)
    else:  # Only the ends of the range are needed.
        fits = _walk(model, (0.0, 1.0), fit)
    fits.sort(key=lambda one: one.model.camera.exposure)
    best, sharpest, full = max(fits, key=lambda one: one.objective), fits[0], fits[-1]
    if is_smooth and full.model.camera.exposure == 1 and (best is full or not measurable):
        longer = _walk(full.model, _AFTERGLOW_NODES, fit)
        # Where there is blur that can't be measured, a full exposure is what would be assumed.
        rival = full if best.objective > sharpest.objective + _CLEAR else best
        if max(one.objective for one in longer) > rival.objective + 2 * _CLEAR:
            fits = [full, *longer]
    return fits


def _walk(model: StateModel, exposures: tuple[float, ...], fit: Fitter) -> list[Fit]:
    """Each fit starts from the last, until the rest are ruled out."""
    fits: list[Fit] = []
    for exposure in exposures:
        start = (fits[-1].model if fits else model).with_camera(exposure=exposure)
        fits.append(optimise(start, fit.batches, tolerance=0.1, rounds=25, progress=fit.progress))
        if len(fits) >= 3 and max(one.objective for one in fits) - fits[-1].objective > 2 * _CLEAR:
            break
    return fits


def _shows_its_noise(model: StateModel) -> bool:
    """Whether σ is known apart from the blur: given, or seen on a slow state beside a fast one.

    The slow state's K and σ² may trade off, but blur adds little to either. What matters is that
    the fit finds noise there at all: no camera is without it.
    """
    motion = model.half_msd(1)
    return model.camera.fixed_noise or bool(motion.min() < _SLOW * model[NOISE][0] < motion.max())
