"""What the newest .biadd and model.json hold. Every name here is a key in users' files.

Nothing in memory is stored by its own name, so renaming it can't change a file. To change
anything here but by adding a field with a default, raise `VERSION` and add a migration.
"""

from typing import Annotated, Any, Literal

import numpy as np
from msgspec import Meta, Struct

from napari_biadd.data.arrays import Floats

VERSION = 4
STUDY_FORMAT = "napari-biadd study"
MODEL_FORMAT = "napari-biadd model"

Number = float | Literal["Infinity", "-Infinity"] | None
"""Strict JSON has only finite numbers. null is a value that isn't known."""
Positive = Annotated[float, Meta(gt=0)]
Vector = list[Number]
Matrix = list[Vector]


def stored(values: Any) -> Any:
    """A number or an array, as `Number`s."""
    numbers = np.asarray(values, float)
    plain = numbers.astype(object)
    plain[np.isnan(numbers)] = None
    plain[np.isposinf(numbers)], plain[np.isneginf(numbers)] = "Infinity", "-Infinity"
    return plain.tolist()


def restored(values: Any) -> Floats:
    """The reverse of `stored`."""
    return np.array(values, object).astype(float)


Origin = Literal["mask", "video", "file", "user", "sheet"]


class Record(Struct, kw_only=True, forbid_unknown_fields=True):
    pass


class Calibration(Record):
    length_unit: Literal["px", "µm", "nm", "mm", "cm", "m", "inch"]
    pixel_size: Positive | None
    frame_interval: Positive | None
    exposure_time: Positive | None = None
    in_print: bool = False
    exposure_share: Annotated[float, Meta(ge=0, le=3)] | None = None
    sources: tuple[Origin, Origin, Origin] = ("file", "file", "file")
    """Of the pixel size, the frame interval and the exposure."""
    is_steered: bool = False


class Kinetics(Record):
    """The innermost lists are (estimate, low, high)."""

    alpha: Matrix
    K: Matrix
    occupancy: Matrix
    dwell: Matrix
    transitions: list[Matrix]
    noise: Matrix
    occupancy_seen: Matrix | None = None
    """null where it is the same as `occupancy`."""
    extents: dict[str, Matrix] = {}
    rates: list[Matrix] | None = None


class Mixture(Record):
    weights: Vector
    means: Matrix
    covariances: list[Matrix]
    bic: Number


class Camera(Record):
    fixed_noise: bool
    spot_noise: bool = False
    levels: Annotated[int, Meta(ge=1, le=99)] = 1
    wild_points: bool = False
    mixed_steps: bool = False
    fits_exposure: bool = False
    afterglow: bool = False
    is_steered: bool = False
    rounding: tuple[Annotated[float, Meta(ge=0, le=1e9)], Annotated[float, Meta(ge=0, le=1e9)]] = (
        0.0,
        0.0,
    )


class Losses(Record):
    has_ends: bool
    defocus: bool
    fixed_depth: bool
    truncated: bool
    wrong_links: bool
    radius: Annotated[float, Meta(ge=0)]
    gap_radius: Annotated[float, Meta(ge=0)]
    gap_span: Annotated[int, Meta(ge=0, le=1000)]
    fewest_steps: Annotated[int, Meta(ge=1, le=1000)]


class StateModel(Record):
    parameters: dict[str, float | list[float | list[float]]]
    """By their names in the table of parameters. One that is missing has its default."""
    nodes: dict[str, list[int]]
    """For each spread, and for "directions", each state's number of nodes. Missing means one."""
    kinds: list[str]
    dimensions: Annotated[int, Meta(ge=1, le=3)]
    scale: Positive
    camera: Camera
    losses: Losses | None = None
    """null where the ends of tracks say nothing."""
    held: dict[str, bool | list[bool | list[bool]]] = {}
    """By the parameters' names, the entries that weren't fitted."""


class Correction(Record):
    name: str
    applied: bool
    value: float | None
    source: Literal["user", "file", "fit", "assumed"] | None
    details: dict[str, float | list[float] | str]


class RefinedFit(Record):
    model: StateModel
    kinetics: Kinetics
    mean_variance: Matrix
    mean_correlation: Vector
    pooled: list[bool]
    floor: Annotated[float, Meta(ge=0)]
    systematic: Annotated[float, Meta(ge=0)]
    alpha_shift: Matrix | None = None
    corrections: list[Correction] = []
    kind_gains: dict[str, Vector] = {}
    """By the kinds' names. A missing kind wasn't tried."""
    kinds: str = ""
    hold: str = ""
    forbid: str = ""
    """As in the settings, under which it was fitted."""
    motion: list[str] = []
    """The states' classes, if they aren't those of today's rules."""
    read_plainly: bool = False
    refuted: bool = False


class Decision(Record):
    rule: str
    choice: str
    evidence: dict[str, float | list[float] | str]
    state: int | None
    wording: str = ""


class DwellCheck(Record):
    verdicts: list[str]
    curves: list[Matrix] = []
    """For a plot of earlier releases. It isn't read."""


class FitCheck(Record):
    failures: list[str]
    dwell: DwellCheck | None = None
    harmless: list[str] = []
    too_few_jumps: bool = False
    msd: list[Matrix] = []
    jumps: list[Matrix] = []
    survival: Matrix = []
    """For the plots of earlier releases. Jumps that are all unknown stand for `too_few_jumps`."""


class Evidence(Record):
    k: int
    bic: Number
    objection: str
    price: float = 0.0
    defensible: bool = True


class States(Record):
    threshold: Annotated[float, Meta(ge=0, le=1)]
    mixture: Mixture | None
    refined: RefinedFit | None
    evidence: list[Evidence]
    warnings: list[str]
    check: FitCheck | None = None
    notes: list[str] = []
    decisions: list[Decision] = []
    set_aside: bool = False


class SetUp(Record):
    files: Annotated[list[str], Meta(min_length=1)]
    calibration: Calibration
    states: States


class Model(Record):
    states: States
    kinetics: Kinetics | None
    calibration: Calibration
    dimensions: Annotated[int, Meta(ge=1, le=3)]
    set_ups: list[SetUp] = []


class ModelFile(Record):
    """model.json"""

    format: str
    version: int
    model: Model


class StateRef(Record):
    index: int
    k: int
    alpha: Number
    log_K: Number


class StateStyle(Record):
    state: StateRef
    name: str
    colour: str


class Study(Record):
    """study.json in a .biadd file. Paths, here and below, are relative to that file's folder."""

    format: str
    version: int
    recordings: int
    settings: dict[str, Any]
    """By their public names."""
    model: Model | None
    applied: Model | None
    styles: list[StateStyle]
    compare_by: str
    failures: list[str]
    inputs: list[str] = []
    warnings: list[str] = []
    notes: list[str] = []
    """Of its sheet and its folders."""
    order: list[str] = []
    """Of its conditions."""


class Alignment(Record):
    first_frame: int
    swap: bool
    scale: float
    row_shift: float
    column_shift: float


class Tracking(Record):
    reach: float
    longest_gap: int
    wrong_links: float
    false_spots: float | None
    spot_width: float | None
    gain: float | None
    in_region: bool
    frames: str | None = None
    allowed_for: tuple[str, ...] = ()


class Tracks(Record):
    """With points.parquet and offsets.npy."""

    format: str
    three_dimensional: bool
    first_frame: int
    pixel_centre: float
    movie_column: str | None
    calibration: Calibration
    warnings: list[str]
    path: str | None
    tick_column: str | None = None
    artefacts: bool = False
    """Whether there is an artefacts.npy."""
    tracking: Tracking | None = None


class ManualSegment(Record):
    start: int
    stop: int
    state: StateRef | None


class Drift(Record):
    """With drift_rows.npy and drift_offset.npy."""

    jumps: list[int]
    applied: bool
    turns: bool = False
    """Whether there is a drift_turn.npy."""


class Change(Record):
    p: float | None
    frame: int | None
    fading: bool
    p_with_fading: float | None


class TimeCourse(Record):
    edges: list[int]
    steps: list[int]
    windows: list[Kinetics | None]
    change: Change
    event: int | None
    around_event: list[Kinetics | None]


class Candidates(Record):
    """With candidate_rows.npy, candidate_heights.npy and change_chance.npy."""

    unrestricted: int | None


class Events(Record):
    """With events.npy."""

    state: Annotated[int, Meta(ge=0)]
    interval: Positive
    lit: Annotated[float, Meta(ge=0)] | None
    whole_tracks: bool
    longest_removed: bool
    fewest_points: Annotated[int, Meta(ge=2)]
    spans: Annotated[list[Annotated[int, Meta(ge=0)]], Meta(min_length=1, max_length=100)]
    too_far: Annotated[float, Meta(ge=0)]
    too_far_variance: Annotated[float, Meta(ge=0)]
    restarts: Annotated[float, Meta(ge=0)]


class Result(Record):
    """With automatic.parquet, segments.parquet and probabilities.npy."""

    calibration: Calibration
    states: States
    kinetics: Kinetics | None
    device: str
    warnings: list[str]
    correction_warnings: list[str]
    drift: Drift | None = None
    n_steps: int = 0
    strengths: bool = False
    """Both go with arrays for the plots of earlier releases, which aren't read."""
    candidates: Candidates | None = None
    course: TimeCourse | None = None
    own_motion: Kinetics | None = None
    own_model: StateModel | None = None
    check: FitCheck | None = None
    events: Events | None = None
    regions: bool = False
    """Whether there is a regions.parquet, with the columns of `REGION_COLUMNS`."""
    notes: list[str] = []
    decisions: list[Decision] = []


class Recording(Record):
    """N/recording.json in a .biadd file, with its tables and arrays beside it."""

    name: str
    condition: str
    replicate: str
    video: str | None
    alignment: Alignment | None
    tracks: Tracks
    manual_segments: list[ManualSegment]
    excluded: list[int]
    region: bool
    """Whether region_mask.npy and region_labels.npy are there."""
    result: Result | None
    cell: str = ""
    region_angles: bool = False
    """Whether there is a region_angles.npy."""
    region_pages: list[int] = []
    """The video's first page for each picture of the mask. They come with a region_places.npy."""
    region_source: str | None = None
    region_renumbered: list[tuple[int, int]] = []


SEGMENT_COLUMNS = {
    "start": "start",
    "stop": "stop",
    "state": "state",
    "motion": "motion",
    "alpha": "alpha",
    "alpha_low": "alpha_low",
    "alpha_high": "alpha_high",
    "K": "K",
    "K_low": "K_low",
    "K_high": "K_high",
    "alpha_network": "alpha_network",
    "K_network": "K_network",
    "state_probability": "state_probability",
    "changepoint": "changepoint",
    "confidence": "confidence",
    "manual": "manual",
    "excluded": "excluded",
}
"""From each stored column of a table of segments to its name in memory."""
OPTIONAL_SEGMENT_COLUMNS = {"radius": "radius", "speed": "speed", "run_length": "run_length"}
"""Likewise. One that is missing is unknown."""
REGION_COLUMNS = [
    "region",
    "state",
    *(
        name + ending
        for name in ("occupancy", "D", "dwell_frames", "enrichment", "entering", "leaving")
        for ending in ("", "_low", "_high")
    ),
    *("p_occupancy", "p_D", "p_dwell"),
]
