"""A2C with K-Net as its policy, on the short env. Usage: python examples/sb3_a2c.py [STEPS]"""

import sys

from stable_baselines3 import A2C

from mumimo_agents import PlackettLucePolicy, make_sb3_vec_env
from mumimo_train import evaluate

envs = make_sb3_vec_env("MuMimoRBGShort-v0", 4, scenario="small")
model = A2C(PlackettLucePolicy, envs, n_steps=10, normalize_advantage=True, seed=0)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
model.save("a2c.zip")
print(evaluate(["a2c.zip", "most-links"], scenario="small", instances=20, split="validation", workers=1))
