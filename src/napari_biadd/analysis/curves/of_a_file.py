"""One file's curves, each beside that of tracks simulated from the file's own fit.

The simulated tracks pass through the same losses and the same decoder as the data. Lengths are in
the unit in which they are shown.
"""

from dataclasses import replace
from typing import NamedTuple

import numpy as np

from napari_biadd.analysis import dwell
from napari_biadd.analysis.curves.jumps import LAGS, Jumps, jumps_of, without_foreign_steps
from napari_biadd.analysis.curves.spectrum import Optics, spectrum_of
from napari_biadd.analysis.curves.turns import Choice, Turns, as_brownian, brownian_doubt, turns_of
from napari_biadd.analysis.pipeline import Pipeline
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.request import request_of
from napari_biadd.analysis.segmentation import Segmentation, Segmenter
from napari_biadd.analysis.survival import track_survival
from napari_biadd.data.arrays import Floats, Ints, Progress, Singles
from napari_biadd.data.settings import Settings
from napari_biadd.data.steps import Steps
from napari_biadd.inference.selection.moves import LONGEST_RUN
from napari_biadd.model.replica import replicate
from napari_biadd.model.states import StateModel

JUMP_LAGS = np.array([1, 2, 3, 5])
_FEWEST_JUMPS = 10
_MOST_FOR_THE_SPECTRUM = 100_000
"""Steps. They give a share to about 0.01."""
_SIMULATED_FOR_EACH_STEP = 3
_THINNEST_FOCUS = 0.4
"""µm. No objective has less depth of field."""


class Grids(NamedTuple):
    """What all files are counted on."""

    jump_edges: Floats
    """(`JUMP_LAGS`, bins + 1)"""
    choices: list[Choice]
    D: Floats
    """Per second, or per frame where the interval is unknown."""


class Shapes(NamedTuple):
    """Of one set of tracks. NaN stands for too few of them."""

    jumps: Floats
    """(`JUMP_LAGS`, bins): the probability density of their lengths."""
    msd: Floats
    """(k, `LAGS`): within the visits to each state."""
    visits: Floats
    """(k, frames): the share that lasts at least 1, 2, … frames from when it is first seen."""
    tracks: Floats
    """(frames,): the share with at least 1, 2, … steps."""


class Curves(NamedTuple):
    data: Shapes
    model: Shapes
    spectrum: Floats
    turns: Turns
    brownian: Turns | None
    doubt: Floats | None
    """See `brownian_doubt`. Both need the noise, which the paper's method doesn't fit."""


class Simulation(NamedTuple):
    most_steps: int
    seed: int
    """Each file needs its own, or their errors wouldn't average out."""


class _Decoded(NamedTuple):
    steps: Steps
    path: Ints
    probabilities: Singles


def curves_of(
    recording: Recording,
    settings: Settings,
    length: float,
    grids: Grids,
    simulation: Simulation,
    progress: Progress,
) -> Curves:
    """`length` takes the file's unit to the one that is shown."""
    result = recording.result
    assert result
    analysed = result.steps or Segmenter(recording.tracks).pipeline(settings, result.fitted).steps
    pipeline = Pipeline(analysed, result.calibration.pixels, settings.network_choice)
    k = result.states.k
    steps = pipeline.steps.without_doubtful_links().scaled(length)
    data = _Decoded(steps, result.per_point("state"), result.probabilities)
    jumps, fitted = jumps_of(steps), pipeline.moving.for_fitting()
    shapes = _shapes(data, jumps, k, grids)
    turns = turns_of(jumps, data.path, k, grids.choices)
    sample, _ = fitted.sample(_MOST_FOR_THE_SPECTRUM, LONGEST_RUN, settings.seed)
    per_frame = grids.D * (result.calibration.frame_interval or 1) / length**2
    spectrum = spectrum_of(sample, per_frame, _optics(result, settings))
    if not (refined := result.states.refined):
        return Curves(shapes, _of_the_clusters(result, length, grids), spectrum, turns, None, None)
    if refined.model.is_linear.any():  # The spectrum is of motion in the plane, and would halve D.
        spectrum = np.full(len(spectrum), np.nan)

    model = result.own_model  # A study that was saved without it gets it here.
    if not model and (own := pipeline.own_fit(refined, simulation.most_steps, settings, progress)):
        model = own.model
    assert model
    budget = min(simulation.most_steps, _SIMULATED_FOR_EACH_STEP * len(fitted))
    like, _ = fitted.sample(budget, LONGEST_RUN, settings.seed)

    def simulated(truth: StateModel) -> _Decoded:
        drawn = replicate(truth, like, budget, simulation.seed)
        twin = Pipeline(drawn, result.calibration.pixels, settings.network_choice)
        path = twin.path(refined, result.states.threshold, settings, progress, is_markov=True)
        return _Decoded(drawn.scaled(length), path, twin.posterior(refined, progress).states)

    own_kind, plain = simulated(model), simulated(as_brownian(model))
    longest = max(choice.lag for choice in grids.choices)
    brownian = turns_of(jumps_of(plain.steps, LAGS[:longest]), plain.path, k, grids.choices)
    doubt = brownian_doubt(refined.rescaled(length), brownian, grids.choices)
    expected = _shapes(own_kind, jumps_of(own_kind.steps), k, grids)
    if not model.losses.has_ends:  # The lengths were then copied from the data.
        expected = expected._replace(tracks=expected.tracks * np.nan)
    return Curves(shapes, expected, spectrum, turns, brownian, doubt)


def _shapes(side: _Decoded, jumps: list[Jumps], k: int, grids: Grids) -> Shapes:
    densities = np.full(np.diff(grids.jump_edges).shape, np.nan)
    for place, (lag, edges) in enumerate(zip(JUMP_LAGS, grids.jump_edges, strict=True)):
        at = jumps[lag - 1]
        lengths = at.length[side.path[at.start] >= 0]
        if len(lengths) >= _FEWEST_JUMPS:
            densities[place] = np.histogram(lengths, edges)[0] / len(lengths) / np.diff(edges)
    own_path, msd = without_foreign_steps(side.path, side.probabilities), []
    for at in jumps:
        state = at.states(own_path) + 1
        number = np.bincount(state, minlength=k + 1)[1:]
        squares = np.bincount(state, at.length**2, k + 1)[1:]
        msd.append(squares / np.where(number >= _FEWEST_JUMPS, number, np.nan))
    # In short tracks few visits are seen to begin, so each counts from when it is first seen.
    visits = dwell.visits_in(side.steps, side.path)
    visits = visits._replace(began=np.ones_like(visits.began))
    lasting = [visits.survival(state, dwell.LONGEST).value for state in range(k)]
    tracks = track_survival(side.steps, LONGEST_RUN).value
    return Shapes(densities, np.transpose(msd), np.array(lasting), tracks)


def _of_the_clusters(result: Segmentation, length: float, grids: Grids) -> Shapes:
    """By closed forms, for the paper's method: MSD = 4K·t^α, and Rayleigh's jumps."""
    own = result.kinetics
    assert own
    axes = result.steps.lateral_axes if result.steps else 2
    msd = 2 * axes * own.K[:, :1] * length**2 * LAGS ** own.alpha[:, :1]
    longer = np.exp(-(grids.jump_edges**2) / np.maximum(msd[:, JUMP_LAGS - 1, None], 1e-300))
    shares = -np.diff(np.nansum(own.occupancy[:, :1, None] * longer, axis=0))
    unknown = np.full((len(msd), dwell.LONGEST), np.nan), np.full(LONGEST_RUN, np.nan)
    return Shapes(shares / np.diff(grids.jump_edges), msd, *unknown)


def _optics(result: Segmentation, settings: Settings) -> Optics:
    request, units = request_of(settings, result.calibration), result.calibration
    optics = Optics(
        exposure=request.exposure or 0.0,
        depths=(_THINNEST_FOCUS / units.micrometres if units.micrometres else 0.0, np.inf),
        counts_losses=request.wanted.mode("defocus") != "off",
    )
    if refined := result.states.refined:  # It may have found the exposure.
        model = refined.model
        given = model.noise * model.scale**2 if model.camera.fixed_noise else None
        is_unseen = any(one.name == "exposure" and not one.applied for one in refined.corrections)
        optics = replace(optics, exposure=min(model.exposure, 1.0) * (not is_unseen), noise=given)
    return replace(optics, depths=(request.focal_depth,) * 2) if request.focal_depth else optics
