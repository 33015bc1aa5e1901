"""The files of a study: from paths, a folder or a sample sheet."""

import glob
import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePath
from typing import Any

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.overlay_check import check_overlay
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.regions.masking import with_mask
from napari_biadd.analysis.regions.objects import cells_of
from napari_biadd.data.arrays import Progress, silent
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.units import Acquisition
from napari_biadd.data.words import counted, readable, some, spelling_key
from napari_biadd.io.masks import NO_MASK, is_named_a_mask
from napari_biadd.io.sheet import read_sheet
from napari_biadd.io.tracks import read_tracks
from napari_biadd.io.video import (
    files_of,
    first_part,
    frames_in,
    is_video,
    open_video,
    whole_movies,
)
from napari_biadd.run.finding import find_tracks
from napari_biadd.run.outputs import outputs_among
from napari_biadd.run.pairing import masks_of, videos_of
from napari_biadd.run.study_folder import StudyFolder


@dataclass(frozen=True)
class Source:
    path: Path
    name: str = ""
    video: Path | None = None
    condition: str = ""
    replicate: str = ""
    cell: str = ""
    pixel_size: float | None = None
    frame_interval: float | None = None
    exposure_share: float | None = None
    exposure_time: float | None = None
    columns: Mapping[str, str] = field(default_factory=dict)
    sheet: Path | None = None
    """The sample sheet that lists it."""
    link: bool = False
    """Whether it is a table of localisations, which we are to link."""
    mask: Path | None = None
    mask_by_name: bool = False
    """Whether it was only found beside the file."""
    part: str = ""
    """The name of one object of its mask, if only that is meant. See `cells`."""

    @property
    def is_video(self) -> bool:
        """Whether its tracks have still to be found."""
        return is_video(self.path) or self.path.is_dir()

    def load(self, settings: Settings | None = None, progress: Progress = silent) -> Recording:
        """The settings are for finding tracks, and for placing a mask."""
        if self.is_video or self.link:
            settings = settings or Settings()
            timed = replace(settings, frame_interval=self.frame_interval or settings.frame_interval)
            tracks = find_tracks(self.path, timed, progress, columns=self.columns)
        else:
            tracks = read_tracks(self.path, columns=self.columns)
        lit = {"exposure_share": self.exposure_share, "exposure_time": self.exposure_time}
        said = Acquisition("px", self.pixel_size, self.frame_interval, **lit)  # type: ignore[arg-type]
        recording = Recording(
            self.name or tracks.name,
            tracks.told("sheet", said),
            self.path if self.is_video else self.video,
            self.condition,
            self.replicate,
            cell=self.cell,
        )
        if self.video and not self.is_video:
            recording = _with_its_video(recording, self.video, settings)
        try:
            recording = with_mask(recording, self.mask, settings) if self.mask else recording
        except BiaddError as error:
            if not self.mask_by_name:
                raise
            raise BiaddError(
                f"{error} It was taken for its name. To go without it, rename it, or use --mask "
                "none."
            ) from None
        if self.part:
            return next(
                c for c in cells_of(recording, settings or Settings()) if c.name == self.part
            )
        return recording

    def cells(self, settings: Settings) -> list["Source"]:
        """One for each object of its mask."""
        return [replace(self, part=cell.name) for cell in cells_of(self.load(settings), settings)]


def _with_its_video(recording: Recording, path: Path, settings: Settings | None) -> Recording:
    """With its scales. Without `settings` it is for the dock, which checks the overlay itself."""
    try:
        video = open_video(path)
        tracks = recording.tracks.noting(*video.warnings).told("video", video.calibration)
        if not settings:
            return replace(recording, tracks=tracks)
        usual = Alignment.usual(tracks, calibration_of(tracks, settings))
        verdict = check_overlay(video.channels[0], tracks, usual, video.calibration.pixel_size)
    except BiaddError as error:
        return replace(recording, tracks=recording.tracks.noting(str(error)))
    if verdict.better:
        changes = verdict.better.changes_from(usual)
        tracks = tracks.noting(
            f"The tracks fit {path.name} better with {changes}, and were placed so."
        )
    elif verdict.on_spots is False:
        tracks = tracks.noting(
            f"The tracks don't lie on the spots of {path.name}. Is it their video?"
        )
    return replace(recording, tracks=tracks, alignment=verdict.better)


def find_sources(
    paths: Sequence[Path], columns: Mapping[str, str], mask: Path | None = None
) -> tuple[list[Source], Remarks]:
    """The sources, each with a name of its own, and a word on all that was passed over.

    `mask` is for those whose sheet names none. `NO_MASK` leaves all without.
    """
    paths = [path.absolute() for path in expanded(paths)]
    if len(masks := list(filter(is_named_a_mask, paths))) == len(paths):
        masks = []  # With nothing to lie over, they can only be videos.
    paths, lying_about = [path for path in paths if path not in masks], list(masks)
    given = whole_movies(paths, fewest_frames=2)
    in_given = {file for video in given if video.is_dir() for file in frames_in(video)}
    sources: list[Source] = []
    remarks, videos = Remarks(), list(given)
    for path in paths:
        if path.is_dir():
            found, said = _from_folder(folder := StudyFolder(path))
            videos += [] if folder.sheet else folder.videos
            lying_about += sorted(folder.masks)
            if [one.path for one in found] == [path]:  # It is itself one movie.
                given, found = [*given, path], []
        elif is_video(path) or path in in_given:
            continue
        else:
            found, said = _from_file(path)
        sources, remarks = sources + found, remarks + said
    sources = sources or [Source(video) for video in given]
    if not sources:
        raise BiaddError(f"{paths[0]}: no tracks or videos were found. Give the tracker's files.")

    # Of two mentions, the one that a sheet or a subfolder describes is kept.
    distinct: dict[str, Source] = {}
    for source in sources:
        known = distinct.setdefault(real := os.path.realpath(first_part(source.path)), source)
        distinct[real] = max(known, source, key=lambda one: (bool(one.sheet), bool(one.condition)))
    if twice := len(sources) - len(distinct):
        remarks += Remarks(notes=(f"Read once, though given twice: {counted(twice, 'file')}.",))
    sources = list(distinct.values())
    if len(sources) == len(given) == 1:
        sources = [replace(sources[0], video=given[0])]
    elif len(sources) > 1 or paths[0].is_dir():
        paired = zip(sources, videos_of([one.path for one in sources], given), strict=True)
        sources = [replace(source, video=source.video or video) for source, video in paired]
    mask = mask or (masks[0] if len(sources) == len(masks) == 1 else None)
    sources, said = _with_masks(sources, mask, masks, lying_about)
    sources = [replace(one, mask=None) if one.mask == NO_MASK else one for one in sources]
    remarks += _of_idle_videos(videos, sources) + said
    for label in ("condition", "replicate", "cell"):
        sources, said = _in_one_spelling(sources, label)
        remarks += said
    named = zip(sources, _distinct_names([source.path for source in sources]), strict=True)
    sources = [replace(one, name=readable(name), columns=dict(columns)) for one, name in named]
    warnings, notes = (tuple(map(readable, texts)) for texts in (remarks.warnings, remarks.notes))
    return sources, Remarks(warnings, notes)


def expanded(paths: Sequence[Path]) -> list[Path]:
    """With each pattern, such as *.csv, as its files. Windows' shells leave that to the program."""
    found = []
    for path in paths:
        is_pattern = bool(set("*?") & set(str(path))) and not os.path.lexists(path)
        pattern = str(path).replace("[", "[[]")  # Brackets are common in names.
        matches = sorted(map(Path, glob.glob(pattern))) if is_pattern else []  # noqa: PTH207
        outputs = outputs_among(matches)
        found += [match for match in matches if match not in outputs] or [path]
    return found


def _distinct_names(paths: Sequence[PurePath]) -> list[str]:
    """The files' names if those differ, else their paths from the folder that they share."""
    if len({path.name for path in paths}) == len(paths):
        return [path.name for path in paths]
    shared = (root for root in paths[0].parents if all(p.is_relative_to(root) for p in paths))
    root = next(shared, None)  # Files on different drives share none.
    return [(path.relative_to(root) if root else path).as_posix() for path in paths]


def inputs_of(sources: Sequence[Source]) -> list[Path]:
    """Every file behind these sources, also those that will turn out to be unreadable."""
    named = (path for one in sources for path in (one.sheet, one.path, one.video, one.mask) if path)
    return [file for path in dict.fromkeys(named) for file in files_of(path)]


def _from_file(path: Path) -> tuple[list[Source], Remarks]:
    if sheet := read_sheet(path):
        return [Source(**entry, sheet=path) for entry in sheet.files], sheet.remarks
    return [Source(path)], Remarks()


def _from_folder(folder: StudyFolder) -> tuple[list[Source], Remarks]:
    files, said = folder.tracks or folder.videos, Remarks()
    if folder.sheet:
        sources, said = _from_file(folder.sheet)
        listed = {os.path.realpath(path) for path in inputs_of(sources)}
        note = f"The files of {folder.root.name} were taken from its sheet {folder.sheet.name}."
        if unlisted := [path for path in files if os.path.realpath(path) not in listed]:
            note += f" It leaves out {folder.names(unlisted)}."
        said += Remarks(notes=(note,))
    else:
        placed = zip(files, folder.conditions_of(files), strict=True)
        sources = [Source(path, condition=readable(condition)) for path, condition in placed]
    return sources, said + Remarks(tuple(folder.warnings), tuple(folder.notes))


def _with_masks(
    sources: list[Source], chosen: Path | None, given: list[Path], lying_about: list[Path]
) -> tuple[list[Source], Remarks]:
    if chosen:
        mask = None if chosen == NO_MASK else chosen.absolute()
        return [replace(one, mask=mask and (one.mask or mask)) for one in sources], Remarks()
    found = zip(sources, masks_of([one.path for one in sources], given), strict=True)
    sources = [
        replace(one, mask=mask, mask_by_name=True) if mask and not one.mask else one
        for one, mask in found
    ]
    notes, warnings = [], []
    if taken := list(
        dict.fromkeys(one.mask.name for one in sources if one.mask and one.mask_by_name)
    ):
        notes.append(
            f"Took {counted(len(taken), 'mask')} by name: {some(taken)}. To go without, use "
            "--mask none."
        )
    if idle := [path.name for path in lying_about if path not in {one.mask for one in sources}]:
        warnings.append(
            f"Left out {counted(len(idle), 'mask')} that no file of tracks is named after: "
            f"{some(idle)}. Name each as in cell1_mask.tif, or list them in a sample sheet."
        )
    return sources, Remarks(tuple(warnings), tuple(notes))


def _of_idle_videos(videos: list[Path], sources: list[Source]) -> Remarks:
    """They aren't tracked: they may be masks, and two trackers in one study would differ."""
    used = set(inputs_of(sources))
    used |= {path.parent for path in used}  # Numbered masks can pass for a folder of frames.
    if not (idle := [video for video in dict.fromkeys(videos) if video not in used]):
        return Remarks()
    text = (
        f"Left out {counted(len(idle), 'video')} that no file of tracks is named after: "
        f"{some(_distinct_names(idle), 10)}. To find their tracks, give the videos alone, or list "
        "them in a sample sheet."
    )
    return Remarks((text,))


def _in_one_spelling(sources: list[Source], label: str) -> tuple[list[Source], Remarks]:
    """Names that differ only as "wt" and "WT" do become the first of them."""
    spellings: dict[str, dict[str, None]] = {}
    for source in sources:
        name = getattr(source, label)
        spellings.setdefault(spelling_key(name), {})[name] = None
    first: dict[str, Any] = {
        name: next(iter(names)) for names in spellings.values() for name in names
    }
    warnings = (
        f"{' and '.join(map(repr, names))} differ only in letter case, spaces or a dot, so "
        f"they were taken as one {label}. If they are not, rename one."
        for names in spellings.values()
        if len(names) > 1
    )
    renamed = [replace(one, **{label: first[getattr(one, label)]}) for one in sources]
    return renamed, Remarks(tuple(warnings))
