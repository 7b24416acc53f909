"""Moving values between lanes, by a pattern that is known only at run time. LLVM has no portable instruction for it."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mumimo_gym.compiler.lanes import LANES, shuffle

_INDICES = ir.VectorType(ir.IntType(32), LANES)
_HALF = LANES // 2


@intrinsic
def permute(typing: Any, a: Any, sources: Any) -> Any:
    """Lane n takes lane `sources[n]` of the float32 lanes `a`. `sources` is an int32 array (LANES,)."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(sources)(context, builder, values[1]).data
        indices = builder.load(builder.bitcast(data, _INDICES.as_pointer()), align=4)
        features = context.codegen().magic_tuple()[2]
        emit = _with_avx512 if "+avx512f" in features else _with_avx2 if "+avx2" in features else _lane_by_lane
        planes = cgutils.unpack_tuple(builder, values[0], a.planes)
        return cgutils.make_anonymous_struct(builder, [emit(builder, plane, indices) for plane in planes])

    return (a(a, sources), generate) if a.bits == 32 and sources == types.int32[::1] else None


def _call(builder: Any, name: str, vector: Any, indices: Any) -> Any:
    kind = ir.FunctionType(vector.type, [vector.type, indices.type])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, f"llvm.x86.{name}"), [vector, indices])


def _with_avx512(builder: Any, vector: Any, indices: Any) -> Any:
    return _call(builder, "avx512.permvar.sf.512", vector, indices)


def _with_avx2(builder: Any, vector: Any, indices: Any) -> Any:
    def halves(whole: Any) -> list[Any]:
        return [shuffle(builder, whole, whole, list(range(first, first + _HALF))) for first in (0, _HALF)]

    def spread(half: Any) -> Any:
        first, second = (_call(builder, "avx2.permps", half, part) for part in halves(indices))
        return shuffle(builder, first, second, list(range(LANES)))

    low, high = map(spread, halves(vector))
    return builder.select(builder.icmp_signed("<", indices, _INDICES([_HALF] * LANES)), low, high)


def _lane_by_lane(builder: Any, vector: Any, indices: Any) -> Any:
    result = vector
    for lane in map(_INDICES.element, range(LANES)):
        value = builder.extract_element(vector, builder.extract_element(indices, lane))
        result = builder.insert_element(result, value, lane)
    return result
