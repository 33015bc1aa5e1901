"""One set of states for many files, from a sample of each."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from napari_biadd.analysis.pipeline import Pipeline
from napari_biadd.analysis.segments import count_kinetics
from napari_biadd.analysis.states import States
from napari_biadd.data.arrays import Progress
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.settings import NetworkChoice, Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.threads import without_blas_threads
from napari_biadd.data.units import Calibration
from napari_biadd.data.words import some
from napari_biadd.hmm.fit import FIT_STEPS
from napari_biadd.hmm.selection.search import LONGEST_RUN

_SAME_INTERVAL = 0.01
"""Frame intervals within 1% differ only by how they were rounded."""
_SAME_EXPOSURE = 1.1
"""A factor that changes the blur of a Brownian step by at most 5% of its MSD."""


@dataclass(frozen=True, eq=False)
class Model:
    """States, with the units and the kind of data that they hold for."""

    states: States
    kinetics: Kinetics | None
    calibration: Calibration
    dimensions: int

    def states_in(self, calibration: Calibration) -> States:
        return self.states.rescaled(1 / conversion(calibration, self.calibration))


@dataclass(frozen=True, eq=False)
class Sample:
    name: str
    steps: Steps
    calibration: Calibration


def conversion(source: Calibration, target: Calibration) -> float:
    """What a length in the source's unit is multiplied by to be in the target's."""
    if source.micrometres and target.micrometres:
        return source.micrometres / target.micrometres
    return 1.0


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
        if applied:
            facts.insert(0, ("the saved model", applied.calibration, applied.dimensions))
        self._notes = check_together(facts)
        times = [s.calibration.exposure_time for s in samples if s.calibration.exposure_time]
        if times and max(times) > _SAME_EXPOSURE * min(times):
            self._notes.append(
                f"The files' exposures range from {min(times):.3g} to {max(times):.3g} s, but one "
                "serves them all. Analyse each exposure apart."
            )
        self._applied, self.calibration = (
            applied,
            _common([sample.calibration for sample in samples]),
        )
        parts = [s.steps.scaled(conversion(s.calibration, self.calibration)) for s in samples]
        pixels = [
            s.calibration.pixels / conversion(s.calibration, self.calibration) for s in samples
        ]
        steps = Steps.join(parts)
        if not len(steps):
            steps = Steps(np.arange(2), np.zeros((1, steps.dimensions)), np.zeros(1, np.int64))
        self._pipeline = Pipeline(steps, float(np.median(pixels)), networks)
        self._given = applied.states_in(self.calibration) if applied else None

    @without_blas_threads()
    def fit(self, settings: Settings, progress: Progress) -> Model:
        pipeline, kinetics = self._pipeline, None
        if self._given:
            states = pipeline.adopt(self._given, settings, self.calibration, progress)
            states = pipeline.with_threshold(states, settings, progress)
            note = "The states come from a saved model. Only occupancy and rates were fitted here."
            if settings.constraints:
                note += " Kinds, held values and forbidden switches are the saved model's too."
            ignored = bool(settings.constraints)
            remarks = Remarks(warnings=(note,)) if ignored else Remarks(notes=(note,))
            states = replace(states, remarks=states.remarks + remarks)
            if states.refined:
                own = pipeline.own_fit(states.refined, FIT_STEPS, settings, progress)
                kinetics = own.kinetics if own else None
        else:
            states = pipeline.find_states(settings, self.calibration, progress)
            kinetics = states.refined.kinetics if states.refined else None
        if states.mixture:
            table, _ = pipeline.segment(states, settings, progress)
            kinetics = count_kinetics(pipeline.steps, table, states.k)
        states = replace(states, remarks=states.remarks + Remarks(tuple(self._notes)))
        return Model(states, kinetics, self.calibration, pipeline.steps.dimensions)


def _common(calibrations: list[Calibration]) -> Calibration:
    intervals = sorted(c.frame_interval for c in calibrations if c.frame_interval)
    interval = intervals[len(intervals) // 2] if len(intervals) == len(calibrations) else None
    times = [c.exposure_time for c in calibrations if c.exposure_time]
    exposure_time = float(np.median(times)) if times else None
    if len({(c.length_unit, c.pixel_size) for c in calibrations}) == 1:
        return replace(calibrations[0], frame_interval=interval, exposure_time=exposure_time)
    return Calibration("µm", None, interval, exposure_time)


def check_together(facts: list[tuple[str, Calibration, int]]) -> list[str]:
    """Refuse, by name, what can't share one set of states."""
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
    timed = sorted((c.frame_interval, name) for name, c, _ in facts if c.frame_interval)
    if timed:
        usual, example = timed[len(timed) // 2]
        odd = [f"{name} ({t:.4g} s)" for t, name in timed if abs(t / usual - 1) > _SAME_INTERVAL]
        if odd:
            raise BiaddError(
                f"The frame interval of {some(odd)} differs from that of {example} ({usual:.4g} "
                "s). K and the rates are per frame, so analyse each frame interval apart."
            )
    if 0 < len(timed) < len(facts):
        untimed = some([name for name, c, _ in facts if not c.frame_interval])
        return [f"No frame interval is known for {untimed}. It is taken to equal the others'."]
    return []
