"""Torch's process-wide settings, devices without float64, and tensors that change in place."""

import contextlib
import threading

import gymnasium as gym
import numpy as np
import pytest
import torch
from stable_baselines3 import PPO
from torch.utils._python_dispatch import TorchDispatchMode

import mumimo_gym as mg
import mumimo_gym.torch as mt
from mumimo_agents import PlackettLuce, load, ppo_preset
from mumimo_agents.sb3.stock_mlp import StockMlp
from second_device import DEVICE, SecondDevice
from support import gaussian_instance


@contextlib.contextmanager
def default_float64():
    torch.set_default_dtype(torch.float64)
    try:
        yield
    finally:
        torch.set_default_dtype(torch.float32)


class Watch(TorchDispatchMode):
    """Lists each operation on the second device, with the type of its result."""

    def __init__(self):
        super().__init__()
        self.seen = set()

    def __torch_dispatch__(self, func, types, args=(), kwargs=None):
        result = func(*args, **(kwargs or {}))
        if torch.is_tensor(result) and result.device == DEVICE:
            self.seen.add((func.overloadpacket.__name__, result.dtype))
        return result


def played(name):
    """Numbers that depend on what the shipped network does."""
    if name == "traffic-net":
        return load(name).predict(mg.TrafficEnv(traffic="full-buffer").reset(seed=0)[0])[0]
    rng = np.random.default_rng(0)
    network = mg.Scenario(**{"cells": 3, "users": 6, "rbgs": 2}).sample(rng)
    if name.startswith("knet"):
        return mg.solve(network, mg.Allocation.random(network, rng), 2, scheduler=load(name)).wsr
    start = mg.Allocation.full(network, rng)
    state = mt.State.of(mt.Networks.of([network]), [start], horizon=2)
    return [mg.solve(network, start, 2, name).wsr[-1], mt.iterate(mt.iterate(state, name), name).wsr.item()]


@pytest.mark.parametrize("name", ["knet", "knet-plus", "pnet", "pnet-paper", "pnet-plus", "deepfp", "traffic-net"])
def test_shipped_networks_play_alike_with_float64_as_the_default(name):
    expected = played(name)
    with default_float64():
        np.testing.assert_allclose(played(name), expected, rtol=1e-4)


@pytest.mark.parametrize("env_id", ["MuMimoTrafficPriority-v0", "MuMimoRBG-v0", "MuMimoRBGFlat-v0"])
def test_our_policies_train_with_float64_as_the_default(env_id):
    with default_float64():
        model = PPO(**ppo_preset(env_id, num_envs=2, scenario="small") | {"n_steps": 4, "batch_size": 8}, seed=0)
        before = torch.nn.utils.parameters_to_vector(model.policy.actor.parameters())
        after = torch.nn.utils.parameters_to_vector(model.learn(16).policy.actor.parameters())
    assert 0 < (after - before).abs().max() < 1


def test_tf32_stays_off_until_the_last_thread_has_left_the_solver():
    network, start = gaussian_instance()
    state, switches = mt.State.of(mt.Networks.of([network]), [start]), []
    first_inside, second_inside = threading.Event(), threading.Event()

    def early(view, _):
        first_inside.set()
        second_inside.wait(60)
        return torch.ones_like(view.bound), None

    def late(view, _):
        second_inside.set()
        other.join()
        switches.append(torch.backends.cuda.matmul.allow_tf32)
        return torch.ones_like(view.bound), None

    torch.set_float32_matmul_precision("high")
    try:
        (other := threading.Thread(target=mt.iterate, args=(state, early))).start()
        first_inside.wait(60)
        mt.iterate(state, late)
        assert (switches, torch.get_float32_matmul_precision()) == ([False], "high")
    finally:
        torch.set_float32_matmul_precision("highest")


def test_networks_put_no_float64_on_a_device():
    network = StockMlp(32, [6], {"pi": [], "vf": []})
    with SecondDevice(), Watch() as watch:
        order = PlackettLuce(torch.tensor([0.0, 90.0, -90.0]).to(DEVICE), validate_args=False).sample().cpu()
    assert order.tolist() == [1, 0, 2]
    assert torch.float64 not in {kind for _, kind in watch.seen}
    assert {tensor.dtype for tensor in network.to(DEVICE).state_dict().values() if tensor.is_meta} == {torch.float32}


def test_the_solver_refuses_mps_by_name():
    with pytest.raises(ValueError, match="MPS"):
        mt.Networks.of([gaussian_instance()[0]], "mps")
    with pytest.raises(ValueError, match="MPS"):
        gym.make_vec("MuMimoRBG-v0", 1, device="mps")


def test_networks_follow_an_optimiser_and_a_state_keeps_its_own():
    network, start = gaussian_instance()
    beams = torch.tensor(start.beams[None])
    given = {"channels": torch.tensor(network.channels[None]), "weights": torch.tensor(network.weights).float()}
    given |= {name: torch.tensor(float(getattr(network, name))) for name in ("noise_power", "max_power")}

    def gradients(networks):
        wsr = mt.iterate(mt.State(networks, beams / 2, start.rbg[None])).wsr
        return wsr, torch.autograd.grad(wsr.sum(), list(given.values()))

    kept = mt.Networks(serving=network.serving, **{name: value.requires_grad_() for name, value in given.items()})
    state = mt.State(kept, beams, start.rbg[None])
    before = state.wsr, state.beams
    for _ in range(3):
        found = gradients(kept)
        torch.testing.assert_close(found, gradients(mt.Networks(serving=network.serving, **given)), rtol=0, atol=0)
        for factor, tensor in enumerate(given.values(), 2):
            tensor.data.mul_(factor)
    torch.testing.assert_close((state.wsr, state.beams), before, rtol=0, atol=0)
    given["noise_power"].data.neg_()
    with pytest.raises(ValueError, match="noise_power must be finite and above 0"):
        mt.user_rates(kept, beams)
    with pytest.raises(AttributeError):
        kept.max_power = 2.0
