"""The kinds of value that a setting can have: how each is typed, checked and written."""

import os
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from math import inf, isfinite
from numbers import Real
from typing import Any, Protocol

from napari_biadd.data.corrections import TITLES, Wanted
from napari_biadd.data.quantities import EXPOSURE, typed
from napari_biadd.data.units import LENGTH_UNITS, known_unit


class Kind(Protocol):
    @property
    def wanted(self) -> str:
        """What a valid value is, in words that follow "must be"."""

    def checked(self, value: Any) -> Any:
        """The value in its one proper form, from itself or from text. Raises ValueError."""

    def text(self, value: Any) -> str:
        """What the user would type for a checked value."""


@dataclass(frozen=True)
class Number:
    wanted: str
    low: float = -inf
    high: float = inf
    whole: bool = False
    automatic: bool = False
    """Whether "auto" is a value too."""

    def checked(self, value: Any) -> float | str:
        if isinstance(value, str):
            if self.automatic and value.strip().lower() == "auto":
                return "auto"
            # In a whole number, a comma separates thousands in one country and decimals in another.
            value = float(value if self.whole else value.replace(",", "."))
        if isinstance(value, bool) or not isinstance(value, Real):
            raise ValueError
        number = float(value)
        if not (isfinite(number) and self.low <= number <= self.high):
            raise ValueError
        if self.whole and not number.is_integer():
            raise ValueError
        return int(number) if self.whole else number

    def text(self, value: float | str) -> str:
        return str(value)


@dataclass(frozen=True)
class Quantity(Number):
    """It may come with a unit, as in 160nm or 20ms."""

    quantity: str = ""

    def checked(self, value: Any) -> float | str:
        if not (isinstance(value, str) and (found := typed(value, self.quantity))):
            return super().checked(value)
        amount, unit = found
        if self.quantity != EXPOSURE:
            return super().checked(amount)
        # An exposure keeps its unit, as a bare number may be a mistake for seconds.
        return (
            f"{100 * float(super().checked(amount)):.9g}%"
            if unit.is_share
            else f"{1000 * amount:.9g}ms"
        )


@dataclass(frozen=True)
class Choice:
    options: tuple[str, ...]

    @property
    def wanted(self) -> str:
        return f"{', '.join(self.options[:-1])} or {self.options[-1]}"

    def checked(self, value: Any) -> str:
        if not isinstance(value, str) or value not in self.options:
            raise ValueError
        return value

    def text(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class LengthUnit(Choice):
    """Any usual spelling of a unit is taken."""

    options: tuple[str, ...] = LENGTH_UNITS

    def checked(self, value: Any) -> str:
        return super().checked(known_unit(value) if isinstance(value, str) else value)

    def text(self, value: str) -> str:
        return value.replace("µ", "u")  # Not every shell passes a µ on.


@dataclass(frozen=True)
class Formats(Choice):
    """Of figures. SVG goes without saying, and the order is free."""

    options: tuple[str, ...] = ("svg", "pdf", "png", "pdf,png", "none")

    def checked(self, value: Any) -> str:
        if isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if isinstance(value, str) and (words := set(value.lower().replace(",", " ").split())):
            value = ",".join(sorted(words - {"svg"})) or "svg"
        return super().checked(value)


class Windows:
    """Even sizes, as numbers or as text: a range such as 20-40, or a list such as 8,16."""

    SMALLEST, LARGEST = 4, 1000
    wanted = f"even sizes from {SMALLEST} to {LARGEST}, such as 20-40 or 8,16"

    def checked(self, value: Any) -> tuple[int, ...]:
        size = Number("", self.SMALLEST, self.LARGEST, whole=True)
        if isinstance(value, str):
            first, dash, last = value.replace("–", "-").partition("-")
            if dash:
                value = range(int(size.checked(first)), int(size.checked(last)) + 1, 2)
            else:
                value = value.split(",")
        sizes = {int(size.checked(v)) for v in (value if isinstance(value, Iterable) else [value])}
        if not sizes or any(window % 2 for window in sizes):
            raise ValueError
        return tuple(sorted(sizes))

    def text(self, value: tuple[int, ...]) -> str:
        if len(value) > 1 and value == tuple(range(value[0], value[-1] + 1, 2)):
            return f"{value[0]}-{value[-1]}"
        return ",".join(map(str, value))


@dataclass(frozen=True)
class Name:
    wanted: str

    def checked(self, value: Any) -> str:
        if not isinstance(value, str | os.PathLike):
            raise ValueError
        return str(value)

    def text(self, value: str) -> str:
        return value


class Turn:
    """One frame of each cycle."""

    wanted = "a turn and the frames in a cycle, such as 1/2 or 2/2"

    def checked(self, value: Any) -> str | None:
        if str(value).strip().lower() == "all":
            return None
        turn, cycle = map(int, str(value).split("/"))
        if not 1 <= turn <= cycle <= 1000:
            raise ValueError
        return f"{turn}/{cycle}" if cycle > 1 else None

    def text(self, value: str) -> str:
        return value


class CorrectionList:
    wanted = f"auto, none, or a list of {', '.join(TITLES)}, each perhaps after no-"

    def checked(self, value: Any) -> str:
        if isinstance(value, list | tuple | set | frozenset):
            value = ",".join(map(str, value))
        if not isinstance(value, str):
            raise ValueError
        return Wanted.from_text(value).text

    def text(self, value: str) -> str:
        return value


@dataclass(frozen=True)
class Entries:
    """A list with commas, kept as text in one spelling."""

    wanted: str
    read: Callable[[str], Iterable[object]]

    def checked(self, value: Any) -> str | None:
        if isinstance(value, Mapping):
            value = [f"{state}:{entry}" for state, entry in value.items()]
        if isinstance(value, list | tuple):
            value = ",".join(map(str, value))
        if not isinstance(value, str) or not value.strip():
            raise ValueError
        entries = () if value.strip().lower() in ("auto", "none") else self.read(value)
        return ",".join(map(str, entries)) or None

    def text(self, value: str) -> str:
        return value
