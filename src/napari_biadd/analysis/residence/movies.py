"""From the events of several files to what their likelihood needs: who shares what."""

from collections.abc import Sequence

import numpy as np

from napari_biadd.analysis.residence.events import Events
from napari_biadd.analysis.residence.likelihood import Movies
from napari_biadd.data.arrays import Ints, numbered_alike
from napari_biadd.data.units import SAME_EXPOSURE, SAME_INTERVAL

_MOST_RESTARTS = 0.5


def timings(events: Sequence[Events]) -> Ints:
    """(files,): numbered from the shortest interval."""
    return numbered_alike(np.array([one.interval for one in events]), SAME_INTERVAL)


def lights(events: Sequence[Events]) -> Ints:
    """(files,): by the time that each frame is lit. Those that don't say are taken to share one."""
    lit = [-1 if one.lit is None else one.lit for one in events]
    return numbered_alike(np.array(lit), SAME_EXPOSURE)


def movies_of(events: Sequence[Events], light: Ints, others: Sequence[Events] = ()) -> Movies:
    """`others` were filmed beside them, and also show how often molecules are missed."""
    every, own = [*events, *others], slice(len(events))
    gaps, by_light = np.array([len(one.spans) for one in every]), lights(every)
    spans = np.arange(1, gaps.max() + 1)
    # A longer step is rarer also since fewer molecules last that long, which c_d leaves out.
    counts = np.zeros((len(every), len(spans)))
    for place, one in enumerate(every):
        lasting = np.exp(-min(one.lost_per_frame, 1) * np.minimum(spans[: gaps[place]] - 1, 3))
        counts[place, : gaps[place]] = one.spans / lasting
    # A tracker that closes longer gaps shows what one that closes none has lost.
    closes, is_alike = spans <= gaps[:, None], by_light[:, None] == by_light
    odds = is_alike @ counts / np.maximum(is_alike @ (counts[:, :1] * closes), 1)
    chances = odds / odds.sum(axis=1, keepdims=True)

    steps = np.array([one.spans.sum() + one.too_far for one in events])
    too_far = np.array([one.too_far for one in events]) / steps
    linking = (chances * closes)[own]
    too_long = np.maximum(1 - linking.sum(axis=1), [one.restarts for one in events] / steps)
    return Movies(
        events=events,
        light=light,
        timing=timings(events),
        linking=linking * (1 - too_far[:, None]),
        restarting=np.minimum(too_far + too_long, _MOST_RESTARTS),
        missed=1 - linking[:, 0] / np.maximum(linking.sum(axis=1), 1e-12),
    )
