"""`parallel_env`, which imports PettingZoo only when it is called."""

import importlib.util
from typing import Any


def parallel_env(scenario: Any = "small", *, action: str = "shares", reward: str = "team", **arguments: Any) -> Any:
    """The traffic task as a PettingZoo `ParallelEnv`, with the agents `cell_0`, `cell_1` and so on.

    Each sees and serves only its own users. Their joined actions give exactly the single agent's episode, and `state()`
    is that agent's observation, flattened. It needs the `pettingzoo` extra.

    Args:
        scenario: as for `TrafficEnv`, whose other `arguments` apply too. A cell must keep its number of users.
        action: `shares` for the spaces of `TrafficEnv`, or `priority` for those of `TrafficPriorityEnv`.
        reward: `team` pays each agent the sum over all users, and `cell` that over its own.
    """
    if importlib.util.find_spec("pettingzoo") is None:
        raise ModuleNotFoundError("parallel_env needs PettingZoo. In the project's folder: pip install '.[pettingzoo]'")
    from mumimo_gym.envs.traffic.by_cell import CellEnv

    return CellEnv(scenario, action, reward, arguments)
