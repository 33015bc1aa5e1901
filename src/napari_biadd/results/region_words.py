"""What there is to say about the masks and their regions."""

from napari_biadd.analysis.regions.figures import MOST_FITTED
from napari_biadd.analysis.regions.shifts import SHIFTS
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.words import listed, some
from napari_biadd.results.digest import Digest
from napari_biadd.results.regions import MOST_COMPARED, TESTED, Regions

_SIGNIFICANT = 0.05
_NEARLY_ALL = 0.97
"""Of the points. A mask that leaves out more is more likely out of place than meant so."""
_MANY_LEAVE = 0.05
"""Of the steps. They are the long ones, and the table of states is fitted without them."""
_NULL = "the mask moved at random"


def finding(regions: Regions, file: str | None = None) -> str:
    """The outcome of the test, in one file or in all. Empty if none was made."""
    if (table := regions.table).empty:
        return ""
    table = table if file is None else table[table["file"] == file]
    if (least := table.groupby("file")[list(TESTED)].min().min(axis=1).dropna()).empty:
        return ""
    if len(least) > 1:
        found = (least <= _SIGNIFICANT).sum()
        return f"Against {_NULL}, the regions differ in {found} of {len(least)} files."
    if (p := least.iloc[0]) > _SIGNIFICANT:
        return f"The regions differ no more than with {_NULL} (p = {p:.2g})."
    labels, parts = regions.project.labels, []
    for column, noun in TESTED.items():
        states = sorted(set(table.loc[table[column] <= _SIGNIFICANT, "state"]))
        whose = "" if column == "p_occupancy" else f" of {listed([labels[s] for s in states])}"
        parts += [f"the {noun}{whose}"] * bool(states)
    return f"The regions differ in {listed(parts)}, against {_NULL} (p = {p:.2g})."


def remarks(regions: Regions, digests: list[Digest]) -> Remarks:
    if not regions.masked:
        unused = "Regions are named, but no file has a mask. Give one with --mask."
        return Remarks((unused,) * bool(regions.naming.entries))
    warnings, notes, naming = [], list(filter(None, [finding(regions)])), regions.naming
    if bare := [one.about["file"] for one in digests if one.regions is None]:
        warnings.append(f"There is no mask for {some(bare, 3)}, where other files have one.")
    outside = {
        one.about["file"]: one.excluded["region"] / one.about["points"] for one in regions.masked
    }
    fix = (
        f"To compare with the outside, give it a name (--regions {naming.with_outside(True).text})."
    )
    if missed := [file for file, share in outside.items() if share > _NEARLY_ALL]:
        warnings.append(
            f"The mask misses nearly all the points of {some(missed, 3)}. Check that it lies "
            f"over the tracks. {fix}"
        )
    elif not naming.has_outside and (most := max(one.leaving for one in digests)) > _MANY_LEAVE:
        warnings.append(
            f"{most:.0%} of a file's steps leave its mask, so the states look slower and more "
            f"confined than they are. {fix}"
        )
    elif (most := max(outside.values())) > 0.5:
        notes.append(f"A mask leaves out {most:.0%} of its file's points. {fix}")
    used = set(map(naming.name_of, regions.numbers))
    if idle := list(dict.fromkeys(one.name for one in naming.entries if one.name not in used)):
        warnings.append(
            f"No point lies in {some(idle)}. Check the labels that you have named (--regions)."
        )
    room, fate = MOST_FITTED, f"and only the {MOST_FITTED} largest were fitted"
    if regions.project.is_study:
        room, fate = MOST_COMPARED, "too many to compare between cells"
    if (count := len(regions.numbers)) > room:
        notes.append(
            f"There are {count:,} regions, {fate}. Give like objects one name (--regions)."
        )
    return Remarks(tuple(warnings), tuple(notes))


def sentences(regions: Regions) -> list[str]:
    """For the methods paragraph."""
    if regions.table.empty:
        return []
    if regions.table["enrichment"].isna().all():
        return ["The occupancy of each region of a mask was counted from the points in it."]
    said = [
        "Each state's D and the switching rates were then fitted by the region of a mask in which "
        "each step began, on whole tracks, allowing for the time that a step spends beyond an edge."
    ]
    if finding(regions):
        said.append(
            f"The regions were tested against {SHIFTS} random shifts of the mask, adjusted for all "
            "regions and figures, and each figure also by a Wald test; the larger p is given."
        )
    if len(regions.tests):
        said.append(
            f"Regions were compared within each {regions.unit} by a paired t test, and Holm's "
            "adjustment."
        )
    return said
