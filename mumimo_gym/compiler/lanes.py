"""Explicit SIMD for numba: a value that holds `LANES` real or complex numbers.

The solver's loops are too short for the auto-vectoriser, which also never keeps a tile of sums in registers. Lanes
are LLVM vectors, so they compile for any processor. They support `+`, `-` and `*`, with each other and with scalars.
Real and complex operands mix; precisions do not, except that a scalar takes the precision of the lanes.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

LANES = 16  # on every processor, so that stored arrays have one layout; narrower registers take a value in parts

Planes = list[Any]  # LLVM vectors: [real] or [real, imaginary]


def padded(length: int) -> int:
    """Round a length up to a multiple of `LANES`."""
    return length + -length % LANES


class Lanes(types.Type):
    def __init__(self, bits: int, planes: int) -> None:
        self.bits, self.planes = bits, planes
        super().__init__(f"Lanes{bits}x{planes}")

    @property
    def scalar(self) -> Any:
        return types.float32 if self.bits == 32 else types.float64

    @property
    def vector(self) -> Any:
        return ir.VectorType(ir.FloatType() if self.bits == 32 else ir.DoubleType(), LANES)


@register_model(Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Lanes) -> None:
        super().__init__(manager, kind, ir.LiteralStructType([kind.vector] * kind.planes))


def _common_type(*operands: Any) -> Lanes | None:
    precisions = {kind.bits for kind in operands if isinstance(kind, Lanes)}
    if len(precisions) != 1 or not all(isinstance(kind, Lanes | types.Number) for kind in operands):
        return None
    return Lanes(precisions.pop(), max(_plane_count(kind) for kind in operands))


def _plane_count(kind: Any) -> int:
    return kind.planes if isinstance(kind, Lanes) else 1 + isinstance(kind, types.Complex)


def splat(builder: Any, scalar: Any) -> Any:
    empty = ir.VectorType(scalar.type, LANES)(ir.Undefined)
    first = builder.insert_element(empty, scalar, ir.IntType(32)(0))
    return builder.shuffle_vector(first, empty, ir.VectorType(ir.IntType(32), LANES)(None))


def _unpack(context: Any, builder: Any, value: Any, kind: Any, like: Lanes) -> Planes:
    if isinstance(kind, Lanes):
        return cgutils.unpack_tuple(builder, value, kind.planes)
    parts = [value]
    if isinstance(kind, types.Complex):
        parts, kind = cgutils.unpack_tuple(builder, value, 2), kind.underlying_float
    return [splat(builder, context.cast(builder, part, kind, like.scalar)) for part in parts]


def _lowering(emit: Callable[..., Planes]) -> Callable[..., Any]:
    """Turn a function of planes into a numba code generator."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = signature.return_type
        operands = [_unpack(context, builder, *pair, result) for pair in zip(values, signature.args, strict=True)]
        return cgutils.make_anonymous_struct(builder, emit(builder, *operands))

    return generate


def call_llvm(builder: Any, name: str, *operands: Any) -> Any:
    vector = operands[-1].type
    bits = 32 if vector.element == ir.FloatType() else 64
    signature = ir.FunctionType(vector, [operand.type for operand in operands])
    function = cgutils.get_or_insert_function(builder.module, signature, f"llvm.{name}.v{LANES}f{bits}")
    return builder.call(function, operands)


def _add(builder: Any, a: Planes, b: Planes) -> Planes:
    return [builder.fadd(x, y) for x, y in zip(a, b, strict=False)] + a[len(b) :] + b[len(a) :]


def _subtract(builder: Any, a: Planes, b: Planes) -> Planes:
    return _add(builder, a, [builder.fneg(plane) for plane in b])


def _multiply(builder: Any, a: Planes, b: Planes, start: Planes | None = None) -> Planes:
    sums = dict(enumerate(start or []))
    for i, x in enumerate(a):
        for j, y in enumerate(b):
            factor, plane = builder.fneg(x) if i and j else x, (i + j) % 2
            known = sums.get(plane)
            fused = known is not None
            sums[plane] = call_llvm(builder, "fmuladd", factor, y, known) if fused else builder.fmul(factor, y)
    return [sums[plane] for plane in sorted(sums)]


def _define_operator(symbol: Any, emit: Callable[..., Planes]) -> None:
    type_callable(symbol)(lambda context: lambda a, b: _common_type(a, b))
    for operands in ((Lanes, Lanes), (Lanes, types.Number), (types.Number, Lanes)):
        lower_builtin(symbol, *operands)(_lowering(emit))


for _symbol, _emit in (("add", _add), ("sub", _subtract), ("mul", _multiply)):
    _define_operator(getattr(operator, _symbol), _emit)
    _define_operator(getattr(operator, f"i{_symbol}"), _emit)


@intrinsic
def mul_add(typing: Any, a: Any, b: Any, start: Any) -> Any:
    """start + a b, as fused multiply-adds."""
    result = _common_type(a, b, start)
    return result and (result(a, b, start), _lowering(_multiply))


@intrinsic
def inner(typing: Any, a: Any, b: Any) -> Any:
    """Re(conj(a) b) of complex lanes, so `inner(a, a)` is |a|²."""

    def emit(builder: Any, x: Planes, y: Planes) -> Planes:
        return _multiply(builder, x[1:], y[1:], _multiply(builder, x[:1], y[:1]))

    return Lanes(a.bits, 1)(a, b), _lowering(emit)


@intrinsic
def conj(typing: Any, a: Any) -> Any:
    return a(a), _lowering(lambda builder, x: [x[0], builder.fneg(x[1])])


@intrinsic
def sqrt(typing: Any, a: Any) -> Any:
    return a(a), _lowering(lambda builder, x: [call_llvm(builder, "sqrt", x[0])])


@intrinsic
def reciprocal(typing: Any, a: Any) -> Any:
    return a(a), _lowering(lambda builder, x: [builder.fdiv(a.vector([1.0] * LANES), x[0])])


@intrinsic
def maximum(typing: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, x: Planes, y: Planes) -> Planes:
        return [builder.select(builder.fcmp_ordered(">", x[0], y[0]), x[0], y[0])]

    return a(a, b), _lowering(emit)


@intrinsic
def widen(typing: Any, a: Any) -> Any:
    """Convert float32 lanes to float64."""
    result = Lanes(64, a.planes)
    return result(a), _lowering(lambda builder, x: [builder.fpext(plane, result.vector) for plane in x])


@intrinsic
def narrow(typing: Any, a: Any) -> Any:
    """Convert float64 lanes to float32."""
    result = Lanes(32, a.planes)
    return result(a), _lowering(lambda builder, x: [builder.fptrunc(plane, result.vector) for plane in x])


@intrinsic
def single(typing: Any, scalar: Any) -> Any:
    """Put a real or complex scalar into every lane, as float32."""
    return Lanes(32, _plane_count(scalar))(scalar), _lowering(lambda builder, x: x)


@intrinsic
def double(typing: Any, scalar: Any) -> Any:
    """Put a real or complex scalar into every lane, as float64."""
    return Lanes(64, _plane_count(scalar))(scalar), _lowering(lambda builder, x: x)


@intrinsic
def real(typing: Any, a: Any) -> Any:
    return Lanes(a.bits, 1)(a), _lowering(lambda builder, x: x[:1])


@intrinsic
def imaginary(typing: Any, a: Any) -> Any:
    return Lanes(a.bits, 1)(a), _lowering(lambda builder, x: x[1:])


@intrinsic
def above(typing: Any, a: Any, b: Any) -> Any:
    """1 where a > b, and 0 elsewhere."""
    return a(a, b), _lowering(lambda builder, x, y: [_indicator(builder, builder.fcmp_ordered(">", x[0], y[0]), a)])


@intrinsic
def only_lane(typing: Any, lane: Any) -> Any:
    """float32 lanes with 1 in that lane and 0 in the others. If there is no such lane, all are 0."""
    result, integers = Lanes(32, 1), ir.VectorType(ir.IntType(32), LANES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        wanted = splat(builder, context.cast(builder, values[0], lane, types.int32))
        chosen = builder.icmp_signed("==", wanted, integers(list(range(LANES))))
        return cgutils.make_anonymous_struct(builder, [_indicator(builder, chosen, result)])

    return result(lane), generate


def _indicator(builder: Any, condition: Any, kind: Lanes) -> Any:
    return builder.select(condition, kind.vector([1.0] * LANES), kind.vector([0.0] * LANES))


@intrinsic
def total(typing: Any, a: Any) -> Any:
    """The sum of real lanes, as a float64. The order of the additions is the same on every processor."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums, distance = builder.extract_value(values[0], 0), LANES // 2
        while distance:
            sums = builder.fadd(sums, shuffle(builder, sums, sums, [lane ^ distance for lane in range(LANES)]))
            distance //= 2
        return context.cast(builder, builder.extract_element(sums, ir.IntType(32)(0)), a.scalar, types.float64)

    return types.float64(a), generate


def shuffle(builder: Any, first: Any, second: Any, lanes: list[int]) -> Any:
    """Pick the given lanes from two vectors laid end to end."""
    return builder.shuffle_vector(first, second, ir.VectorType(ir.IntType(32), len(lanes))(lanes))
