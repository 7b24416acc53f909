"""The tutorial of the paper's task: train PPO to raise the weighted sum rate, and compare it with the baselines.

Usage: python examples/tutorial_wsr.py [--short]. docs/tutorials/wsr.md explains each step.
"""

# %% Set up
import sys

import gymnasium as gym
from matplotlib.image import imsave

import mumimo_gym as mg
from mumimo_train import evaluate, train

SCENARIO, EPISODES, INSTANCES = ("small", 24, 3) if "--short" in sys.argv else ("joint", 1000, 30)


# %% Write a scheduler
def weakest_first(obs):
    return mg.order_from_scores(-obs["utility"].max(axis=-1))


# %% Play an episode
env = gym.make("MuMimoRBG-v0", scenario=SCENARIO, render_mode="rgb_array")
obs, info = env.reset(seed=0)
terminated = False
while not terminated:
    obs, reward, terminated, truncated, info = env.step(weakest_first(obs))
print(f"WSR {info['wsr']:.0f} bit/s/Hz, {info['relative_gain']:+.1%} over the reference")
imsave("wsr-episode.png", env.render())

# %% Train
run = train("ppo-orders", scenario=SCENARIO, episodes=EPISODES, validations=4, validation_instances=INSTANCES // 3)
print(f"The learning curve is {run / 'curve.png'}")

# %% Compare on the test split
methods = {"random": "random", "weakest first": weakest_first, "my PPO": run, "most-links": "most-links"}
result = evaluate(methods, instances=INSTANCES, skip_uncontested=True)
print(result)
result.plot("wsr-result.png")
