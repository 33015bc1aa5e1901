"""Which corrections were made, with what value and from where: as data, and in words."""

from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import pandas as pd

from napari_biadd.analysis.model import Model
from napari_biadd.analysis.recording.drift import drift_in_words
from napari_biadd.data.corrections import TITLES, Correction, Wanted
from napari_biadd.results.digest import Digest

DRIFT_PLOT = "Drift"
_SOURCES = {"user": "given", "file": "from the file", "fit": "fitted", "assumed": "assumed"}


def corrections_of(model: Model, digests: Sequence[Digest]) -> dict[str, Correction]:
    """One for each of `TITLES`. Lengths are in the model's unit."""
    found = {name: Correction(name) for name in TITLES}
    if refined := model.states.refined:
        if refined.model.exposure:  # Studies of format 1 list no corrections.
            found["exposure"] = Correction("exposure", True, refined.model.exposure, "user")
        found |= {correction.name: correction for correction in refined.corrections}
    if drifts := [one.drift for one in digests if one.drift]:
        jumps = [float(frame) for drift in drifts for frame in drift.jumps]
        details: dict[str, Any] = {
            "files": len(drifts),
            "stage_jumps": len(jumps),
            "jump_frames": jumps,
            "turn_degrees": max(float(np.nanmax(np.abs(drift.degrees))) for drift in drifts),
        }
        extent = max(drift.extent for drift in drifts)
        found["drift"] = Correction("drift", drifts[0].applied, extent, "fit", details)
    return found


def as_data(corrections: dict[str, Correction]) -> dict[str, dict[str, Any]]:
    """For summary.json."""
    return {
        name: {"applied": one.applied, "value": one.value, "source": one.source, **one.details}
        for name, one in corrections.items()
    }


def corrections_table(
    corrections: dict[str, Correction], model: Model, wanted: Wanted
) -> pd.DataFrame:
    rows = []
    for name, one in corrections.items():
        source = _SOURCES[one.source] if one.source else ""
        if one.value is not None:
            found = f"{_value(one, model)} ({source})"
        elif wanted.mode(name) == "off":
            found = "turned off"
        elif not model.states.refined and name != "drift":
            found = "needs the refined method"
        else:
            found = "these tracks can't show it" if wanted.mode(name) == "on" else "no sign of it"
        rows.append((TITLES[name], "yes" if one.applied else "no", found))
    return pd.DataFrame(rows, columns=["Correction", "Applied", "Value"])


def sentences(corrections: dict[str, Correction], model: Model, files: int) -> list[str]:
    """For the methods paragraph, which gives the exposure with the likelihood."""
    made = [
        f"{TITLES[name].lower()} ({_value(one, model)}; {_SOURCES[one.source]})"
        + (
            f" in {one.details['files']} of the {files} files"
            if name == "drift" and files > 1
            else ""
        )
        for name, one in corrections.items()
        if one.applied and one.source and name != "exposure"
    ]
    found = [f"The analysis corrected for: {', '.join(made)}."] if made else []
    if any(corrections[name].applied for name in ("defocus", "radius", "links")):
        found.append(
            "The end of a track counted as evidence, and occupancies and dwell times are those of "
            "the molecules rather than of the recorded steps."
        )
    return found


def exposure_words(correction: Correction) -> str:
    """As in "an exposure of 0.5 frames (given)"."""
    source = _SOURCES[correction.source or "assumed"]
    if correction.source == "assumed" and (shift := _largest_alpha_shift(correction)):
        source += f"; another could move α by up to {shift:.2f}, which the intervals include"
    return f"{_exposure(correction.value or 0)} ({source})"


def drift_warnings(correction: Correction, model: Model) -> list[str]:
    if correction.value is None:
        return []
    shared = f"The molecules share a motion of {_value(correction, model)}"
    if correction.applied:
        return [
            f"{shared}, which was taken out as stage drift. If it is their own, such as a flow, "
            f'put it back (--corrections no-drift). See the plot "{DRIFT_PLOT}".'
        ]
    return [
        f"{shared}, which was left in, and raises α of the slow states if it is stage drift. "
        f'See the plot "{DRIFT_PLOT}".'
    ]


def _largest_alpha_shift(correction: Correction) -> float:
    return round(float(np.abs(correction.details.get("alpha_shift", 0.0)).max()), 2)


def _value(correction: Correction, model: Model) -> str:
    value, details, units = correction.value or 0.0, correction.details, model.calibration
    length = f"{value:.3g} {units.length_unit}"
    if units.micrometres:
        length = f"{value * units.micrometres:.3g} µm"
    match correction.name:
        case "defocus":
            return f"a focal depth of {length}"
        case "radius":
            return f"{length}, which loses {details['steps_lost']:.1%} of the steps"
        case "links":
            aside = details["links_set_aside"]
            wild = (
                f", and {share:.1%} of wild points" if (share := details.get("wild_points")) else ""
            )
            return f"{value:.1%} of the links, beyond {aside:.1%} set aside as crowded{wild}"
        case "length":
            return f"{value:.0f} points"
        case "noise":
            return f"σ varies by a factor of {np.exp(value):.2f}"
        case "drift":
            return drift_in_words(
                length,
                np.atleast_1d(details["jump_frames"]).tolist(),
                cast(float, details["turn_degrees"]),
            )
    shift = _largest_alpha_shift(correction) if correction.source == "assumed" else 0
    return _exposure(value) + (f"; another could move α by {shift:.2f}" if shift else "")


def _exposure(frames: float) -> str:
    if frames > 1:
        return f"an exposure of 1 frame with an afterglow of {(frames - 1) / 2:.0%}"
    return f"an exposure of {frames:.3g} frame{'s' * (frames != 1)}"
