"""Moving lanes to and from arrays. Indices must not be negative, which spares numba's wrap-around arithmetic.

An index is a tuple whose last entry is the first of `LANES` positions along the last axis. Complex numbers live in
real arrays of shape (..., 2, width), and an index that leaves out the axis of length 2 addresses both planes.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from mumimo_gym.solver.kernels.lanes import LANES, Lanes, shuffle, splat


def _stored_type(array: Any, index: Any) -> Lanes:
    if array.layout != "C" or array.ndim - len(index) not in (0, 1) or not isinstance(array.dtype, types.Float):
        raise TypeError(f"cannot address lanes in {array} with {index}")
    return Lanes(array.dtype.bitwidth, 1 + array.ndim - len(index))


def _addresses(context: Any, builder: Any, signature: Any, values: Any) -> list[Any]:
    """One pointer per plane, for a call that begins with (array, index)."""
    array_type, index_type = signature.args[:2]
    array = context.make_array(array_type)(context, builder, values[0])
    entries = zip(cgutils.unpack_tuple(builder, values[1], len(index_type)), index_type, strict=True)
    index = [context.cast(builder, value, kind, types.intp) for value, kind in entries]
    indices = [index]
    if len(index) < array_type.ndim:
        indices = [[*index[:-1], context.get_constant(types.intp, plane), index[-1]] for plane in (0, 1)]
    check = context.enable_boundscheck
    return [cgutils.get_item_pointer(context, builder, array_type, array, i, boundscheck=check) for i in indices]


def _store_vector(builder: Any, vector: Any, pointer: Any) -> None:
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    result = _stored_type(array, index)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointers = _addresses(context, builder, signature, values)
        planes = [builder.load(builder.bitcast(p, result.vector.as_pointer()), align=4) for p in pointers]
        return cgutils.make_anonymous_struct(builder, planes)

    return result(array, index), generate


@intrinsic
def entry_at(typing: Any, array: Any, index: Any) -> Any:
    """array[index], a scalar."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_addresses(context, builder, signature, values)[0])

    return (array.dtype(array, index), generate) if array.ndim == len(index) else None


@intrinsic
def broadcast(typing: Any, array: Any, index: Any) -> Any:
    """The one number at `index`, in every lane. The array may also be complex64."""
    interleaved = array.dtype == types.complex64

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        parts = [builder.load(pointer) for pointer in _addresses(context, builder, signature, values)]
        if interleaved:
            parts = cgutils.unpack_tuple(builder, parts[0], 2)
        return cgutils.make_anonymous_struct(builder, [splat(builder, part) for part in parts])

    return (Lanes(32, 2) if interleaved else _stored_type(array, index))(array, index), generate


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    if value != _stored_type(array, index):
        raise TypeError(f"cannot store {value} in {array} at {index}")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = cgutils.unpack_tuple(builder, values[2], value.planes)
        for pointer, plane in zip(_addresses(context, builder, signature, values), planes, strict=True):
            _store_vector(builder, plane, pointer)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def store_totals(typing: Any, array: Any, index: Any, a: Any, b: Any, c: Any, d: Any) -> Any:
    """Write the sums over the lanes, [[Σa, Σb], [Σc, Σd]], into a complex64 matrix from `index` on.

    Eight sums reduced together take seven additions, where each alone would take three.
    """
    if array.dtype != types.complex64 or array.layout != "C" or {a, b, c, d} != {Lanes(32, 2)}:
        raise TypeError(f"cannot store totals of {a} in {array}")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [plane for value in values[2:] for plane in cgutils.unpack_tuple(builder, value, 2)]
        for distance in (1, 2, 4):
            # Lanes with this bit clear go on with the first vector's sums, and the others with the second's.
            own = [lane + LANES * bool(lane & distance) for lane in range(LANES)]
            partner = [(lane ^ distance) + LANES * bool(lane & distance) for lane in range(LANES)]
            pairs = zip(vectors[::2], vectors[1::2], strict=True)
            vectors = [builder.fadd(shuffle(builder, *pair, own), shuffle(builder, *pair, partner)) for pair in pairs]
        pointer = _addresses(context, builder, signature, values)[0]
        row_length = builder.extract_value(context.make_array(array)(context, builder, values[0]).shape, 1)
        _store_vector(builder, shuffle(builder, vectors[0], vectors[0], [0, 1, 2, 3]), pointer)
        _store_vector(
            builder, shuffle(builder, vectors[0], vectors[0], [4, 5, 6, 7]), builder.gep(pointer, [row_length])
        )
        return context.get_dummy_value()

    return types.none(array, index, a, b, c, d), generate
