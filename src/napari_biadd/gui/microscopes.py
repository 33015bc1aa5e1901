"""Remember the scales that the user has entered, for the next file from the same microscope.

No file names its microscope. One of the same format and columns in the same folder is taken to be
from it. One from another folder may be, so there the values are only offered.
"""

from contextlib import suppress
from pathlib import Path

import msgspec
from platformdirs import user_config_path

from napari_biadd.analysis.project import Recording
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.words import readable
from napari_biadd.io.writing.files import write_bytes

_MOST = 100


class Entered(msgspec.Struct):
    file: str
    folder: str
    layout: str
    """The file's format, its columns, and what it says of its scales."""
    texts: dict[str, str]
    """As they were typed, by their fields. Empty if the user chose to go on without."""

    def is_beside(self, recording: Recording) -> bool:
        return bool(self.folder) and self.folder == _folder(recording)


def recall(recording: Recording) -> Entered | None:
    """The latest for such a file: from its own folder if there is one."""
    layout = _layout(recording)
    alike = [one for one in reversed(_all()) if one.layout == layout]
    beside = (one for one in alike if one.is_beside(recording))
    return next(beside, None) or next((one for one in alike if one.texts), None)


def remember(recording: Recording, texts: dict[str, str]) -> None:
    new = Entered(recording.name, _folder(recording), _layout(recording), texts)
    others = [one for one in _all() if (one.folder, one.layout) != (new.folder, new.layout)]
    with suppress(BiaddError):  # The user is then asked again.
        write_bytes(_place(), msgspec.json.encode([*others, new][-_MOST:]))


def _all() -> list[Entered]:
    try:
        return msgspec.json.decode(_place().read_bytes(), type=list[Entered])
    except (OSError, ValueError):
        return []


def _place() -> Path:
    return user_config_path("napari-biadd") / "microscopes.json"


def _folder(recording: Recording) -> str:
    return readable(str(path.parent)) if (path := recording.tracks.path) else ""


def _layout(recording: Recording) -> str:
    tracks = recording.tracks
    return f"{tracks.format} {list(tracks.points.columns)} {tracks.calibration.describe()}"
