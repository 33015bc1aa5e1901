"""What a TIFF says of its scales: in OME's XML, in its tags, or in a program's own notes."""

import html
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.data.units import known_unit, micrometres_in, seconds_in
from napari_biadd.io.video.scales import Claims, telling_frames

_UNREADABLE = (KeyError, ValueError, TypeError, IndexError, ZeroDivisionError)
_RESOLUTION_UNITS = {2: "inch", 3: "cm"}
_DEFAULT_DPI = (1, 72)
"""What writers put in the resolution tags, which TIFF requires, when they have nothing to say."""


def claims_of(tiff: Any, image: int) -> Claims:
    """`image` is the position that is shown."""
    claims = Claims()
    with suppress(*_UNREADABLE):
        if tiff.is_ome:
            _from_ome(ome_image(tiff, image), claims)
        elif tiff.is_metaseries:
            _from_metaseries(tiff, claims)
        elif tiff.is_stk:
            _from_stk(tiff, claims)
        elif tiff.imagej_metadata:
            _from_imagej(tiff, claims)
        elif tiff.pages.first.resolution[0] not in _DEFAULT_DPI:
            _from_resolution(tiff, _RESOLUTION_UNITS[tiff.pages.first.resolutionunit], claims)
    with suppress(*_UNREADABLE):
        record = tiff.pages.first.tags["MicroManagerMetadata"].value
        claims.width = claims.width or float(record.get("PixelSizeUm", 0))
        claims.exposure = claims.exposure or float(record["Exposure-ms"]) / 1000
    return claims


def recorded_times(page_of: Callable[[int], Any], frames: int) -> dict[int, float]:
    """In s, as Micro-Manager or MetaMorph note them on each page. Empty if one has none."""
    with suppress(*_UNREADABLE):
        return {frame: _time_of(page_of(frame)) for frame in telling_frames(frames)}
    return {}


def _time_of(page: Any) -> float:
    if "MicroManagerMetadata" in page.tags:
        return float(page.tags["MicroManagerMetadata"].value["ElapsedTime-ms"]) / 1000
    # What follows the point counts milliseconds.
    moment, milliseconds = _properties(page.description)["acquisition-time-local"].split(".")
    day = datetime.strptime(moment, "%Y%m%d %H:%M:%S") - datetime(2000, 1, 1)
    return day.total_seconds() + int(milliseconds) / 1000


def ome_image(tiff: Any, image: int) -> str:
    """The XML of this file's image, from within its Pixels tag. Empty if there is none.

    A few tags' attributes are all that is needed, so the XML, which can be huge, isn't parsed.
    """
    import tifffile

    xml = tiff.ome_metadata or ""
    if master := re.search(r'<(?:\w+:)?BinaryOnly\b[^>]*MetadataFile="([^"]+)"', xml):
        path = Path(tiff.filehandle.dirname, Path(html.unescape(master[1])).name)
        with suppress(OSError, *_UNREADABLE):
            is_text = path.suffix.lower() in (".ome", ".xml")
            xml = path.read_text("utf-8") if is_text else tifffile.tiffcomment(path) or ""
    images = re.split(r"<(?:\w+:)?Pixels\b", xml)[1:]
    here = [text for text in images if f'FileName="{html.escape(tiff.filename)}"' in text]
    return (here or images[image : image + 1] or [""])[0]


def _from_resolution(tiff: Any, unit: str, claims: Claims) -> None:
    if size := micrometres_in(unit):
        claims.per_print_unit = known_unit(unit) in ("inch", "cm")
        claims.width, claims.height = (size / count for count in tiff.pages.first.resolution)


def _from_imagej(tiff: Any, claims: Claims) -> None:
    facts = tiff.imagej_metadata
    if "finterval" in facts and (seconds := seconds_in(str(facts.get("tunit", "s")))):
        claims.interval = facts["finterval"] * seconds
    # ImageJ leaves inch and cm to the resolution tags.
    tagged = _RESOLUTION_UNITS.get(tiff.pages.first.resolutionunit, "")
    unit = str(facts.get("unit") or tagged)
    if "unit" in facts or tiff.pages.first.resolution[0] not in _DEFAULT_DPI:
        # Micro-Manager counts pixels per cm and calls the unit µm, and ImageJ converts them.
        _from_resolution(tiff, "cm" if (tagged, known_unit(unit)) == ("cm", "µm") else unit, claims)
        z_unit = str(facts.get("zunit", unit))
        claims.depth = facts.get("spacing", 0) * (micrometres_in(z_unit) or 0)
        if claims.height and (y_size := micrometres_in(str(facts.get("yunit", "")))):
            claims.height = y_size / tiff.pages.first.resolution[1]


def _properties(description: str) -> dict[str, str]:
    tags = map(_attributes, re.findall(r"<prop\b[^>]*>", description))
    return {tag["id"]: html.unescape(tag["value"]) for tag in tags if {"id", "value"} <= set(tag)}


def _from_metaseries(tiff: Any, claims: Claims) -> None:
    """MetaMorph's TIFF."""
    facts = _properties(tiff.pages.first.description)
    claims.exposure = _noted_exposure(facts.get("Description", ""))
    size = micrometres_in(facts.get("spatial-calibration-units"))
    if size and facts.get("spatial-calibration-state") == "on":
        claims.width, claims.height = (
            float(facts[f"spatial-calibration-{a}"]) * size for a in "xy"
        )
    claims.times = recorded_times(lambda frame: tiff.pages[frame].aspage(), len(tiff.pages))


def _from_stk(tiff: Any, claims: Claims) -> None:
    """MetaMorph's older stack."""
    facts = tiff.stk_metadata
    claims.exposure = _noted_exposure(" ".join(facts.get("PlaneDescriptions", [])[:1]))
    if facts.get("SpatialCalibration") and (size := micrometres_in(facts["CalibrationUnits"])):
        claims.width, claims.height = (facts[f"{axis}Acquisition"] * size for axis in "XY")
    moments = facts["DatetimeCreated"]
    claims.times = dict(enumerate((moments - moments[0]) / np.timedelta64(1, "s")))


def _noted_exposure(text: str) -> float | None:
    found = re.search(r"Exposure: *(\d+(?:\.\d+)?) *(\w+)", text)
    return float(found[1]) * (seconds_in(found[2]) or 0) if found else None


def _from_ome(own: str, claims: Claims) -> None:
    pixels = _attributes(own[: own.index(">")])
    sizes = (_quantity(pixels, f"PhysicalSize{axis}", "µm") for axis in "XYZ")
    claims.width, claims.height, claims.depth = sizes
    claims.per_print_unit = pixels.get("PhysicalSizeXUnit") in ("in", "cm")
    claims.interval = _quantity(pixels, "TimeIncrement", "s")
    for plane in map(_attributes, re.findall(r"<(?:\w+:)?Plane\b[^>]*>", own)):
        if plane.get("TheC", "0") == plane.get("TheZ", "0") == "0":
            claims.exposure = claims.exposure or _quantity(plane, "ExposureTime", "s")
            if (time := _quantity(plane, "DeltaT", "s")) is not None:
                claims.times[int(plane.get("TheT", len(claims.times)))] = time


def _attributes(tag: str) -> dict[str, str]:
    return {name: value for name, _, value in re.findall(r"""(\w+)\s*=\s*(["'])(.*?)\2""", tag)}


def _quantity(facts: dict[str, str], name: str, default_unit: str) -> float | None:
    """In µm or s."""
    unit = html.unescape(facts.get(f"{name}Unit", default_unit))
    factor = seconds_in(unit) if default_unit == "s" else micrometres_in(unit.replace("in", "inch"))
    return float(facts[name]) * factor if name in facts and factor else None
