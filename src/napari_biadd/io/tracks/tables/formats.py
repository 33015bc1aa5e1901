"""The table formats, as data. The first whose signature is present names a file."""

from dataclasses import dataclass, field, replace


@dataclass(frozen=True)
class TableFormat:
    name: str
    signature: str = ""
    """Column names, in plain letters and digits, that must all be present."""
    unit: str | None = "px"
    """The unit where the file states none. None means that the format leaves it open."""
    likely_unit: str = "px"
    seconds: bool = False
    """Whether times without a unit are seconds."""
    first_frame: int | None = 0
    """None where versions differ: then 0 if the file has a frame 0, else 1."""
    pixel_centre: float = 0.0
    z_unit: str | None = None
    """Where the file states none, and it isn't that of x and y."""
    roles: dict[str, str] = field(default_factory=dict)
    """The column of each role that the usual names would get wrong."""
    track_within: str = ""
    """A column in each of whose groups the track ids start again."""
    linked: bool = True
    """False for a table of localisations, in which no column is a track."""

    def fits(self, keys: list[str]) -> bool:
        return set(self.signature.split()) <= set(keys)


OWN = TableFormat("napari-biadd", "trajidx frame x y segment state motion", first_frame=None)
TRACKED = TableFormat("napari-biadd tracks", "trajidx frame x y photons linkprobability reach")
"""What `biadd track` writes. A FreeTrace CSV has the same first columns, but may count from 1."""
OWN_TRACKED = replace(OWN, signature=f"{OWN.signature} {TRACKED.signature}", first_frame=0)
ANDI = TableFormat("AnDi2", "trajidx frame x y alpha d state")
FREETRACE = TableFormat("FreeTrace CSV", "trajidx frame x y", first_frame=None)
OTHER = TableFormat("table", unit=None, first_frame=None)
MINFLUX = TableFormat("MINFLUX", "tid tim x y", unit=None, likely_unit="nm", seconds=True)

WITH_HEADER = (
    OWN_TRACKED,
    OWN,
    TRACKED,
    ANDI,
    FREETRACE,
    TableFormat("ExTrack", "trackid frame pred0", unit=None, likely_unit="µm"),
    TableFormat("TrackMate CSV", "trackid positionx positiony frame", unit=None),
    TableFormat("TrackMate CSV", "label spotid trackid x y frame", unit=None),
    MINFLUX,
    TableFormat("Mastodon", "spottrackid spotframe spotpositionx", unit=None),
    TableFormat("MTrackJ table", "tid pid x y t", unit=None, first_frame=None, track_within="cid"),
    TableFormat(
        "DoM",
        "trackid particleid framenumber x y",
        first_frame=1,
        pixel_centre=0.5,
        roles={"track": "trackid"},
    ),
    # swift keeps the columns of ThunderSTORM, and so its convention.
    TableFormat(
        "swift",
        "trackid segid frame intensity offset",
        unit=None,
        likely_unit="nm",
        first_frame=1,
        pixel_centre=0.5,
    ),
    TableFormat("swift", "trackid segid frame", unit=None, likely_unit="nm", first_frame=None),
    TableFormat("Imaris", "trackid positionx positiony unit", unit="µm", first_frame=None),
    TableFormat("PALMTracer", "track plane centroidx centroidy", first_frame=1),
    TableFormat("PALMTracer", "track plane x y integratedintensity", first_frame=1),
    TableFormat("MOSAIC", "trajectory frame x y m0", pixel_centre=0.5),
    TableFormat("Spot-On CSV", "trajectory frame t x y", unit="µm", seconds=True),
    TableFormat("quot / saspt", "trajectory frame x y"),
    TableFormat("trackpy", "particle frame x y"),
    TableFormat("napari tracks", "trackid t x y"),
    TableFormat("napari tracks", "trackid frame x y"),
    OTHER,
)
# These name a table only if it has no track column.
LOCALISATIONS = (
    TableFormat("Elyra", "firstframe positionx positiony", unit="nm", first_frame=1, linked=False),
    TableFormat("Nanoimager", "channel frame x y photons", unit="nm", linked=False),
    TableFormat(
        "ThunderSTORM", "frame x y intensity offset", first_frame=1, pixel_centre=0.5, linked=False
    ),
    TableFormat(
        "ThunderSTORM", "id frame x y uncertainty", first_frame=1, pixel_centre=0.5, linked=False
    ),
    TableFormat(
        "ThunderSTORM", "id frame x y uncertaintyxy", first_frame=1, pixel_centre=0.5, linked=False
    ),
    TableFormat("Picasso", "frame x y photons lpx lpy", z_unit="nm", linked=False),
    TableFormat(
        "DoM", "framenumber x y amplitudefit", first_frame=1, pixel_centre=0.5, linked=False
    ),
)
