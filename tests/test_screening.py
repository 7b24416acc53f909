"""Skipped iterations price few edges. That must change no episode."""

import copy

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import mumimo_gym as mg
from extreme_networks import EXTREMES
from mumimo_gym.solver.beamformers import as_beamformer
from mumimo_gym.solver.decisions import reach_decision
from mumimo_gym.solver.kernels.layout import Bounds
from mumimo_gym.solver.orders import matching_order
from mumimo_gym.solver.problem import Problem
from mumimo_gym.solver.stepper import Stepper
from support import instances


def interference(problem, filters, rbg, beams):
    """‖Wᴴ H V‖² over the other users' links on each RBG, (K, N, U)."""
    (users, slots), channels = np.nonzero(rbg >= 0), problem.channel_matrices().astype(complex)
    held = rbg[users, slots]
    received = channels[problem.serving[users], held] @ problem.from_rows(beams)[users, slots, None]
    powers = (abs(filters.conj().swapaxes(2, 3) @ received[:, :, None]) ** 2).sum(axis=(3, 4))
    powers[np.arange(len(users)), users] = 0
    return np.einsum("lun,lk->knu", powers, held[:, None] == np.arange(problem.sizes.rbgs))


def check_bounds(stepper):
    """Holds each bound of screening to the exact prices of the stepper's decision."""
    surrogate, _, edges, _ = stepper.priced
    beams, active, held = stepper.moved.beams, stepper.rbg >= 0, stepper.rbg[..., None]
    survey, bounds = surrogate.screen(stepper.prepared.beams, beams)
    usable = (bounds.to_beat > 1e-18) & active
    assert (bounds.to_beat < np.take_along_axis(edges.utility, held, 2)[..., 0])[usable].all()

    # Set `to_beat` a little under a slot's best utility elsewhere. No bound may then hide that edge.
    elsewhere = np.arange(edges.utility.shape[2]) != held
    best = np.where(elsewhere, edges.utility - 1e-4 * abs(edges.signal), 0).max(axis=2).astype(float)
    single = ((survey.kept_rbg >= 0) == active).all(axis=1)  # any other user is always in doubt
    for slot in range(stepper.completed % 3, active.shape[1], 3):
        dared = (best > 1e-18) & single[:, None] & (np.arange(active.shape[1]) == slot)
        rivals, doubtful = np.moveaxis(elsewhere & dared[..., None], 2, 0).copy(), np.zeros_like(single)
        surrogate.price_rivals(beams, survey, Bounds(best, bounds.interference, rivals, dared, doubtful))
        np.testing.assert_array_equal(doubtful, dared.any(axis=1))

    exact = interference(stepper.problem, surrogate.receivers.filters, stepper.rbg, beams)
    assert (bounds.interference[..., np.flatnonzero(single)] <= exact[..., single] * (1 + 1e-9) + 1e-300).all()


def settled_share(network, start, beamformer, iterations):
    """Checks screening against full pricing at every iteration; returns the share of users that it settled."""
    stepper, shares = Stepper(Problem(network), start, as_beamformer(beamformer), 100), []
    for _ in range(iterations):
        reach_decision(stepper)
        check_bounds(stepper)
        full, unscreened = stepper.priced, copy.copy(stepper)
        order = matching_order(full.edges.utility)
        stepper.price_edges(screened=True)
        edges, priced = stepper.priced.edges, np.zeros(len(order), bool)
        np.testing.assert_array_equal(stepper.priced.contested, full.contested)
        if edges is not None:
            priced = edges.bound.any(axis=(1, 2))
            np.testing.assert_array_equal(edges.utility[priced], full.edges.utility[priced])
        stepper.assign(order)
        unscreened.assign(order)
        np.testing.assert_array_equal(stepper.rbg, unscreened.rbg)
        np.testing.assert_array_equal(stepper.prepared.beams, unscreened.prepared.beams)
        shares.append(1 - priced.mean())
    return np.mean(shares)


@given(instances(flat=st.booleans(), snr_db=st.integers(-60, 150)), st.sampled_from(["fastfp", "relaxed:1.9", "fp"]))
def test_screening_agrees_with_full_pricing(instance, beamformer):
    settled_share(*instance, beamformer, 12)


@pytest.mark.parametrize("name", EXTREMES)
def test_screening_agrees_on_extreme_networks(name):
    network = EXTREMES[name]()
    settled_share(network, mg.Allocation.random(network, np.random.default_rng(0)), "nesterov", 60)


@pytest.mark.parametrize("noise_dbm", [-91.4, -121.4])
def test_with_the_papers_antennas_most_users_settle_and_every_bit_is_kept(noise_dbm):
    rng = np.random.default_rng(0)
    network = mg.Scenario(rbgs=10, noise_dbm=noise_dbm).sample(rng)
    start = mg.Allocation.random(network, rng)
    assert settled_share(network, start, "fastfp", 30) > 0.8
    full, skipped = (mg.solve(network, start, 30, scheduler="most-links", skip_uncontested=s) for s in (False, True))
    np.testing.assert_array_equal(skipped.allocation.beams, full.allocation.beams)
