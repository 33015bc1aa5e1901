"""One file's result, and the object that computes and corrects it."""

from collections.abc import Hashable
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from napari_biadd.analysis.candidates import Candidates
from napari_biadd.analysis.edits import Edits
from napari_biadd.analysis.fit_check import FitCheck
from napari_biadd.analysis.pipeline import Pipeline
from napari_biadd.analysis.recording.drift import Drift
from napari_biadd.analysis.recording.links import Links
from napari_biadd.analysis.recording.marks import prepare
from napari_biadd.analysis.regions.figures import Whole, region_figures, touching
from napari_biadd.analysis.residence.bound import bound_states
from napari_biadd.analysis.residence.events import Events, events_of
from napari_biadd.analysis.runs import drift_caution
from napari_biadd.analysis.scope import REASONS, exclusions, scope_key, scoped_steps
from napari_biadd.analysis.segments import Describer, changes_in, count_kinetics
from napari_biadd.analysis.states import States
from napari_biadd.analysis.time_course import counted_course
from napari_biadd.data.arrays import Array, Progress, silent
from napari_biadd.data.course import TimeCourse
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.settings import MOST_STATES, Settings
from napari_biadd.data.steps import Steps
from napari_biadd.data.threads import without_blas_threads
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.data.units import ASSUMED_PIXEL_SIZE, Acquisition
from napari_biadd.data.words import counted
from napari_biadd.inference.cautions import of_the_lengths
from napari_biadd.inference.refits import OwnFit, refit_motion
from napari_biadd.model.states import StateModel
from napari_biadd.paper.networks.inference import load

_OWN_KINETICS_STEPS = 200_000
"""The most steps to which one file's occupancy and rates are fitted."""
_FEW_LEAVE = 0.005
"""Of the steps in a mask. Without them, D changes by under half a percent."""


@dataclass(frozen=True, eq=False)
class Segmentation:
    calibration: Acquisition
    states: States
    """In this file's unit of length."""
    automatic: pd.DataFrame
    segments: pd.DataFrame
    """`automatic`, with the user's corrections."""
    probabilities: Array
    kinetics: Kinetics | None
    """This file's own."""
    device: str
    remarks: Remarks
    fitted: Edits
    """The edits under which `automatic` was computed."""
    corrected: Edits
    correction_warnings: tuple[str, ...] = ()
    drift: Drift | None = None
    candidates: Candidates | None = None
    """None in a study that was saved without them."""
    course: TimeCourse | None = None
    own_motion: Kinetics | None = None
    """In a study, this file's own α, K, radius and speed. Its other figures aren't used."""
    own_model: StateModel | None = None
    """With all that was fitted to this file. None in a study that was saved without it."""
    events: Events | None = None
    """None without a frame interval or a bound state, and in a study that was saved without."""
    regions: pd.DataFrame | None = None
    """See `region_figures`. It needs a mask, and the refined method."""
    check: FitCheck | None = None
    """Of this file's own fit, in a study or under a saved model."""
    steps: Steps | None = None
    """As they were analysed. They aren't saved, since they can be made again."""

    def per_point(self, column: str) -> Array:
        table = self.segments
        return np.repeat(table[column].to_numpy(), table["stop"] - table["start"])

    @property
    def changes(self) -> Array:
        return changes_in(self.segments)

    def within(self, rows: slice) -> pd.DataFrame:
        first, last = np.searchsorted(self.segments["start"], [rows.start, rows.stop])
        return self.segments.iloc[first:last]


class Segmenter:
    """Analyses one set of tracks again and again, redoing only what a change touches."""

    def __init__(self, tracks: Tracks) -> None:
        self._tracks = tracks
        self._scope: Hashable = None
        self._key: Hashable = None

    def pipeline(self, settings: Settings, edits: Edits) -> Pipeline:
        calibration = calibration_of(self._tracks, settings)
        scope = scope_key(settings, edits)
        if scope != self._scope:
            self._reason = exclusions(self._tracks, settings, edits)
            plain = scoped_steps(self._tracks, self._reason)
            self._prepared = prepare(self._tracks, plain, settings, edits.region)
            self._scope = scope
        if (key := (scope, calibration.pixels, settings.network_choice)) != self._key:
            steps = self._prepared.steps
            self._pipeline = Pipeline(steps, calibration.pixels, settings.network_choice)
            self._key = key
        return self._pipeline

    @without_blas_threads()
    def run(
        self, settings: Settings, edits: Edits, states: States | None, progress: Progress
    ) -> Segmentation:
        """Segment under the given states, or under states found from these tracks alone."""
        pipeline = self.pipeline(settings, edits)
        progress("Computing the signal", 0)
        pipeline.signal(settings)
        networks, given = load(settings.network_choice), states is not None
        calibration = calibration_of(self._tracks, settings)
        states = states or pipeline.find_states(settings, calibration, progress)
        table, probabilities = pipeline.segment(states, settings, progress)
        table = self._gather_excluded(table)
        starts, stops, state = table[["start", "stop", "state"]].to_numpy().T
        own, own_motion, course, frames, warnings = None, None, None, self._tracks.frames, []
        if states.set_aside:
            pass  # Its shares and its rates would be those of the few molecules that it sees.
        elif refined := states.refined:
            own = OwnFit(refined.model, refined.kinetics)
            if given and (
                own := pipeline.own_fit(refined, _OWN_KINETICS_STEPS, settings, progress)
            ):
                own_motion = pipeline.own_motion(refined, own, settings, progress)
            course = pipeline.time_course(own, frames, settings, progress) if own else None
            warnings = drift_caution(pipeline.steps, starts, stops, state, refined.model)
            warnings += of_the_lengths(pipeline.steps) if own else []
        elif states.k and pipeline.steps.span.any():
            course = counted_course(pipeline.steps, frames, table, states.k, settings.event)
        model = fullest.model if (fullest := own_motion or own) else None
        regions = None
        if own and model and edits.region and pipeline.steps.span.any():
            regions = self._regions(states, OwnFit(model, own.kinetics), settings, edits, progress)
        notes = *networks.notes, *self._notes(calibration, table)
        result = Segmentation(
            calibration=calibration,
            states=states,
            automatic=table,
            segments=table,
            probabilities=probabilities,
            kinetics=own.kinetics if own else None,
            device=networks.device,
            remarks=Remarks(tuple(warnings), notes, self._prepared.decisions),
            fitted=edits,
            corrected=edits,
            drift=self._prepared.drift,
            candidates=pipeline.all_candidates(states, settings, progress),
            course=course,
            own_motion=own_motion.kinetics if own_motion else None,
            own_model=model,
            regions=regions,
            check=pipeline.own_check(own_motion, settings, progress) if own_motion else None,
            steps=pipeline.steps,
            events=self._events(pipeline, states, settings, probabilities, table),
        )
        return self.correct(result, settings, edits)

    def _regions(
        self, states: States, own: OwnFit, settings: Settings, edits: Edits, progress: Progress
    ) -> pd.DataFrame | None:
        pipeline = self.pipeline(settings, edits)

        def compute() -> pd.DataFrame | None:
            assert states.refined and edits.region
            steps, model = pipeline.steps, own.model
            if not settings.naming.has_outside and edits.region.leaving(self._tracks) > _FEW_LEAVE:
                # Those are the long steps, so the motion is fitted again with them.
                reason = exclusions(self._tracks, settings, replace(edits, region=None))
                uncut = scoped_steps(self._tracks, reason)
                steps = touching(prepare(self._tracks, uncut, settings, edits.region).steps)
                model = refit_motion(states.refined, model, steps, settings.seed, progress).model
            posterior = pipeline.posterior(states.refined, progress)
            whole = Whole(model, own.kinetics, pipeline.steps, posterior)
            return region_figures(
                steps, whole, edits.region, settings.naming, settings.seed, progress
            )

        key = own.model.fingerprint, settings.seed
        return pipeline.remember("regions", key, compute, keep=MOST_STATES)

    def _events(
        self,
        pipeline: Pipeline,
        states: States,
        settings: Settings,
        probabilities: Array,
        table: pd.DataFrame,
    ) -> Events | None:
        """The refined method's go by the probabilities, so λ doesn't move a residence time."""
        units = calibration_of(self._tracks, settings)
        if not (interval := units.frame_interval) or not states.k:
            return None
        bound = bound_states(states, units)
        share = units.exposure
        lit, is_cut = None if share is None else share * interval, settings.max_points is not None

        def compute() -> Events | None:
            if states.refined:
                is_bound = probabilities[:, bound].sum(axis=1) > 0.5
            else:
                state = np.repeat(table["state"].to_numpy(), table["stop"] - table["start"])
                is_bound = np.r_[bound, bound.all()][state]
            links = Links(self._tracks, pipeline.steps)
            return events_of(links, is_bound, int(bound.argmax()), interval, lit, is_cut)

        key = states.refined and (states.refined.model.fingerprint, bound.tobytes(), interval, lit)
        return pipeline.remember("events", key, compute) if key else compute()

    def correct(self, result: Segmentation, settings: Settings, edits: Edits) -> Segmentation:
        """Lay the user's segments and exclusions over a result. The states aren't refitted."""
        pipeline, table = self.pipeline(settings, result.fitted), result.automatic
        notes: list[str] = []
        if edits.segments:
            table, notes = self._overlay(result, pipeline, edits)
        if edits.excluded:
            table = table.copy()
            chosen = np.isin(self._tracks.track[table["start"]], list(edits.excluded))
            table.loc[chosen, "excluded"] = "manual"
            table = _blank_excluded(table, self._tracks)
        kinetics = result.kinetics
        if result.states.mixture and not result.states.set_aside:
            kinetics = count_kinetics(pipeline.steps, table, result.states.k)
        result = replace(result, segments=table, kinetics=kinetics, corrected=edits)
        return replace(result, correction_warnings=tuple(notes))

    def _overlay(
        self, result: Segmentation, pipeline: Pipeline, edits: Edits
    ) -> tuple[pd.DataFrame, list[str]]:
        table, track = result.automatic, self._tracks.track
        first, last = np.array([(s.start, s.stop) for s in edits.segments]).T

        def manual_at(rows: Array) -> Array:
            place = np.searchsorted(first, rows, "right") - 1
            return np.where((place >= 0) & (rows < last[place]), place, -1)

        touched = np.isin(track[table["start"]], track[first]) & (table["excluded"] == "")
        old = table[touched]
        if old.empty:
            return table, []
        old_starts, old_stops = old["start"].to_numpy(), old["stop"].to_numpy()
        kept = old_starts[(manual_at(old_starts) < 0) | ~old["changepoint"].to_numpy()]
        starts = np.union1d(kept, np.r_[first, last])
        source = np.searchsorted(old_starts, starts, "right") - 1
        inside = (source >= 0) & (starts < old_stops[source])
        starts, source = starts[inside], source[inside]
        # A segment ends at the next one, or where its piece of the track does.
        piece_end = pipeline.steps.offsets[pipeline.steps.track[starts] + 1]
        stops = np.minimum(np.r_[starts[1:], len(track)], piece_end)

        describer = Describer(
            pipeline.steps, result.states, pipeline.estimates, result.probabilities
        )
        manual, state = manual_at(starts), describer.likeliest_state(starts, stops)
        if result.states.refined:
            state = np.where(manual < 0, old["state"].to_numpy()[source], state)
        chosen, notes = _chosen_states(edits, result.states)
        state = np.where((manual >= 0) & (chosen[manual] >= 0), chosen[manual], state)
        new = describer.table(starts, stops, state, silent)
        unmoved = starts == old_starts[source]
        new["confidence"] = np.where(unmoved, old["confidence"].to_numpy()[source], np.nan)
        new["manual"] = manual >= 0
        idle = (new["changepoint"] & (new["state"] == new["state"].shift())).sum()
        if idle and result.states.refined and result.states.k > 1:
            notes.append(
                f"At {counted(idle, 'cut')} made by hand, both sides have the same state. Choose "
                "another state for one side, or join them."
            )
        return pd.concat([table[~touched], new]).sort_values("start", ignore_index=True), notes

    def _gather_excluded(self, table: pd.DataFrame) -> pd.DataFrame:
        if not self._reason.any():
            return table
        reasons = REASONS[self._reason[table["start"]]]
        return _blank_excluded(table.assign(excluded=reasons), self._tracks)

    def _notes(self, calibration: Acquisition, table: pd.DataFrame) -> list[str]:
        notes, sizes = [], table["stop"] - table["start"]
        if calibration.micrometres and not calibration.pixel_size:
            notes.append(
                f"The pixel size is unknown, so the signal S assumes {ASSUMED_PIXEL_SIZE} µm. α, K "
                "and the rates don't use it."
            )
        short = (table["state"] < 0) & (table["excluded"] == "")
        if short.any():
            notes.append(
                f"State −1 marks {counted(short.sum(), 'track')} "
                f"({counted(sizes[short].sum(), 'point')}) too short to tell."
            )
        if left_out := sizes[table["excluded"] != ""].sum():
            notes.append(f"State −1 marks {counted(left_out, 'excluded point')}.")
        return notes


def _blank_excluded(table: pd.DataFrame, tracks: Tracks) -> pd.DataFrame:
    """Join neighbouring excluded segments of a track into one without values."""
    track, reason = tracks.track[table["start"]], table["excluded"]
    joins = (reason != "") & (reason == reason.shift()) & (track == np.roll(track, 1))
    table = table[~joins].reset_index(drop=True)
    table["stop"] = np.r_[table["start"].to_numpy()[1:], len(tracks.points)]
    out = table["excluded"] != ""
    table.loc[out, table.select_dtypes(float).columns] = np.nan
    table.loc[out, ["state", "motion", "changepoint"]] = -1, "", False
    table.loc[out, "manual"] = table["excluded"] == "manual"
    return table


def _chosen_states(edits: Edits, states: States) -> tuple[Array, list[str]]:
    """Each manual segment's state today, or −1, and a note for each state that has changed."""
    refs = [segment.state for segment in edits.segments]
    found = [ref.find(states) if ref else None for ref in refs]
    notes = set()
    for ref, index in zip(refs, found, strict=True):
        if ref and index != ref.index:
            fate = "use their likeliest state" if index is None else f"now have state {index}"
            change = "no longer exists" if index is None else "has another number"
            notes.add(f"State {ref.index} of k = {ref.k} {change}. Segments set to it {fate}.")
    return np.array([-1 if index is None else index for index in found]), sorted(notes)
