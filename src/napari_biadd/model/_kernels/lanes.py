# mypy: allow-untyped-defs, allow-untyped-calls
"""Sixteen float32 values as one numba value, so that a kernel follows sixteen tracks at once.

The recursions over time and over lags can't be vectorised by the compiler, but tracks are
independent. LLVM maps the vector type onto whatever the processor has. It builds on parts of numba
that may change, so pyproject.toml sets an upper bound on its version.
"""

import operator

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from napari_biadd.data.compiled import compiled, inner

LANES = 16
_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INTS = ir.VectorType(ir.IntType(32), LANES)

# Kernels allocate nothing, and reference counts on their arrays would cost more than their sums.
kernel = inner(error_model="numpy", _nrt=False)
outer_kernel = compiled(error_model="numpy", _nrt=False)
"""One that Python calls."""


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()
Lanes = float
"""For annotations: the kernels treat them as numbers."""


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager, numba_type) -> None:
        super().__init__(manager, numba_type, _FLOATS)


def _vectors(context, builder, signature, values):
    """The arguments, with each number copied into all lanes."""
    for kind, value in zip(signature.args, values, strict=True):
        if kind != _lanes:
            single = context.cast(builder, value, kind, types.float32)
            first = builder.insert_element(_FLOATS(None), single, ir.IntType(32)(0))
            value = builder.shuffle_vector(first, first, _INTS(None))
        yield value


def _row_pointer(context, builder, array_type, array, index_type, index, vector_type):
    view = context.make_array(array_type)(context, builder, array)
    place = cgutils.unpack_tuple(builder, index)
    place = [
        context.cast(builder, i, t, types.intp) for i, t in zip(place, index_type, strict=True)
    ]
    first_lane = [*place, context.get_constant(types.intp, 0)]
    pointer = cgutils.get_item_pointer(context, builder, array_type, view, first_lane)
    return builder.bitcast(pointer, vector_type.as_pointer())


def _holds_lanes(array, index, dtype) -> bool:
    return bool(array.dtype == dtype and array.layout == "C" and array.ndim == len(index) + 1)


@intrinsic
def load(typing, array, index):
    """`array[*index, :]` of a contiguous float32 array whose last axis is the lanes."""

    def generate(context, builder, signature, values):
        pointer = _row_pointer(context, builder, array, values[0], index, values[1], _FLOATS)
        return builder.load(pointer, align=4)

    return (_lanes(array, index), generate) if _holds_lanes(array, index, types.float32) else None


@intrinsic
def store(typing, array, index, value):
    """`array[*index, :] = value`."""

    def generate(context, builder, signature, values):
        pointer = _row_pointer(context, builder, array, values[0], index, values[1], _FLOATS)
        builder.store(values[2], pointer, align=4)

    valid = value == _lanes and _holds_lanes(array, index, types.float32)
    return (types.void(array, index, value), generate) if valid else None


@intrinsic
def gather(typing, table, places, index):
    """`table[places[*index, :]]`."""

    def generate(context, builder, signature, values):
        pointer = _row_pointer(context, builder, places, values[1], index, values[2], _INTS)
        first = builder.bitcast(pointer, _INTS.element.as_pointer())
        data = context.make_array(table)(context, builder, values[0]).data
        result = _FLOATS(None)
        for lane in map(ir.IntType(32), range(LANES)):
            place = builder.load(builder.gep(first, [lane]))
            result = builder.insert_element(result, builder.load(builder.gep(data, [place])), lane)
        return result

    valid = table.dtype == types.float32 and _holds_lanes(places, index, types.int32)
    return (_lanes(table, places, index), generate) if valid else None


@intrinsic
def fill(typing, value):
    """One number in all lanes."""
    return _lanes(value), lambda *arguments: next(_vectors(*arguments))


@intrinsic
def if_greater(typing, left, right, then, otherwise):
    """`where(left > right, then, otherwise)`."""

    def generate(context, builder, signature, values):
        a, b, *choices = _vectors(context, builder, signature, values)
        return builder.select(builder.fcmp_ordered(">", a, b), *choices)

    return _lanes(left, right, then, otherwise), generate


def _define(operation, instruction: str) -> None:
    """As one instruction. An overload would be compiled anew for each pair of types."""

    @type_callable(operation)
    def _typing(context):
        return lambda left, right: _lanes if _lanes in (left, right) else None

    def generate(context, builder, signature, values):
        operands = _vectors(context, builder, signature, values)
        return getattr(builder, instruction)(*operands, flags=("contract",))

    for pair in ((_LanesType, _LanesType), (_LanesType, types.Number), (types.Number, _LanesType)):
        lower_builtin(operation, *pair)(generate)


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _define(getattr(operator, _name), _instruction)
    _define(getattr(operator, f"i{_name}"), _instruction)


@intrinsic
def _power_of_two(typing, shifted):
    """2^n, from the float 1.5·2^23 + n, whose low bits hold n."""

    def generate(context, builder, signature, values):
        bits = builder.shl(builder.bitcast(values[0], _INTS), _INTS([23] * LANES))
        return builder.bitcast(builder.add(bits, _INTS([127 << 23] * LANES)), _FLOATS)

    return _lanes(shifted), generate


@intrinsic
def _nearest_exponent(typing, value):
    """The whole n for which value / 2^n lies between √½ and √2."""

    def generate(context, builder, signature, values):
        bits = builder.sub(builder.bitcast(values[0], _INTS), _INTS([0x3F3504F3] * LANES))
        return builder.sitofp(builder.ashr(bits, _INTS([23] * LANES)), _FLOATS)

    return _lanes(value), generate


_ROUNDER = 1.5 * 2**23
"""Adding this rounds a float32 to a whole number, which its low bits then hold."""
_LN2 = 0.6931471805599453


@kernel
def exp(value: Lanes) -> Lanes:
    """e^value for value ≤ 0. It stops at e^−60, because subnormal floats are slow."""
    value = if_greater(value, -60.0, value, -60.0)
    shifted = value * (1 / _LN2) + _ROUNDER
    x = value - (shifted - _ROUNDER) * _LN2
    series = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return series * _power_of_two(shifted)


@kernel
def log(value: Lanes) -> Lanes:
    """The natural logarithm of normal, positive floats."""
    exponent = _nearest_exponent(value)
    mantissa = value * _power_of_two(_ROUNDER - exponent)
    x = (mantissa - 1) / (mantissa + 1)
    square = x * x
    return exponent * _LN2 + x * (2 + square * (2 / 3 + square * (2 / 5 + square * (2 / 7))))


@kernel
def add_to(array, index, value: Lanes) -> None:
    """`array[*index, :] += value`."""
    store(array, index, load(array, index) + value)


@kernel
def maximum(left: Lanes, right: Lanes) -> Lanes:
    return if_greater(left, right, left, right)


@kernel
def where_equal(numbers: Lanes, wanted: int, value: Lanes) -> Lanes:
    """`value` in the lanes whose whole number is the one that is wanted, and 0 in the others."""
    return if_greater(numbers, wanted - 0.5, if_greater(numbers, wanted + 0.5, 0.0, value), 0.0)
