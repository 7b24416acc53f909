"""Beam search over the first decisions, on copies of the env. Usage: python examples/tree_search.py

Search simulates the future, so it is no policy: report it apart from those, with its number of rollouts.
"""

import copy

import gymnasium as gym

import mumimo_agents
import mumimo_gym  # noqa: F401 (registers the env)

DEPTH, WIDTH, RANDOM_ORDERS = 2, 3, 8
default, explorer = mumimo_agents.load("most-links"), mumimo_agents.load("random", seed=0)


def expand(env, obs, order):
    """The child after `order`, and the gain that the default policy reaches from there."""
    child = copy.deepcopy(env)  # cheap, as copies share the channels
    obs, _, ended, _, info = child.step(order)
    rollout, ahead, terminated = copy.deepcopy(child), obs, ended
    while not terminated:
        ahead, _, terminated, _, info = rollout.step(default.predict(ahead)[0])
    return info["relative_gain"], child, obs, ended


env = gym.make("MuMimoRBG-v0", scenario="small", split="validation", skip_uncontested=True)
obs, _ = env.reset(options={"instance": 0})
best = expand(env, obs, default.predict(obs)[0])[0]
print(f"most-links alone: {best:+.1%} over the reference")
frontier, rollouts = [(env, obs)], 0
for depth in range(1, DEPTH + 1):
    agents = [default] + [explorer] * RANDOM_ORDERS
    children = [expand(env, obs, agent.predict(obs)[0]) for env, obs in frontier for agent in agents]
    children.sort(key=lambda child: -child[0])
    frontier = [(env, obs) for _, env, obs, ended in children[:WIDTH] if not ended]
    best, rollouts = max([best, *(child[0] for child in children)]), rollouts + len(children)
    print(f"search to depth {depth}: {best:+.1%} after {rollouts} rollouts")
