"""BI-ADD: find when each tracked molecule changes its motion.

The names in `__all__` are the public interface. Everything else may change.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from napari_biadd import metrics
    from napari_biadd.api import Result, analyze
    from napari_biadd.core.simulation import simulate
    from napari_biadd.errors import BiaddError
    from napari_biadd.io.reading import read_tracks
    from napari_biadd.settings import Settings
    from napari_biadd.tracks import Tracks

__all__ = [
    "BiaddError",
    "Result",
    "Settings",
    "Tracks",
    "analyze",
    "metrics",
    "read_tracks",
    "simulate",
]

_HOMES = {
    "BiaddError": "errors",
    "Result": "api",
    "Settings": "settings",
    "Tracks": "tracks",
    "analyze": "api",
    "read_tracks": "io.reading",
    "simulate": "core.simulation",
}


def __getattr__(name: str) -> Any:
    """Import on first use, so that `biadd --help` and napari's start stay quick."""
    if name == "metrics":
        return import_module(f"{__name__}.metrics")
    if name == "__version__":
        return import_module("importlib.metadata").version("napari-biadd")
    if name in _HOMES:
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return list(__all__)
