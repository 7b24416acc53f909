"""What the algorithms of beam rules share."""

import abc
from typing import Any

import numpy as np
from torch import nn

import mumimo_gym as mg
from mumimo_agents.wsr.agents import NetworkRule
from mumimo_agents.wsr.own import OwnRule
from mumimo_gym.torch import Networks, State, iterate
from mumimo_train.training.algorithms.base import GradientAlgorithm
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, some_rbgs
from mumimo_train.training.learners.pnet import BeamSettings, PaperSettings
from mumimo_train.training.team import Loss, Metrics, Team


class BeamAlgorithm(WsrAlgorithm, GradientAlgorithm):
    reference, env_id = "nesterov", "MuMimoBeamforming-v0"
    settings: BeamSettings

    def __init__(self, settings: BeamSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.factors = settings.factors if isinstance(settings, PaperSettings) else "alpha"
        own = settings.policy is not None
        self.optimise(OwnRule(settings.policy, settings.policy_args, self.factors) if own else self.default_network())

    @abc.abstractmethod
    def default_network(self) -> nn.Module: ...

    @abc.abstractmethod
    def loss(self, item: int) -> Loss:
        """Of one episode of this update."""

    def update(self) -> Metrics:
        metrics = self.descend(self.loss, range(self.settings.batch))
        self.episodes += self.settings.batch
        return metrics

    def check_policy(self) -> None:
        """On the views of both solvers: the one that it trains on, and the one that it plays on."""
        network: Any = self.network
        for item in range(len(self.splits)):
            part, start, _ = self.draw(item, self.rng(item))
            iterate(self.first_state(part, start), _Checking(network))
            mg.solve(part, start, 2, NetworkRule(network))

    def first_state(self, network: mg.Network, start: mg.Allocation) -> State:
        return State.of(Networks.of([network], self.team.device), [start], horizon=self.settings.horizon)

    def draw(self, item: int, rng: np.random.Generator) -> tuple[mg.Network, mg.Allocation, float]:
        """Some RBGs of a training instance with the `full` start, and the factor from their WSR to the whole's.

        RBGs do not interact, so a few from each of many instances teach more than all of a few.
        """
        whole = self.splits[self.scenario_of(item)].network(self.draw_instance(item, rng))
        held = min(whole.slots, whole.channels.shape[1])
        part, to_whole = some_rbgs(whole, min(self.settings.rbgs or held, held), rng)
        return part, mg.Allocation.full(part, rng), to_whole


class _Checking:
    momentum = False

    def __init__(self, network: OwnRule) -> None:
        self._network = network

    def __call__(self, view: Any, state: None) -> Any:
        self._network.check(view)
        return self._network(view, state)
