import functools

import gymnasium as gym
import numpy as np
import pytest
import torch
from sb3_contrib import ARS
from stable_baselines3 import A2C, PPO, SAC
from stable_baselines3.common.env_checker import check_env
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import VecNormalize

import mumimo_gym as mg
from mumimo_agents import PlackettLucePolicy, load, make_sb3_vec_env
from mumimo_train import evaluate
from support import play

FLATTEN = gym.wrappers.FlattenObservation
SMALL = {"scenario": "small", "horizon": 3}
QUICK = {**SMALL, "instances": 2, "workers": 1}
SHORT = {PPO: {"n_steps": 8, "batch_size": 8, "n_epochs": 2}, A2C: {}, SAC: {"buffer_size": 50, "learning_starts": 12}}


@pytest.mark.slow
def test_sb3s_checker_is_silent_on_the_flat_env():
    check_env(gym.make("MuMimoRBGFlat-v0"))


def test_the_flat_env_is_the_same_task():
    flat, raw = gym.make("MuMimoRBGFlat-v0", **SMALL), gym.make("MuMimoRBG-v0", **SMALL)
    flat.action_space.seed(0), flat.reset(seed=0), raw.reset(seed=0)
    with pytest.raises(ValueError, match="action must be finite"):
        flat.step(np.full((6, 6), np.nan))
    for _ in range(3):
        scores = flat.action_space.sample()
        (squashed, reward, *_), (obs, expected, *_) = flat.step(scores), raw.step(mg.order_from_scores(scores))
        assert reward == expected
        np.testing.assert_allclose(np.sinh(8 * squashed["utility"]) / 1e3, obs["utility"].ravel(), rtol=1e-4)


def wsr_on_its_own_env(model, env, normalise=lambda obs: obs):
    class Own:
        def predict(self, obs):
            return model.predict(normalise(obs), deterministic=True)

    return play(env, env.reset(options={"instance": 1})[0], Own())[1]["wsr"]


@pytest.mark.parametrize(("algorithm", "flatten"), [(A2C, False), (SAC, False), (PPO, True)])
def test_stock_models_are_evaluated_as_they_play(tmp_path, algorithm, flatten):
    env = gym.make("MuMimoRBGFlat-v0", **SMALL, split="test")
    env = gym.wrappers.FlattenObservation(env) if flatten else env
    model = algorithm("MlpPolicy" if flatten else "MultiInputPolicy", env, seed=0, **SHORT[algorithm]).learn(16)
    model.save(tmp_path / "model.zip")
    result = evaluate([tmp_path / "model.zip", model], **QUICK)
    assert result.wsr[:, 1, -1].tolist() == [wsr_on_its_own_env(model, env)] * 2
    with pytest.raises(ValueError, match=r"fits actions of shape \(6, 6\) only"):
        evaluate([model], **QUICK | {"scenario": {"rbgs": 2}})


@pytest.mark.parametrize("name", ["vecnormalize.pkl", "m_8_steps_vecnormalize.pkl", "m_vecnormalize_8_steps.pkl"])
def test_the_normalisation_beside_a_model_is_used(tmp_path, name):
    envs = VecNormalize(make_sb3_vec_env("MuMimoRBGFlat-v0", 2, **SMALL))
    model = PPO("MultiInputPolicy", envs, seed=0, **SHORT[PPO]).learn(16)
    model.save(tmp_path / "m_8_steps.zip")
    with pytest.raises(ValueError, match="trained on normalised observations"):
        load(tmp_path / "m_8_steps.zip")
    envs.save(tmp_path / name)
    env = gym.make("MuMimoRBGFlat-v0", **SMALL, split="test")
    wsr = evaluate([tmp_path / "m_8_steps.zip"], **QUICK).wsr[0, 1, -1]
    assert wsr == wsr_on_its_own_env(model, env, envs.normalize_obs) != wsr_on_its_own_env(model, env)


@pytest.mark.parametrize("algorithm", [PPO, A2C])
def test_the_plackett_luce_policy_learns_saves_and_loads_on_other_sizes(tmp_path, algorithm):
    model = algorithm(PlackettLucePolicy, gym.make("MuMimoRBG-v0", **SMALL), seed=0, **SHORT[algorithm])
    before = model.policy.actor.embed[0].weight.clone()
    model.learn(16).save(tmp_path / "model.zip")
    assert not torch.equal(before, model.policy.actor.embed[0].weight)

    larger = {"cells": 2, "users": 5, "rbgs": 7, "tx_antennas": 4}
    env = gym.make("MuMimoRBG-v0", scenario=larger, horizon=3, split="test")
    spaces = {"observation_space": env.observation_space, "action_space": env.action_space}
    loaded = algorithm.load(tmp_path / "model.zip", env, custom_objects=spaces)
    wsr = evaluate([tmp_path / "model.zip"], **QUICK | {"scenario": larger}).wsr[0, 1, -1]
    assert wsr == wsr_on_its_own_env(model, env) == wsr_on_its_own_env(loaded, env)
    loaded.learn(8)
    assert (mg.Permutations.__module__, PlackettLucePolicy.__module__) == (
        "mumimo_gym.envs.spaces",
        "mumimo_agents.sb3.policy",
    )


def test_flat_float_actions_get_the_probability_they_were_drawn_with():
    envs = make_sb3_vec_env("MuMimoRBG-v0", 2, **SMALL)
    policy = PPO(PlackettLucePolicy, envs, seed=0).policy
    obs = {key: torch.tensor(value) for key, value in envs.reset().items()}
    order, _, log_prob = policy(obs)
    assert (log_prob < 0).all()
    torch.testing.assert_close(policy.evaluate_actions(obs, order.flatten(1).float())[1], log_prob)


def test_known_traps_are_refused():
    with pytest.raises(ValueError, match="norm_obs=False"):
        PPO(PlackettLucePolicy, VecNormalize(make_sb3_vec_env("MuMimoRBG-v0", **SMALL)), **SHORT[PPO]).learn(8)
    with pytest.raises(TypeError, match="MultiInputPolicy"):
        PPO(PlackettLucePolicy, gym.make("MuMimoRBGFlat-v0", **SMALL))


def test_the_vec_env_keeps_terminal_observations_and_statistics():
    envs, single = make_sb3_vec_env("MuMimoRBG-v0", 2, **SMALL), gym.make("MuMimoRBG-v0", **SMALL)
    assert not set(envs.seed(0)) & set(envs.seed(1))
    single.reset(seed=envs.seed(2)[1])
    envs.reset()
    order = np.tile(np.arange(6), (2, 6, 1))
    for _ in range(3):
        obs, _, done, infos = envs.step(order)
        last, reward, _, _, info = single.step(order[1])
    assert done.all()
    assert (infos[1]["episode"]["r"], infos[1]["episode"]["l"]) == (pytest.approx(reward), 3)
    assert infos[1]["wsr"] == info["wsr"]
    np.testing.assert_equal(infos[1]["terminal_observation"], last)
    np.testing.assert_equal(obs["utility"][1], single.reset()[0]["utility"])
    envs.set_options([{"instance": 5}, {"instance": 7}])
    envs.reset()
    assert [info["instance"] for info in envs.step(order)[3]] == [5, 7]


def test_the_vec_env_takes_wrappers_and_carries_truncation():
    limit = functools.partial(gym.wrappers.TimeLimit, max_episode_steps=2)
    wrappers = [gym.wrappers.FlattenObservation, limit, gym.wrappers.RecordEpisodeStatistics]
    envs = make_sb3_vec_env("MuMimoRBGFlat-v0", 2, wrappers=wrappers, **SMALL)
    assert envs.reset().shape == (2, *envs.observation_space.shape)
    for ended in (False, True, False):
        _, _, done, infos = envs.step(np.zeros((2, 6, 6)))
        assert [done[0], infos[0]["TimeLimit.truncated"], "terminal_observation" in infos[0]] == [ended] * 3
    assert envs.env_is_wrapped(gym.wrappers.TimeLimit) == [True, True]
    assert envs.get_attr("network")[0].channels.shape[2] == 6


def test_solve_takes_a_live_model_of_the_flat_env():
    env = gym.make("MuMimoRBGFlat-v0", **SMALL)
    model = PPO("MultiInputPolicy", env, seed=0, **SHORT[PPO])
    expected = wsr_on_its_own_env(model, env)
    env.reset(options={"instance": 1})
    assert mg.solve(env.unwrapped.network, env.unwrapped.allocation, 3, scheduler=model).wsr[-1] == expected


@pytest.mark.parametrize("wrappers", [[], [gym.wrappers.FlattenObservation]])
def test_models_of_the_beamforming_env_are_evaluated_as_they_play(tmp_path, wrappers):
    envs = VecNormalize(make_sb3_vec_env("MuMimoBeamforming-v0", 2, wrappers=wrappers, **SMALL))
    model = PPO("MlpPolicy", envs, seed=0, **SHORT[PPO]).learn(16)
    model.save(tmp_path / "m.zip")
    with pytest.raises(ValueError, match="trained on normalised observations"):
        load(tmp_path / "m.zip")
    envs.save(tmp_path / "m_vecnormalize.pkl")
    env = gym.make("MuMimoBeamforming-v0", **SMALL, split="test")
    env = wrappers[0](env) if wrappers else env
    result = evaluate([tmp_path / "m.zip", model, load(model)], **QUICK)
    assert result.wsr[:, 1, -1].tolist() == [wsr_on_its_own_env(model, env, envs.normalize_obs)] * 3
    assert result.settings["reference"] == "nesterov"
    env.reset(options={"instance": 1})
    assert mg.solve(env.unwrapped.network, env.unwrapped.allocation, 3, model).wsr[-1] == result.wsr[0, 1, -1]


def test_a_stock_policy_on_orders_is_refused():
    with pytest.raises(ValueError, match="stock policy cannot give orders"):
        load(PPO("MultiInputPolicy", gym.make("MuMimoRBG-v0", **SMALL), **SHORT[PPO]))


def wrapped(*wrappers, **arguments):
    env = gym.make(arguments.pop("id", "MuMimoRBGFlat-v0"), **SMALL, split="test", **arguments)
    return functools.reduce(lambda inner, wrap: wrap(inner), wrappers, env)


def only(*keys):
    return functools.partial(gym.wrappers.FilterObservation, filter_keys=keys)


@pytest.mark.parametrize(
    ("wrappers", "arguments"),
    [
        ([], {"extras": ["gain"]}),
        ([FLATTEN], {"extras": ["gain"]}),
        ([FLATTEN], {}),
        ([only("rate", "utility")], {}),
        ([only("rate")], {}),
        ([], {"flat_action": True}),
        ([FLATTEN], {"flat_action": True}),
        ([FLATTEN], {"id": "MuMimoBeamforming-v0", "flat_action": True}),
    ],
)
def test_a_model_is_shown_just_the_keys_that_it_was_trained_with(tmp_path, wrappers, arguments):
    env = wrapped(*wrappers, **arguments)
    model = PPO("MlpPolicy" if FLATTEN in wrappers else "MultiInputPolicy", env, seed=0, **SHORT[PPO]).learn(8)
    model.save(path := tmp_path / "m.zip")
    assert evaluate([path], **QUICK, extras=["channels", "gain"]).wsr[0, 1, -1] == wsr_on_its_own_env(model, env)
    if "extras" in arguments:
        with pytest.raises(ValueError, match="--extras"):
            evaluate([path], **QUICK)


@pytest.mark.parametrize(
    ("wrappers", "cause"),
    [
        ([only("utility"), FLATTEN], "dropped keys"),
        ([FLATTEN, gym.wrappers.NormalizeObservation], "NormalizeObservation"),
    ],
)
def test_a_model_of_changed_observations_is_refused(wrappers, cause):
    with pytest.raises(ValueError, match=cause):
        evaluate([PPO("MlpPolicy", wrapped(*wrappers), **SHORT[PPO])], **QUICK)


@pytest.mark.parametrize("norm_obs", [True, False])
@pytest.mark.parametrize("algorithm", [PPO, SAC])
def test_a_flattened_model_needs_its_normalisation(tmp_path, algorithm, norm_obs):
    envs = VecNormalize(make_sb3_vec_env("MuMimoRBGFlat-v0", wrappers=[FLATTEN], **SMALL), norm_obs=norm_obs)
    algorithm("MlpPolicy", envs, seed=0, **SHORT[algorithm]).learn(8).save(tmp_path / "m.zip")
    if norm_obs:
        with pytest.raises(ValueError, match="VecNormalize"):
            load(tmp_path / "m.zip")
    else:
        assert load(tmp_path / "m.zip").normaliser is None


def test_the_folders_normalisation_is_not_given_to_another_model(tmp_path):
    def trained(name, envs):
        PPO("MultiInputPolicy", envs, seed=len(name), **SHORT[PPO]).learn(8).save(tmp_path / name)
        return envs

    trained("raw", wrapped())
    trained("other", VecNormalize(make_sb3_vec_env("MuMimoRBGFlat-v0", **SMALL)))
    trained("longer", VecNormalize(make_sb3_vec_env("MuMimoRBGFlat-v0", **SMALL, extras=["gain"])))
    trained("m", VecNormalize(make_sb3_vec_env("MuMimoRBGFlat-v0", **SMALL))).save(tmp_path / "vecnormalize.pkl")
    assert load(tmp_path / "raw.zip").normaliser is None
    assert load(tmp_path / "m.zip").normaliser is not None
    with pytest.raises(ValueError, match="another run"):
        load(tmp_path / "other.zip")
    with pytest.raises(ValueError, match="other observations"):
        load(tmp_path / "longer.zip")
    trained("m", wrapped())
    (tmp_path / "vecnormalize.pkl").rename(tmp_path / "m_vecnormalize.pkl")
    assert load(tmp_path / "m.zip").normaliser is None
    with pytest.raises(ValueError, match="normalised observations"):
        load(PPO.load(tmp_path / "other.zip"))


@pytest.mark.parametrize("policy", ["LinearPolicy", "MlpPolicy"])
def test_ars_plays(tmp_path, policy):
    env = wrapped(FLATTEN)
    model = ARS(policy, Monitor(env), n_delta=2, zero_policy=False, seed=0).learn(12)
    model.save(tmp_path / "m.zip")
    assert evaluate([tmp_path / "m.zip"], **QUICK).wsr[0, 1, -1] == wsr_on_its_own_env(model, env)


def test_stock_ppo_on_orders_names_the_way_out():
    with pytest.raises(ValueError, match=r"MuMimoRBGFlat-v0.*PlackettLucePolicy"):
        PPO("MultiInputPolicy", gym.make("MuMimoRBG-v0", **SMALL), **SHORT[PPO]).learn(8)


def test_a_normaliser_that_cannot_be_the_models_own_is_not_used(tmp_path):
    def envs(norm_obs):
        return VecNormalize(make_sb3_vec_env("MuMimoRBGFlat-v0", **SMALL), norm_obs=norm_obs)

    for name, other, norm_obs in [("raw", "scaled", False), ("scaled", "raw", True)]:
        model = PPO("MultiInputPolicy", envs(norm_obs), seed=0, **SHORT[PPO]).learn(8)
        model.save(tmp_path / name)
        model.get_env().save(tmp_path / f"{other}_vecnormalize.pkl")  # as an earlier run under that name leaves it
    assert load(tmp_path / "raw.zip").normaliser is None
    with pytest.raises(ValueError, match="another run"):
        load(tmp_path / "scaled.zip")
    with pytest.raises(ValueError, match="its saved VecNormalize"):
        load(PPO.load(tmp_path / "scaled.zip", envs(True)))
    with pytest.raises(TypeError, match="Give its model"):
        load(model.policy)
    saved = VecNormalize.load(tmp_path / "raw_vecnormalize.pkl", envs(True).venv)
    assert load(PPO.load(tmp_path / "scaled.zip", saved)).normaliser is saved
