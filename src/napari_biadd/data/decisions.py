"""What an analysis says of itself. Each automatic choice follows a rule, and gives its evidence."""

from dataclasses import dataclass, field
from math import isfinite
from typing import SupportsFloat

RULES = {
    "number of states": "A state is added if it lowers the BIC by more than the margin.",
    "small state": "A state holds at least 1% of the steps, and its visits last over 2.5 frames.",
    "alike states": "Two states differ in their motion, and are not parts of one population.",
    "states or regions": "With a mask, a state must earn its margin once the regions may differ.",
    "within the noise": "At most one state moves less than the localisation error.",
    "immobile": "A state is immobile unless motion lowers the BIC by more than the margin.",
    "spread": "A state's segments differ in α or K if a score test says so by 2.5 errors.",
    "kind": "Walls or a motor replace a power law if they lower the BIC by the margin and 10 more.",
    "plateau": "Walls need an MSD that levels off within a visit, well above the noise.",
    "field of view": "An edge at which tracks are lost is no wall.",
    "rod-shaped cells": "A rod needs localisations that lie in cells of its width.",
    "track ends": "The end of a track is evidence if at least 30 tracks end at random.",
    "search radius": "The tracker's radius cut off long steps if these pile up at the longest.",
    "correction": "A flaw of the recording is modelled if that lowers the BIC.",
    "exposure": "An exposure that isn't given is fitted where the noise is seen apart from it.",
    "moment of a switch": "Rates allow for switches within frames if the steps there are shorter.",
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
