"""The ways in which a run ends early."""

from typing import NamedTuple

from napari_biadd.data.words import readable


class BiaddError(ValueError):
    """A problem that the user can fix. The message says what is wrong, where, and what to do."""

    unlinked = False
    """Whether the file has positions and times but no tracks, so that linking it would help."""

    def __str__(self) -> str:
        return readable(super().__str__())


class Preview(NamedTuple):
    """What a column picker shows."""

    names: list[str]
    rows: list[list[str]]
    guess: dict[str, str]
    """The name of each role's column."""


class ColumnsUnclear(BiaddError):
    """A table whose columns the user must name."""

    def __init__(self, message: str, preview: Preview | None = None) -> None:
        super().__init__(message)
        self.preview = preview


class NotOurs(BiaddError):
    """A file that isn't ours stands where one is to be written. The user may overrule that."""


class Cancelled(Exception):
    """Raised by a progress callback to stop the work that called it."""
