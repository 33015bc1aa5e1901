"""Which parameters a group of steps has of its own. It shares the others with the whole study."""

from dataclasses import dataclass

from napari_biadd.model import parameters as table
from napari_biadd.model.laws import LAW_PARAMETERS
from napari_biadd.model.laws.confined import LOG_RADIUS
from napari_biadd.model.laws.directed import LOG_SPEED
from napari_biadd.model.laws.law import LOG_K
from napari_biadd.model.laws.power_law import ALPHA
from napari_biadd.model.parameter import Parameter

MOTION = (LOG_K, *LAW_PARAMETERS)
_SWITCHING = (table.RATES, table.INITIAL)
_RECORDING = (
    *(table.NOISE_WANDER, table.WILD_POINT),
    *(table.FOCAL_DEPTH, table.BLEACHING, table.DIMMING, table.RETURN),
    *(table.WRONG_LINK, table.WRONG_START, table.STRAY_SPOT),
)


@dataclass(frozen=True)
class Design:
    """A model under a design fits only the group's own parameters."""

    own: tuple[Parameter, ...]

    def __contains__(self, parameter: Parameter) -> bool:
        return parameter in self.own

    @property
    def moves_covariances(self) -> bool:
        """If not, the kernels can leave out the derivatives by them, which are most of the work."""
        return not set(self.own) <= {*_SWITCHING, *_RECORDING}


WHOLE = Design(table.PARAMETERS)

BY_CAMERA = Design(tuple(p for p in table.PARAMETERS if p not in (*MOTION, table.RATES)))
"""Cameras share the molecules. A state's spread is each one's own: a spread in α is one in K as
well, once the frames have another length."""

BY_FILE = Design((*_SWITCHING, *_RECORDING))
"""For a file's occupancy and rates, under states that mean the same in every file."""

MOTION_BY_FILE = Design((ALPHA, LOG_K, LOG_RADIUS, LOG_SPEED, *table.SPREADS, table.NOISE))
"""For its own D. A dimmer day would look like a faster slow state, were the noise not fitted too.
The spreads of a study also hold the differences between its conditions."""

BY_WINDOW = Design(_SWITCHING)
"""For a stretch of time. The microscope stays that of the whole movie."""

BY_REGION = Design((LOG_K, table.NOISE, *_SWITCHING))
"""The only groups that change within a track. See `inference/regions/model.py`."""
