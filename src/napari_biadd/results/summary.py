"""summary.json: what was done, and what was found besides the tables."""

from collections import Counter
from importlib.metadata import PackageNotFoundError, version
from typing import TYPE_CHECKING, Any

from napari_biadd.analysis.fit_check import FitCheck
from napari_biadd.analysis.judgement import level_of
from napari_biadd.analysis.model import SetUp
from napari_biadd.results import corrections, course, remarks, residence_words

if TYPE_CHECKING:
    from napari_biadd.results.overview import Overview

_PACKAGES = ("napari-biadd", "numpy", "scipy", "numba", "scikit-learn", "tensorflow", "keras")


def summary_of(overview: "Overview") -> dict[str, Any]:
    states, calibration = overview.model.states, overview.model.calibration
    noise = overview.model.kinetics.noise.tolist() if overview.model.kinetics else []
    for row, unmeasured in zip(noise, overview.noise_is_unmeasured, strict=True):
        row[0] = (
            None if unmeasured and states.refined and not states.refined.read_plainly else row[0]
        )
    lateral, axial = (*noise, [None] * 3, [None] * 3)[:2]
    size, agreed = calibration.micrometres, overview.agreement
    return {
        "settings": overview.project.settings.to_dict(),
        "method": "paper" if states.mixture else "refined" if states.refined else None,
        "lambda": states.threshold,
        "k": states.k,
        "noise": lateral[0],
        "noise_interval": lateral[1:],
        "noise_z": axial[0],
        "noise_z_interval": axial[1:],
        "noise_um": lateral[0] * size if size and lateral[0] is not None else None,
        "corrections": corrections.as_data(overview.corrections),
        "verdict": level.value if (level := level_of(states)) else None,
        "fit_check": _check_as_data(states.check) if states.check else None,
        "changepoints": _changepoints(overview),
        "excluded_points": dict(sum((one.excluded for one in overview.digests), Counter())),
        "time_course": {
            str(one.about["file"]): course.as_data(one.course) for one in overview.digests
        },
        "units": {
            "length": calibration.length_unit,
            "time": "frame",
            "pixel_size_um": calibration.pixel_size,
            "frame_interval_s": calibration.frame_interval,
            "sources": calibration.known_sources(),
        },
        "dimensions": overview.model.dimensions,
        "evidence": [
            {"k": row.k, "bic": row.bic, "objection": row.objection, "score": row.score}
            for row in states.evidence
        ],
        "inputs": [
            one.about | {"warnings": list(own.warnings), "notes": list(own.notes)}
            for one, own in zip(
                overview.digests, map(remarks.of_a_file, overview.digests), strict=True
            )
        ],
        "failed": list(overview.project.failures),
        "device": ", ".join(sorted({str(one.about["device"]) for one in overview.digests})),
        "versions": {name: _version(name) for name in _PACKAGES},
        "warnings": overview.warnings,
        "notes": overview.notes,
        "decisions": remarks.decisions_as_data(
            states.remarks.decisions + residence_words.decisions(overview.residences),
            overview.digests,
        ),
        "set_ups": [_set_up_as_data(one) for one in overview.model.set_ups],
        "intervals_agree": bool(agreed["agrees"].all()) if len(agreed) else None,
        "residence": overview.residences.as_data,
    }


def _set_up_as_data(set_up: SetUp) -> dict[str, Any]:
    refined = set_up.states.refined
    made = {one.name: one for one in refined.corrections} if refined else {}
    return {
        "files": list(set_up.files),
        "frame_interval_s": set_up.calibration.frame_interval,
        "in_the_states": not set_up.states.set_aside,
        "noise": float(refined.kinetics.noise[0, 0]) if refined else None,
        "corrections": corrections.as_data(made),
    }


def _changepoints(overview: "Overview") -> dict[str, int | None]:
    """Before any correction by hand. A study that was saved without candidates has Nones."""
    names = overview.digests[0].changepoints
    counts = {name: [one.changepoints[name] for one in overview.digests] for name in names}
    return {n: None if None in each else sum(filter(None, each)) for n, each in counts.items()}


def _check_as_data(check: FitCheck) -> dict[str, object]:
    failures, harmless = (
        [misfit.text for misfit in each] for each in (check.failures, check.harmless)
    )
    return {"passed": not failures, "failures": failures, "harmless": harmless}


def _version(package: str) -> str | None:
    try:
        return version(package)
    except PackageNotFoundError:
        return None
