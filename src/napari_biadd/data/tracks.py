"""Tracks as read: the user's own values, sorted by track and frame."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np
import pandas as pd

from napari_biadd.data.arrays import Array, TrackRows, offsets_of
from napari_biadd.data.errors import Preview
from napari_biadd.data.settings import Settings
from napari_biadd.data.units import Acquisition, Origin
from napari_biadd.data.words import readable

ARTEFACTS = ("", "motionless", "held", "interpolated", "wild")
"""Why a point can't be a measurement."""


@dataclass(frozen=True)
class Doubt:
    """A warning that can change the conclusion, with the ways in which the dock offers to act."""

    text: str
    remedies: dict[str, dict[str, str]] = field(default_factory=dict)
    """By their titles, the `columns` with which to read the file again."""
    preview: Preview | None = None
    """Of a table whose columns were guessed."""


LINK_PROBABILITY, REACH = "link_probability", "reach"
"""Columns from our own tracker: the chance that the link from a point is right, and the longest
step over one frame that it could link. The analysis reads both, from any file."""
TICK = "tick"
"""From our own tracker too, where it used only some frames: those frames, counted by ones."""
SCALE_COLUMNS = {
    "pixel_size": "pixel_size_um",
    "frame_interval": "frame_interval_s",
    "exposure_time": "exposure_s",
}
"""The columns in which a file of our tracks states its `Acquisition`, in that order."""
PIXEL_CENTRE = "pixel_centre"
"""A column of the tracks that we linked from a table whose first pixel has its centre off 0."""


@dataclass(frozen=True)
class Tracking:
    """How we found these tracks. Lengths are in their unit."""

    reach: float
    longest_gap: int
    wrong_links: float
    """The share that is expected, by the links' own probabilities."""
    false_spots: float | None = None
    """In a million pixels. None for a table of localisations, and so are the next two."""
    spot_width: float | None = None
    gain: float | None = None
    """Counts for each photon. None also if the video doesn't show it."""
    in_region: bool = False
    frames: str | None = None
    """As the setting."""
    allowed_for: tuple[str, ...] = ()
    """The video's flaws that were found and dealt with, in words."""


@dataclass(frozen=True, eq=False, repr=False)
class Tracks(TrackRows):
    """What `read_tracks` returns. `len()` gives the number of tracks."""

    points: pd.DataFrame
    """traj_idx, frame, x, y, then z in 3D, then the file's other columns."""
    offsets: Array
    """The first row of each track, then the number of rows."""
    format: str
    calibration: Acquisition = field(default_factory=Acquisition)
    warnings: tuple[str, ...] = ()
    path: Path | None = None
    three_dimensional: bool = False
    first_frame: int = 0
    """The frame number that this format gives to a video's first image."""
    pixel_centre: float = 0.0
    """The coordinate that this format gives to the centre of the first pixel."""
    movie_column: str | None = None
    """The column that tells apart several movies whose ids repeat."""
    tick_column: str | None = None
    """Where frames are unevenly spaced, the column that counts time in even ticks."""
    artefacts: Array | None = None
    """For each point, an index into `ARTEFACTS`. None if there are none."""
    tracking: Tracking | None = None
    """None for tracks that were read from a file."""
    doubts: tuple[Doubt, ...] = ()
    """Each is among the warnings too. They last only until the tracks are stored."""
    place_of: Callable[[float, float], str] | None = None
    """While a table is being read: from an x and a y to where in the file they stand."""

    def __len__(self) -> int:
        return len(self.offsets) - 1

    def __repr__(self) -> str:
        return f"<Tracks: {len(self):,} tracks, {len(self.points):,} points, {self.format}>"

    @property
    def length_unit(self) -> str:
        return self.calibration.length_unit

    @property
    def name(self) -> str:
        return readable(self.path.name) if self.path else "tracks"

    @cached_property
    def frames(self) -> Array:
        return self.points["frame"].to_numpy(np.int64)

    @cached_property
    def ticks(self) -> Array:
        """Each point's time in frame intervals: its frame, unless those are unevenly spaced."""
        return self.points[self.tick_column].to_numpy(np.int64) if self.tick_column else self.frames

    @cached_property
    def positions(self) -> Array:
        """(points, 2 or 3): x, y and, in 3D, z."""
        return self.points[list("xyz"[: 2 + self.three_dimensional])].to_numpy(np.float64)

    def noting(self, *notes: str | Doubt) -> "Tracks":
        texts = (readable(note.text if isinstance(note, Doubt) else note) for note in notes)
        doubts = (note for note in notes if isinstance(note, Doubt))
        if not notes:
            return self
        return replace(self, warnings=(*self.warnings, *texts), doubts=(*self.doubts, *doubts))

    def told(self, origin: Origin, said: Acquisition) -> "Tracks":
        """See `Acquisition.told`. Where a video's record is overruled, it says so."""
        units, notes = self.calibration.told(origin, said), []
        for scale in ("pixel_size", "frame_interval"):
            ours, theirs = getattr(units, scale), getattr(said, scale)
            text = (
                f"The {scale.replace('_', ' ')} of {ours or 0:.4g} is used, though the "
                f"{origin} records {theirs or 0:.4g}."
            )
            if theirs and abs(ours / theirs - 1) > 0.01 and text not in self.warnings:
                notes.append(text)
        return replace(self, calibration=units).noting(*notes)

    def only(self, chosen: Array) -> "Tracks":
        """Without the other points. `chosen` has a boolean for each."""
        lengths = np.bincount(self.track[chosen])
        return replace(
            self,
            points=self.points[chosen].reset_index(drop=True),
            offsets=offsets_of(lengths[lengths > 0]),
            artefacts=None if self.artefacts is None else self.artefacts[chosen],
        )

    def rows(self, track: int) -> slice:
        return slice(int(self.offsets[track]), int(self.offsets[track + 1]))

    def label(self, track: int) -> str:
        """The track's id in its file."""
        return str(self.points["traj_idx"].iloc[self.offsets[track]])


Notes = list[str | Doubt]
"""What a reader has to say, as it goes."""


def calibration_of(tracks: Tracks, settings: Settings) -> Acquisition:
    return settings.over(tracks.calibration)
