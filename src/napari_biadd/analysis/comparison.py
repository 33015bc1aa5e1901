"""Compare conditions, with the cell or the replicate as the unit and never the segment."""

import warnings
from functools import lru_cache
from itertools import combinations
from math import comb
from typing import NamedTuple

import numpy as np
import pandas as pd
import scipy

from napari_biadd.data.errors import BiaddError
from napari_biadd.data.kinetics import bounds

UNITS = ("auto", "cell", "replicate")
_KEYS = ["measure", "state", "to_state"]
_SHARES = ("occupancy", "probability", "share_of_events", "share_of_bound")
_RESAMPLES = 9_999
_LEAST_PAIRED = 2 / 3
"""The share of each condition's units that must have a partner. The others are then left out."""
_MOST_FOR_ALL_PAIRS = 5
"""Conditions. With more, the pairs would swamp the table and Holm's adjustment."""


class Difference(NamedTuple):
    estimate: float
    low: float
    high: float


class _Test(NamedTuple):
    """By the columns of comparisons.csv."""

    n_a: int
    n_b: int
    difference: float
    low: float
    high: float
    p: float
    paired: bool
    n_unpaired: int


def choose_unit(files: pd.DataFrame, wanted: str) -> str:
    """The replicate if every condition has two or more, since its cells aren't independent."""
    named = (files["replicate"] != "").all()
    if wanted == "replicate" and not named:
        raise BiaddError("To compare by replicate, give every file one in the sample sheet.")
    replicated = named and files.groupby("condition")["replicate"].nunique().min() > 1
    return wanted if wanted != "auto" else "replicate" if replicated else "cell"


def unit_names(files: pd.DataFrame, unit: str) -> pd.Series:
    """Units with the same name in two conditions are the same replicate, or the same cell."""
    if unit == "replicate":
        return files["replicate"]
    return (files["replicate"] + "\n" + files["cell"]).where(files["cell"] != "", files["file"])


def unit_values(measures: pd.DataFrame, unit: str) -> pd.DataFrame:
    """One value for each unit and measure, with its `name`. A replicate's is its cells' mean."""
    known = measures.dropna(subset="value")
    by = ["condition", "replicate", "name", *_KEYS]
    groups = known.assign(name=unit_names(known, unit)).groupby(by, sort=False, dropna=False)
    return groups["value"].mean().reset_index()


def summarise(values: pd.DataFrame, unit: str) -> pd.DataFrame:
    """Each condition's mean over its units, with a 95% Student interval."""
    rows = []
    for key, group in values.groupby(["condition", *_KEYS], sort=False, dropna=False)["value"]:
        interval = bounds(np.array(group.mean()), np.array(group.sem()), len(group))
        highest = 1 if key[1] in _SHARES else 2 if key[1] == "alpha" else np.inf
        rows.append([*key, unit, len(group), *interval.clip(0, highest)])
    columns = ["condition", *_KEYS, "unit", "n", "mean", "low", "high"]
    return pd.DataFrame(rows, columns=columns).astype({"to_state": "Int64"})


def compare(
    values: pd.DataFrame, unit: str, seed: int, pairing: bool = True, has_control: bool = False
) -> pd.DataFrame:
    pairs = pairs_of(list(values["condition"].unique()), has_control)
    return compare_pairs(values, unit, seed, dict.fromkeys(pairs, pairing))


def pairs_of(conditions: list[str], has_control: bool) -> list[tuple[str, str]]:
    """All. If the first is a control, or there are many, each is paired with that one alone."""
    pairs = list(combinations(conditions, 2))
    is_with_one = has_control or len(conditions) > _MOST_FOR_ALL_PAIRS
    return pairs[: len(conditions) - 1] if is_with_one else pairs


def compare_pairs(
    values: pd.DataFrame, unit: str, seed: int, pairs: dict[tuple[str, str], bool]
) -> pd.DataFrame:
    """b minus a. Each pair says whether units with the same name are the same."""
    rows = []
    for key, group in values.groupby(_KEYS, sort=False, dropna=False):
        found = {name: part.set_index("name")["value"] for name, part in group.groupby("condition")}
        for (first, second), pairing in pairs.items():
            if first in found and second in found:
                test = _test(found[first], found[second], seed, pairing)
                rows.append([first, second, *key, unit, *test])
    columns = ["condition_a", "condition_b", *_KEYS, "unit", *_Test._fields]
    table = pd.DataFrame(rows, columns=columns).astype({"to_state": "Int64"})
    questions, within = _questions(table), pd.Series(np.nan, table.index)
    for _, own in table.groupby("measure")["p"]:
        within[own.index] = _adjusted(own, questions[own.index])
    table.insert(columns.index("p") + 1, "p_holm", within)
    return table.assign(p_study=_adjusted(table["p"], questions))


def _questions(table: pd.DataFrame) -> pd.Series:
    """A number for each row, which those that ask the same question share.

    K is D in other units. Of two occupancies, one is the rest of the other. A state with one way
    out has a dwell time that is a function of that switch's probability.
    """
    measure = table["measure"].replace({"D": "K", "D_um2_s": "K"})
    pair = [table["condition_a"], table["condition_b"]]
    is_share, is_exit = (measure.eq(name) & table["p"].notna() for name in _SHARES[:2])
    is_the_rest = is_share & (is_share.groupby(pair).transform("sum") == 2)
    is_the_dwell = is_exit & (is_exit.groupby([*pair, table["state"]]).transform("sum") == 1)
    asked = [
        measure.mask(is_the_dwell | measure.str.startswith("dwell"), "dwell"),
        table["state"].mask(is_the_rest, 0),
        table["to_state"].mask(is_the_dwell).fillna(-1),
    ]
    return table.groupby([*pair, *asked]).ngroup()


def _adjusted(p: pd.Series, questions: pd.Series) -> pd.Series:
    """Each question counts once, with the largest p of its rows."""
    return questions.map(_holm(p.groupby(questions).max())).where(p.notna())


def _test(a: pd.Series, b: pd.Series, seed: int, pairing: bool) -> _Test:
    """Each is indexed by the units' names."""
    both = a.index.intersection(b.index)
    if pairing and len(both) >= max(2, _LEAST_PAIRED * max(len(a), len(b))):
        alone = len(a) + len(b) - 2 * len(both)
        return _Test(len(both), len(both), *paired_t((b[both] - a[both]).to_numpy()), True, alone)
    groups = tuple(a), tuple(b)
    # What is the same in all by construction, such as the occupancy of one state, is no test.
    p = np.nan if np.allclose(np.r_[a, b], a.iloc[0], 1e-9, 1e-20) else permutation_p(*groups, seed)
    return _Test(len(a), len(b), *welch_interval(*groups), p, False, 0)


def paired_t(differences: np.ndarray) -> tuple[float, float, float, float]:
    """Their mean, its 95% interval and Student's p. Permuting three pairs can't go under 0.25."""
    if not np.ptp(differences):
        return float(differences[0]), np.nan, np.nan, np.nan
    test = scipy.stats.ttest_1samp(differences, 0)
    low, high = test.confidence_interval()
    return float(differences.mean()), float(low), float(high), float(test.pvalue)


def welch_interval(a: tuple[float, ...], b: tuple[float, ...]) -> Difference:
    """The mean of b less that of a, with a 95% interval that allows for unequal spreads."""
    difference = float(np.mean(b) - np.mean(a))
    if min(len(a), len(b)) < 2:
        return Difference(difference, np.nan, np.nan)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)  # Of a group whose values are all equal.
        interval = scipy.stats.ttest_ind(b, a, equal_var=False).confidence_interval()
    if not np.isfinite(interval.low):
        return Difference(difference, difference, difference)
    return Difference(difference, float(interval.low), float(interval.high))


@lru_cache(maxsize=4096)
def permutation_p(a: tuple[float, ...], b: tuple[float, ...], seed: int) -> float:
    """Two-sided, on Welch's t, which unequal spreads don't mislead. Exact for small groups."""
    if min(len(a), len(b)) < 2:
        return np.nan

    def statistic(x: np.ndarray, y: np.ndarray, axis: int) -> np.ndarray:
        error = np.sqrt(x.var(axis, ddof=1) / len(a) + y.var(axis, ddof=1) / len(b))
        return np.asarray(np.abs(x.mean(axis) - y.mean(axis)) / (error + 1e-12))

    groups, rng = (sorted(a), sorted(b)), np.random.default_rng(seed)
    options = {"n_resamples": _RESAMPLES, "batch": 1000, "alternative": "greater", "rng": rng}
    return float(scipy.stats.permutation_test(groups, statistic, vectorized=True, **options).pvalue)


def smallest_p(n_a: int, n_b: int) -> float:
    """The lowest p that a permutation test can give with groups of these sizes."""
    return (2 if n_a == n_b else 1) / comb(n_a + n_b, n_a)


def _holm(p: pd.Series) -> pd.Series:
    """Holm's adjustment over the n tests that could be made.

    The i-th smallest p, from 0, is multiplied by n − i, and may not fall below those before it.
    statsmodels gives the same, but collects all garbage at each call, which stalls the window
    for 150 ms.
    """
    rising = p.dropna().sort_values()
    adjusted = (rising * np.arange(len(rising), 0, -1)).cummax().clip(upper=1)
    return adjusted.astype(float).reindex(p.index)
