"""`ppo-shared`."""

from mumimo_gym.roles import TRAFFIC
from mumimo_train.training.learners.ppo import (
    PPO_DEFAULTS,
    PPO_NEEDS,
    TRAFFIC_DEFAULTS,
    PpoSettings,
    TrafficPpoSettings,
)
from mumimo_train.training.registry import Learner, Recipe

_TRAFFIC = TRAFFIC_DEFAULTS | {"episodes": 6000, "learning_rate": 3e-3}
_ORDERS = PPO_DEFAULTS | {"training_horizon": 2, "episodes": 8000, "batch": 32, "rollout_steps": 4}
_ORDERS |= {"learning_rate": 1e-3}
_BEAMS = PPO_DEFAULTS | {"scenario": "small", "episodes": 4000, "batch": 16, "rollout_steps": 100}
_BEAMS |= {"learning_rate": 1e-3, "gae_lambda": 0.95}

LEARNER = Learner(
    "ppo-shared",
    "PPO with one small network for all users or slots",
    {
        "default": Recipe("ppo:SharedScoresPpo", PpoSettings, _ORDERS),
        "beams": Recipe("ppo:SharedStepsPpo", PpoSettings, _BEAMS),
    },
    takes_policy=True,
    needs=PPO_NEEDS,
    other_tasks={TRAFFIC: {"default": Recipe("traffic_ppo:SharedPpo", TrafficPpoSettings, _TRAFFIC)}},
)
