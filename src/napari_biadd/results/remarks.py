"""All that a project has to say besides its figures: warnings, notes and decisions."""

import re
from collections.abc import Sequence
from typing import Any

import pandas as pd

from napari_biadd.analysis import comparison
from napari_biadd.data.decisions import RULES, Decision, Remarks
from napari_biadd.data.words import counted, some, spelling_key
from napari_biadd.results import course
from napari_biadd.results.digest import Digest

_PARTICULARS = re.compile(r"\d[\d.,]*|s\b|\([^)]*\)|(?<=: )track .*?(?=\. )")
"""Numbers, plurals, brackets and lists of points: what differs between files for one cause."""
_USUAL_PIXEL_SIZES = 0.005, 3.0
"""µm in the sample. A camera's own 6.5 µm are 1.6 µm behind a 4× objective."""


def of_the_scales(digests: Sequence[Digest]) -> Remarks:
    """Question a pixel size that no microscope has, wherever it came from."""
    least, most = _USUAL_PIXEL_SIZES
    sizes = ((one.about["file"], one.about["pixel_size_um"]) for one in digests)
    odd = {name: size for name, size in sizes if size and not least <= size <= most}
    if not odd:
        return Remarks()
    size = next(iter(odd.values()))
    where = f" of {some(list(odd), 3)}" if len(odd) < len(digests) else ""
    likely = f" If {size:g} nm was meant, it is {size / 1000:g} µm." if size > 30 else ""
    text = (
        f"The pixel size{where} is {size:g} µm, where microscopes have about 0.1 µm, and every "
        f"figure in µm rests on it.{likely} Set the true one (--pixel-size), or give its "
        "unit in the sample sheet."
    )
    return Remarks((text,))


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
            merged.append(f"{first}, and likewise {others} more: {text}")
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
        warnings.append(
            f"No condition is named for {counted(unnamed, 'file')}, which the comparisons leave "
            "out. Give every file its condition."
        )
    conditions = dict.fromkeys(str(one.about["condition"]) for one in digests)
    keys = [spelling_key(name) for name in conditions]
    if alike := [repr(name) for name in conditions if keys.count(spelling_key(name)) > 1]:
        warnings.append(
            f"The conditions {some(alike)} differ only in letter case, spaces or a dot, but are "
            "compared as different ones. If they are the same, spell them alike."
        )
    compared = [one.about for one in digests if one.about["condition"]]
    lacking = [about["file"] for about in compared if not about["replicate"]]
    if 0 < len(lacking) < len(compared):
        warnings.append(
            f"No replicate is named for {some(lacking, 3)}, so cells are the unit of the tests, "
            "and p can be too small. Give every file its replicate."
        )
    if (alone := comparisons["n_unpaired"].max()) > 0:
        warnings.append(
            f"Up to {alone} {unit}s have no partner in the other condition, and were left out of "
            "a paired comparison. To count them, turn it off (--pairing none)."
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
            "rule": one.wording or RULES.get(one.rule, one.rule),
            "choice": one.choice,
            "evidence": one.evidence,
            "state": one.state,
            "file": file,
        }
        for file, one in (*decisions, *own)
    ]
