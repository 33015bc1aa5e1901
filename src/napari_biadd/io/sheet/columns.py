"""What the titles of a sample sheet's columns mean."""

import re
import unicodedata
from typing import NamedTuple

from napari_biadd.data.quantities import (
    EXPOSURE,
    FRAME_INTERVAL,
    PIXEL_SIZE,
    USUAL_UNITS,
    unit_of,
)

PATH, VIDEO, MASK, REMARK = "path", "video", "mask", "remark"
_RATES = "framerate acquisitionrate imagingrate samplingrate framefrequency"
_EXPOSURE_TIMES = "exposuretime exptime illuminationtime integrationtime pulselength pulseduration"
# In plain letters, and in the singular. Of two columns for one field, the earlier name wins.
_NAMES = {
    PATH: "file trackfile tracksfile trackingfile trajectoryfile filepath path datafile csvfile "
    "inputfile tracks",
    VIDEO: "video movie videofile moviefile videopath moviepath imagefile",
    MASK: "mask maskfile maskpath maskimage labelimage labelfile segmentation",
    "condition": "condition experimentalcondition cond treatment group treatmentgroup "
    "experimentalgroup genotype strain construct cellline",
    "replicate": "biologicalreplicate replicatebiological biologicalrepeat biologicalrep "
    "bioreplicate biolreplicate biolrep biorep replicate experimentalreplicate replica repeat "
    "repetition rep day experimentday imagingday",
    "cell": "cell",
    PIXEL_SIZE: "pixelsize pxsize pixsize pixelwidth pixellength pixelscale effectivepixelsize "
    "xypixelsize pixelsizexy pixel",
    FRAME_INTERVAL: "frameinterval timeinterval interval dt deltat frametime frameduration "
    f"frameperiod cycletime timestep timebetweenframes timeperframe lagtime timelag {_RATES}",
    EXPOSURE: f"exposure dutycycle {_EXPOSURE_TIMES}",
    REMARK: "note comment remark description",
}
_MEANINGS = {
    name: (field, rank)
    for field, names in _NAMES.items()
    for rank, name in enumerate(names.split())
}
_ENDINGS = ("", "s", "id", "name", "names", "label", "no", "nr", "num", "number")
"""That leave a name's meaning as it is."""
_COUNTS = ("cells", "cellnumber", "cellnum", "celllabel")
"""As likely to count cells or to name a dye. Taken for names, they would pair unrelated cells."""


class Column(NamedTuple):
    field: str
    rank: int
    unit: str = ""
    """As the title states it, which need not be a unit that is known."""
    is_rate: bool = False
    """Whether a number without a unit is frames per second."""
    is_share: bool = False
    """Whether it is a share of the frame."""


def column_of(title: str) -> Column | None:
    """None if the title means nothing to us."""
    title = unicodedata.normalize("NFKC", title).lower().strip()
    title = re.sub("[δ∆]", "delta", title)
    # Technical replicates are no independent units.
    if "tech" in title or not any(map(str.isalpha, title)):
        return None
    for name in (_letters(title), _letters(re.sub(r"[(\[].*[)\]]", "", title))):
        for ending in _ENDINGS if name not in _COUNTS else ():
            meaning = _MEANINGS.get(name.removesuffix(ending))
            if meaning and meaning[0] not in USUAL_UNITS:
                return Column(*meaning)
    return _quantity(title)


def _quantity(title: str) -> Column | None:
    for field in (PIXEL_SIZE, FRAME_INTERVAL):  # A title such as "µm/px" or "fps" is all unit.
        if re.search(r"/|per|fps|hz", title) and unit_of(title, field):
            return Column(field, len(_MEANINGS), title)
    for end in range(min(len(title), 60), 0, -1):
        name, rest = _letters(title[:end]), title[end:].strip(" _,:./*-")
        field, rank = _MEANINGS.get(name, ("", 0))
        if field not in USUAL_UNITS or not title[end - 1].isalpha():
            continue
        rest = "" if rest == "s" and title[end] == "s" else rest  # A plural.
        if not rest or unit_of(rest, field) or rest[0] in "([":
            is_share = field == EXPOSURE and name not in _EXPOSURE_TIMES.split()
            return Column(field, rank, rest.strip(" ()[]"), name in _RATES.split(), is_share)
    return None


def _letters(text: str) -> str:
    return re.sub(r"[\W_]", "", text)
