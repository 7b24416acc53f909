"""The step V ← P(V + β (Z − V) + α D), and the networks and envs that set β."""

import json

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from stable_baselines3 import PPO

import mumimo_gym as mg
from mumimo_agents import SharedPolicy, load
from mumimo_train import evaluate, train
from support import gaussian_instance, instances

QUICK = {"scenario": "small", "validations": 1, "validation_instances": 1, "wandb": "off", "threads": 1}


class Watching:
    """Plays constant `factors`, and keeps the views."""

    momentum, safeguard = True, False

    def __init__(self, factors):
        self.factors, self.views = factors, []

    def __call__(self, view, state):
        self.views.append(view)
        return np.broadcast_to(self.factors, (*view.bound.shape, 2)), None


@settings(max_examples=20)
@given(instances(), st.floats(0.1, 1.9), st.floats(0.1, 1.9))
def test_the_step_is_the_stated_one(instance, alpha, beta):
    network, rule = instance[0], Watching((alpha, beta))
    before, after = (mg.solve(*instance, n, rule).allocation.beams for n in (3, 4))
    view, beams = rule.views[-1], before / np.sqrt(network.max_power)
    step = beams + beta * (view.anchor - beams) + alpha * view.direction
    expected = step / np.linalg.norm(step, axis=(2, 3), keepdims=True).clip(min=1)
    np.testing.assert_allclose(after / np.sqrt(network.max_power), expected, atol=1e-5)


@settings(max_examples=20)
@given(instances(snr_db=st.integers(-10, 40)), st.floats(0.1, 1.9), st.floats(0.1, 1.9))
def test_the_safeguard_keeps_the_wsr_from_falling_at_any_factors(instance, alpha, beta):
    wsr = mg.solve(*instance, 12, mg.Relaxed(alpha, safeguard=True, beta=beta)).wsr
    assert (np.diff(wsr) >= -1e-5 * wsr[1:]).all()


def test_a_beta_of_one_changes_no_bit_and_no_label():
    instance = gaussian_instance()
    np.testing.assert_array_equal(*(mg.solve(*instance, 9, rule).wsr for rule in (Watching((1.5, 1)), "relaxed:1.5")))
    assert repr(mg.Relaxed(1.5)) == "Relaxed(alpha=1.5, momentum=True, safeguard=False)"
    for text in ("relaxed:1.5:2", "relaxed:1.5:", "relaxed:1:1:1"):
        with pytest.raises(ValueError, match="A beta in the same range"):
            mg.solve(*instance, 1, text)


def played(env, agent):
    (obs, _), state, ended = env.reset(options={"instance": 0}), None, False
    start = env.unwrapped.allocation
    while not ended:
        action, state = agent.predict(obs, state, deterministic=True)
        obs, _, ended, _, info = env.step(action)
    return info["wsr"], (env.unwrapped.network, start, info["iteration"])


def test_the_papers_p_net_plays_alike_as_an_agent_and_as_a_rule():
    env = gym.make("MuMimoBeamforming-v0", scenario="small", horizon=12, factors="paper")
    wsr, episode = played(env, load("pnet-paper"))
    assert wsr == mg.solve(*episode, "pnet-paper").wsr[-1]
    with pytest.raises(TypeError, match="Give it as the beamformer"):
        played(env, load("pnet-plus"))


@pytest.mark.parametrize(("policy", "flat"), [("MlpPolicy", True), (SharedPolicy, False)])
@pytest.mark.parametrize("factors", ["paper", "both"])
def test_a_saved_model_remembers_which_factors_it_sets(workdir, policy, flat, factors):
    env = gym.make("MuMimoBeamforming-v0", scenario="small", horizon=6, factors=factors, flat_action=flat)
    model = PPO(policy, env, n_steps=8, batch_size=8, n_epochs=1, seed=0, learning_rate=0.02).learn(8)
    model.save("model.zip")
    wsr, episode = played(env, model)
    assert wsr == pytest.approx(mg.solve(*episode, "model.zip").wsr[-1], rel=1e-6)
    assert wsr != pytest.approx(mg.solve(*episode, "nesterov").wsr[-1], rel=1e-4)


@pytest.mark.slow
def test_pnet_plus_learns_from_given_weights(workdir):
    options = QUICK | {"horizon": 10, "pairs": 3, "batch": 2, "start": "pnet-plus"}
    first = load(train("pnet-plus", episodes=12, learning_rate=1e-9, out="still", **options) / "last.pt")
    moved = load(train("pnet-plus", episodes=12, out="moved", **options) / "last.pt")
    shipped = load("pnet-plus").network.gain.detach()
    np.testing.assert_allclose(first.network.gain.detach(), shipped, atol=1e-6)
    assert (moved.network.gain - shipped).abs().max() > 1e-3
    with pytest.raises(ValueError, match="holds a knet network"):
        train("pnet-plus", out="wrong", **options | {"start": "knet"})
    assert not (workdir / "wrong").exists()


@pytest.mark.slow
def test_a_released_run_of_the_papers_recipe_goes_on_with_a_beta_of_one(workdir):
    options = QUICK | {"recipe": "paper", "horizon": 4, "batch": 1, "episodes": 1}
    assert load(train("pnet", out="new", **options)).factors == "paper"
    file = train("pnet", out="old", factors="alpha", **options) / "settings.json"
    stored = json.loads(file.read_text())
    del stored["settings"]["factors"]
    file.write_text(json.dumps(stored | {"format_version": 2}))
    assert load(train("pnet", out="old", resume=True, episodes=2) / "last.pt").factors == "alpha"


def test_the_shipped_rules_keep_their_character():
    """On two RBGs of `fixed`, which are enough to tell them apart."""
    methods = {name: (None, name) for name in ("pnet-paper", "pnet-plus", "relaxed:1.9999", "relaxed:1.02:1.02")}
    options = {"instances": 2, "horizon": 50, "split": "validation", "record_alpha": True, "workers": 1}
    result = evaluate(methods, scenario={"users": 28, "rbgs": 2}, reference="nesterov", **options)
    paper, plus, constant, papers_constant = result.wsr[:, :, -1].mean(axis=1)
    assert plus > constant > paper > 1.1 * papers_constant
    alpha = result.alpha["pnet-paper"][:, :, 0].mean(axis=0)
    assert alpha[:10].mean() > alpha[10:20].mean() > alpha[30:].mean() > 1
