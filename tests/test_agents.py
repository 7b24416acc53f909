from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import literal
import mumimo_gym as mg
from mumimo_agents import load
from support import HEURISTICS, env_on, gaussian_instance, instances

POLICY = """
import numpy as np
from sibling import SIGN

def backwards(obs):
    return np.argsort(SIGN * np.indices(obs["rbg"].shape)[1])

class Backwards:
    def predict(self, obs, state=None, episode_start=None, deterministic=False):
        return backwards(obs), None

number = 3
"""


def observation(seed=0):
    return env_on(*gaussian_instance(seed), reference=None)[1]


@pytest.mark.parametrize("name", HEURISTICS)
def test_a_batch_is_its_observations_in_turn(name):
    singles, agent = [observation(0), observation(1)], load(name)
    orders, state = load(name).predict({key: np.stack([obs[key] for obs in singles]) for key in singles[0]})
    assert orders in mg.Permutations((2, 4, 3))
    assert state is None
    np.testing.assert_array_equal(orders, [agent.predict(obs)[0] for obs in singles])


@given(instances(tx=st.integers(2, 8)), st.sampled_from([("hungarian", 1), ("most-links", 0.01)]))
def test_matching_agents_reach_the_maximum_weight(instance, agent):
    obs, (name, exponent) = env_on(*instance, reference=None)[1], agent
    weights = np.maximum(obs["utility"].astype(float), 0) ** exponent

    def total(rbg):
        return sum(weights[link][k] for link, k in np.ndenumerate(rbg) if k >= 0)

    decoded = mg.decode(obs["utility"], load(name).predict(obs)[0])
    assert total(decoded) == pytest.approx(total(literal.matching(obs["utility"], exponent)), rel=1e-9)


def test_the_heuristics_on_a_toy_user():
    obs = {"utility": np.array([[[9, 1, -1], [5, -1, -1], [2, 1, -1], [-1, -1, -1]]], np.float32)}
    assert load("greedy").predict(obs)[0].tolist() == [[0, 1, 2, 3]]
    assert load("fewest-first").predict(obs)[0].tolist() == [[3, 1, 2, 0]]
    obs = {"utility": np.array([[[9, 1], [5, -1]]], np.float32)}
    assert mg.decode(obs["utility"], load("hungarian").predict(obs)[0]).tolist() == [[0, -1]]
    assert mg.decode(obs["utility"], load("most-links").predict(obs)[0]).tolist() == [[1, 0]]


@pytest.fixture
def user_code(workdir):
    for name in ("mine.py", "my é folder/random.py", "agents/mine.py"):
        path = workdir / name
        path.parent.mkdir(exist_ok=True)
        path.write_text(POLICY, encoding="utf-8-sig", newline="\r\n")
        path.with_name("sibling.py").write_text("SIGN = -1")
    Path("model.pkl").write_bytes(b"cos\nmkdir\n(S'unpickled'\ntR.")


@pytest.mark.usefixtures("user_code")
@pytest.mark.parametrize(
    "name", ["mine.py:backwards", "mine:Backwards", "agents.mine:backwards", "my é folder/random.py:Backwards"]
)
def test_a_users_agent_is_found_from_the_working_directory(name):
    assert load(name).predict(observation())[0].tolist() == [[2, 1, 0]] * 4


@pytest.mark.usefixtures("user_code")
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("most_links", "Did you mean 'most-links'"),
        ("", "unknown agent"),
        ("mine.py", "as in 'mine.py:name'"),
        ("mine.py:backward", "Did you mean 'backwards'"),
        ("mine.py:number", "must be a name, a function"),
        ("absent.py:policy", "no file 'absent.py'"),
        ("absent.inner:policy", "no module 'absent.inner'"),
        ("model.pkl", "model.pkl"),
        (None, "agent must be"),
    ],
)
def test_a_bad_agent_is_named(name, message):
    with pytest.raises((TypeError, ValueError), match=message):
        load(name)
    assert not Path("unpickled").exists()


def test_the_resolver_finds_a_users_beam_rule(workdir):
    Path("rule.py").write_text("import mumimo_gym\nbold = mumimo_gym.Relaxed(1.7)")
    instance = gaussian_instance()
    np.testing.assert_array_equal(mg.solve(*instance, 4, "rule.py:bold").wsr, mg.solve(*instance, 4, "relaxed:1.7").wsr)


def test_solve_carries_a_recurrent_agents_state():
    calls = []

    class Recurrent:
        def predict(self, obs, state=None, episode_start=None, deterministic=False):
            calls.append((state, bool(episode_start), deterministic))
            return np.tile(np.arange(3), (4, 1)), (state or 0) + 1

    mg.solve(*gaussian_instance(), 3, scheduler=Recurrent())
    assert calls == [(None, True, True), (1, False, True), (2, False, True)]
