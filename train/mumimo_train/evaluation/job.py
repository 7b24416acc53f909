"""An evaluation that has been checked, and can be played from any instance on."""

import dataclasses
import json
import os
import sys
from collections.abc import Iterable, Iterator
from importlib import metadata
from typing import Any

import numpy as np
from tqdm import tqdm

import mumimo_gym as mg
from mumimo_agents.stored import versioned
from mumimo_gym import checks
from mumimo_gym.envs.instances import Split
from mumimo_gym.radio.network import sizes_of
from mumimo_gym.radio.sizes import Sizes
from mumimo_gym.radio.sources import ScenarioLike
from mumimo_gym.solver.beamformers import Beamformer, Direct
from mumimo_gym.solver.observation import checked_extras
from mumimo_gym.solver.reference import REFERENCES
from mumimo_train.evaluation.methods import Method, describe
from mumimo_train.evaluation.player import Outcome, Plan, Player
from mumimo_train.evaluation.result import Evaluation
from mumimo_train.evaluation.workers import Workers, default_workers, pack


class Job:
    """The arguments are those of `evaluate`. Making one loads the methods, and plays nothing."""

    def __init__(
        self,
        methods: list[Method],
        scenario: ScenarioLike,
        *,
        instances: int | None,
        horizon: int,
        workers: int | None,
        seed: int = 0,
        split: str = "test",
        reference: str = "hungarian",
        skip_uncontested: bool = False,
        extras: Iterable[str] = (),
        record_alpha: bool = False,
    ) -> None:
        self.plan = plan = Plan(
            methods=methods,
            split=Split(scenario, split),
            reference=checks.choice("reference", reference, REFERENCES),
            horizon=checks.integer("horizon", horizon, 1),
            extras=checked_extras(extras),
            seed=checks.integer("seed", seed, 0),
            skip_uncontested=checks.flag("skip_uncontested", skip_uncontested),
            record_alpha=checks.flag("record_alpha", record_alpha),
        )
        instances = min(100, plan.split.size) if instances is None else instances
        self.instances = checks.integer("instances", instances, 1, plan.split.size)
        self._sizes = sizes_of(plan.split.example())
        count = default_workers(self._sizes) if workers is None else checks.integer("workers", workers, 1)
        self._workers, self._player = min(self.instances, count), Player(plan)
        self._packed = pack(plan, required=workers is not None) if self._workers > 1 else None
        self.settings = _settings(plan, scenario, self.instances)

    def play(self, pool: Workers, first: int, title: str | None) -> Iterator[Outcome]:
        """The outcomes from instance `first` on. A `title`, even an empty one, asks for a progress bar."""
        _warm_up(self._sizes, [beamformer for _, beamformer in self._player.loaded])
        indices = range(first, self.instances)
        outcomes = (
            map(self._player.play, indices) if self._packed is None else pool.play(self._packed, indices, self._workers)
        )
        yield next(outcomes)  # before the bar, so that an agent that fails at once prints one line only
        with tqdm(
            desc=title, initial=first + 1, total=self.instances, unit="instance", smoothing=0, disable=title is None
        ) as bar:
            for outcome in outcomes:
                bar.update()
                yield outcome

    def result(self, played: list[Outcome]) -> Evaluation:
        return Evaluation(
            methods=tuple(method.label for method in self.plan.methods),
            wsr=np.stack([outcome.wsr for outcome in played], axis=1),
            seconds=np.stack([outcome.seconds for outcome in played], axis=1),
            user_rates=np.stack([outcome.user_rates for outcome in played], axis=1),
            reference_wsr=np.stack([outcome.reference_wsr for outcome in played]),
            settings=self.settings | {"instances": len(played)},
            alpha={label: np.stack([outcome.alpha[label] for outcome in played]) for label in played[0].alpha},
        )


def _warm_up(sizes: Sizes, beamformers: list[Beamformer]) -> None:
    """Compile the kernels once, here, so that workers find them in the cache."""
    rng = np.random.default_rng(0)
    network = mg.Scenario(1, 2, 2, sizes.tx_antennas, sizes.rx_antennas, sizes.streams, slots=3).sample(rng)
    for beamformer in {"fp" if beamformer is Direct.FP else "fastfp" for beamformer in beamformers}:
        mg.solve(network, mg.Allocation.random(network, rng), 6, beamformer, "hungarian", skip_uncontested=True)


def _settings(plan: Plan, scenario: ScenarioLike, instances: int) -> dict[str, Any]:
    source = plan.split.scenario
    fields = dataclasses.asdict(source) if type(source) is mg.Scenario else None
    libraries = {name: metadata.version(name) for name in ("numpy", "scipy", "numba", "gymnasium")}
    if torch := sys.modules.get("torch"):  # the methods are loaded by now
        libraries["torch"] = str(torch.__version__)
    return {
        "scenario": describe(scenario if isinstance(scenario, str | os.PathLike) else source),
        "scenario_fields": json.loads(json.dumps(fields)),
        "split": plan.split.name,
        "reference": plan.reference,
        "instances": instances,
        "horizon": plan.horizon,
        "seed": plan.seed,
        "skip_uncontested": plan.skip_uncontested,
        "extras": list(plan.extras),
        "record_alpha": plan.record_alpha,
        "rollouts": [method.rollouts for method in plan.methods],
        "agents": [None if method.agent is None else versioned(describe(method.agent)) for method in plan.methods],
        "beamformers": [versioned(describe(method.beamformer)) for method in plan.methods],
        "versions": {"mumimo-gym": mg.__version__, **libraries},
    }
