"""Which video and which mask go with which file of tracks, by their names."""

import re
from collections.abc import Sequence
from pathlib import Path

from napari_biadd.io.masks import MASK_SUFFIXES, MASK_WORD, is_named_a_mask
from napari_biadd.io.video import frames_in, is_from_a_camera, is_video

_FILLER = re.compile(
    r"csv|txt|xml|traces|tracks|tracking|tracked|trajs|trajectories|spots|videos?|movie|ome"
)
_MASK_FOLDER = re.compile(r"masks?|labels|rois?|segmentations?", re.I)


def videos_of(files: Sequence[Path], given: Sequence[Path]) -> list[Path | None]:
    """For each file, the video whose name is the longest start of its own: cell1, not cell10.

    It lies beside the file, or is among the `given` ones.
    """
    known: dict[Path, dict[tuple[str, ...], Path]] = {}
    found = []
    for path in files:
        folder, stem = path.parent, _stem(path)
        if folder not in known:
            beside = sorted(p for p in folder.glob("*") if is_video(p) or _is_frames(p, files))
            # The last of a name wins. A longer one, such as cell1_traces, has results drawn in.
            videos = sorted(
                (*given, *beside), key=lambda p: (is_from_a_camera(p), p in given, -len(p.stem))
            )
            known[folder] = {_stem(video): video for video in videos}
        found.append(_longest_start(stem, known[folder]))
    return found


def masks_of(files: Sequence[Path], given: Sequence[Path]) -> list[Path | None]:
    """Likewise, for cell1_mask.tif and its kin, which may also lie in a subfolder such as masks."""
    known: dict[Path, dict[tuple[str, ...], Path]] = {}
    for folder in {path.parent for path in files}:
        subfolders = (sub for sub in folder.glob("*") if _MASK_FOLDER.fullmatch(sub.name))
        nearby = (path for place in (*subfolders, folder) for path in sorted(place.glob("*")))
        beside = list(filter(is_named_a_mask, nearby))
        masks = (*sorted(beside, key=lambda mask: MASK_SUFFIXES.index(mask.suffix.lower())), *given)
        known[folder] = {_words(MASK_WORD.sub("", mask.stem)): mask for mask in masks}
    return [_longest_start(_stem(path), known[path.parent]) for path in files]


def _longest_start(stem: tuple[str, ...], known: dict[tuple[str, ...], Path]) -> Path | None:
    """A name that goes on with a number, as cell1_2 does after cell1, is another cell's."""
    sizes = range(len(stem), 0 if stem else -1, -1)
    starts = (stem[:size] for size in sizes if not "".join(stem[size : size + 1]).isdigit())
    return next((known[start] for start in starts if start in known), None)


def _is_frames(folder: Path, files: Sequence[Path]) -> bool:
    """Only folders that are named like one of the files are looked into."""
    if not ((name := _stem(folder)) and folder.is_dir()):
        return False
    return any(_stem(file)[: len(name)] == name for file in files) and bool(frames_in(folder))


def _stem(path: Path) -> tuple[str, ...]:
    return _words(path.stem)


def _words(name: str) -> tuple[str, ...]:
    words = re.findall(r"[^\W\d_]+|\d+", name.lower())
    return tuple(word for word in words if not _FILLER.fullmatch(word))
