"""P-Net, DeepFP, the beamforming env and `mumimo compare`."""

import shlex

import gymnasium as gym
import numpy as np
import pytest
from stable_baselines3 import PPO, SAC

import mumimo_gym as mg
from extreme_networks import EXTREMES
from mumimo_agents import checkpoints, load
from mumimo_agents.wsr.deepfp import DeepFP
from mumimo_agents.wsr.pnet import PNet
from mumimo_train import Evaluation, evaluate
from mumimo_train.cli import main
from support import gaussian_instance


def make(**arguments):
    return gym.make("MuMimoBeamforming-v0", **{"scenario": "small", "horizon": 12} | arguments)


def test_zero_actions_are_the_reference_and_rewards_sum_to_the_gain():
    for action in (0.0, 0.5):
        env = make().unwrapped
        env.reset(seed=0)
        instance = env.network, env.allocation
        rewards = [env.step(np.full((6, 6), action))[1] for _ in range(12)]
        expected = mg.solve(*instance, 12, mg.Relaxed(1 + action)).wsr - mg.solve(*instance, 12, "nesterov").wsr
        np.testing.assert_allclose(np.cumsum(rewards), expected[1:], atol=1e-9)
        assert instance[1].rbg.tolist() == [list(range(6))] * 6


@pytest.mark.parametrize("action", [np.full((6, 6), 1.5), np.full((6, 6), np.nan), np.zeros(6)])
def test_a_bad_action_is_refused(action):
    env = make()
    env.reset(seed=0)
    with pytest.raises(ValueError, match="action must"):
        env.step(action)
    assert env.step(np.zeros((6, 6)))[4]["iteration"] == 1


@pytest.mark.parametrize("safeguard", [False, True])
@pytest.mark.parametrize(("name", "horizon"), [("pnet-v0", 12), ("pnet", 30)])
def test_pnet_plays_the_env_as_it_steps_in_solve(name, horizon, safeguard):
    """The env does not show its horizon, so there the end is never near."""
    env, pnet, state = make(safeguard=safeguard).unwrapped, load(name), None
    pnet.safeguard = safeguard
    for seed in range(2):
        obs, _ = env.reset(seed=seed)
        expected = mg.solve(env.network, env.allocation, horizon, pnet).wsr
        for step in range(12):
            action, state = pnet.predict(obs, state, np.array([step == 0]))
            assert (abs(action) < 1).all()
            obs, _, _, _, info = env.step(action)
            assert info["wsr"] == expected[step + 1]
        assert not safeguard or (np.diff(expected) > 0).all()
    assert pnet.predict(np.stack([obs, obs]))[0].shape == (2, 6, 6)


@pytest.mark.parametrize(
    ("algorithm", "short"),
    [(PPO, {"n_steps": 8, "batch_size": 8, "n_epochs": 2}), (SAC, {"buffer_size": 50, "learning_starts": 12})],
)
@pytest.mark.slow
def test_stock_algorithms_run(algorithm, short):
    model = algorithm("MlpPolicy", make(), seed=0, **short).learn(24)
    assert all(weights.isfinite().all() for weights in model.policy.parameters())
    assert len(model.ep_info_buffer) == 2


@pytest.mark.parametrize("name", EXTREMES)
def test_pnet_stays_finite_on_extreme_networks(name):
    network = EXTREMES[name]()
    start = mg.Allocation.random(network, np.random.default_rng(0))
    for scheduler in (None, "knet"):
        assert np.isfinite(mg.solve(network, start, 20, "pnet", scheduler).wsr).all()


def test_shipped_rules_beat_their_baselines():
    methods = [(None, name) for name in ("fastfp", "deepfp", "deepfp-hybrid", "pnet")]
    result = evaluate(
        methods, scenario="fixed", reference="nesterov", split="validation", instances=2, horizon=8, workers=1
    )
    assert [row["gain"] > 0.05 for row in result.summary()] == [False, True, True, True]
    assert result.settings["beamformers"] == ["fastfp", "deepfp-v0", "deepfp-hybrid-v0", "pnet-v1"]


@pytest.mark.slow
@pytest.mark.parametrize("horizon", [3, 20, 300])
def test_the_bare_names_beat_long_constant_steps_wherever_they_stop(horizon):
    methods = [(None, name) for name in ("relaxed:1.9999", "pnet", "pnet-plus")]
    options = {"instances": 3, "horizon": horizon, "split": "validation", "workers": 1}
    result = evaluate(methods, scenario={"users": 28, "rbgs": 2}, reference=None, **options)
    constant, pnet, plus = result.wsr[:, :, -1].mean(axis=1)
    assert plus > pnet > constant


def test_deepfp_has_about_pnets_size_and_fits_one_shape():
    sizes = [
        sum(weights.numel() for weights in network.parameters()) for network in (PNet(), DeepFP(32, 2), DeepFP(8, 1))
    ]
    assert sizes[1:] == pytest.approx([sizes[0]] * 2, rel=0.05)
    with pytest.raises(ValueError, match=r"fit \(tx_antennas, streams\) = \(32, 2\) only"):
        mg.solve(*gaussian_instance(), 1, "deepfp")


def test_a_checkpoints_path_is_a_beamformer_in_every_scheduling_env(tmp_path):
    (tmp_path / "p.pt").write_bytes(checkpoints.encode(load("pnet").network))
    for env_id in ("MuMimoRBG-v0", "MuMimoRBGFlat-v0"):
        wsr = []
        for beamformer in ("pnet", tmp_path / "p.pt", "fastfp"):
            env = gym.make(env_id, scenario="small", horizon=2, beamformer=beamformer)
            env.reset(seed=0), env.action_space.seed(0)
            wsr.append(env.step(env.action_space.sample())[4]["wsr"])
        assert wsr[0] == wsr[1] != wsr[2]


def test_schedulers_and_beam_rules_are_not_confused():
    with pytest.raises(TypeError, match="Give it as the beamformer"):
        evaluate([("pnet", "nesterov")], scenario="small")
    with pytest.raises(TypeError, match="Give it as the beamformer"):
        mg.solve(*gaussian_instance(), 1, scheduler="pnet")
    with pytest.raises(TypeError, match="beamformer must be"):
        mg.solve(*gaussian_instance(), 1, "knet")
    with pytest.raises(ValueError, match="Did you mean 'pnet'"):
        mg.solve(*gaussian_instance(), 1, "p-net")


def test_other_beams_bring_hungarian_into_the_table(capsys):
    assert (
        main(shlex.split("evaluate knet --beamformer pnet --scenario small --instances 2 --horizon 3 --workers 1")) == 0
    )
    assert [line.split("  ")[0] for line in capsys.readouterr().out.splitlines()[-2:]] == [
        "knet + pnet",
        "hungarian + pnet",
    ]


@pytest.mark.slow
def test_compare_formats_an_evaluation(workdir, capsys):
    command = "compare fastfp nesterov fp --scenario small --iterations 20 --instances 2 --workers 1"
    command += " --json r.json --plot r.pdf"
    assert main(shlex.split(command)) == 0
    slow, nesterov, exact = (line.split() for line in capsys.readouterr().out.splitlines()[5:8])
    assert (slow[-1], nesterov[3], nesterov[-2]) == ("never", "+0.00%", "20")
    assert exact[1:3] == [f"{wsr:.1f}" for wsr in Evaluation.load("r.json").wsr[2].mean(axis=0)[[8, 20]]]
    assert (workdir / "r.pdf").read_bytes().startswith(b"%PDF")
