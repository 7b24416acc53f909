"""Stock SAC on the flat short env. Usage: python examples/sb3_sac.py [STEPS]"""

import sys

import gymnasium as gym
import psutil
from stable_baselines3 import SAC

from mumimo_train import evaluate

env = gym.make("MuMimoRBGFlatShort-v0", scenario="small")
# The default buffer of a million steps would take 273 GB on `joint`. Use at most a quarter of the free memory.
step_bytes = 4 * (2 * gym.spaces.flatdim(env.observation_space) + gym.spaces.flatdim(env.action_space))
buffer_size = min(50_000, psutil.virtual_memory().available // 4 // step_bytes)
model = SAC("MultiInputPolicy", env, buffer_size=buffer_size, seed=0)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 200)
model.save("sac.zip")
print(evaluate(["sac.zip", "most-links"], scenario="small", instances=20, split="validation", workers=1))
