"""A baseline with constants of a user's own, as a network that a run can train and store."""

import numpy as np
import torch
from torch import Tensor, nn

from mumimo_agents.traffic.agents import kinds_of
from mumimo_agents.traffic.baselines import play
from mumimo_gym.traffic import TRAFFIC_KINDS, Observed


class TunedBaseline(nn.Module):
    """Holds the constants `keys` of the baseline `name`, for each kind of traffic.

    A constant is its `start` plus its step times its `spread`. For one that `is_factor`, that holds of the logarithm.
    """

    has_kernels = True
    start: Tensor
    spread: Tensor
    is_factor: Tensor

    def __init__(self, name: str, keys: list[str]) -> None:
        super().__init__()
        self.config, self._name = {"name": name, "keys": keys}, name
        self._record = np.dtype([(key, float) for key in keys])
        self.steps = nn.ModuleDict({kind: nn.ParameterList([torch.zeros(len(keys))]) for kind in TRAFFIC_KINDS})
        self.register_buffer("start", torch.zeros(len(TRAFFIC_KINDS), len(keys), dtype=torch.float64))
        self.register_buffer("spread", torch.zeros(len(keys), dtype=torch.float64))
        self.register_buffer("is_factor", torch.zeros(len(keys), dtype=torch.bool))

    def constants(self, traffic: str, steps: Tensor) -> np.ndarray:
        """Return the records (N, 1) that `steps` (N, constants) give."""
        return self._records(TRAFFIC_KINDS.index(traffic), steps.detach().cpu().numpy())

    def table(self) -> np.ndarray:
        """Return its own record for each kind of traffic."""
        return self._records(slice(None), np.stack([one.detach().cpu().numpy() for one in self.parameters()]))[:, 0]

    def _records(self, kinds: int | slice, steps: np.ndarray) -> np.ndarray:
        start, spread, is_factor = (one.cpu().numpy() for one in (self.start, self.spread, self.is_factor))
        records = np.where(is_factor, start[kinds] * np.exp(steps * spread), start[kinds] + steps * spread)
        records = records.view(self._record)
        if "rank" in self.config["keys"]:
            records["rank"] = records["rank"].round().clip(1)
        return records

    def decide(self, seen: Observed) -> np.ndarray:
        return play(self._name, seen, self.table()[kinds_of(seen)])
