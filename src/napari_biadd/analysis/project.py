"""Everything that the dock shows and a .biadd file holds. All of it is immutable."""

from collections.abc import Collection, Iterable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path

from napari_biadd.analysis.alignment import Alignment
from napari_biadd.analysis.edits import Edits, StateRef
from napari_biadd.analysis.model import Model
from napari_biadd.analysis.segmentation import Segmentation
from napari_biadd.data.decisions import Remarks
from napari_biadd.data.palette import STATE_COLOURS
from napari_biadd.data.settings import Settings
from napari_biadd.data.tracks import Tracks, calibration_of
from napari_biadd.data.words import spelled_like, spelling_key


@dataclass(frozen=True, eq=False)
class Recording:
    """One file of tracks: usually one cell."""

    name: str
    tracks: Tracks
    video: Path | None = None
    condition: str = ""
    replicate: str = ""
    alignment: Alignment | None = None
    """None means the format's own convention."""
    edits: Edits = field(default_factory=Edits)
    result: Segmentation | None = None
    cell: str = ""
    """A name that it shares with the recordings of the same cell under other conditions."""

    @property
    def inputs(self) -> list[Path]:
        mask = self.edits.region.source if self.edits.region else None
        return [path for path in (self.tracks.path, self.video, mask) if path]

    def aligned(self, settings: Settings) -> Alignment:
        """Its own alignment, or else that of its format under these scales."""
        return self.alignment or Alignment.usual(self.tracks, calibration_of(self.tracks, settings))


@dataclass(frozen=True)
class StateStyle:
    state: StateRef
    name: str
    colour: str


@dataclass(frozen=True, eq=False)
class Project:
    recordings: Sequence[Recording] = ()
    """A large study's recordings are read from disk one at a time."""
    settings: Settings = field(default_factory=Settings)
    model: Model | None = None
    """The states behind the results."""
    applied: Model | None = None
    """A saved model that is used in place of a fit."""
    styles: tuple[StateStyle, ...] = ()
    compare_by: str = "auto"
    """cell, replicate or auto."""
    failures: tuple[str, ...] = ()
    """Why files of the study are missing from it."""
    inputs: tuple[Path, ...] = ()
    """What else was read to make it, such as a sample sheet or a model. None may be replaced."""
    remarks: Remarks = field(default_factory=Remarks)
    """How its sheet and its folders were read, and what was passed over."""
    order: tuple[str, ...] = ()
    """Of the conditions, as the user has put them. Others follow as the files bring them."""

    @property
    def other_inputs(self) -> list[Path]:
        """Every file that it rests on, but for the recordings' own."""
        networks = self.settings.networks
        return [*self.inputs, Path(networks)] if networks else list(self.inputs)

    @property
    def all_inputs(self) -> Iterator[Path]:
        """Going through them reads every recording of a large study."""
        yield from self.other_inputs
        for recording in self.recordings:
            yield from recording.inputs

    def in_order(self, conditions: Iterable[str]) -> list[str]:
        """The distinct names among these: the control first, and then as the user wants them."""
        control, names = self.settings.control, [name for name in dict.fromkeys(conditions) if name]
        names = [name for name in dict.fromkeys((*self.order, *names)) if name in names]
        return sorted(
            names, key=lambda name: not control or spelling_key(name) != spelling_key(control)
        )

    def groups_of(self, conditions: Collection[str]) -> list[str]:
        """Likewise, and then the files without one, under an empty name."""
        return [*self.in_order(conditions), *[""] * ("" in conditions)]

    def control_among(self, names: Iterable[str]) -> str | None:
        """The condition that was chosen for it, if there is one of that name."""
        return spelled_like(self.settings.control, names)

    def with_inputs(self, *paths: Path) -> "Project":
        added = (path.absolute() for path in paths)
        return replace(self, inputs=tuple(dict.fromkeys((*self.inputs, *added))))

    @property
    def k(self) -> int:
        return self.model.states.k if self.model else 0

    @property
    def n_files(self) -> int:
        """Those that failed count too, so that one bad file changes no layout or sample size."""
        return len(self.recordings) + len(self.failures)

    @property
    def is_study(self) -> bool:
        return self.n_files > 1

    @property
    def names(self) -> list[str]:
        return [style.name if style else "" for style in self._styles()]

    @property
    def labels(self) -> list[str]:
        """No two are alike, though the user may give two states one name."""
        plain = [name or f"State {state}" for state, name in enumerate(self.names)]
        return [one if plain.count(one) == 1 else f"{one} ({at})" for at, one in enumerate(plain)]

    @property
    def colours(self) -> list[str]:
        return [s.colour if s else STATE_COLOURS[state] for state, s in enumerate(self._styles())]

    def alignment_of(self, recording: Recording) -> Alignment:
        return recording.aligned(self.settings)

    def with_recording(self, index: int, **changes: object) -> "Project":
        recordings = list(self.recordings)
        recordings[index] = replace(recordings[index], **changes)  # type: ignore[arg-type]
        return replace(self, recordings=tuple(recordings))

    def with_style(self, state: int, name: str, colour: str) -> "Project":
        assert self.model
        others = (s for s in self.styles if (s.state.index, s.state.k) != (state, self.k))
        style = StateStyle(StateRef.of(self.model.states, state), name, colour)
        return replace(self, styles=(*others, style))

    def _styles(self) -> list[StateStyle | None]:
        """A name given under another k follows its state, unless that has a name under this k."""
        found: list[StateStyle | None] = [None] * self.k
        for style in sorted(self.styles, key=lambda style: style.state.k == self.k):
            if self.model and (state := style.state.find(self.model.states)) is not None:
                taken = style.state.k != self.k and style.colour in STATE_COLOURS
                found[state] = replace(style, colour=STATE_COLOURS[state]) if taken else style
        return found
