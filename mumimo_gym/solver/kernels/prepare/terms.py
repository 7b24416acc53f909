"""The terms √ω f = Hᴴ w of a curvature matrix: making them, and finding them.

A term is made in its user's lane, where the channels are, and then moved so that no lane is left empty. Stream e of an
RBG's j-th link has the *position* j d + e, and `LANES` positions are a *vector*.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from mumimo_gym.algebra.matrices import abs2
from mumimo_gym.compiler.jit import subroutine, view
from mumimo_gym.compiler.lanes import (
    LANES,
    above,
    inner,
    maximum,
    mul_add,
    only_lane,
    reciprocal,
    single,
    sqrt,
    widen,
)
from mumimo_gym.compiler.memory import entry_at, flat, load, set_entry, store
from mumimo_gym.compiler.permute import permute
from mumimo_gym.compiler.prefetch import advance
from mumimo_gym.compiler.scratch import clear, scratch
from mumimo_gym.solver.kernels.layout import Curvature, Links
from mumimo_gym.solver.kernels.shapes import Antennas, counts

_WEAKEST_GAIN = 1e-30  # a channel 300 dB below the noise counts as none, as float32 cannot square it
_WEAKEST_FILTER = 1e-300
_GROUP, _BLOCK, _VECTOR, _ADDS = range(4)  # the columns of `moves`; the last is 1 if an earlier move has that vector


class TermSpace(NamedTuple):
    """Some links' filters, and a plan of *moves*, each of which takes one group's terms to one vector."""

    unit: np.ndarray  # the columns of W at length 1, float32 (groups, d, Mr, 2, LANES)
    filter_power: np.ndarray  # their squared lengths before that, by position, (vectors, LANES)
    sources: np.ndarray  # the lane in which each position's term is made, int32 (vectors, LANES)
    moves: np.ndarray  # (moves, 4), by group
    filled: np.ndarray  # 1 in the lanes that a move fills from each stream, float32 (moves, d, LANES)
    made: np.ndarray  # Hᴴ times one group's `unit`, float32 (d, Mt, 2, LANES)
    gain: np.ndarray  # the squared lengths of those, float32 (d, LANES)


@subroutine
def vectors_for(positions: int) -> int:
    return (positions + LANES - 1) // LANES


@view
def term_space(links: Links, antennas: Antennas) -> TermSpace:
    rx, tx, streams, _ = counts(antennas)
    most = links.most * streams
    return TermSpace(
        scratch((links.most_groups, streams, rx, 2, LANES), np.float32),
        scratch((vectors_for(most), LANES), np.float64),
        scratch((vectors_for(most), LANES), np.int32),
        scratch((most, 4), np.int64),
        scratch((most, streams, LANES), np.float32),
        scratch((streams, tx, 2, LANES), np.float32),
        scratch((streams, LANES), np.float32),
    )


@subroutine
def plan_terms(space: TermSpace, filters: np.ndarray, links: Links, k: int, first: int, stop: int) -> int:
    """Make `space` ready for the links `first` to `stop`, which hold RBG k, and count the moves."""
    streams, moves, count = filters.shape[3], space.moves, 0
    clear(space.unit)
    clear(space.filter_power)
    clear(space.sources)
    for g in range(links.first_group[k + 1] - links.first_group[k]):
        group, last = links.first_group[k] + g, -1
        for link in range(first, stop):
            if entry_at(links.group, (link,)) != group:
                continue
            u, i = entry_at(links.user, (link,)), entry_at(links.slot, (link,))
            for e in range(streams):
                position = (link - first) * streams + e
                if position // LANES != last:
                    last, adds = position // LANES, False
                    for earlier in range(count):
                        adds |= moves[earlier, _VECTOR] == last
                    moves[count, _GROUP], moves[count, _BLOCK] = g, u // LANES
                    moves[count, _VECTOR], moves[count, _ADDS] = last, adds
                    clear(space.filled[count])
                    count += 1
                set_entry(space.filled, (count - 1, e, position % LANES), 1.0)
                set_entry(flat(space.sources), (position,), u % LANES)
                squared = _set_unit(space.unit[g, e], u % LANES, filters[u, i], e)
                set_entry(flat(space.filter_power), (position,), squared)
    return count


@subroutine
def _set_unit(out: np.ndarray, lane: int, filters: np.ndarray, column: int) -> float:
    """Put a column of W into one lane at length 1, and return its squared length."""
    squared = 0.0
    for m in range(len(filters)):
        squared += abs2(entry_at(filters, (m, column)))
    inverse = 1 / math.sqrt(max(squared, _WEAKEST_FILTER))
    for m in range(len(filters)):
        set_entry(out, (m, 0, lane), entry_at(filters, (m, column)).real * inverse)
        set_entry(out, (m, 1, lane), entry_at(filters, (m, column)).imag * inverse)
    return squared


@subroutine
def fill_terms(
    terms: np.ndarray,
    strength: np.ndarray,
    channels: np.ndarray,
    space: TermSpace,
    moves: int,
    upcoming: np.ndarray,
) -> None:
    """f (vectors, Mt, 2, LANES) and ω (vectors, LANES) of the planned links, from one cell's `channels` on an RBG."""
    made, streams, current = space.made, len(space.made), -1
    for move in range(moves):
        g, v, adds = space.moves[move, _GROUP], space.moves[move, _VECTOR], space.moves[move, _ADDS]
        if g != current:
            _multiply(made, space.gain, channels[space.moves[move, _BLOCK]], space.unit[g], upcoming)
            current = g
        sources, gain = space.sources[v], single(0.0)
        for e in range(streams):
            gain = mul_add(permute(load(space.gain, (e, 0)), sources), load(space.filled, (move, e, 0)), gain)
        usable = above(gain, _WEAKEST_GAIN)
        weight = load(space.filter_power, (v, 0)) * widen(gain * usable)
        store(strength, (v, 0), weight + load(strength, (v, 0)) if adds else weight)
        inverse = usable * reciprocal(sqrt(maximum(gain, _WEAKEST_GAIN)))
        for t in range(terms.shape[1]):
            entry = single(0j)
            for e in range(streams):
                entry = mul_add(permute(load(made, (e, t, 0)), sources), load(space.filled, (move, e, 0)), entry)
            store(terms, (v, t, 0), mul_add(entry, inverse, load(terms, (v, t, 0))) if adds else entry * inverse)


@subroutine
def _multiply(out: np.ndarray, gain: np.ndarray, channels: np.ndarray, unit: np.ndarray, upcoming: np.ndarray) -> None:
    clear(gain)
    for t in range(out.shape[1]):
        advance(upcoming, 2)
        for e in range(len(out)):
            entry = load(unit, (e, 0, 0)) * load(channels, (0, t, 0))
            for m in range(1, len(channels)):
                entry = mul_add(load(unit, (e, m, 0)), load(channels, (m, t, 0)), entry)
            store(out, (e, t, 0), entry)
            store(gain, (e, 0), load(gain, (e, 0)) + inner(entry, entry))


@view
def rbg_terms(curvature: Curvature, links: Links, k: int) -> np.ndarray:
    """Return the `terms` of RBG k in all cells. Past the last RBG, the result is empty."""
    last = len(links.first_vector) - 1
    first, stop = links.first_vector[min(k, last)], links.first_vector[min(k + 1, last)]
    return curvature.terms[first * curvature.cells : stop * curvature.cells]


@view
def cell_terms(curvature: Curvature, links: Links, k: int, b: int) -> tuple[np.ndarray, np.ndarray]:
    """The `terms` and `strength` of RBG k, as cell b sees them."""
    first, count = links.first_vector[k], links.first_vector[k + 1] - links.first_vector[k]
    start = (first * curvature.cells + b * count) * curvature.lasting
    return curvature.terms[start : start + count], curvature.strength[start : start + count]


@subroutine
def user_positions(links: Links, k: int, u: int, streams: int) -> tuple[int, int]:
    """Where user u's terms on RBG k begin and end. Only a start can give it more than d."""
    earlier = own = 0
    for link in range(links.first[k], links.first[k + 1]):
        earlier += entry_at(links.user, (link,)) < u
        own += entry_at(links.user, (link,)) == u
    return earlier * streams, (earlier + own) * streams


@subroutine
def outside(v: int, start: int, stop: int) -> Any:
    """float64 lanes for vector v, with 0 at the positions `start` to `stop`, and 1 at the others."""
    result = single(1.0)
    for position in range(start, stop):
        result -= only_lane(position - v * LANES)
    return widen(result)
