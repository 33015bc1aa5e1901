"""The kinds of file that we write, and how each is known again.

Each sign must hold for the files of every release, and for no file of another program.
"""

import hashlib
import json
import re
import zipfile
from collections.abc import Callable
from pathlib import Path
from typing import NamedTuple

from napari_biadd.data.tracks import LINK_PROBABILITY, REACH

SPOTS_MARK = "napari-biadd tracker"
"""In the PNG of the spots, as the name of its software."""
MAP_MARK = "napari-biadd map"
"""Likewise in the TIFF of a map."""
_LONGEST_LINE = 2**20
_LARGEST_JSON = 2**28


class Kind(NamedTuple):
    title: str
    """As in "it is not a study that BI-ADD wrote"."""
    sign: Callable[[Path], bool] | None = None
    """None for files that look like anyone's. Those are known by `receipts.py`."""

    def shows_in(self, path: Path) -> bool:
        try:
            return bool(self.sign and self.sign(path))
        except Exception:  # Another program's file can fail to parse in any way.
            return False


def _first_line(path: Path) -> str:
    with path.open(encoding="utf-8-sig", errors="replace") as file:
        return file.readline(_LONGEST_LINE)


def _table(columns: str) -> Kind:
    """Known by enough of its columns, also after a spreadsheet has saved it."""
    wanted = set(columns.split())
    return Kind("a table", lambda path: wanted <= set(re.split(r'[,;\t"\n]+', _first_line(path))))


def _document(path: Path) -> dict:
    return dict(json.loads(path.read_bytes())) if path.stat().st_size < _LARGEST_JSON else {}


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(4096)


def _is_study(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive, archive.open("study.json") as study:
        return b'"napari-biadd study"' in study.read(256)


def _is_weights(path: Path) -> bool:
    with zipfile.ZipFile(path) as archive:
        return {"width.npy", "alpha_0.npy", "k_0.npy"} <= set(archive.namelist())


def _is_found_tracks(path: Path) -> bool:
    linked = _table(f"traj_idx frame {LINK_PROBABILITY} {REACH}")
    return linked.shows_in(path) and not POINTS.shows_in(path)


def _holds_results(folder: Path) -> bool:
    return any(_RESULTS[name].shows_in(folder / name) for name in (SUMMARY, "segments.csv"))


def _is_submission(path: Path) -> bool:
    """The challenge's format has no room for a mark, so the results beside it must vouch for it."""
    folder = path.parent if path.name == "andi2.txt" else path.parent.parent
    return bool(re.search(r"(,[-+.\w]+){3},\d+$", _first_line(path))) and _holds_results(folder)


def checksum(path: Path) -> str:
    return hashlib.sha256(path.read_bytes()).hexdigest()[:16]


def _is_as_exported(path: Path) -> bool:
    """By the summary, so that a figure that the user has worked on is theirs."""
    return bool(_document(path.parent.parent / SUMMARY)[FIGURES][path.name] == checksum(path))


STUDY = Kind("a study", _is_study)
WEIGHTS = Kind("a file of weights", _is_weights)
TRACKS = Kind("a table of tracks", _is_found_tracks)
POINTS = _table("traj_idx frame segment state motion state_probability")
FIGURE = Kind("a picture or a movie")
SPOTS_PICTURE = Kind("a picture of spots", lambda path: SPOTS_MARK.encode() in _head(path))
LAYER = Kind("a layer")
DEMO_PICTURE = Kind("a picture", lambda p: b"Matplotlib" in _head(p) and _holds_results(p.parent))

SUMMARY, FIGURES, MAPS = "summary.json", "figures", "maps"
_RESULTS = {
    "points.csv": POINTS,
    "segments.csv": _table("traj_idx segment start_frame end_frame n_points state_probability"),
    "states.csv": _table("state alpha fraction n_segments occupancy_low"),
    "transitions.csv": _table("from_state to_state probability low high"),
    "regions.csv": _table("file region state n_points occupancy"),
    "region_comparisons.csv": _table("region_a region_b measure p_holm"),
    "tracks.csv": TRACKS,
    "drift.csv": _table("frame drift_x stage_jump removed"),
    "time_course.csv": _table("start_frame end_frame state occupancy_low"),
    "before_after.csv": _table("event_frame measure before_low after_low"),
    "residence.csv": _table("condition component residence_s_low share_of_bound residence_fit"),
    "intervals.csv": _table("measure state frame_interval_s n_files agrees"),
    "angles.csv": _table("condition state lag_frames min_step_um fold_brownian"),
    "paper_table.csv": _table("State Motion α"),
    "files.csv": _table("file changepoints manual_segments"),
    "conditions.csv": _table("condition measure to_state"),
    "comparisons.csv": _table("condition_a condition_b measure to_state p_holm"),
    SUMMARY: Kind("a summary", lambda path: "napari-biadd" in _document(path)["versions"]),
    "model.json": Kind("a model", lambda path: _document(path)["format"] == "napari-biadd model"),
    "report.html": Kind("a report", lambda path: b"<title>BI-ADD report" in _head(path)),
}
_SUBMISSION = Kind("an AnDi2 submission", _is_submission)
_EXPORTED_FIGURE = Kind("an unchanged figure", _is_as_exported)
_MAP = Kind("a map", lambda path: MAP_MARK.encode() in _head(path))


def kind_of_result(name: str) -> Kind | None:
    """What an export writes under this name, which starts at its folder."""
    is_submission = re.fullmatch(r"andi2(/\d+_[\w .+-]*)?\.txt", name)
    if re.fullmatch(r"(tracks|spots/\d+_[\w .+-]*)_spots\.png", name):
        return SPOTS_PICTURE
    if re.fullmatch(FIGURES + r"/\w+\.(svg|pdf|png|csv)", name):
        return _EXPORTED_FIGURE
    if re.fullmatch(MAPS + r"/[\w .+-]+\.tif", name):
        return _MAP
    return _SUBMISSION if is_submission else _RESULTS.get(name)
