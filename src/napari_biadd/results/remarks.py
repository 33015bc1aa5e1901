"""All that a project has to say besides its figures: warnings, notes and decisions."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from napari_biadd.analysis import comparison
from napari_biadd.data.decisions import RULES, Decision, Remarks
from napari_biadd.results import course
from napari_biadd.results.digest import Digest

_PARTICULARS = re.compile(r"\d[\d.,]*|s\b|\([^)]*\)|(?<=: )track .*?(?=\. )")
"""Numbers, plurals, brackets and lists of points: what differs between files for one cause."""


def of_the_files(digests: Sequence[Digest]) -> Remarks:
    """One message for each cause, however many files have it."""
    said = {str(one.about["file"]): of_a_file(one) for one in digests}
    warnings = _by_cause({name: own.warnings for name, own in said.items()})
    return Remarks(warnings, _by_cause({name: own.notes for name, own in said.items()}))


def of_a_file(digest: Digest) -> Remarks:
    return course.remarks(digest.course) + digest.remarks


def _by_cause(messages: dict[str, tuple[str, ...]]) -> tuple[str, ...]:
    causes: dict[str, dict[str, str]] = {}
    for name, texts in messages.items():
        for text in texts:
            files = causes.setdefault(_PARTICULARS.sub("", text), {})
            said = files.get(name, text)
            files[name] = text if said == text else f"{said} {text}"
    merged = []
    for files in causes.values():
        (first, text), others = next(iter(files.items())), len(files) - 1
        if len(set(files.values())) > 1:
            merged.append(f"{first}: {text} Likewise in {others} more: see inputs in summary.json.")
        elif len(files) < len(messages):
            merged.append(f"{first}{f' and {others} more' * bool(others)}: {text}")
        else:
            merged.append(text)
    return tuple(merged)


def of_the_comparisons(digests: Sequence[Digest], comparisons: pd.DataFrame, unit: str) -> Remarks:
    warnings = []
    apart = comparisons[~comparisons["paired"].astype(bool)]
    sizes = set(zip(apart["n_a"], apart["n_b"], strict=True))
    if any(min(n) < 2 or comparison.smallest_p(*n) > 0.05 for n in sizes):
        warnings.append(
            f"A comparison has too few {unit}s for p to reach 0.05, whatever the difference. It "
            "takes four in each condition."
        )
    if unnamed := sum(not one.about["condition"] for one in digests):
        warnings.append(f"{unnamed} files have no condition, and aren't compared.")
    if (alone := comparisons["n_unpaired"].max()) > 0:
        warnings.append(
            f"Up to {alone} {unit}s have no partner in the other condition, and were left out of "
            "a paired comparison. To count them, turn it off (--pairing)."
        )
    return Remarks(tuple(warnings))


def decisions_as_data(
    shared: Sequence[Decision], digests: Sequence[Digest]
) -> list[dict[str, Any]]:
    """For summary.json: those that hold for all files, and then each file's own."""
    decisions = [(None, one) for one in shared]
    own = [(file.about["file"], one) for file in digests for one in file.remarks.decisions]
    return [
        {
            "name": one.rule,
            "rule": RULES.get(one.rule, one.rule),
            "choice": one.choice,
            "evidence": one.evidence,
            "state": one.state,
            "file": file,
        }
        for file, one in (*decisions, *own)
    ]
