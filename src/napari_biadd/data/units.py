"""Names of units, and what is known about the size of a pixel and of a frame."""

from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple, get_args

ASSUMED_PIXEL_SIZE = 0.1
"""µm. The signal needs pixels, so it assumes this for calibrated tracks without a pixel size."""

LONGEST_EXPOSURE = 1.05
"""Frames. Up to here, an exposure outlasts its frame only by rounding."""
SAME_INTERVAL = 1.02
"""A factor. Frame intervals within it differ only by how they were rounded."""
SAME_EXPOSURE = 1.1
"""A factor that changes the blur of a Brownian step by at most 5% of its MSD."""

Origin = Literal["mask", "video", "file", "user", "sheet"]
"""Where a scale comes from, in rising order of trust. The user's value for all files overrules
their own records, but not what a sheet, or a cell of the dock's table, says of one file."""

_BRIEFEST_FLASH = 2e-4
"""Seconds. Strobes last 0.5 ms or more."""
_USUAL_INTERVAL = 0.01
"""Seconds."""
_MICROMETRES = {"µm": 1.0, "nm": 1e-3, "mm": 1e3, "cm": 1e4, "m": 1e6, "inch": 25_400.0}
_PRINT_PIXEL = _MICROMETRES["inch"] / 96
"""µm, at the commonest print resolution."""
_LENGTH_NAMES = {
    "px": "px pix pixel",
    "µm": "µm μm um micron micrometer micrometre",
    "nm": "nm nanometer nanometre",
    "mm": "mm millimeter millimetre",
    "cm": "cm centimeter centimetre",
    "m": "m meter metre",
    "inch": "inch inche",
}
LENGTH_UNITS = tuple(_LENGTH_NAMES)
_FIELDS_OF = {
    "pixel_size": ("pixel_size",),
    "frame_interval": ("frame_interval",),
    "exposure": ("exposure_time", "exposure_share"),
}
_TIME_NAMES = {
    1.0: "s sec second",
    1e-3: "ms msec millisecond",
    1e-6: "µs μs us usec µsec microsecond",
    60.0: "min minute",
    3600.0: "h hr hour",
}


def _names(text: str | None) -> set[str]:
    name = (text or "").strip(" ()[]").lower().replace("\\u00b5", "µ")  # As ImageJ writes it.
    return {name, name[:-1]} if name.endswith("s") and len(name) > 2 else {name}


def known_unit(text: str | None) -> str | None:
    """One of `LENGTH_UNITS`, from any usual spelling."""
    return next((u for u, names in _LENGTH_NAMES.items() if _names(text) & {*names.split()}), None)


def seconds_in(text: str | None) -> float | None:
    return next((s for s, names in _TIME_NAMES.items() if _names(text) & {*names.split()}), None)


def micrometres_in(text: str | None) -> float | None:
    return _MICROMETRES.get(known_unit(text) or "")


def duration(seconds: float) -> str:
    """As in "20 ms" and "1.5 s"."""
    return f"{seconds * 1000:.4g} ms" if seconds < 1 else f"{seconds:.4g} s"


def reads_as_seconds(exposure: float, interval: float | None) -> bool:
    """Whether a bare number, which is a share of the frame, was more likely meant as seconds.

    As seconds it must fit into the frame. And it is the interval itself, or as a share it would be
    briefer than any flash.
    """
    is_whole, interval = exposure == interval and exposure < 1, interval or _USUAL_INTERVAL
    fits = 0 < exposure < LONGEST_EXPOSURE * interval
    return is_whole or (fits and exposure * interval <= _BRIEFEST_FLASH)


class Sources(NamedTuple):
    pixel_size: Origin = "file"
    frame_interval: Origin = "file"
    exposure: Origin = "file"


@dataclass(frozen=True)
class Acquisition:
    """The scales of one recording, each with its source."""

    length_unit: str = "px"
    pixel_size: float | None = None
    """µm per pixel."""
    frame_interval: float | None = None
    """Seconds per frame."""
    exposure_time: float | None = None
    """Seconds of each frame that the camera collects light."""
    in_print: bool = False
    """Whether the unit measures a printed picture, and so says nothing about the sample."""
    exposure_share: float | None = None
    """The exposure in frames, where that is how it was given. It overrules `exposure_time`."""
    sources: Sources = field(default=Sources(), compare=False)
    is_steered: bool = False
    """Whether there is no camera, but a beam that follows one molecule at a time, as in MINFLUX. A
    frame is then one localisation, and each starts from the last, so that its error lags."""

    @property
    def micrometres(self) -> float | None:
        """µm in one unit of the tracks, if known."""
        return None if self.in_print else _MICROMETRES.get(self.length_unit, self.pixel_size)

    @property
    def likely_micrometres(self) -> float:
        """`micrometres`, or what it would be with a usual pixel. For rules, never for figures."""
        return self.micrometres or ASSUMED_PIXEL_SIZE * self.pixels

    @property
    def exposure(self) -> float | None:
        """In frames. One that outlasts its frame by more than rounding is a mistake."""
        if self.exposure_share is not None:
            return self.exposure_share
        if not self.exposure_time or not self.frame_interval:
            return None
        share = self.exposure_time / self.frame_interval
        return min(share, 1.0) if share < LONGEST_EXPOSURE else None

    @property
    def lit(self) -> float | None:
        """Seconds of each frame, however the exposure was given."""
        if self.exposure_share is not None and self.frame_interval:
            return self.exposure_share * self.frame_interval
        return self.exposure_time

    @property
    def pixels(self) -> float:
        """Pixels in one unit of the tracks."""
        if self.length_unit == "px":
            return 1.0
        size = _PRINT_PIXEL if self.in_print else self.pixel_size or ASSUMED_PIXEL_SIZE
        return _MICROMETRES[self.length_unit] / size

    def told(self, origin: Origin, said: "Acquisition") -> "Acquisition":
        """With each scale that was `said`, unless a source that is trusted more has it."""
        told, trust = self, get_args(Origin).index
        for scale, names in _FIELDS_OF.items():
            values = {name: getattr(said, name) for name in names}
            is_known = any(getattr(self, name) is not None for name in names)
            is_heard = not is_known or trust(origin) >= trust(getattr(self.sources, scale))
            if is_heard and any(value is not None for value in values.values()):
                told = replace(told, **values, sources=told.sources._replace(**{scale: origin}))
        return told

    def known_sources(self) -> dict[str, Origin]:
        return {
            scale: getattr(self.sources, scale)
            for scale, names in _FIELDS_OF.items()
            if any(getattr(self, name) is not None for name in names)
        }

    def briefly(self) -> str:
        """As in "0.16 µm/px, 20 ms"."""
        has_size = self.length_unit == "px" and self.pixel_size
        length = f"{self.pixel_size:.4g} µm/px" if has_size else f"x, y in {self.length_unit}"
        if not (interval := self.frame_interval):
            return f"{length}, no interval"
        return f"{length}, {duration(interval)}"

    def describe(self) -> str:
        pixel = f"{self.pixel_size:.4g} µm/px" if self.pixel_size else "pixel size unknown"
        if not self.pixel_size and self.length_unit != "px":
            pixel = f"{ASSUMED_PIXEL_SIZE} µm/px assumed"
        pixel = "true scale unknown" if self.in_print else pixel
        interval = self.frame_interval
        frame = f"{interval:.4g} s/frame" if interval else "frame interval unknown"
        return f"x, y in {self.length_unit}; {pixel}; {frame}"
