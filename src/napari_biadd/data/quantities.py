"""A size or a time as people state it: 160 nm, 6.25 px/µm, 20 ms, 50 Hz, 25%."""

import re
import unicodedata
from typing import NamedTuple

from napari_biadd.data.units import Acquisition, known_unit, micrometres_in, seconds_in

PIXEL_SIZE, FRAME_INTERVAL, EXPOSURE = "pixel_size", "frame_interval", "exposure"
USUAL_UNITS = {
    PIXEL_SIZE: "µm or nm",
    FRAME_INTERVAL: "s, ms or Hz",
    EXPOSURE: "s or ms, or as a fraction of the frame",
}
_SHARES = {
    **dict.fromkeys(("fraction", "share", "frame", "frames", "0-1", "0–1"), 1.0),
    **dict.fromkeys(("%", "percent", "pct"), 0.01),
}
_RATES = {"hz": 1.0, "hertz": 1.0, "fps": 1.0, "khz": 1e-3}
"""Seconds to a frame, at a rate of 1."""


class Unit(NamedTuple):
    size: float = 1.0
    """µm or seconds."""
    is_inverse: bool = False
    """Whether it counts the pixels or the frames in that size."""
    is_share: bool = False
    """Whether `size` is in frames instead."""

    def convert(self, value: float) -> float:
        """To µm per pixel, to seconds per frame, or to a share of the frame."""
        return float(f"{self.size / value if self.is_inverse else self.size * value:.12g}")


def unit_of(text: str, quantity: str) -> Unit | None:
    """None unless all of the text is understood."""
    size_of = micrometres_in if quantity == PIXEL_SIZE else seconds_in

    def is_count(word: str) -> bool:
        if quantity == PIXEL_SIZE:
            return known_unit(word) == "px"
        return word in ("frame", "frames", "fr", "f", "image", "images")

    text = unicodedata.normalize("NFKC", text).lower().strip(" ()[].")
    text = re.sub(r"^in[\s_]+", "", text)
    text = re.sub(r"([^\W\d_]+)\^?[-−]1$", r"/\1", text)  # s^-1
    share = re.sub(r"[\s_]+of[\s_]+((the|a)[\s_]+)?(frame|interval)$", "", text)
    if quantity == EXPOSURE and share in _SHARES:
        return Unit(_SHARES[share], is_share=True)
    if quantity == FRAME_INTERVAL and text in _RATES:
        return Unit(_RATES[text], is_inverse=True)
    above, *below = (part.strip(" _·*") for part in re.split(r"/|per", text))
    if not below:
        above, *below = re.split(r"[\s_]+", above)  # um_px
    elif len(below) == 1 and (above in ("", "1") or is_count(above)):
        size = size_of(below[0]) if quantity != EXPOSURE else None
        return Unit(size, is_inverse=True) if size else None
    size = size_of(above)
    return Unit(size) if size and len(below) < 2 and all(map(is_count, below)) else None


def typed(text: str, quantity: str) -> tuple[float, Unit] | None:
    """A number with its unit, as in "5ms", in µm, in seconds or in frames. None if it is not."""
    parts = re.fullmatch(r"((?:\d+[.,]?\d*|[.,]\d+)(?:[eE][-+]?\d+)?)\s*(\D.*)", text.strip())
    if not parts or not (unit := unit_of(parts[2], quantity)):
        return None
    number = float(parts[1].replace(",", "."))
    return (unit.convert(number), unit) if number or not unit.is_inverse else None


def exposure_of(value: float | str) -> Acquisition:
    """From a share of the frame, or a text such as "5ms" or "50%". "auto" says nothing."""
    if not isinstance(value, str):
        return Acquisition(exposure_share=value)
    if not (found := typed(value, EXPOSURE)):
        return Acquisition()
    amount, unit = found
    is_share = unit.is_share or not amount
    return Acquisition(exposure_share=amount) if is_share else Acquisition(exposure_time=amount)
