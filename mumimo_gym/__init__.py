"""Multi-cell MU-MIMO scheduling as a Gymnasium environment. Importing this package registers `MuMimoRBG-v0`.

The names in `__all__` are the public interface. Submodules are private.
"""

import gymnasium as _gymnasium

from mumimo_gym.envs.scheduling import MultiCellSchedulingEnv
from mumimo_gym.envs.spaces import Permutations
from mumimo_gym.radio.allocation import Allocation
from mumimo_gym.radio.network import Network
from mumimo_gym.radio.scenario import Scenario
from mumimo_gym.solver.loop import Solution, solve
from mumimo_gym.solver.orders import decode, order_from_matching, order_from_scores
from mumimo_gym.solver.rates import user_rates, weighted_sum_rate
from mumimo_gym.solver.rules import Relaxed

__version__ = "0.1.0"

__all__ = [
    "Allocation",
    "MultiCellSchedulingEnv",
    "Network",
    "Permutations",
    "Relaxed",
    "Scenario",
    "Solution",
    "decode",
    "order_from_matching",
    "order_from_scores",
    "solve",
    "user_rates",
    "weighted_sum_rate",
]

# The tests run Gymnasium's full checker. Its passive wrapper would break an env whose first reset was refused.
_gymnasium.register("MuMimoRBG-v0", entry_point="mumimo_gym:MultiCellSchedulingEnv", disable_env_checker=True)
