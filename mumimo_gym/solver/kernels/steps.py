"""The projected beam step V ← P(Z + α D) with D = (Λ − L Z) / λ, for a slot on its own RBG or on a new one."""

import math

import numpy as np

from mumimo_gym.solver.kernels.curvature import fill_rows
from mumimo_gym.solver.kernels.jit import kernel, subroutine
from mumimo_gym.solver.kernels.lanes import LANES, double, inner, load, mul_add, narrow, store, total, widen
from mumimo_gym.solver.kernels.layout import Curvature, Links, Receivers
from mumimo_gym.solver.kernels.matrices import abs2, squared_norm
from mumimo_gym.solver.kernels.rows import add_scaled, clear, dot, power

# A dying beam alone on its RBG has λ → 0 and a step that overflows. Raising λ until the step is this long changes
# nothing that survives the projection.
LONGEST_STEP = 1e9
# A stream below this share of the power limit is switched off, before it turns denormal and slows everything.
DEAD_POWER = 1e-24


@kernel
def fill_directions(
    serving: np.ndarray, targets: np.ndarray, links: Links, curvature: Curvature, anchors: np.ndarray, out: np.ndarray
) -> None:
    """D of every link, added to the zeros in `out`. It stays 0 where λ is 0."""
    streams = anchors.shape[2]
    for k in range(len(links.first) - 1):
        first, last = links.first[k] * streams, links.first[k + 1] * streams
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            rows, strength = curvature.rows[serving[u]], curvature.strength[serving[u]]
            own = slice(link * streams, (link + 1) * streams)
            own_trace = 0.0
            for value in strength[own]:
                own_trace += value
            bound = max(curvature.bound[u, i], math.sqrt(own_trace * squared_norm(targets[u, i])) / LONGEST_STEP)
            if bound > 0:
                anchor, direction = anchors[u, i], out[u, i]
                _add_own_pull(direction, anchor, rows[own], strength[own], targets[u, i], bound)
                _add_push(direction, anchor, rows[first : own.start], strength[first : own.start], bound)
                _add_push(direction, anchor, rows[own.stop : last], strength[own.stop : last], bound)


@kernel
def fill_stepped(links: Links, anchors: np.ndarray, directions: np.ndarray, alpha: np.ndarray, out: np.ndarray) -> None:
    """P(Z + α D) of every link."""
    for link in range(len(links.user)):
        u, i = links.user[link], links.slot[link]
        _project(out[u, i], anchors[u, i], directions[u, i], alpha[u, i])


@kernel
def fill_candidates(
    channels: np.ndarray,
    serving: np.ndarray,
    receivers: Receivers,
    links: Links,
    curvature: Curvature,
    beams: np.ndarray,
    edge_bound: np.ndarray,
    chosen: np.ndarray,
    out: np.ndarray,
    own_rows: np.ndarray,
    own_strength: np.ndarray,
) -> None:
    """The candidate beam V̂ of each slot on its `chosen` RBG, into the zeros in `out`.

    An edge's L holds the slot's own term and the other users' links, never its user's other slots.
    `own_rows` (d, 2, width) and `own_strength` (d,) are scratch.
    """
    streams = beams.shape[2]
    for active in range(len(links.user)):
        u, i = links.user[active], links.slot[active]
        k = chosen[u, i]
        if k < 0:
            continue
        rows, strength = curvature.rows[serving[u]], curvature.strength[serving[u]]
        beam, candidate, bound = beams[u, i], out[u, i], edge_bound[u, i, k]
        fill_rows(own_rows, own_strength, channels[k, serving[u], u], receivers.filters[u, i])
        _add_own_pull(candidate, beam, own_rows, own_strength, receivers.targets[u, i], bound)
        for link in range(links.first[k], links.first[k + 1]):
            if links.user[link] != u:
                other = slice(link * streams, (link + 1) * streams)
                _add_push(candidate, beam, rows[other], strength[other], bound)
        _project(candidate, beam, candidate, 1.0)


@kernel
def fill_surrogates(
    serving: np.ndarray, targets: np.ndarray, links: Links, curvature: Curvature, beams: np.ndarray, out: np.ndarray
) -> None:
    """Σ 2 Re Tr(Vᴴ Λ) − Tr(Vᴴ L V) over the links of each RBG, added to the zeros in `out` (K,)."""
    streams = beams.shape[2]
    for k in range(len(out)):
        for link in range(links.first[k], links.first[k + 1]):
            u, i = links.user[link], links.slot[link]
            rows, strength = curvature.rows[serving[u]], curvature.strength[serving[u]]
            for r in range(links.first[k] * streams, links.first[k + 1] * streams):
                for c in range(streams):
                    response = math.sqrt(strength[r]) * dot(rows[r], beams[u, i, c])
                    out[k] -= abs2(response)
                    if r // streams == link:
                        out[k] += 2 * (response.conjugate() * targets[u, i, r % streams, c]).real


@subroutine
def _add_own_pull(
    out: np.ndarray, anchor: np.ndarray, rows: np.ndarray, strength: np.ndarray, targets: np.ndarray, bound: float
) -> None:
    """out += g (T − gᴴ Z) / λ, where g = Hᴴ W is the slot's own term and g T is Λ."""
    for r in range(len(rows)):
        length = math.sqrt(strength[r])
        for c in range(len(anchor)):
            add_scaled(out[c], (targets[r, c] - length * dot(rows[r], anchor[c])) * (length / bound), rows[r])


@subroutine
def _add_push(out: np.ndarray, anchor: np.ndarray, rows: np.ndarray, strength: np.ndarray, bound: float) -> None:
    """out −= Σ ω f fᴴ Z / λ, which steers away from other links' receivers."""
    for r in range(len(rows)):
        share = -strength[r] / bound
        for c in range(len(anchor)):
            add_scaled(out[c], share * dot(rows[r], anchor[c]), rows[r])


@subroutine
def _project(out: np.ndarray, anchor: np.ndarray, direction: np.ndarray, alpha: float) -> None:
    """out = P(Z + α D). `out` may be `direction`."""
    sums = double(0.0)
    for c in range(len(out)):
        for t in range(0, out.shape[2], LANES):
            entries = mul_add(alpha, widen(load(direction, (c, t))), widen(load(anchor, (c, t))))
            sums += inner(entries, entries)
    shrink = 1.0 / math.sqrt(max(total(sums), 1.0))
    for c in range(len(out)):
        for t in range(0, out.shape[2], LANES):
            entries = mul_add(alpha, widen(load(direction, (c, t))), widen(load(anchor, (c, t))))
            store(out, (c, t), narrow(entries * shrink))
        if power(out[c]) < DEAD_POWER:
            clear(out[c])
