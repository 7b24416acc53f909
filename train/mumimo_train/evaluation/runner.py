"""`evaluate`."""

import contextlib
import dataclasses
import json
import os
from collections.abc import Iterable, Mapping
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
from mumimo_gym.solver.beamformers import Beamformer, BeamformerLike, Direct
from mumimo_gym.solver.observation import checked_extras
from mumimo_gym.solver.reference import REFERENCES
from mumimo_train.evaluation import workers as processes
from mumimo_train.evaluation.methods import MethodLike, describe, read_methods
from mumimo_train.evaluation.player import Plan, Player
from mumimo_train.evaluation.result import Evaluation


def evaluate(
    methods: Iterable[MethodLike] | Mapping[str, MethodLike],
    *,
    scenario: ScenarioLike = "joint",
    instances: int | None = None,
    horizon: int = 100,
    beamformer: BeamformerLike = "fastfp",
    seed: int = 0,
    workers: int | None = None,
    split: str = "test",
    reference: str = "hungarian",
    skip_uncontested: bool = False,
    extras: Iterable[str] = (),
    best_of: int = 1,
    progress: bool = False,
) -> Evaluation:
    """Play every method on the first `instances` instances of the split, beside the reference.

    Args:
        methods: a list, or a dict from label to method. A method is anything that `mumimo_agents.load` takes, or a
            pair (agent, beamformer). An agent of None keeps the `full` schedule fixed.
        scenario: as in the env.
        instances: 100 by default, or all that a smaller split has. Generated test splits have 1,000.
        horizon: iterations in an episode.
        beamformer: for the methods that name none.
        seed: for agents that draw random numbers. The instances do not depend on it.
        workers: processes; by default one for each core. Only the times depend on it.
        split: tune on `validation`, and report on `test`.
        reference: what gains are measured over: `hungarian`, or `nesterov` on the `full` schedule.
        skip_uncontested: as in `solve`.
        extras: further observation keys, as in the env.
        best_of: above 1, sample that many episodes of each agent and keep the best. That is search, and is labelled so.
        progress: show a progress bar on standard error.
    """
    best_of = checks.integer("best_of", best_of, 1)
    plan = Plan(
        methods=read_methods(methods, beamformer, best_of),
        split=Split(scenario, split),
        reference=checks.choice("reference", reference, REFERENCES),
        horizon=checks.integer("horizon", horizon, 1),
        extras=checked_extras(extras),
        seed=checks.integer("seed", seed, 0),
        skip_uncontested=checks.flag("skip_uncontested", skip_uncontested),
    )
    instances = min(100, plan.split.size) if instances is None else instances
    instances = checks.integer("instances", instances, 1, plan.split.size)
    progress = checks.flag("progress", progress)
    sizes = sizes_of(plan.split.example())
    count = min(
        instances, processes.default_workers(sizes) if workers is None else checks.integer("workers", workers, 1)
    )
    player = Player(plan)
    packed = processes.pack(plan, required=workers is not None) if count > 1 else None
    _warm_up(sizes, [beamformer for _, beamformer in player.loaded])
    if packed is None:
        outcomes = (player.play(index) for index in range(instances))
    else:
        outcomes = processes.play_in_processes(packed, instances, count)
    with contextlib.closing(outcomes):
        played = [next(outcomes)]  # before the bar, so that an agent that fails at once prints one line only
        played += tqdm(outcomes, initial=1, total=instances, unit="instance", smoothing=0, disable=not progress)
    return Evaluation(
        methods=tuple(method.label for method in plan.methods),
        wsr=np.stack([outcome.wsr for outcome in played], axis=1),
        seconds=np.stack([outcome.seconds for outcome in played], axis=1),
        user_rates=np.stack([outcome.user_rates for outcome in played], axis=1),
        reference_wsr=np.stack([outcome.reference_wsr for outcome in played]),
        settings=_settings(plan, scenario, instances),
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
        "rollouts": [method.rollouts for method in plan.methods],
        "agents": [None if method.agent is None else versioned(describe(method.agent)) for method in plan.methods],
        "beamformers": [versioned(describe(method.beamformer)) for method in plan.methods],
        "versions": {
            "mumimo-gym": mg.__version__,
            **{name: metadata.version(name) for name in ("numpy", "scipy", "numba")},
        },
    }
