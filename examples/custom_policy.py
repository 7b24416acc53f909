"""A policy of your own. Compare it: mumimo evaluate examples/custom_policy.py:weakest_first most-links"""

import gymnasium as gym

import mumimo_gym as mg


def weakest_first(obs):
    return mg.order_from_scores(-obs["utility"].max(axis=-1))  # slots with the poorest best offer choose first


if __name__ == "__main__":
    env = gym.make("MuMimoRBG-v0")
    obs, info = env.reset(seed=0)
    terminated = False
    while not terminated:
        obs, reward, terminated, truncated, info = env.step(weakest_first(obs))
    print(f"WSR {info['wsr']:.0f} bit/s/Hz, {info['relative_gain']:+.1%} over the reference")
