"""What a fit made of each correction, for the user."""

import numpy as np

from napari_biadd.data.corrections import Correction, Request, Source
from napari_biadd.data.steps import Steps
from napari_biadd.inference.fit import Fit
from napari_biadd.inference.uncertainty import Uncertainty
from napari_biadd.model.camera import level_factors
from napari_biadd.model.occupancy import detections
from napari_biadd.model.parameters import BLEACHING, EXPOSURE, FOCAL_DEPTH
from napari_biadd.model.terms import behaviour_of

_OPEN_EXPOSURE = 0.8
"""Frames. An interval this wide says next to nothing of an exposure that lies between 0 and 1."""


def of_the_tracker(fitted: Fit, steps: Steps) -> tuple[Correction, ...]:
    """Those that concern the ends of tracks. `steps` are the tracks before any link was cut."""
    return _defocus(fitted), _radius(fitted), _links(fitted, steps), _length(fitted)


def of_the_spots(
    fitted: Fit, steps: Steps, errors: Uncertainty, request: Request
) -> tuple[Correction, ...]:
    return _noise(fitted, steps), _exposure(fitted, errors, request)


def _defocus(fitted: Fit) -> Correction:
    model = fitted.model
    if not model.losses.defocus:
        return Correction("defocus")
    detected = model.components.mean(behaviour_of(model).fates.detected[:, 0])
    return Correction(
        name="defocus",
        applied=True,
        value=float(np.exp(model[FOCAL_DEPTH]) * model.scale),
        source="user" if model.losses.fixed_depth else "fit",
        details={
            "missed_per_frame": (1 - detected).tolist(),
            "bleaching_per_frame": float(BLEACHING.natural(model[BLEACHING])),
        },
    )


def _radius(fitted: Fit) -> Correction:
    model = fitted.model
    if not model.losses.truncated:
        return Correction("radius")
    too_far = model.components.mean(behaviour_of(model).fates.too_far[:, 0])
    share = np.average(too_far, weights=detections(model, fitted.evaluation).sum(axis=0))
    radius = model.losses.radius * model.scale
    return Correction("radius", True, radius, "fit", {"steps_lost": float(share)})


def _links(fitted: Fit, steps: Steps) -> Correction:
    cut = float(steps.all_marks["crowded"][steps.span > 0].mean())
    model, counts = fitted.model, fitted.evaluation
    if not (model.losses.wrong_links or model.camera.wild_points or cut):
        return Correction("links")
    others = {"links_set_aside": cut, "wild_points": counts.wild_points / counts.steps}
    return Correction("links", True, counts.wrong_links / counts.steps, "fit", dict(others))


def _length(fitted: Fit) -> Correction:
    fewest = fitted.model.losses.fewest_steps
    return Correction("length", True, fewest + 1, "fit") if fewest > 1 else Correction("length")


def _noise(fitted: Fit, steps: Steps) -> Correction:
    """Its value is the standard deviation of ln σ, which is half that of ln σ²."""
    model = fitted.model
    camera = model.camera
    if not camera.is_uneven:
        return Correction("noise")
    by_file = np.log1p(model.spot_share * steps.all_marks["excess_noise"]).var(dtype=np.float64)
    spread = np.sqrt(by_file + np.log(level_factors(model.values, camera.levels)).var()) / 2
    source: Source = "file" if camera.spot_noise else "fit"
    return Correction("noise", True, float(spread), source, {"levels": float(camera.levels)})


def _exposure(fitted: Fit, errors: Uncertainty, request: Request) -> Correction:
    """It is applied if it was given above 0, or if its interval doesn't reach 0."""
    if request.exposure is not None:
        return Correction(
            "exposure", request.exposure > 0, request.exposure, request.exposure_source
        )
    value, low, high = errors.exposure.round(2).tolist()
    if EXPOSURE not in fitted.model.places:  # Nothing moves, so nothing is blurred.
        return Correction("exposure", False, 0.0, "assumed")
    source: Source = "assumed" if high - low > _OPEN_EXPOSURE else "fit"
    return Correction("exposure", low > 0, value, source, {"low": low, "high": high})
