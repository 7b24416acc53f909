"""How many of `triage`'s late frames on `xr-small` come from sharing. Usage: python -m benchmarks.nr_room

Each row plays the same instances with most users never served, and counts the late frames of those who are.
"""

import gymnasium as gym
import numpy as np

import mumimo_gym as mg
from benchmarks.report import show
from mumimo_agents import load

SLOTS, INSTANCES = 1000, 64
_SMALL = mg.TrafficScenario.preset("xr-small")


def late(power: str, served: np.ndarray) -> int:
    """The late frames of the `served` users (U,), when the agent sees no data of the others."""
    scenario, agent = mg.TrafficScenario.preset("xr-small", link=_SMALL.link | {"power": power}), load("triage")
    envs = gym.make_vec("MuMimoTraffic-v0", INSTANCES, scenario=scenario, horizon=SLOTS, split="validation", threads=1)
    obs, count = envs.reset(seed=0)[0], 0
    for _ in range(SLOTS):
        obs, _, _, _, infos = envs.step(agent.predict(obs | {"queue_bits": obs["queue_bits"] * served})[0])
        count += infos["dropped"][:, served].sum()
    return count


if __name__ == "__main__":
    users = np.arange(_SMALL.cells * _SMALL.users_per_cell)
    groups = {"all together": users * 0, "each cell alone": users // _SMALL.users_per_cell, "each user alone": users}
    rows = [("", "equal power", "free power")]
    for name, group in groups.items():
        counts = (sum(late(power, group == one) for one in set(group)) for power in ("equal", "free"))
        rows.append((name, *map(str, counts)))
    show("Late frames of triage on xr-small", rows)
