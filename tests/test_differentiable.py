"""The torch iteration."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mumimo_gym as mg
from mumimo_agents.learned import NetworkRule
from mumimo_agents.networks.deepfp import DeepFP
from mumimo_agents.networks.pnet import PNet
from mumimo_gym.solver.problem import Problem
from mumimo_train.training.differentiable import Batch, State, iterate
from support import changed, gaussian_instance, instances

DEVICES = ["cpu", *["cuda"] * torch.cuda.is_available()]


def trace(pairs, rule, iterations, **options):
    """The WSR of each RBG, (iterations + 1, R), at a largest weight of 1."""
    states = [State.begin(Batch.of([(Problem(network), start) for network, start in pairs], **options))]
    for _ in range(iterations):
        states.append(iterate(states[-1], rule))
    return torch.stack([state.receivers.wsr for state in states])


def constant(alpha, momentum=True):
    def rule(view, memory):
        return torch.ones_like(view.bound, dtype=view.anchor.real.dtype) * alpha, None

    rule.momentum = momentum
    return rule


def varied(kind):
    torch.manual_seed(0)
    network = PNet() if kind == "pnet" else DeepFP(4, 2)
    for name, weights in network.named_parameters():
        if name.endswith("head.weight"):
            torch.nn.init.normal_(weights, std=0.2 if kind == "pnet" else 0.03)
    return network


@settings(max_examples=30)
@given(instances(tx=st.integers(2, 8), snr_db=st.integers(-10, 40)), st.booleans())
def test_it_follows_the_solver_at_any_size(instance, momentum):
    expected = mg.solve(*instance, 4, mg.Relaxed(1.3, momentum)).wsr / instance[0].weights.max()
    np.testing.assert_allclose(trace([instance], constant(1.3, momentum), 4).sum(dim=1), expected, rtol=1e-4)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("kind", ["pnet", "deepfp"])
@torch.no_grad()
def test_a_network_steps_alike_in_a_batch_and_on_the_solver(kind, device):
    pairs, network = [gaussian_instance(0), gaussian_instance(1, users=6)], varied(kind).to(device)
    found = trace(pairs, network, 10, device=device).cpu()
    for pair, rbgs in zip(pairs, found.split(3, dim=1), strict=True):
        expected = mg.solve(*pair, 10, NetworkRule(network)).wsr
        np.testing.assert_allclose(rbgs.sum(dim=1) * pair[0].weights.max(), expected, rtol=1e-4)


def test_gradients_match_finite_differences():
    network, start = gaussian_instance(users=3, rbgs=2, slots=2, tx=3)
    batch = Batch.of([(Problem(network), start)], dtype=torch.complex128)

    def final_wsr(beams, weights):
        def rule(view, memory):
            return 2 * (view.features @ weights).sigmoid(), None

        rule.momentum = True
        state = State.begin(batch._replace(start=beams * batch.active[..., None, None]))
        for _ in range(4):
            state = iterate(state, rule)
        return state.receivers.wsr.sum()

    weights = torch.linspace(-0.5, 0.5, 6, dtype=torch.float64, requires_grad=True)
    assert torch.autograd.gradcheck(final_wsr, ((0.8 * batch.start).requires_grad_(), weights), fast_mode=True)


@pytest.mark.parametrize("kind", ["pnet", "deepfp"])
def test_gradients_stay_finite_at_idle_slots_zero_beams_and_full_power(kind):
    network, _ = gaussian_instance(slots=4)
    network = changed(network, weights=[0, 1, 1, 1], channels=network.channels * np.array([1, 0, 1, 1])[:, None, None])
    full = mg.Allocation.full(network, np.random.default_rng(0))
    rbg, beams = full.rbg.copy(), full.beams.copy()
    rbg[:, 2], beams[:, 2], beams[2, 0], beams[:, 1] = -1, 0, 0, 0  # an empty RBG, a zero beam, a silent RBG
    rule = varied(kind)
    trace([(network, mg.Allocation(rbg, beams))], rule, 8)[-1].sum().backward()
    gradient = torch.cat([weights.grad.flatten() for weights in rule.parameters()])
    assert gradient.isfinite().all()
    assert gradient.any()
