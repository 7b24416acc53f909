"""Rates of an allocation."""

from __future__ import annotations

import numpy as np

from mumimo_gym.radio.allocation import Allocation, check_fits
from mumimo_gym.radio.network import Network
from mumimo_gym.solver.links import find_links
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.surrogate import find_receivers


def user_rates(network: Network, allocation: Allocation) -> np.ndarray:
    """Compute each user's rate, R = Σ log2 det(I + Vᴴ Hᴴ M⁻¹ H V) over its slots.

    M is the covariance of the noise and of all other beams on the slot's RBG.

    Args:
        network: The channels and powers.
        allocation: The schedule and its beams. They may be over the power limit.

    Returns:
        The rates in bit/s/Hz, float64 (U,), unweighted.

    Examples:
        >>> network = Network(np.ones((1, 1, 1, 1, 1)), [0], noise_power=1, max_power=3, streams=1)
        >>> user_rates(network, Allocation.mrt(network)).round(3).tolist()  # log2(1 + 3)
        [2.0]
    """
    # Rates are defined above the power limit too, so only beams in plainly wrong units are refused.
    check_fits("allocation", allocation, network, headroom=1e6)
    problem = Problem(network)
    links = find_links(allocation.rbg, problem.sizes.rbgs)
    return find_receivers(problem, links, problem.scale_beams(allocation)).rate.sum(axis=1)


def weighted_sum_rate(network: Network, allocation: Allocation) -> float:
    """Compute the objective of the paper's task, the weighted sum rate (WSR) Σ ρ R over the users.

    Args:
        network: The channels, powers and weights ρ.
        allocation: The schedule and its beams.

    Returns:
        The WSR in bit/s/Hz.

    Examples:
        >>> network = Network(np.ones((1, 1, 1, 1, 1)), [0], noise_power=1, max_power=3, streams=1, weights=[5])
        >>> round(weighted_sum_rate(network, Allocation.mrt(network)), 3)  # 5 log2(1 + 3)
        10.0
    """
    return weighted_sum(network, user_rates(network, allocation))


def weighted_sum(network: Network, rates: np.ndarray) -> float:
    return float(np.add.reduce(network.weights * rates))


def rates_by_rbg(problem: Problem, allocation: Allocation) -> np.ndarray:
    """Each user's weighted rate on each RBG, (U, K)."""
    links = find_links(allocation.rbg, problem.sizes.rbgs)
    rates = find_receivers(problem, links, problem.scale_beams(allocation)).rate * problem.network.weights[:, None]
    return np.einsum("un,unk->uk", rates, allocation.rbg[..., None] == np.arange(problem.sizes.rbgs))
