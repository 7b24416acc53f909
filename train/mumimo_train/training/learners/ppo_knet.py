"""`ppo-knet`."""

from mumimo_train.training.learners.ppo import PPO_DEFAULTS, PPO_NEEDS, WsrPpoSettings
from mumimo_train.training.registry import Learner, Recipe

LEARNER = Learner(
    "ppo-knet",
    "PPO with K-Net as its policy",
    {"default": Recipe("ppo:OrderPpo", WsrPpoSettings, PPO_DEFAULTS)},
    takes_policy=True,
    needs=PPO_NEEDS,
)
