"""What the readers of listings share."""

from collections.abc import Iterable, Iterator
from pathlib import Path

from napari_biadd.data.errors import BiaddError
from napari_biadd.io.limits import too_large
from napari_biadd.io.text import open_text

_LONGEST_LINE = 2**26
"""Characters. One line may hold a whole track, or one point of every track."""


def numbered_lines(path: Path) -> Iterator[tuple[int, str]]:
    """Those that aren't blank, each with its number and its line ending."""
    with open_text(path) as stream:
        for number, line in enumerate(iter(lambda: stream.readline(_LONGEST_LINE), ""), start=1):
            if len(line) == _LONGEST_LINE:
                raise too_large(f"{path}, line {number}", f"{_LONGEST_LINE:,} characters")
            if line.strip():
                yield number, line


def numbers(words: Iterable[str], path: Path, line: int) -> list[float]:
    try:
        return [float(word.replace(",", ".")) for word in words]
    except ValueError as error:
        word = str(error).partition(": ")[2][:40]
        raise malformed(path, line, f"{word} is not a number") from None


def malformed(path: Path, line: int, problem: str) -> BiaddError:
    return BiaddError(
        f"{path}, line {line}: {problem}. The file may be truncated or damaged: export it again."
    )
