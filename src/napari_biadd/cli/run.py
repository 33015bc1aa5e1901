"""`biadd run`: one file, a study, or a saved study."""

import shutil
import sys
from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path

from napari_biadd.analysis.engine import Engine
from napari_biadd.analysis.project import Project
from napari_biadd.analysis.regions.masking import following, with_mask
from napari_biadd.cli.arguments import given_settings
from napari_biadd.cli.progress import terminal_progress
from napari_biadd.data.arrays import Progress
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings, settings_in
from napari_biadd.data.tasks import one_by_one
from napari_biadd.io.masks import NO_MASK
from napari_biadd.io.writing.files import check_ahead
from napari_biadd.io.writing.folders import claimed
from napari_biadd.results import display
from napari_biadd.results.figures import ALWAYS_DRAWN
from napari_biadd.results.verdict import verdict_of
from napari_biadd.run import batch
from napari_biadd.run.export import check_folder, export, figure_files
from napari_biadd.run.outputs import TRACKS
from napari_biadd.run.sources import Source, find_sources, inputs_of
from napari_biadd.run.workers import Workers, usual_jobs
from napari_biadd.storage import archive

SOME_FILES_FAILED = 2
_MOST_WARNINGS, _MOST_ROWS = 15, 20


def run_analysis(arguments: Namespace) -> int:
    out, paths = arguments.out, arguments.tracks
    settings = Settings(**given_settings(arguments))
    saved = [path for path in paths if archive.is_study(path)]
    if saved and len(paths) > 1:
        raise BiaddError(f"{saved[0]} is a saved study. Give it alone, or use it with --model.")
    if saved and arguments.objects_as_cells:
        raise BiaddError(
            f"{saved[0]} has its cells already. For --objects-as-cells, give the tracks."
        )
    if arguments.save and arguments.save.is_dir():
        raise BiaddError(f"{arguments.save} is a folder. Give --save a name that ends in .biadd.")

    with claimed(out), terminal_progress() as progress, ExitStack() as running:
        template, for_each = Project((), settings), one_by_one
        if arguments.model:
            applied = archive.load_model(arguments.model)
            template = replace(template, applied=applied).with_inputs(arguments.model)
        if saved:
            _check_outputs(arguments, settings, [], [*paths, *template.other_inputs])
            project = _reopen(saved[0], arguments, template, progress)
        else:
            sources, template = _sources(arguments, template)
            workers = running.enter_context(_workers(arguments, len(sources)))
            project = _analyse(arguments, sources, template, workers, progress)
            for_each = workers.for_each if len(sources) > 1 else for_each
        project = replace(project, compare_by=arguments.compare_by or project.compare_by)
        kept: list[str] = []
        overview = export(project, out, progress, paths, arguments.overwrite, for_each, kept.append)
        if arguments.save:
            progress("Saving the study", 0)
            archive.save_project(project, arguments.save, arguments.overwrite)
        shutil.rmtree(out / batch.WORK_FOLDER, ignore_errors=True)

    shown = max(_MOST_WARNINGS, len(project.failures) + 1)
    verdict = verdict_of(overview)
    for warning in (*kept, *verdict.warnings[:shown]):
        print(f"Warning: {warning}", file=sys.stderr)
    if len(overview.warnings) > shown:
        print(f"{len(overview.warnings) - shown} more warnings: see summary.json", file=sys.stderr)
    for note in overview.notes[:_MOST_WARNINGS]:
        print(f"Note: {note}", file=sys.stderr)
    if project.k:
        print(verdict.found, verdict.fit)
        print(display.states(overview).to_string(index=False), display.noise(overview), sep="\n")
        print(display.applied_corrections(overview))
    if overview.residences.is_time_lapse:
        print(display.residence(overview).to_string(index=False))
    if len(overview.regions.table) and not overview.is_study:
        print(display.regions(overview).head(_MOST_ROWS).to_string(index=False))
    threshold, device = overview.summary["lambda"], overview.summary["device"]
    print(f"k = {project.k}, λ = {threshold:g}, networks on the {device}. Wrote {out}")
    if project.failures:
        print(f"biadd: {len(project.failures)} files were not analysed.", file=sys.stderr)
    return SOME_FILES_FAILED if project.failures and not saved else 0


def _check_outputs(
    arguments: Namespace, settings: Settings, sources: list[Source], inputs: list[Path]
) -> None:
    """Before a long analysis, for the files that these sources are sure to give."""
    conditions = {source.condition for source in sources} - {""}
    expected = {
        TRACKS: any(source.is_video for source in sources),
        "andi2.txt": len(sources) == 1,
        "regions.csv": any(source.mask for source in sources),
        "files.csv": len(sources) > 1,
        "conditions.csv": len(sources) > 1 and len(conditions) > 0,
        "comparisons.csv": len(conditions) > 1,
    }
    more = [name for name, is_written in expected.items() if is_written]
    more += figure_files(ALWAYS_DRAWN, settings)
    check_folder(arguments.out, more, inputs, arguments.overwrite)
    if arguments.save:
        check_ahead(arguments.save, inputs, arguments.overwrite, archive.holds_no_handwork)


def _reopen(path: Path, arguments: Namespace, template: Project, progress: Progress) -> Project:
    """The stored results, unless a flag asks for something else."""
    stored = archive.Archive(path)
    project = stored.project
    settings = replace(project.settings, **given_settings(arguments))
    if flags := _tracking_flags(settings, project.settings):
        raise BiaddError(
            f"{path} holds tracks that are found already. For {flags}, give the video."
        )
    is_as_fitted = settings == replace(project.settings, **settings.after_the_fit)
    if project.model and is_as_fitted and not template.applied and not arguments.mask:
        return replace(project, settings=settings)
    project = stored.load()
    changed = replace(project, settings=settings, applied=template.applied or project.applied)
    changed = following(changed, project)
    if mask := arguments.mask:
        recordings = (
            replace(one, edits=replace(one.edits, region=None))
            if mask == NO_MASK
            else with_mask(one, mask, settings)
            for one in changed.recordings
        )
        changed = replace(changed, recordings=tuple(recordings))
    return Engine().analyse(changed.with_inputs(*template.inputs), progress)


def _tracking_flags(wanted: Settings, used: Settings) -> str:
    changed = (
        s for s in settings_in("tracking") if getattr(wanted, s.name) != getattr(used, s.name)
    )
    return ", ".join(setting.flag for setting in changed)


def _sources(arguments: Namespace, template: Project) -> tuple[list[Source], Project]:
    sources, remarks = find_sources(arguments.tracks, arguments.columns, arguments.mask)
    if arguments.objects_as_cells:
        sources = [cell for source in sources for cell in source.cells(template.settings)]
    flags = _tracking_flags(template.settings, Settings())
    if flags and not any(source.is_video for source in sources):
        print(f"These are tracks already, so {flags} has no effect.", file=sys.stderr)
    template = replace(template, remarks=remarks).with_inputs(*inputs_of(sources))
    _check_outputs(arguments, template.settings, sources, template.other_inputs)
    return sources, template


def _workers(arguments: Namespace, files: int) -> Workers:
    if arguments.jobs or arguments.scheduler or not arguments.owns_process:
        return Workers(arguments.jobs or 1, arguments.scheduler)
    return Workers(usual_jobs(files), unasked=True)


def _analyse(
    arguments: Namespace,
    sources: list[Source],
    template: Project,
    workers: Workers,
    progress: Progress,
) -> Project:
    progress("Reading the tracks", 0)
    if len(sources) == 1 and not arguments.scheduler:
        recordings = (sources[0].load(template.settings, progress),)
        return Engine().analyse(replace(template, recordings=recordings), progress)
    if len(sources) == 1:
        task = sources[0], template.settings, template.applied
        _, outcome = next(workers.map(batch.analyse_alone, [task]))
        if isinstance(outcome, Exception):
            raise BiaddError(str(outcome)) from outcome
        return replace(outcome, remarks=template.remarks).with_inputs(*template.inputs)
    work = arguments.out.absolute() / batch.WORK_FOLDER
    project, resumed = batch.analyse_study(sources, template, work, workers, progress)
    if resumed:
        print(f"Resumed: {resumed} files were finished already.", file=sys.stderr)
    return project
