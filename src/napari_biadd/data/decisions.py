"""What an analysis says of itself. Each automatic choice follows a rule, and gives its evidence."""

from dataclasses import dataclass, field
from math import isfinite
from typing import SupportsFloat

RULES = {
    "number of states": "Of 1 to 6 states, the k with the lowest BIC plus floors is chosen.",
    "states or regions": "With a mask, a state must clear the floor once the regions may differ.",
    "immobile": "A state is immobile unless motion lowers the BIC by more than the floor.",
    "kind": "Walls, a line or a motor replace a power law if they lower the BIC plus floors.",
    "plateau": "Walls need an MSD that levels off within a visit, well above the noise.",
    "field of view": "An edge at which tracks are lost is no wall.",
    "rod-shaped cells": "A rod needs localisations that lie in cells of its width.",
    "track ends": "The end of a track is evidence if at least 30 tracks end at random.",
    "search radius": "The tracker's radius cut off long steps if these pile up at the longest.",
    "correction": "An artefact of the recording is modelled if that lowers the BIC plus floors.",
    "dwell time": "A dwell time stands if visits are seen to end, at any interval, at one rate.",
    "set-ups": "Files share a camera unless their interval, exposure, noise or reach differ.",
    "slow movies": "Movies that blur or lose the molecules of a state give no occupancy.",
    "residence times": "A residence time is added if it lowers the BIC and is unlike the rest.",
    "drift": "Shared motion is taken out if it predicts the tracks that were left out.",
    "crowding": "Links with a rival in reach are left out of the fit if the tracker swapped any.",
}
"""By their names in summary.json. docs/choosing.md gives the reasons."""

Figures = dict[str, float | list[float] | str]


@dataclass(frozen=True)
class Decision:
    rule: str
    choice: str
    evidence: Figures = field(default_factory=dict)
    """None of it is a length, so it holds in any unit."""
    state: int | None = None
    """The one that it concerns, if it is only one."""
    wording: str = ""
    """The rule as it stood when the choice was made, if `RULES` now has another."""


@dataclass(frozen=True)
class Remarks:
    """What an analysis has to say besides its figures. They add up."""

    warnings: tuple[str, ...] = ()
    """Only what could change a conclusion, and isn't in the intervals. The gravest comes first."""
    notes: tuple[str, ...] = ()
    decisions: tuple[Decision, ...] = ()

    def __add__(self, other: "Remarks") -> "Remarks":
        return Remarks(
            self.warnings + other.warnings,
            self.notes + other.notes,
            self.decisions + other.decisions,
        )


def decision(
    rule: str, choice: str, state: int | None = None, /, **evidence: SupportsFloat
) -> Decision:
    """With the figures cut to four digits. Those that aren't finite are left out."""
    figures: Figures = {
        name: float(f"{float(value):.4g}") for name, value in evidence.items() if isfinite(value)
    }
    return Decision(rule, choice, figures, state)
