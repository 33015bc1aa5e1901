"""The YAML file that Picasso writes beside its localisations."""

import re
from pathlib import Path

_PIXEL_SIZE = re.compile(r"^Pixelsize:\s*(\d+(?:\.\d*)?)\s*$", re.M)
"""In nm. Each step of the processing adds a document to the file, and may repeat it."""


def pixel_size_beside(path: Path) -> float | None:
    """In µm."""
    try:
        sizes = _PIXEL_SIZE.findall(path.with_suffix(".yaml").read_text("utf-8", "replace"))
    except OSError:
        return None
    return float(sizes[-1]) / 1000 or None if sizes else None
