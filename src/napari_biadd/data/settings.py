"""The one set of settings behind the dock, the command and Python.

Each setting is declared once, in `Settings`. Its check, its flag, its field in the dock and its
line in docs/reference.md all come from that declaration.
"""

from dataclasses import asdict, dataclass, field, fields, replace
from pathlib import Path
from typing import Any, Literal, NamedTuple

from napari_biadd.data import kinds as by_state
from napari_biadd.data.corrections import TITLES, Wanted
from napari_biadd.data.errors import BiaddError
from napari_biadd.data.quantities import EXPOSURE, FRAME_INTERVAL, PIXEL_SIZE, exposure_of
from napari_biadd.data.regions import Naming, read_names
from napari_biadd.data.setting_kinds import (
    Choice,
    CorrectionList,
    Entries,
    Formats,
    Kind,
    LengthUnit,
    Name,
    Number,
    Quantity,
    Turn,
    Windows,
)
from napari_biadd.data.units import Acquisition

METHODS = ("refined", "paper")
MOST_STATES = 10
"""As many as there are colours that a colour-blind reader can tell apart."""
DEFAULT_THRESHOLD = 0.15
"""The paper's λ."""
FIGURE_FORMATS = ("svg", "pdf", "png")

Group = Literal[
    "controls",
    "model",
    "states",
    "time",
    "study",
    "export",
    "corrections",
    "microscope",
    "units",
    "regions",
    "filters",
    "files",
    "tracking",
]


class NetworkChoice(NamedTuple):
    weights: str | None = None
    """None is the packaged file."""
    engine: str = "auto"
    modified: int = 0
    """The time of that file, so that nothing is remembered once it has been trained again."""


@dataclass(frozen=True)
class Setting:
    """All that is known of one setting."""

    name: str
    default: Any
    kind: Kind
    metavar: str
    """What stands for the value in `biadd run --help`."""
    label: str
    """Its title in the dock."""
    meaning: str
    group: Group
    """Where the dock shows it."""
    unset: str = ""
    """What None means, if None is the default."""
    of_one_data_set: bool = False
    """Whether it would silently misdescribe other tracks, so that the dock forgets it."""

    @property
    def flag(self) -> str:
        return "--" + self.name.rstrip("_").replace("_", "-")

    @property
    def default_text(self) -> str:
        return self.unset if self.default is None else self.kind.text(self.default)

    def checked(self, value: Any) -> Any:
        """The value in its proper form. Text is read as the command reads it."""
        if value is None and self.default is None:
            return None
        try:
            return self.kind.checked(value)
        except (ValueError, OverflowError):
            shown = value if isinstance(value, str) and value.strip() else repr(value)
            name = self.name.rstrip("_")
            raise BiaddError(f"{name} is {shown}, but must be {self.kind.wanted}.") from None


def _setting(default: Any, kind: Kind, metavar: str, **about: Any) -> Any:
    return field(default=default, metadata={"kind": kind, "metavar": metavar, **about})


_COUNT = Number("a whole number from 1 up", 1, whole=True)
_FRAME = Number("a whole number", whole=True)


@dataclass(frozen=True, kw_only=True)
class Settings:
    """How tracks are analysed. `None` means taken from the file, fitted, or not limited."""

    lambda_: float | Literal["auto"] = _setting(
        DEFAULT_THRESHOLD,
        Number("a number from 0 to 1, or auto", 0, 1, automatic=True),
        "X|auto",
        label="λ",
        meaning="Each peak of the signal S above λ is a candidate for a change, from 0 to 1. A "
        "candidate is kept if the states on its two sides differ",
        group="controls",
    )
    k: int | Literal["auto"] = _setting(
        "auto",
        Number("a whole number from 1 up, or auto", 1, whole=True, automatic=True),
        "N|auto",
        label="k",
        meaning=f"How many kinds of motion (states) there are, up to {MOST_STATES} and what the "
        "data can bear. Auto lets the data decide",
        group="controls",
    )
    method: str = _setting(
        "refined",
        Choice(METHODS),
        "paper|refined",
        label="Method",
        meaning="The paper's method, or its refinement, which also fits the localisation noise and "
        "the switching, and finds more changes",
        group="controls",
    )
    min_length: int | Literal["auto"] = _setting(
        "auto",
        Number(
            "a whole number of steps from 1 to 10,000, or auto",
            1,
            10_000,
            whole=True,
            automatic=True,
        ),
        "STEPS|auto",
        label="Shortest segment (steps)",
        meaning="Visits to a state with fewer steps than this aren't reported. Auto takes 1, 2 or "
        "3: as few as the model can vouch for. The paper's method keeps at least 5 points",
        group="model",
    )
    seed: int = _setting(
        0,
        Number("a whole number from 0 to 4294967295", 0, 2**32 - 1, whole=True),
        "N",
        label="Seed",
        meaning="Seed of the sampling and the clustering. The same seed gives the same result",
        group="model",
    )
    windows: tuple[int, ...] = _setting(
        tuple(range(20, 41, 2)),
        Windows(),
        "A-B",
        label="Windows (points)",
        meaning="The even sizes of the stretches that the signal S compares, as a range or a list. "
        "Use smaller ones for fast switching",
        group="model",
    )
    pixel_size: float | None = _setting(
        None,
        Quantity("a positive number of µm", 1e-9, 1e9, quantity=PIXEL_SIZE),
        "UM",
        label="Pixel size (µm)",
        meaning="The width of one pixel in the sample, in µm, or with its unit, as in 160nm",
        group="units",
        unset="from the file",
        of_one_data_set=True,
    )
    frame_interval: float | None = _setting(
        None,
        Quantity("a positive number of seconds", 1e-12, 1e12, quantity=FRAME_INTERVAL),
        "S",
        label="Frame interval (s)",
        meaning="The time from one frame to the next, in seconds, or with its unit, as in 20ms",
        group="units",
        unset="from the file",
        of_one_data_set=True,
    )
    length_unit: str | None = _setting(
        None,
        LengthUnit(),
        "px|um|nm|mm|cm|m|inch",
        label="Unit of x and y",
        meaning="The unit of x and y in the tracks' file",
        group="units",
        unset="from the file",
        of_one_data_set=True,
    )
    corrections: str = _setting(
        "auto",
        CorrectionList(),
        "auto|none|LIST",
        label="Corrections",
        meaning="What to correct for. Auto applies each where the data show it. A list of "
        f"{', '.join(TITLES)} applies just those; no-drift, and the like, leaves one out of auto",
        group="corrections",
    )
    exposure: float | str = _setting(
        "auto",
        Quantity(
            "a time such as 5ms, a share of the frame such as 50% or 0.5, or auto",
            0,
            1,
            automatic=True,
            quantity=EXPOSURE,
        ),
        "TIME|SHARE|auto",
        label="Exposure",
        meaning="How long the molecule is lit in each frame: a time such as 5ms, or a share such "
        "as 50% or 0.5. "
        "1 is continuous light; 0 is a brief flash. Auto takes it from the video, or else fits "
        "it to the tracks",
        group="microscope",
        of_one_data_set=True,
    )
    focal_depth: float | None = _setting(
        None,
        Number("a positive number of µm", 1e-3, 1e6),
        "UM",
        label="Focal depth (µm)",
        meaning="The thickness of the slice in which molecules are detected, about 0.7 µm with a "
        "high-NA objective. Give it only if you have measured it",
        group="microscope",
        unset="fitted",
        of_one_data_set=True,
    )
    noise: float | None = _setting(
        None,
        Number("a length of 0 or more, in the unit of the tracks", 0, 1e12),
        "SIGMA",
        label="Localisation noise",
        meaning="The error of x and of y (one standard deviation), in their unit, or in µm where a "
        "study's files differ in scale. Fix it if you have measured it, as on fixed cells",
        group="microscope",
        unset="fitted",
        of_one_data_set=True,
    )
    kinds: str | None = _setting(
        None,
        Entries(
            f"a list such as 0:immobile,1:confined, of {', '.join(by_state.CHOICES)}",
            by_state.read_kinds,
        ),
        "LIST",
        label="Kinds",
        meaning="The kind of motion of some states, as in 0:immobile,1:confined. The kinds are "
        f"{', '.join(by_state.CHOICES)}. One without a number holds for every state",
        group="states",
        unset="from the data",
        of_one_data_set=True,
    )
    hold: str | None = _setting(
        None,
        Entries(
            "a list such as 1:alpha=1,1:D_um2_s=3, with α from 0.02 to 1.98, or positive values of "
            + ", ".join([*by_state.HOLDABLE, *by_state.CALIBRATED][1:]),
            by_state.read_held,
        ),
        "LIST",
        label="Hold",
        meaning="Values that you know, as in 1:alpha=1,1:D_um2_s=3: a state, and one of the "
        f"columns {', '.join([*by_state.HOLDABLE, *by_state.CALIBRATED])}. One without a number "
        "holds for every state that moves",
        group="states",
        unset="nothing",
        of_one_data_set=True,
    )
    forbid: str | None = _setting(
        None,
        Entries("a list of two different states each, such as 0:2,2:0", by_state.read_forbidden),
        "LIST",
        label="Forbid",
        meaning="Switches that never happen, as in 0:2,2:0, each from a state to a state",
        group="states",
        unset="nothing",
        of_one_data_set=True,
    )
    event: int | None = _setting(
        None,
        _FRAME,
        "FRAME",
        label="Event (frame)",
        meaning="The first frame after a stimulus, as numbered in the tracks. Occupancy and rates "
        "are then compared before and after it",
        group="time",
        unset="none",
        of_one_data_set=True,
    )
    pairing: str = _setting(
        "auto",
        Choice(("auto", "none")),
        "auto|none",
        label="Pair the conditions",
        meaning="Auto pairs two conditions by the cells or the replicates that have the same name "
        "in both. Choose none if equal names don't mean the same cell or day",
        group="study",
    )
    control: str | None = _setting(
        None,
        Name("the name of a condition"),
        "NAME",
        label="Control",
        meaning="The condition that comes first, and that each other one is compared with",
        group="study",
        unset="none: all pairs",
        of_one_data_set=True,
    )
    loss_control: str | None = _setting(
        None,
        Name("the name of a condition"),
        "NAME",
        label="Loss control",
        meaning="A condition whose molecules never leave, such as H2B. For the residence times, "
        "whatever ends its tracks is taken as a loss in the other conditions too",
        group="study",
        unset="none",
        of_one_data_set=True,
    )
    lighting: str = _setting(
        "unknown",
        Choice(("unknown", "steady")),
        "unknown|steady",
        label="How molecules were lit",
        meaning="Steady if all were visible from the start, so that a new track is a new binding. "
        "Otherwise the shares of the residence times get intervals that hold under "
        "photoactivation too",
        group="study",
    )
    figures: str = _setting(
        "svg",
        Formats(),
        "svg|pdf|png|pdf,png|none",
        label="Exported figures",
        meaning="Each figure is written as SVG, with its numbers, and also in the formats that you "
        "name. None skips them all, also in the report",
        group="export",
    )
    regions: str | None = _setting(
        None,
        Entries("a list such as 1:nucleus,2-:condensate, with each label in it once", read_names),
        "LIST",
        label="Names",
        meaning="Names for a mask's labels, as in 1:nucleus,2-:condensate, where 2- is 2 and up. "
        "Labels with one name are one region. Label 0 is left out, unless it has a name",
        group="regions",
        unset="their numbers",
        of_one_data_set=True,
    )
    min_points: int | None = _setting(
        None,
        _COUNT,
        "N",
        label="Shortest track (points)",
        meaning="Leave out tracks with fewer points",
        group="filters",
        unset="no limit",
    )
    max_points: int | None = _setting(
        None,
        _COUNT,
        "N",
        label="Longest track (points)",
        meaning="Leave out tracks with more points",
        group="filters",
        unset="no limit",
    )
    first_frame: int | None = _setting(
        None,
        _FRAME,
        "N",
        label="First frame",
        meaning="Leave out earlier frames, as numbered in the tracks",
        group="filters",
        unset="no limit",
        of_one_data_set=True,
    )
    last_frame: int | None = _setting(
        None,
        _FRAME,
        "N",
        label="Last frame",
        meaning="Leave out later frames, as numbered in the tracks",
        group="filters",
        unset="no limit",
        of_one_data_set=True,
    )
    artefacts: str = _setting(
        "exclude",
        Choice(("exclude", "keep")),
        "exclude|keep",
        label="Held, interpolated or wild points",
        meaning="What to do with points that no camera measured: motionless tracks, a held last "
        "position, gaps filled by straight lines, and wild points far from their tracks. "
        "Excluded points stay in the tables",
        group="filters",
    )
    false_spots: float = _setting(
        10.0,
        Number("a number from 0.000001 to 1000", 1e-6, 1000),
        "RATE",
        label="False spots",
        meaning="In a video, how many spots noise alone may give in a million pixels. Higher finds "
        "dimmer molecules",
        group="tracking",
    )
    channel: int | None = _setting(
        None,
        _COUNT,
        "N",
        label="Channel",
        meaning="The channel or colour of a video in which to find spots, from 1",
        group="tracking",
        unset="the only one",
        of_one_data_set=True,
    )
    frames: str | None = _setting(
        None,
        Turn(),
        "TURN/CYCLE",
        label="Frames",
        meaning="Where lasers alternate, the frames in which to find spots: 1/2 is the first of "
        "every two, and 2/2 the second. The frame interval is then from one of those to the next",
        group="tracking",
        unset="all",
        of_one_data_set=True,
    )
    spots: str = _setting(
        "auto",
        Choice(("auto", "bright", "dark")),
        "auto|bright|dark",
        label="Spots",
        meaning="Whether spots are brighter or darker than the background",
        group="tracking",
    )
    spot_width: float | None = _setting(
        None,
        Number("a number of pixels from 0.5 to 20", 0.5, 20),
        "PX",
        label="Spot width (px)",
        meaning="The standard deviation of a typical spot, in pixels",
        group="tracking",
        unset="fitted",
        of_one_data_set=True,
    )
    reach: float | None = _setting(
        None,
        Number("a positive length", 1e-12, 1e12),
        "LENGTH",
        label="Longest step",
        meaning="The longest step that is linked from one frame to the next: in pixels, or in the "
        "unit of a table of localisations",
        group="tracking",
        unset="fitted",
        of_one_data_set=True,
    )
    longest_gap: int = _setting(
        2,
        Number("a whole number of frames from 0 to 5", 0, 5, whole=True),
        "FRAMES",
        label="Longest gap (frames)",
        meaning="The most frames in a row for which a molecule may be missing from its track",
        group="tracking",
    )
    networks: str | None = _setting(
        None,
        Name("the name of a file"),
        "FILE",
        label="Networks",
        meaning="Weights from `biadd train`",
        group="files",
        unset="packaged",
    )

    engine: str = _setting(
        "auto",
        Choice(("auto", "numpy", "tensorflow")),
        "auto|numpy|tensorflow",
        label="Engine",
        meaning="What runs the networks. Both give the same numbers. Auto takes TensorFlow only "
        "where it can use a GPU, as it takes some seconds to load",
        group="model",
    )

    def __post_init__(self) -> None:
        for name, setting in DECLARED.items():
            object.__setattr__(self, name, setting.checked(getattr(self, name)))

    @property
    def wanted(self) -> Wanted:
        return Wanted.from_text(self.corrections)

    def over(self, recorded: Acquisition) -> Acquisition:
        """The scales in use for a recording. See `Origin` for which of two values that is."""
        said = replace(
            exposure_of(self.exposure),
            pixel_size=self.pixel_size,
            frame_interval=self.frame_interval,
        )
        units = recorded.told("user", said)
        return (
            replace(units, length_unit=self.length_unit, in_print=False)
            if self.length_unit
            else units
        )

    @property
    def naming(self) -> Naming:
        return Naming.from_text(self.regions)

    @property
    def constraints(self) -> by_state.Constraints:
        return by_state.Constraints.from_text(self.kinds, self.hold, self.forbid)

    @property
    def network_choice(self) -> NetworkChoice:
        try:
            modified = Path(self.networks).stat().st_mtime_ns if self.networks else 0
        except OSError:  # Loading it says what is wrong.
            modified = 0
        return NetworkChoice(self.networks, self.engine, modified)

    @property
    def figure_formats(self) -> list[str]:
        wanted = ["svg", *self.figures.split(",")] * (self.figures != "none")
        return [kind for kind in FIGURE_FORMATS if kind in wanted]

    @property
    def after_the_fit(self) -> dict[str, Any]:
        """Those that only the comparisons and the export read. A change needs no analysis."""
        later = (*settings_in("study"), *settings_in("export"))
        return {one.name: getattr(self, one.name) for one in later}

    @property
    def min_steps(self) -> int:
        """`min_length` as a number, for the peaks of S. The refined method settles Auto itself."""
        return 2 if self.min_length == "auto" else self.min_length

    @classmethod
    def from_dict(cls, values: dict[str, Any]) -> "Settings":
        """Like the constructor, but `lambda` needs no underscore."""
        values = {"lambda_" if name == "lambda" else name: value for name, value in values.items()}
        if unknown := sorted(set(values) - set(DECLARED)):
            raise BiaddError(f"There is no setting {unknown[0]!r}. Use {', '.join(DECLARED)}.")
        return cls(**values)

    def to_dict(self) -> dict[str, Any]:
        """By the names that summary.json and saved studies use."""
        return {name.rstrip("_"): value for name, value in asdict(self).items()}


DECLARED = {f.name: Setting(f.name, f.default, **f.metadata) for f in fields(Settings)}
"""Every setting, by its name in Python."""


def settings_in(group: Group) -> list[Setting]:
    """The settings that the dock shows together."""
    return [setting for setting in DECLARED.values() if setting.group == group]


def flags_of(settings: Settings) -> list[str]:
    """The flags that give these settings. λ, k and the method are always spelled out."""
    words = []
    for name, setting in DECLARED.items():
        value = getattr(settings, name)
        if value != setting.default or setting.group == "controls":
            words += [setting.flag, setting.kind.text(value)]
    return words
