"""What an earlier export left in a folder, and whether it is still as it was written."""

import hashlib
import json
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from itertools import count
from pathlib import Path
from typing import Any

from napari_biadd.data.strict_json import to_json
from napari_biadd.io.writing.rule import checksum

SUMMARY, FIGURES, MAPS = "summary.json", "figures", "maps"
TRACKS = "tracks.csv"
"""Written only for tracks that we found. It is also the commonest name for the user's own."""
_KEPT = "kept_"
"""With a number, the folder for earlier results that the user may have edited."""
_RESULT = re.compile(
    r"(points|segments|states|transitions|regions|(region_)?comparisons|tracks|drift|time_course"
    r"|before_after|residence|intervals|angles|paper_table|files|conditions)\.csv"
    r"|(summary|model)\.json|report\.html|andi2\.txt|tracks_spots\.png"
    r"|(andi2|spots|figures|maps)/\w[\w .+-]*\.(txt|svg|pdf|png|csv|tif)"
)
"""The names that an export gives. A summary that lists any other can't make us touch it."""


def signed(summary: dict[str, Any], folder: Path) -> str:
    """The text of the summary, with the names and the checksums of all files in the folder."""
    names = sorted(p.relative_to(folder).as_posix() for p in folder.rglob("*") if p.is_file())
    assert all(map(_RESULT.fullmatch, names)), "each file of results needs its name in _RESULT"
    checksums = {name: checksum(folder / name) for name in names}
    figures = {Path(n).name: checksums[n] for n in names if n.startswith(f"{FIGURES}/")}
    summary = json.loads(to_json(summary | {"outputs": [*names, SUMMARY], "figures": figures}))
    return to_json(summary | {"checksums": checksums | {SUMMARY: _checksum_of(summary)}})


class EarlierResults:
    """The files of the last export into a folder, as far as they are still there."""

    def __init__(self, folder: Path) -> None:
        self._folder, self._summary = folder, _document(folder / SUMMARY)
        names: Iterable[object] = []
        with suppress(KeyError, TypeError):
            names = [*self._summary["outputs"]] * ("napari-biadd" in self._summary["versions"])
        # A model alone may have been copied among the user's own files.
        has_tables = all((folder / name).is_file() for name in ("states.csv", "segments.csv"))
        if (
            not names
            and has_tables
            and _document(folder / "model.json").get("format") == "napari-biadd model"
        ):
            found = (*folder.glob("*"), *folder.glob("*/*"))  # The summary is lost.
            names = {path.relative_to(folder).as_posix() for path in found} - {TRACKS, SUMMARY}
        ours = (name for name in map(str, names) if _RESULT.fullmatch(name))
        self.names = sorted(name for name in ours if (folder / name).is_file())

    def is_unchanged(self, name: str) -> bool:
        """False also where that can't be told, as releases before 0.3 kept no checksums."""
        rest = dict(self._summary)
        with suppress(OSError, KeyError, TypeError):
            written = rest.pop("checksums")[name]
            now = _checksum_of(rest) if name == SUMMARY else checksum(self._folder / name)
            return bool(written == now)
        return False

    def keep_copies(self, names: Iterable[str]) -> str:
        """Copy those that may hold the user's work into a new subfolder, and say so."""
        if not (doubtful := [name for name in names if not self.is_unchanged(name)]):
            return ""
        kept = next(p for n in count(1) if not (p := self._folder / f"{_KEPT}{n}").exists())
        for name in doubtful:
            (kept / name).parent.mkdir(parents=True, exist_ok=True)
            shutil.copy2(self._folder / name, kept / name)
        if "checksums" in self._summary:
            return f"Moved to {kept}, as edited since the last export: {', '.join(doubtful)}."
        return f"The earlier results were moved to {kept}, as they have no checksums to show edits."


def outputs_among(files: Iterable[Path]) -> dict[Path, bool]:
    """Those that an export wrote or put aside, each with whether it is surely not the user's."""
    earlier: dict[Path, EarlierResults] = {}
    outputs = {}
    for path in files:
        for folder in path.absolute().parents[:3]:
            if folder not in earlier:
                earlier[folder] = EarlierResults(folder)
            name = path.absolute().relative_to(folder).as_posix()
            if name in earlier[folder].names:
                outputs[path] = path.suffix != ".csv" or earlier[folder].is_unchanged(name)
            elif earlier[folder].names and re.match(rf"{_KEPT}\d+/", name):
                outputs[path] = True
    return outputs


def _document(path: Path) -> dict[str, Any]:
    with suppress(OSError, ValueError, TypeError, RecursionError):
        return dict(json.loads(path.read_bytes()))
    return {}


def _checksum_of(summary: dict[str, Any]) -> str:
    return hashlib.sha256(json.dumps(summary).encode()).hexdigest()[:16]
