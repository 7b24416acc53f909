"""A2C with K-Net as its policy, on MuMimoRBG-v0 itself. Usage: python examples/sb3_a2c.py [STEPS]"""

import sys

from stable_baselines3 import A2C

from mumimo_agents import PlackettLucePolicy, make_sb3_vec_env
from mumimo_train import evaluate

task = {"scenario": "small", "horizon": 10}
envs = make_sb3_vec_env("MuMimoRBG-v0", 4, reward="relative", skip_uncontested=True, **task)
# The reward comes at the end and the first step earns most of it, so nothing may be discounted.
model = A2C(PlackettLucePolicy, envs, n_steps=10, gamma=1.0, gae_lambda=1.0, normalize_advantage=True, seed=0)
model.learn(int(sys.argv[1]) if len(sys.argv) > 1 else 400)
model.save("a2c.zip")
print(evaluate(["a2c.zip", "most-links"], instances=20, split="validation", workers=1, **task))
