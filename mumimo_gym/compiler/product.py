"""The complex float32 matrix product that holds most of the solver's arithmetic.

    product(out, left, rows, terms, right, upcoming):     out[r] = Σ_t left[rows[r] + terms[t]] × right[t]

Entries of `out` and `right` are lanes, so both arrays are (n, 2, LANES). An entry of `left` is one number, which is
broadcast. `left` is any array that ends in (2, n), and `rows` and `terms` count floats from its start to a real part.
Each is an integer array, or a pair (count, step) for 0, step, 2 step and so on.

`upcoming` is None, or a cursor of `prefetch`.

It is emitted as LLVM code, because the number of rows whose sums stay in registers depends on the processor.
"""

import enum
from collections.abc import Callable
from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mumimo_gym.compiler.lanes import LANES, Lanes, call_llvm, splat
from mumimo_gym.compiler.memory import load_vector, store_vector
from mumimo_gym.compiler.prefetch import emit_fetch

STEP = 2 * LANES  # floats from one complex entry in lanes to the next
_REAL = Lanes(32, 1)
_WORD = cgutils.intp_t


class _Sums(enum.Enum):
    """The running sums that a row of a tile keeps."""

    JOINED = enum.auto()  # the real and the imaginary part
    GAUSS = enum.auto()  # Σ a c, Σ b d and Σ (a + b)(c + d), which trades a multiply for an addition
    APART = enum.auto()  # each real product
    FOLDED = enum.auto()  # Σ a (c + d) and Σ b (c − d), which add up to the real plus the imaginary part

    @property
    def count(self) -> int:
        return {_Sums.GAUSS: 3, _Sums.APART: 4}.get(self, 2)


def _tiles(context: Any, folded: bool) -> list[tuple[int, _Sums]]:
    """Rows per tile, largest first.

    A multiply-add waits on the one before it, so a tile needs at least eight registers of independent sums.
    """
    features = context.codegen().magic_tuple()[2]
    if folded:
        return [(rows, _Sums.FOLDED) for rows in ((8, 6, 4, 2, 1) if "+avx512f" in features else (2, 1))]
    if "+avx512f" not in features:
        return [(2, _Sums.JOINED), (1, _Sums.APART)]
    if "+sse4a" in features:  # only AMD has it, whose adders work beside the multipliers
        return [(6, _Sums.GAUSS), (4, _Sums.GAUSS), (2, _Sums.APART), (1, _Sums.APART)]
    return [(6, _Sums.JOINED), (4, _Sums.APART), (2, _Sums.APART), (1, _Sums.APART)]


def _offsets(context: Any, builder: Any, kind: Any, value: Any) -> tuple[Any, Callable[[Any], Any]]:
    """Return the number of offsets, and a function from a position to its offset."""
    if isinstance(kind, types.Array):
        array = context.make_array(kind)(context, builder, value)
        return builder.extract_value(array.shape, 0), lambda n: builder.load(builder.gep(array.data, [n]))
    count, step = cgutils.unpack_tuple(builder, value, 2)
    return count, lambda n: builder.mul(n, step)


class _Emitter:
    def __init__(self, context: Any, builder: Any, signature: Any, values: Any, conjugate: bool) -> None:
        self.builder, self.conjugate = builder, conjugate
        out, left, right = (context.make_array(signature.args[n])(context, builder, values[n]) for n in (0, 1, 4))
        self.out, self.left, self.right = out.data, left.data, right.data
        self.plane = cgutils.unpack_tuple(builder, left.shape)[-1]
        self.rows, self.row_offset = _offsets(context, builder, signature.args[2], values[2])
        self.terms, self.term_offset = _offsets(context, builder, signature.args[3], values[3])
        self.cursor = None
        if signature.args[5] != types.none:
            self.cursor = context.make_array(signature.args[5])(context, builder, values[5]).data
            self.position = cgutils.alloca_once_value(builder, builder.load(self.cursor))

    def all_rows(self, tiles: list[tuple[int, _Sums]]) -> None:
        builder, done = self.builder, _WORD(0)
        for size, kind in tiles:
            count = builder.udiv(builder.sub(self.rows, done), _WORD(size))
            with cgutils.for_range(builder, count) as loop:
                first = builder.add(done, builder.mul(loop.index, _WORD(size)))
                self._tile([builder.add(first, _WORD(n)) for n in range(size)], kind)
            done = builder.add(done, builder.mul(count, _WORD(size)))
        if self.cursor is not None:
            position, end = builder.load(self.position), builder.load(cgutils.gep(builder, self.cursor, 1))
            builder.store(builder.select(builder.icmp_unsigned("<", position, end), position, end), self.cursor)

    def _tile(self, rows: list[Any], kind: _Sums) -> None:
        builder = self.builder
        starts = [builder.gep(self.left, [self.row_offset(row)]) for row in rows]
        sums = [[cgutils.alloca_once_value(builder, _REAL.vector(None)) for _ in range(kind.count)] for _ in rows]
        with cgutils.for_range(builder, self.terms) as loop:
            c, d = (load_vector(builder, _REAL, pointer) for pointer in self._planes(self.right, loop.index))
            offset = self.term_offset(loop.index)
            if self.cursor is not None:
                emit_fetch(builder, self.position)
            for start, running in zip(starts, sums, strict=True):
                positions = offset, builder.add(offset, self.plane)
                a, b = (splat(builder, builder.load(builder.gep(start, [position]))) for position in positions)
                b = builder.fneg(b) if self.conjugate else b
                if kind is _Sums.FOLDED:
                    products = [(a, builder.fadd(c, d)), (b, builder.fsub(c, d))]
                elif kind is _Sums.GAUSS:
                    products = [(a, c), (b, d), (builder.fadd(a, b), builder.fadd(c, d))]
                else:
                    products = [(a, c), (a, d), (builder.fneg(b), d), (b, c)]
                for n, factors in enumerate(products):
                    total = call_llvm(builder, "fmuladd", *factors, builder.load(running[n % kind.count]))
                    builder.store(total, running[n % kind.count])
        for row, running in zip(rows, sums, strict=True):
            parts = [builder.load(one) for one in running]
            if kind is _Sums.FOLDED:
                parts = [builder.fadd(*parts), _REAL.vector(None)]
            elif kind is _Sums.GAUSS:
                parts = [builder.fsub(*parts[:2]), builder.fsub(parts[2], builder.fadd(*parts[:2]))]
            elif kind is _Sums.APART:
                parts = [builder.fadd(*parts[plane::2]) for plane in range(2)]
            for part, pointer in zip(parts, self._planes(self.out, row), strict=True):
                store_vector(builder, part, pointer)

    def _planes(self, data: Any, index: Any) -> list[Any]:
        start = self.builder.gep(data, [self.builder.mul(index, _WORD(STEP))])
        return [start, self.builder.gep(start, [_WORD(LANES)])]


def _typed(conjugate: bool, *arguments: Any, folded: bool = False) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        _Emitter(context, builder, signature, values, conjugate).all_rows(_tiles(context, folded))
        return context.get_dummy_value()

    contiguous = all(kind.layout == "C" for kind in arguments if isinstance(kind, types.Array))
    return (types.none(*arguments), generate) if contiguous else None


@intrinsic
def product(typing: Any, out: Any, left: Any, rows: Any, terms: Any, right: Any, upcoming: Any) -> Any:
    return _typed(False, out, left, rows, terms, right, upcoming)


@intrinsic
def conjugate_product(typing: Any, out: Any, left: Any, rows: Any, terms: Any, right: Any, upcoming: Any) -> Any:
    """`product` with the conjugate of `left`."""
    return _typed(True, out, left, rows, terms, right, upcoming)


@intrinsic
def folded_product(typing: Any, out: Any, left: Any, rows: Any, terms: Any, right: Any, upcoming: Any) -> Any:
    """The real plus the imaginary part of `conjugate_product`, at half the multiplies. The imaginary plane gets 0."""
    return _typed(True, out, left, rows, terms, right, upcoming, folded=True)
