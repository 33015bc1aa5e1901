"""The units in which figures are shown: µm and s, wherever those are known."""

from dataclasses import dataclass

from napari_biadd.data.units import Acquisition


@dataclass(frozen=True)
class Shown:
    calibration: Acquisition
    as_D: bool = False
    """Whether mobility is shown as D = K·Δt^(α−1), rather than as K."""

    @property
    def length(self) -> float:
        """What a length in the unit of the tracks is multiplied by."""
        return self.calibration.micrometres or 1.0

    @property
    def length_unit(self) -> str:
        return "µm" if self.calibration.micrometres else self.calibration.length_unit

    @property
    def length_name(self) -> str:
        """For the name of a column, like `time_name`."""
        return self.length_unit.replace("µ", "u")

    @property
    def time_name(self) -> str:
        return "s" if self.calibration.frame_interval else "frames"

    @property
    def D_unit(self) -> str:
        return f"{self.length_unit}²/{'s' if self.calibration.frame_interval else 'frame'}"

    @property
    def D_factor(self) -> float:
        """What a D in the unit of the tracks and in frames is multiplied by."""
        return self.length**2 / (self.calibration.frame_interval or 1)

    @property
    def has_D(self) -> bool:
        """Without both scales, D over one frame is K itself."""
        return bool(self.calibration.frame_interval and self.calibration.micrometres)

    @property
    def mobility_name(self) -> str:
        return "D" if self.as_D and self.has_D else "K"

    @property
    def mobility_unit(self) -> str:
        """K stays per frame, as in the paper. Per second^α, an error in α would smear it."""
        return "µm²/s" if self.mobility_name == "D" else f"{self.calibration.length_unit}²/frame^α"

    @property
    def mobility(self) -> float:
        """What K is multiplied by. Over one frame, one factor gives D at every α."""
        interval = self.calibration.frame_interval or 1
        return self.length**2 / interval if self.mobility_name == "D" else 1.0
