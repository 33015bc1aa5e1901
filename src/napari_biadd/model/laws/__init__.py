"""The kinds of motion. A new one is a file here, a row below, and its name in `data/kinds.py`."""

from napari_biadd.data.kinds import Kind
from napari_biadd.model.laws.confined import Confined
from napari_biadd.model.laws.directed import Directed
from napari_biadd.model.laws.immobile import Immobile
from napari_biadd.model.laws.law import Law
from napari_biadd.model.laws.line import Line
from napari_biadd.model.laws.power_law import PowerLaw
from napari_biadd.model.laws.rod import Rod

LAWS: dict[Kind, Law] = {
    Kind.POWER_LAW: PowerLaw(),
    Kind.LINE: Line(),
    Kind.CONFINED: Confined(),
    Kind.ROD: Rod(),
    Kind.DIRECTED: Directed(),
    Kind.IMMOBILE: Immobile(),
}
LAW_PARAMETERS = tuple(dict.fromkeys(p for law in LAWS.values() for p in law.parameters))
