"""The one set of settings behind the dock, the command and Python."""

from dataclasses import asdict, dataclass, fields
from math import inf, isfinite
from numbers import Real
from typing import Any, Literal

from napari_biadd.errors import BiaddError
from napari_biadd.units import known_unit

METHODS = ("refined", "paper")
MOST_STATES = 10

# What each number must be: its lowest and highest value, whether it is whole, and in words.
_RANGES: dict[str, tuple[float, float, bool, str]] = {
    "lambda_": (0, 1, False, "a number from 0 to 1, or auto"),
    "k": (1, inf, True, "a whole number from 1 up, or auto"),
    "min_length": (1, 10_000, True, "a whole number of steps from 1 to 10,000"),
    "seed": (0, 2**32 - 1, True, "a whole number from 0 to 4294967295"),
    "pixel_size": (1e-9, 1e9, False, "a positive number of µm"),
    "frame_interval": (1e-12, 1e12, False, "a positive number of seconds"),
    "exposure": (0, 1, False, "a fraction of a frame, from 0 to 1"),
    "noise": (0, 1e12, False, "a length of 0 or more, in the unit of the tracks"),
    "min_points": (1, inf, True, "a whole number from 1 up"),
    "max_points": (1, inf, True, "a whole number from 1 up"),
    "first_frame": (-inf, inf, True, "a whole number"),
    "last_frame": (-inf, inf, True, "a whole number"),
}


def parse_windows(text: str) -> tuple[int, ...]:
    """From a range such as 20-40, or a list such as 8,16."""
    first, dash, last = text.partition("-")
    return tuple(
        range(int(first), min(int(last), 1002) + 1, 2) if dash else map(int, text.split(","))
    )


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How tracks are analysed. `None` means taken from the file, fitted, or not limited."""

    lambda_: float | Literal["auto"] = 0.15
    """The threshold on the signal S."""
    k: int | Literal["auto"] = "auto"
    """The number of states."""
    method: str = "refined"
    min_length: int = 2
    """Steps in the shortest segment. The paper's method never goes below five points."""
    seed: int = 0
    windows: tuple[int, ...] = tuple(range(20, 41, 2))
    """Even window sizes for the signal, in points."""
    pixel_size: float | None = None
    """µm per pixel."""
    frame_interval: float | None = None
    """Seconds per frame."""
    length_unit: str | None = None
    """The unit of x and y: px, µm, nm or mm."""
    exposure: float = 0.0
    """The share of a frame during which the camera collects light."""
    noise: float | None = None
    """The lateral localisation error's standard deviation, in the unit of the tracks."""
    min_points: int | None = None
    max_points: int | None = None
    first_frame: int | None = None
    last_frame: int | None = None
    networks: str | None = None
    """A file of weights from `biadd train`."""

    def __post_init__(self) -> None:
        for name, (low, high, whole, wanted) in _RANGES.items():
            value = getattr(self, name)
            if value is None and getattr(Settings, name) is None:
                continue
            if isinstance(value, str) and value == "auto" and "auto" in wanted:
                continue
            number = isinstance(value, Real) and not isinstance(value, bool) and isfinite(value)
            if not number or not low <= value <= high or (whole and value % 1):
                raise BiaddError(f"{name.rstrip('_')} is {value!r}, but must be {wanted}.")
            object.__setattr__(self, name, int(value) if whole else float(value))
        if self.method not in METHODS:
            raise BiaddError(f"method is {self.method!r}, but must be refined or paper.")
        if not len(self.windows) or any(w % 2 or not 4 <= w <= 1000 for w in self.windows):
            raise BiaddError(f"windows is {self.windows}, but must be even sizes from 4 to 1000.")
        object.__setattr__(self, "windows", tuple(sorted({int(w) for w in self.windows})))
        if self.length_unit is not None:
            if not (unit := known_unit(self.length_unit)):
                raise BiaddError(f"length_unit is {self.length_unit!r}; use px, µm, nm or mm.")
            object.__setattr__(self, "length_unit", unit)
        if self.networks is not None:
            object.__setattr__(self, "networks", str(self.networks))

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Settings":
        """Like the constructor, but `lambda` needs no underscore."""
        values = {"lambda_" if name == "lambda" else name: value for name, value in values.items()}
        names = [field.name for field in fields(cls)]
        if unknown := sorted(set(values) - set(names)):
            raise BiaddError(f"There is no setting {unknown[0]!r}. Use {', '.join(names)}.")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        return {name.rstrip("_"): value for name, value in asdict(self).items()}
