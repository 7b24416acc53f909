"""The vector env on a device, and a simulated second device that shows what is left behind or waited for."""

import gymnasium as gym
import numpy as np
import pytest
import torch

import mumimo_gym as mg
import mumimo_gym.torch as mt
from mumimo_agents import PlackettLuce, load
from mumimo_gym.torch.orders import hungarian
from mumimo_train.training.process_group import ProcessGroup
from mumimo_train.training.recipes import find_recipe
from mumimo_train.training.wsr import knet
from second_device import DEVICE, SecondDevice
from support import DEVICES, changed, gaussian_instance, run_python, torch_states


def make(count=3, **options):
    return gym.make_vec("MuMimoRBG-v0", count, **{"scenario": "small", "horizon": 3, "threads": 1} | options)


def assert_alike(found, expected, name=""):
    """Tensors against arrays, in any nesting."""
    if isinstance(expected, dict | tuple):
        keys = sorted(expected) if isinstance(expected, dict) else range(len(expected))
        assert len(found) == len(expected)
        for key in keys:
            assert_alike(found[key], expected[key], key)
        return
    if expected.dtype == object:  # Gymnasium leaves `final_obs` as one dict for each env
        return assert_alike(found, {key: np.stack([one[key] for one in expected]) for key in expected[0]})
    found = found.cpu().numpy()
    assert found.dtype == expected.dtype, name
    if expected.dtype.kind == "f":
        np.testing.assert_allclose(found, expected, rtol=1e-3, atol=1e-4 * abs(expected).max() + 1e-4, err_msg=name)
    else:
        np.testing.assert_array_equal(found, expected, err_msg=name)


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.parametrize(
    "options",
    [
        {"extras": ["gain", "channels"]},
        {"reward": "relative", "autoreset_mode": "same-step", "beamformer": "nesterov", "split": "test"},
        {"reward": "dense", "reference": None, "beamformer": "pnet"},
    ],
)
def test_it_plays_the_threaded_envs_episodes_through_an_autoreset(options, device):
    ours, theirs = make(device=device, **options), make(**options)
    assert (ours.observation_space, ours.action_space) == (theirs.observation_space, theirs.action_space)
    assert_alike(ours.reset(seed=5), theirs.reset(seed=5))
    theirs.action_space.seed(0)
    for _ in range(5):
        orders = theirs.action_space.sample()
        assert_alike(ours.step(torch.tensor(orders, device=device)), theirs.step(orders))


@pytest.mark.parametrize("device", DEVICES)
@pytest.mark.slow
def test_whole_episodes_agree_by_their_means_and_hungarian_earns_nothing(device):
    ours, theirs, agent = make(8, horizon=100, device=device), make(8, horizon=100), load("hungarian")
    seen, obs = ours.reset(seed=0)[0], theirs.reset(seed=0)[0]
    for _ in range(100):
        seen, reward, ended, _, infos = ours.step(hungarian(seen))
        obs, _, _, _, expected = theirs.step(agent.predict(obs)[0])
    assert ended.all()
    assert not reward.any()
    assert float(infos["wsr"].mean()) == pytest.approx(expected["wsr"].mean(), rel=1e-3)


def test_bad_calls_are_refused_and_change_nothing():
    envs, twin = (make(device="cpu", autoreset_mode="disabled", horizon=1) for _ in range(2))
    orders = envs.action_space.sample()
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(orders)
    envs.reset(seed=0)[0]["utility"].zero_()  # the observation is the caller's own
    twin.reset(seed=0)
    for bad, message in ((orders[1:], "must have shape"), (0 * orders, "row 0, 0 is"), (orders + 0.5, "permutation")):
        with pytest.raises(ValueError, match=message):
            envs.step(bad)
    with pytest.raises(ValueError, match="must mark every env"):
        envs.reset(options={"reset_mask": np.array([True, False, True])})
    assert torch.equal(envs.step(orders)[1], twin.step(orders)[1])
    with pytest.raises(gym.error.ResetNeeded):
        envs.step(orders)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"device": "gpu"}, "one of torch's"),
        ({"device": "cuda:99"}, "is not available"),
        ({"skip_uncontested": True}, "run in step"),
        ({"render_mode": "rgb_array"}, "cannot go with device="),
        ({"horizn": 3}, "Did you mean 'horizon'"),
        ({"scenario": {"power_limit": "cell"}}, "cannot go with power_limit"),
    ],
)
def test_bad_arguments_are_named(options, message):
    with pytest.raises((ValueError, TypeError), match=message):
        make(**{"device": "cpu"} | options)


def test_a_batch_too_large_is_refused_with_the_limit():
    with pytest.raises(ValueError, match=r"too big for memory.*limit is [\d.]+ GiB"):
        make(10**9, device="cpu")


@pytest.mark.slow
def test_torch_is_imported_only_on_request():
    script = "import sys, gymnasium as g; g.make_vec('mumimo_gym:MuMimoRBG-v0', 2); print('torch' in sys.modules)"
    assert run_python("-c", script).stdout == "False\n"


def test_the_second_device_notices_a_tensor_left_behind_and_each_wait():
    with SecondDevice() as device:
        remote = torch.arange(3, device=DEVICE)
        assert (int(remote.sum()), remote.cpu().tolist(), len(remote[remote > 0]), device.waits) == (3, [0, 1, 2], 2, 3)
        with pytest.raises(RuntimeError, match="two devices"):
            remote + torch.arange(3)


@pytest.mark.parametrize("beamformer", ["fastfp", "pnet", "pnet-plus", mg.Relaxed(1.5, safeguard=True)])
def test_a_step_on_a_second_device_waits_once_and_fetches_only_contested_users(beamformer):
    local = make(device="cpu", beamformer=beamformer, extras=["gain"])
    contested = int(local.reset(seed=0)[0]["contested"].sum())
    with SecondDevice() as device:
        envs = make(device=DEVICE, beamformer=beamformer, extras=["gain"])
        obs = envs.reset(seed=0)[0]
        assert all(shape[1:] == (6, 6) for shape in device.fetched)
        assert device.fetched[-1][0] < device.fetched[0][0] <= 18
        assert beamformer != "fastfp" or device.fetched[0][0] == contested
        played = []
        for _ in range(3):
            device.waits = 0
            played.append(PlackettLuce(obs["utility"].amax(dim=-1), validate_args=False).sample())
            obs, reward, *_ = results = envs.step(played[-1])
            assert device.waits == 1
        assert {one.device for one in [*obs.values(), *results[1:4], *results[4].values()]} == {DEVICE}
        played, reward = [orders.cpu() for orders in played], reward.cpu()
    torch.testing.assert_close(reward, [local.step(orders)[1] for orders in played][-1], rtol=0, atol=1e-3)


@pytest.mark.parametrize("limit", ["beam", "cell"])
@pytest.mark.parametrize("step", ["fp", "nesterov"])
def test_gradients_on_a_second_device(limit, step):
    network = changed(gaussian_instance()[0], power_limit=limit)
    start = mg.Allocation.random(network, np.random.default_rng(0))

    def gradient(device):
        networks, first = mt.Networks.of([network], device), torch_states([(network, start)], 0, device=device)[0]
        beams = first.beams.requires_grad_()
        state = mt.iterate(mt.State(networks, beams, first.rbg), step)
        return torch.autograd.grad(mt.weighted_sum_rate(networks, state.beams, state.rbg).sum(), beams)[0].cpu()

    expected = gradient("cpu")
    with SecondDevice():
        found = gradient(DEVICE)
    torch.testing.assert_close(found, expected, rtol=1e-3, atol=1e-4)


@pytest.mark.slow
def test_the_papers_k_net_recipe_trains_on_a_device():
    given = {"scenario": ["small", {"cells": 2, "users": 3, "rbgs": 4}], "horizon": 3, "batch": 3}
    with SecondDevice():
        algorithm = knet.Reinforce(find_recipe("knet", "wsr", "paper").create_settings(given), ProcessGroup(DEVICE, 1))
        algorithm.setup()
        before = algorithm.network.score[0].weight.detach().cpu()
        metrics = algorithm.update()
        after = algorithm.network.score[0].weight.detach().cpu()
    assert (algorithm.episodes, np.isfinite(list(metrics.values())).all()) == (3, True)
    assert metrics["train/wsr"] > 0
    assert not torch.equal(before, after)
