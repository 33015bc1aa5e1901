"""What column names mean."""

import re
import unicodedata
from collections.abc import Sequence
from functools import lru_cache

from napari_biadd.data.units import known_unit, seconds_in

ROLES = ("track", "frame", "time", "x", "y", "z", "movie")


def _axis(a: str) -> list[str]:
    places = f"position{a} {a}position pos{a} {a}pos {a}coordinate {a}coord coord{a} {a}loc loc{a}"
    places += f" spotposition{a}"
    return [a, places, f"centroid{a} {a}centroid center{a} centre{a} {a}center {a}centre {a}m"]


# For each role, tiers of names. The best tier that is present decides; two names in it are a tie.
_NAMES = {
    "track": [
        "trajidx trackid trajectory trajectoryid trajid trackindex tracknumber trackno tracknr "
        "trackn tracknum trajectorynumber track traj tid particle particleid spottrackid",
        "molecule moleculeid objectid tracks",
        "id",
        "index",
    ],
    "frame": [
        "frame frameid frameindex frameidx framenumber frameno framenr framenum frames spotframe",
        "plane slice slicen slicenumber timepoint firstframe",
    ],
    "time": ["t time positiont birth", "timestamp seconds tim"],
    "x": _axis("x"),
    "y": _axis("y"),
    "z": _axis("z"),
}
_TIERS = {role: [set(tier.split()) for tier in tiers] for role, tiers in _NAMES.items()}

MOVIE_NAMES = {"file", "filename", "movie", "video", "fov", "imagename", "originalimagename"}
MOVIE_NAMES |= {"movieid", "videoid", "moviename", "videoname", "fovid", "sourcefile"}
GROUP_NAMES = {"cell", "cellid", "image", "sample", "condition", "replicate", "experiment"}
GROUP_NAMES |= {"well", "dataset", "series", "field", "source", "channel", "roi", "cluster"}
"""These may tell movies apart, or may describe a point."""
_UNCERTAINTY = re.compile(
    r"(xy?|y|lateral)?(loc|locali[sz]ation)?(uncertainty|precision|error|err)(xy?|y)"
    r"|(xy?|y|lateral|loc|locali[sz]ation)(uncertainty|precision|error|err)"
    r"|uncertainty|precision|lp[xy]|ep[xy]?"
)


@lru_cache(maxsize=4096)
def split_name(name: str) -> tuple[str, str]:
    """The name in plain lower-case letters and digits, and the unit that it carries, if any."""
    name, unit = unicodedata.normalize("NFKC", name).strip().lower(), ""
    if (found := re.fullmatch(r"(.+?)\s*[(\[](.*)[)\]]", name)) or (
        (found := re.fullmatch(r"(.+?)(?:[\s_./]+in)?[\s_./]+([^\s_./]+)\.?", name))
        and (known_unit(found[2]) or seconds_in(found[2]))
    ):
        name, unit = found.groups()
    return re.sub(r"[^a-z0-9]", "", name), unit


def matches(names: Sequence[str]) -> dict[str, list[int]]:
    """For each role that some column could fill, the places of its best candidates."""
    keys, found = [split_name(name)[0] for name in names], {}
    for role, tiers in _TIERS.items():
        for tier in tiers:
            if places := [place for place, key in enumerate(keys) if key in tier]:
                found[role] = places
                break
    return found


def photon_columns(names: Sequence[str]) -> list[str]:
    """Those that count a spot's photons. An intensity may include the background, so it doesn't."""
    return [name for name in names if _is_photons(*split_name(name))]


def _is_photons(name: str, unit: str) -> bool:
    counts = re.fullmatch(r"(n|num|spot|total)?photons?(count|number)?", name)
    return bool(counts or (name == "intensity" and unit.startswith("photon")))


def uncertainty_columns(names: Sequence[str]) -> list[str]:
    """Those that give the standard error of x and y. A spot's width, or sigma, is no such thing."""
    return [name for name in names if _UNCERTAINTY.fullmatch(split_name(name)[0])]
