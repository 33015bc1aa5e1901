"""Names of units, and what is known about the size of a pixel and of a frame."""

from dataclasses import dataclass, replace

ASSUMED_PIXEL_SIZE = 0.1
"""µm. The signal needs pixels, so it assumes this for calibrated tracks without a pixel size."""

LONGEST_EXPOSURE = 1.05
"""Frames. Up to here, an exposure outlasts its frame only by rounding."""
SAME_INTERVAL = 1.02
"""A factor. Frame intervals within it differ only by how they were rounded."""
SAME_EXPOSURE = 1.1
"""A factor that changes the blur of a Brownian step by at most 5% of its MSD."""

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


@dataclass(frozen=True)
class Calibration:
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

    def overridden(
        self, length_unit: str | None, pixel_size: float | None, frame_interval: float | None
    ) -> "Calibration":
        return replace(
            self,
            length_unit=length_unit or self.length_unit,
            pixel_size=pixel_size or self.pixel_size,
            frame_interval=frame_interval or self.frame_interval,
            in_print=self.in_print and not length_unit,
        )

    def with_exposure(self, share: float | None, time: float | None) -> "Calibration":
        """In frames, or in seconds. With neither, it keeps its own."""
        if share is None and time is None:
            return self
        return replace(self, exposure_share=share, exposure_time=time)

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
