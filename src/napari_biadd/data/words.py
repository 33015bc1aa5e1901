"""Small helps for messages."""

import re
import unicodedata
from collections.abc import Iterable, Sequence


def counted(count: int, noun: str) -> str:
    """As in "1 track" and "1,200 tracks"."""
    return f"{count:,} {noun}{'s' * int(count != 1)}"


def some(names: Sequence[object], most: int = 5) -> str:
    """As in "a, b, c and 4 more"."""
    more = len(names) - most
    return ", ".join(map(str, names[:most])) + (f" and {more:,} more" if more > 0 else "")


def listed(names: Sequence[str]) -> str:
    """As in "a, b and c"."""
    return " and ".join(filter(None, (", ".join(names[:-1]), *names[-1:])))


def spelling_key(name: str) -> str:
    """Equal for "wt", "W T" and "WT.", for "1" and "1.0", and however an accent is stored."""
    plain = re.sub(r"[\s\u200c\u200d]", "", unicodedata.normalize("NFKC", name).casefold())
    return re.sub(r"(?<=\d)\.0+$|(?<=\w)\.$", "", plain)


def spelled_like(wanted: str | None, names: Iterable[str]) -> str | None:
    """The first name with its `spelling_key`."""
    key = spelling_key(wanted or "")
    return next((name for name in names if key and spelling_key(name) == key), None)


def readable(text: str) -> str:
    """With the bytes of a file's name that aren't UTF-8 read as Windows-1252.

    Python keeps those as lone surrogates, which no table or page can hold.
    """

    def decoded(found: re.Match[str]) -> str:
        return bytes([ord(found[0]) & 0xFF]).decode("cp1252", "replace")

    return re.sub("[\ud800-\udfff]", decoded, text)


def printable(text: str) -> str:
    """With a space for each control character, which neither XML nor a workbook can hold."""
    return re.sub("[\x00-\x08\x0b\x0c\x0e-\x1f\ufffe\uffff]", " ", text)


def numbered_states(chosen: Iterable[object]) -> str:
    """From a mask to "state 1", or "states 0, 1 and 3"."""
    *others, last = (str(state) for state, is_chosen in enumerate(chosen) if is_chosen)
    return f"states {', '.join(others)} and {last}" if others else f"state {last}"


def file_name(text: str) -> str:
    """Safe on every system, and short enough to add to: they allow 255 bytes, not characters."""
    return re.sub(r"[^\w .+-]", "_", readable(text)).encode()[:100].decode(errors="ignore")
