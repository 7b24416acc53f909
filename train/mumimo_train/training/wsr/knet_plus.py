"""`knet-plus`: a graph network that values each edge from a slot to an RBG, and is played through a matching."""

import copy
import math
from pathlib import Path
from typing import Any

import numpy as np
import torch
from torch import Tensor

from mumimo_agents.networks.layers import as_tensors, torch_generator
from mumimo_agents.wsr.edge_net import EXPLORATION, RATE_UNIT, EdgeNet
from mumimo_agents.wsr.heuristics import most_links
from mumimo_agents.wsr.refined_net import RefinedNet
from mumimo_train.training.process_group import Loss, Metrics, total_loss
from mumimo_train.training.wsr import _branching as branching
from mumimo_train.training.wsr._task import WsrAlgorithm

_OWN_WEIGHT = 10.0  # a link's error is that much smaller than an RBG's


class EdgeCritic(WsrAlgorithm):
    """A graph network that values each edge, fitted to branching episodes.

    A start that is refined keeps its correction, which goes on learning together with its base.
    """

    defaults = branching.BranchSettings(scenario="joint", horizon=100, episodes=2400, batch=2, learning_rate=3e-3)

    def setup(self) -> None:
        self._optimise(EdgeNet())
        self.branches = branching.Branches(self)

    def update(self) -> Metrics:
        return self.optimiser.learn(self.branches.play, self.loss)

    def loss(self, record: branching.Record, _: np.random.Generator) -> Loss:
        own, value = self.network(branching.observation_of(record, self.group.device))
        entropy = value.shape[1] * float(np.log(EXPLORATION * np.sqrt(2 * np.pi * np.e)))  # of the noise on its values
        return total_loss(branching.critic_losses(own, value, record), {"train/entropy": entropy})

    def start_from(self, file: Path, content: dict[str, Any]) -> None:
        if content["network"] == "refined-net":
            self._optimise(RefinedNet().requires_grad_(True))
        super().start_from(file, content)

    def restore(self, state: dict[str, Any]) -> None:
        if any(name.startswith("0.correction.") for name in state["networks"]):
            self._optimise(RefinedNet().requires_grad_(True))
        super().restore(state)

    def _optimise(self, network: torch.nn.Module) -> None:
        self.network, self.optimiser = network, branching.ReplayDescent(self, network)


class Refinement(WsrAlgorithm):
    """A correction on top of a trained knet-plus, fitted to branches of the first decision.

    A branch follows its order, and plays `most-links` from then on. A rollout of 3.6 √T iterations comes closest to
    each link's rate after the task's T.
    """

    settings: branching.BranchSettings
    defaults = branching.BranchSettings(
        start="knet-plus-v0",
        scenario=("joint", "joint", "joint-large"),
        horizon=100,
        episodes=8000,
        batch=2,
        learning_rate=3e-3,
        group=8,
        replay=1000,
        gradient_steps=3,
        checkpoint_seconds=300.0,
    )

    def setup(self) -> None:
        settings = self.settings
        if not settings.start:
            raise ValueError("the recipe refine needs a start: knet-plus-v0, or another checkpoint of knet-plus")
        self.network = RefinedNet()
        self.optimiser = branching.ReplayDescent(self, self.network)
        self.envs = branching.make_envs(self, math.ceil(3.6 * math.sqrt(settings.horizon)))

    def start_from(self, file: Path, content: dict[str, Any]) -> None:
        self.take_weights(self.network if content["network"] == "refined-net" else self.network.base, file, content)

    def update(self) -> Metrics:
        return self.optimiser.learn(self.play, self.loss)

    def play(self, item: int, rng: np.random.Generator) -> tuple[branching.Record, Metrics]:
        """Record a first decision. Its `rate` is (branches, U, K), per stream and in the observation's weights."""
        env = copy.copy(self.envs[self.scenario_of(item)])
        first, _ = env.reset(options={"instance": self.draw_instance(item, rng)})
        orders = self.network.orders(as_tensors(first, self.group.device), self.settings.group, torch_generator(rng))
        ends, wsr = zip(*(branching.finish(env, order, most_links) for order in orders), strict=True)
        rbgs = np.arange(first["utility"].shape[-1])
        rates = [np.einsum("u,un,unk->uk", end["weight"], end["rate"], end["rbg"][..., None] == rbgs) for end in ends]
        record = {
            "observation": as_tensors(first),
            "chosen": branching.decode_all(first["utility"], orders),
            "rate": torch.tensor(np.array(rates)),
        }
        return record, {"train/wsr": float(np.mean(wsr))}

    def loss(self, record: branching.Record, _: np.random.Generator) -> Loss:
        """Return the variance of the errors between the branches.

        What the branches share on a link or an RBG depends on the channels, which the network cannot see.
        """
        device = self.group.device
        chosen, rate = record["chosen"].to(device), record["rate"].to(device) / RATE_UNIT
        own, value = self.network(branching.observation_of(record, device))

        def by_rbg(slots: Tensor) -> Tensor:
            return torch.zeros_like(rate, dtype=slots.dtype).scatter_add(2, chosen.clamp_min(0), slots)

        in_all = by_rbg((chosen >= 0).float()).amin(dim=0)
        own_loss = ((by_rbg(branching.at_chosen(own, chosen)) - rate) * in_all).var(dim=0, correction=0).mean()
        value_loss = (by_rbg(branching.at_chosen(value, chosen)) - rate).sum(dim=1).var(dim=0, correction=0).mean()
        return total_loss({"loss/own_rate": _OWN_WEIGHT * own_loss, "loss/edge_value": value_loss}, {})


RECIPES = {"default": EdgeCritic, "refine": Refinement}
