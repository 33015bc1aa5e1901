"""The kinds of motion that a state can have, and what the user may lay down about the states."""

import re
from dataclasses import dataclass, replace
from enum import IntEnum
from math import isfinite
from typing import NamedTuple


class Kind(IntEnum):
    """The law of a state's MSD. Each has its file in `model/laws`."""

    POWER_LAW = 0
    CONFINED = 1
    """Brownian motion inside a round compartment."""
    ROD = 2
    """Brownian motion inside a rod-shaped cell."""
    DIRECTED = 3
    """Brownian motion on top of a straight run, each run in its own direction."""
    IMMOBILE = 4
    LINE = 5
    """A power law along a line, each visit on its own."""

    @property
    def word(self) -> str:
        """Its name in the settings, the exports and stored models."""
        return self.name.lower().replace("_", "-")


KINDS = {kind.word: kind for kind in Kind}
CHOICES = tuple(KINDS)
"""What the user can make of a state."""

EXTENTS = ("radius", "width", "length", "speed", "run_length")
"""The figures that only some kinds have. Each is a length, or a length per frame."""

HOLDABLE = {
    "alpha": Kind.POWER_LAW,
    "K": None,
    "radius": Kind.CONFINED,
    "width": Kind.ROD,
    "speed": Kind.DIRECTED,
}
"""What can be held at a value, and the kind that this implies."""
CALIBRATED = {"D_um2_s": "K", "radius_um": "radius", "width_um": "width", "speed_um_s": "speed"}
"""The same in µm and s, by their columns in states.csv."""
_SPELLINGS = {name.lower(): name for name in (*HOLDABLE, *CALIBRATED)} | {"α": "alpha", "d": "K"}
_ALPHA_RANGE = (0.02, 1.98)


class Chosen(NamedTuple):
    state: int | None
    """None is every state."""
    word: str

    def __str__(self) -> str:
        return _prefix(self.state) + self.word


class Held(NamedTuple):
    state: int | None
    """None is every state that moves."""
    name: str
    value: float

    def __str__(self) -> str:
        return f"{_prefix(self.state)}{self.name}={self.value:.12g}"


class Forbidden(NamedTuple):
    source: int
    target: int

    def __str__(self) -> str:
        return f"{self.source}:{self.target}"


@dataclass(frozen=True)
class Constraints:
    """States are numbered as in the fit without these. A later entry overrules an earlier one."""

    kinds: tuple[Chosen, ...] = ()
    held: tuple[Held, ...] = ()
    forbidden: tuple[Forbidden, ...] = ()

    @classmethod
    def from_text(cls, kinds: str | None, hold: str | None, forbid: str | None) -> "Constraints":
        return cls(read_kinds(kinds or ""), read_held(hold or ""), read_forbidden(forbid or ""))

    def __bool__(self) -> bool:
        return bool(self.kinds or self.held or self.forbidden)

    def kind_of(self, state: int) -> str | None:
        """One of `CHOICES`, as chosen or as a held value implies. None leaves it to the data."""
        implied = (HOLDABLE[CALIBRATED.get(name, name)] for name in self.values_of(state))
        words = [kind.word for kind in implied if kind is not None]
        words += [one.word for one in self.kinds if one.state in (state, None)]
        return words[-1] if words else None

    def with_kind(self, state: int, word: str | None, k: int) -> "Constraints":
        """One of k states gets this kind, or none. The others keep theirs."""
        words = {s: one.word for one in self.kinds for s in range(k) if one.state in (s, None)}
        chosen = sorted((words | {state: word}).items())
        return replace(self, kinds=tuple(Chosen(s, word) for s, word in chosen if word))

    def values_of(self, state: int) -> dict[str, float]:
        return {one.name: one.value for one in self.held if one.state in (state, None)}

    @property
    def highest_state(self) -> int:
        named = [one.state or 0 for one in self.kinds] + [one.state or 0 for one in self.held]
        return max([*named, *map(max, self.forbidden)], default=0)


def read_kinds(text: str) -> tuple[Chosen, ...]:
    """As in "0:immobile,1:confined", or "power-law" for every state. Raises ValueError."""
    chosen = tuple(Chosen(*_with_state(entry.lower())) for entry in _entries(text))
    if any(one.word not in CHOICES for one in chosen):
        raise ValueError(text)
    return chosen


def read_held(text: str) -> tuple[Held, ...]:
    """As in "1:alpha=1,1:D_um2_s=3". Raises ValueError."""
    held = []
    for state, entry in map(_with_state, _entries(text)):
        word, _, number = entry.partition("=")
        name, value = _SPELLINGS.get(word.lower()), float(number)
        possible = _ALPHA_RANGE[0] <= value <= _ALPHA_RANGE[1] if name == "alpha" else value > 0
        if not (name and possible and isfinite(value)):
            raise ValueError(entry)
        held.append(Held(state, name, value))
    return tuple(held)


def read_forbidden(text: str) -> tuple[Forbidden, ...]:
    """As in "0:2,2:0", from and to. An arrow will do for the colon. Raises ValueError."""
    pairs = []
    for entry in _entries(text):
        source, target = map(int, re.split(r"->|[:>→]", entry))
        if source == target or min(source, target) < 0:
            raise ValueError(entry)
        pairs.append(Forbidden(source, target))
    return tuple(sorted(set(pairs)))


def _entries(text: str) -> list[str]:
    return [entry for entry in re.split("[,;]", "".join(text.split())) if entry]


def _with_state(entry: str) -> tuple[int | None, str]:
    state, colon, rest = entry.rpartition(":")
    if colon and not state.isdecimal():
        raise ValueError(entry)
    return (int(state) if colon else None), rest


def _prefix(state: int | None) -> str:
    return "" if state is None else f"{state}:"
