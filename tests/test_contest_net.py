"""`ContestNet`, and that PPO learns the short env with it."""

import gymnasium as gym
import numpy as np
import pytest
import torch
from hypothesis import given
from stable_baselines3 import PPO

from mumimo_agents import ContestNet, PlackettLucePolicy, ppo_preset
from mumimo_agents.networks.contest_net import contest_features
from mumimo_agents.networks.layers import as_tensors
from mumimo_train import evaluate
from support import env_on, instances


def network():
    torch.manual_seed(0)
    torch.nn.init.normal_((net := ContestNet()).score.weight, std=0.1)
    return net


def first_observation(seed):
    return as_tensors(gym.make("MuMimoRBGShort-v0", scenario="small").reset(seed=seed)[0])


def test_the_features_show_who_needs_an_rbg():
    """Slot 0 likes RBG 0 best and could take RBG 1. Slot 1 can use RBG 0 alone, and slot 2 none."""
    utility = torch.tensor([[[2.0, 1.0], [1.0, -1.0], [0.0, 0.0]]])
    seen = {"utility": utility, "rbg": torch.tensor([[1, 0, -1]])} | dict.fromkeys(
        ["rate", "sensitivity"], utility[..., 0]
    )
    count, _, _, _, stays, claims, largest_claim, need, keeps_favourite, *_ = contest_features(seen)[0].T
    assert (2 * count).expm1().tolist() == pytest.approx([2, 1, 0])
    assert stays.tolist() == [0, 1, 0]
    assert claims.expm1().tolist() == pytest.approx([1.5, 0.5, 0])
    assert largest_claim.tolist() == [1, 0.5, 0]
    assert need[1] > need[0]
    assert keeps_favourite.tolist() == pytest.approx([0, 1, 0], abs=0.15)  # the only full matching


@given(instances())
def test_its_logits_are_finite_also_with_idle_slots(instance):
    env, first, _ = env_on(*instance, horizon=3, reference=None)
    for observation in (first, env.step(env.action_space.sample())[0]):
        assert network()(as_tensors(observation)).isfinite().all()


def test_it_knows_no_slot_or_rbg_by_number_and_keeps_a_batch_apart():
    net, seen, other = network(), first_observation(0), first_observation(1)
    slots, rbgs = torch.randperm(6), torch.randperm(6)
    shuffled = {key: seen[key][:, slots] for key in ("rate", "sensitivity")}
    shuffled |= {"utility": seen["utility"][:, slots][..., rbgs], "rbg": rbgs.argsort()[seen["rbg"].long()][:, slots]}
    assert net(seen).std() > 0.1
    torch.testing.assert_close(net(shuffled), net(seen)[:, slots], atol=1e-4, rtol=0)
    torch.testing.assert_close(net({key: torch.stack([seen[key], other[key]]) for key in seen})[0], net(seen))


def test_untrained_it_prefers_no_order():
    assert not ContestNet()(first_observation(0)).any()


def test_an_unknown_architecture_is_named():
    with pytest.raises(ValueError, match="contest"):
        PPO(PlackettLucePolicy, gym.make("MuMimoRBG-v0", scenario="small"), policy_kwargs={"architecture": "rival"})


@pytest.mark.slow
def test_ppo_on_the_short_env_learns_to_gain_in_the_full_task(tmp_path):
    scenario = {"cells": 3, "users": 6, "rbgs": 16}
    PPO(**ppo_preset("MuMimoRBGShort-v0", scenario=scenario, rollout=4), seed=0).learn(768).save(tmp_path / "ppo.zip")
    options = {"scenario": scenario, "split": "validation", "instances": 10, "skip_uncontested": True, "workers": 1}
    trained, untrained = evaluate([tmp_path / "ppo.zip", "greedy"], **options).scores[:, :, -1]
    assert np.mean(trained / untrained) > 1.015
