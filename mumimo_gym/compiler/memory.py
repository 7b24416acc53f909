"""Moving lanes to and from arrays. Indices must not be negative, which spares numba's wrap-around arithmetic.

An index is a tuple whose last entry is the first of `LANES` positions along the last axis. Complex numbers live in
real arrays of shape (..., 2, width), and an index that leaves out the axis of length 2 addresses both planes.
"""

from typing import Any

from numba import types
from numba.core import cgutils
from numba.extending import intrinsic
from numba.np.arrayobj import populate_array

from mumimo_gym.compiler.lanes import LANES, Lanes, shuffle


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


def load_vector(builder: Any, kind: Lanes, pointer: Any) -> Any:
    return builder.load(builder.bitcast(pointer, kind.vector.as_pointer()), align=4)


def store_vector(builder: Any, vector: Any, pointer: Any) -> None:
    builder.store(vector, builder.bitcast(pointer, vector.type.as_pointer()), align=4)


@intrinsic
def load(typing: Any, array: Any, index: Any) -> Any:
    result = _stored_type(array, index)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = [load_vector(builder, result, pointer) for pointer in _addresses(context, builder, signature, values)]
        return cgutils.make_anonymous_struct(builder, planes)

    return result(array, index), generate


@intrinsic
def entry_at(typing: Any, array: Any, index: Any) -> Any:
    """Read the scalar array[index], without numba's handling of negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_addresses(context, builder, signature, values)[0])

    return (array.dtype(array, index), generate) if array.ndim == len(index) else None


@intrinsic
def set_entry(typing: Any, array: Any, index: Any, value: Any) -> Any:
    """Set the scalar array[index], without numba's handling of negative indices."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer = _addresses(context, builder, signature, values)[0]
        context.pack_value(builder, array.dtype, context.cast(builder, values[2], value, array.dtype), pointer)
        return context.get_dummy_value()

    return (types.none(array, index, value), generate) if array.ndim == len(index) else None


@intrinsic
def store(typing: Any, array: Any, index: Any, value: Any) -> Any:
    if value != _stored_type(array, index):
        raise TypeError(f"cannot store {value} in {array} at {index}")

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = cgutils.unpack_tuple(builder, values[2], value.planes)
        for pointer, plane in zip(_addresses(context, builder, signature, values), planes, strict=True):
            store_vector(builder, plane, pointer)
        return context.get_dummy_value()

    return types.none(array, index, value), generate


@intrinsic
def load_totals(typing: Any, array: Any, index: Any) -> Any:
    """Lane n is the sum over the n-th of the `LANES` complex values from `index` on, in an array (..., n, 2, LANES).

    Sums that are reduced together take one addition each, where each alone would take four.
    """
    result = _stored_type(array, index)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        planes = []
        for first in _addresses(context, builder, signature, values):
            pointers = (cgutils.gep(builder, first, 2 * LANES * n) for n in range(LANES))
            vectors, distance = [load_vector(builder, result, pointer) for pointer in pointers], 1
            while len(vectors) > 1:
                # Lanes with this bit clear go on with the first vector's sums, and the others with the second's.
                own = [lane + LANES * bool(lane & distance) for lane in range(LANES)]
                partner = [(lane ^ distance) + LANES * bool(lane & distance) for lane in range(LANES)]
                pairs = zip(vectors[::2], vectors[1::2], strict=True)
                vectors = [builder.fadd(shuffle(builder, *two, own), shuffle(builder, *two, partner)) for two in pairs]
                distance *= 2
            planes += vectors
        return cgutils.make_anonymous_struct(builder, planes)

    return result(array, index), generate


@intrinsic
def flat(typing: Any, array: Any) -> Any:
    """View a C-contiguous array as having one axis."""
    result = array.copy(ndim=1)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        given, made = (
            context.make_array(array)(context, builder, values[0]),
            context.make_array(result)(context, builder),
        )
        populate_array(made, given.data, [given.nitems], [given.itemsize], given.itemsize, None)
        return made._getvalue()

    return (result(array), generate) if array.layout == "C" else None


@intrinsic
def ending(typing: Any, array: Any, sizes: Any) -> Any:
    """The same C-contiguous array, declared to have `sizes` as its last axes."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        result = context.make_array(array)(context, builder, values[0])
        shape = cgutils.unpack_tuple(builder, result.shape)
        shape[-len(sizes) :] = cgutils.unpack_tuple(builder, values[1])
        strides = [shape[0].type(array.dtype.bitwidth // 8)]
        for size in reversed(shape[1:]):
            strides.insert(0, builder.mul(strides[0], size))
        result.shape, result.strides = cgutils.pack_array(builder, shape), cgutils.pack_array(builder, strides)
        return result._getvalue()

    return (array(array, sizes), generate) if array.layout == "C" else None


@intrinsic
def take_ticket(typing: Any, counter: Any) -> Any:
    """Return `counter[0]` and raise it by 1, atomically, so that no two threads get the same number."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        data = context.make_array(counter)(context, builder, values[0]).data
        return builder.atomic_rmw("add", data, cgutils.intp_t(1), "monotonic")

    return types.int64(counter), generate
