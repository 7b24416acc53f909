"""`mumimo_gym.torch`, held to the numba solver, to the reference cases and to finite differences."""

import numpy as np
import pytest
import torch
from hypothesis import given, settings
from hypothesis import strategies as st

import mumimo_gym as mg
import mumimo_gym.torch as mt
from mumimo_agents import load
from mumimo_agents.wsr.agents import NetworkRule
from mumimo_agents.wsr.countdown_net import CountdownNet
from mumimo_agents.wsr.deepfp import DeepFP
from mumimo_agents.wsr.pnet import PNet
from mumimo_agents.wsr.step_controller import StepController
from mumimo_agents.wsr.step_net import StepNet
from mumimo_gym.torch.orders import decode, find_contested
from support import DEVICES, changed, gaussian_instance, instances, torch_states, torch_trace

STEPS = ["fastfp", "nesterov", "relaxed:1.3:1.1", "fp"]
RULES = {"deepfp": lambda: DeepFP(4, 2), "step-net": StepNet, "controller": StepController, "countdown": CountdownNet}


def varied(kind):
    torch.manual_seed(0)
    network = RULES[kind]() if kind in RULES else PNet(factors=kind)
    for name, weights in network.named_parameters():
        if name.endswith(("head.weight", "head", "gain", "bias")):
            torch.nn.init.normal_(weights, std=0.03 if kind in ("deepfp", "step-net", "controller") else 0.2)
    return network


def per_cell(network, seed=0):
    network = changed(network, power_limit="cell")
    return network, mg.Allocation.random(network, np.random.default_rng(seed))


@settings(max_examples=40)
@given(instances(tx=st.integers(2, 8), snr_db=st.integers(-10, 40)), st.sampled_from(STEPS), st.booleans())
def test_it_follows_the_solver_at_any_size_under_either_limit(instance, step, shared_limit):
    instance = per_cell(instance[0]) if shared_limit else instance
    np.testing.assert_allclose(torch_trace([instance], 4, step)[:, 0], mg.solve(*instance, 4, step).wsr, rtol=1e-4)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize("kind", ["alpha", "paper", "both", *RULES])
@pytest.mark.parametrize("scheduler", [None, "hungarian"])
def test_a_network_steps_alike_in_a_batch_and_on_the_solver(kind, scheduler, device):
    pairs, rule = [gaussian_instance(seed) for seed in range(3)], NetworkRule(varied(kind))
    expected = [mg.solve(*pair, 6, rule, scheduler).wsr for pair in pairs]
    np.testing.assert_allclose(torch_trace(pairs, 6, rule, scheduler, device=device).T, expected, rtol=1e-4)


def test_a_shipped_rule_runs_by_name_and_with_the_safeguard():
    pair, guarded = gaussian_instance(snr_db=30), load("pnet")
    guarded.safeguard = True
    for rule in ("pnet", guarded):
        np.testing.assert_allclose(torch_trace([pair], 8, rule)[:, 0], mg.solve(*pair, 8, rule).wsr, rtol=1e-4)


@given(st.integers(0, 10**6), st.integers(1, 6), st.integers(1, 6))
def test_decoding_equals_the_solvers_on_ties_too(seed, slots, rbgs):
    rng = np.random.default_rng(seed)
    utility = rng.integers(-1, 3, (2, 3, slots, rbgs)).astype(np.float32)
    order = mg.order_from_scores(rng.random((2, 3, slots)))
    np.testing.assert_array_equal(decode(torch.tensor(utility), torch.tensor(order)), mg.decode(utility, order))
    best = np.where(utility.max(axis=-1) > 0, utility.argmax(axis=-1), -1 - np.arange(slots))
    expected = [[len(set(row)) < slots for row in users] for users in best]
    assert find_contested(torch.tensor(utility)).tolist() == expected


def test_own_tensors_in_any_unit_give_the_solvers_rates():
    network, _ = gaussian_instance(slots=5)
    start = mg.Allocation.full(network, np.random.default_rng(0))
    channels, beams = torch.tensor(network.channels)[None], torch.tensor(start.beams)[None]
    beams[:, :, 3:] = torch.nan  # idle slots
    given = mt.Networks(1e-9 * channels, network.serving, 1e-12 * network.noise_power, "2e6 W", weights=network.weights)
    np.testing.assert_allclose(mt.user_rates(given, 1e3 * beams)[0], mg.user_rates(network, start), rtol=1e-5)
    np.testing.assert_allclose(
        mt.weighted_sum_rate(given, 1e3 * beams), mg.weighted_sum_rate(network, start), rtol=1e-5
    )
    np.testing.assert_allclose(mt.State(given, 1e3 * beams).beams[0], 1e3 * start.beams, rtol=1e-12)


def learned_steps(weights):
    return lambda view, _: (2 * (view.features @ weights).sigmoid(), None)


@pytest.mark.parametrize(
    ("step", "limit", "scheduler", "sizes"),
    [
        (None, "beam", None, {}),
        ("learned", "beam", None, {}),
        ("learned", "cell", None, {}),
        ("learned", "beam", "greedy", {}),
        *[("fp", limit, None, sizes) for limit in ("beam", "cell") for sizes in ({"tx": 2}, {"tx": 12, "snr_db": -5})],
        ("fp", "beam", "greedy", {}),
    ],
)
def test_gradients_match_finite_differences(step, limit, scheduler, sizes):
    """With two antennas L has full rank, and with twelve it is singular."""
    network = changed(gaussian_instance(**{"users": 3, "rbgs": 2, "slots": 2, "tx": 4} | sizes)[0], power_limit=limit)
    start = mg.Allocation.random(network, np.random.default_rng(1))

    def final_wsr(channels, beams, weights):
        powers = network.noise_power, network.max_power
        networks = mt.Networks(channels, network.serving, *powers, weights=network.weights, power_limit=limit)
        if step is None:
            return mt.weighted_sum_rate(networks, beams, start.rbg[None]) + 0 * weights.sum()
        state = mt.State(networks, beams, start.rbg[None])
        for _ in range(3):
            state = mt.iterate(state, learned_steps(weights) if step == "learned" else step, scheduler)
        return state.wsr + 0 * weights.sum()

    inputs = network.channels[None], 0.8 * start.beams[None], np.linspace(-0.5, 0.5, 12).reshape(6, 2)
    inputs = [torch.tensor(one, requires_grad=True) for one in inputs]
    assert torch.autograd.gradcheck(final_wsr, inputs, fast_mode=True, atol=1e-7, rtol=1e-4)


@pytest.mark.parametrize(
    ("step", "limit", "scheduler"),
    [
        *[(step, limit, None) for step in ("paper", "fp") for limit in ("beam", "cell")],
        ("deepfp", "beam", None),
        ("both", "beam", "hungarian"),
    ],
)
def test_gradients_stay_finite_at_idle_slots_zero_beams_and_full_power(step, limit, scheduler):
    network, _ = gaussian_instance(slots=4)
    silenced = network.channels * np.array([1, 0, 1, 1])[:, None, None]
    network = changed(network, weights=[0, 1, 1, 1], channels=silenced, power_limit=limit)
    full = mg.Allocation.full(network, np.random.default_rng(0))
    rbg, beams = full.rbg.copy(), full.beams.copy()
    rbg[:, 2], beams[:, 2], beams[2, 0], beams[:, 1] = -1, 0, 0, 0  # an empty RBG, a zero beam, a silent RBG
    leaves = [torch.tensor(one[None], dtype=torch.complex64, requires_grad=True) for one in (network.channels, beams)]
    networks = mt.Networks(leaves[0], network.serving, 0.2, 2.0, weights=network.weights, power_limit=limit)
    rule, state = step if step == "fp" else varied(step), mt.State(networks, leaves[1], rbg[None])
    for _ in range(8):
        state = mt.iterate(state, rule, scheduler)
    state.wsr.sum().backward()
    gradients = [leaf.grad for leaf in [*leaves, *(() if step == "fp" else rule.parameters())]]
    assert all(gradient.isfinite().all() for gradient in gradients)
    assert all(gradient.any() for gradient in gradients[:2])


def test_detach_cuts_the_gradient_and_changes_no_value():
    rule, state = varied("paper"), torch_states([gaussian_instance()], 0)[0]
    for _ in range(3):
        state = mt.iterate(state, rule)
    assert state.wsr.requires_grad
    assert not mt.iterate(state.detach(), "nesterov").wsr.requires_grad
    assert torch.equal(mt.iterate(state.detach(), rule).beams, mt.iterate(state, rule).beams)


H, V = torch.ones(2, 1, 3, 2, 2, 4, dtype=torch.complex64), torch.full((2, 2, 3, 4, 2), 0.1j)


def networks(channels=H, serving=(0, 0), noise_power=1.0, **options):
    return mt.Networks(channels, serving, noise_power, 1.0, **options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: networks(H[0]), "channels must have shape"),
        (lambda: networks(H.real), "channels must be torch.complex64"),
        (lambda: networks(H * torch.nan), "channels must be finite"),
        (lambda: networks(noise_power=1e-30), "an SNR of 300 dB"),
        (lambda: networks(noise_power=-90), "not in dB"),
        (lambda: networks(serving=[1, 1]), "from 0 to 0"),
        (lambda: networks(serving=[0, 0, 0]), r"serving must have shape \(instances, users\)"),
        (lambda: networks(weights=[1, -1]), "at least 0"),
        (lambda: mt.Networks.of([gaussian_instance(users=n)[0] for n in (2, 3)]), "must share"),
        (lambda: mt.user_rates(networks(), V[0]), "beams must have shape"),
        (lambda: mt.user_rates(networks(), V.real), "view_as_complex"),
        (lambda: mt.user_rates(networks(), V, torch.full((2, 2, 3), 3)), "from -1 to 2"),
        (lambda: mt.State(networks(), 9 * V), "within max_power for each beam"),
        (lambda: mt.State(networks(power_limit="cell"), 3 * V), "within max_power for each cell"),
        (lambda: mt.iterate(mt.State(networks(), V), "rzf"), "Allocation.rzf"),
        (lambda: mt.iterate(mt.State(networks(), V), lambda *_: (torch.ones(3), None)), "alpha must have shape"),
        (lambda: mt.iterate(mt.State(networks(), V), "fp", "hungaria"), "Did you mean"),
        (lambda: mt.iterate(mt.State(networks(), V), "fp", lambda obs: 0 * obs["rbg"]), "permutation"),
        (lambda: mt.iterate(mt.State(networks(power_limit="cell"), V), "fp", "greedy"), "power_limit='beam'"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises((ValueError, TypeError), match=message):
        call()
