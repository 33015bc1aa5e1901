"""What a folder holds: a sample sheet, else tracks, else videos. Subfolders are conditions."""

import os
import re
from collections import defaultdict
from pathlib import Path

from napari_biadd.data.words import counted, some
from napari_biadd.io.masks import is_named_a_mask
from napari_biadd.io.sheet import is_sheet
from napari_biadd.io.tracks import TEXT_SUFFIXES, TRACK_SUFFIXES, looks_like_tracks
from napari_biadd.io.video import frames_in, is_from_a_camera, whole_movies
from napari_biadd.run.outputs import outputs_among

# What trackers write beside their tracks, and Cellpose and ilastik beside their masks.
_SIDE_FILE = re.compile(
    r"_loc\.|_diffusion\.|^(traj|ens)_labs|^locPALM|[-_ ]edges\.|^readme"
    r"|_cp_outlines\.|_seg\.npy|_Probabilities\.h5",
    re.I,
)
_TRACKS_FILE = re.compile(r"trace|track|traj|spots", re.I)
_FEWEST_FRAMES = 10
"""Fewer numbered pictures, beside other things, are more likely figures or masks than a movie."""


class StudyFolder:
    """Whatever is passed over is named in `warnings` or `notes`, but for earlier results."""

    def __init__(self, root: Path) -> None:
        self.root = root
        self.warnings: list[str] = []
        self.notes: list[str] = []
        files = self._without_results(self._walk())
        self.masks = set(filter(is_named_a_mask, files))
        self.videos = whole_movies([p for p in files if p not in self.masks], _FEWEST_FRAMES)
        if (frames := frames_in(root)) and set(self.videos) <= set(frames):
            self.videos = [root]
        tables = [p for p in files if p.suffix.lower() in TRACK_SUFFIXES and p not in self.masks]
        sheets = [path for path in tables if is_sheet(path)]
        self.sheet = next((path for path in sheets if path.parent == root), None)
        if others := [path for path in sheets if path != self.sheet]:
            self.warnings.append(
                f"Passed over {counted(len(others), 'sample sheet')}: {self.names(others)}. Only "
                f"the first that lies directly in {root.name} is read. To use another, give it by "
                "name."
            )
        tables = self._without_side_files([path for path in tables if path not in sheets])
        self.tracks = self._without_strays(self._without_likely_copies(tables))
        self.videos = self._without_copied_videos(self.videos)

    def conditions_of(self, files: list[Path]) -> list[str]:
        """Each file's subfolder. One that lies in the root has no condition."""
        conditions = ["".join(path.relative_to(self.root).parts[:-1][:1]) for path in files]
        named = [condition for condition in conditions if condition]
        if len(set(named)) < len(named):
            return conditions
        if len(named) > 1:
            self.notes.append(
                f"Each subfolder of {self.root.name} holds one file, so they were taken for cells, "
                "not for conditions. To compare them, list them in a sample sheet."
            )
        return [""] * len(files)

    def names(self, files: list[Path]) -> str:
        return some([path.relative_to(self.root).as_posix() for path in files])

    def _walk(self) -> list[Path]:
        """All but hidden files. A linked folder is followed, once."""

        def unreadable(error: OSError) -> None:
            self.warnings.append(f"Passed over the folder {error.filename} ({error.strerror}).")

        files, top = [], Path(os.path.realpath(self.root))
        followed = {top}
        for parent, folders, names in os.walk(self.root, onerror=unreadable, followlinks=True):
            for name in sorted(folders):
                real = Path(os.path.realpath(Path(parent, name)))
                overlaps = any(real.is_relative_to(f) or f.is_relative_to(real) for f in followed)
                if name.startswith((".", "__MACOSX")) or (
                    Path(parent, name).is_symlink() and overlaps
                ):
                    folders.remove(name)
                elif not overlaps:
                    followed.add(real)
            files += [Path(parent, name) for name in names if not name.startswith((".", "~$"))]
        return sorted(files)

    def _without(
        self, files: list[Path], passed: list[Path], what: str, fix: str = ""
    ) -> list[Path]:
        if passed and not self.sheet:
            count = counted(len(passed), "file")
            self.notes.append(f"Passed over {count} {what}: {self.names(passed)}. {fix}".strip())
        gone = set(passed)
        return [path for path in files if path not in gone]

    def _without_results(self, files: list[Path]) -> list[Path]:
        outputs = outputs_among(files)
        if unsure := [p for p, is_sure in outputs.items() if not is_sure and p.suffix == ".csv"]:
            self.notes.append(
                f"Passed over {self.names(unsure)}, as the results of an earlier run. If you have "
                "put tracks or a sheet there, rename the file."
            )
        return [path for path in files if path not in outputs]

    def _without_side_files(self, files: list[Path]) -> list[Path]:
        side = [path for path in files if _SIDE_FILE.search(path.name)]
        return self._without(files, side, "not named like tracks")

    def _without_likely_copies(self, files: list[Path]) -> list[Path]:
        """Beside tracks in text, a binary file is a tracker's workspace, or the cells again."""
        plain = [path for path in files if path.suffix.lower() in TEXT_SUFFIXES]
        beside: set[Path] = set()
        for path in plain:
            if path.parent not in beside and _may_be_tracks(path):
                beside.add(path.parent)

        def is_copy(path: Path) -> bool:
            is_packed_text = Path(path.stem).suffix.lower() in TEXT_SUFFIXES
            is_only_copy = is_packed_text and not path.with_suffix("").exists()
            return (
                path.suffix.lower() not in TEXT_SUFFIXES
                and path.parent in beside
                and not is_only_copy
            )

        fix = "To analyse those, give them by name."
        copies = [path for path in files if is_copy(path)]
        return self._without(files, copies, "in binary or packed form beside tracks in text", fix)

    def _without_copied_videos(self, videos: list[Path]) -> list[Path]:
        """A cell that is also there as an AVI, or as single frames, would count twice."""
        originals = [path for path in videos if is_from_a_camera(path)]
        copies = [path for path in videos if originals and not is_from_a_camera(path)]
        if copies and not (self.sheet or self.tracks):
            self.warnings.append(
                f"Passed over {counted(len(copies), 'video')} that may be copies of the cameras' "
                f"own files: {self.names(copies)}. To analyse those too, use a sample sheet."
            )
        return originals or videos

    def _without_strays(self, files: list[Path]) -> list[Path]:
        """Notes and a microscope's logs differ from the tracks in their ending or their depth.

        A damaged file of tracks doesn't. It stays, so that it fails aloud.
        """
        alike = defaultdict(list)
        for path in files:
            alike[path.suffix.lower(), len(path.parts)].append(path)
        strays = [
            p for group in alike.values() if not any(map(_may_be_tracks, group)) for p in group
        ]
        if len(strays) == len(files) and not self.videos:
            return files
        return self._without(files, sorted(strays), "without tracks")


def _may_be_tracks(path: Path) -> bool:
    return bool(_TRACKS_FILE.search(path.name)) or looks_like_tracks(path)
