"""What is done once, as the dock opens, so that the window needn't stall for it later."""

import gc
import sys
from typing import Any

import pint

_SWITCH_INTERVAL = 0.001
"""Seconds. Each call from Qt into Python waits this long for a job's thread. Python's own is 5 ms,
and one repaint makes dozens of calls."""


def forestall(viewer: Any) -> None:
    # pint takes a third of a second to load its units. A second thread that asks meanwhile finds
    # none, so it can't be left to the one that builds our layers.
    pint.get_application_registry().Unit("pixel")
    sys.setswitchinterval(min(sys.getswitchinterval(), _SWITCH_INTERVAL))
    # Going through the objects of napari's modules takes 0.2 s at each full collection. What is
    # frozen is never freed from a cycle, so no layer's data may be among it.
    if not gc.get_freeze_count() and not viewer.layers:
        gc.freeze()
