"""The tracks over the video, as a picture or a movie with a scale bar."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.data.arrays import Array, Progress, silent, thinned
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.settings import FIGURE_FORMATS
from napari_biadd.data.tracks import calibration_of
from napari_biadd.results.plots.colouring import Colouring
from napari_biadd.results.plots.static import paper_style, well_formed

MOVIE_FORMATS = ("mp4", "gif")
_MOST_FRAMES = {"mp4": 3000, "gif": 300}
_WIDTH, _DPI = 5.0, 160


@dataclass(frozen=True, eq=False)
class Overlay:
    video: Any
    """(t, y, x) or (t, z, y, x), or None."""
    pages: Array
    pixels: Array
    track: Array
    colours: Array
    """RGBA of the step that leaves each point."""
    legend: dict[str, str]
    pixel_size: float | None
    frame_interval: float | None
    contrast: tuple[float, float] | None = None
    tail: int | None = None
    """Frames of each track that are shown. None shows all tracks whole."""


def overlay_of(project: Project, recording: Recording, video: Any, colouring: Colouring) -> Overlay:
    tracks, alignment = recording.tracks, project.alignment_of(recording)
    units = calibration_of(tracks, project.settings)
    return Overlay(
        video,
        tracks.frames - alignment.first_frame,
        alignment.pixels(tracks.positions),
        tracks.track,
        colouring.of_points(project, recording),
        colouring.legend(project, recording),
        units.micrometres / alignment.scale if units.micrometres else None,
        units.frame_interval,
    )


def save_overlay(overlay: Overlay, path: Path, page: int = 0, progress: Progress = silent) -> None:
    """The kind of file follows its ending. A long movie shows evenly spaced frames."""
    kind = path.suffix.lower()[1:]
    if kind not in (*FIGURE_FORMATS, *MOVIE_FORMATS):
        raise BiaddError(f"{path.name}: end the name in .png, .svg, .pdf, .mp4 or .gif.")
    with paper_style():
        canvas = _Canvas(overlay)
        if kind in FIGURE_FORMATS:
            canvas.show(page)
            canvas.figure.savefig(path, format=kind, dpi=2 * _DPI)
            path.write_bytes(well_formed(path.read_bytes(), kind))
            return
        import imageio.v2 as imageio

        pages = np.unique(overlay.pages) if overlay.video is None else np.arange(len(overlay.video))
        pages = thinned(pages, _MOST_FRAMES[kind])
        options = {"fps": 20, "quality": 8} if kind == "mp4" else {"duration": 50, "loop": 0}
        with imageio.get_writer(path, **options) as movie:
            for done, shown in enumerate(pages):
                progress("Drawing the movie", done / len(pages))
                canvas.show(int(shown))
                canvas.figure.canvas.draw()
                movie.append_data(np.array(canvas.figure.canvas.buffer_rgba())[..., :3])


def scale_bar(width: float, pixel_size: float | None) -> tuple[float, str]:
    """A round length of about a fifth of the width: its pixels, and its label."""
    wanted = width * (pixel_size or 1) / 4
    power = 10 ** np.floor(np.log10(wanted))
    length = max(step * power for step in (1, 2, 5) if step * power <= wanted)
    return length / (pixel_size or 1), f"{length:g} {'µm' if pixel_size else 'px'}"


class _Canvas:
    def __init__(self, overlay: Overlay) -> None:
        from matplotlib.backends.backend_agg import FigureCanvasAgg
        from matplotlib.collections import LineCollection
        from matplotlib.figure import Figure
        from matplotlib.lines import Line2D

        self._overlay, video = overlay, overlay.video
        low, high = overlay.pixels.min(axis=0) - 2, overlay.pixels.max(axis=0) + 2
        if video is not None:
            low, high = np.full(2, -0.5), np.array(video.shape[-2:]) - 0.5
        height, width = high - low
        # Video codecs want sides that are multiples of 16.
        shape = np.maximum(np.array([width, height]) / max(width, height) * _WIDTH * _DPI, 320)
        self.figure: Any = Figure(tuple(np.ceil(shape / 16) * 16 / _DPI), _DPI, facecolor="black")
        FigureCanvasAgg(self.figure)
        axes: Any = self.figure.add_axes((0, 0, 1, 1), aspect="equal")
        axes.axis("off")
        if video is not None:
            first = self._page(len(video) // 2)
            darkest, brightest = overlay.contrast or np.quantile(first, [0.01, 0.9995])
            self._image = axes.imshow(
                first, "gray", vmin=darkest, vmax=brightest, interpolation="none"
            )
        self._lines = axes.add_collection(LineCollection([], linewidths=0.9))
        axes.set(xlim=(low[1], high[1]), ylim=(high[0], low[0]))
        text: dict[str, Any] = {
            "color": "white",
            "bbox": {"facecolor": "black", "alpha": 0.5, "linewidth": 0, "pad": 1},
        }
        length, label = scale_bar(width, overlay.pixel_size)
        right, bottom = high[1] - 0.04 * width, high[0] - 0.04 * height
        axes.plot([right - length, right], [bottom] * 2, "w", linewidth=3, solid_capstyle="butt")
        axes.annotate(
            label,
            (right - length / 2, bottom),
            (0, 4),
            "data",
            "offset points",
            ha="center",
            **text,
        )
        self._clock = self.figure.text(0.02, 0.02, "", **text)
        keys = [Line2D([], [], color=colour) for colour in overlay.legend.values()]
        if keys:
            style = {"labelcolor": "white", "facecolor": "black", "edgecolor": "none"}
            self.figure.legend(keys, list(overlay.legend), loc="upper left", frameon=True, **style)
        self._steps = np.flatnonzero((np.diff(overlay.track) == 0) & (overlay.colours[:-1, 3] > 0))

    def show(self, page: int) -> None:
        overlay, rows = self._overlay, self._steps
        if overlay.video is not None:
            self._image.set_data(self._page(min(max(page, 0), len(overlay.video) - 1)))
        if overlay.tail is not None:
            age = page - overlay.pages[rows + 1]
            rows = rows[(age >= 0) & (age < overlay.tail)]
            interval = overlay.frame_interval
            self._clock.set_text(f"{page * interval:.3f} s" if interval else f"Image {page}")
        self._lines.set_segments(np.stack([overlay.pixels[rows + i, ::-1] for i in (0, 1)], axis=1))
        self._lines.set_color(overlay.colours[rows])

    def _page(self, page: int) -> Array:
        image = np.asarray(self._overlay.video[page])
        return image.max(axis=0) if image.ndim == 3 else image
