"""Regions side by side, the distance to their edges, and the maps."""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
import pandas as pd

from napari_biadd.data.palette import UNKNOWN_COLOUR
from napari_biadd.results import region_words
from napari_biadd.results.curves import shapes
from napari_biadd.results.maps import ShownMaps, local_titles, shown_maps
from napari_biadd.results.overview import Overview
from napari_biadd.results.plots.conditions import Compared, superplot
from napari_biadd.results.plots.marks import Figure, Heat, Line, Mark, Plot
from napari_biadd.results.plots.overlays import Overlay, figures_of
from napari_biadd.results.plots.scales import range_of
from napari_biadd.results.shown import Shown

SIDE_BY_SIDE, EDGE_PLOT, MAP_PLOT = "Regions side by side", "Distance to the edge", "Maps"
_MOST_MAPS, _MOST_BINS = 4, 128


def side_by_side(overview: Overview) -> Iterator[Figure]:
    regions = overview.regions
    for measure in regions.measures if len(regions.groups) > 1 else ():
        compared = Compared(measure, "region", regions.values, regions.means, regions.tests)
        figure = superplot(overview, compared, f"regions_{measure}")
        conditions, numbers = zip(
            *map(regions.groups.__getitem__, figure.numbers["condition"]), strict=True
        )
        table = figure.numbers.assign(condition=conditions, region=numbers)
        panels = figure.panels
        if not overview.is_study:
            caption = f"With 95% intervals, over the tracks. {region_words.finding(regions)}"
            panels = [replace(plot, caption=caption.strip()) for plot in panels]
        yield Figure(figure.name, panels, table)


def edges(overview: Overview) -> Iterator[Figure]:
    shown, naming = Shown(overview.model.calibration), overview.regions.naming
    for name in ("bound_share", "mobile_D"):
        table = shapes.profiles(overview.curves(), shown, name)

        def draw(overlay: Overlay, rows: pd.DataFrame, name: str = name) -> list[Plot]:
            x, y, panels = f"distance_{shown.length_name}", rows.columns[3], []
            top = range_of([rows[y]])[1]
            ends = 0.0, min(1.15 * top, 1) if name == "bound_share" else 1.15 * top
            bands = overlay.about_bands.replace("gives no band", "has a band over its tracks")
            caption = (
                "Each step counts where it starts, by the probability of its state in the whole "
                "cell. A step is as long as a few of these distances, which blurs a sharp edge."
                + bands
            )
            for region in rows["region"].unique():
                own = rows[rows["region"] == region]
                marks: list[Mark] = [Line(np.zeros(2), np.array(ends), UNKNOWN_COLOUR, width=0.6)]
                for one in overlay.by_condition(own):
                    named = one if overview.is_study else replace(one, label="")
                    marks += named.marks(x, y, ("low", "high"))
                title, heading = local_titles(shown)[name], naming.title_of(region)
                x_label = f"Distance to the edge ({shown.length_unit}; inside is under 0)"
                plot = Plot(f"{title} by the distance to the edge", x_label, title, marks, caption)
                panels.append(replace(plot, y_range=ends, heading=heading))
            return panels

        yield from figures_of(overview, f"edge_{name}", table, draw) if len(table) else ()


def maps(overview: Overview) -> Iterator[Figure]:
    """Of a single file, or of the first with a mask in each of a study's first few conditions."""
    firsts: dict[str, int] = {}
    for place, one in enumerate(overview.digests):
        if one.regions is not None or not overview.is_study:
            firsts.setdefault(one.about["condition"], place)
    conditions = overview.project.groups_of(firsts)
    for number, condition in enumerate(conditions[:_MOST_MAPS], start=1):
        recording = overview.project.recordings[firsts[condition]]
        panels, numbers = _map_panels(shown_maps(overview.project, recording), recording.name)
        yield Figure(
            "maps" + f"_{number}" * (number > 1), panels, numbers.assign(condition=condition)
        )


def _map_panels(shown: ShownMaps, file: str) -> tuple[list[Plot], pd.DataFrame]:
    found, unit = shown.maps, shown.unit
    every = max(
        int(found.width / found.size / 2), -(-max(found.images["density"].shape) // _MOST_BINS)
    )
    images = {name: image[::every, ::every].T for name, image in found.images.items()}
    step = every * found.size * shown.pixel
    x, y = (
        start * shown.pixel + step * np.arange(count)
        for start, count in zip(found.corner[::-1], images["density"].shape, strict=True)
    )
    extent = x[0] - step / 2, x[-1] + step / 2, y[0] - step / 2, y[-1] + step / 2
    caption = (
        f"Of {file}, as its video shows it, smoothed over {found.width * shown.pixel:.2g} {unit} "
        "(a standard deviation). It is blank where it would rest on too few steps."
    )
    plot = Plot(
        MAP_PLOT, f"x ({unit})", f"y ({unit})", [], caption, extent[:2], extent[2:], is_map=True
    )
    panels = [
        replace(plot, marks=[Heat(image, extent)], heading=shown.titles[name])
        for name, image in images.items()
        if np.isfinite(image).any()
    ]
    places = {
        f"{axis}_{unit.replace('µ', 'u')}": at.ravel().round(6)
        for axis, at in zip("xy", np.meshgrid(x, y, indexing="ij"), strict=True)
    }
    return panels, pd.DataFrame(places | {name: image.ravel() for name, image in images.items()})
