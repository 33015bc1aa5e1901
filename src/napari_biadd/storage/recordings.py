"""Between a recording in memory, and its record and members in a .biadd file."""

from dataclasses import asdict

import msgspec
import numpy as np
import pandas as pd

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.candidates import Candidates
from napari_biadd.analysis.edits import Edits, ManualSegment, StateRef
from napari_biadd.analysis.project import Recording
from napari_biadd.analysis.recording.drift import Drift
from napari_biadd.analysis.regions.region import Region
from napari_biadd.analysis.residence.events import STARTS, Events, Rows
from napari_biadd.analysis.segmentation import Segmentation
from napari_biadd.data.course import Change, TimeCourse
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.tracks import Tracking, Tracks
from napari_biadd.storage import models, schema
from napari_biadd.storage.members import Members
from napari_biadd.storage.schema import restored, stored


def store_recording(recording: Recording, members: Members) -> schema.Recording:
    """Write its tables and arrays, and return the record that goes with them."""
    edits, region = recording.edits, recording.edits.region
    for name in ("mask", "labels", "angles", "places") if region else ():
        if (array := getattr(region, name)) is not None:
            members.write_array(f"region_{name}", array)
    return schema.Recording(
        name=recording.name,
        condition=recording.condition,
        replicate=recording.replicate,
        cell=recording.cell,
        region_angles=region is not None and region.angles is not None,
        region_pages=list(region.pages) if region and region.places is not None else [],
        region_source=members.relative(region.source if region else None),
        region_renumbered=list(region.renumbered) if region else [],
        video=members.relative(recording.video),
        alignment=_store_alignment(recording.alignment) if recording.alignment else None,
        tracks=_store_tracks(recording.tracks, members),
        manual_segments=[
            schema.ManualSegment(
                start=s.start, stop=s.stop, state=store_state_ref(s.state) if s.state else None
            )
            for s in edits.segments
        ],
        excluded=sorted(edits.excluded),
        region=edits.region is not None,
        result=_store_result(recording.result, members) if recording.result else None,
    )


def restore_recording(record: schema.Recording, members: Members) -> Recording:
    tracks = _restore_tracks(record.tracks, members)
    region = _restore_region(record, members) if record.region else None
    manual = tuple(
        ManualSegment(s.start, s.stop, restore_state_ref(s.state) if s.state else None)
        for s in record.manual_segments
    )
    edits = Edits(manual, frozenset(record.excluded), region)
    result = _restore_result(record.result, edits, members) if record.result else None
    ends = [tracks.offsets[-1]]
    if region:
        ends += [len(one) for one in (region.labels, region.places) if one is not None]
    if result:
        ends += [result.segments["stop"].iloc[-1], len(result.probabilities)]
    if set(ends) != {len(tracks.points)} or tracks.offsets[0] or tracks.lengths.min() < 1:
        raise ValueError("its tables don't agree in length")
    return Recording(
        name=record.name,
        tracks=tracks,
        video=members.absolute(record.video),
        condition=record.condition,
        replicate=record.replicate,
        cell=record.cell,
        alignment=_restore_alignment(record.alignment) if record.alignment else None,
        edits=edits,
        result=result,
    )


def _restore_region(record: schema.Recording, members: Members) -> Region:
    return Region(
        mask=members.array("region_mask"),
        labels=members.array("region_labels"),
        angles=members.array("region_angles") if record.region_angles else None,
        places=members.array("region_places") if record.region_pages else None,
        pages=tuple(record.region_pages) or (0,),
        source=members.absolute(record.region_source),
        renumbered=tuple(record.region_renumbered),
    )


def store_state_ref(state: StateRef) -> schema.StateRef:
    return schema.StateRef(
        index=state.index, k=state.k, alpha=stored(state.alpha), log_K=stored(state.log_K)
    )


def restore_state_ref(record: schema.StateRef) -> StateRef:
    return StateRef(record.index, record.k, *restored([record.alpha, record.log_K]).tolist())


def _store_alignment(alignment: Alignment) -> schema.Alignment:
    return schema.Alignment(
        first_frame=alignment.first_frame,
        swap=alignment.swap,
        scale=alignment.scale,
        row_shift=alignment.row_shift,
        column_shift=alignment.column_shift,
    )


def _restore_alignment(record: schema.Alignment) -> Alignment:
    return Alignment(
        record.first_frame, record.swap, record.scale, record.row_shift, record.column_shift
    )


def _store_tracks(tracks: Tracks, members: Members) -> schema.Tracks:
    mixed = tracks.points.columns[tracks.points.dtypes == np.dtype(object)]
    members.write_table("points", tracks.points.astype(dict.fromkeys(mixed, "str")))
    members.write_array("offsets", tracks.offsets)
    if tracks.artefacts is not None:
        members.write_array("artefacts", tracks.artefacts)
    return schema.Tracks(
        format=tracks.format,
        three_dimensional=tracks.three_dimensional,
        first_frame=tracks.first_frame,
        pixel_centre=tracks.pixel_centre,
        movie_column=tracks.movie_column,
        calibration=models.store_calibration(tracks.calibration),
        warnings=list(tracks.warnings),
        path=members.relative(tracks.path),
        tick_column=tracks.tick_column,
        artefacts=tracks.artefacts is not None,
        tracking=schema.Tracking(**asdict(tracks.tracking)) if tracks.tracking else None,
    )


def _restore_tracks(record: schema.Tracks, members: Members) -> Tracks:
    return Tracks(
        points=members.table("points"),
        offsets=members.array("offsets"),
        format=record.format,
        calibration=models.restore_calibration(record.calibration),
        warnings=tuple(record.warnings),
        path=members.absolute(record.path),
        three_dimensional=record.three_dimensional,
        first_frame=record.first_frame,
        pixel_centre=record.pixel_centre,
        movie_column=record.movie_column,
        tick_column=record.tick_column,
        artefacts=members.array("artefacts") if record.artefacts else None,
        tracking=Tracking(**msgspec.structs.asdict(record.tracking)) if record.tracking else None,
    )


def _store_result(result: Segmentation, members: Members) -> schema.Result:
    for name, table in (("automatic", result.automatic), ("segments", result.segments)):
        names = schema.SEGMENT_COLUMNS | schema.OPTIONAL_SEGMENT_COLUMNS
        members.write_table(name, pd.DataFrame({key: table[ours] for key, ours in names.items()}))
    members.write_array("probabilities", result.probabilities)
    if result.regions is not None:
        members.write_table("regions", result.regions[schema.REGION_COLUMNS])
    return schema.Result(
        regions=result.regions is not None,
        calibration=models.store_calibration(result.calibration),
        states=models.store_states(result.states),
        kinetics=_store_known(result.kinetics),
        device=result.device,
        correction_warnings=list(result.correction_warnings),
        drift=_store_drift(result.drift, members) if result.drift else None,
        candidates=_store_candidates(result.candidates, members) if result.candidates else None,
        course=_store_course(result.course) if result.course else None,
        own_motion=_store_known(result.own_motion),
        own_model=models.store_state_model(result.own_model) if result.own_model else None,
        events=_store_events(result.events, members) if result.events else None,
        check=models.store_check(result.check) if result.check else None,
        **models.store_remarks(result.remarks),
    )


def _store_known(kinetics: Kinetics | None) -> schema.Kinetics | None:
    return models.store_kinetics(kinetics) if kinetics else None


def _restore_known(record: schema.Kinetics | None) -> Kinetics | None:
    return models.restore_kinetics(record) if record else None


def _store_course(course: TimeCourse) -> schema.TimeCourse:
    change = course.change
    return schema.TimeCourse(
        edges=course.edges.tolist(),
        steps=course.steps.tolist(),
        windows=list(map(_store_known, course.windows)),
        change=schema.Change(
            p=change.p, frame=change.frame, fading=change.fading, p_with_fading=change.p_with_fading
        ),
        event=course.event,
        around_event=list(map(_store_known, course.around_event)),
    )


def _restore_course(record: schema.TimeCourse) -> TimeCourse:
    change, count = record.change, len(record.windows)
    return TimeCourse(
        edges=np.array(record.edges).reshape(count + 1),
        steps=np.array(record.steps).reshape(count),
        windows=tuple(map(_restore_known, record.windows)),
        change=Change(change.p, change.frame, change.fading, change.p_with_fading),
        event=record.event,
        around_event=tuple(map(_restore_known, record.around_event)),
    )


def _store_drift(drift: Drift, members: Members) -> schema.Drift:
    members.write_array("drift_rows", drift.rows)
    members.write_array("drift_offset", drift.offset)
    if drift.turn is not None:
        members.write_array("drift_turn", drift.turn)
    return schema.Drift(
        jumps=drift.jumps.tolist(), applied=drift.applied, turns=drift.turn is not None
    )


def _restore_drift(record: schema.Drift, members: Members) -> Drift:
    rows, offset = members.array("drift_rows"), members.array("drift_offset")
    turn = members.array("drift_turn").reshape(len(rows), 3) if record.turns else None
    return Drift(rows, offset, np.array(record.jumps, np.int64), record.applied, turn)


def _store_events(events: Events, members: Members) -> schema.Events:
    rows = events.rows
    columns = rows.start, rows.frames, rows.head, rows.watched, rows.number
    members.write_array("events", np.array(columns))
    return schema.Events(
        state=events.state,
        interval=events.interval,
        lit=events.lit,
        whole_tracks=events.whole_tracks,
        longest_removed=events.longest_removed,
        fewest_points=events.fewest_points,
        spans=events.spans.tolist(),
        too_far=events.too_far,
        too_far_variance=events.too_far_variance,
        restarts=events.restarts,
    )


def _restore_events(record: schema.Events, members: Members) -> Events:
    start, frames, head, watched, number = columns = members.array("events").astype(np.int64)
    if columns.min() < 0 or start.max() >= len(STARTS) or watched.max() > len(record.spans):
        raise ValueError("its binding events are out of range")
    return Events(
        state=record.state,
        interval=record.interval,
        lit=record.lit,
        whole_tracks=record.whole_tracks,
        longest_removed=record.longest_removed,
        fewest_points=record.fewest_points,
        rows=Rows(start, frames, head, watched, number),
        spans=np.array(record.spans),
        too_far=record.too_far,
        too_far_variance=record.too_far_variance,
        restarts=record.restarts,
    )


def _store_candidates(candidates: Candidates, members: Members) -> schema.Candidates:
    members.write_array("candidate_rows", candidates.rows)
    members.write_array("candidate_heights", candidates.heights)
    members.write_array("change_chance", candidates.change_chance)
    return schema.Candidates(unrestricted=candidates.unrestricted)


def _restore_candidates(record: schema.Candidates, members: Members) -> Candidates:
    return Candidates(
        rows=members.array("candidate_rows"),
        heights=members.array("candidate_heights"),
        change_chance=members.array("change_chance"),
        unrestricted=record.unrestricted,
    )


def _restore_result(record: schema.Result, edits: Edits, members: Members) -> Segmentation:
    def segments(name: str) -> pd.DataFrame:
        table = members.table(name)
        columns = {ours: table[key] for key, ours in schema.SEGMENT_COLUMNS.items()}
        optional = schema.OPTIONAL_SEGMENT_COLUMNS.items()
        return pd.DataFrame(columns | {ours: table.get(key, np.nan) for key, ours in optional})

    return Segmentation(
        calibration=models.restore_calibration(record.calibration),
        states=models.restore_states(record.states),
        automatic=segments("automatic"),
        segments=segments("segments"),
        probabilities=members.array("probabilities"),
        kinetics=_restore_known(record.kinetics),
        device=record.device,
        remarks=models.restore_remarks(record),
        fitted=edits,
        corrected=edits,
        correction_warnings=tuple(record.correction_warnings),
        drift=_restore_drift(record.drift, members) if record.drift else None,
        candidates=_restore_candidates(record.candidates, members) if record.candidates else None,
        course=_restore_course(record.course) if record.course else None,
        own_motion=_restore_known(record.own_motion),
        check=models.restore_check(record.check) if record.check else None,
        own_model=models.restore_state_model(record.own_model) if record.own_model else None,
        regions=members.table("regions")[schema.REGION_COLUMNS] if record.regions else None,
        events=_restore_events(record.events, members) if record.events else None,
    )
