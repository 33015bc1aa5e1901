"""The names of a mask's labels. Labels that share a name make one region."""

import re
from dataclasses import dataclass
from typing import TYPE_CHECKING, NamedTuple

from napari_biadd.data.words import printable

if TYPE_CHECKING:  # The settings are read before NumPy is loaded.
    from napari_biadd.data.arrays import Array, Ints

OUTSIDE = -1
"""The region of label 0, unless that has a name."""
_LAST = 2**31 - 2


class Named(NamedTuple):
    first: int
    last: int
    name: str

    def __str__(self) -> str:
        end = "" if self.last == self.first else "-" if self.last == _LAST else f"-{self.last}"
        return f"{self.first}{end}:{self.name}"


def read_names(text: str) -> list[Named]:
    """As in "1:nucleus,2-:condensate". Raises ValueError."""
    found = []
    for entry in filter(str.strip, text.split(",")):
        if not (
            parts := re.fullmatch(r"\s*(\d{1,9})\s*([-–]\s*(\d{0,9}))?\s*[:=](.*\S)\s*", entry)
        ):
            raise ValueError(entry)
        last = int(parts[3] or _LAST) if parts[2] else int(parts[1])
        found.append(Named(int(parts[1]), last, " ".join(printable(parts[4]).split())))
    found.sort()
    ends = [-1, *(one.last for one in found)]
    if any(not end < one.first <= one.last for end, one in zip(ends, found, strict=False)):
        raise ValueError(text)
    return found


@dataclass(frozen=True)
class Naming:
    """A region has the number of the first label that bears its name, or else of its one label."""

    entries: tuple[Named, ...] = ()

    @classmethod
    def from_text(cls, text: str | None) -> "Naming":
        return cls(tuple(read_names(text or "")))

    @property
    def text(self) -> str | None:
        return ",".join(map(str, self.entries)) or None

    @property
    def has_outside(self) -> bool:
        """Whether label 0 is a region."""
        return bool(self.entries) and self.entries[0].first == 0

    def with_outside(self, wanted: bool) -> "Naming":
        others = (one._replace(first=max(one.first, 1)) for one in self.entries if one.last)
        return Naming((*[Named(0, 0, "outside")] * wanted, *others))

    def regions(self, labels: "Array") -> "Ints":
        regions = labels.astype("int32")
        regions[labels == 0] = OUTSIDE
        for first, last, name in self.entries:
            number = next(one.first for one in self.entries if one.name == name)
            regions[(labels >= first) & (labels <= last)] = number
        return regions

    def name_of(self, region: int) -> str:
        return next((one.name for one in self.entries if one.first <= region <= one.last), "")

    def title_of(self, region: int) -> str:
        return self.name_of(region) or f"Region {region}"
