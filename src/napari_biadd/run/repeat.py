"""The `biadd run` line that reproduces a project."""

import os
import re
import shlex
import subprocess
from dataclasses import replace
from pathlib import Path

from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.project import Project
from napari_biadd.data.settings import flags_of
from napari_biadd.data.tracks import calibration_of


def needs_saving(project: Project) -> bool:
    """Whether the project holds more than one file and flags can say."""
    first = project.recordings[0]
    by_hand = first.edits != Edits() or project.styles or project.applied
    on_disk = first.tracks.path and first.tracks.path.exists()
    # `biadd run` finds tracks in a whole video, but neither in a region nor in a table.
    found = first.tracks.tracking
    in_steps = found and (found.in_region or not found.spot_width)
    return bool(project.is_study or by_hand or not on_disk or in_steps)


def command_line(project: Project, saved: Path | None, columns: dict[str, str]) -> str:
    """From the saved study if one is given, else from the tracks' file."""
    source = saved or project.recordings[0].tracks.path
    assert source
    words = ["biadd", "run", str(source), "-o", str(source.with_name(f"{source.stem}_biadd"))]
    if not saved:
        # The video's calibration becomes flags, as the command isn't given the video.
        units = calibration_of(project.recordings[0].tracks, project.settings)
        sizes: dict[str, object] = {
            "pixel_size": units.pixel_size,
            "frame_interval": units.frame_interval,
        }
        if (
            project.settings.exposure == "auto"
            and project.settings.wanted.mode("exposure") != "off"
        ):
            sizes |= {} if units.exposure is None else {"exposure": f"{100 * units.exposure:.9g}%"}
        words += flags_of(replace(project.settings, **sizes))  # type: ignore[arg-type]
        if columns:
            words += ["--columns", ",".join(f"{role}={name}" for role, name in columns.items())]
    return " ".join(map(windows_word, words)) if os.name == "nt" else shlex.join(words)


def windows_word(word: str) -> str:
    """Quoted for cmd and PowerShell, which both also split at commas, brackets and ampersands."""
    if re.fullmatch(r"[\w.:\\/+-]+", word):
        return word
    quoted = subprocess.list2cmdline([word])
    return quoted if quoted.startswith('"') else f'"{quoted}"'
