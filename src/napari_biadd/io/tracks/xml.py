"""TrackMate's session XML, its Tracks XML, Icy's XML, and the ISBI challenge's."""

from array import array
from pathlib import Path
from xml.parsers import expat

import numpy as np
import pandas as pd

from napari_biadd.data.errors import BiaddError
from napari_biadd.data.tracks import Notes, Tracks
from napari_biadd.data.units import Acquisition, known_unit, micrometres_in, seconds_in
from napari_biadd.io import limits, text
from napari_biadd.io.failures import truncated
from napari_biadd.io.tracks.linking import link, name_branches
from napari_biadd.io.tracks.listings.icy import virtual_note
from napari_biadd.io.tracks.tables.numbers import typed

_FORMATS = {
    "TrackMate": "TrackMate session XML",
    "Tracks": "TrackMate Tracks XML",
    "TrackContestISBI2012": "ISBI XML",
    "trackgroup": "Icy XML",
}
_POSITION = {"detection": ("t", "x", "y", "z")}
_POSITION["Spot"] = ("FRAME", "POSITION_X", "POSITION_Y", "POSITION_Z")
_SPOTS_AT_ONCE = 100_000
_VIRTUAL = "2"
"""Icy's type for a detection that it interpolated."""


class _Contents:
    """Collects what matters as the parser streams by."""

    def __init__(self, path: Path) -> None:
        self.path, self.depth, self.track = path, 0, -1
        self.first: dict[str, dict[str, str]] = {}
        self.points, self.edges = array("d"), array("q")
        self.kept: set[int] = set()
        self.icy_ids: list[int] = []
        self.virtual = 0
        self.features: list[pd.DataFrame] = []
        self._spots: list[dict[str, str]] = []

    def start(self, tag: str, values: dict[str, str]) -> None:
        self.depth += 1
        if self.depth > limits.MOST_XML_DEPTH:
            raise BiaddError(
                f"{self.path} nests elements over {limits.MOST_XML_DEPTH} deep, which no tracks do."
            )
        if tag == "detection" and self.icy_ids and values.get("type") == _VIRTUAL:
            self.virtual += 1
        elif tag in _POSITION:
            t, x, y, z = _POSITION[tag]
            place = (values.pop(t), values.pop(x, "nan"), values.pop(y, "nan"), values.pop(z, "0"))
            numbers = (float(value.replace(",", ".") or "nan") for value in place)
            self.points.extend((self.track if tag == "detection" else int(values["ID"]), *numbers))
            if tag == "Spot":
                self._spots.append(values)
                if len(self._spots) == _SPOTS_AT_ONCE:
                    self.pack_spots()
            if len(self.points) > 5 * limits.MOST_ROWS:
                raise limits.too_large(self.path, f"{limits.MOST_ROWS:,} points")
        elif tag == "Edge":
            ends = int(values["SPOT_SOURCE_ID"]), int(values["SPOT_TARGET_ID"])
            self.edges.extend((self.track, *ends))
        elif tag == "particle":
            self.track += 1
        elif tag == "track" and "trackgroup" in self.first:
            self.track += 1
            self.icy_ids.append(int(values.get("id", self.track)))
        elif tag == "Track":
            self.track = int(values["TRACK_ID"])
        elif tag == "TrackID":
            self.kept.add(int(values["TRACK_ID"]))
        elif len(self.first) < 1000:
            self.first.setdefault(tag, values)

    def end(self, tag: str) -> None:
        self.depth -= 1

    def pack_spots(self) -> None:
        self.features.append(pd.DataFrame(self._spots, dtype="str"))
        self._spots = []

    def number(self, tag: str, name: str) -> float | None:
        try:
            value = float(self.first[tag][name])
        except (KeyError, ValueError):
            return None
        return value if 0 < value < np.inf else None


def read_xml(path: Path) -> Tracks:
    contents = _parse(path)
    kind = next((tag for tag in _FORMATS if tag in contents.first), None)
    if kind is None:
        raise BiaddError(
            f"{path} is XML, but not TrackMate's, Icy's or ISBI's. Export the tracks as CSV."
        )
    values = np.frombuffer(contents.points).reshape(-1, 5)
    if (bad := ~(np.abs(values[:, 1]) < 1e15) | (np.nan_to_num(values[:, 1]) % 1 != 0)).any():
        raise BiaddError(f"{path}: the frame of spot {bad.argmax() + 1} must be a whole number.")
    points = pd.DataFrame(values, columns=["traj_idx", "frame", "x", "y", "z"])
    points = points.astype({"traj_idx": np.int64, "frame": np.int64})
    notes: Notes = [virtual_note(contents.virtual)] if contents.virtual else []
    # Icy's ids are hashes, which its groups can share. Then the tracks are numbered instead.
    if contents.icy_ids and len(set(contents.icy_ids)) == len(contents.icy_ids):
        points["traj_idx"] = pd.Series(contents.icy_ids).to_numpy()[points["traj_idx"]]
    if "link" in contents.first and contents.icy_ids:
        notes.append("Some tracks split or merge. Their pieces are analysed apart.")
    if kind == "TrackMate" and len(points):
        points = _follow_edges(points, contents, notes)
    placed = (points[["x", "y", "z"]].abs() < 1e15).all(axis=1)
    if not placed.all():
        notes.append(f"Left out {(~placed).sum()} spots without a position.")
    if not placed.any():
        raise BiaddError(f"{path} holds no tracks. Link the spots into tracks, and save it again.")
    declared = contents.number("Tracks", "nTracks")
    if declared and declared != contents.track + 1:
        notes.append(f"The file declares {declared:.0f} tracks but holds {contents.track + 1}.")
    points, offsets, _ = link(points[placed], None, None, notes)
    calibration = _calibration(kind, contents, notes)
    solid = points["z"].nunique() > 1
    return Tracks(points, offsets, _FORMATS[kind], calibration, three_dimensional=solid).noting(
        *notes
    )


def _parse(path: Path) -> _Contents:
    def refuse_entity(name: str, *_: object) -> None:
        raise BiaddError(
            f"{path}, line {parser.CurrentLineNumber}: declares the XML entity {name[:40]!r}. "
            "Entities are never expanded, and no tracker writes them. Export the tracks again."
        )

    contents, parser = _Contents(path), expat.ParserCreate()
    parser.StartElementHandler, parser.EndElementHandler = contents.start, contents.end
    parser.EntityDeclHandler = refuse_entity
    chunk = ""
    try:
        with text.open_text(path) as stream:
            chunk = stream.read(2**20).lstrip()
            while chunk:
                parser.Parse(chunk, False)
                chunk = stream.read(2**20)
        parser.Parse("", True)
    except expat.ExpatError as error:
        if not chunk:
            raise truncated(path, f"its XML, at line {error.lineno}") from error
        raise BiaddError(f"{path} is damaged XML: {error}. Export it again.") from error
    except BiaddError:
        raise
    except (KeyError, ValueError, OverflowError) as error:
        problem = f"{error} is missing" if isinstance(error, KeyError) else str(error)[:100]
        raise BiaddError(
            f"{path}, line {parser.CurrentLineNumber}: {problem}. Export the tracks again."
        ) from error
    return contents


def _follow_edges(spots: pd.DataFrame, contents: _Contents, notes: Notes) -> pd.DataFrame:
    """Give each spot its track, cut where a track splits or merges."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    edges = np.frombuffer(contents.edges, np.int64).reshape(-1, 3)
    ids = pd.Index(spots["traj_idx"])
    if not ids.is_unique or (ends := ids.get_indexer(edges[:, 1:].ravel())).min(initial=0) < 0:
        raise BiaddError(f"{contents.path}: its edges and spots don't match. Save it again.")
    ends, frames = ends.reshape(-1, 2), spots["frame"].to_numpy()
    source, target = np.where(np.diff(frames[ends]) < 0, ends[:, ::-1], ends).T
    track = np.full(len(spots), -1)
    track[source] = track[target] = edges[:, 0]
    plain = (np.bincount(source)[source] == 1) & (np.bincount(target)[target] == 1)
    links = coo_array((plain[plain], (source[plain], target[plain])), shape=(len(spots),) * 2)
    piece = connected_components(links, directed=False)[1]

    filtered = "FilteredTracks" in contents.first
    keep = np.isin(track, list(contents.kept)) if filtered else track >= 0
    if untracked := (track < 0).sum():
        notes.append(f"Left out {untracked} untracked spots.")
    if len(hidden := track[~keep & (track >= 0)]):
        notes.append(
            f"Left out {len(np.unique(hidden))} tracks ({len(hidden)} spots) that were filtered "
            "out in TrackMate."
        )
    contents.pack_spots()
    features = pd.concat(contents.features, ignore_index=True)
    features = features.drop(columns=spots.columns, errors="ignore").apply(typed, args=(False,))
    points = spots.assign(traj_idx=track).join(features)[keep].reset_index(drop=True)
    if branching := len(np.unique(track[source[~plain & keep[source]]])):
        notes.append(
            f"{branching} tracks split or merge, and were cut at their branches. Track 7 becomes "
            "7_1, 7_2, …"
        )
        points = name_branches(points, track[keep], piece[keep])
    return points


def _calibration(kind: str, contents: _Contents, notes: Notes) -> Acquisition:
    if kind == "trackgroup":
        return Acquisition()
    if kind == "TrackMate":
        model = contents.first.get("Model", {})
        space, time = model.get("spatialunits"), model.get("timeunits")
        interval = contents.number("ImageData", "timeinterval")
    else:
        space, time = (contents.first[kind].get(name) for name in ("spaceUnits", "timeUnits"))
        interval = contents.number(kind, "frameInterval")
    if not (unit := known_unit(space)):
        notes.append(
            "The file doesn't state its unit of length, so px is assumed. If that is wrong, set "
            "the unit (--length-unit)."
        )
    width, size = contents.number("ImageData", "pixelwidth"), micrometres_in(space)
    seconds = seconds_in(time)
    return Acquisition(
        unit or "px",
        width * size if width and size else None,
        interval * seconds if interval and seconds else None,
    )
