"""Rates of an allocation, and the receivers that achieve them."""

import numpy as np

from mumimo_gym.radio.allocation import Allocation, check_fits
from mumimo_gym.radio.network import Network
from mumimo_gym.solver.kernels.lanes import LANES, padded
from mumimo_gym.solver.kernels.layout import Links, Receivers
from mumimo_gym.solver.kernels.reception import fill_receivers
from mumimo_gym.solver.problem import Problem


def user_rates(network: Network, allocation: Allocation) -> np.ndarray:
    """Each user's rate in bit/s/Hz, (U,), unweighted: Σ log2 det(I + Vᴴ Hᴴ M⁻¹ H V) over its slots."""
    # Rates are defined above the power limit too, so only beams in plainly wrong units are refused.
    check_fits("allocation", allocation, network, headroom=1e6)
    problem = Problem(network)
    links = find_links(allocation.rbg, problem.sizes.rbgs)
    return find_receivers(problem, links, problem.scale_beams(allocation)).rate.sum(axis=1)


def weighted_sum_rate(network: Network, allocation: Allocation) -> float:
    """The objective: Σ ρ R over the users, in bit/s/Hz."""
    return weighted_sum(network, user_rates(network, allocation))


def weighted_sum(network: Network, rates: np.ndarray) -> float:
    return float((network.weights * rates).sum())


def find_links(rbg: np.ndarray, rbgs: int) -> Links:
    (users, slots), flat, edges = rbg.shape, rbg.ravel(), np.arange(rbgs + 1)
    order = flat.argsort(kind="stable")[np.count_nonzero(flat < 0) :]
    held, (user, slot) = flat[order], np.divmod(order, slots)
    pair = held * users + user
    earlier = np.arange(len(pair)) - pair.searchsorted(pair)  # the user's links before this one on the same RBG
    blocks = padded(users) // LANES
    groups, group = np.unique((held * slots + earlier) * blocks + user // LANES, return_inverse=True)
    first, first_group = held.searchsorted(edges), groups.searchsorted(edges * slots * blocks)
    most, most_groups = (int((starts[1:] - starts[:-1]).max()) for starts in (first, first_group))
    return Links(user, slot, group, first, first_group, groups % blocks, most, most_groups)


def find_receivers(problem: Problem, links: Links, beams: np.ndarray) -> Receivers:
    """Γ and Y at `beams` (the paper's `gamma_update` and `y_update`)."""
    _, _, users, slots, rx, _, streams = problem.sizes
    receivers = Receivers(
        filters=np.zeros((users, slots, rx, streams), np.complex128),
        targets=np.zeros((users, slots, streams, streams), np.complex128),
        rate=np.zeros((users, slots)),
        sensitivity=np.zeros((users, slots)),
    )
    fill_receivers(problem.channels, problem.serving, problem.weights, beams, links, receivers, problem.antennas)
    return receivers
