"""The napari dock. One session owns the state; panels and layers display and forward."""

import gc
from typing import Any


def __getattr__(name: str) -> Any:
    """The dock, for napari. Collecting garbage amid its imports would add a fifth to their time."""
    if name != "Dock":
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    collecting = gc.isenabled()
    gc.disable()
    try:
        from napari_biadd.gui.dock import Dock
    finally:
        if collecting:
            gc.enable()
    return Dock
