# mypy: allow-untyped-defs, allow-untyped-calls
"""One lane, in numba's documented language alone. The kernels then follow one track at a time."""

import math

from napari_biadd.data.compiled import compiled, inner

LANES = 1

kernel = inner(error_model="numpy")
outer_kernel = compiled(error_model="numpy")


@kernel
def load(array, index):
    return float(array[(*index, 0)])


@kernel
def store(array, index, value):
    array[(*index, 0)] = value


@kernel
def gather(table, places, index):
    return float(table[places[(*index, 0)]])


@kernel
def fill(value):
    return float(value)


@kernel
def if_greater(left, right, then, otherwise):
    return float(then) if left > right else float(otherwise)


@kernel
def exp(value):
    return math.exp(value)


@kernel
def log(value):
    return math.log(value)
