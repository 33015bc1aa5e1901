"""A file's maps in the units that are shown, and as TIFFs that ImageJ opens to scale."""

from pathlib import Path
from typing import NamedTuple

from napari_biadd.analysis.project import Project, Recording
from napari_biadd.analysis.regions.local import Maps, maps_of
from napari_biadd.results.shown import Shown


class ShownMaps(NamedTuple):
    maps: Maps
    titles: dict[str, str]
    """With their units, by the maps' names."""
    pixel: float
    unit: str
    """The size of a video's pixel, and in what."""


def local_titles(shown: Shown) -> dict[str, str]:
    return {
        "density": f"Localisations per {shown.length_unit}²",
        "bound_share": "Bound share",
        "mobile_D": f"Mobile D ({shown.D_unit})",
    }


def shown_maps(project: Project, recording: Recording) -> ShownMaps:
    assert recording.result
    alignment, shown = project.alignment_of(recording), Shown(recording.result.calibration)
    maps, pixel = maps_of(recording, alignment), shown.length / alignment.scale
    factors = {"density": pixel**-2, "bound_share": 1.0, "mobile_D": shown.D_factor}
    images = {name: image * float(factors[name]) for name, image in maps.images.items()}
    titles = {name: local_titles(shown)[name] for name in images}
    return ShownMaps(maps._replace(images=images), titles, pixel, shown.length_unit)


def write_maps(folder: Path, prefix: str, shown: ShownMaps) -> None:
    import tifffile

    maps, unit = shown.maps, {"µm": "um", "px": "pixel"}.get(shown.unit, shown.unit)
    folder.mkdir(exist_ok=True)
    # ImageJ's origin is the bin at which the video's own corner lies.
    down, across = ((maps.size - 1) / 2 - maps.corner) / maps.size
    for name, image in maps.images.items():
        metadata = {
            "unit": unit,
            "xorigin": float(across),
            "yorigin": float(down),
            "Labels": [shown.titles[name]],
        }
        options = {"resolution": (1 / (shown.pixel * maps.size),) * 2, "software": "napari-biadd"}
        with (folder / f"{prefix}{name}.tif").open("wb") as file:
            tifffile.imwrite(
                file, image, imagej=True, metadata=metadata, compression="zlib", **options
            )
