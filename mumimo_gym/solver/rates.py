"""Rates of an allocation."""

from __future__ import annotations

import numpy as np

from mumimo_gym.radio.allocation import Allocation, check_fits
from mumimo_gym.radio.network import Network
from mumimo_gym.solver.links import find_links
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.surrogate import find_receivers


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
    return float(np.add.reduce(network.weights * rates))


def rates_by_rbg(problem: Problem, allocation: Allocation) -> np.ndarray:
    """Each user's weighted rate on each RBG, (U, K)."""
    links = find_links(allocation.rbg, problem.sizes.rbgs)
    rates = find_receivers(problem, links, problem.scale_beams(allocation)).rate * problem.network.weights[:, None]
    return np.einsum("un,unk->uk", rates, allocation.rbg[..., None] == np.arange(problem.sizes.rbgs))
