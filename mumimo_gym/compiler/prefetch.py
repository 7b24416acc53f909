"""Fetching the next RBG's data while this one's is multiplied.

The channels do not fit the nearer caches, and waiting for them would take as long as the arithmetic. A *cursor* is an
int64 array [position, end] of addresses, which a `product` advances by one cache line for each of its terms.
Few lines can be under way at once, so fetching must be spread evenly over the arithmetic.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.scratch import CACHE_LINE, scratch


@subroutine
def aim(cursor: np.ndarray, array: np.ndarray) -> None:
    """Set a cursor to fetch a contiguous array."""
    cursor[0] = _address(array)
    cursor[1] = cursor[0] + array.nbytes


@subroutine
def advance(cursor: np.ndarray, lines: int) -> None:
    """Fetch a cursor's next lines."""
    for n in range(lines):
        _fetch_line(cursor[0] + n * CACHE_LINE)
    cursor[0] = min(cursor[0] + lines * CACHE_LINE, cursor[1])


@view
def idle_cursor() -> np.ndarray:
    """A scratch cursor with nothing to fetch. Passing None in its place would compile a subroutine a second time."""
    cursor = scratch((2,), np.int64)
    aim(cursor, cursor)
    return cursor


@subroutine
def fetch(array: np.ndarray) -> None:
    """Fetch a small contiguous array."""
    for offset in range(0, array.nbytes + CACHE_LINE - 1, CACHE_LINE):
        _fetch_line(_address(array) + offset)


@intrinsic
def _fetch_line(typing: Any, address: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        emit_fetch(builder, cgutils.alloca_once_value(builder, values[0]))
        return context.get_dummy_value()

    return types.none(types.intp), generate


@intrinsic
def _address(typing: Any, array: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.ptrtoint(context.make_array(array)(context, builder, values[0]).data, cgutils.intp_t)

    return types.intp(array), generate


def emit_fetch(builder: Any, position: Any) -> None:
    """Code that fetches the line at the address in the variable `position`, and moves that on."""
    flag, address = ir.IntType(32), builder.load(position)
    kind = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, flag, flag, flag])
    prefetch = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    # For reading, into the second cache, as data. A bad address does no harm.
    builder.call(prefetch, [builder.inttoptr(address, cgutils.voidptr_t), flag(0), flag(2), flag(1)])
    builder.store(builder.add(address, address.type(CACHE_LINE)), position)
