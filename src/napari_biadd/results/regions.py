"""The regions of all files: their table, and their comparisons from cell to cell."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from itertools import combinations

import numpy as np
import pandas as pd

from napari_biadd.analysis import comparison
from napari_biadd.analysis.project import Project
from napari_biadd.analysis.regions.figures import FIGURES
from napari_biadd.results.course import ENDINGS
from napari_biadd.results.digest import Digest
from napari_biadd.results.tables import apparent_D

MOST_COMPARED = 6
"""Regions. More are separate objects, whose numbers mean nothing from cell to cell."""
TESTED = {"p_occupancy": "occupancy", "p_D": "D", "p_dwell": "dwell time"}


class Regions:
    def __init__(self, project: Project, digests: Sequence[Digest], unit: str) -> None:
        self.project, self.unit, self.naming = project, unit, project.settings.naming
        self.masked = [one for one in digests if one.regions is not None]

    @cached_property
    def table(self) -> pd.DataFrame:
        """One row for each file, region and state, in that file's own frames."""
        parts = [self._of_a_file(one) for one in self.masked]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame()

    def _of_a_file(self, one: Digest) -> pd.DataFrame:
        assert one.regions is not None and self.project.model
        labels = ("file", "condition", "replicate") if self.project.is_study else ("file",)
        own, columns = one.regions, {name: one.about[name] for name in labels}
        units = replace(
            self.project.model.calibration,
            frame_interval=one.interval or self.project.model.calibration.frame_interval,
        )
        columns["region"] = own["region"]
        if self.naming.entries:
            columns["region_name"] = own["region"].map(self.naming.name_of)
        columns |= {name: own[name] for name in ("state", "n_points")}
        for name in FIGURES:
            forms = {name: own.reindex(columns=[name + end for end in ENDINGS]).to_numpy(float)}
            if name == "D":
                forms = apparent_D(forms[name], units)
            elif one.interval and name == "dwell_frames":
                forms["dwell_s"] = forms[name] * one.interval
            elif one.interval and name in ("entering", "leaving"):
                forms[f"{name}_per_s"] = forms[name] / one.interval
            for form, values in forms.items():
                columns |= {form + end: values[:, at] for at, end in enumerate(ENDINGS)}
        return pd.DataFrame(columns | {name: own.get(name, np.nan) for name in TESTED})

    @cached_property
    def numbers(self) -> list[int]:
        return sorted(map(int, self.table["region"].unique())) if len(self.table) else []

    @property
    def measures(self) -> list[str]:
        """The columns that are shown and compared."""
        pairs = ("D_um2_s", "D"), ("dwell_s", "dwell_frames")
        D, dwell = (next((name for name in pair if name in self.table), "") for pair in pairs)
        names = ["occupancy", D, dwell, "enrichment"] if self.project.k > 1 else [D, "enrichment"]
        return [name for name in names if name in self.table and self.table[name].notna().any()]

    @cached_property
    def groups(self) -> dict[str, tuple[str, int]]:
        """By their titles, each condition's regions."""
        found = [one.about["condition"] * self.project.is_study for one in self.masked]
        conditions = self.project.groups_of(found)
        titles = {number: self.naming.title_of(number) for number in self.numbers}
        return {
            f"{condition}\n{titles[number]}".lstrip(): (condition, number)
            for condition in conditions
            for number in self.numbers * (len(self.numbers) <= MOST_COMPARED)
        }

    @cached_property
    def values(self) -> pd.DataFrame:
        """As `Overview.measures`, with the title of a group for its `condition`."""
        rows, cells = [], {one.about["file"]: one.cell for one in self.masked}
        labelled = {"condition": "", "replicate": ""} | dict(self.table.items())
        table, measures = pd.DataFrame(labelled) if len(self.table) else self.table, self.measures
        for title, (condition, number) in self.groups.items():
            own = table[(table["condition"] == condition) & (table["region"] == number)]
            for row in own.to_dict("records"):
                key = row["file"], title, row["replicate"], cells[row["file"]]
                rows += [
                    (*key, m, row["state"], None, *(row[m + e] for e in ENDINGS)) for m in measures
                ]
        columns = ["file", "condition", "replicate", "cell", "measure", "state", "to_state"]
        return pd.DataFrame(rows, columns=[*columns, "value", "low", "high"])

    @cached_property
    def means(self) -> pd.DataFrame:
        """Over the units. A single file has its own intervals."""
        if not self.project.is_study:
            return self.values.rename(columns={"value": "mean"}).dropna(subset="mean")
        return comparison.summarise(comparison.unit_values(self.values, self.unit), self.unit)

    @cached_property
    def tests(self) -> pd.DataFrame:
        """Of regions within a condition, which are always paired, and of conditions in a region."""
        settings, titles = self.project.settings, {key: title for title, key in self.groups.items()}
        conditions = list(dict.fromkeys(condition for condition, _ in titles))
        pairs = {
            (titles[condition, a], titles[condition, b]): True
            for condition in conditions * self.project.is_study
            for a, b in combinations(self.numbers, 2)
        }
        named = list(filter(None, conditions))
        for a, b in comparison.pairs_of(named, self.project.control_among(named) is not None):
            pairs |= {
                (titles[a, n], titles[b, n]): settings.pairing == "auto" for n in self.numbers
            }
        values = comparison.unit_values(self.values, self.unit)
        return comparison.compare_pairs(values, self.unit, settings.seed, pairs)

    @cached_property
    def comparisons(self) -> pd.DataFrame:
        """region_comparisons.csv"""
        table = self.tests.copy()
        for place, side in ((1, "a"), (3, "b")):
            keys = [self.groups[title] for title in table[f"condition_{side}"]]
            table[f"condition_{side}"] = [condition for condition, _ in keys]
            table.insert(place, f"region_{side}", [number for _, number in keys])
        return table.drop(columns="to_state")
