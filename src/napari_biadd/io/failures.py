"""The errors that all readers share."""

from collections.abc import Iterator
from contextlib import contextmanager

from napari_biadd.data.errors import BiaddError


def truncated(source: object, place: str) -> BiaddError:
    return BiaddError(
        f"{source} is truncated: it ends in the middle of {place}. Copy or export it again."
    )


def frames_missing(source: object) -> BiaddError:
    return BiaddError(f"{source} is truncated: its last frames are missing. Copy it again.")


@contextmanager
def damage_explained(source: object, kind: str) -> Iterator[None]:
    """A library can fail in any way on a damaged file, so all its errors are taken to mean that."""
    try:
        yield
    except (BiaddError, MemoryError, PermissionError, FileNotFoundError):
        raise
    except Exception as error:
        reason = str(error).strip().partition("\n")[0][:200] or type(error).__name__
        raise BiaddError(
            f"{source} looks like {kind}, but is truncated or damaged ({reason}). Copy or save it "
            "again."
        ) from error
