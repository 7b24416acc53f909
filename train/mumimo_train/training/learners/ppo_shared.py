"""`ppo-shared`."""

from mumimo_gym.roles import TRAFFIC
from mumimo_train.training.learners.ppo import (
    PPO_DEFAULTS,
    PPO_NEEDS,
    TRAFFIC_DEFAULTS,
    TrafficPpoSettings,
    WsrPpoSettings,
)
from mumimo_train.training.registry import Learner, Recipe

_TRAFFIC = TRAFFIC_DEFAULTS | {"episodes": 9600, "batch": 16, "learning_rate": 3e-3, "log_std_init": -1.5}
_TRAFFIC |= {"gae_lambda": 0.8}
_ORDERS = PPO_DEFAULTS | {"training_horizon": 2, "episodes": 8000, "batch": 32, "rollout_steps": 4}
_ORDERS |= {"learning_rate": 1e-3}
_BEAMS = PPO_DEFAULTS | {"scenario": "small", "episodes": 1200, "batch": 16, "rollout_steps": 100}
_BEAMS |= {"learning_rate": 1e-2, "gamma": 0.95, "gae_lambda": 0.9, "gradient_steps": 1, "minibatches": 8}

LEARNER = Learner(
    "ppo-shared",
    "PPO with one small network for all users or slots",
    {
        "default": Recipe("ppo:SharedScoresPpo", WsrPpoSettings, _ORDERS),
        "beams": Recipe("ppo:SharedStepsPpo", WsrPpoSettings, _BEAMS),
    },
    takes_policy=True,
    needs=PPO_NEEDS,
    other_tasks={TRAFFIC: {"default": Recipe("traffic_ppo:SharedPpo", TrafficPpoSettings, _TRAFFIC)}},
)
