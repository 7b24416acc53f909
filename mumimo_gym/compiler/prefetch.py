"""Fetching the next RBG's data while this one's is multiplied.

The channels do not fit the nearer caches, and waiting for them would take as long as the arithmetic. A *cursor* is an
int64 array [position, end] of addresses, which a `product` advances by a line or two for each of its terms.
"""

from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mumimo_gym.compiler.jit import subroutine
from mumimo_gym.compiler.scratch import CACHE_LINE


@subroutine
def aim(cursor: np.ndarray, array: np.ndarray) -> None:
    """Set a cursor to fetch a contiguous array."""
    cursor[0] = _address(array)
    cursor[1] = cursor[0] + array.nbytes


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
