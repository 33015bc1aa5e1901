"""Open text in whatever encoding it has."""

from pathlib import Path
from typing import TextIO

import charset_normalizer

HEAD = 2**18
"""Characters from which the layout is guessed. No line may be longer."""
_NARROW, _WIDE = ["utf_8", "cp1252"], ["utf_16", "utf_16_le", "utf_16_be", "utf_32"]
"""What trackers and spreadsheets write. Among all, a lone µ could be a letter of any alphabet."""


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(HEAD)
    is_wide = b"\0" in head
    lines = head if is_wide or len(head) < HEAD else head.rpartition(b"\n")[0]
    found = charset_normalizer.from_bytes(
        lines, cp_isolation=_WIDE if is_wide else _NARROW, threshold=1
    )
    # What is valid UTF-8 is UTF-8, however much more like a language it reads otherwise.
    is_utf_8 = not found or any("utf_8" in one.could_be_from_charset for one in found)
    return "utf-8-sig" if is_utf_8 else found[0].encoding


def open_text(path: Path) -> TextIO:
    """Bytes that the encoding rejects are spelled out, so different ids stay different."""
    return path.open(encoding=encoding_of(path), errors="backslashreplace")
