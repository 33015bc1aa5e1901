"""Bring a project in memory up to date, redoing as little as possible."""

from collections.abc import Hashable
from dataclasses import replace

from napari_biadd.analysis.model import Model
from napari_biadd.analysis.pooling import Pool, take_sample
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regions.masking import check_mask
from napari_biadd.analysis.scales import check_scales
from napari_biadd.analysis.scope import scope_key
from napari_biadd.analysis.segmentation import Segmentation, Segmenter
from napari_biadd.data.arrays import Progress
from napari_biadd.data.compiled import announcing_compilation
from napari_biadd.data.tracks import Tracks, calibration_of


def own_model(tracks: Tracks, result: Segmentation) -> Model:
    """The model of a project that is one file, fitted alone."""
    axes = result.steps.axes if result.steps else tracks.positions.shape[1]
    axes = result.states.refined.model.dimensions if result.states.refined else axes
    return Model(result.states, result.kinetics, result.calibration, axes)


class Engine:
    def __init__(self) -> None:
        self._segmenters: dict[Tracks, Segmenter] = {}
        self._checked: dict[str, Hashable] = {}
        self._pool_key: Hashable = None

    def analyse(self, project: Project, progress: Progress) -> Project:
        with announcing_compilation(progress) as report:
            return self._analyse(project, report)

    def _analyse(self, project: Project, progress: Progress) -> Project:
        settings, recordings = project.settings, list(project.recordings)
        for recording in recordings:
            check_scales(recording.name, recording.tracks, settings, project.is_study)
        self._check_masks(project)
        present = {recording.tracks for recording in recordings}
        self._segmenters = {t: s for t, s in self._segmenters.items() if t in present}
        conditions = [recording.condition for recording in recordings]
        model = (
            self._pool(project).fit(conditions, settings, progress) if _is_pooled(project) else None
        )
        for index, recording in enumerate(recordings):

            def report(stage: str, share: float, done: int = index) -> None:
                progress(stage, (done + share) / len(recordings))

            calibration = calibration_of(recording.tracks, settings)
            states = model.states_of(recording.name, calibration) if model else None
            result = self._segmenter(recording).run(settings, recording.edits, states, report)
            recordings[index] = replace(recording, result=result)
            model = model or own_model(recording.tracks, result)
        return replace(project, recordings=tuple(recordings), model=model)

    def correct(self, project: Project) -> Project:
        """Apply new corrections to the last results, which is quick."""
        for index, recording in enumerate(project.recordings):
            if recording.result and recording.result.corrected != recording.edits:
                segmenter = self._segmenter(recording)
                result = segmenter.correct(recording.result, project.settings, recording.edits)
                model = (
                    project.model if _is_pooled(project) else own_model(recording.tracks, result)
                )
                project = replace(project.with_recording(index, result=result), model=model)
        return project

    def prepare(self, project: Project) -> None:
        """Get a reopened project ready for corrections, without touching its results."""
        for recording in project.recordings:
            if recording.result:
                pipeline = self._segmenter(recording).pipeline(project.settings, recording.edits)
                pipeline.estimates  # noqa: B018 (a cached property)

    def _check_masks(self, project: Project) -> None:
        """Those from files. What is drawn, or taken from a layer, the user sees over the tracks."""
        for recording in project.recordings:
            region, units = (
                recording.edits.region,
                calibration_of(recording.tracks, project.settings),
            )
            key = region, units.pixel_size, project.settings.regions
            if region and region.source and self._checked.get(recording.name) != key:
                check_mask(recording, project.settings)
                self._checked[recording.name] = key

    def _segmenter(self, recording: Recording) -> Segmenter:
        return self._segmenters.setdefault(recording.tracks, Segmenter(recording.tracks))

    def _pool(self, project: Project) -> Pool:
        settings, recordings = project.settings, project.recordings
        calibrations = [calibration_of(recording.tracks, settings) for recording in recordings]
        scopes = [(r.name, r.tracks, scope_key(settings, r.edits)) for r in recordings]
        key = (*scopes, *calibrations, project.applied, settings.seed, settings.network_choice)
        if key != self._pool_key:
            samples = []
            for recording, calibration in zip(recordings, calibrations, strict=True):
                steps = self._segmenter(recording).pipeline(settings, recording.edits).steps
                files = project.n_files
                samples.append(
                    take_sample(recording.name, steps, calibration, files, settings.seed)
                )
            self._samples, self._pool_key = (
                Pool(samples, project.applied, settings.network_choice),
                key,
            )
        return self._samples


def _is_pooled(project: Project) -> bool:
    return project.is_study or project.applied is not None
