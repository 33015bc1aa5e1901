"""The tables of a whole project."""

from dataclasses import replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from napari_biadd.analysis import comparison, motion_classes
from napari_biadd.analysis.dwell import BY_INTERVAL
from napari_biadd.analysis.judgement import with_each_condition
from napari_biadd.analysis.project import Project
from napari_biadd.data.arrays import Floats, Progress, silent
from napari_biadd.data.corrections import Correction
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.kinds import EXTENTS
from napari_biadd.data.kinetics import Kinetics
from napari_biadd.data.tasks import ForEach, one_by_one
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.parameters import SPREADS
from napari_biadd.results import (
    agreement,
    corrections,
    course,
    kinds,
    region_words,
    remarks,
    residence_words,
)
from napari_biadd.results.course import ENDINGS
from napari_biadd.results.curves import angles
from napari_biadd.results.curves.groups import StudyCurves, study_curves
from napari_biadd.results.digest import Digest
from napari_biadd.results.regions import Regions
from napari_biadd.results.residence import Residences
from napari_biadd.results.summary import summary_of
from napari_biadd.results.tables import apparent_D, calibrated_K, state_names, with_calibrated

_TRACE_OF_NOISE = 0.25
"""Of σ's upper bound. Below it, the estimate of σ² is within an eighth of an error of 0."""


class Overview:
    def __init__(self, project: Project, digests: list[Digest]) -> None:
        assert project.model
        self.project, self.digests, self.model = project, digests, project.model
        self.is_study = project.is_study
        files = [(str(one.about["condition"]), one.check, int(one.points.sum())) for one in digests]
        if project.applied or len({condition for condition, *_ in files}) > 1:
            self.model = replace(self.model, states=with_each_condition(self.model.states, files))
        self._curves: StudyCurves | None = None

    @cached_property
    def states(self) -> pd.DataFrame:
        k, kinetics, refined = self.project.k, self.model.kinetics, self.model.states.refined
        unknown = np.full((k, 3), np.nan)
        names = "alpha", "K", "occupancy", "occupancy_seen", "dwell"
        alpha, K, occupancy, seen, dwell = (getattr(kinetics, name, unknown) for name in names)
        points, state = sum(d.points for d in self.digests), pd.Series(range(k), dtype=int)
        table = pd.DataFrame({"state": state, **state_names(state, self.project)})
        table = table.assign(alpha=alpha[:, 0], K=K[:, 0], fraction=points / max(np.sum(points), 1))
        table["n_segments"] = sum(d.segments for d in self.digests)
        table["motion"] = motion_classes.of_states(alpha, K[:, 0], np.arange(k), refined)
        if refined and refined.stored_motion:
            table["motion"] = refined.stored_motion
        intervals = {"alpha": alpha, "K": K, "occupancy": occupancy, "dwell_frames": dwell}
        calibration = self.model.calibration
        if calibration.frame_interval:
            intervals["dwell_s"] = dwell * calibration.frame_interval
        if physical := calibrated_K(K, alpha[:, :1], calibration):
            intervals["K_um2_s"] = self._physical_interval(physical["K_um2_s"], alpha)
        for name, values in intervals.items():
            table[[name + ending for ending in ENDINGS]] = values
        table["alpha_spread"] = table["log10_K_spread"] = np.nan
        if refined:
            model = refined.model
            in_link, in_log_K = (
                np.sqrt(model[spread]) * model.has_spread(spread) * ~refined.immobile
                for spread in SPREADS
            )
            in_link *= model.fits(ALPHA)
            table["alpha_spread"] = in_link * model.alpha * (1 - model.alpha / 2)
            table["log10_K_spread"] = in_log_K / np.log(10)
        for name, values in {**apparent_D(K, calibration), "occupancy_seen": seen}.items():
            table[[name + ending for ending in ENDINGS]] = values
        extents = {name: kinetics.extent(name) if kinetics else unknown for name in EXTENTS}
        columns = {
            name + ending: values[:, place]
            for name, values in with_calibrated(extents, calibration).items()
            for place, ending in enumerate(ENDINGS)
        }
        table = pd.concat([table, pd.DataFrame(columns), kinds.columns(self.model.states)], axis=1)
        could_be = motion_classes.could_be(table["motion"].to_numpy(), alpha[:, 1], alpha[:, 2])
        return table.assign(dwell_fit=self._dwell_fits, motion_could_be=pd.array(could_be, "str"))

    @property
    def _dwell_fits(self) -> list[str | None]:
        dwell = check.dwell if (check := self.model.states.check) else None
        verdicts = dwell.verdicts if dwell else [""] * self.project.k
        doubted = agreement.doubted_dwell_times(self.agreement)
        return [BY_INTERVAL if s in doubted else word or None for s, word in enumerate(verdicts)]

    @cached_property
    def agreement(self) -> pd.DataFrame:
        return agreement.agreement_table(self.digests, self.model)

    @cached_property
    def residences(self) -> Residences:
        return Residences(self.project, self.digests)

    @cached_property
    def corrections(self) -> dict[str, Correction]:
        return corrections.corrections_of(self.model, self.digests)

    @property
    def noise_is_unmeasured(self) -> list[bool]:
        """For x and y, and for z: whether the fit found only an upper bound."""
        noise = self.model.kinetics.noise if self.model.kinetics else np.empty((0, 3))
        return [
            bool(low == 0 < high and value <= _TRACE_OF_NOISE * high) for value, low, high in noise
        ]

    def _physical_interval(self, K: np.ndarray, alpha: np.ndarray) -> np.ndarray:
        """K per second^α depends on α too, so α's uncertainty and their correlation count."""
        refined = self.model.states.refined
        correlation = refined.mean_correlation if refined else 0
        with np.errstate(divide="ignore", invalid="ignore"):
            own = np.abs(np.log(K[:, 1:] / K[:, :1]))
        by_alpha = -np.log(self.model.calibration.frame_interval or 1) * np.ptp(alpha, axis=1) / 2
        if refined and refined.stored_motion:  # Formats 1 and 2 gave both sides one width.
            own[:] = own.mean(axis=1, keepdims=True)
        with np.errstate(invalid="ignore"):
            square = own.T**2 + by_alpha**2 + 2 * correlation * own.T * by_alpha
        ends = K[:, :1] * np.exp(np.sqrt(square).T * [-1, 1])
        return np.column_stack([K[:, 0], np.where(np.isfinite(own), ends, K[:, 1:])])

    @cached_property
    def transitions(self) -> pd.DataFrame:
        k, kinetics = self.project.k, self.model.kinetics
        values = kinetics.transitions.reshape(-1, 3) if kinetics else np.full((k * k, 3), np.nan)
        source, target = np.divmod(np.arange(k * k), max(k, 1))
        table = pd.DataFrame({"from_state": source, "to_state": target})
        table[["probability", "low", "high"]] = values
        if any(names := self.project.names):
            table["from_name"], table["to_name"] = np.take(names, source), np.take(names, target)
        if interval := self.model.calibration.frame_interval:
            # Without fitted rates, it is the one that gives this chance of a switch in a frame.
            leaving = np.clip(1 - values[source * (k + 1), :1], 1e-12, 1 - 1e-12)
            rates = values * -np.log1p(-leaving) / leaving / interval
            if kinetics and kinetics.rates is not None:
                rates = kinetics.rates.reshape(-1, 3) / interval
            rates[source == target] = np.nan
            table[["rate_per_s" + ending for ending in ENDINGS]] = rates
        return table

    @cached_property
    def files(self) -> pd.DataFrame:
        """One row for each file and state, in that file's own frames."""
        rows = []
        for one in self.digests:
            for state in range(self.project.k):
                row = {name: value for name, value in one.about.items() if name != "device"}
                row |= {"state": state, "n_segments": one.segments[state]}
                row["fraction"] = one.points[state] / max(one.points.sum(), 1)
                if own := one.kinetics:
                    row |= course.switching_figures(own, state, one.interval)
                    row |= course.with_endings({"occupancy_seen": own.occupancy_seen[state]})
                motion = self._motion(one.own_motion, one.interval).items()
                row |= course.with_endings({name: values[state] for name, values in motion})
                rows.append(row | ({"cell": one.cell} if one.cell else {}))
        return self.named(pd.DataFrame(rows))

    def _motion(self, own: Kinetics | None, interval: float | None) -> dict[str, Floats]:
        """(k, 3): a file's own D, radius and speed, in µm and s if those are known, and α and K."""
        if not own:
            return {}
        calibration, figures = replace(self.model.calibration, frame_interval=interval), {}
        groups = [apparent_D(own.K, calibration)]
        for name in ("radius", "speed"):
            groups += (
                [with_calibrated({name: own.extents[name]}, calibration)]
                if name in own.extents
                else []
            )
        for group in groups:
            name, figures[name] = group.popitem()
        return figures | {"alpha": own.alpha, "K": own.K}

    @cached_property
    def measures(self) -> pd.DataFrame:
        """One row for each file with a condition, and each figure that is compared.

        What depends on the length of a frame is carried to the shortest.
        """
        rows, interval = [], self.model.calibration.frame_interval
        for one in self.digests:
            if not (own := one.kinetics) or not one.about["condition"]:
                continue
            key = [*(one.about[name] for name in ("file", "condition", "replicate")), one.cell]
            figures = course.compared_figures(own.retimed(1 / one.pace), interval)
            motion = one.motion_at_the_shortest(self.model.kinetics)
            for name, values in self._motion(motion, interval).items():
                figures += [(name, state, None, value) for state, value in enumerate(values)]
            rows += [[*key, *what, value[0]] for *what, value in figures]
        rows += self.residences.measures
        columns = ["file", "condition", "replicate", "cell", "measure", "state", "to_state"]
        rows.sort(key=lambda row: self.condition_names.index(str(row[1])))
        return pd.DataFrame(rows, columns=[*columns, "value"])

    @cached_property
    def condition_names(self) -> list[str]:
        measured = (one for one in self.digests if one.kinetics or one.events)
        return self.project.in_order(one.about["condition"] for one in measured)

    @property
    def control(self) -> str | None:
        return self.project.control_among(self.condition_names)

    @cached_property
    def time_course(self) -> pd.DataFrame:
        return self._by_file(course.course_table(self.digests, self.project.k))

    @cached_property
    def before_after(self) -> pd.DataFrame:
        return self._by_file(course.event_table(self.digests))

    def _by_file(self, table: pd.DataFrame) -> pd.DataFrame:
        """Only a study names its files."""
        labels = [] if self.is_study else ["file", "condition", "replicate"]
        return self.named(table.drop(columns=labels, errors="ignore"))

    @cached_property
    def unit(self) -> str:
        if self.measures.empty:
            return comparison.choose_unit(pd.DataFrame([d.about for d in self.digests]), "auto")
        return comparison.choose_unit(self.measures, self.project.compare_by)

    @cached_property
    def conditions(self) -> pd.DataFrame:
        values = comparison.unit_values(self.measures, self.unit)
        return self.named(comparison.summarise(values, self.unit))

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        values = comparison.unit_values(self.measures, self.unit)
        seed, pairing = self.project.settings.seed, self.project.settings.pairing == "auto"
        return self.named(comparison.compare(values, self.unit, seed, pairing, bool(self.control)))

    def curves(self, progress: Progress = silent, for_each: ForEach = one_by_one) -> StudyCurves:
        """The first call simulates and decodes tracks, which is too slow for a window's thread."""
        if not self._curves:
            self._curves = study_curves(self.project, self.digests, self.unit, progress, for_each)
        return self._curves

    @cached_property
    def angles(self) -> pd.DataFrame:
        has_curves = self.project.k and self.curves().groups
        return self.named(angles.by_lag(self.curves())) if has_curves else pd.DataFrame()

    @cached_property
    def regions(self) -> Regions:
        return Regions(self.project, self.digests, self.unit)

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """By file name. The optional ones are left out when they are empty. None needs `curves`."""
        optional = {
            "regions": self.named(self.regions.table),
            "before_after": self.before_after,
        }
        optional["region_comparisons"] = self.named(self.regions.comparisons)
        optional |= {"residence": self.residences.table, "intervals": self.agreement}
        if self.is_study:
            optional |= {n: getattr(self, n) for n in ("files", "conditions", "comparisons")}
        filled = {name: table for name, table in optional.items() if len(table)}
        always = {"states": self.states, "transitions": self.transitions}
        return always | {"time_course": self.time_course} | filled

    @cached_property
    def remarks(self) -> Remarks:
        failures = Remarks(tuple(f"Not analysed: {failure}" for failure in self.project.failures))
        drift = Remarks(tuple(corrections.drift_warnings(self.corrections["drift"], self.model)))
        said = failures + self.project.remarks + remarks.of_the_scales(self.digests)
        said += self.model.states.remarks + agreement.remarks(self.agreement, self.project.labels)
        said += (
            residence_words.remarks(self.residences) + remarks.of_the_files(self.digests) + drift
        )
        said += region_words.remarks(self.regions, self.digests)
        if self.is_study and len(self.measures):
            said += remarks.of_the_comparisons(self.digests, self.comparisons, self.unit)
        if (wanted := self.project.settings.control) and not self.control:
            text = (
                f"No condition is named {wanted!r}, so there is no control. Name one (--control)."
            )
            said += Remarks((text,))
        return said

    @property
    def warnings(self) -> list[str]:
        return list(self.remarks.warnings)

    @property
    def notes(self) -> list[str]:
        return list(self.remarks.notes)

    @cached_property
    def summary(self) -> dict[str, Any]:
        return summary_of(self)

    def total(self, count: str) -> int:
        """One of the counts in `Digest.about`, over all files."""
        return sum(one.about[count] for one in self.digests)

    def named(self, table: pd.DataFrame) -> pd.DataFrame:
        """With the states' names, and with the verdict on each dwell time that it holds."""
        table = table.copy(deep=False)
        if len(table) and (names := state_names(table["state"], self.project)):
            table.insert(table.columns.get_loc("state") + 1, "state_name", names["state_name"])
        if len(table) and {"dwell_frames", "measure"} & set(table):
            fits = (
                pd.Series(self._dwell_fits, dtype="str").take(table["state"]).set_axis(table.index)
            )
            is_dwell = table["measure"].str.startswith("dwell") if "measure" in table else True
            table["dwell_fit"] = fits.where(fits.notna() & is_dwell)
        return table
