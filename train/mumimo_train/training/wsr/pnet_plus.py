"""`pnet-plus`: a small beam rule that chooses both factors, α and β."""

import numpy as np
from torch import Tensor

import mumimo_gym as mg
from mumimo_agents.wsr.step_net import StepNet, step_factors
from mumimo_gym.solver import BeamView, Problem, rates_by_rbg, run
from mumimo_train.training.evolution import INSTANCES, Evolution, EvolutionSettings
from mumimo_train.training.process_group import Metrics
from mumimo_train.training.wsr._task import BEAM_ENV, WsrAlgorithm, some_rbgs

# An item's iterations as a share of the horizon, so that the rule learns to read the time that is left.
_LENGTHS = (1, 0.08, 1, 0.5, 1, 0.08, 1, 0.25, 1, 0.08, 2, 1, 0.08, 1, 0.08)


class StepEvolution(WsrAlgorithm):
    """A small beam rule with both factors, trained by evolution strategies.

    Long steps make trajectories chaotic, which ruins gradients but not evolution. RBGs do not interact, so each is an
    episode of its own, and one run of the solver tries a candidate on every RBG.
    """

    settings: EvolutionSettings
    defaults = EvolutionSettings(
        scenario="fixed", horizon=100, episodes=80_000, batch=4, learning_rate=0.01, pairs=14, noise=0.03
    )
    env_id = BEAM_ENV

    def setup(self) -> None:
        self.network = StepNet()
        self.optimiser = Evolution(self, self.settings, self.network)

    def update(self) -> Metrics:
        wsr, metrics = self.optimiser.evolve(self.play, kinds=list(range(self.settings.batch)))
        return {"train/wsr": wsr} | metrics

    def play(self, item: int, candidates: dict[str, Tensor]) -> np.ndarray:
        """Return each candidate's WSR on its RBG, scaled up to the whole network."""
        rng, pairs = self.rng(INSTANCES, item), self.settings.pairs
        network, to_whole = some_rbgs(self.draw_network(item, rng), pairs, rng)
        problem, start = Problem(network), mg.Allocation.full(network, rng)
        length = _LENGTHS[(self.updates * self.settings.batch + item) % len(_LENGTHS)]
        scores = []
        for half in (slice(pairs), slice(pairs, None)):
            rule = _Candidates({name: weights[half].cpu().numpy() for name, weights in candidates.items()})
            solution = run(problem, start, max(round(length * self.settings.horizon), 1), rule, None)
            scores.append(rates_by_rbg(problem, solution.allocation).sum(axis=0))
        return np.concatenate(scores) * pairs * to_whole


class _Candidates:
    """A beam rule in which slot n, which holds RBG n, follows the weights of candidate n."""

    momentum, safeguard = True, False

    def __init__(self, weights: dict[str, np.ndarray]) -> None:
        self._weights = weights

    def __call__(self, view: BeamView, state: np.ndarray | None) -> tuple[np.ndarray, np.ndarray]:
        return step_factors(self._weights, view, state)


RECIPES = {"default": StepEvolution}
