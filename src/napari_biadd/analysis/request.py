"""What the settings and the files tell the fit about the microscope."""

from dataclasses import replace

from napari_biadd.data.corrections import Request, Source
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.kinds import CALIBRATED, Constraints, Held, Kind
from napari_biadd.data.settings import Settings
from napari_biadd.data.units import Acquisition


def request_of(settings: Settings, calibration: Acquisition) -> Request:
    """`calibration` is that of the steps which will be fitted."""
    wanted, depth = settings.wanted, None
    if settings.focal_depth and wanted.mode("defocus") != "off":
        if not calibration.micrometres:
            raise BiaddError(
                "A focal depth in µm needs the size of a pixel. Give it (--pixel-size), or leave "
                "the focal depth to be fitted."
            )
        depth = settings.focal_depth / calibration.micrometres
    exposure: float | None = None
    source: Source = "assumed"
    if wanted.mode("exposure") == "off" and settings.exposure == "auto":
        exposure = 0.0
    elif calibration.exposure is not None:
        exposure, source = (
            calibration.exposure,
            "user" if calibration.sources.exposure == "user" else "file",
        )
    elif calibration.is_steered:  # The lag of its error does what a blur would.
        exposure = 0.0
    other_kinds = settings.kinds != Kind.POWER_LAW.word
    return Request(
        wanted, exposure, source, settings.noise, depth, other_kinds, calibration.is_steered
    )


def constraints_of(settings: Settings, calibration: Acquisition) -> Constraints:
    """With every held value in the unit of the steps, and in frames."""
    size, interval = calibration.micrometres, calibration.frame_interval

    def converted(held: Held) -> Held:
        if held.name not in CALIBRATED:
            return held
        name, seconds = CALIBRATED[held.name], interval if held.name.endswith("_s") else 1.0
        if not size or not seconds:
            raise BiaddError(
                f"Holding {held.name} needs the size of a pixel and the frame interval. Give them "
                f"(--pixel-size, --frame-interval), or hold {name} in the unit of the tracks."
            )
        return Held(held.state, name, held.value * seconds / size ** (2 if name == "K" else 1))

    constraints = settings.constraints
    return replace(constraints, held=tuple(map(converted, constraints.held)))
