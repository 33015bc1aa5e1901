"""`analyze` and what it returns, and `track`."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import cached_property
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import pandas as pd

from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regions.masking import with_mask
from napari_biadd.analysis.regions.objects import cells_of
from napari_biadd.data.arrays import silent
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.errors import BiaddError, NotOurs
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.io.masks import NO_MASK
from napari_biadd.io.tracks import read_tracks
from napari_biadd.results.digest import digest
from napari_biadd.results.overview import Overview
from napari_biadd.results.tables import points_table, segments_table
from napari_biadd.run.export import export
from napari_biadd.run.finding import find_tracks
from napari_biadd.run.sources import find_sources, inputs_of
from napari_biadd.storage.archive import load_model, save_project

FilePath = str | PathLike[str]
Input: TypeAlias = Tracks | pd.DataFrame | FilePath


class Result:
    """The tables of an analysis. Their columns are those of the exported CSV files."""

    def __init__(self, project: Project) -> None:
        self._project = project
        self._overview = Overview(project, [digest(r, project) for r in project.recordings])

    def __repr__(self) -> str:
        return f"<Result: k = {self._project.k}, {len(self.segments):,} segments>"

    @cached_property
    def points(self) -> pd.DataFrame:
        project = self._project
        parts = (points_table(r, project, segments_table(r, project)) for r in project.recordings)
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def segments(self) -> pd.DataFrame:
        parts = (segments_table(r, self._project) for r in self._project.recordings)
        return pd.concat(parts, ignore_index=True)

    @property
    def states(self) -> pd.DataFrame:
        return self._overview.states

    @property
    def transitions(self) -> pd.DataFrame:
        return self._overview.transitions

    @property
    def time_course(self) -> pd.DataFrame:
        return self._overview.time_course

    @property
    def before_after(self) -> pd.DataFrame:
        return self._overview.before_after

    @property
    def files(self) -> pd.DataFrame:
        return self._overview.files

    @property
    def conditions(self) -> pd.DataFrame:
        return self._overview.conditions

    @property
    def comparisons(self) -> pd.DataFrame:
        return self._overview.comparisons

    @property
    def residence(self) -> pd.DataFrame:
        return self._overview.residences.table

    @property
    def regions(self) -> pd.DataFrame:
        return self._overview.tables.get("regions", pd.DataFrame())

    @property
    def region_comparisons(self) -> pd.DataFrame:
        return self._overview.tables.get("region_comparisons", pd.DataFrame())

    @property
    def angles(self) -> pd.DataFrame:
        return self._overview.angles

    @property
    def summary(self) -> dict[str, Any]:
        return self._overview.summary

    @property
    def warnings(self) -> list[str]:
        """What could change a conclusion."""
        return self._overview.warnings

    @property
    def notes(self) -> list[str]:
        """What else is worth knowing."""
        return self._overview.notes

    def export(self, folder: FilePath, *, overwrite: bool = False) -> None:
        """Write the CSV files, the figures, the summary and the report, as `biadd run` does.

        Earlier results are replaced, and any that you have edited are moved to a subfolder, with a
        warning. Any other file of the same name is refused, unless `overwrite`.
        """
        with _flag_as_argument():
            export(self._project, Path(folder), overwrite=overwrite)

    def save(self, path: FilePath, *, overwrite: bool = False) -> None:
        """Write a .biadd file that the dock and `biadd run` open. `overwrite` is as in `export`."""
        with _flag_as_argument():
            save_project(self._project, Path(path), overwrite)


@contextmanager
def _flag_as_argument() -> Iterator[None]:
    try:
        yield
    except NotOurs as error:
        raise NotOurs(str(error).replace("(--overwrite)", "(overwrite=True)")) from None


def analyze(
    tracks: Input | Sequence[Input],
    *,
    model: FilePath | None = None,
    mask: FilePath | Any = None,
    objects_as_cells: bool = False,
    **settings: Any,
) -> Result:
    """Find where each track changes its motion.

    Parameters
    ----------
    tracks
        What `read_tracks` or `track` gave, a DataFrame, or the path of a file, a folder or a sample
        sheet. A list of these is analysed as a study, with one set of states. Videos that come
        without tracks are tracked first.
    model
        A model.json or a .biadd file, whose states are used in place of a fit.
    mask
        A label image, a stack of them or ImageJ's ROIs, as a path or an array, for the tracks whose
        sheet names none. With "none", not even cell1_mask.tif is taken for cell1.csv.
    objects_as_cells
        Whether each object of a mask counts as a cell, rather than each file.
    **settings
        The fields of `Settings`, such as `lambda_`, `k`, `method` and `pixel_size`.
    """
    chosen = Settings.from_dict(settings)
    inputs = list(tracks) if isinstance(tracks, list | tuple) else [tracks]
    if not inputs:
        raise BiaddError("No tracks were given.")
    paths = [Path(item) for item in inputs if isinstance(item, str | PathLike)]
    mask = Path(mask) if isinstance(mask, str | PathLike) else mask
    of_files = mask if isinstance(mask, Path | None) else NO_MASK
    sources, remarks = find_sources(paths, {}, of_files) if paths else ([], Remarks())
    recordings = [source.load(chosen) for source in sources]
    for number, item in enumerate(inputs, start=1):
        item = read_tracks(item) if isinstance(item, pd.DataFrame) else item
        if isinstance(item, Tracks):
            taken = any(recording.name == item.name for recording in recordings)
            recordings.append(Recording(f"{item.name} {number}" if taken else item.name, item))
        elif not isinstance(item, str | PathLike):
            raise BiaddError(f"Give tracks, a DataFrame or a path, not a {type(item).__name__}.")
    unmasked = {source.name for source in sources if isinstance(mask, Path)}
    if mask is not None and not (isinstance(mask, Path) and mask == NO_MASK):
        recordings = [
            r if r.edits.region or r.name in unmasked else with_mask(r, mask, chosen)
            for r in recordings
        ]
    if objects_as_cells:
        recordings = [cell for one in recordings for cell in cells_of(one, chosen)]
    project = Project(tuple(recordings), chosen, remarks=remarks)
    project = project.with_inputs(*paths, *inputs_of(sources))
    if model:
        project = replace(project, applied=load_model(Path(model))).with_inputs(Path(model))
    return Result(Engine().analyse(project, silent))


def track(
    video: FilePath | pd.DataFrame | Any,
    *,
    region: Any = None,
    columns: Mapping[str, str] | None = None,
    **settings: Any,
) -> Tracks:
    """Find the spots in a video and link them, as `biadd track` does.

    Parameters
    ----------
    video
        The path of a video, or an array of (frames, rows, columns). A table of localisations, as a
        path or a DataFrame, is only linked.
    region
        A mask of (rows, columns). Spots are kept where it isn't 0.
    columns
        As for `read_tracks`, to name the columns of a table.
    **settings
        The fields of `Settings`, such as `false_spots`, `channel` and `longest_gap`.

    Raises
    ------
    BiaddError
        If there are no tracks to find. What limits those that are found is in `.warnings`.
    """
    chosen = Settings.from_dict(settings)
    source = Path(video) if isinstance(video, str | PathLike) else video
    tracks = find_tracks(source, chosen, silent, region, columns)
    return replace(tracks, calibration=calibration_of(tracks, chosen))
