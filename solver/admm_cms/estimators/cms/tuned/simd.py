"""Explicit vector registers for Numba.

The engine's loops are a few registers long. LLVM's loop vectoriser spends more than that on
entering and leaving a loop, so the kernels name their registers themselves. Vectors take
`+ - * /` with each other and with scalars. Nothing here checks bounds: the arrays are padded to
whole registers where they are allocated.
"""

import math
import operator
from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import njit, types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

from admm_cms.model.arrays import Array


def _target() -> tuple[str, str, str] | None:
    """The key of Numba's own cache, which is private. `None` if a Numba has changed it."""
    try:
        from numba.core.registry import cpu_target

        platform, cpu, features = cpu_target.target_context.codegen().magic_tuple()
    except Exception:
        return None
    return platform, cpu, features


TARGET = _target()
"""The platform, the CPU and the instruction sets that Numba compiles for."""
REGISTER_BYTES = 64 if TARGET and "+avx512f" in TARGET[2] else 32

KERNEL_OPTIONS: dict[str, Any] = {
    "error_model": "numpy",
    "nogil": True,
    "_nrt": False,
    "no_cfunc_wrapper": True,
}
"""Kernels allocate nothing, so they need not count references, which costs an atomic each."""
kernel: Any = njit(**KERNEL_OPTIONS, no_cpython_wrapper=True)
BLOCK = 4
"""The registers of `load_four`."""


def lane_count(dtype: Any) -> int:
    """How many numbers of a NumPy type fill one register."""
    return REGISTER_BYTES // np.dtype(dtype).itemsize


def round_up(count: int, multiple: int) -> int:
    """The least multiple that holds `count`."""
    return -(-count // multiple) * multiple


def aligned_zeros(shape: tuple[int, ...], dtype: Any) -> Array:
    """Zeros that start on a cache line."""
    return _aligned(np.zeros, shape, dtype)


def aligned_empty(shape: tuple[int, ...], dtype: Any) -> Array:
    """The same without the zeros, for what is written before it is read."""
    return _aligned(np.empty, shape, dtype)


def _aligned(allocate: Any, shape: tuple[int, ...], dtype: Any) -> Array:
    size = math.prod(shape) * np.dtype(dtype).itemsize
    raw: Array = allocate(size + 64, np.uint8)
    start = -raw.ctypes.data % 64
    return raw[start : start + size].view(dtype).reshape(shape)


class Vector(types.Type):
    """The Numba type of `count` floats that are worked on together."""

    def __init__(self, dtype: Any, count: int) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(name=f"Vector({dtype}, {count})")


@register_model(Vector)
class _VectorModel(models.PrimitiveModel):
    def __init__(self, manager: Any, vector: Vector) -> None:
        element = manager.lookup(vector.dtype).get_value_type()
        super().__init__(manager, vector, ir.VectorType(element, vector.count))


def _registers(array: Any, count: int) -> Vector:
    return Vector(array.dtype, count * lane_count(array.dtype.name))


def _address(context: Any, builder: Any, signature: Any, args: Any, target: Any) -> Any:
    """A pointer of the type `target` to array[index], which are the first two arguments."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, args[0])
    index = [
        context.cast(builder, value, kind, types.intp)
        for value, kind in zip(cgutils.unpack_tuple(builder, args[1]), index_type, strict=True)
    ]
    pointer = cgutils.get_item_pointer(context, builder, array_type, array, index)
    return builder.bitcast(pointer, context.get_value_type(target).as_pointer())


def _convert(context: Any, builder: Any, value: Any, kind: Any, vector: Vector) -> Any:
    """A vector in another precision, or a scalar in every lane."""
    target = context.get_value_type(vector)
    if kind == vector:
        return value
    if isinstance(kind, Vector):
        widens = kind.dtype.bitwidth < vector.dtype.bitwidth
        return builder.fpext(value, target) if widens else builder.fptrunc(value, target)
    scalar = context.cast(builder, value, kind, vector.dtype)
    first = builder.insert_element(target(None), scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, first, ir.VectorType(ir.IntType(32), vector.count)(None))


def _call(builder: Any, name: str, result: Any, args: list[Any], **options: Any) -> Any:
    kind = ir.FunctionType(result, [arg.type for arg in args])
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.{name}")
    return builder.call(function, args, **options)


def _suffix(vector: Vector) -> str:
    return f"v{vector.count}f{vector.dtype.bitwidth}"


def _define_arithmetic(function: Any, instruction: str) -> None:
    """Give vectors an operator. The result has the precision of the finer vector."""

    def result_type(left: Any, right: Any) -> Vector | None:
        vectors = [kind for kind in (left, right) if isinstance(kind, Vector)]
        return max(vectors, key=lambda kind: kind.dtype.bitwidth, default=None)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        left, right = (
            _convert(context, builder, value, kind, signature.return_type)
            for value, kind in zip(args, signature.args, strict=True)
        )
        return getattr(builder, instruction)(left, right, flags=("contract",))

    type_callable(function)(lambda _: result_type)
    for kinds in ((Vector, Vector), (Vector, types.Number), (types.Number, Vector)):
        lower_builtin(function, *kinds)(emit)


_define_arithmetic(operator.add, "fadd")
_define_arithmetic(operator.iadd, "fadd")
_define_arithmetic(operator.sub, "fsub")
_define_arithmetic(operator.isub, "fsub")
_define_arithmetic(operator.mul, "fmul")
_define_arithmetic(operator.truediv, "fdiv")


def _emit_load(context: Any, builder: Any, signature: Any, args: Any) -> Any:
    result = signature.return_type
    pointer = _address(context, builder, signature, args, result)
    return builder.load(pointer, align=1, typ=context.get_value_type(result))


def _loader(result_type: Callable[[Any], Any]) -> Any:
    return intrinsic(lambda _, array, index: (result_type(array)(array, index), _emit_load))


def _zeros(result_type: Callable[[Any], Vector]) -> Any:
    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return context.get_value_type(signature.return_type)(None)

    return intrinsic(lambda _, array: (result_type(array)(array), emit))


at = _loader(lambda array: array.dtype)
"""at(array, index): one element, without the test for a negative index."""
load = _loader(lambda array: _registers(array, 1))
"""load(array, index): one register of elements from that index on."""
load_two = _loader(lambda array: _registers(array, 2))
load_four = _loader(lambda array: _registers(array, 4))
zero = _zeros(lambda array: _registers(array, 1))
"""zero(array): a register of zeros, of that array's precision."""
zero_two = _zeros(lambda array: _registers(array, 2))
zero_four = _zeros(lambda array: _registers(array, 4))


@intrinsic
def load_like(_: Any, array: Any, index: Any, vector: Any) -> Any:
    """As many elements as the vector has."""
    return Vector(array.dtype, vector.count)(array, index, vector), _emit_load


@intrinsic
def widened(_: Any, vector: Any) -> Any:
    """The vector in float64."""
    result = Vector(types.float64, vector.count)
    return result(vector), lambda context, builder, _, args: _convert(
        context, builder, args[0], vector, result
    )


@intrinsic
def gather(_: Any, indices: Any, index: Any, table: Any) -> Any:
    """A register of the table's elements, at the places that `indices` has from that index on."""
    result = _registers(table, 1)

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = _address(context, builder, signature, args, indices.dtype)
        data = context.make_array(table)(context, builder, args[2]).data
        vector = context.get_value_type(result)(None)
        for lane in map(ir.IntType(32), range(result.count)):
            place = builder.load(builder.gep(first, [lane]))
            vector = builder.insert_element(vector, builder.load(builder.gep(data, [place])), lane)
        return vector

    return result(indices, index, table), emit


@intrinsic
def lanes(_: Any, array: Any) -> Any:
    """The number of that array's elements in one register."""
    count = _registers(array, 1).count
    return types.intp(array), lambda context, *_: context.get_constant(types.intp, count)


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """Write a vector or a scalar to the array from that index on, in the array's type."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
        if isinstance(value, Vector):
            kind = Vector(array.dtype, value.count)
            converted = _convert(context, builder, args[2], value, kind)
        else:
            kind = array.dtype
            converted = context.cast(builder, args[2], value, kind)
        builder.store(converted, _address(context, builder, signature, args, kind), align=1)

    return types.void(array, index, value), emit


@intrinsic
def total(_: Any, vector: Any) -> Any:
    """The sum of a vector's lanes."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        start = context.get_constant(vector.dtype, -0.0)
        name = f"vector.reduce.fadd.{_suffix(vector)}"
        return _call(builder, name, start.type, [start, args[0]], fastmath=("reassoc",))

    return vector.dtype(vector), emit


@intrinsic
def root(_: Any, vector: Any) -> Any:
    """The square root of each lane."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        return _call(builder, f"sqrt.{_suffix(vector)}", args[0].type, [args[0]])

    return vector(vector), emit


@intrinsic
def at_least(_: Any, vector: Any, floor: Any) -> Any:
    """Each lane, or `floor` where that is more."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        floors = _convert(context, builder, args[1], floor, vector)
        return builder.select(builder.fcmp_ordered(">", args[0], floors), args[0], floors)

    return vector(vector, floor), emit


@intrinsic
def is_above(_: Any, vector: Any, level: Any) -> Any:
    """1 in each lane that exceeds the scalar `level`, and 0 in the others."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        levels = _convert(context, builder, args[1], level, vector)
        return builder.uitofp(builder.fcmp_ordered(">", args[0], levels), args[0].type)

    return vector(vector, level), emit


@intrinsic
def count_above(_: Any, vector: Any, level: Any) -> Any:
    """How many lanes exceed the scalar `level`."""

    def emit(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        levels = _convert(context, builder, args[1], level, vector)
        bits = builder.bitcast(builder.fcmp_ordered(">", args[0], levels), ir.IntType(vector.count))
        return builder.ctpop(builder.zext(bits, context.get_value_type(types.intp)))

    return types.intp(vector, level), emit
