"""The states of a whole project, and what each of its cameras makes of them."""

from dataclasses import dataclass

from napari_biadd.analysis.states import States
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.units import SAME_INTERVAL, Acquisition, duration


@dataclass(frozen=True, eq=False)
class SetUp:
    """Files that share a camera and a tracker."""

    files: tuple[str, ...]
    calibration: Acquisition
    """Its unit of length is the model's."""
    states: States
    """In its own frames."""

    @property
    def title(self) -> str:
        """As in "20 ms (cell3.csv and 2 more)"."""
        return title_of(self.files, self.calibration)


def title_of(files: tuple[str, ...], calibration: Acquisition) -> str:
    names = files[0] + (f" and {len(files) - 1} more" if len(files) > 1 else "")
    interval = calibration.frame_interval
    return f"{duration(interval)} ({names})" if interval else names


@dataclass(frozen=True, eq=False)
class Model:
    """States, with the units and the kind of data that they hold for.

    With several frame intervals, all that is counted in frames is that of the shortest.
    """

    states: States
    kinetics: Kinetics | None
    calibration: Acquisition
    dimensions: int
    set_ups: tuple[SetUp, ...] = ()
    """Empty where one serves all files. The first is that of `states`."""

    def states_of(self, file: str, calibration: Acquisition) -> States:
        """In that file's frames, and in its unit of length."""
        own = (one.states for one in self.set_ups[1:] if file in one.files)
        return next(own, self.states).rescaled(1 / conversion(calibration, self.calibration))


def pace(own: Acquisition, other: Acquisition) -> float:
    """One frame interval over another. Exactly 1 where they are the same, or one is unknown."""
    if not (own.frame_interval and other.frame_interval):
        return 1.0
    ratio = own.frame_interval / other.frame_interval
    return 1.0 if max(ratio, 1 / ratio) <= SAME_INTERVAL else ratio


def conversion(source: Acquisition, target: Acquisition) -> float:
    """What a length in the source's unit is multiplied by to be in the target's."""
    if source.micrometres and target.micrometres:
        return source.micrometres / target.micrometres
    return 1.0
