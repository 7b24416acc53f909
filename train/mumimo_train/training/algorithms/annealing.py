"""P-Net's default recipe: long steps on the way, and learned ones before the WSR is read.

Steps near α = 2 overshoot, which costs WSR now and gains more later. They also make trajectories chaotic: a gradient
through 100 iterations has a norm near 1e16 and is noise, and one through a few sees the cost but not the gain. So the
WSR is differentiated only through the last iterations before half the horizon and before its end, where the near view
is the right one. In all other iterations, the loss simply prefers long steps.
"""

from typing import Any

import torch
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.wsr.beam_layers import LazyView
from mumimo_agents.wsr.pnet import PNet
from mumimo_gym.torch import iterate
from mumimo_train.training.algorithms.beams import BeamAlgorithm
from mumimo_train.training.algorithms.paper_task import outcome_metrics
from mumimo_train.training.team import Loss

_LONG_STEP, _LONG_STEP_WEIGHT = 1.998, 0.02
# Where α is near 2, the sigmoid passes no gradient. So early in a run, the windows are drawn to a middling step.
_MIDDLING_STEP, _GUIDED_SHARE = 1.5, 0.3


class Annealing(BeamAlgorithm):
    def default_network(self) -> PNet:
        network = PNet()
        network.start_near(1.98)
        network.spread_clocks(self.settings.horizon)
        return network

    def loss(self, item: int) -> Loss:
        horizon, (network, start, to_whole) = self.settings.horizon, self.draw(item, self.rng(item))
        window, marks = self.settings.truncation or horizon, (-(-horizon // 2), horizon)
        reference = mg.solve(network, start, horizon, "nesterov").wsr
        state, rule = self.first_state(network, start), _Rule(self.network)
        wsr = {}
        # It runs past the horizon, so that the network learns to lengthen its steps again.
        for iteration in range(1, horizon + horizon // 5 + 1):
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
        return torch.stack(list(losses.values())).sum(), outcome | {key: float(x.detach()) for key, x in losses.items()}


class _Rule:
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
