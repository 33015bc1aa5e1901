"""Analyse many files one at a time: a sample of each, one fit, then each file under that fit."""

import hashlib
import json
from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from importlib.metadata import version
from pathlib import Path
from typing import Any, overload

from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.model import Model
from napari_biadd.analysis.pooling import Pool, take_sample
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.scales import check_scales
from napari_biadd.analysis.segmentation import Segmenter
from napari_biadd.analysis.set_ups import Sample
from napari_biadd.data.arrays import Progress, silent
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.words import readable
from napari_biadd.io.video import files_of
from napari_biadd.io.writing.files import stamp, write_bytes
from napari_biadd.run.sources import Source
from napari_biadd.run.workers import Workers
from napari_biadd.storage.archive import Archive, archive_bytes
from napari_biadd.storage.model_file import model_from_text, model_text

WORK_FOLDER = ".biadd-work"


class _Parts(Sequence[Recording]):
    """Finished files on disk, each read when it is asked for."""

    def __init__(self, paths: list[Path]) -> None:
        self._paths = paths

    def __len__(self) -> int:
        return len(self._paths)

    @overload
    def __getitem__(self, index: int) -> Recording: ...
    @overload
    def __getitem__(self, index: slice) -> "_Parts": ...
    def __getitem__(self, index: int | slice) -> "Recording | _Parts":
        if isinstance(index, slice):
            return _Parts(self._paths[index])
        return Archive(self._paths[index])[0]


def analyse_alone(source: Source, settings: Settings, applied: Model | None) -> Project:
    return Engine().analyse(Project((source.load(settings),), settings, applied=applied), silent)


def analyse_study(
    sources: list[Source], template: Project, work: Path, workers: Workers, progress: Progress
) -> tuple[Project, int]:
    """The analysed study, and how many of its files an interrupted run had finished.

    Each finished file, and each video's tracks, are kept in `work`, under a name made from all
    that they depend on.
    """
    settings = template.settings
    applied = model_text(template.applied) if template.applied else None
    installed = version("napari-biadd"), _stamp(Path(__file__))  # Not every upgrade has a number.
    files = [
        (repr(one), *map(_stamp, (*files_of(one.path), one.video, one.mask))) for one in sources
    ]
    key = _digest(installed, settings.to_dict(), applied, settings.network_choice, files)
    folder = work / key
    failures: dict[int, str] = {}

    found = {i: folder / f"{i}.tracks.biadd" for i, one in enumerate(sources) if one.is_video}

    def arguments(place: int, shared: tuple) -> tuple:
        is_found = place in found and found[place].exists()
        source = Archive(found[place]).load().recordings[0] if is_found else sources[place]
        return source, settings, *shared

    def gather(function: Any, places: list[int], stage: str, *shared: Any) -> Iterator[Any]:
        tasks = [partial(arguments, place, shared) for place in places]
        progress(stage, 0)
        for done, (task, outcome) in enumerate(workers.map(function, tasks), start=1):
            if isinstance(outcome, Exception):
                failures[places[task]] = _explain(sources[places[task]], outcome)
            else:
                yield places[task], outcome
            progress(stage, done / len(tasks))

    if (folder / "model.json").exists():
        failures = {int(i): why for i, why in json.loads((folder / "failed.json").read_bytes())}
    else:
        if untracked := [place for place, path in found.items() if not path.exists()]:
            for place, content in gather(_track, untracked, "Finding the tracks", folder):
                write_bytes(found[place], content)
        readable = [place for place in range(len(sources)) if place not in failures]
        samples = dict(gather(_sample, readable, "Reading the files", len(sources)))
        if not samples:
            raise BiaddError("No file could be read.\n" + "\n".join(list(failures.values())[:10]))
        pool = Pool(
            [samples[i] for i in sorted(samples)], template.applied, settings.network_choice
        )
        conditions = [sources[place].condition for place in sorted(samples)]
        text = model_text(pool.fit(conditions, settings, progress, workers.for_each))
        write_bytes(folder / "failed.json", json.dumps(list(failures.items())).encode())
        write_bytes(folder / "model.json", text.encode())
    model = model_from_text((folder / "model.json").read_text("utf-8"), folder / "model.json")

    parts = {i: folder / f"{i}.biadd" for i in range(len(sources)) if i not in failures}
    waiting = [place for place, part in parts.items() if not part.exists()]
    for place, content in gather(_segment, waiting, "Segmenting the files", model, folder):
        write_bytes(parts[place], content)
    finished = [part for place, part in parts.items() if place not in failures]
    if not finished:
        raise BiaddError("No file could be analysed.\n" + "\n".join(list(failures.values())[:10]))
    reasons = tuple(failures[place] for place in sorted(failures))
    project = replace(template, recordings=_Parts(finished), model=model, failures=reasons)
    return project, len(parts) - len(waiting)


def _track(source: Source, settings: Settings, folder: Path) -> bytes:
    return archive_bytes(Project((source.load(settings),), settings), folder)


def _loaded(source: Source | Recording, settings: Settings) -> Recording:
    return source if isinstance(source, Recording) else source.load(settings)


def _sample(source: Source | Recording, settings: Settings, files: int) -> Sample:
    recording = _loaded(source, settings)
    check_scales(recording.name, recording.tracks, settings, in_a_study=True)
    steps = Segmenter(recording.tracks).pipeline(settings, recording.edits).steps
    calibration = calibration_of(recording.tracks, settings)
    return take_sample(recording.name, steps, calibration, files, settings.seed)


def _segment(source: Source | Recording, settings: Settings, model: Model, folder: Path) -> bytes:
    recording = _loaded(source, settings)
    states = model.states_of(recording.name, calibration_of(recording.tracks, settings))
    result = Segmenter(recording.tracks).run(settings, recording.edits, states, silent)
    return archive_bytes(Project((replace(recording, result=result),), settings, model), folder)


def _explain(source: Source, error: Exception) -> str:
    if isinstance(error, BiaddError):
        return str(error)
    return readable(f"{source.path}: the analysis failed ({type(error).__name__}: {error}).")


def _stamp(path: Path | None) -> list[int] | None:
    return stamp(path) if path and path.exists() else None


def _digest(*parts: object) -> str:
    return hashlib.sha256(json.dumps(parts).encode()).hexdigest()[:20]
