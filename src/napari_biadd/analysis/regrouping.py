"""Add files to a study, or take one out. Its states are then fitted anew."""

from dataclasses import replace
from math import isclose

from napari_biadd.analysis.pooling import check_together
from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import calibration_of
from napari_biadd.data.words import counted, readable, some, spelling_key

_SAME_SCALE = 0.01
"""Relative. Values this near differ by rounding."""


def with_files(study: Project, read: Project) -> Project:
    """Raises if they can't share its states, so that the study stays as it is."""
    recordings, again = list(study.recordings), []
    for new in read.recordings:
        if any(_is_same_file(new, old) for old in recordings):
            again.append(new.name)
        else:
            recordings.append(_fitting_in(new, recordings))
    for new in recordings[len(study.recordings) :]:
        _check_scales(new, study.settings)
    if len(again) == len(read.recordings):
        raise BiaddError(f"The study already has {some(again)}. Choose other files.")
    facts = (
        (one.name, calibration_of(one.tracks, study.settings), one.tracks.positions.shape[1])
        for one in recordings
    )
    check_together(list(facts))
    note = f"Added only once: {counted(len(again), 'file')} that the study had, {some(again)}."
    remarks = study.remarks + read.remarks + Remarks(notes=(note,) if again else ())
    grown = replace(study, failures=study.failures + read.failures, remarks=remarks)
    return _to_be_fitted(grown.with_inputs(*read.inputs), recordings)


def without_file(study: Project, index: int) -> Project:
    """A note says so, since leaving out a cell is a choice that a reader should know of."""
    recordings = list(study.recordings)
    gone = recordings.pop(index)
    remarks = study.remarks + Remarks(notes=(f"{gone.name} was taken out of the study by hand.",))
    return _to_be_fitted(replace(study, remarks=remarks).with_inputs(*gone.inputs), recordings)


def _check_scales(new: Recording, settings: Settings) -> None:
    """What was entered for the study's files would overrule this one's own word."""
    own = new.tracks.calibration
    for name, unit in (("pixel_size", "µm"), ("frame_interval", "s")):
        entered, stated = getattr(settings, name), getattr(own, name)
        if entered and stated and not isclose(entered, stated, rel_tol=_SAME_SCALE):
            raise BiaddError(
                f"{new.name} has a {name.replace('_', ' ')} of {stated:.4g} {unit}, but "
                f"{entered:.4g} {unit} was entered for the study. To give each file its own, list "
                "them in a sample sheet."
            )


def _is_same_file(a: Recording, b: Recording) -> bool:
    return bool(
        a.tracks.path and b.tracks.path and a.tracks.path.resolve() == b.tracks.path.resolve()
    )


def _fitting_in(new: Recording, others: list[Recording]) -> Recording:
    """With a name of its own, and with the study's spelling of its condition."""
    taken, path = {one.name for one in others}, new.tracks.path
    names = [new.name, *([readable(f"{path.parent.name}/{path.name}")] if path else [])]
    names += [f"{new.name} ({number})" for number in range(2, len(others) + 2)]
    spellings = {spelling_key(one.condition): one.condition for one in others}
    condition = spellings.get(spelling_key(new.condition), new.condition)
    return replace(new, name=next(name for name in names if name not in taken), condition=condition)


def _to_be_fitted(study: Project, recordings: list[Recording]) -> Project:
    return replace(study, recordings=tuple(replace(r, result=None) for r in recordings), model=None)
