"""`pnet-plus`'s recipe. Long steps make trajectories chaotic, which ruins gradients but not evolution strategies.

RBGs do not interact, so each is an episode of its own, and one run of the solver tries a candidate on every RBG.
"""

import numpy as np
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.wsr.step_net import StepNet, step_factors
from mumimo_gym.solver import BeamView, Problem, rates_by_rbg, run
from mumimo_train.training.algorithms.evolution import INSTANCES, Evolution
from mumimo_train.training.algorithms.paper_task import WsrAlgorithm, some_rbgs
from mumimo_train.training.settings import EvolutionSettings
from mumimo_train.training.team import Metrics, Team

# An item's iterations as a share of the horizon, so that the rule learns to read the time that is left.
_LENGTHS = (1, 0.08, 1, 0.5, 1, 0.08, 1, 0.25, 1, 0.08, 2, 1, 0.08, 1, 0.08)


class StepEvolution(WsrAlgorithm, Evolution):
    reference, env_id = "nesterov", "MuMimoBeamforming-v0"

    def __init__(self, settings: EvolutionSettings, team: Team) -> None:
        super().__init__(settings, team)
        self.optimise(StepNet())
        self.evolve(self.network.named_parameters())

    def kind_of(self, item: int) -> int:
        return item

    def outcome(self, scores: np.ndarray) -> Metrics:
        return {"train/wsr": float(scores.mean())}

    def play(self, item: int, candidates: dict[str, Tensor]) -> np.ndarray:
        """An RBG's WSR, scaled up to the whole network."""
        rng, pairs = self.rng(INSTANCES, item), self.settings.pairs
        whole = self.splits[self.scenario_of(item)].network(self.draw_instance(item, rng))
        network, to_whole = some_rbgs(whole, pairs, rng)
        problem, start = Problem(network), mg.Allocation.full(network, rng)
        length = _LENGTHS[(self.updates * self.settings.batch + item) % len(_LENGTHS)]
        scores = []
        for half in (slice(pairs), slice(pairs, None)):
            rule = _Candidates({name: weights[half].cpu().numpy() for name, weights in candidates.items()})
            solution = run(problem, start, max(round(length * self.settings.horizon), 1), rule, None)
            scores.append(rates_by_rbg(problem, solution.allocation).sum(axis=0))
        return np.concatenate(scores) * pairs * to_whole


class _Candidates:
    """Slot n holds RBG n, and follows the weights number n."""

    momentum, safeguard = True, False

    def __init__(self, weights: dict[str, np.ndarray]) -> None:
        self._weights = weights

    def __call__(self, view: BeamView, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        return step_factors(self._weights, view, state)
