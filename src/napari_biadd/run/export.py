"""Write a project's folder of results. All files are finished before any is put in place."""

import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import suppress
from pathlib import Path

import pandas as pd

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import Progress, silent
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tasks import ForEach, one_by_one
from napari_biadd.data.tracks import Tracks
from napari_biadd.data.words import file_name
from napari_biadd.io.tracks.linking import unused_name
from napari_biadd.io.video.series import SPOTS_ENDING
from napari_biadd.io.writing.folders import staging, swap_in
from napari_biadd.io.writing.rule import check_replaceable, identity
from napari_biadd.results.csv import needs_mark, write_csv, write_table
from napari_biadd.results.digest import digest
from napari_biadd.results.figures import draw_figures
from napari_biadd.results.maps import shown_maps, write_maps
from napari_biadd.results.overview import Overview
from napari_biadd.results.paper_table import paper_table
from napari_biadd.results.tables import (
    andi_text,
    drift_table,
    found_tracks_table,
    points_table,
    segments_table,
)
from napari_biadd.run.finding import draw_spots
from napari_biadd.run.outputs import FIGURES, MAPS, SUMMARY, TRACKS, EarlierResults, signed
from napari_biadd.storage.model_file import model_text

ALWAYS_WRITTEN = (
    "points.csv",
    "segments.csv",
    "states.csv",
    "transitions.csv",
    "summary.json",
    "model.json",
    "report.html",
    "time_course.csv",
    "paper_table.csv",
    "angles.csv",
)


class _Spool:
    """A table that arrives file by file, and waits on disk until all its columns are known."""

    def __init__(self, path: Path, on_disk: bool) -> None:
        self._path, self._on_disk = path, on_disk
        self._parts: list[pd.DataFrame | Path] = []
        self._columns: dict[str, None] = {}
        self._mark = False

    def add(self, table: pd.DataFrame) -> None:
        self._columns |= dict.fromkeys(table.columns)
        self._mark |= needs_mark(table)
        part = self._path.with_suffix(f".{len(self._parts)}.arrow")
        if self._on_disk:
            with part.open("wb") as file:  # Arrow itself opens no path that isn't UTF-8.
                table.to_feather(file)
        self._parts.append(part if self._on_disk else table)

    def write(self, progress: Progress) -> None:
        def parts() -> Iterator[pd.DataFrame]:
            for done, part in enumerate(self._parts):
                progress(f"Writing {self._path.name}", done / len(self._parts))
                if isinstance(part, Path):
                    with part.open("rb") as file:
                        yield pd.read_feather(file)
                    part.unlink()
                else:
                    yield part

        write_csv(self._path, parts(), list(self._columns), self._mark)


def check_folder(
    folder: Path, more: Iterable[str] = (), inputs: Iterable[Path] = (), overwrite: bool = False
) -> None:
    """Before long work: may the usual files, and `more`, be written? `export` checks again."""
    _check(EarlierResults(folder), folder, [*ALWAYS_WRITTEN, *more], inputs, overwrite)


def _check(
    earlier: EarlierResults, folder: Path, names: list[str], inputs: Iterable[Path], overwrite: bool
) -> None:
    """An earlier export's file may always go, since a copy is kept if it was edited."""
    ours = {identity(folder / name) for name in earlier.names}
    targets = (folder / name for name in names)
    check_replaceable(targets, inputs, overwrite, lambda path: identity(path) in ours)


def export(
    project: Project,
    folder: Path,
    progress: Progress = silent,
    inputs: Iterable[Path] = (),
    overwrite: bool = False,
    for_each: ForEach = one_by_one,
    tell: Callable[[str], object] = warnings.warn,
) -> Overview:
    """`tell` hears where the earlier results that the user may have edited have gone."""
    assert project.model
    protected = [*inputs, *project.other_inputs]
    many = project.is_study
    with staging(folder) as stage:
        digests = []
        points, segments = (_Spool(stage / name, many) for name in ALWAYS_WRITTEN[:2])
        drift, found = _Spool(stage / "drift.csv", many), _Spool(stage / TRACKS, many)
        for done, recording in enumerate(project.recordings):
            progress("Making the tables", done / len(project.recordings))
            protected += recording.inputs
            table = _rounded(segments_table(recording, project), recording.tracks)
            segments.add(table)
            points.add(points_table(recording, project, table))
            if (offsets := drift_table(recording, project)) is not None:
                drift.add(offsets)
            if recording.tracks.tracking:
                name = (
                    {unused_name("file", recording.tracks.points): recording.name} if many else {}
                )
                found.add(found_tracks_table(recording.tracks, project.settings).assign(**name))
            digests.append(digest(recording, project))
            stem = file_name(Path(recording.name).stem).replace(" ", "_")
            andi = stage / (f"andi2/{done + 1}_{stem}.txt" if many else "andi2.txt")
            andi.parent.mkdir(exist_ok=True)
            andi.write_text(andi_text(recording), "utf-8")
            picture = f"spots/{done + 1}_{stem}" if many else Path(TRACKS).stem
            _write_the_maps(stage / MAPS, f"{done + 1}_{stem}_" * many, recording, project)
            _draw_if_found(stage / (picture + SPOTS_ENDING), recording.tracks, project.settings)
        segments.write(progress)
        points.write(progress)
        if any(one.drift for one in digests):
            drift.write(progress)
        if any(one.tracking for one in digests):
            found.write(progress)
        overview = Overview(project, digests)
        if project.k:
            overview.curves(progress, for_each)
        _write_the_overview(stage, overview, progress)
        (stage / "model.json").write_text(model_text(project.model), "utf-8")
        (stage / SUMMARY).write_text(signed(overview.summary, stage), "utf-8")
        written = sorted(EarlierResults(stage).names, key=lambda name: name == SUMMARY)
        earlier = EarlierResults(folder)
        # An input stays, as does tracks.csv when these results were made from it.
        read = set(map(identity, protected))
        leaving = [name for name in earlier.names if identity(folder / name) not in read]
        outdated = [name for name in leaving if name not in written]
        _check(earlier, folder, [*written, *outdated], protected, overwrite)
        where_kept = earlier.keep_copies(leaving)
        swap_in(stage, written, outdated)
    if where_kept:
        tell(where_kept)
    return overview


def figure_files(names: Iterable[str], settings: Settings) -> list[str]:
    endings = [*settings.figure_formats, "csv"] if settings.figure_formats else []
    return [f"{FIGURES}/{name}.{ending}" for name in names for ending in endings]


def _write_the_maps(folder: Path, prefix: str, recording: Recording, project: Project) -> None:
    if project.k and project.settings.figure_formats:
        write_maps(folder, prefix, shown_maps(project, recording))


def _write_the_overview(stage: Path, overview: Overview, progress: Progress) -> None:
    """Its tables, its figures and the report."""
    from napari_biadd.results.report import report_html

    tables = overview.tables
    if overview.project.k:
        tables |= {"paper_table": paper_table(overview)}
        tables |= {"angles": overview.angles} if len(overview.angles) else {}
    for title, table in tables.items():
        write_table(stage / f"{title}.csv", table)
    figures, folder = draw_figures(overview, progress), stage / FIGURES
    folder.mkdir()
    for figure in figures:
        write_table(folder / f"{figure.name}.csv", figure.numbers)
        for ending, picture in figure.pictures.items():
            (folder / f"{figure.name}.{ending}").write_bytes(picture)
    (stage / "report.html").write_text(report_html(overview, figures), "utf-8")


def _rounded(segments: pd.DataFrame, tracks: Tracks) -> pd.DataFrame:
    """Seven digits of an estimate are plenty, and halve the file. The user's keys stay whole."""
    floats = segments.select_dtypes("float64").columns
    ours = floats.difference(["traj_idx", str(tracks.movie_column), f"input_{tracks.movie_column}"])
    return segments.astype(dict.fromkeys(ours, "float32"))


def _draw_if_found(target: Path, tracks: Tracks, settings: Settings) -> None:
    if tracks.path and tracks.tracking and tracks.tracking.spot_width:
        with suppress(BiaddError):  # A saved study may have outlived its video.
            draw_spots(target, tracks, settings)
