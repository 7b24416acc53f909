"""Memory for kernels, aligned to cache lines: lanes that straddle two lines take twice as long to load."""

import ctypes
import math
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

CACHE_LINE = 64
_BYTES = ir.IntType(8).as_pointer()

# glibc hands freed memory back to the system beyond twice the largest block that it has seen freed. Every episode would
# then fault its arrays in anew, for a tenth of a short one's time. This block is never touched, so it costs nothing.
np.empty(30 * 2**20, np.uint8)


def aligned_floats(shape: tuple[int, ...]) -> np.ndarray:
    """An empty float32 array for Python to keep. A pickled copy may lose the alignment, which costs only speed."""
    memory = np.empty(4 * math.prod(shape) + CACHE_LINE, np.uint8)
    return np.ndarray(shape, np.float32, memory, -ctypes.addressof(ctypes.c_char.from_buffer(memory.data)) % CACHE_LINE)


@intrinsic
def scratch(typing: Any, shape: Any, dtype: Any) -> Any:
    """An empty array inside a kernel, which must `release` it. Unlike `np.empty`, it needs no reference counts."""
    result = types.Array(dtype.dtype, len(shape), "C")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        lengths, word = cgutils.unpack_tuple(builder, values[0]), cgutils.intp_t
        strides = [word(context.get_abi_sizeof(context.get_data_type(result.dtype)))]
        for length in reversed(lengths):
            strides.insert(0, builder.mul(strides[0], length))
        malloc = cgutils.get_or_insert_function(builder.module, ir.FunctionType(_BYTES, [word]), "malloc")
        memory = builder.call(malloc, [builder.add(strides[0], word(CACHE_LINE))])
        cgutils.guard_memory_error(context, builder, memory, "no memory left for the solver")
        data = builder.gep(memory, [builder.and_(builder.neg(builder.ptrtoint(memory, word)), word(CACHE_LINE - 1))])
        array = context.make_array(result)(context, builder)
        data = builder.bitcast(data, array.data.type)
        # No Python object owns the array, so its `parent` is free to remember the address to release.
        populate_array(array, data, lengths, strides[1:], strides[-1], None, builder.bitcast(memory, array.parent.type))
        return array._getvalue()

    return result(shape, dtype), generate


@intrinsic
def release(typing: Any, arrays: Any) -> Any:
    """Free a tuple of `scratch` arrays."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        free = cgutils.get_or_insert_function(builder.module, ir.FunctionType(ir.VoidType(), [_BYTES]), "free")
        for kind, value in zip(arrays, cgutils.unpack_tuple(builder, values[0], len(arrays)), strict=True):
            builder.call(free, [builder.bitcast(context.make_array(kind)(context, builder, value).parent, _BYTES)])
        return context.get_dummy_value()

    return types.none(arrays), generate


@intrinsic
def clear(typing: Any, array: Any) -> Any:
    """Fill a C-contiguous array with zeros."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        view = context.make_array(array)(context, builder, values[0])
        cgutils.memset(builder, view.data, builder.mul(view.nitems, view.itemsize), 0)
        return context.get_dummy_value()

    return (types.none(array), generate) if array.layout == "C" else None
