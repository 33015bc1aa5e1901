# mypy: allow-untyped-defs, allow-untyped-calls
"""The values that the kernels compute with: one for each of the tracks that they follow at once.

`vector_lanes` is several times as fast as `plain_lanes` (benchmarks/lanes.py), but builds on parts
of numba that may change. If it fails to load, or fails its trial, the plain ones take over.
"""

import logging
from types import ModuleType

_lanes: ModuleType
try:
    from napari_biadd.model._kernels import vector_lanes as _lanes

    _lanes.try_under_a_new_numba()
except Exception as error:  # A changed compiler can fail in any way.
    from napari_biadd.model._kernels import plain_lanes as _lanes

    logging.getLogger(__name__).warning(
        "This numba can't compile napari-biadd's vector code (%s), so fits will be slower. An "
        "earlier numba, or a later napari-biadd, should mend that.",
        type(error).__name__,
    )

LANES: int = _lanes.LANES
kernel, outer_kernel = _lanes.kernel, _lanes.outer_kernel
load, store, gather = _lanes.load, _lanes.store, _lanes.gather
fill, if_greater, exp, log = _lanes.fill, _lanes.if_greater, _lanes.exp, _lanes.log

Lanes = float
"""For annotations: the kernels treat them as numbers."""


@kernel
def add_to(array, index, value: Lanes) -> None:
    """`array[*index, :] += value`."""
    store(array, index, load(array, index) + value)


@kernel
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return if_greater(left, right, left, right)
