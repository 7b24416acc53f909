"""`pnet`: the paper's beam rule, which chooses the factor α of each slot's beam step."""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.wsr.agents import NetworkRule
from mumimo_agents.wsr.beam_layers import LazyView
from mumimo_agents.wsr.countdown_net import CountdownNet
from mumimo_agents.wsr.own import OwnRule
from mumimo_agents.wsr.pnet import PNet
from mumimo_gym.solver import FACTORS
from mumimo_gym.torch import iterate
from mumimo_train.training.algorithm import Descent
from mumimo_train.training.process_group import Loss, Metrics, total_loss
from mumimo_train.training.settings import setting
from mumimo_train.training.wsr._task import BEAM_ENV, WsrAlgorithm, outcome_metrics
from mumimo_train.training.wsr._unfolding import BeamSettings, draw_episode, first_state, unfolded_loss

_LONG_STEP, _LONG_STEP_WEIGHT = 1.998, 0.02
# Where α is near 2, the sigmoid passes no gradient. So early in a run, the windows are drawn to a middling step.
_MIDDLING_STEP, _GUIDED_SHARE = 1.5, 0.3
_LENGTHS = (0.08, 0.5, 0.2, 0.03, 1, 0.05, 0.3)  # of the horizon, in turn, for a network that counts down


class Annealing(WsrAlgorithm):
    """The paper's beam rule P-Net, with long steps on the way and learned ones at the end.

    Steps near α = 2 overshoot, which costs WSR now and gains more later. They also make trajectories chaotic: a
    gradient through 100 iterations has a norm near 1e16 and is noise, and one through a few sees the cost but not the
    gain. So the WSR is differentiated only through the last iterations of an episode, where the near view is the right
    one. In all other iterations, the loss simply prefers long steps. Any network but our own may not know when the end
    comes, so it learns to stop at half the horizon and at its end, and to go on after both.
    """

    settings: BeamSettings
    defaults = BeamSettings(scenario="fixed", horizon=100, episodes=400, batch=2, learning_rate=6e-3, truncation=6)
    env_id, takes_policy = BEAM_ENV, True

    def setup(self) -> None:
        own = self.settings.policy
        self._train(CountdownNet() if own is None else OwnRule(own, self.settings.policy_args, "alpha"))

    def expect_network(self, kind: str) -> None:
        if self.settings.policy is None and kind == "pnet":
            self._train(PNet())

    def _train(self, network: Any) -> None:
        self.network = network
        self.optimiser = Descent(self, network)

    def check_policy(self) -> None:
        _check_rule(self)

    def update(self) -> Metrics:
        return self.optimiser.learn_from_batch(self.loss)

    def loss(self, item: int) -> Loss:
        horizon, (network, start, to_whole) = self.settings.horizon, draw_episode(self, item)
        marks, last = [-(-horizon // 2), horizon], horizon + horizon // 5
        if isinstance(self.network, CountdownNet):
            horizon = last = max(round(horizon * _LENGTHS[(self.episodes + item) % len(_LENGTHS)]), 1)
            marks = [horizon]
        window = self.settings.truncation or horizon
        reference = mg.solve(network, start, horizon, "nesterov").wsr
        state, rule = first_state(self, network, start, horizon), _WindowedRule(self.network)
        wsr = {}
        for iteration in range(1, last + 1):
            rule.in_window = any(mark - window < iteration <= mark for mark in marks)
            state = iterate(state, rule)
            if iteration in marks:
                wsr[iteration] = state.wsr.sum()
                state = state.detach()
        guidance = 3 * max(1 - self.episodes / (_GUIDED_SHARE * self.settings.episodes), 0)
        outside, inside = rule.distances[False], rule.distances[True]
        losses = {
            "loss/wsr": -torch.stack([value / reference[mark] for mark, value in wsr.items()]).mean(),
            "loss/step_length": _LONG_STEP_WEIGHT * (outside + guidance * inside) / horizon,
        }
        outcome = outcome_metrics(to_whole * float(wsr[horizon].detach()), to_whole * float(reference[-1]))
        return total_loss(losses, outcome)


class _WindowedRule:
    """Lets gradients into the beams only within a window, and sums how far α is from the preferred step."""

    def __init__(self, network: Any) -> None:
        self.network, self.momentum, self.in_window = network, network.momentum, False
        self.distances: dict[bool, Any] = {False: 0.0, True: 0.0}  # outside the windows, and inside
        self._memory = None  # kept here, so that its gradient outlives the beams'

    def __call__(self, view: Any, _: None) -> tuple[Tensor, None]:
        alpha, self._memory = self.network(LazyView(lambda name: _detached(view, name)), self._memory)
        preferred = torch.full_like(alpha, _MIDDLING_STEP if self.in_window else _LONG_STEP)
        distance = torch.nn.functional.huber_loss((alpha / 2).logit(eps=1e-6), (preferred / 2).logit())
        self.distances[self.in_window] = self.distances[self.in_window] + distance
        return alpha if self.in_window else alpha.detach(), None


@torch.no_grad()
def _detached(view: Any, name: str) -> Any:
    value = getattr(view, name)
    return value.detach() if torch.is_tensor(value) else value


@dataclass(frozen=True, kw_only=True)
class PaperSettings(BeamSettings):
    """The settings of the paper's recipe for P-Net."""

    factors: str = setting("paper for β = α, alpha for β = 1, or both to learn α and β", "paper", among=FACTORS)


class Unfolding(WsrAlgorithm):
    """P-Net as the paper trains it: backpropagation through the iterations."""

    settings: PaperSettings
    defaults = PaperSettings(
        scenario="fixed", horizon=50, episodes=400, batch=8, learning_rate=1e-3, rbgs=0, truncation=10
    )
    env_id, takes_policy = BEAM_ENV, True

    def setup(self) -> None:
        own, factors = self.settings.policy, self.settings.factors
        self.network = PNet(factors=factors) if own is None else OwnRule(own, self.settings.policy_args, factors)
        self.optimiser = Descent(self, self.network)

    def check_policy(self) -> None:
        _check_rule(self)

    def update(self) -> Metrics:
        return self.optimiser.learn_from_batch(lambda item: unfolded_loss(self, item))


def _check_rule(algorithm: WsrAlgorithm) -> None:
    """Try the user's rule on the views of both solvers: the one that it trains on, and the one that it plays on."""

    def checking(view: Any, state: None) -> Any:
        algorithm.network.check(view)
        return algorithm.network(view, state)

    checking.momentum = False  # type: ignore[attr-defined]
    for item in range(len(algorithm.splits)):
        part, start, _ = draw_episode(algorithm, item)
        iterate(first_state(algorithm, part, start), checking)
        mg.solve(part, start, 2, NetworkRule(algorithm.network))


RECIPES = {"default": Annealing, "paper": Unfolding}
