"""`ppo-knet`."""

from mumimo_train.training.learners.ppo import PPO_DEFAULTS, PPO_NEEDS, WsrPpoSettings
from mumimo_train.training.registry import Learner, Recipe

# The first two decisions settle the task. An order's probability spans all slots, so a second epoch would be clipped.
_DEFAULTS = PPO_DEFAULTS | {"training_horizon": 2, "rollout_steps": 2, "gradient_steps": 1, "minibatches": 1}
_DEFAULTS |= {"episodes": 4000, "learning_rate": 5e-4}  # at 3e-3 the orders freeze early

LEARNER = Learner(
    "ppo-knet",
    "PPO with K-Net as its policy",
    {"default": Recipe("ppo:OrderPpo", WsrPpoSettings, _DEFAULTS)},
    takes_policy=True,
    needs=PPO_NEEDS,
)
