"""Do the same for each file of a study, wherever the caller has room for it."""

from collections.abc import Callable, Sequence
from typing import Any

from napari_biadd.data.arrays import Progress

ForEach = Callable[[Callable[..., Any], Sequence[tuple], str, Progress], list[Any]]
"""Gives `function(*task, progress)` for each task, in order, and reports that under one stage.
The function and the tasks may be sent to other processes."""


def one_by_one(
    function: Callable[..., Any], tasks: Sequence[tuple], stage: str, progress: Progress
) -> list[Any]:
    def reporting(done: int) -> Progress:
        return lambda *_: progress(stage, done / len(tasks))

    return [function(*task, reporting(done)) for done, task in enumerate(tasks)]
