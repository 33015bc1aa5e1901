"""The colour of each point, by state or by a value."""

from dataclasses import dataclass

import numpy as np

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import Array
from napari_biadd.data.palette import UNKNOWN_COLOUR

MODES = ("state", "α", "K", "confidence")
_DIMMED = 0.12


def rgba(colours: list[str]) -> Array:
    return np.array([[*bytes.fromhex(colour[1:7]), 255] for colour in colours], np.float32) / 255


@dataclass(frozen=True, eq=False)
class Colouring:
    mode: str = "state"
    hidden: frozenset[int] = frozenset()
    highlighted: Array | None = None
    """The first rows of the segments that stand out."""
    as_D: bool = False
    """Whether the scatter, and the figures beside it, give D in place of K."""

    def of_points(self, project: Project, recording: Recording) -> Array:
        """RGBA, with hidden states transparent."""
        if not (result := recording.result):
            return rgba([UNKNOWN_COLOUR]).repeat(len(recording.tracks.points), axis=0)
        table = result.segments
        state = table["state"].to_numpy()
        colours = rgba([*project.colours, UNKNOWN_COLOUR])[state]
        if self.mode != "state":
            values, low, high = self._values(recording)
            ramp = _ramp((values - low) / (high - low))
            colours = np.where(np.isnan(values)[:, None], rgba([UNKNOWN_COLOUR]), ramp)
        if self.highlighted is not None:
            colours[~np.isin(table["start"], self.highlighted), 3] = _DIMMED
        colours[np.isin(state, list(self.hidden)), 3] = 0
        return colours.repeat(table["stop"] - table["start"], axis=0)

    def legend(self, project: Project, recording: Recording) -> dict[str, str]:
        """Colours by their meaning."""
        if not recording.result:
            return {}
        if self.mode == "state":
            named = enumerate(zip(project.labels, project.colours, strict=True))
            twins = len(set(project.labels)) < project.k
            return {label + f" ({s})" * twins: c for s, (label, c) in named if s not in self.hidden}
        _, low, high = self._values(recording)
        shown = np.linspace(low, high, 3)
        shown = 10**shown if self.mode == "K" else shown
        colours = (
            "#" + bytes(c[:3]).hex() for c in (_ramp(np.arange(3) / 2) * 255).astype(np.uint8)
        )
        return {f"{self.mode} {value:.2g}": c for value, c in zip(shown, colours, strict=True)}

    def _values(self, recording: Recording) -> tuple[Array, float, float]:
        assert recording.result
        table = recording.result.segments
        if self.mode == "α":
            return table["alpha"].to_numpy(), 0, 2
        if self.mode == "confidence":
            return table["state_probability"].to_numpy(), 0.5, 1
        K = table["K"].to_numpy()
        low, high = np.log10(np.quantile(K[K > 0], [0.02, 0.98])) if (K > 0).any() else (0, 0)
        return np.log10(np.maximum(K, 1e-300)), low - 0.05, high + 0.05


def _ramp(shares: Array) -> Array:
    from matplotlib import colormaps

    # The darkest end of viridis would vanish on a video.
    return np.asarray(
        colormaps["viridis"](0.2 + 0.8 * np.nan_to_num(shares).clip(0, 1)), np.float32
    )
