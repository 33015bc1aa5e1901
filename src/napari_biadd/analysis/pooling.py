"""One set of states for many files, from a sample of each."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from napari_biadd.analysis import set_ups
from napari_biadd.analysis.cameras import Filmed, adopted_by_each, fitted_to_all
from napari_biadd.analysis.model import Model, SetUp, conversion, pace
from napari_biadd.analysis.pipeline import Pipeline
from napari_biadd.analysis.request import request_of
from napari_biadd.analysis.segments import count_kinetics
from napari_biadd.analysis.set_ups import Group, Sample
from napari_biadd.analysis.states import States
from napari_biadd.data.arrays import Progress
from napari_biadd.data.decisions import Decision, Remarks
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import NetworkChoice, Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.tasks import ForEach, one_by_one
from napari_biadd.data.threads import without_blas_threads
from napari_biadd.data.units import Acquisition
from napari_biadd.data.words import listed, some
from napari_biadd.inference.final import FIT_STEPS
from napari_biadd.inference.selection.moves import LONGEST_RUN
from napari_biadd.inference.set_ups.optics import optics_of

_FEW_STEPS = 20
"""So few may all lie along one axis by chance, if they are whole pixels."""


def take_sample(name: str, steps: Steps, calibration: Acquisition, files: int, seed: int) -> Sample:
    """Each file gives the same number of steps at most, so memory doesn't grow with the study."""
    budget = max(FIT_STEPS // files, 20)
    if len(steps) > budget:
        steps, _ = steps.sample(budget, min(LONGEST_RUN, budget), seed + len(steps))
    return Sample(name, steps, calibration)


class Pool:
    """The samples of a study, in one unit of length."""

    def __init__(self, samples: Sequence[Sample], applied: Model | None, networks: NetworkChoice):
        facts = [(sample.name, sample.calibration, sample.steps.dimensions) for sample in samples]
        self._notes = check_together(facts, applied)
        _check_axes(samples, applied)
        self._unit = _common_unit([sample.calibration for sample in samples])
        factors = [conversion(sample.calibration, self._unit) for sample in samples]
        self._samples = [
            replace(sample, steps=sample.steps.scaled(factor))
            for sample, factor in zip(samples, factors, strict=True)
        ]
        self._pixels = [s.calibration.pixels / f for s, f in zip(samples, factors, strict=True)]
        self._applied, self._networks = applied, networks
        self._known: dict[Group, Filmed] = {}
        self._grouped: dict[object, tuple[list[Group], list[Decision]]] = {}

    @without_blas_threads()
    def fit(
        self,
        conditions: Sequence[str],
        settings: Settings,
        progress: Progress,
        for_each: ForEach = one_by_one,
    ) -> Model:
        """`conditions` are those of the samples."""
        set_ups.check_intervals(self._samples, conditions)
        groups, decisions = self._groups(settings, progress, for_each)
        filmed = [self._filmed(group) for group in groups]
        if self._applied:
            found = adopted_by_each(self._applied, filmed, settings, progress)
        else:
            found = fitted_to_all(
                filmed, [{conditions[at] for at in group} for group in groups], settings, progress
            )

        states, pipeline = found[0], filmed[0].pipeline
        kinetics = states.refined.kinetics if states.refined else None
        if states.refined and self._applied:
            own = pipeline.own_fit(states.refined, FIT_STEPS, settings, progress)
            kinetics = own.kinetics if own else None
        if states.mixture:
            table, _ = pipeline.segment(states, settings, progress)
            kinetics = count_kinetics(pipeline.steps, table, states.k)
        said = Remarks(tuple(self._notes), _of_the_parting(decisions), tuple(decisions))
        each = (
            SetUp(one.files, one.calibration, _for_segmenting(own, states))
            for one, own in zip(filmed, found, strict=True)
        )
        return Model(
            replace(states, remarks=states.remarks + said),
            kinetics,
            filmed[0].calibration,
            states.refined.model.dimensions if states.refined else pipeline.steps.axes,
            tuple(each) if len(filmed) > 1 else (),
        )

    def _filmed(self, group: Group) -> Filmed:
        if group not in self._known:
            samples = [self._samples[place] for place in group]
            steps = Steps.join([sample.steps for sample in samples])
            if not len(steps):
                steps = Steps(np.arange(2), np.zeros((1, steps.dimensions)), np.zeros(1, np.int64))
            pixels = float(np.median([self._pixels[place] for place in group]))
            self._known[group] = Filmed(
                tuple(sample.name for sample in samples),
                _timed(self._unit, [sample.calibration for sample in samples]),
                Pipeline(steps, pixels, self._networks),
            )
        return self._known[group]

    def _groups(
        self, settings: Settings, progress: Progress, for_each: ForEach
    ) -> tuple[list[Group], list[Decision]]:
        """The files of each set-up, and what the data said of that."""
        samples, seed = self._samples, settings.seed
        requests = tuple(request_of(settings, _timed(self._unit, [s.calibration])) for s in samples)
        if (key := (requests, seed, settings.method)) not in self._grouped:
            groups, decisions = list[Group](), list[Decision]()
            for group in set_ups.by_settings(samples, [one.exposure for one in requests]):
                parts, why = [group], list[Decision]()
                if len(group) > 1 and settings.method != "paper":
                    tasks = [(samples[at].steps, requests[at], seed) for at in group]
                    own = for_each(optics_of, tasks, "Comparing the cameras", progress)
                    parts, why = set_ups.by_optics(group, own)
                groups, decisions = groups + parts, decisions + why
            self._grouped[key] = set_ups.in_order(samples, groups), decisions
        return self._grouped[key]


def _check_axes(samples: Sequence[Sample], applied: Model | None) -> None:
    axes = {one.name: one.steps.axes for one in samples if one.steps.span.sum() > _FEW_STEPS}
    axes |= {"the saved model": applied.dimensions} if applied else {}
    if 0 < len(flat := [name for name, count in axes.items() if count == 1]) < len(axes):
        raise BiaddError(
            f"Tracks along one axis can't share states with tracks in the plane. One coordinate is "
            f"constant in {some(flat)}. Analyse them apart."
        )


def _of_the_parting(decisions: list[Decision]) -> tuple[str, ...]:
    causes = dict.fromkeys(one.choice.removeprefix(set_ups.PARTED).strip() for one in decisions)
    if not causes:
        return ()
    return (f"The files differ in their {listed([*causes])}, so each group got its own.",)


def _for_segmenting(own: States, first: States) -> States:
    """One λ serves the study, and what is said of the fit is said once."""
    return States(first.threshold, own.mixture, own.refined, set_aside=own.set_aside)


def _common_unit(calibrations: list[Acquisition]) -> Acquisition:
    if len({(c.length_unit, c.pixel_size) for c in calibrations}) == 1:
        return calibrations[0]
    return Acquisition("µm")


def _timed(unit: Acquisition, calibrations: list[Acquisition]) -> Acquisition:
    """With the median interval and exposure of files that share them but for rounding."""
    intervals = sorted(c.frame_interval for c in calibrations if c.frame_interval)
    interval = intervals[len(intervals) // 2] if len(intervals) == len(calibrations) else None
    times = [c.exposure_time for c in calibrations if c.exposure_time]
    shares = [c.exposure_share for c in calibrations if c.exposure_share is not None]
    return replace(
        unit,
        frame_interval=interval,
        sources=calibrations[0].sources,
        is_steered=all(one.is_steered for one in calibrations),
        exposure_time=float(np.median(times)) if times else None,
        exposure_share=float(np.median(shares)) if shares else None,
    )


def check_together(
    files: list[tuple[str, Acquisition, int]], applied: Model | None = None
) -> list[str]:
    """Refuse, by name, what can't share one set of states. Each file has its dimensions."""
    facts = [("the saved model", applied.calibration, applied.dimensions)] if applied else []
    facts += files
    solid = [name for name, _, dimensions in facts if dimensions == 3]
    if 0 < len(solid) < len(facts):
        raise BiaddError(
            f"2D and 3D tracks can't share states. In 3D: {some(solid)}. Analyse them apart. "
            "To ignore z, use --columns z=none."
        )
    unsized = [name for name, calibration, _ in facts if not calibration.micrometres]
    if 0 < len(unsized) < len(facts):
        raise BiaddError(
            f"No pixel size is known for {some(unsized)}, but the rest are calibrated. Give it "
            "(--pixel-size), or fill in the sample sheet's pixel_size column."
        )
    if unsized and len({calibration.length_unit for _, calibration, _ in facts}) > 1:
        printed = some([name for name, calibration, _ in facts if calibration.in_print])
        raise BiaddError(f"The true scale of {printed} is unknown. Analyse each unit apart.")
    timed = [calibration for _, calibration, _ in facts if calibration.frame_interval]
    if not 0 < len(timed) < len(facts):
        return []
    untimed = some([name for name, c, _ in facts if not c.frame_interval])
    if any(pace(calibration, timed[0]) != 1 for calibration in timed):
        raise BiaddError(
            f"No frame interval is known for {untimed}, and those of the rest differ. Give every "
            "file its own, in a sample sheet's frame_interval column or the dock's table of files."
        )
    return [f"No frame interval is known for {untimed}. It is taken to equal the others'."]
