"""Open text in whatever encoding it has."""

import codecs
from pathlib import Path
from typing import TextIO

HEAD = 2**18
"""Characters from which the layout is guessed. No line may be longer."""

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        head = file.read(HEAD)
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    head = head.rstrip(b"\0")  # See zero_tail.py.
    for encoding, high in (("utf-16-le", head[1::2]), ("utf-16-be", head[::2])):
        if len(head) / 3 < high.count(0) > 0.9 * head.count(0):
            return encoding
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def _as_legacy(error: UnicodeError) -> tuple[str, int]:
    """Bytes that the encoding rejects keep their Windows meaning, so different ids stay so."""
    assert isinstance(error, UnicodeDecodeError)
    raw = bytes(error.object[error.start : error.end])
    return "".join(bytes([b]).decode("cp1252", "ignore") or chr(b) for b in raw), error.end


codecs.register_error("biadd-legacy", _as_legacy)


def open_text(path: Path) -> TextIO:
    return path.open(encoding=encoding_of(path), errors="biadd-legacy")
