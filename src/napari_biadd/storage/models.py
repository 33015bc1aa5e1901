"""Between a model in memory and its record in the schema."""

from dataclasses import asdict
from typing import Any, cast

import msgspec
import numpy as np

from napari_biadd.analysis.dwell import DwellCheck
from napari_biadd.analysis.fit_check import FitCheck, Misfit
from napari_biadd.analysis.model import Model, SetUp
from napari_biadd.analysis.states import States
from napari_biadd.data import kinds as by_state
from napari_biadd.data.corrections import Correction
from napari_biadd.data.decisions import Decision, Remarks
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.units import Acquisition, Sources
from napari_biadd.inference.final import RefinedFit
from napari_biadd.inference.selection.criterion import Evidence
from napari_biadd.model.camera import Camera
from napari_biadd.model.losses import Losses
from napari_biadd.model.parameter import named
from napari_biadd.model.parameters import PARAMETERS, SPREADS
from napari_biadd.model.states import StateModel
from napari_biadd.paper.mixture import Mixture
from napari_biadd.storage import plausibility, schema
from napari_biadd.storage.schema import restored, stored

_NODE_COLUMNS = (*(spread.name for spread in SPREADS), "directions")
_MOST_NODES = 99
"""Far more than any fit uses. A damaged number mustn't exhaust the memory."""


def store_model(model: Model) -> schema.Model:
    return schema.Model(
        states=store_states(model.states),
        kinetics=store_kinetics(model.kinetics) if model.kinetics else None,
        calibration=store_calibration(model.calibration),
        dimensions=model.dimensions,
        set_ups=[
            schema.SetUp(
                files=list(one.files),
                calibration=store_calibration(one.calibration),
                states=store_states(one.states),
            )
            for one in model.set_ups
        ],
    )


def restore_model(record: schema.Model) -> Model:
    every = [record.states, *(one.states for one in record.set_ups)]
    if any(one.refined and one.refined.model.dimensions != record.dimensions for one in every):
        raise ValueError("its noise doesn't fit its dimensions")
    model = Model(
        states=restore_states(record.states),
        kinetics=restore_kinetics(record.kinetics) if record.kinetics else None,
        calibration=restore_calibration(record.calibration),
        dimensions=record.dimensions,
        set_ups=tuple(
            SetUp(
                tuple(one.files), restore_calibration(one.calibration), restore_states(one.states)
            )
            for one in record.set_ups
        ),
    )
    if any(one.states.k != model.states.k for one in model.set_ups):
        raise ValueError("its states don't agree in number")
    return model


def store_calibration(calibration: Acquisition) -> schema.Calibration:
    return schema.Calibration(
        length_unit=cast(Any, calibration.length_unit),
        pixel_size=calibration.pixel_size,
        frame_interval=calibration.frame_interval,
        exposure_time=calibration.exposure_time,
        in_print=calibration.in_print,
        exposure_share=calibration.exposure_share,
        sources=calibration.sources,
        is_steered=calibration.is_steered,
    )


def restore_calibration(record: schema.Calibration) -> Acquisition:
    return Acquisition(
        record.length_unit,
        record.pixel_size,
        record.frame_interval,
        record.exposure_time,
        record.in_print,
        record.exposure_share,
        Sources(*record.sources),
        record.is_steered,
    )


def store_kinetics(kinetics: Kinetics) -> schema.Kinetics:
    return schema.Kinetics(
        alpha=stored(kinetics.alpha),
        K=stored(kinetics.K),
        occupancy=stored(kinetics.occupancy),
        occupancy_seen=stored(kinetics.occupancy_seen),
        dwell=stored(kinetics.dwell),
        transitions=stored(kinetics.transitions),
        noise=stored(kinetics.noise),
        extents={name: stored(values) for name, values in kinetics.extents.items()},
        rates=None if kinetics.rates is None else stored(kinetics.rates),
    )


def restore_kinetics(record: schema.Kinetics) -> Kinetics:
    k = len(record.alpha)
    kinetics = Kinetics(
        alpha=restored(record.alpha).reshape(k, 3),
        K=restored(record.K).reshape(k, 3),
        occupancy=restored(record.occupancy).reshape(k, 3),
        occupancy_seen=restored(record.occupancy_seen or record.occupancy).reshape(k, 3),
        dwell=restored(record.dwell).reshape(k, 3),
        transitions=restored(record.transitions).reshape(k, k, 3),
        noise=restored(record.noise).reshape(-1, 3),
        extents={name: restored(values).reshape(k, 3) for name, values in record.extents.items()},
        rates=restored(record.rates).reshape(k, k, 3) if record.rates else None,
    )
    plausibility.check_kinetics(kinetics)
    return kinetics


def store_states(states: States) -> schema.States:
    return schema.States(
        threshold=states.threshold,
        mixture=_store_mixture(states.mixture) if states.mixture else None,
        refined=_store_fit(states.refined) if states.refined else None,
        evidence=[
            schema.Evidence(
                k=row.k,
                bic=stored(row.bic),
                objection=row.objection,
                price=row.price,
                defensible=row.is_defensible,
            )
            for row in states.evidence
        ],
        check=store_check(states.check) if states.check else None,
        set_aside=states.set_aside,
        **store_remarks(states.remarks),
    )


def store_remarks(remarks: Remarks) -> dict[str, Any]:
    """Three fields of a record."""
    decisions = [
        schema.Decision(
            rule=one.rule,
            choice=one.choice,
            evidence=one.evidence,
            state=one.state,
            wording=one.wording,
        )
        for one in remarks.decisions
    ]
    return {
        "warnings": list(remarks.warnings),
        "notes": list(remarks.notes),
        "decisions": decisions,
    }


def restore_remarks(record: schema.States | schema.Result) -> Remarks:
    decisions = (
        Decision(one.rule, one.choice, one.evidence, one.state, one.wording)
        for one in record.decisions
    )
    return Remarks(tuple(record.warnings), tuple(record.notes), tuple(decisions))


def restore_states(record: schema.States) -> States:
    return States(
        threshold=record.threshold,
        mixture=_restore_mixture(record.mixture) if record.mixture else None,
        refined=_restore_fit(record.refined) if record.refined else None,
        evidence=tuple(
            Evidence(row.k, float(restored(row.bic)), row.objection, row.price, row.defensible)
            for row in record.evidence
        ),
        remarks=restore_remarks(record),
        check=restore_check(record.check) if record.check else None,
        set_aside=record.set_aside,
    )


def store_check(check: FitCheck) -> schema.FitCheck:
    return schema.FitCheck(
        failures=[misfit.text for misfit in check.failures],
        harmless=[misfit.text for misfit in check.harmless],
        dwell=schema.DwellCheck(verdicts=list(check.dwell.verdicts)) if check.dwell else None,
        too_few_jumps=check.too_few_jumps,
    )


def restore_check(record: schema.FitCheck) -> FitCheck:
    none_known = bool(record.jumps and np.isnan(restored(record.jumps)).all())
    return FitCheck(
        failures=tuple(map(Misfit, record.failures)),
        harmless=tuple(map(Misfit, record.harmless)),
        dwell=DwellCheck(tuple(record.dwell.verdicts)) if record.dwell else None,
        too_few_jumps=record.too_few_jumps or none_known,
    )


def _store_mixture(mixture: Mixture) -> schema.Mixture:
    return schema.Mixture(
        weights=stored(mixture.weights),
        means=stored(mixture.means),
        covariances=stored(mixture.covariances),
        bic=stored(mixture.bic),
    )


def _restore_mixture(record: schema.Mixture) -> Mixture:
    k = len(record.weights)
    mixture = Mixture(
        weights=restored(record.weights),
        means=restored(record.means).reshape(k, 2),
        covariances=restored(record.covariances).reshape(k, 2, 2),
        bic=float(restored(record.bic)),
    )
    plausibility.check_mixture(mixture)
    return mixture


def _store_fit(fit: RefinedFit) -> schema.RefinedFit:
    return schema.RefinedFit(
        model=store_state_model(fit.model),
        kinetics=store_kinetics(fit.kinetics),
        mean_variance=stored(fit.mean_variance),
        mean_correlation=stored(fit.mean_correlation),
        pooled=fit.pooled.tolist(),
        alpha_shift=stored(fit.alpha_shift),
        corrections=[
            schema.Correction(
                name=c.name, applied=c.applied, value=c.value, source=c.source, details=c.details
            )
            for c in fit.corrections
        ],
        kind_gains={kind.word: stored(fit.kind_gains[:, kind]) for kind in by_state.Kind},
        kinds=",".join(map(str, fit.constraints.kinds)),
        hold=",".join(map(str, fit.constraints.held)),
        forbid=",".join(map(str, fit.constraints.forbidden)),
        motion=list(fit.stored_motion),
        read_plainly=fit.read_plainly,
        refuted=fit.is_refuted,
        floor=fit.floor,
        systematic=fit.systematic,
    )


def _restore_fit(record: schema.RefinedFit) -> RefinedFit:
    k = len(record.model.kinds)
    gains = [record.kind_gains.get(kind.word, [None] * k) for kind in by_state.Kind]
    fit = RefinedFit(
        model=restore_state_model(record.model),
        kinetics=restore_kinetics(record.kinetics),
        mean_variance=restored(record.mean_variance).reshape(k, 2),
        mean_correlation=restored(record.mean_correlation).reshape(k),
        pooled=np.array(record.pooled).reshape(k),
        alpha_shift=restored(record.alpha_shift or np.zeros((k, 2))).reshape(k, 2),
        corrections=tuple(
            Correction(c.name, c.applied, c.value, c.source, c.details) for c in record.corrections
        ),
        kind_gains=restored(gains).reshape(-1, k).T,
        constraints=by_state.Constraints.from_text(record.kinds, record.hold, record.forbid),
        stored_motion=tuple(np.reshape(record.motion, k).tolist() if record.motion else ()),
        read_plainly=record.read_plainly,
        is_refuted=record.refuted,
        floor=record.floor,
        systematic=record.systematic,
    )
    plausibility.check_fit(fit)
    return fit


def store_state_model(model: StateModel) -> schema.StateModel:
    return schema.StateModel(
        parameters={parameter.name: model[parameter].tolist() for parameter in PARAMETERS},
        nodes=dict(zip(_NODE_COLUMNS, model.nodes.T.tolist(), strict=True)),
        kinds=[by_state.Kind(kind).word for kind in model.kinds],
        dimensions=model.dimensions,
        scale=model.scale,
        camera=schema.Camera(**_fields(model.camera, "interval")),
        losses=schema.Losses(**_fields(model.losses, "alike")),
        held={parameter.name: mask.tolist() for parameter, mask in model.held.items()},
    )


def _fields(part: Camera | Losses, left_out: str) -> dict[str, Any]:
    """Without the one that only the search, or a check, ever sets."""
    return {name: value for name, value in asdict(part).items() if name != left_out}


def restore_state_model(record: schema.StateModel) -> StateModel:
    """The kernels trust the shapes, so they are checked here."""
    k = len(record.kinds)
    values = {named(name): np.array(value) for name, value in record.parameters.items()}
    nodes = np.column_stack([record.nodes.get(name, [1] * k) for name in _NODE_COLUMNS])
    if len(nodes) != k or not 1 <= nodes.min() <= nodes.max() <= _MOST_NODES:
        raise ValueError("its nodes are out of range")
    model = StateModel(
        values=values,
        nodes=nodes,
        kinds=np.array([by_state.KINDS[word] for word in record.kinds]),
        dimensions=record.dimensions,
        scale=record.scale,
        camera=Camera(**msgspec.structs.asdict(record.camera)),
        losses=Losses(**msgspec.structs.asdict(record.losses)) if record.losses else Losses(),
        held={named(name): np.array(mask) for name, mask in record.held.items()},
    )
    if any(array.shape != model[p].shape for p, array in (*values.items(), *model.held.items())):
        raise ValueError("its states don't agree in number")
    plausibility.check_model(model)
    return model
