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
from napari_biadd.data.threads import without_blas_threads
from napari_biadd.data.units import Calibration
from napari_biadd.data.words import some
from napari_biadd.hmm.fit import FIT_STEPS
from napari_biadd.hmm.refits import OwnOptics, refit_optics
from napari_biadd.hmm.selection.search import LONGEST_RUN

_FEWEST_FOR_OPTICS = 300
"""Steps. Fewer leave a file's own noise open by more than the files may differ."""


def take_sample(name: str, steps: Steps, calibration: Calibration, files: int, seed: int) -> Sample:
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
        self._unit = _common_unit([sample.calibration for sample in samples])
        factors = [conversion(sample.calibration, self._unit) for sample in samples]
        self._samples = [
            replace(sample, steps=sample.steps.scaled(factor))
            for sample, factor in zip(samples, factors, strict=True)
        ]
        self._pixels = [s.calibration.pixels / f for s, f in zip(samples, factors, strict=True)]
        self._applied, self._networks = applied, networks
        self._known: dict[Group, Filmed] = {}
        self._parted: dict[object, tuple[list[Group], list[Decision]]] = {}

    @without_blas_threads()
    def fit(self, settings: Settings, progress: Progress) -> Model:
        exposures = [request_of(settings, one.calibration).exposure for one in self._samples]
        groups, decisions = set_ups.by_settings(self._samples, exposures), list[Decision]()
        filmed = [self._filmed(group) for group in groups]
        if self._applied:
            found = adopted_by_each(self._applied, filmed, settings, progress)
        else:
            groups, decisions = self._by_optics(groups, filmed, settings, progress)
            filmed = [self._filmed(group) for group in set_ups.in_order(self._samples, groups)]
            found = fitted_to_all(filmed, settings, progress)

        states, pipeline = found[0], filmed[0].pipeline
        kinetics = states.refined.kinetics if states.refined else None
        if states.refined and self._applied:
            own = pipeline.own_fit(states.refined, FIT_STEPS, settings, progress)
            kinetics = own.kinetics if own else None
        if states.mixture:
            table, _ = pipeline.segment(states, settings, progress)
            kinetics = count_kinetics(pipeline.steps, table, states.k)
        said = Remarks(tuple(self._notes), decisions=tuple(decisions))
        each = (
            SetUp(one.files, one.calibration, _for_segmenting(own, states))
            for one, own in zip(filmed, found, strict=True)
        )
        return Model(
            replace(states, remarks=states.remarks + said),
            kinetics,
            filmed[0].calibration,
            pipeline.steps.dimensions,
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

    def _by_optics(
        self, groups: list[Group], filmed: list[Filmed], settings: Settings, progress: Progress
    ) -> tuple[list[Group], list[Decision]]:
        """The groups, parted where their files' own noise or focal depth differ."""
        if settings.method == "paper" or len(groups) == len(self._samples) or not filmed[0].steps:
            return groups, []
        requests = tuple(request_of(settings, one.calibration) for one in filmed)
        if (key := (*groups, requests, settings.seed)) not in self._parted:
            # Under the automatic k and with nothing set by hand, so that neither moves a file.
            kinds = None if requests[0].other_kinds else settings.kinds
            plain = replace(settings, k="auto", kinds=kinds, hold=None, forbid=None)
            parts, decisions = list[Group](), list[Decision]()
            for group, states in zip(groups, fitted_to_all(filmed, plain, progress), strict=True):
                optics = [self._optics(at, states, settings, progress) for at in group if group[1:]]
                own, why = set_ups.by_optics(group, optics) if optics else ([group], [])
                parts, decisions = parts + own, decisions + why
            self._parted[key] = parts, decisions
        return self._parted[key]

    def _optics(
        self, place: int, states: States, settings: Settings, progress: Progress
    ) -> OwnOptics | None:
        steps = self._samples[place].steps
        if not states.refined or states.set_aside or (steps.span > 0).sum() < _FEWEST_FOR_OPTICS:
            return None
        return refit_optics(states.refined.model, steps, settings.seed, progress)


def _for_segmenting(own: States, first: States) -> States:
    """One λ serves the study, and what is said of the fit is said once."""
    return States(first.threshold, own.mixture, own.refined, set_aside=own.set_aside)


def _common_unit(calibrations: list[Calibration]) -> Calibration:
    if len({(c.length_unit, c.pixel_size) for c in calibrations}) == 1:
        return calibrations[0]
    return Calibration("µm")


def _timed(unit: Calibration, calibrations: list[Calibration]) -> Calibration:
    """With the median interval and exposure of files that share them but for rounding."""
    intervals = sorted(c.frame_interval for c in calibrations if c.frame_interval)
    interval = intervals[len(intervals) // 2] if len(intervals) == len(calibrations) else None
    times = [c.exposure_time for c in calibrations if c.exposure_time]
    shares = [c.exposure_share for c in calibrations if c.exposure_share is not None]
    return replace(
        unit,
        frame_interval=interval,
        exposure_time=float(np.median(times)) if times else None,
        exposure_share=float(np.median(shares)) if shares else None,
    )


def check_together(
    files: list[tuple[str, Calibration, int]], applied: Model | None = None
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
