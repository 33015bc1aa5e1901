"""What an earlier export left in a folder."""

import json
from pathlib import Path

from napari_biadd.writing.kinds import SUMMARY, kind_of_result

TRACKS = "tracks.csv"
"""Written only for tracks that we found. It is also the commonest name for the user's own."""


def is_output(path: Path) -> bool:
    """By its name and its content, so that it needs no summary.json beside it."""
    if path.name == TRACKS:  # `biadd track` writes the same columns, and those are input.
        return TRACKS in previous_files(path.parent)
    kinds = kind_of_result(path.name), kind_of_result(f"{path.parent.name}/{path.name}")
    return any(kind and kind.shows_in(path) for kind in kinds)


def previous_files(folder: Path) -> list[str]:
    """What an earlier export says that it wrote here, and is still its own."""
    try:
        listed = json.loads((folder / SUMMARY).read_bytes())["outputs"]
        return [n for n in listed if (kind := kind_of_result(n)) and kind.shows_in(folder / n)]
    except (OSError, ValueError, KeyError, TypeError):
        return []
