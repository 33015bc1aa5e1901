"""The parameters that all kinds of motion share, and the table of them all."""

from collections.abc import Callable
from typing import TYPE_CHECKING, Literal

import numpy as np
import scipy

from napari_biadd.data.arrays import Floats
from napari_biadd.model.laws import LAW_PARAMETERS
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.parameter import Normal, Parameter

if TYPE_CHECKING:
    from napari_biadd.model.states import StateModel

NOISE_FLOOR = 1e-6
"""Added to the noise variance. It keeps the likelihood of a motionless stretch finite."""
LEAST_VARIANCE = 1e-3
"""A spread of 3%, which stands for none. At 0 the gradient by the variance is undefined."""


def deviation_of(variance: Floats) -> Floats:
    """The root of a variance, whose interval may reach below 0."""
    return np.sqrt(np.maximum(variance, 0))


def skewed(normal: Floats, skew: Floats) -> Floats:
    """(1 − e^(−skew·z))/skew: a standard normal z, with a longer tail below and the same median."""
    leans = skew.real > 0
    return np.where(leans, -np.expm1(-skew * normal) / np.where(leans, skew, 1), normal)


def _noise_reach(model: "StateModel") -> float:
    """The noise can't exceed the slowest state's steps, so those set its scale."""
    slowest = np.exp(model[LOG_K][~model.immobile]).min(initial=1)
    return float(model[NOISE].max() + slowest + NOISE_FLOOR)


def _chance(
    name: str,
    axes: tuple[Literal["state"], ...],
    default: float,
    free: "Callable[[StateModel], bool]",
    most: float = 0.98,
) -> Parameter:
    """A probability of the recording, fitted as its log odds."""
    return Parameter(
        name=name,
        axes=axes,
        natural=scipy.special.expit,
        default=float(scipy.special.logit(default)),
        bounds=(-10.0, float(scipy.special.logit(most))),  # From once in 20,000 frames.
        prior=Normal(float(scipy.special.logit(default)), 3.0),
        reach=1.5,
        free=free,
    )


# How the segments of a state differ.

FORM_SPREAD: Parameter = Parameter(
    name="alpha_link_variance",
    axes=("state",),
    natural=deviation_of,
    default=LEAST_VARIANCE,
    bounds=(LEAST_VARIANCE, 4.0),  # About uniform from α = 0 to 2.
    prior=Normal(0.0, 1.0),
    reach=0.5,
    free=lambda model: model.has_spread(FORM_SPREAD),
)
"""The variance of the link (see `Axes`) between segments: of logit(α/2), or of ln R²."""

K_SPREAD: Parameter = Parameter(
    name="log_K_variance",
    axes=("state",),
    natural=deviation_of,
    default=LEAST_VARIANCE,
    bounds=(LEAST_VARIANCE, 6.0),  # A decade to each standard deviation.
    prior=Normal(0.0, 1.0),
    reach=0.5,
    free=lambda model: model.has_spread(K_SPREAD),
)
"""The variance of ln K between a state's segments."""

K_SKEW: Parameter = Parameter(
    name="log_K_skew",
    axes=("state",),
    natural=np.positive,
    default=0.0,
    bounds=(0.02, 0.5),
    prior=Normal(0.0, 1.0),
    reach=0.2,
    free=lambda model: model.has_spread(K_SPREAD) & (model[K_SKEW] > 0),
)
"""How far the spread of ln K leans toward slow molecules: see `skewed`. At 0 it isn't fitted."""

# The camera and the localisation error.

EXPOSURE = Parameter(
    name="exposure",
    axes=(),
    natural=np.positive,
    default=0.0,
    bounds=(0.0, 3.0),
    prior=Normal(0.0, 1.0),
    reach=0.3,
    free=lambda model: model.camera.fits_exposure and not model.immobile.all(),
)
"""The frames over which a position is averaged. Above 1 it includes an afterglow: see `camera.py`.

Blur lowers a Brownian state's g(t) by K·e/3 at every lag, and noise raises it by σ². So two states
of different K show both. One state shows only their sum, and the prior then takes e toward 0."""

NOISE = Parameter(
    name="noise_variance",
    axes=("noise",),
    natural=deviation_of,
    default=0.01,
    bounds=(0.0, 1e6),
    prior=Normal(0.0, 10.0),
    reach=_noise_reach,
    free=lambda model: np.arange(model.groups) >= model.camera.fixed_noise,
)
"""σ², the variance of the localisation error along one axis: its mean, if it has levels."""

ERROR_LAG = Parameter(
    name="log_error_lag",
    axes=(),
    natural=np.exp,
    default=0.0,
    bounds=(-3.0, 1.5),  # Any longer, and the error could pass for motion within walls.
    prior=Normal(0.0, 1.0),
    reach=0.5,
    free=lambda model: model.camera.is_steered,
)
"""ln of the frames over which a steered beam's error relaxes: see `camera.py`."""

NOISE_SPREAD = Parameter(
    name="log_noise_variance",
    axes=(),
    natural=deviation_of,
    default=LEAST_VARIANCE,
    bounds=(LEAST_VARIANCE, 4.0),  # A factor of 2.7 in σ to each standard deviation.
    prior=Normal(0.0, 1.0),
    reach=0.5,
    free=lambda model: model.camera.levels > 1,
)
"""The variance of ln σ² between the levels of noise: see `camera.py`."""

NOISE_SKEW = Parameter(
    name="log_noise_skew",
    axes=(),
    natural=np.positive,
    default=0.0,
    bounds=(-0.4, 0.4),  # Beyond these, the outer levels would change places.
    prior=Normal(0.0, 0.3),
    reach=0.1,
    free=lambda model: model.camera.levels > 1,
)
"""Bends the spacing of those levels: above 0 the bright ones lie closer, and below the dim ones,
whose error the threshold of detection limits."""

NOISE_TILT = Parameter(
    name="noise_tilt",
    axes=(),
    natural=np.positive,
    default=0.0,
    bounds=(-2.0, 3.0),
    prior=Normal(0.0, 1.0),
    reach=0.5,
    free=lambda model: model.camera.levels > 1,
)
"""How much more often a track begins at a dimmer level: ln of the ratio for each deviation."""

SMEAR_NOISE = Parameter(
    name="smear_noise",
    axes=(),
    natural=np.positive,
    default=0.0,
    bounds=(0.0, 3.0),
    prior=Normal(0.0, 0.5),
    reach=0.3,
    free=lambda model: (
        model.camera.levels > 1
        and (model.camera.fits_exposure or model.exposure > 0)
        and not model.immobile.all()
    ),
)
"""What a moving spot's smear adds to its σ², as a share of the smear's own variance. Its
photons are spread over more pixels, and its shape is no longer the one that is fitted."""

NOISE_WANDER = _chance(
    "noise_wander_odds", (), 0.1, lambda model: model.camera.levels > 1, most=0.9
)
"""The weight of a move to the next level of noise within one step, beside that of staying."""

WILD_POINT = _chance(
    "wild_point_odds", (), 0.003, lambda model: model.camera.wild_points, most=0.05
)
"""That a point is wild. Beyond one in twenty, they would be the noise itself."""

SPOT_TRUST = Parameter(
    name="spot_trust",
    axes=(),
    natural=np.positive,
    default=1.0,
    bounds=(0.0, 1.0),
    prior=Normal(1.0, 1.0),
    reach=0.3,
    free=lambda model: model.camera.spot_noise,
)
"""The share of σ² that follows the file's uncertainty column, which is itself an estimate.
Held at 1, it would push the rest of the noise into a slow state's K, with a tight interval."""

# Switching.

RATES = Parameter(
    name="log_rates",
    axes=("state", "state"),
    natural=np.exp,
    default=np.log(0.01),
    bounds=(-14.0, 0.5),  # From once in a million frames to more than once a frame.
    prior=Normal(np.log(0.01), 3.0),
    reach=2.0,
    free=lambda model: model.off_diagonal,
)
"""ln of the rate per frame from the row's state to the column's. The diagonal is not used."""

INITIAL = Parameter(
    name="log_initial",
    axes=("state",),
    natural=np.exp,
    default=0.0,
    bounds=(-12.0, 12.0),
    prior=Normal(0.0, 3.0),
    reach=2.0,
    free=lambda model: model.k > 1,
)
"""ln of the probability that a track starts in each state, up to a constant."""

# How tracks end.

FOCAL_DEPTH = Parameter(
    name="log_focal_depth",
    axes=(),
    natural=np.exp,
    default=2.0,
    bounds=(-2.0, 8.0),  # From a slab that keeps almost nothing to one that loses nothing.
    prior=Normal(2.0, 3.0),
    reach=0.7,
    free=lambda model: model.losses.defocus and not model.losses.fixed_depth,
)
"""ln of the thickness of the slab in which molecules are detected."""

AXIAL_SHIFT = Parameter(
    name="axial_alpha_shift",
    axes=("state",),
    natural=np.positive,
    default=0.0,
    bounds=(-4.0, 1.0),
    prior=Normal(0.0, 1.0),
    reach=1.0,
    free=lambda model: ~model.immobile & (model.dimensions == 3 and model.losses.defocus),
)
"""Added to logit(α/2) along z. A slab keeps only the paths that turn back, as walls would."""

BLEACHING = _chance("bleaching_odds", (), 0.1, lambda model: model.losses.has_ends)
"""That a molecule of median brightness, in focus, isn't detected in the next frame."""

DIMMING = Parameter(
    name="dimming_slope",
    axes=(),
    natural=np.positive,
    default=0.0,
    bounds=(0.0, 3.0),
    prior=Normal(0.0, 1.0),
    reach=0.5,
    free=lambda model: model.losses.has_ends and not model.losses.alike and model.camera.levels > 1,
)
"""What each standard deviation of ln σ² adds to the log odds of that: dim spots go missing."""

RETURN = _chance(
    "return_odds",
    ("state",),
    0.2,
    lambda model: model.losses.has_ends and not model.losses.alike and model.losses.gap_span > 0,
)
"""That an undetected molecule is found again, soon enough for the tracker to close the gap."""

WRONG_LINK = _chance("wrong_link_odds", (), 0.02, lambda model: model.losses.wrong_links, most=0.15)
"""That a track whose molecule has gone is linked to another molecule. Crowded links are set aside,
so it is small. A larger one would let the wrong links' flat density stand in for a fast state."""

WRONG_START = _chance(
    "wrong_start_odds", (), 0.02, lambda model: model.losses.wrong_links, most=0.15
)
"""That a track's first step is a wrong link, from a spot that was seen only once."""

STRAY_SPOT = _chance("stray_spot_odds", (), 0.3, lambda model: model.losses.wrong_links)
"""That a wrong link leads to a spot that is seen only once, rather than to a new molecule."""

PARAMETERS = (
    *(LOG_K, *LAW_PARAMETERS, FORM_SPREAD, K_SPREAD, K_SKEW),
    *(
        EXPOSURE,
        NOISE,
        ERROR_LAG,
        NOISE_SPREAD,
        NOISE_SKEW,
        NOISE_TILT,
        SMEAR_NOISE,
        NOISE_WANDER,
        WILD_POINT,
        SPOT_TRUST,
        RATES,
        INITIAL,
    ),
    *(FOCAL_DEPTH, AXIAL_SHIFT, BLEACHING, DIMMING, RETURN),
    *(WRONG_LINK, WRONG_START, STRAY_SPOT),
)
"""In their order in the vector."""
SPREADS = (FORM_SPREAD, K_SPREAD)
"""In the order of the first columns of `StateModel.nodes`."""
