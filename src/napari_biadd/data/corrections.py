"""The corrections for the microscope and the tracker: which are wanted, and which were made."""

from dataclasses import dataclass, field, replace
from typing import Literal

TITLES = {
    "defocus": "Loss from focus",
    "radius": "Search radius",
    "links": "Wrong links",
    "length": "Minimum track length",
    "noise": "Uneven noise",
    "exposure": "Motion blur",
    "drift": "Stage drift",
}
"""By the name that `--corrections` and summary.json use."""
PURPOSES = {
    "defocus": "Fast molecules leave the focal plane sooner, so too few of their steps are seen",
    "radius": "The tracker drops jumps beyond its search radius, which lowers D",
    "links": "The tracker can link to another molecule, which looks like a switch",
    "length": "Short tracks, which are mostly the fast molecules', were removed from the file",
    "noise": "Dim spots are located less well than bright ones, which looks like another state",
    "exposure": "A molecule moves while the camera collects light, which raises α",
    "drift": "A shift or a turn that all molecules share. Turn this off to put it back, if it is "
    "a real flow",
}

Mode = Literal["auto", "on", "off"]
Source = Literal["user", "file", "fit", "assumed"]


@dataclass(frozen=True)
class Wanted:
    """The setting `corrections`, read. Those in neither set are applied on evidence."""

    on: frozenset[str] = frozenset()
    off: frozenset[str] = frozenset()

    @classmethod
    def from_text(cls, text: str) -> "Wanted":
        """As in auto, none, "defocus,drift" (these alone), no-drift or "auto,drift"."""
        words = set(text.lower().replace(",", " ").split())
        if words == {"none"}:
            return cls(off=frozenset(TITLES))
        off = {word.removeprefix("no-") for word in words if word.startswith("no-")}
        on = {word for word in words if not word.startswith("no-")} - {"auto"}
        if not words or on & off or not on | off <= set(TITLES):
            raise ValueError(text)
        return cls(frozenset(on), frozenset(off if off or "auto" in words else set(TITLES) - on))

    @property
    def text(self) -> str:
        on = [name for name in TITLES if name in self.on]
        if len(self.on | self.off) == len(TITLES):
            return ",".join(on) or "none"
        return ",".join(["auto", *on, *(f"no-{name}" for name in TITLES if name in self.off)])

    def mode(self, name: str) -> Mode:
        return "on" if name in self.on else "off" if name in self.off else "auto"

    def with_mode(self, name: str, mode: Mode) -> "Wanted":
        on, off = self.on - {name}, self.off - {name}
        return Wanted(on | {name} if mode == "on" else on, off | {name} if mode == "off" else off)

    def decide(self, name: str, evidence: bool) -> bool:
        """Whether to apply a correction, given whether the data call for it."""
        return name in self.on or (evidence and name not in self.off)


@dataclass(frozen=True)
class Request:
    """What the user and the files tell the fit. None is left to the data."""

    wanted: Wanted = field(default_factory=Wanted)
    exposure: float | None = None
    """In frames."""
    exposure_source: Source = "assumed"
    noise: float | None = None
    """σ of x and y, in the unit of the tracks."""
    focal_depth: float | None = None
    """In the unit of the tracks."""
    other_kinds: bool = True
    """Whether walls and motors are looked for."""
    is_steered: bool = False
    """See `Acquisition`."""


@dataclass(frozen=True)
class Correction:
    """What became of one correction. docs/microscope.md says what each one's value is."""

    name: str
    applied: bool = False
    value: float | None = None
    source: Source | None = None
    details: dict[str, float | list[float] | str] = field(default_factory=dict)
    """Further figures, none of them a length, by their names in summary.json."""

    def rescaled(self, factor: float) -> "Correction":
        """For lengths that are `factor` times as large in number."""
        if self.value is None or self.name not in ("defocus", "radius", "drift"):
            return self
        return replace(self, value=self.value * factor)
